"""The search finds the parameters that made the quotes, and the volatilities that it fits are the model's."""

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from scipy.optimize import least_squares

import extcli
from extcli.calibration.chain import CannotFit, VolQuotes
from extcli.calibration.fitted_models import SearchSpace, parameter_names
from extcli.calibration.model_smiles import FINAL, ModelSmiles
from extcli.calibration.parametric import fit_parameters, model_vols
from extcli.numerics.arrays import take
from extcli.numerics.black import black
from extcli.numerics.least_squares import Descents
from tests import quantlib_peer as peer
from tests.calibration_chains import BITCOIN, CARRY, KINDS, SPOT, chain_of, grid, model_chain

HESTON = {"v0": 0.03, "kappa": 1.8, "theta": 0.06, "vol_of_vol": 0.9, "rho": -0.7}
JUMPS = {"jump_intensity": 0.6, "jump_mean": -0.12, "jump_vol": 0.15}
KOU_JUMPS = {"jump_intensity": 2.0, "jump_up_probability": 0.3, "jump_up_mean": 0.04, "jump_down_mean": 0.09}
MODELS = {
    "merton": {"vol": 0.15} | JUMPS,
    "kou": {"vol": 0.14} | KOU_JUMPS,
    "heston": HESTON,
    "bates": HESTON | JUMPS,
    "schobel_zhu": {"vol": 0.18, "kappa": 2.0, "theta": 0.2, "vol_of_vol": 0.3, "rho": -0.6},
}


def rms_error(vols, quotes):
    return np.sqrt(np.mean((vols - quotes.vols) ** 2))


def calls_of(quotes):
    """Discounted."""
    deviations = quotes.vols * np.sqrt(quotes.times)
    return np.exp(-CARRY * quotes.times) * black(1.0, quotes.forwards, quotes.strikes, deviations)


@pytest.mark.parametrize(
    ("model", "parameters", "vol"), [("heston", HESTON, 0.2), ("bates", MODELS["bates"], 0.2), ("heston", BITCOIN, 1)]
)
def test_volatilities_are_quantlib_s(model, parameters, vol):
    quotes = model_chain(model, parameters, count=7, vol=vol)
    process = peer.heston_process({"spot": SPOT, "rate": CARRY, "dividend": 0.0} | parameters)
    if model == "bates":
        engine = ql.BatesEngine(ql.BatesModel(process), 1e-12, 100_000)
    else:
        engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000)
    trades = (
        {"option_type": "call", "t1": t1, "strike": k} for t1, k in zip(quotes.times, quotes.strikes, strict=True)
    )
    assert calls_of(quotes) == pytest.approx([peer.vanilla(trade, engine).NPV() for trade in trades], abs=1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_volatilities_are_those_of_price(model):
    quotes = model_chain(model, MODELS[model], count=5)
    terms = {"product": "vanilla", "option_type": "call", "spot": SPOT, "rate": CARRY, "model": model} | MODELS[model]
    book = pl.DataFrame({"t1": quotes.times, "strike": quotes.strikes} | terms)
    assert calls_of(quotes) == pytest.approx(extcli.price(book, tolerance=1e-10, workers=1)["price"], abs=2e-8)


def test_far_wings_keep_their_volatility():
    """Prices down to 1e-200, which a transform's absolute error would swamp."""
    options = grid((1, 30), np.linspace(-30, 30, 21), 0.2)
    assert model_vols("merton", JUMPS | {"vol": 0.2, "jump_intensity": 0}, *options) == pytest.approx(0.2, abs=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_slopes_are_the_differences_of_volatilities(model):
    values = np.array([MODELS[model][name] for name in parameter_names(model)])
    smiles, steps = ModelSmiles(model, *grid((30, 360), (-3, 0, 2), 0.2)), 1e-4 * np.diag(values)
    (slopes,) = smiles.at(values[None], FINAL, list(range(values.size))).slopes
    moves = smiles.at(values + steps, FINAL, []).vols - smiles.at(values - steps, FINAL, []).vols
    assert slopes * values == pytest.approx(moves.T / 2e-4, abs=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_known_parameters_are_recovered(model):
    found = fit_parameters(model, model_chain(model, MODELS[model]))
    assert found.parameters == pytest.approx(MODELS[model], rel=1e-4)
    assert not found.on_bound and not found.undetermined


def test_a_coin_s_wild_parameters_are_in_range():
    quotes = model_chain("heston", BITCOIN, days=(1, 2, 7, 30, 90, 300), reach=(-3, 3), vol=1)
    assert fit_parameters("heston", quotes).parameters == pytest.approx(BITCOIN, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_scipy_from_several_starts_does_no_better(kind):
    quotes, space = chain_of(kind, 4), SearchSpace.of("heston", {})
    variance = float(np.median(quotes.vols) ** 2)

    def errors(point):
        return (
            model_vols("heston", space.parameters(point), quotes.times, quotes.forwards, quotes.strikes) - quotes.vols
        )

    ours = rms_error(fit_parameters("heston", quotes).model_vols, quotes)
    for kappa, rho in ((1, -0.5), (20, 0.2)):
        start = {"v0": variance, "kappa": kappa, "theta": variance, "vol_of_vol": np.sqrt(kappa * variance), "rho": rho}
        theirs = least_squares(errors, space.points(start)[0], bounds=space.bounds, ftol=1e-4, max_nfev=15)
        assert ours <= 1.001 * np.sqrt(np.mean(theirs.fun**2)) + 1e-7


def test_the_order_of_the_quotes_changes_no_digit():
    quotes = chain_of("fx", 1)
    shuffled = take(quotes, np.random.default_rng(0).permutation(len(quotes)))
    assert fit_parameters("heston", shuffled).parameters == fit_parameters("heston", quotes).parameters


def test_a_fixed_parameter_is_held_and_a_wild_start_does_no_harm():
    quotes = model_chain("heston", HESTON)
    held = fit_parameters("heston", quotes, {"kappa": 3.0})
    assert held.parameters["kappa"] == 3 and 1e-4 < rms_error(held.model_vols, quotes) < 0.01
    wild = {"v0": 9.0, "kappa": 0.0, "rho": 1.0}
    assert fit_parameters("heston", quotes, start=wild).parameters == pytest.approx(HESTON, rel=1e-4)


def test_weights_draw_the_fit_to_their_quotes():
    quotes = chain_of("index", 1)
    first = quotes.times == quotes.times.min()
    weighted = VolQuotes(quotes.times, quotes.forwards, quotes.strikes, quotes.vols, np.where(first, 1e3, 1))
    plain, drawn = (fit_parameters("heston", one).model_vols[first] - quotes.vols[first] for one in (quotes, weighted))
    assert np.linalg.norm(drawn) < 0.5 * np.linalg.norm(plain)


def test_parameters_that_the_quotes_cannot_tell_are_named():
    found = fit_parameters("merton", chain_of("flat", 0), {"jump_intensity": 0.0})
    assert found.parameters["vol"] == pytest.approx(0.2) and found.undetermined == ["jump_mean", "jump_vol"]
    assert "rho" in fit_parameters("heston", model_chain("heston", HESTON | {"rho": -0.999}, reach=(-3, 0))).on_bound


def test_too_few_quotes_are_refused():
    with pytest.raises(CannotFit, match="5 parameters"):
        fit_parameters("heston", take(model_chain("heston", HESTON), np.arange(4)))


def test_descents_follow_rosenbrock_s_valley_and_stop_on_a_bound():
    def residuals(points):
        x, y = points.T
        slopes = np.array([[-20 * x, 10 + 0 * x], [-1 + 0 * x, 0 * x]]).transpose(2, 0, 1)
        return np.column_stack([10 * (y - x * x), 1 - x]), slopes

    for highest, best in ((5.0, (1, 1)), (0.5, (0.5, 0.25))):
        race = Descents.at(residuals, np.array([[-1.2, 1], [0, -3]]))
        race.descend(residuals, np.full(2, -5.0), np.array([highest, 5]), most_steps=100, tolerance=1e-14)
        assert race.points == pytest.approx(np.array([best, best]), abs=1e-6)
