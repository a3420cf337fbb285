"""Which points of the market's curves each trade reads, and how its own curves move when they do."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from extcli.conventions.periods import CURVES, column_of
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.market.curves import TermStructure
from extcli.market.quoted_curve import QuotedCurve, bracket
from extcli.numerics.arrays import Array, Terms, take
from extcli.schema.inputs import followed_columns
from extcli.valuation.routes import Route
from extcli.valuation.trades import dates_of
from extcli.valuation.unknowns import smile_strikes

SECOND = "asset2_"
_NEGLIGIBLE = 1e-12
"""Of a point's weight: rounding."""


def curves_read(route: Route) -> list[str]:
    """`vol`, `rate`, `dividend`, and those of a second asset."""
    return [*route.curves, *(SECOND + family for family in CURVES if SECOND + family in route.market_columns)]


def key_of(curve: str) -> str:
    """The column that names the curve's underlying."""
    return "underlying2" if curve.startswith(SECOND) else "underlying"


def columns_of_curve(route: Route, curve: str) -> list[str]:
    """One for each of the last dates."""
    return [curve] if curve.startswith(SECOND) else [column_of(curve, period) for period in route.ahead]


def left_to_curve(dated: DatedBatch, route: Route, rows: Array, curve: str, underlying: Underlying) -> Array:
    """(columns, rows): false where a cell wins over the underlying's curve."""
    family, columns = curve.removeprefix(SECOND), columns_of_curve(route, curve)
    implied = family in underlying.slices or (family == "dividend" and "forward" in underlying.quotes)
    is_read = np.ones((len(columns), rows.size), bool)
    for read, column in zip(is_read, columns, strict=True):
        for name in followed_columns(column):
            if name in dated.own_cells:
                read &= np.isnan(dated.own_cells[name][rows])
            # The market may have a column for a later date too, such as vol2, and that wins over its curve.
            read &= implied or name == curve or name not in underlying.quotes
    return is_read


def value_slopes(curve: TermStructure, by_level: Array, by_unit: Array) -> Array:
    """The derivative of a curve's values. `by_unit` is that of a rate; for a volatility, `by_level` is half that of
    the variance, and where there is none it grows with the root of `by_unit`."""
    if curve.power == 1:
        return by_unit
    return np.where(curve.values > 0, by_level / np.where(curve.values > 0, curve.values, 1), np.sqrt(np.abs(by_unit)))


@dataclass(frozen=True)
class Points:
    """One underlying's curve, for the n trades on it."""

    underlying: Underlying
    among: Array
    """The trades' places in their group."""
    dates: Array
    tenors: Array
    quoted_tenors: Array
    """As the market file has them, before the trades' day count."""
    values: Array
    """(points, 1, 1), or up to (points, columns, n): a smile's differ from strike to strike."""
    is_read: Array

    def _spread(self, amounts: Array, pillars: Array) -> Array:
        """What amounts at the points, of a rate or a squared volatility, come to at a trade's pillars."""
        quoted = QuotedCurve(self.tenors, amounts, self.is_read)
        return quoted.between(self.dates, quoted.at(self.dates) * self.is_read, pillars)

    def slopes(self, curve: TermStructure) -> Array:
        """(points, pillars, n): the derivative by each point of the values of these trades' curve."""
        units, at_dates = np.eye(self.tenors.size)[..., None, None], len(curve.tenors) == len(self.dates)
        if at_dates or (self.is_read.all() and self.values[0].size == 1):
            # Each pillar lies between two points, and reads no others.
            earlier, later, share = bracket(self.tenors, curve.tenors)
            places = np.arange(self.tenors.size)[:, None, None]
            by_unit = ((places == earlier) * share + (places == later) * (1 - share)) * (
                self.is_read if at_dates else 1
            )
            by_level = by_unit * self.values
        else:
            by_unit = np.array([self._spread(unit, curve.tenors) for unit in units])
            by_level = (
                by_unit
                if curve.power == 1
                else np.array([self._spread(unit * self.values, curve.tenors) for unit in units])
            )
        return np.where(np.abs(by_unit) < _NEGLIGIBLE, 0.0, value_slopes(curve, by_level, by_unit))

    def changes(self, curve: TermStructure, moved: Array) -> Array:
        """Of the curve's values, as the points become `moved`. A volatility read from a negative point becomes that."""
        gain = self._spread(moved**curve.power - self.values**curve.power, curve.tenors)
        if curve.power == 1:
            return gain
        vols = np.where(gain == 0, curve.values, np.sqrt(np.maximum(curve.values**2 + gain, 0)))
        negative = self._spread(1.0 * (moved < 0), curve.tenors) > _NEGLIGIBLE
        return np.where(negative, moved.min(axis=(0, 1)), vols) - curve.values


def _values(route: Route, curve: str, underlying: Underlying, inputs: Terms, among: Array, tenors: Array) -> Array:
    family = curve.removeprefix(SECOND)
    if family in underlying.slices:
        strikes = inputs["strike2"][None, among] if family != curve else smile_strikes(route, take(inputs, among))
        return np.stack([smile.at(strikes) for smile in underlying.smiles.smiles])
    values = underlying.at(family, tenors)[:, None]
    if family == "dividend" and "forward" in underlying.quotes:
        rates = underlying.at("rate", tenors)[:, None]
        rates = np.where(np.isnan(rates), inputs[column_of("rate", route.periods - 1)][among], rates)
        values = rates - underlying.growth(inputs[curve.removesuffix(family) + "spot"][among]).values
    return values[:, None]


def points_read(dated: DatedBatch, route: Route, rows: Array, inputs: Terms, curve: str) -> Iterator[Points]:
    """For each underlying that has this curve by tenor. `inputs` are the trades' columns as they were gathered."""
    dates = dates_of(route, inputs)[-len(columns_of_curve(route, curve)) :]
    for underlying, among in dated.by_underlying(rows, key_of(curve)):
        if (tenors := underlying.tenors(family := curve.removeprefix(SECOND))).size and underlying.is_usable:
            values, is_read = (
                _values(route, curve, underlying, inputs, among, tenors),
                left_to_curve(dated, route, rows[among], curve, underlying),
            )
            yield Points(underlying, among, dates[:, among], tenors, underlying.quoted_tenors(family), values, is_read)
