"""A model gets the methods that it implements, and no others."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from typer.testing import CliRunner

from extcli.cli.main import application
from extcli.commands import api
from extcli.desk.trades import routing
from extcli.market.volatility import VolCurve
from extcli.models.heston import Heston
from extcli.models.model import Model
from extcli.valuation import routes
from extcli.valuation.routes import MODELS, Route, available_methods
from tests.books import trades
from tests.support import assert_within, prices


@dataclass(frozen=True)
class TransformOnly(Model):
    """Black-Scholes in the fewest lines that make a model."""

    vol: VolCurve
    vol_curve = True

    def total_vol(self, time):
        return np.sqrt(self.vol.accrued(time))

    def log_mgf(self, start, end, z, state):
        return self.vol.variance(start, end) * z * (z - 1) / 2

    def log_moments(self, end, powers):
        return self.log_mgf(0.0, end, powers, self.state)


@pytest.fixture
def in_place_of_kou(monkeypatch):
    def forget():
        for cached in (
            routes._solvers,
            routing._settled,
            *(one.func for one in vars(Route).values() if hasattr(one, "func")),
        ):
            cached.cache_clear()

    def install(model):
        monkeypatch.setitem(MODELS, "kou", model)
        forget()

    yield install
    forget()


def test_a_transform_alone_gives_fft_and_row_errors_for_the_rest(in_place_of_kou):
    in_place_of_kou(TransformOnly)
    book = trades(*({"model": "kou"} | more for more in ({}, {"exercise": "american"}, {"method": "mc"})))
    results = api.price(book, workers=1)
    assert results["reason_code"].to_list() == [None, "no_method", "no_method"] and results["priced_by"][0] == "fft"
    assert "no method prices holder (american) under kou; it is priced under bs, merton" in results["message"][1]
    assert "is priced by fft" in results["message"][2]
    assert_within(results["price"][0], prices(trades()), 1e-8)
    for work, column in ((api.greeks, "vega"), (api.solve_critical, "critical_1")):
        assert work(book[0], workers=1)[column][0] == pytest.approx(work(trades())[column][0], rel=1e-4)


def test_validate_refuses_the_rows_that_no_method_prices(in_place_of_kou, tmp_path):

    in_place_of_kou(TransformOnly)
    trades({"model": "kou", "exercise": "american"}).write_csv(tmp_path / "book.csv")
    done = CliRunner().invoke(application(), ["validate", str(tmp_path / "book.csv"), "--format", "csv"])
    assert done.exit_code == 3 and "no_method" in done.stdout


def test_a_second_factor_needs_more(in_place_of_kou):
    in_place_of_kou(type("Partial", (Heston,), {"joint_mgf_with_state": None, "state_grid": None}))
    holder = Route("holder", "kou", 2)
    assert available_methods(holder) == () and available_methods(Route("vanilla", "kou", 1)) == ("fft",)
    assert available_methods(replace(holder, model="heston")) == ("fft", "fd", "mc")
    assert available_methods(replace(holder, model="mean_reverting")) == ("fd", "mc")
