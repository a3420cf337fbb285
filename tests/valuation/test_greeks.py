"""Every Greek against differences of `price`."""

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.valuation.routes import MODELS
from tests.books import HESTON, WITH_OPTIONS, random_book, trades
from tests.support import assert_within


def differences(book, step, **options):
    """Central differences with steps of `step` times each input's usual size."""

    def price(*moves):
        moved = book
        for pattern, amount in moves:
            column = pl.col(pattern)
            moved = moved.with_columns((column.sqrt() + amount) ** 2 if pattern == "^v0$" else column + amount)
        return extcli.price(moved, **options)["price"].to_numpy()

    def slope(pattern, size, *fixed):
        return (price((pattern, size * step), *fixed) - price((pattern, -size * step), *fixed)) / (2 * size * step)

    def bend(pattern, size):
        return (price((pattern, size * step)) - 2 * price() + price((pattern, -size * step))) / (size * step) ** 2

    vol = "^v0$" if "v0" in book.columns else "^vol[0-9]*$"
    found = {
        "delta": slope("spot", 20),
        "gamma": bend("spot", 20),
        "vega": slope(vol, 0.2),
        "volga": bend(vol, 0.2),
        "vanna": (slope("spot", 20, (vol, 0.2 * step)) - slope("spot", 20, (vol, -0.2 * step))) / (0.4 * step),
        "theta_per_day": -slope("^t[0-9]$", 0.2) / 365,
        "rho_rate": slope("^rate[0-9]*$", 0.1),
    }
    if "dividend" in book.columns and book["product"][0] != "american_dividend":
        found["rho_dividend"] = slope("^dividend[0-9]*$", 0.1)
    sizes = {"asset2_spot": 20, "asset2_vol": 0.2, "asset_corr": 0.2, "long_run_spot": 20, "v0": 0.05, "theta": 0.05}
    sizes |= {"kappa": 0.01 if "long_run_spot" in book.columns else 1, "vol_of_vol": 0.3, "rho": 0.3}
    sizes |= {"jump_intensity": 0.5, "jump_mean": 0.1, "jump_vol": 0.1}
    sizes |= {"jump_up_probability": 0.5, "jump_up_mean": 0.1, "jump_down_mean": 0.1}
    return found | {f"d_{name}": slope(name, size) for name, size in sizes.items() if name in book.columns}


def assert_agree(book, step, relative, reference=None, **options):
    greeks = extcli.greeks(book, **options)
    assert set(greeks["status"]) == {"ok"}
    for name, expected in differences(book, step, **(reference or {})).items():
        scale = np.abs(expected) + np.abs(expected).mean()
        looser = 10 if name in ("vanna", "volga") else 1
        assert np.all(np.abs(greeks[name].to_numpy() - expected) <= looser * relative * scale), name


@pytest.mark.parametrize("product", WITH_OPTIONS)
def test_black_scholes(product):
    flat = product in ("vanilla", "flexible")
    assert_agree(random_book(4 if product == "flexible" else 60, product, curves=not flat), 2e-4, 2e-5)


def test_warrants_and_several_extensions():
    assert_agree(random_book(4).with_columns(option_type=pl.lit("call"), dilution=0.2), 1e-3, 5e-5)
    assert_agree(random_book(4, periods=4), 2e-3, 1e-4)


@pytest.mark.parametrize("model", sorted(MODELS.keys() - {"bs", "local_vol", "schwartz_smith", "hull_white"}))
@pytest.mark.parametrize("product", ["holder", "writer"])
def test_other_models(model, product):
    by_mesh = model == "mean_reverting"
    book = random_book(2 if by_mesh else 3, product, model, seed=5)
    assert_agree(book, 0.05 if by_mesh else 0.02, 1e-2 if by_mesh else 2e-3, {} if by_mesh else {"tolerance": 2e-8})


@pytest.mark.parametrize(("method", "relative"), [("fd", 5e-3), ("mc", 5e-2)])
def test_methods_agree_on_the_main_greeks(method, relative):
    book = trades(HESTON, HESTON | {"product": "writer", "fee": None})
    exact, other = extcli.greeks(book, main_only=True), extcli.greeks(book, method=method, paths=40_000, main_only=True)
    assert "vanna" not in exact.columns
    assert other["price"].equals(extcli.price(book, method=method, paths=40_000)["price"])
    for name in ("delta", "gamma", "vega", "theta_per_day", "rho_rate", "rho_dividend"):
        assert_within(other[name], exact[name], relative * exact[name].abs())


def test_american_greeks_are_smooth():
    book = trades(*({"exercise": "american", "option_type": "put", "spot": spot} for spot in np.arange(95.0, 106)))
    greeks = extcli.greeks(book, main_only=True)
    price, delta, gamma = (greeks[name].to_numpy() for name in ("price", "delta", "gamma"))
    assert_within(delta[1:-1], (price[2:] - price[:-2]) / 2, 1e-3)
    assert_within(gamma[1:-1], (delta[2:] - delta[:-2]) / 2, 5e-4)


def test_a_writer_call_can_have_negative_delta_and_vega():
    near = {"product": "writer", "fee": None, "t1": 0.02, "t2": 3.0, "strike2": 90.0}
    greeks = extcli.greeks(trades(near, near | {"spot": 97.0, "strike2": 50.0}))
    assert greeks["delta"][0] < -1 and greeks["vega"][1] < 0


def test_greeks_at_the_ends_of_their_ranges():
    book = trades(
        HESTON | {"vol_of_vol": 0.0}, HESTON | {"rho": -1.0, "vol_of_vol": 0.2}, HESTON | {"t1": 0.0}, {"vol": 0.0}
    )
    greeks = extcli.greeks(book)
    assert set(greeks["status"]) == {"ok"}
    still, noisy = extcli.price(trades(HESTON | {"vol_of_vol": 0.0}, HESTON | {"vol_of_vol": 1e-3}), tolerance=1e-9)[
        "price"
    ]
    assert greeks["d_vol_of_vol"][0] == pytest.approx((noisy - still) / 1e-3, abs=5e-3)
    assert greeks.select("delta", "gamma", "vega").row(3) == pytest.approx((1, 0, 0))
