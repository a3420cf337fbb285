"""Revaluing trades while yesterday's market moves to today's, one kind of factor at a time."""

from dataclasses import replace

import numpy as np

from extcli.book.gathering import Group
from extcli.execution.valuer import Valuer, report_failures
from extcli.files.findings import Findings
from extcli.market.market import Market
from extcli.market.shifts import TIME
from extcli.numerics.arrays import Array, Terms
from extcli.periods import EXPIRIES
from extcli.valuation import pricing
from extcli.valuation.market_columns import market_of, on_market
from extcli.valuation.routes import MODELS

_STEPS = {
    "time": (TIME,),
    "spot": ("spot", "asset2_spot"),
    "volatility": ("vol", "v0", "asset2_vol"),
    "rates": ("rate", "dividend", "cash_dividend", "asset2_dividend"),
}


def _market(group: Group) -> Market:
    return market_of(MODELS[group.route.model], group.terms)


def _prices(groups: list[Group], valuer: Valuer, count: int, findings: Findings) -> Array:
    """A row that lacks an input is not valued: an engine that failed on it would not be at fault."""
    lacking = np.zeros(count, bool)
    for group in groups:
        lacking[group.rows] = np.isnan(sum(column for name, column in group.terms.items() if name not in EXPIRIES))
    groups = [whole for group in groups if (whole := group.without(lacking)).rows.size]
    # A step can give an American option a second boundary, which only the grid takes.
    groups = [replace(one, route=replace(one.route, automatic=one.route.method == "boundary")) for one in groups]
    results = valuer.run(pricing.price, groups, count)
    for group in groups:
        report_failures(group, results, ("price",), findings)
    return results["price"]


def price_steps(pairs: list[tuple[Group, Group]], valuer: Valuer, count: int, findings: Findings) -> Terms:
    """Each step's change in the price of one unit. A pair is the same trades yesterday and today."""
    groups = [yesterday for yesterday, _ in pairs]
    markets = [_market(group) for group in groups]
    targets = [_market(today) for _, today in pairs]
    before, steps = _prices(groups, valuer, count, findings), {}
    for step, factors in _STEPS.items():
        markets = [market.moved_to(target, factors) for market, target in zip(markets, targets, strict=True)]
        groups = [
            replace(group, terms=on_market(group.terms, market)) for group, market in zip(groups, markets, strict=True)
        ]
        after = _prices(groups, valuer, count, findings)
        steps[step], before = after - before, after
    return steps
