"""What the market file says of one underlying."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from extcli.conventions.day_counts import DAY_COUNTS
from extcli.conventions.periods import CURVES, SAME_DAY
from extcli.desk.market_data.tenors import NO_TENOR
from extcli.market.curves import TermStructure, YieldCurve
from extcli.market.local_vol import LocalVolSurface
from extcli.market.rate_vols import RateVols
from extcli.market.volatility import Smile, VolCurve, VolSurface
from extcli.numerics.arrays import Array
from extcli.schema.inputs import MARKET_FIELDS
from extcli.schema.reasons import Reason

BY_TENOR = ("forward", "cash_dividend", "future")
BY_STRIKE = ("vol", "local_vol")
_WITH_TERM = (*CURVES, "rate_vol")
_LONGEST = 1000
"""Years. A longer tenor is no date."""


def _ascending(points: dict[float, float]) -> Array:
    """(2, points): the keys and the values."""
    return np.array(sorted(points.items())).reshape(-1, 2).T


@dataclass
class Underlying:
    quotes: dict[str, dict[float, float]] = field(default_factory=dict)
    """Each column's values by tenor."""
    slices: dict[str, dict[float, dict[float, float]]] = field(default_factory=dict)
    """Those that come with a strike: by column, tenor and strike."""
    places: dict[float, str] = field(default_factory=dict)
    tenor_names: dict[float, str] = field(default_factory=dict)
    """As the file first spells each."""
    fault: str | None = None
    """Why its rows cannot be used. That fails the trades on it, and no others."""
    only_spot_is_not_positive: bool = False
    """That is its whole fault, as for a futures price below 0. Linear contracts can do with it."""
    caveats: list[tuple[Reason, str]] = field(default_factory=list)
    """Warnings that the trades on it carry."""
    failed_lookups: dict[str, str] = field(default_factory=dict)
    """The place of each column's first #N/A."""
    conflicts: dict[str, str] = field(default_factory=dict)
    """By column: how its rows contradict each other."""

    paid: dict[int, float] = field(default_factory=dict)
    """The cash dividends that went ex before today, by how many days."""
    expired: dict[float, int] = field(default_factory=dict)
    """By contract month: the days since a futures contract's last trading day."""
    by_day: set[str] = field(default_factory=set)
    """The columns with a tenor that names a day."""
    lenders: dict[str, str] = field(default_factory=dict)
    """By curve: the key of the currency whose `rate` it is."""
    as_quoted: "Underlying | None" = None
    """The one that this was recounted from."""

    def recounted(self, as_of: date, day_count: str) -> "Underlying":
        """For trades whose dates are turned into years by another day count: a quote for a day moves to that day's
        year fraction, so a trade on that day gets it."""
        today, caveats = np.array(as_of, "datetime64[D]"), list(self.caveats)

        def years(tenor: float, column: str) -> float:
            days = 365 * tenor
            is_ex_date = column == "cash_dividend" and abs(days - round(days)) < 1e-6
            if not (0 < tenor < _LONGEST and (is_ex_date or column in self.by_day - {"cash_dividend"})):
                return tenor
            around = np.floor(days + 1e-6) + np.arange(2)
            counted = DAY_COUNTS[day_count](today, today + around.astype("timedelta64[D]"))
            return max(round(float(np.interp(days, around, counted)), 14), 10 * SAME_DAY)

        def moved(column: str, points: dict[float, Any]) -> dict[float, Any]:
            found: dict[float, Any] = {}
            for tenor, quote in sorted(points.items()):
                if (later := years(tenor, column)) not in found:
                    found[later] = quote
                else:
                    found[later + SAME_DAY / 2] = quote
                    if column != "cash_dividend" and found[later] != quote:
                        text = f"{day_count} counts no time between two days that {column} is quoted for"
                        caveats.append((Reason.MARKET_DATA, text))
            return found

        quotes, slices = (
            {column: moved(column, one) for column, one in part.items()} for part in (self.quotes, self.slices)
        )
        return replace(self, quotes=quotes, slices=slices, caveats=list(dict.fromkeys(caveats)), as_quoted=self)

    def quoted_tenors(self, curve: str) -> Array:
        return (self.as_quoted or self).tenors(curve)

    def gives(self, column: str) -> bool:
        implied = column in ("spot", "dividend") and not self.quotes.keys().isdisjoint(("forward", "future"))
        return implied or column in self.quotes or column in self.slices

    @property
    def is_usable(self) -> bool:
        """By some trades at least."""
        return self.fault is None or self.only_spot_is_not_positive

    def tenors(self, curve: str) -> Array:
        """Ascending. A forward curve's are the points of the yield that it implies."""
        quoted = self.quotes.get("forward" if curve == "dividend" and "forward" in self.quotes else curve, {})
        return np.array(sorted({*quoted, *self.slices.get(curve, ())} - {NO_TENOR}))

    def curve(self, column: str) -> TermStructure:
        """Of `rate`, `dividend` or `vol`. A quote without a tenor is a flat curve."""
        tenors, values = _ascending(self.quotes[column])
        return (VolCurve if column == "vol" else YieldCurve)(np.maximum(tenors, 0), values)

    def at(self, column: str, years: Array) -> Array:
        """No number where the underlying lacks the column. The nearest forward or future stands in for a spot."""
        if column in CURVES and len(self.quotes.get(column, ())) > 1:
            return self.curve(column).at(years)
        if column == "rate_vol" and column in self.quotes:
            return self.rate_vols.at(years[..., None])[..., 0]
        quotes = self.quotes.get(column)
        if column == "spot":
            quotes = quotes or self.quotes.get("forward") or self.quotes.get("future")
        return np.full(years.shape, quotes[min(quotes)] if quotes else np.nan)

    def growth(self, spots: Array) -> YieldCurve:
        """ln(forward / spot) a year, for n spots: the rate less the yield that the forward curve implies."""
        tenors, forwards = _ascending(self.quotes["forward"])[..., None]
        growths = np.log(forwards / spots) / tenors
        return YieldCurve(np.broadcast_to(tenors, growths.shape), growths)

    @cached_property
    def futures(self) -> Array:
        """(4, contracts), nearest first: the years to their last trading days, their prices, their tenors as quoted,
        and their months or -1."""
        tenors, months = self.quoted_tenors("future"), (self.as_quoted or self).quotes.get("contract_month", {})
        return np.vstack([_ascending(self.quotes.get("future", {})), tenors, [months.get(one, -1) for one in tenors]])

    @cached_property
    def cash_dividends(self) -> Array:
        """(2, dividends): the ascending times and the amounts of those that have not gone ex."""
        dividends = _ascending(self.quotes.get("cash_dividend", {}))
        return dividends[:, (dividends > 0).all(axis=0)]

    def dividends_by_day(self, today: int) -> dict[int, float]:
        """All that it lists, past or not, by the first day on which each has gone ex."""
        found = defaultdict(float, {today - days: amount for days, amount in self.paid.items()})
        for tenor, amount in self.quotes.get("cash_dividend", {}).items():
            found[today + math.ceil(365 * (tenor - SAME_DAY))] += amount
        return dict(found)

    @cached_property
    def smiles(self) -> VolSurface:
        """A tenor with no strike is a flat smile."""
        flat = {tenor: {1.0: vol} for tenor, vol in self.quotes.get("vol", {}).items()}
        tenors, slices = zip(*sorted((flat | self.slices["vol"]).items()), strict=True)
        return VolSurface(
            np.array(tenors), tuple(Smile(*_ascending(points)) for points in slices), self.quoted_tenors("vol")
        )

    @cached_property
    def rate_vols(self) -> RateVols:
        """As one trade's."""
        return RateVols(*_ascending(self.quotes["rate_vol"])[..., None])

    @cached_property
    def local_vols(self) -> LocalVolSurface:
        tenors, slices = zip(*sorted(self.slices["local_vol"].items()), strict=True)
        strikes, vols = zip(*map(_ascending, slices), strict=True)
        return LocalVolSurface(np.array(tenors), strikes, vols, self.quoted_tenors("local_vol"))

    def set_aside(self, column: str, why: str) -> None:
        """A stored file may mean something else by a name that format 1 passed through. It is priced as it was."""
        self.quotes.pop(column, None)
        self.slices.pop(column, None)
        text = f"{why}. So {column} was not read; if it means something else, give --ignore {column}"
        self.caveats.insert(0, (Reason.MARKET_DATA, text))

    def _rivalries(self) -> Iterator[tuple[str, str]]:
        rivals = [name for name in ("forward", "dividend", "cash_dividend") if any(self.quotes.get(name, {}).values())]
        if rivals and "future" in self.quotes:
            yield "future", f"{self.places[min(self.quotes['future'])]}: {rivals[0]} is given too; drop one of them"
        for column in ("dividend", "cash_dividend"):
            if "forward" in self.quotes and column in self.quotes:
                text = f"a forward has the dividends in it; drop {column} to use the forward curve"
                yield "forward", f"{self.places[min(self.quotes['forward'])]}: {column} is given too, and {text}"

    def _disagreement(self, column: str, quotes: dict[float, float]) -> str | None:
        if column in _WITH_TERM and NO_TENOR in quotes and (len(quotes) > 1 or column in self.slices):
            return f"{self.places[NO_TENOR]}: {column} is given both without a tenor and by tenor; keep one"
        if column == "contract_month" and len(set(quotes.values())) < len(quotes):
            twice = max(tenor for tenor, month in quotes.items() if list(quotes.values()).count(month) > 1)
            return f"{self.places[twice]}: this contract_month has another last trading day too; keep one"
        if column not in (*_WITH_TERM, *BY_TENOR, "contract_month") and len(set(quotes.values())) > 1:
            curves = ", ".join((*_WITH_TERM, "forward"))
            return f"{self.places[max(quotes)]}: {column} differs between tenors; only {curves} make curves"
        for tenor in quotes.keys() & self.slices.get(column, {}).keys():
            return f"{self.places[tenor]}: {column} is given both with and without a strike at this tenor; keep one"
        return None

    def settle_conflicts(self) -> None:
        """Once every file is read. One in a newer column costs that column, and any other is the underlying's fault."""
        for column, why in self._rivalries():
            self.set_aside(column, why)
        self._flatten_lone_strikes()
        for column, quotes in list(self.quotes.items()):
            if conflict := self._disagreement(column, quotes):
                self.conflicts.setdefault(column, conflict)
        for column, why in self.conflicts.items():
            if MARKET_FIELDS[column].since == 1:
                self.fault = self.fault or why
            else:
                self.set_aside("future" if column == "contract_month" else column, why)

    def _flatten_lone_strikes(self) -> None:
        """One strike a tenor makes no smile, but the curve that any model can read."""
        smiles = self.slices.get("vol", {})
        if smiles and all(len(smile) == 1 for smile in smiles.values()):
            curve = self.quotes.get("vol", {})
            if curve.keys().isdisjoint(smiles):
                self.quotes["vol"] = curve | {tenor: vol for tenor, smile in smiles.items() for vol in smile.values()}
                del self.slices["vol"]
