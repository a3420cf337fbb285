"""The zero rates that give each quote back, as the rows of a market file."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from extcli.desk.rate_curves.conventions import Conventions
from extcli.desk.rate_curves.instruments import Instrument, instrument
from extcli.desk.rate_curves.layout import QuoteRows
from extcli.desk.rate_curves.quotes import Quote, day_of, quotes_of, unit_of
from extcli.errors import InputError
from extcli.files.dialect import ReadingLog
from extcli.numerics.arrays import Array
from extcli.schema.inputs import MARKET_FIELDS

_LARGEST_STEP = 0.05
"""From one tenor's zero rate to the forward rate that follows it. A larger one is most likely a slip of the pen."""


@dataclass(frozen=True)
class _Pillar:
    source: Quote
    value: float
    instrument: Instrument

    @property
    def years(self) -> float:
        return float(self.instrument.times[-1])

    def quote_on(self, tenors: Array, rates: Array) -> float:
        """Rate × time is linear from today through the tenors, as the pricer has it."""
        growth = np.interp(self.instrument.times, np.append(0, tenors), np.append(0, rates * tenors))
        return self.instrument.quote(growth)


def _pillars(
    quotes: list[Quote],
    unit: str,
    as_of: date | None,
    date_order: str | None,
    conventions: Conventions,
    log: ReadingLog,
) -> list[_Pillar]:
    by_end: dict[float, _Pillar] = {}
    for quote in quotes:
        try:
            made, value = instrument(quote.tenor, as_of, date_order, conventions), quote.value(unit)
        except ValueError as error:
            raise InputError(f"{quote.place}: the tenor is '{quote.tenor}'; {error}") from error
        if made is None:
            if conventions.quotes == "discount" and value != 1:
                raise InputError(f"{quote.place}: today's discount factor is {value:g}; expected 1. Check --as-of")
            log.notes.append(f"left out: {quote.place}, which ends today")
            continue
        pillar = _Pillar(quote, value, made)
        if (first := by_end.setdefault(round(pillar.years, 9), pillar)).value != value:
            raise InputError(
                f"{quote.place}: {quote.tenor} ends with {first.source.tenor} at {first.source.place}, which has "
                "another quote; keep one. If the file holds several days or curves, give --rename THEIRS=as_of or "
                "THEIRS=product"
            )
        log.notes += [f"left out: {quote.place}, which repeats {first.source.tenor}"] * (first is not pillar)
    if not by_end:
        raise InputError("the file has no quote that ends after today")
    return [by_end[end] for end in sorted(by_end)]


def _zero_rates(pillars: list[_Pillar], tenors: Array) -> Array:
    """Each in turn, since an instrument reads no later tenor than its own."""
    from scipy.optimize import brentq

    rates, accepted = np.zeros(tenors.size), MARKET_FIELDS["rate"]

    def miss(rate: float, at: int) -> float:
        rates[at] = rate
        return pillars[at].quote_on(tenors, rates) - pillars[at].value

    for at, pillar in enumerate(pillars):
        if not miss(accepted.low, at) * miss(accepted.high, at) < 0:
            raise InputError(
                f"{pillar.source.place}: no zero rate within 100% gives {pillar.value:g} at {pillar.source.tenor}; "
                "check that quote, its unit and --quotes"
            )
        rates[at] = round(brentq(miss, accepted.low, accepted.high, (at,), xtol=1e-16, maxiter=500), 14) + 0.0
    return rates


def rate_curve(
    batches: list[QuoteRows],
    underlying: str,
    product: str | None,
    as_of: date | None,
    date_order: str | None,
    conventions: Conventions,
    log: ReadingLog,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The market, and each quote beside what that market gives for it."""
    as_of, is_rate = day_of(batches, as_of), conventions.quotes != "discount"
    dates_first = as_of is not None and not conventions.has_coupons
    quotes = quotes_of(batches, as_of, product or underlying, product is not None, dates_first, log)
    unit = conventions.unit or (unit_of(batches, quotes, log) if is_rate else "fraction")
    log.notes.append(f"read as {conventions.described()}" + f"; unit: {unit}" * is_rate)
    log.warnings += conventions.doubts(batches[0].rows.unread())
    pillars = _pillars(quotes, unit, as_of, date_order, conventions, log)
    tenors = np.array([pillar.years for pillar in pillars])
    rates = _zero_rates(pillars, tenors)
    forwards = np.diff(rates * tenors, prepend=0) / np.diff(tenors, prepend=0)
    for at in np.flatnonzero(np.abs(forwards[1:] - rates[:-1]) > _LARGEST_STEP + np.abs(rates[:-1]) / 4)[:3]:
        earlier, later = pillars[at].source, pillars[at + 1].source
        log.warnings.append(
            f"{later.place}: the forward rate from {earlier.tenor} to {later.tenor} is {forwards[at + 1]:.2%}, after "
            f"a zero rate of {rates[at]:.2%}; check both quotes"
        )
    ends = [pillar.instrument.tenor for pillar in pillars]
    written = ends if all(isinstance(end, date) for end in ends) else list(map(str, ends))
    market = pl.DataFrame(
        {"underlying": underlying, "tenor": written, "rate": rates, "as_of": as_of}, schema_overrides={"as_of": pl.Date}
    )
    checks = {
        "quoted": [pillar.source.tenor for pillar in pillars],
        "tenor": list(map(str, ends)),
        "quote": [pillar.value for pillar in pillars],
        "given_back": [pillar.quote_on(tenors, rates) for pillar in pillars],
        "rate": rates,
        "forward": forwards,
    }
    return market, pl.DataFrame(checks)
