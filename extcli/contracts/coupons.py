"""Notes and rate swaps, whose coupons one side may prolong.

Such a trade has one period among its columns, to its maturity. Its extensions are among its terms: each coupon that is
not yet paid, (coupons, n), and each decision that is not yet made, (decisions, n). Times are in years from today. A
coupon that ends as it starts pads, and so does a decision at infinity.
"""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import CashFlows, Contract, Payoff, Position
from extcli.contracts.declaration import NOTICE_COLUMNS, Product
from extcli.contracts.swap import EXTENDED_BY
from extcli.conventions.periods import SAME_DAY
from extcli.market.curves import YieldCurve
from extcli.market.parameter import Parameter
from extcli.numerics.arrays import Array, Terms

STARTS, ENDS, ACCRUALS = "coupon_starts", "coupon_ends", "coupon_accruals"
STEPS = "coupon_steps"
"""Each rate above the term `coupon`, which is the first as booked."""
PERIODS = "coupon_periods"
"""How many more extensions each needs."""
GROWTH = "overnight_growth"
"""What the overnight rate has made of 1 since each coupon started."""
DECISIONS = "decision_times"
PERIOD_END, ACCRUED = "period_end", "accrued"
"""(n,): when the trade ends unless it is extended, and the interest of the coupon that has begun."""
COUPON_TERMS = ("coupon", STARTS, ENDS, ACCRUALS, STEPS, PERIODS, GROWTH, DECISIONS, PERIOD_END, ACCRUED)
COUPON_COLUMNS = ("maturity", "extension", "coupon")
FIXED_LEGS = ("receive", "pay")
SPREAD = Parameter(
    "spread",
    "Added to the rate that discounts a note's payments, continuously compounded.",
    -0.5,
    1,
    scale=0.01,
    percent=True,
    default=0,
    since=3,
)


def receives_fixed(terms: Terms) -> Array:
    """1 or -1."""
    return 1 - 2 * terms.get("fixed_leg", 0 * terms["t1"])


def coupon_amounts(terms: Terms) -> Array:
    """What each pays one unit at its end. The floating rate is right for those that have ended."""
    fixed = terms[ACCRUALS] * (terms["coupon"] + terms[STEPS])
    return np.asarray(receives_fixed(terms) * (fixed - (terms[GROWTH] - 1) * ("fixed_leg" in terms)))


def coupons_later(terms: Terms, years: Array | float, curve: YieldCurve) -> Terms:
    """The terms that change once `years` have passed, over which the overnight rate has followed the curve."""
    if STARTS not in terms:
        return {}
    opens, closes = (curve.accrued(np.clip(terms[name], 0, np.maximum(years, 0))) for name in (STARTS, ENDS))
    moved = {name: terms[name] - years for name in (STARTS, ENDS, DECISIONS, PERIOD_END)}
    return moved | {GROWTH: terms[GROWTH] * np.exp(closes - opens)}


def _cash_flows(terms: Terms) -> tuple[Array, Array, Array]:
    """For the receiver of the coupons. On one curve, paying the overnight rate is worth lending 1 from a coupon's start
    to its end, and so is leaving a note's principal for an extension.

    A coupon of the current period that time has overtaken is paid. Anything else that it has overtaken is due now.
    """
    periods, is_note = terms[PERIODS], "fixed_leg" not in terms
    is_ahead = (terms[ENDS] > terms[STARTS]) & ((periods > 0) | (terms[ENDS] > SAME_DAY))
    lends = is_ahead & ((periods > 0) | (not is_note))
    opening = lends * (-1.0 if is_note else -terms[GROWTH])
    closing = lends + is_ahead * terms[ACCRUALS] * (terms["coupon"] + terms[STEPS])

    def in_order(principal: Array, at_starts: Array, at_ends: Array) -> Array:
        return np.vstack([principal, np.stack([at_starts, at_ends], axis=1).reshape(-1, principal.size)])

    times = np.maximum(in_order(terms[PERIOD_END], terms[STARTS], terms[ENDS]), 0)
    return times, in_order(is_note + 0 * times[0], opening, closing), in_order(0 * periods[0], periods, periods)


def _define(terms: Terms) -> Contract:
    """The counterparty's choice is the holder's choice on the opposite trade, sold."""
    ends, none = terms["t1"][None], np.empty((0, terms["t1"].size))
    scale = np.where(terms["extended_by"] == EXTENDED_BY.index("counterparty"), -1.0, 1.0)
    sign, (times, amounts, periods) = (
        scale * receives_fixed(terms),
        _cash_flows(terms) if STARTS in terms else [none] * 3,
    )
    decisions = terms.get(DECISIONS, none)
    flows = CashFlows(times, sign * amounts, periods, np.where(decisions > SAME_DAY, decisions, 0.0))
    return Contract(sign, ends, 0 * ends, none, (Payoff.NOTHING,), position=Position(scale), cash_flows=flows)


EXTENDIBLE_NOTE = Product(
    _define,
    ("extended_by",),
    (SPREAD.name,),
    (SPREAD,),
    schedule_columns=(*NOTICE_COLUMNS, *COUPON_COLUMNS, "calendar"),
    periods=range(1, 2),
    strikes=range(0),
    on_rates=True,
    price_details=lambda terms, price: {"clean_price": price - terms[ACCRUED], "accrued": terms[ACCRUED]},
    title="{product}",
    since=3,
)
EXTENDIBLE_RATE_SWAP = replace(EXTENDIBLE_NOTE, columns=("extended_by", "fixed_leg"), market_columns=(), parameters=())
