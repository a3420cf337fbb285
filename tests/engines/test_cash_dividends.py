"""Cash dividends on the grid and by simulation, escrowed or dropped from the spot."""

from dataclasses import replace
from math import exp

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import extcli
from extcli.engines.closed_form import pricing as closed_form
from extcli.market.curves import YieldCurve
from extcli.models.heston import Heston
from extcli.risk.greeks import MAIN_GREEKS
from tests import quantlib_peer as peer
from tests.american_markets import on_underlyings, whole_market
from tests.books import HESTON, random_book
from tests.engines.problems import RATE, SPOT, VOL, accuracy, column, contract, engine, market, problem
from tests.sabotage import replace_function
from tests.support import assert_within

TERMS = {"spot": SPOT, "t1": 1.0, "rate": RATE, "dividend": 0.0, "vol": VOL}
"""No yield, at which QuantLib would grow its escrow."""
SIGNS = {"call": 1, "put": -1}
NO_YIELD = YieldCurve(column(50), column(0))
TOMORROW = 1 / 360


def worth(dividends, after):
    return sum(amount * exp(-RATE * (time - after)) for time, amount in dividends if time > after)


def escrowed(sign, expiries, strikes, dividends, fees=(), **changes):
    """An American chain and its market."""
    net = [strike - worth(dividends, expiry) for strike, expiry in zip(strikes, expiries, strict=True)]
    quotes = market(dividends, spot=np.array([SPOT - worth(dividends, 0)]), dividend=NO_YIELD, **changes)
    quotes = replace(quotes, cash_dividend=None, escrowed=quotes.cash_dividend)
    return contract(sign, expiries, net, fees, american=True), quotes


def by_quantlib(side, strike, dividends, model):
    """It exercises only between steps, an error of the first order in time that two runs take out."""
    terms = TERMS | {"option_type": side, "strike": strike}
    paid = ql.DividendVector([peer.date_at(time) for time, _ in dividends], [float(cash) for _, cash in dividends])
    process, scheme = peer.lognormal_process(terms), ql.FdmSchemeDesc.Douglas()
    grids = (ql.FdBlackScholesVanillaEngine(process, paid, n, 600, 0, scheme, False, -1e9, model) for n in (720, 1440))
    coarse, fine = (peer.vanilla(terms, grid, american=True).NPV() for grid in grids)
    return 2 * fine - coarse


def assert_near(method, trade, expected, doubt=5e-4):
    found = engine(method).price(trade, accuracy(method))
    assert found.error[0] < (1e-5 if method == "fd" else 3e-4) * SPOT
    assert found.price[0] == pytest.approx(expected, abs=(1 if method == "fd" else 4) * found.error[0] + doubt)


@pytest.mark.parametrize("method", ["fd", "mc"])
@pytest.mark.parametrize(
    ("side", "strike", "dividends"),
    [
        ("call", 95.0, [(0.4, 4), (0.8, 4)]),
        ("put", 110.0, [(0.4, 2), (0.8, 2)]),
        ("call", 80.0, [(TOMORROW, 5), (0.5, 1)]),
    ],
)
def test_early_exercise_collects_the_escrow(method, side, strike, dividends):
    expected = by_quantlib(side, strike, dividends, ql.FdBlackScholesVanillaEngine.Escrowed)
    assert_near(method, problem(*escrowed(SIGNS[side], (1,), (strike,), dividends)), expected)


@pytest.mark.parametrize("method", ["fd", "mc"])
def test_a_call_is_exercised_just_before_an_escrowed_dividend_on_its_last_day(method):
    """With no yield it is not exercised sooner, and so is a European call whose strike is less by the dividend."""
    terms = HESTON | TERMS | {"option_type": "call", "strike": 95.0, "spot": SPOT - 5 * exp(-RATE)}
    expected = peer.vanilla(terms, ql.AnalyticHestonEngine(ql.HestonModel(peer.heston_process(terms)))).NPV()
    parameters = {name: np.array([HESTON[name]]) for name in Heston.needs}
    chain, quotes = escrowed(1, (1,), (100,), [(1, 5)], parameters=parameters)
    assert_near(method, problem(chain, quotes, Heston), expected, doubt=0)


@pytest.mark.parametrize("method", ["fd", "mc"])
@pytest.mark.parametrize("side", ["call", "put"])
def test_a_free_extension_at_the_same_strike_is_the_longer_option(method, side):
    """One dividend falls on the decision date, and one is still in escrow then."""
    dividends = [(0.5, 4), (0.8, 3)]
    expected = by_quantlib(side, 100.0, dividends, ql.FdBlackScholesVanillaEngine.Escrowed)
    assert_near(method, problem(*escrowed(SIGNS[side], (0.5, 1), (100, 100), dividends, (0,))), expected)


@pytest.mark.parametrize("product", ["vanilla", "holder", "writer", "writer_itm", "compound"])
@pytest.mark.parametrize("cash", [False, True])
def test_the_closed_forms_slopes_are_those_of_bumps(product, cash, monkeypatch):
    """On seasonal curves. With dividends, the first trade's first date is today."""
    book = on_underlyings(random_book(12, product, seed=2), 12, "escrowed" if cash else None)
    book = book.with_columns(t1=pl.col("t1") * (pl.int_range(12) >= int(cash)))
    options = {"market": whole_market(12, seasonal=True, cash=cash), "workers": 1}
    direct = [extcli.greeks(book[int(buckets) :], buckets=buckets, **options) for buckets in (False, True)]
    for name in ("sensitivities", "pillar_slopes"):
        replace_function(monkeypatch, closed_form, name, lambda *_: None)
    bumped = [extcli.greeks(book[int(buckets) :], buckets=buckets, **options) for buckets in (False, True)]
    for exact, near, names in zip(direct, bumped, (MAIN_GREEKS, ["sensitivity"]), strict=True):
        for name in names:
            assert (exact[name] != near[name]).any()
            assert_within(exact[name], near[name], 2 * near[f"{name}_error"].fill_null(0) + 1e-8)
