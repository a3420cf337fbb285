"""Rates into the report currency, from the spots of market underlyings such as EURUSD."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from extcli.conventions.currencies import major_unit
from extcli.desk.market_data.underlying import Underlying
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason

_PAIR = r"([a-z]{3,5})[-/_.:]?([a-z]{3,5})(?:=x?)?"
_USUAL_CROSSES = ("USD", "EUR")
_WIDEST_DISAGREEMENT = 0.01

Moved = Callable[[str, float], Array | float]
"""From an underlying's key and its spot: that spot under each scenario."""


@dataclass(frozen=True)
class _Leg:
    key: str
    underlying: Underlying
    inverted: bool

    @property
    def spot(self) -> float:
        return next(iter(self.underlying.quotes["spot"].values()))

    def rate(self, moved: Moved | None = None) -> Array | float:
        spot = self.spot if moved is None else moved(self.key, self.spot)
        return 1 / spot if self.inverted else spot


@dataclass(frozen=True)
class Conversion:
    """From one currency into the report currency."""

    scale: float = 1.0
    legs: tuple[_Leg, ...] = ()
    caveats: tuple[tuple[Reason, str], ...] = ()

    @classmethod
    def missing(cls, why: str) -> "Conversion":
        return cls(np.nan, caveats=((Reason.MISSING_RATE, why),))

    def rate(self, moved: Moved | None = None) -> Array | float:
        """NaN where there is none."""
        rate: Array | float = self.scale
        for leg in self.legs:
            rate = rate * leg.rate(moved)
        return rate


def plain_spelling(currency: str) -> str:
    major, size = major_unit(currency := currency.strip())
    return major if size == 1 else currency


class ExchangeRates:
    """`underlyings` are a market's, by key. EURUSD is the dollars that one euro costs."""

    def __init__(self, into: str, underlyings: Mapping[str, Underlying]) -> None:
        self.into, self._conversions = plain_spelling(into), dict[str | None, Conversion]()
        pairs = ((re.fullmatch(_PAIR, key.removesuffix("curncy")), key) for key in underlyings)
        self._pairs = {"".join(pair.groups()).upper(): (key, underlyings[key]) for pair, key in pairs if pair}

    def _quotes(self, source: str, target: str) -> list[_Leg]:
        names = ((source + target, False), (target + source, True))
        return [_Leg(*self._pairs[name], inverted) for name, inverted in names if name in self._pairs]

    def _ways(self, source: str, target: str) -> Iterator[tuple[list[_Leg], ...]]:
        """Each way's steps, and each step's quotes."""
        yield (self._quotes(source, target),)
        others = {name.removeprefix(source) for name in self._pairs} | {
            name.removesuffix(source) for name in self._pairs
        }
        for other in dict.fromkeys((*_USUAL_CROSSES, *sorted(others))):
            yield self._quotes(source, other), self._quotes(other, target)

    def _find(self, currency: str | None) -> Conversion:
        if currency is None:
            return Conversion.missing(
                f"it has no currency, so no value in {self.into}; give one, or --set currency=CCY"
            )
        (source, size), (target, target_size) = major_unit(currency), major_unit(self.into)
        if source == target:
            return Conversion(size / target_size)
        if (way := next(filter(all, self._ways(source, target)), None)) is None:
            return Conversion.missing(
                f"there is no rate from {source} to {target}; give --market a spot for {source}{target} or "
                f"{target}{source}, or for each against one other currency"
            )
        caveats = []
        for leg, *reversed_legs in way:
            name = leg.key.upper()
            if not _has_spot(leg):
                why = leg.underlying.fault or "it has no spot"
                return Conversion.missing(f"there is no rate from {source} to {target}: {name} cannot be used: {why}")
            caveats += [(reason, f"its exchange rate has a caveat: {text}") for reason, text in leg.underlying.caveats]
            for other in filter(_has_spot, reversed_legs):
                if np.abs(other.rate() / leg.rate() - 1) > _WIDEST_DISAGREEMENT:
                    caveats.append((Reason.MARKET_DATA, f"{name} was used, and {other.key.upper()} disagrees with it"))
        return Conversion(size / target_size, tuple(step[0] for step in way), tuple(caveats))

    def conversion(self, currency: str | None) -> Conversion:
        if currency not in self._conversions:
            self._conversions[currency] = self._find(currency)
        return self._conversions[currency]

    def by_currency(self, currencies: pl.Series) -> Iterator[tuple[Conversion, Array]]:
        """Each conversion with its rows."""
        grouped = currencies.alias("currency").to_frame().with_row_index().group_by("currency", maintain_order=True)
        for currency, rows in zip(*grouped.all().get_columns(), strict=True):
            yield self.conversion(currency), rows.to_numpy()

    def of(self, currencies: pl.Series, findings: Findings, needed: Array | None = None) -> Array:
        """Each row's rate, or NaN. Rows in the mask `needed` get a warning where it is missing or in doubt."""
        rates = np.empty(len(currencies))
        for conversion, rows in self.by_currency(currencies):
            rates[rows] = conversion.rate()
            for reason, text in conversion.caveats:
                findings.warn(reason, rows if needed is None else rows[needed[rows]], None, text)
        return rates


def _has_spot(leg: _Leg) -> bool:
    return not leg.underlying.fault and "spot" in leg.underlying.quotes


def converted(amounts: Array, rates: Array) -> Array:
    """Nothing is nothing at any rate."""
    return np.where(amounts == 0, 0.0, amounts * rates)
