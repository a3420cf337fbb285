"""Dividends, cash flows and changes of coefficients, each against integration, a formula or QuantLib."""

from dataclasses import dataclass, replace
from math import exp, log, sqrt

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq

from extcli.contracts.contract import Rule
from extcli.engines.problem import Problem
from extcli.engines.schedule import CashFlow, CoefficientChange, Decision, Dividend, Interval, schedule_of
from extcli.market.curves import YieldCurve
from extcli.market.volatility import VolCurve
from extcli.models.dynamics import Coefficients
from extcli.models.heston import Heston
from extcli.models.model import Model
from tests import quantlib_peer as peer
from tests.books import HESTON
from tests.engines.problems import (
    RATE,
    SPOT,
    VOL,
    YIELD,
    accuracy,
    assert_prices,
    column,
    contract,
    engine,
    market,
    problem,
)
from tests.oracles import black, cdf, expectation, integrated_price

WALKERS = ["fft", "fd", "mc"]
CARRY = RATE - YIELD
HESTON_PARAMETERS = {name: np.array([HESTON[name]]) for name in Heston.needs}


def option(sign, spot, strike, years):
    if spot <= 0:
        return exp(-RATE * years) * max(-sign * strike, 0)
    return exp(-RATE * years) * black(sign, spot * exp(CARRY * years), strike, VOL**2 * years)


def discounted(payoff, years, **panels):
    return exp(-RATE * years) * expectation(payoff, SPOT * exp(CARRY * years), VOL**2 * years, **panels)


def test_events_come_in_order_and_only_within_the_life():
    quotes = market([(0.0, 9), (1.0, 2), (0.4, 0), (3.0, 9)], vol=VolCurve(column(0.3, 5), column(0.2, 0.3)))
    chain = contract(1, (1, 2), (100, 100), (1,), flows=[(1.0, 3, 0), (1.5, 0, 1), (-0.5, 1, 1)])
    assert schedule_of(problem(chain, quotes).single_trade(0)) == [
        [Interval(0, 0.3, (CoefficientChange(),)), Interval(0.3, 1, (Dividend(2), CashFlow(3, 0), Decision(0)))],
        [Interval(1, 1.5, (CashFlow(0, 1),)), Interval(1.5, 2, (Decision(1),))],
    ]


@pytest.mark.parametrize("method", WALKERS)
@pytest.mark.parametrize(("sign", "time", "amount"), [(1, 0.4, 5), (-1, 0.4, 5), (1, 1.0, 5), (-1, 0.6, 80)])
def test_a_vanilla_with_a_cash_dividend(method, sign, time, amount):
    """The third goes ex on the expiry, and the last often takes the spot to zero."""
    expected = discounted(lambda s: option(sign, s - amount, 95, 1 - time), time, breaks=[amount, 95 + amount])
    assert_prices(method, problem(contract(sign, (1,), (95,)), market([(time, amount)])), expected)


@pytest.mark.parametrize("method", WALKERS)
@pytest.mark.parametrize("rule", [Rule.BEST, Rule.OUT_OF_THE_MONEY])
def test_a_dividend_on_a_decision_date_goes_ex_before_it(method, rule):
    fee = 1.0 if rule is Rule.BEST else 0.0

    def extended(s):
        return option(1, s - 4, 105, 0.5) - fee

    def payoff(s):
        return max(0, s - 104, extended(s)) if rule is Rule.BEST else s - 104 if s > 104 else extended(s)

    expected = discounted(payoff, 0.5, switches=(extended, lambda s: extended(s) - (s - 104)), breaks=[104])
    trade = problem(contract(1, (0.5, 1), (100, 105), (fee,), rule), market([(0.5, 4)]))
    assert_prices(method, trade, expected, vanilla=option(1, SPOT, 104, 0.5))


@pytest.mark.parametrize("method", ["fft", "fd"])
def test_critical_values_and_their_chance_see_the_dividends(method):
    """One goes ex just before the decision, and one on the last day, where it raises the strike."""
    trade = problem(contract(1, (0.5, 1), (100, 105), (1,)), market([(0.5, 4), (1, 3)]))
    found = engine(method).decisions(trade, accuracy(method))
    low = brentq(lambda s: option(1, s, 108, 0.5) - 1, 50, 100)
    high = brentq(lambda s: option(1, s, 108, 0.5) - 1 - (s - 100), 100, 200)
    chance = discounted(lambda s: low < s - 4 < high, 0.5, breaks=[low + 4, high + 4]) * exp(RATE / 2)
    assert found.dates[0].edges[[0, -1], 0] == pytest.approx([low, high], rel=1e-3)
    assert found.extension_probability[0] == pytest.approx(chance, abs=2e-3)


@pytest.mark.parametrize("side", ["call", "put"])
def test_american_exercise_with_dividends_matches_quantlib(side):
    terms = {"option_type": side, "spot": SPOT, "strike": 100.0, "t1": 1.0, "rate": RATE, "dividend": YIELD, "vol": VOL}
    times = (0.4, 0.8)
    dividends = ql.DividendVector([peer.date_at(time) for time in times], [4.0, 4.0])
    theirs = ql.FdBlackScholesVanillaEngine(peer.lognormal_process(terms), dividends, 2000, 800, 2)
    chain = contract(1 if side == "call" else -1, (1,), (100,), american=True)
    found = engine("fd").price(problem(chain, market([(time, 4) for time in times])), accuracy("fd"))
    assert found.price[0] == pytest.approx(peer.vanilla(terms, theirs, american=True).NPV(), abs=1e-4 * SPOT)


@pytest.mark.parametrize("method", ["fd", "mc"])
def test_a_dividend_under_heston(method):
    """Ex on the last day, it only raises a call's strike."""
    terms = HESTON | {"option_type": "call", "spot": SPOT, "strike": 105.0, "t1": 1.0, "rate": RATE, "dividend": YIELD}
    expected = peer.vanilla(terms, ql.AnalyticHestonEngine(ql.HestonModel(peer.heston_process(terms)))).NPV()
    quotes = market([(1, 5)], parameters=HESTON_PARAMETERS)
    assert_prices(method, problem(contract(1, (1,), (100,)), quotes, Heston), expected)


@pytest.mark.parametrize("method", WALKERS)
def test_deliveries_that_an_extension_brings_are_an_option_on_their_strip(method):
    """Two forwards at 98, then two at 104 if the holder pays 1. The strikes of the chain are out of reach."""
    flows = [(0.25, -98, 1), (0.5, -98, 1), (0.75, -104, 1), (1.0, -104, 1)]
    first = sum(SPOT * exp(-YIELD * t) - 98 * exp(-RATE * t) for t in (0.25, 0.5))
    units, cost = (sum(exp(-rate * t) for t in (0.25, 0.5)) for rate in (YIELD, RATE))
    expected = first + units * option(1, SPOT, (104 * cost + 1) / units, 0.5)
    trade = problem(contract(-1, (0.5, 1), (1e-9, 1e-9), (1,), flows=flows), market())
    assert_prices(method, trade, expected, vanilla=first)


@pytest.mark.parametrize("method", WALKERS)
def test_a_coupon_is_paid_only_where_a_writer_extends(method):
    d2 = (log(SPOT / 100) + (CARRY - VOL**2 / 2) * 0.5) / (VOL * sqrt(0.5))
    terms = {
        "product": "writer",
        "option_type": "call",
        "spot": SPOT,
        "strike": 100,
        "strike2": 105,
        "t1": 0.5,
        "t2": 1,
    }
    expected = integrated_price(terms | {"rate": RATE, "dividend": YIELD, "vol": VOL}) + 7 * exp(-RATE * 0.8) * cdf(-d2)
    chain = contract(1, (0.5, 1), (100, 105), (0,), Rule.OUT_OF_THE_MONEY, flows=[(0.8, 7, 0)])
    assert_prices(method, problem(chain, market()), expected)


def test_a_method_refuses_the_payments_that_it_cannot_walk():
    chain, quotes = contract(1, (1,), (100,)), market([(0.5, 1)], parameters=HESTON_PARAMETERS)
    for method, trade in (("closed_form", problem(chain, quotes)), ("fft", problem(chain, quotes, Heston))):
        with pytest.raises(NotImplementedError, match="cash dividends"):
            engine(method).price(trade, accuracy(method))


@pytest.mark.parametrize("method", ["closed_form", *WALKERS])
def test_curves_with_pillars_between_the_dates(method):
    quotes = market(
        rate=YieldCurve(column(0.25, 0.75, 2), column(0.01, 0.04, 0.05)),
        vol=VolCurve(column(0.2, 0.8, 3), column(0.4, 0.3, 0.25)),
    )
    terms = {"product": "holder", "option_type": "put", "spot": SPOT, "strike": 100, "strike2": 95, "fee": 1}
    terms |= {"t1": 0.5, "t2": 1, "dividend": YIELD, "rate": (0.0025 + 0.03) / 2 / 0.5, "rate2": 0.03 + 0.07 / 5}
    terms |= {"vol": sqrt((0.032 + 0.072) / 2 / 0.5), "vol2": sqrt(0.072 + (0.1875 - 0.072) / 11)}
    assert_prices(method, problem(contract(-1, (0.5, 1), (100, 95), (1,)), quotes), integrated_price(terms))


def test_early_exercise_sees_when_the_variance_comes():
    """With none after 0.6 years and a rising forward, a put that is ever exercised is exercised by then."""
    terms = {"option_type": "put", "spot": SPOT, "strike": 100.0, "t1": 0.6, "rate": RATE, "dividend": 0.0, "vol": VOL}
    quiet_later = market(
        dividend=YieldCurve(column(1), column(0)), vol=VolCurve(column(0.6, 1), column(VOL, VOL * sqrt(0.6)))
    )
    theirs = ql.QdFpAmericanEngine(peer.lognormal_process(terms), ql.QdFpAmericanEngine.highPrecisionScheme())
    found = engine("fd").price(problem(contract(-1, (1,), (100,), american=True), quiet_later), accuracy("fd"))
    assert found.price[0] == pytest.approx(peer.vanilla(terms, theirs, american=True).NPV(), abs=1e-4 * SPOT)


@dataclass(frozen=True)
class Displaced(Model):
    """S + 50 exp((r - q) t) is lognormal, with the volatility 0.1 + 0.2 t."""

    def total_vol(self, time):
        return 0.35 * np.sqrt(time)

    def log_range(self, times, forwards, log_tail):
        return np.array([-8.0, 3.0])

    def coefficients(self, start, end, states):
        def leverage(t, spots):
            return (0.1 + 0.2 * t) * (1 + 50 * np.exp(CARRY * t) / spots)

        return Coefficients(np.ones(1), leverage=leverage)


def test_a_volatility_that_varies_with_spot_and_time():
    def variance(t):
        return ((0.1 + 0.2 * t) ** 3 - 0.1**3) / 0.6

    def extended(displaced):
        later = black(1, displaced * exp(CARRY / 2), 105 + 50 * exp(CARRY), variance(1) - variance(0.5))
        return exp(-RATE / 2) * later - 1

    strike = 100 + 50 * exp(CARRY / 2)
    expected = exp(-RATE / 2) * expectation(
        lambda x: max(0, x - strike, extended(x)),
        150 * exp(CARRY / 2),
        variance(0.5),
        switches=(extended, lambda x: extended(x) - (x - strike)),
    )
    assert_prices("fd", Problem(contract(1, (0.5, 1), (100, 105), (1,)), market(), Displaced()), expected)


def test_leverage_scales_the_covariance_with_the_state_too():
    """Heston with a leverage of 2 is Heston with four times the variance and twice the `vol_of_vol`."""

    class Levered(Heston):
        def log_range(self, times, forwards, log_tail):
            return 2 * super().log_range(times, forwards, log_tail)

        def coefficients(self, start, end, states):
            return replace(super().coefficients(start, end, states), leverage=lambda t, spots: np.full(spots.shape, 2))

    terms = HESTON | {"option_type": "call", "spot": SPOT, "strike": 120.0, "t1": 1.0, "rate": RATE, "dividend": YIELD}
    expected = peer.vanilla(terms, ql.AnalyticHestonEngine(ql.HestonModel(peer.heston_process(terms)))).NPV()
    shares = {"v0": 0.25, "theta": 0.25, "vol_of_vol": 0.5}
    quotes = market(parameters={name: value * shares.get(name, 1) for name, value in HESTON_PARAMETERS.items()})
    assert_prices("fd", problem(contract(1, (1,), (120,)), quotes, Levered), expected)


def test_an_extension_today_leaves_the_model_whole():
    """A model's table has two axes, as the dates do, and is not theirs."""

    @dataclass(frozen=True)
    class Tabled(Displaced):
        table: np.ndarray

    later = Problem(contract(1, (0, 1), (100, 105), (1,)), market(), Tabled(column(1, 2, 3))).once_extended()
    assert later.model.table.tolist() == [[1], [2], [3]] and later.times.tolist() == [[1]]
