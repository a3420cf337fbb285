"""How well each underlying was fitted, as plain data."""

from collections import Counter
from collections.abc import Collection
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import numpy as np

from extcli.calibration.chain import LeftOut
from extcli.desk.quotes.fitted_files import FittedUnderlying
from extcli.desk.quotes.quote_file import QuoteRows
from extcli.numerics.arrays import Array, equal_rows
from extcli.reports.charts import Chart, Panel, Points
from extcli.reports.page import Tone
from extcli.reports.summary import Summary

_POOR_FIT = 0.1
"""The root mean square error, over the mean volatility."""


@dataclass(frozen=True)
class Misses:
    """Of the quotes that were used, in volatility, with equal weights."""

    used: int
    rms_error: float
    worst_error: float
    """The model's less the market's."""
    inside_bid_ask: float | None
    """The share of those that have a bid and an ask."""


@dataclass(frozen=True)
class ExpiryFit:
    t1: float
    expiry: date | None
    forward: float
    rate: float
    dividend: float
    misses: Misses

    @property
    def label(self) -> str:
        return str(self.expiry or f"{self.t1:.4g} years")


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
    notes: list[str]
    warnings: list[str]
    error: str | None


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


def _misses(one: FittedUnderlying, quotes: QuoteRows, rows: Array) -> Misses:
    clean, model_vols = one.fit.clean, one.fit.model_vols
    assert clean is not None and model_vols is not None
    errors, vols = model_vols[rows] - clean.vols[rows], model_vols[rows]
    quoted = ~np.isnan(quotes.values["bid"][one.rows[rows]])
    outside = (vols < clean.bid_vols[rows] - 1e-9) | (vols > clean.ask_vols[rows] + 1e-9)
    inside = float(np.mean(~outside[quoted])) if quoted.any() else None
    return Misses(rows.size, float(np.sqrt(np.mean(errors**2))), float(errors[np.argmax(np.abs(errors))]), inside)


def _expiry_fits(one: FittedUnderlying, quotes: QuoteRows, used: Array) -> list[ExpiryFit]:
    assert one.fit.clean is not None
    clean, times, fits = one.fit.clean, quotes.values["t1"][one.rows], []
    for rows in (used[members] for members in equal_rows(times[used])):
        time, day = float(times[rows[0]]), quotes.values["expiry"][one.rows[rows[0]]]
        at = np.searchsorted(clean.carry.times, time)
        carry = float(clean.forwards[rows[0]]), float(clean.carry.rates[at]), float(clean.carry.yields[at])
        expiry = np.datetime64(int(day), "D").item() if np.isfinite(day) else None
        fits.append(ExpiryFit(time, expiry, *carry, _misses(one, quotes, rows)))
    return fits


def _underlying_fit(model: str, one: FittedUnderlying, quotes: QuoteRows) -> UnderlyingFit:
    fit, warnings = one.fit, list(one.warnings)
    reasons = Counter(LeftOut(code).label for code in fit.left_out.tolist() if code)
    spot, misses, expiries = None, None, []
    if fit.error is None and fit.clean is not None:
        used = np.flatnonzero(fit.left_out == LeftOut.USED)
        spot, misses, expiries = fit.clean.carry.spot, _misses(one, quotes, used), _expiry_fits(one, quotes, used)
        if not misses.rms_error <= _POOR_FIT * fit.clean.vols[used].mean():
            warnings.append(f"{model} fits poorly, with an error of {100 * misses.rms_error:.2f} volatility points")
    if fit.on_bound:
        warnings.append(f"on a bound: {', '.join(fit.on_bound)}")
    if fit.undetermined:
        warnings.append(f"not determined by the quotes: {', '.join(fit.undetermined)}; --fix holds a parameter")
    return UnderlyingFit(
        underlying=one.name,
        status="error" if fit.error else "warning" if warnings else "ok",
        quotes=one.rows.size,
        left_out=dict(reasons.most_common()),
        spot=spot,
        misses=misses,
        expiries=expiries,
        parameters=fit.parameters,
        on_bound=fit.on_bound,
        undetermined=fit.undetermined,
        notes=one.notes,
        warnings=warnings,
        error=fit.error,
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


def fit_summary(
    model: str, quotes: QuoteRows, underlyings: list[FittedUnderlying], fixed: Collection[str], reading: Summary
) -> FitSummary:
    fits = [_underlying_fit(model, one, quotes) for one in underlyings]
    charts = {
        one.name: _smile_chart(model, one, quotes, fit.expiries)
        for one, fit in zip(underlyings, fits, strict=True)
        if one.fit.curves
    }
    return FitSummary(model, quotes.as_of, list(fixed), fits, charts, reading)
