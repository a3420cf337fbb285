"""Option chains of several kinds, from formulas that none of the fitted models matches exactly."""

import numpy as np
import polars as pl

from extcli.calibration.chain import VolQuotes
from extcli.calibration.parametric import model_vols

SPOT = 100.0
CARRY = 0.02
KINDS = ("index", "flat", "one_expiry", "fx", "one_day", "bitcoin", "noisy", "commodity", "earnings")
BITCOIN = {"v0": 1.1, "kappa": 90.0, "theta": 1.3, "vol_of_vol": 25.0, "rho": -0.1}


def grid(days, scores, vol):
    """Times, forwards and strikes, with the strikes at these numbers of standard deviations. A year has 360 days."""
    times = np.repeat(np.asarray(days) / 360, len(scores))
    forwards = SPOT * np.exp(CARRY * times)
    return times, forwards, forwards * np.exp(np.tile(scores, len(days)) * vol * np.sqrt(times))


def model_chain(model, parameters, days=(7, 30, 90, 180, 360, 720), reach=(-3, 2), count=15, vol=0.2):
    options = grid(days, np.linspace(*reach, count), vol)
    return VolQuotes(*options, model_vols(model, parameters, *options), np.ones(options[0].size))


def ssvi_chain(days, scores, short, long, rho, eta, power=0.5):
    """Gatheral and Jacquier's (2014) surface, with the variance at the money moving from short^2 to long^2."""
    times, forwards, strikes = grid(days, scores, long)
    at_the_money = long**2 * times - (short**2 - long**2) * np.expm1(-4 * times) / 4
    skew = eta / (at_the_money**power * (1 + at_the_money) ** (1 - power)) * np.log(strikes / forwards)
    variances = at_the_money / 2 * (1 + rho * skew + np.sqrt((skew + rho) ** 2 + 1 - rho**2))
    return VolQuotes(times, forwards, strikes, np.sqrt(variances / times), np.ones(times.size))


def with_noise(quotes, size, seed):
    vols = quotes.vols * np.exp(size * np.random.default_rng(seed).standard_normal(len(quotes)))
    return VolQuotes(quotes.times, quotes.forwards, quotes.strikes, vols, quotes.weights)


def as_frame(quotes, underlying="X"):
    """As a file of quotes."""
    frame = pl.DataFrame({"t1": quotes.times, "strike": quotes.strikes, "implied_vol": quotes.vols})
    return frame.with_columns(underlying=pl.lit(underlying), spot=SPOT, rate=CARRY, dividend=0.0)


def generated_chain():
    """A thousand quotes like an index's: ten expiries from three weeks to two years."""
    days = (21, 35, 49, 77, 105, 140, 230, 320, 500, 720)
    return with_noise(ssvi_chain(days, np.linspace(-3, 1.5, 100), 0.15, 0.19, -0.7, 1.1), 0.005, seed=0)


def chain_of(kind, seed):
    between = np.random.default_rng(seed).uniform
    months = (14, 30, 60, 90, 180, 270, 360, 540, 720)
    index = between(0.1, 0.4), between(0.16, 0.25), between(-0.85, -0.5), between(0.7, 1.4), between(0.35, 0.55)
    match kind:
        case "index":
            return with_noise(ssvi_chain(months, np.linspace(-4, 2, 30), *index), 0.003, seed)
        case "noisy":
            return with_noise(ssvi_chain(months, np.linspace(-3, 2, 20), *index), 0.08, seed)
        case "flat":
            return with_noise(ssvi_chain(months[::2], np.linspace(-2, 2, 9), 0.2, 0.2, 0, 0), 0.01 * (seed % 2), seed)
        case "one_expiry":
            return with_noise(ssvi_chain([int(between(10, 300))], np.linspace(-3, 2, 25), *index), 0.003, seed)
        case "one_day":
            return with_noise(ssvi_chain((1, 2, 7, 30, 90), np.linspace(-12, 7, 25), *index), 0.01, seed)
        case "fx":
            shape = between(0.05, 0.12), between(0.07, 0.11), between(-0.3, 0.3), between(0.5, 1.2), 0.45
            return with_noise(ssvi_chain((7, *months, 1800), np.linspace(-1.4, 1.4, 5), *shape), 0.002, seed)
        case "commodity":
            shape = between(0.35, 0.7), between(0.25, 0.35), between(0.1, 0.6), between(0.4, 1.0), 0.4
            return with_noise(ssvi_chain(months, np.linspace(-2, 3, 15), *shape), 0.005, seed)
        case "bitcoin":
            shape = between(0.5, 1.3), between(0.6, 1.1), between(-0.3, 0.2), between(0.8, 1.5), between(0.4, 0.55)
            return with_noise(ssvi_chain((1, 2, 7, 14, 30, 60, 180, 300), np.linspace(-3, 3, 21), *shape), 0.01, seed)
    # An announcement between the first two expiries adds a lump of variance.
    quotes = ssvi_chain((5, 12, 19, 47, 110, 200, 380), np.linspace(-3, 3, 17), 0.3, 0.32, -0.35, between(0.5, 1))
    vols = np.sqrt(quotes.vols**2 + between(0.04, 0.1) ** 2 * (quotes.times > 0.02) / quotes.times)
    return with_noise(VolQuotes(quotes.times, quotes.forwards, quotes.strikes, vols, quotes.weights), 0.005, seed)
