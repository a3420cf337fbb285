"""Problems built by hand, for what engines take and no column gives yet."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Contract, Payments, Payoff, Rule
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
    """`flows` are (time, cash, units), and may end in the time of payment."""
    payments = None
    if flows:
        fixed, cash, units, paid = (column(*part) for part in zip(*((*one, one[0])[:4] for one in flows), strict=True))
        in_period = (
            np.searchsorted(expiries, fixed).clip(max=len(expiries) - 1) == np.arange(len(expiries))[:, None, None]
        )
        payments = Payments(*(part * in_period for part in (fixed, paid, cash, units)))
    terms = np.array([float(sign)]), column(*expiries), column(*strikes), column(*fees)
    return replace(Contract(*terms, (Payoff.OPTION,) * len(expiries), rule, payments=payments), **changes)


def problem(chain, quotes, model=BlackScholes):
    return Problem(chain, quotes, model.of(quotes, chain.times))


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
