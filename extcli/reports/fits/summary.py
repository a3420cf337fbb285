"""How well each underlying was fitted, as plain data."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from extcli.calibration.chain import LeftOut
from extcli.calibration.futures.prices import FuturesCarry
from extcli.calibration.futures.term_structure import TermFit
from extcli.desk.quotes.fitted_files import ExtensionRange, FittedUnderlying
from extcli.desk.quotes.quote_file import QuoteRows
from extcli.files.spelling.contract_months import spell_contract_month
from extcli.numerics.arrays import Array, equal_rows
from extcli.reports.charts import Chart, Panel, Points
from extcli.reports.page import Tone
from extcli.reports.summary import Summary

_POOR_FIT = 0.1
"""The root mean square error, over the mean volatility."""
_WIDE_RANGE = 0.1
"""Of an extension's value."""
_ROUNDING = 1e-7
_ENOUGH_EXPIRIES = 3
"""With fewer, a parameter that the quotes leave open changes the prices at other dates."""


@dataclass(frozen=True)
class Misses:
    """Of the quotes that were used, in volatility, with equal weights."""

    used: int
    rms_error: float
    worst_error: float
    """The model's less the market's."""
    inside_bid_ask: float | None
    """Priced again on the market that is written, the share of those that have a bid and an ask."""


@dataclass(frozen=True)
class Repricing:
    """Of the quotes with a bid and an ask that were priced again, used or not."""

    quotes: int
    inside_bid_ask: float


@dataclass(frozen=True)
class ExpiryFit:
    t1: float
    expiry: date | None
    forward: float
    rate: float
    dividend: float | None
    misses: Misses
    contract_month: str | None = None
    money_vol: float | None = None
    """At the money, where the term structure is fitted."""
    season: float | None = None
    scale: float | None = None
    """Of the two factors' volatility, to give `money_vol` back. The season is part of it."""

    @property
    def label(self) -> str:
        whole = ((self.t1 * a_year, unit) for unit, a_year in (("Y", 1), ("M", 12), ("W", 365 / 7)))
        periods = (f"{count:.0f}{unit}" for count, unit in whole if count > 0.5 and abs(count - round(count)) < 1e-9)
        return str(self.expiry or next(periods, f"{self.t1:.4g} years"))


@dataclass(frozen=True)
class UnderlyingFit:
    underlying: str
    status: str
    quotes: int
    left_out: dict[str, int]
    spot: float | None
    misses: Misses | None
    expiries: list[ExpiryFit]
    parameters: dict[str, float]
    on_bound: list[str]
    undetermined: list[str]
    error_limit: float | None
    """Up to this error, parameters fit about equally well."""
    parameter_ranges: dict[str, tuple[float, float]]
    extension: ExtensionRange | None
    notes: list[str]
    warnings: list[str]
    error: str | None
    repriced: Repricing | None
    fit_warnings: list[str]
    """Those of the warnings that put prices on the market in doubt."""


@dataclass(frozen=True)
class FitSummary:
    model: str
    as_of: date | None
    fixed: list[str]
    underlyings: list[UnderlyingFit]
    charts: dict[str, Chart]
    """By underlying, if they were asked for."""
    reading: Summary

    @property
    def errors(self) -> list[str]:
        return [f"{one.underlying}: {one.error}" for one in self.underlyings if one.error]

    @property
    def warnings(self) -> list[str]:
        own = (f"{one.underlying}: {text}" for one in self.underlyings for text in one.warnings)
        return [*dict.fromkeys(self.reading.notices), *own]

    def findings(self) -> list[tuple[Tone, str]]:
        """The warnings and errors, each after its status."""
        return [*(("warning", text) for text in self.warnings), *(("error", text) for text in self.errors)]

    def as_json(self) -> dict[str, Any]:
        def flat(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            record = dict(pairs)
            return (record.pop("misses", None) or {}) | record

        statuses = Counter(one.status for one in self.underlyings)
        return {
            "model": self.model,
            "fixed": self.fixed,
            "by_status": {status: statuses[status] for status in ("ok", "warning", "error")},
            "underlyings": [asdict(one, dict_factory=flat) for one in self.underlyings],
            "notices": list(dict.fromkeys(self.reading.notices)),
            "notes": list(dict.fromkeys(self.reading.notes)),
            "unread_columns": self.reading.unread,
        }


def _repricing(one: FittedUnderlying, rows: Array) -> Repricing | None:
    if one.prices is None or one.fit.clean is None:
        return None
    bids, asks, prices = one.fit.clean.chain.bids[rows], one.fit.clean.chain.asks[rows], one.prices[rows]
    inside = (np.abs(prices - (bids + asks) / 2) <= (asks - bids) / 2 + _ROUNDING * asks)[
        ~np.isnan(prices + bids + asks)
    ]
    return Repricing(inside.size, float(inside.mean())) if inside.size else None


def _misses(one: FittedUnderlying, quotes: QuoteRows, rows: Array) -> Misses:
    clean, model_vols = one.fit.clean, one.fit.model_vols
    assert clean is not None and model_vols is not None
    errors = model_vols[rows] - clean.vols[rows]
    if (term := one.fit.term) is not None:
        # The market gives each expiry's volatility back. What tells of the fit is how near the factors come.
        fitted = np.isin(term.quotes.times, quotes.values["t1"][one.rows[rows]])
        errors = (term.fitted_vols - term.quotes.vols)[fitted]
    inside = None if term or (found := _repricing(one, rows)) is None else found.inside_bid_ask
    return Misses(rows.size, float(np.sqrt(np.mean(errors**2))), float(errors[np.argmax(np.abs(errors))]), inside)


def _expiry_fits(one: FittedUnderlying, quotes: QuoteRows, used: Array) -> list[ExpiryFit]:
    assert one.fit.clean is not None
    clean, times, fits = one.fit.clean, quotes.values["t1"][one.rows], []
    for rows in (used[members] for members in equal_rows(times[used])):
        time, day = float(times[rows[0]]), quotes.values["expiry"][one.rows[rows[0]]]
        at = np.searchsorted(clean.carry.times, time)
        carry = float(clean.forwards[rows[0]]), float(clean.carry.rates[at]), float(clean.carry.yields[at])
        expiry = np.datetime64(int(day), "D").item() if np.isfinite(day) else None
        fit = ExpiryFit(time, expiry, *carry, _misses(one, quotes, rows))
        if isinstance(clean.carry, FuturesCarry):
            month = clean.carry.futures.months[clean.carry.contracts[at]]
            fit = replace(fit, dividend=None, contract_month=None if np.isnan(month) else spell_contract_month(month))
        if (term := one.fit.term) is not None:
            at = np.searchsorted(term.quotes.times, time)
            season = float(term.seasons[at]) if term.is_seasonal else None
            fit = replace(fit, money_vol=float(term.quotes.vols[at]), season=season, scale=float(term.scales[at]))
        fits.append(fit)
    return fits


def _doubts_of_extension(term: TermFit, extension: ExtensionRange) -> Iterator[str]:
    if extension.high - extension.low > _WIDE_RANGE * extension.value:
        among = f" ({', '.join(term.undetermined)} not determined)" * bool(term.undetermined)
        yield (
            f"the quotes leave an extension between {extension.low:.4g} and {extension.high:.4g}{among}; --fix holds a "
            "parameter at a value from history"
        )
    # A flat scale does for the second half of the extension, unless there are seasons.
    if (last := term.quotes.ends[-1]) < (0.95 if term.is_seasonal else 0.75) * extension.months / 6:
        yield f"the options end after {last:.2f} years, and later contracts keep the last one's scale, without seasons"


def _underlying_fit(model: str, one: FittedUnderlying, quotes: QuoteRows) -> UnderlyingFit:
    fit, warnings, cautions = one.fit, list(one.remarks.warnings), list(one.remarks.cautions)
    reasons = Counter(LeftOut(code).label for code in fit.left_out.tolist() if code)
    spot, misses, expiries = None, None, []
    if fit.error is None and fit.clean is not None:
        used = np.flatnonzero(fit.left_out == LeftOut.USED)
        spot, misses, expiries = fit.clean.carry.spot, _misses(one, quotes, used), _expiry_fits(one, quotes, used)
        spot = None if isinstance(fit.clean.carry, FuturesCarry) else spot
        misses = replace(misses, rms_error=fit.term.error) if fit.term else misses
        if not misses.rms_error <= _POOR_FIT * fit.clean.vols[used].mean():
            warnings.append(f"{model} fits poorly, with an error of {100 * misses.rms_error:.2f} volatility points")
    if fit.on_bound:
        cautions.append(f"on a bound: {', '.join(fit.on_bound)}")
    if fit.term and one.extension:
        warnings += _doubts_of_extension(fit.term, one.extension)
    elif fit.undetermined:
        text = f"not determined by the quotes: {', '.join(fit.undetermined)}; --fix holds a parameter"
        (warnings if len(expiries) < _ENOUGH_EXPIRIES else cautions).append(text)
    return UnderlyingFit(
        underlying=one.name,
        status="error" if fit.error else "warning" if warnings or cautions else "ok",
        quotes=one.rows.size,
        left_out=dict(reasons.most_common()),
        spot=spot,
        misses=misses,
        expiries=expiries,
        parameters=fit.parameters,
        on_bound=fit.on_bound,
        undetermined=fit.undetermined,
        error_limit=fit.term.error_limit if fit.term else None,
        parameter_ranges=fit.term.ranges if fit.term else {},
        extension=one.extension,
        notes=one.remarks.notes + ["the market has the forwards, and no spot or dividend"] * fit.has_no_spot,
        warnings=warnings + cautions,
        error=fit.error,
        repriced=_repricing(one, np.arange(one.rows.size)),
        fit_warnings=warnings,
    )


def _smile_chart(model: str, one: FittedUnderlying, quotes: QuoteRows, expiries: list[ExpiryFit]) -> Chart:
    clean, panels = one.fit.clean, []
    assert clean is not None
    times, strikes = quotes.values["t1"][one.rows], quotes.values["strike"][one.rows]
    for expiry in expiries:
        (x, curve), own = one.fit.curves[expiry.t1], times == expiry.t1
        used = own & (one.fit.left_out == LeftOut.USED)
        ranges = [100 * np.where(np.isnan(ends), clean.vols, ends)[used] for ends in (clean.bid_vols, clean.ask_vols)]
        points = {"quotes": Points(strikes[used], 100 * clean.vols[used], *ranges)}
        # Only those that would not stretch the picture.
        near = (strikes >= x[0]) & (strikes <= x[-1]) & (clean.vols < 1.3 * clean.vols[used].max())
        if (bad := own & near & (one.fit.left_out >= LeftOut.OFF_SMILE)).any():
            points["left out"] = Points(strikes[bad], 100 * clean.vols[bad])
        marks = {"forward": expiry.forward} if x[0] < expiry.forward < x[-1] else {}
        title = f"{expiry.label}: error {100 * expiry.misses.rms_error:.2f} points"
        panels.append(Panel(title, "strike", "implied volatility, %", x, {model: 100 * curve}, marks, points=points))
    return Chart(f"{one.name} under {model}", panels)


def _term_chart(name: str, term: TermFit, extension: ExtensionRange | None) -> Chart:
    quotes = term.quotes
    lines = {"two factors": 100 * term.vols_at(quotes.times, quotes.ends)}
    lines |= {"with seasons": 100 * term.fitted_vols} if term.is_seasonal else {}
    points = {"quotes": Points(quotes.times, 100 * quotes.vols)}
    title = f"At the money: error {100 * term.error:.2f} points"
    panels = [Panel(title, "years to expiry", "implied volatility, %", quotes.times, lines, points=points)]
    if extension is not None:
        # What an extension is an option on, and no listed option shows.
        horizon = extension.months / 12
        ends = np.linspace(horizon, 2 * horizon, 25)
        vols = 100 * np.array([term.vols_until(horizon, ends, one) for one in term.alternatives])
        lines = {"best fit": vols[0], "highest that fits": vols.max(axis=0), "lowest that fits": vols.min(axis=0)}
        title = f"Later futures in the first {extension.months} months"
        panels.append(
            Panel(title, "years to the last trading day", "volatility, %", ends, lines, dashed=list(lines)[1:])
        )
    return Chart(f"{name} under schwartz_smith", panels)


def fit_summary(
    model: str, quotes: QuoteRows, underlyings: list[FittedUnderlying], fixed: Collection[str], reading: Summary
) -> FitSummary:
    fits = [_underlying_fit(model, one, quotes) for one in underlyings]
    charts = {
        one.name: _term_chart(one.name, one.fit.term, one.extension)
        if one.fit.term
        else _smile_chart(model, one, quotes, fit.expiries)
        for one, fit in zip(underlyings, fits, strict=True)
        if one.fit.curves
    }
    return FitSummary(model, quotes.as_of, list(fixed), fits, charts, reading)
