"""Fits to a thousand quotes, and a million implied volatilities, beside QuantLib."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import QuantLib as ql

import extcli
from benchmarks.measuring import Row, best_seconds
from extcli.calibration.chain import VolQuotes
from tests import quantlib_peer as peer
from tests.calibration_chains import CARRY, SPOT, as_frame, generated_chain

_HESTON_START = {"v0": 0.04, "kappa": 1.0, "theta": 0.04, "vol_of_vol": 0.5, "rho": -0.5}
_STARTS = {
    "heston": _HESTON_START,
    "bates": _HESTON_START | {"jump_intensity": 0.5, "jump_mean": -0.1, "jump_vol": 0.1},
}
_VOLS = 1_000_000


def _model(parameters: dict[str, float]) -> tuple[ql.HestonModel, ql.PricingEngine]:
    process = peer.heston_process({"spot": SPOT, "rate": CARRY, "dividend": 0.0} | parameters)
    if "jump_intensity" in parameters:
        return (model := ql.BatesModel(process)), ql.BatesEngine(model)
    return (model := ql.HestonModel(process)), ql.AnalyticHestonEngine(model)


def _helpers(quotes: VolQuotes, engine: ql.PricingEngine) -> list[ql.HestonModelHelper]:
    peer.date_at(0)
    market = peer.curve(CARRY), peer.curve(0.0), ql.BlackCalibrationHelper.ImpliedVolError
    helpers = [
        ql.HestonModelHelper(
            ql.Period(round(360 * years), ql.Days), ql.NullCalendar(), SPOT, strike, ql.makeQuoteHandle(vol), *market
        )
        for years, strike, vol in zip(quotes.times, quotes.strikes, quotes.vols, strict=True)
    ]
    for helper in helpers:
        helper.setPricingEngine(engine)
    return helpers


def _rms_error(helpers: list[ql.HestonModelHelper]) -> float:
    return float(np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers])))


def _fit(name: str, quotes: VolQuotes) -> Iterator[Row]:
    """Ours includes reading and cleaning the quotes, and has no start. QuantLib measures both errors."""
    calibrate = partial(extcli.calibrate, as_frame(quotes), name, workers=1)
    (ours,) = best_seconds(calibrate, clock=time.process_time)
    our_error = _rms_error(_helpers(quotes, _model(calibrate().select(*_STARTS[name]).row(0, named=True))[1]))

    model, engine = _model(_STARTS[name])
    helpers, criteria = _helpers(quotes, engine), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
    search = partial(model.calibrate, helpers, ql.LevenbergMarquardt(), criteria)
    (theirs,) = best_seconds(search, rounds=1, clock=time.process_time)
    their_error = _rms_error(helpers)

    title = f"{name.title()} on {len(quotes):,} quotes"
    times = f"{ours:.2f} s; {theirs:.1f} s from one start"
    yield Row(f"{title}, times faster than QuantLib's Levenberg-Marquardt", theirs / ours, times)
    errors = f"{100 * our_error:.4f} and {100 * their_error:.4f} volatility points"
    yield Row(f"{title}, error over QuantLib's", round(our_error / their_error, 4), errors)


def _local_vol(quotes: VolQuotes) -> Iterator[Row]:
    """Andreasen-Huge has an unknown for each quote, and so follows their noise. Ours includes cleaning them."""
    frame = as_frame(quotes)
    calibrate = partial(extcli.calibrate, frame, "local_vol", workers=1)
    (ours,) = best_seconds(calibrate, clock=time.process_time)
    puts = pl.col("strike") < SPOT * (CARRY * pl.col("t1")).exp()
    book = frame.with_columns(option_type=pl.when(puts).then(pl.lit("put")).otherwise(pl.lit("call")))
    book = book.drop("implied_vol").with_columns(product=pl.lit("vanilla"))
    premiums = extcli.price(book, market=calibrate(), tolerance=1e-6, workers=1)["price"]
    errors = extcli.implied(book.with_columns(premium=premiums), solve="vol")["implied_vol"].to_numpy() - quotes.vols

    options = ql.CalibrationSet()
    for trade, vol in zip(book.rows(named=True), quotes.vols, strict=True):
        options.push_back((peer.vanilla(trade, None), ql.SimpleQuote(vol)))
    surface = ql.AndreasenHugeVolatilityInterpl(options, ql.makeQuoteHandle(SPOT), peer.curve(CARRY), peer.curve(0.0))
    (theirs,) = best_seconds(surface.calibrationError, rounds=1, clock=time.process_time)
    source = f"{ours:.2f} s; {theirs:.1f} s. Errors: {100 * np.sqrt(np.mean(errors**2)):.2f} and "
    source += f"{100 * surface.calibrationError().third():.2f} volatility points"
    yield Row(f"Local volatility on {len(quotes):,} quotes, times faster than Andreasen-Huge", theirs / ours, source)


def _implied_vols() -> Iterator[Row]:
    """QuantLib is handed forwards and discounts, and asked for the same 1e-12."""
    between = np.random.default_rng(0).uniform
    vols, times, rates = between(0.05, 1, _VOLS), between(0.02, 3, _VOLS), between(0, 0.06, _VOLS)
    forwards = SPOT * np.exp(rates * times)
    strikes = forwards * np.exp(between(-2.5, 2.5, _VOLS) * vols * np.sqrt(times))
    signs = np.where(between(size=_VOLS) < 0.5, 1, -1)
    book = pl.DataFrame({"option_type": np.where(signs > 0, "call", "put"), "strike": strikes, "t1": times})
    book = book.with_columns(product=pl.lit("vanilla"), spot=SPOT, rate=rates)
    book = book.with_columns(premium=extcli.price(book.with_columns(vol=vols), workers=1)["price"])
    columns = signs, strikes, forwards, book["premium"].to_numpy(), np.exp(-rates * times)
    rows, guess = list(zip(*(column.tolist() for column in columns), strict=True)), ql.nullDouble()

    solve = partial(extcli.implied, book, solve="vol", workers=1)
    ours, theirs = best_seconds(
        solve, lambda: [ql.blackFormulaImpliedStdDev(*row, 0.0, guess, 1e-12) for row in rows], clock=time.process_time
    )
    source = f"{ours:.2f} s; {theirs:.2f} s"
    yield Row("A million vanilla volatilities, times faster than blackFormulaImpliedStdDev", theirs / ours, source)
    yield Row("Their largest error", np.abs(solve()["implied_vol"].to_numpy() - vols).max())


def measure(folder: Path) -> Iterator[Row]:
    quotes = generated_chain()
    for name in _STARTS:
        yield from _fit(name, quotes)
    yield from _local_vol(quotes)
    yield from _implied_vols()
