"""How a trade's rates, yields and volatilities follow from the points of the market's curves."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extcli.conventions.periods import CURVES, column_of, periods_ahead
from extcli.desk.market_data.tenors import NO_TENOR
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.trades.gathering import Group, followed_columns
from extcli.desk.trades.routing import DatedBatch
from extcli.market.curves import YieldCurve
from extcli.numerics.arrays import Array, Terms, take
from extcli.valuation.market_columns import WHOLE_CURVES
from extcli.valuation.routes import MODELS
from extcli.valuation.unknowns import smile_point

SECOND = "asset2_"


def curves_read(group: Group) -> list[str]:
    """`vol`, `rate`, `dividend`, and those of a second asset."""
    model = MODELS[group.route.model]
    own = ("vol",) * model.vol_curve + ("rate",) + ("dividend",) * (not model.on_futures)
    return [*own, *(SECOND + family for family in CURVES if SECOND + family in group.terms)]


def key_of(curve: str) -> str:
    """The column that names the curve's underlying."""
    return "underlying2" if curve.startswith(SECOND) else "underlying"


def columns_of_curve(curve: str, terms: Terms) -> dict[str, str]:
    """Each with the column of its date."""
    if curve.startswith(SECOND):
        return {curve: "t2"}
    return {column_of(curve, period): column_of("t", period) for period in periods_ahead(terms)}


def tenors_of(underlying: Underlying, family: str) -> Array:
    """Ascending. A forward curve's are the points of the yield that it implies."""
    quoted = underlying.quotes.get("forward" if family == "dividend" and "forward" in underlying.quotes else family, {})
    return np.array(sorted({*quoted, *underlying.slices.get(family, ())} - {NO_TENOR}))


def spread_over_curve(curve: str, terms: Terms, changes: Array) -> Terms:
    """Changes at the trades' dates, (columns, n), by column, and at the pillars of a whole curve if they have one."""
    columns = columns_of_curve(curve, terms)
    spread = dict(zip(columns, changes, strict=True))
    if (whole := WHOLE_CURVES.get(curve)) in terms:
        tenors, dates = terms[whole][0], np.stack([terms[date] for date in columns.values()])
        spread[whole] = np.stack([0 * tenors, YieldCurve(dates, changes).at(tenors)])
    return spread


def moves_any(changes: Terms) -> Array:
    """For each trade."""
    return np.any([one.any(axis=tuple(range(one.ndim - 1))) for one in changes.values()], axis=0)


@dataclass(frozen=True)
class Points:
    """One underlying's curve, for the n trades on it. A rate is a weighted sum of the points, and so is the square of
    a volatility of their squares."""

    curve: str
    underlying: Underlying
    among: Array
    """The trades' places in their group."""
    terms: Terms
    tenors: Array
    values: Array
    """(points, columns, n): a smile's differ from strike to strike."""
    is_read: Array
    """(columns, n): false where a cell of the trade's own wins."""

    @property
    def _power(self) -> int:
        return 2 if self.curve.endswith("vol") else 1

    @property
    def _read(self) -> Array:
        return np.stack([self.terms[column] for column in columns_of_curve(self.curve, self.terms)])

    @cached_property
    def _at_dates(self) -> Array:
        """The points' weights, (points, columns, n)."""
        return self._weights(np.stack([self.terms[date] for date in columns_of_curve(self.curve, self.terms).values()]))

    @cached_property
    def weighs(self) -> Array:
        """(points, n): whether a trade's terms depend on a point."""
        return np.stack(list(map(moves_any, self.slopes())))

    def _weights(self, times: Array) -> Array:
        return np.stack([YieldCurve(self.tenors, unit).at(times) for unit in np.eye(self.tenors.size)])

    def _changes(self, at_dates: Array, of_points: Array) -> Terms:
        changes = spread_over_curve(self.curve, self.terms, np.where(self.is_read, at_dates, 0))
        if (whole := WHOLE_CURVES.get(self.curve)) in changes:
            between = (self._weights(self.terms[whole][0]) * of_points[:, :1]).sum(axis=0)
            changes[whole][1] = np.where(self.is_read.all(axis=0), between, changes[whole][1])
        return changes

    def slopes(self) -> Iterator[Terms]:
        """For each point, the derivative of the terms by it."""
        read, weights = self._read, self._at_dates
        if self._power == 2:
            weights = np.where(read > 0, weights * self.values / np.where(read > 0, read, 1), np.sqrt(weights))
        for weight, unit in zip(weights, np.eye(self.tenors.size), strict=True):
            yield self._changes(weight, unit[:, None, None])

    def changes(self, moved: Array) -> Terms:
        """Of the terms, as `values` become `moved`. A volatility that is read from a negative point becomes that."""
        read, weights = self._read, self._at_dates
        gain = (weights * (moved**self._power - self.values**self._power)).sum(axis=0)
        if self._power == 2:
            lowest = np.where(weights > 0, moved, 0).min(axis=0)
            gain = np.where(lowest < 0, lowest, np.sqrt(np.maximum(read**2 + gain, 0))) - read
        return self._changes(gain, moved - self.values)


def _values(group: Group, curve: str, underlying: Underlying, terms: Terms, tenors: Array) -> Array:
    family, columns = curve.removeprefix(SECOND), columns_of_curve(curve, terms)
    if family in underlying.slices:
        strikes = np.stack([smile_point(group.route, terms, column)[1] for column in columns])
        return np.stack([smile.at(strikes) for smile in underlying.smiles.smiles])
    values = underlying.at(family, tenors)[:, None]
    if family == "dividend" and "forward" in underlying.quotes:
        rates = underlying.at("rate", tenors)[:, None]
        rates = np.where(np.isnan(rates), terms[column_of("rate", periods_ahead(terms)[-1])], rates)
        values = rates - underlying.growth(terms[curve.removesuffix(family) + "spot"]).values
    return np.broadcast_to(values[:, None], (tenors.size, len(columns), terms["spot"].size))


def points_read(dated: DatedBatch, group: Group, curve: str) -> Iterator[Points]:
    """For each underlying that has this curve by tenor. The group's terms are as they were gathered."""
    if (market := dated.context.market) is None:
        return
    family, columns = curve.removeprefix(SECOND), columns_of_curve(curve, group.terms)
    underlyings = dated.underlyings[key_of(curve)][group.rows]
    for underlying, among in market.by_underlying(underlyings, np.arange(underlyings.size)):
        if not (tenors := tenors_of(underlying, family)).size:
            continue
        implied = family in underlying.slices or (family == "dividend" and "forward" in underlying.quotes)
        is_read = np.ones((len(columns), among.size), bool)
        for read, column in zip(is_read, columns, strict=True):
            for name in followed_columns(column):
                if name in dated.values:
                    read &= np.isnan(dated.values[name][group.rows[among]])
                # The market may have a column for a later date too, such as vol2, and that wins over its curve.
                read &= implied or name == curve or name not in underlying.quotes
        terms = take(group.terms, among)
        values = _values(group, curve, underlying, terms, tenors)
        yield Points(curve, underlying, among, terms, tenors, values, is_read)
