"""How well each curve's swaptions were fitted: as data, as tables and as pictures."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from extcli.calibration.chain import LeftOut
from extcli.desk.quotes.swaptions.fitted import FittedCurve, labels_of
from extcli.desk.quotes.swaptions.rows import SwaptionRows
from extcli.numerics.arrays import equal_rows
from extcli.reports.charts import Chart, Panel, Points
from extcli.reports.fits.summary import FitSummary, Misses, UnderlyingFit
from extcli.reports.page import Table
from extcli.reports.summary import Summary
from extcli.reports.text import Numeral


@dataclass(frozen=True)
class SwaptionFit:
    tenor: str
    swap_tenor: str
    t1: float
    swap_years: float
    forward: float
    market_vol: float
    model_vol: float
    rate_vol: float
    """The one that holds up to its expiry."""


@dataclass(frozen=True)
class CurveFit(UnderlyingFit):
    swaptions: list[SwaptionFit]
    """Those that were used, by expiry and length."""


def _swaption_fits(one: FittedCurve, quotes: SwaptionRows) -> list[SwaptionFit]:
    if one.fit is None:
        return []
    expiries, lengths, vols = (quotes.values[name][one.rows] for name in ("expiry", "length", "vol"))
    pieces = one.fit.rate_vols[np.searchsorted(one.fit.tenors[:-1], expiries)]
    numbers = np.transpose([expiries, lengths, one.forwards, vols, one.model_vols, pieces]).tolist()
    used = (at for at in np.lexsort((lengths, expiries)) if one.left_out[at] == LeftOut.USED)
    return [SwaptionFit(*labels_of(quotes, one.rows[at]), *numbers[at]) for at in used]


def _curve_fit(one: FittedCurve, quotes: SwaptionRows) -> CurveFit:
    fit, swaptions, remarks, misses = one.fit, _swaption_fits(one, quotes), one.remarks, None
    if (errors := np.array([each.model_vol - each.market_vol for each in swaptions])).size:
        misses = Misses(errors.size, float(np.sqrt(np.mean(errors**2))), float(max(errors, key=abs)), None)
    on_bound = fit.on_bound if fit else []
    warnings = remarks.warnings + remarks.cautions + [f"on a bound: {', '.join(on_bound)}"] * bool(on_bound)
    return CurveFit(
        underlying=one.name,
        status="error" if one.error else "warning" if warnings else "ok",
        quotes=one.rows.size,
        left_out=dict(Counter(LeftOut(code).label for code in one.left_out.tolist() if code).most_common()),
        spot=None,
        misses=misses,
        expiries=[],
        parameters=fit.parameters if fit else {},
        on_bound=on_bound,
        undetermined=["rate_reversion"] * bool(fit and fit.is_reversion_open),
        error_limit=None,
        parameter_ranges={},
        extension=None,
        notes=remarks.notes,
        warnings=warnings,
        error=one.error,
        repriced=None,
        fit_warnings=remarks.warnings,
        swaptions=swaptions,
    )


def _in_bp(vol: float) -> Numeral:
    return Numeral(f"{1e4 * vol:.1f}")


def swaption_table(one: CurveFit) -> Table:
    """The errors as a matrix, as the quotes come. Where it would be mostly empty, a list."""
    quotes = one.swaptions
    errors = [Numeral(f"{1e4 * (each.model_vol - each.market_vol):+z.1f}") for each in quotes]
    pieces = [_in_bp(each.rate_vol) for each in quotes]
    lengths = dict(sorted({each.swap_years: each.swap_tenor for each in quotes}.items()))
    firsts = {each.t1: (each.tenor, piece) for each, piece in zip(quotes, pieces, strict=True)}
    cells = {(each.t1, each.swap_years): error for each, error in zip(quotes, errors, strict=True)}
    if len(cells) == len(quotes) > max(len(firsts), len(firsts) * len(lengths) / 2):
        rows = [(*first, *(cells.get((time, years)) for years in lengths)) for time, first in firsts.items()]
        return Table(("expiry", "rate_vol", *lengths.values()), rows, "Errors by the swap's tenor")
    listed = [
        (each.tenor, each.swap_tenor, piece, Numeral(f"{each.forward:.3%}"), _in_bp(each.market_vol), miss)
        for each, piece, miss in zip(quotes, pieces, errors, strict=True)
    ]
    return Table(("expiry", "swap", "rate_vol", "forward", "quote", "error"), listed, keys=2)


def _chart(one: FittedCurve, quotes: SwaptionRows) -> Chart:
    """The short rate's volatility, and then each swap's quotes by expiry. Lone quotes share a panel."""
    assert one.fit is not None
    expiries, lengths, vols = (quotes.values[name][one.rows] for name in ("expiry", "length", "vol"))
    tenors, pieces = one.fit.tenors, {"rate_vol": np.repeat(1e4 * one.fit.rate_vols, 2)}
    steps, title = np.repeat(np.append(0, tenors), 2)[1:-1], f"The short rate, with reversion {one.fit.reversion:.3g}"
    y_label = "normal volatility, bp a year"
    panels = [Panel(title, "years", y_label, steps, pieces)]
    shown = np.flatnonzero(np.isin(one.left_out, (LeftOut.USED, LeftOut.STRAY)))
    shown = shown[np.argsort(expiries[shown], kind="stable")]
    by_length = [shown[members] for members in equal_rows(lengths[shown])]
    is_matrix = max(np.unique(expiries[shown]).size, len(by_length)) < shown.size
    for rows in by_length if is_matrix else [shown]:
        title = f"{labels_of(quotes, one.rows[rows[0]])[1]} swaps" if is_matrix else "Swaptions"
        x, x_label = expiries, "years to expiry"
        if not is_matrix and np.unique(expiries[rows]).size < len(by_length):
            x, x_label, rows = lengths, "the swap's years", rows[np.argsort(lengths[rows], kind="stable")]
        used = one.left_out[rows] == LeftOut.USED
        # Only those that would not stretch the picture.
        near = ~used & (vols[rows] < 2 * one.model_vols[rows].max())
        kinds = {"quotes": rows[used], "left out": rows[near]}
        points = {kind: Points(x[own], np.round(1e4 * vols[own], 2)) for kind, own in kinds.items() if own.size}
        # A lone quote's line needs some length, and its miss by a rounding must not fill the height.
        places = x[rows] if np.ptp(x[rows]) else x[rows[0]] * np.array([0.9, 1.1])
        line = {"hull_white": np.round(1e4 * np.resize(one.model_vols[rows], places.size), 2)}
        panels.append(Panel(title, x_label, y_label, places, line, points=points))
    return Chart(f"{one.name} under hull_white", panels)


def swaption_summary(
    quotes: SwaptionRows, curves: list[FittedCurve], fixed: Collection[str], reading: Summary, draws: bool
) -> FitSummary:
    charts = {one.name: _chart(one, quotes) for one in curves if draws and one.fit}
    fits: list[UnderlyingFit] = [_curve_fit(one, quotes) for one in curves]
    return FitSummary("hull_white", quotes.as_of, list(fixed), fits, charts, reading)
