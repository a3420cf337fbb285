"""Problems built by hand, for what engines take and no column gives yet."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import CashFlows, Contract, Rule
from extcli.engines.outcomes import Accuracy
from extcli.engines.problem import Problem
from extcli.market.curves import YieldCurve
from extcli.market.dividends import CashDividends
from extcli.market.market import Market
from extcli.market.volatility import VolCurve
from extcli.models.lognormal import BlackScholes
from extcli.valuation.routes import METHODS, Route

SPOT, RATE, YIELD, VOL = 100.0, 0.05, 0.01, 0.25
TOLERANCES = {"closed_form": 1e-6, "fft": 1e-6, "fd": 1e-5, "mc": None}


def column(*values):
    return np.array(values, float).reshape(-1, 1)


def market(dividends=(), **changes):
    """`dividends` are (time, amount) pairs."""
    cash = CashDividends(*(column(*part) for part in zip(*dividends, strict=True))) if dividends else None
    far = column(50)
    curves = YieldCurve(far, column(RATE)), YieldCurve(far, column(YIELD)), VolCurve(far, column(VOL))
    return replace(Market(np.array([SPOT]), *curves, cash), **changes)


def contract(sign, expiries, strikes, fees=(), rule=Rule.BEST, flows=(), **changes):
    """`flows` are (time, cash, units)."""
    paid = CashFlows(*(column(*part) for part in zip(*flows, strict=True))) if flows else None
    chain = Contract(np.array([float(sign)]), column(*expiries), column(*strikes), column(*fees), rule)
    return replace(chain, cash_flows=paid, **changes)


def problem(chain, quotes, model=BlackScholes):
    return Problem(chain, quotes, model.of(quotes, chain.expiries))


def engine(method):
    return Route("holder", "bs", 2, method=method).engine


def accuracy(method):
    return Accuracy(TOLERANCES[method], 40_000, 0)


def assert_prices(method, trade, expected, vanilla=None):
    """Within the method's own estimate, which must meet its tolerance."""
    found = engine(method).price(trade, accuracy(method))
    allowed = METHODS[method].error_multiple * found.error[0]
    assert found.error[0] <= (TOLERANCES[method] or 1e-3) * SPOT
    assert abs(found.price[0] - expected) <= allowed, (found, expected)
    assert vanilla is None or abs(found.vanilla[0] - vanilla) <= allowed, (found, vanilla)
