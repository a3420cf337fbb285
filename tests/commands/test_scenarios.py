"""`price --scenarios`."""

import numpy as np
import pytest

import extcli
from tests.books import HESTON, trades
from tests.support import csv_text, prices, valued

EXTERNAL = {"product": "external", "fee": None, "asset2_spot": 110.0, "asset2_vol": 0.3, "asset_corr": 0.5}


def test_scenarios_shift_what_they_name():
    scenarios = csv_text(
        "scenario,underlying,column,shift,shift_type\ndown,,spot,-10%,relative\ndown,,vol,0.05,absolute\n"
        "only Y,Y,spot,5,absolute\nbroken,X,vol,-1,absolute\n"
    )
    book = trades(
        {"underlying": "X", "vol2": 0.3, "quantity": 2.0}, EXTERNAL | {"underlying": "Z", "underlying2": "Y"}, HESTON
    )
    results = extcli.price(book, scenarios=scenarios, set={"quantity": 1})
    assert results["scenario"].to_list() == ["down", "only Y", "broken"] * 3
    down = trades(
        {"spot": 90.0, "vol": 0.3, "vol2": 0.35, "quantity": 2.0},
        EXTERNAL | {"spot": 90.0, "vol": 0.3, "asset2_spot": 99.0, "asset2_vol": 0.35},
        HESTON | {"spot": 90.0, "v0": (0.05**0.5 + 0.05) ** 2},
    )
    np.testing.assert_allclose(results["scenario_value"][::3], valued(down, set={"quantity": 1})["value"])
    moved = prices(trades(EXTERNAL | {"asset2_spot": 115.0}, EXTERNAL))
    assert results["difference"][1::3].to_list() == pytest.approx([0, moved[0] - moved[1], 0])
    assert (
        results["status"][2::3].to_list() == ["error", "ok", "ok"]
        and "broken leaves vol at -0.75" in results["message"][2]
    )


def test_a_faulty_scenario_refuses_its_file():
    with pytest.raises(extcli.InputError, match="row 1, scenario up: column is 'strike'"):
        extcli.price(trades(), scenarios=csv_text("scenario,column,shift,shift_type\nup,strike,1,absolute\n"))
