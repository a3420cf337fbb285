"""The local volatility fit: close to its quotes, and free of arbitrage whatever they are."""

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.calibration.local_vol import fit_local_vol, surface_vols
from tests.calibration_chains import CARRY, KINDS, SPOT, as_frame, chain_of, model_chain, ssvi_chain
from tests.support import prices

NOISE = {"index": 0.003, "flat": 0.01, "one_expiry": 0.003, "fx": 0.002, "one_day": 0.01, "bitcoin": 0.01}
NOISE |= {"noisy": 0.08, "commodity": 0.005, "earnings": 0.005}
"""What `chain_of` adds to each log volatility."""


def forward_at(times):
    return SPOT * np.exp(CARRY * times)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_chain_is_met_to_about_its_noise(kind):
    quotes = chain_of(kind, seed=1)
    # Further out, an option is worth too little to be fitted.
    priced = np.abs(np.log(quotes.strikes / quotes.forwards)) < 5.5 * quotes.vols * np.sqrt(quotes.times)
    vols = surface_vols(fit_local_vol(quotes, forward_at), forward_at, quotes.times, quotes.strikes)
    errors = np.log(vols / quotes.vols)[priced]
    assert np.sqrt(np.mean(errors**2)) < 1.5 * NOISE[kind]


def test_flat_quotes_give_a_flat_surface():
    surface = fit_local_vol(ssvi_chain((30, 180, 720), np.linspace(-2, 2, 9), 0.2, 0.2, 0, 0), forward_at)
    assert np.concatenate(surface.vols) == pytest.approx(0.2, rel=1e-3)


def test_the_written_market_prices_its_own_quotes_back():
    quotes = as_frame(model_chain("heston", {"v0": 0.04, "kappa": 2, "theta": 0.05, "vol_of_vol": 0.6, "rho": -0.7}))
    side = pl.when(pl.col("strike") < SPOT).then(pl.lit("put")).otherwise(pl.lit("call"))
    book = quotes.select("underlying", "strike", "t1", product=pl.lit("vanilla"), option_type=side)
    premiums = prices(book, market=extcli.calibrate(quotes, "local_vol", workers=1), tolerance=1e-6, workers=1)
    solved = extcli.implied(book.with_columns(premium=premiums, spot=SPOT, rate=CARRY), solve="vol")
    assert solved["implied_vol"].to_numpy() == pytest.approx(quotes["implied_vol"].to_numpy(), abs=1e-3)


def test_quotes_full_of_arbitrage_give_prices_with_none():
    market = extcli.calibrate(as_frame(chain_of("noisy", seed=2)), "local_vol", workers=1)
    years, shares = np.meshgrid(np.linspace(0.02, 2.5, 40), np.linspace(0.5, 1.6, 111), indexing="ij")
    book = pl.DataFrame({"t1": years.ravel(), "strike": (SPOT * np.exp(CARRY * years) * shares).ravel()})
    book = book.with_columns(product=pl.lit("vanilla"), option_type=pl.lit("call"), underlying=pl.lit("X"))
    calls = extcli.price(book, market=market, tolerance=1e-7, workers=1)
    values, slack = calls["price"].to_numpy().reshape(years.shape), 4 * calls["error_estimate"].max()
    assert slack < 1e-3
    assert np.diff(values, axis=0).min() > -slack, "calendar spreads"
    assert np.diff(values, axis=1).max() < slack, "vertical spreads"
    assert np.diff(values, 2, axis=1).min() > -slack, "butterflies"
