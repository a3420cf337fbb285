import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from extcli.market.curves import YieldCurve
from extcli.market.shifts import Shift
from extcli.market.volatility import Smile, VolCurve, VolSurface
from tests import quantlib_peer as peer
from tests.engines.problems import RATE, SPOT, VOL, YIELD, column, market

TENORS = np.array([0.25, 1.0, 3.0])
STRIKES = np.array([80.0, 100, 125])
SMILES = Smile(STRIKES, np.array([0.35, 0.2, 0.22])), Smile(STRIKES[1:2], np.array([0.25]))
SURFACE = VolSurface(np.array([0.5, 2.0]), SMILES, np.array([0.5, 2.0]))


@given(st.lists(st.floats(-0.05, 0.2), min_size=3, max_size=3), st.integers(1, 1080))
def test_discounts_are_log_linear_as_quantlibs(rates, day):
    dates = [peer.date_at(years) for years in (0, *TENORS)]
    theirs = ql.DiscountCurve(dates, [1, *np.exp(-TENORS * rates)], ql.Actual360()).discount(day / 360)
    of_underlying, of_trade = YieldCurve(TENORS, np.array(rates)), YieldCurve(column(*TENORS), column(*rates))
    for curve in (of_underlying, of_trade):
        time = np.array([day / 360])
        assert curve.discount(time) == pytest.approx([theirs], rel=1e-13)
        assert np.exp(-curve.at(time) * time) == pytest.approx([theirs], rel=1e-13)


def test_each_trade_reads_its_own_pillars_and_the_ends_are_flat():
    curve = VolCurve(np.array([[1.0, 0.0], [2.0, 4.0]]), np.array([[0.1, 0.9], [0.2, 0.3]]))
    times = np.array([[0.0, 0.0], [0.5, 2.0], [1.5, 4.0], [9.0, 9.0]])
    np.testing.assert_allclose(curve.at(times), [[0.1, 0.9], [0.1, 0.3], [np.sqrt(0.03), 0.3], [0.2, 0.3]])
    np.testing.assert_allclose(curve.variance(np.ones(2), np.array([3.0, 5.0])), [0.11, 0.36])


def test_a_surface_is_exact_at_its_quotes_and_linear_in_variance_between_tenors():
    times, strikes = np.array([0.5, 0.5, 0.5, 1.25, 7]), np.array([80.0, 125, 10, 80, 300])
    between = np.sqrt((0.35**2 * 0.5 + 0.25**2 * 2) / 2 / 1.25)
    np.testing.assert_allclose(SURFACE.at(times, strikes), [0.35, 0.22, 0.35, between, 0.25])


@given(st.floats(80, 125))
def test_a_smile_stays_between_its_neighbouring_quotes(strike):
    assert 0.2 - 1e-15 <= SURFACE.smiles[0].at(np.array([strike]))[0] <= (0.35 if strike < 100 else 0.22) + 1e-15


def test_each_shift_moves_its_factor_alone():
    base = market([(0.5, 2), (1, 0)], parameters={"v0": np.array([0.04])})

    def factors(quotes):
        curves = (curve.values[0, 0] for curve in (quotes.rate, quotes.dividend, quotes.vol))
        return np.array([quotes.spot[0], *curves, quotes.cash_dividend.amounts.sum(), quotes.parameters["v0"][0]])

    for index, name in enumerate(("spot", "rate", "dividend", "vol", "cash_dividend", "v0")):
        moved = np.arange(6) == index
        np.testing.assert_allclose(factors(base.shifted(Shift(name, 0.1))), factors(base) + 0.1 * moved)
        np.testing.assert_allclose(factors(base.shifted(Shift(name, 0.1, True))), factors(base) * (1 + 0.1 * moved))
    assert factors(base).tolist() == [SPOT, RATE, YIELD, VOL, 2, 0.04] and base.shifted(Shift("rho", 1)) is base


def test_shifts_of_a_root_of_some_trades_and_of_a_surface():
    variances = np.array([0.04, 0.04])
    assert Shift("v0", 0.1, of_root=True, trades=np.array([True, False])).applied(variances) == pytest.approx(
        [0.09, 0.04]
    )
    assert Shift("v0", -0.3, of_root=True).applied(variances) == pytest.approx([-0.01, -0.01])


def test_time_moves_the_dates_ahead_and_keeps_the_rates_to_them():
    later = market([(0.5, 2), (0.0, 1)], rate=YieldCurve(column(0, 1), column(0.01, 0.03)))
    later = later.later(0.1, column(1), column(0.9))
    assert later.rate.tenors[:, 0].tolist() == [0, 0.9] and later.cash_dividend.times[:, 0].tolist() == [0.4, 0]
    assert later.forward.at(column(0.9))[0] == pytest.approx([SPOT * np.exp(0.9 * (0.03 - YIELD))])


def test_a_market_moves_to_another_a_factor_at_a_time():
    before = market(parameters={"v0": np.array([0.04]), "rho": np.array([0.1])})
    after = market(
        spot=np.array([90.0]), rate=YieldCurve(column(49), column(0.02)), vol=None, parameters={"v0": np.ones(1)}
    )
    aged = before.later(1, column(50), column(49)).moved_to(after, ["v0", "rho", "vol"])
    assert (aged.rate.tenors.item(), aged.rate.values.item(), aged.vol.values.item()) == (49, RATE, VOL)
    assert (aged.spot.item(), aged.parameters["v0"].item(), aged.parameters["rho"].item()) == (SPOT, 1, 0.1)
    assert before.moved_to(after, ["rate"]).rate is after.rate
