"""The market is built once, and what moves it shows in the trades' columns."""

import numpy as np

from extcli.commands.plot import find_trade
from extcli.execution.options import Options
from extcli.market.shifts import TIME, Shift
from tests.books import trades

EXTENDED_ONCE = {"spot": 100, "strike2": 90, "t2": 1, "t3": 2, "rate2": 0.02, "rate3": 0.03, "vol2": 0.2, "vol3": 0.3}
EXTENDED_ONCE |= {"dividend2": 0, "dividend3": 0.01, "jump_intensity": 1, "jump_mean": 0, "jump_vol": 0.1}
EXTENDED_ONCE |= {"strike3": 95, "fee2": 1}


def extended_once():
    book = trades(EXTENDED_ONCE | {"model": "merton", "t1": -0.5, "lifecycle": "extended"})
    return find_trade(book, None, Options()).group


def test_the_columns_of_the_periods_ahead_are_the_pillars():
    market = extended_once().market
    assert market.rate.discount(np.array([1.5])) == np.exp(-0.04) and market.vol.at(np.array([2.0])) == 0.3
    assert market.parameters.keys() == {"jump_intensity", "jump_mean", "jump_vol"}


def test_shifts_come_back_in_the_same_columns():
    moved = extended_once()
    for shift in (Shift("vol", 1, relative=True), Shift(TIME, -0.5), Shift("jump_mean", 1)):
        moved = moved.shifted(shift)
    expected = EXTENDED_ONCE | {"vol2": 0.4, "vol3": 0.6, "t2": 0.5, "t3": 1.5, "jump_mean": 1}
    assert {name: column.item() for name, column in moved.columns.items()} == expected | {
        "option_type": 1,
        "dilution": 0,
    }
