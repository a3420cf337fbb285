import numpy as np

from extcli.market.shifts import TIME, Shift
from extcli.valuation.market_columns import market_of, shifted
from extcli.valuation.routes import MODELS

EXTENDED_ONCE = {"spot": 100, "strike2": 90, "t2": 1, "t3": 2, "rate2": 0.02, "rate3": 0.03, "vol2": 0.2, "vol3": 0.3}
EXTENDED_ONCE |= {"dividend2": 0, "dividend3": 0.01, "jump_intensity": 1, "jump_mean": 0, "jump_vol": 0.1}
TERMS = {name: np.array([float(value)]) for name, value in EXTENDED_ONCE.items()}


def test_the_columns_of_the_periods_ahead_are_the_pillars():
    market = market_of(MODELS["merton"], TERMS)
    assert market.rate.discount(np.array([1.5])) == np.exp(-0.04) and market.vol.at(np.array([2.0])) == 0.3
    assert market.parameters.keys() == {"jump_intensity", "jump_mean", "jump_vol"}


def test_shifts_come_back_in_the_same_columns():
    moved = shifted(MODELS["merton"], TERMS, [Shift("vol", 1, relative=True), Shift(TIME, -0.5), Shift("jump_mean", 1)])
    expected = EXTENDED_ONCE | {"vol2": 0.4, "vol3": 0.6, "t2": 0.5, "t3": 1.5, "jump_mean": 1}
    assert {name: column.item() for name, column in moved.items()} == expected
