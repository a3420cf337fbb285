"""The charts of one trade in a book."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Rule
from extcli.desk.trades.gathering import Group
from extcli.engines.outcomes import ACTIONS
from extcli.engines.regions import is_critical, stretches
from extcli.errors import ExtcliError
from extcli.numerics.arrays import Array, Terms
from extcli.reports.charts import Chart, Panel
from extcli.reports.trade_caption import BookedTrade, terms_line, title
from extcli.valuation import pricing
from extcli.valuation.critical import decisions_of
from extcli.valuation.profile import choices, least_spot, over_spots
from extcli.valuation.routes import MODELS

_VARIANCES, _PLAIN = 13, "without the extension"
_LEGENDS = {
    "compound": {"extend": "extend: exercise the outer option"},
    "external": {"extend": "extend, at today's second asset"},
    "american_dividend": {"extend": "extend: hold through the payout", "exercise": "exercise before the payout"},
    "extendible_bond": {"expire": "expire: default", "exercise": "exercise: repay"},
    "flexible": {"expire": "expire: liquidate", "exercise": "exercise: repay"},
    "extendible_swap": {"expire": "expire: the swap ends", "extend": "extend: the later deliveries, less any fee"},
}
_WHOSE_WORTH = {
    "extendible_bond": "worth to the shareholders",
    "flexible": "worth to the shareholders",
    "shared_equity_mortgage": "worth of a whole share",
}


def _remaining(trade: Group) -> Terms:
    return pricing.remaining_terms(trade.route, trade.terms)


def _stretches(trade: Group, settings: pricing.Settings) -> list[tuple[float, Array, Array]]:
    """At the next decision: each stretch's lowest spot, the action below it, and its own."""
    regions = decisions_of(trade.route, pricing.problem_of(trade.route, _remaining(trade)), settings).dates[0]
    return [(start[0], before[0], action[0]) for _, start, before, action in stretches(regions)]


def _spots_around(trade: Group, places: list[float]) -> Array:
    """The spot and the next strike, and any of the other places that are not far off."""
    terms = _remaining(trade)
    anchors = [terms["spot"][0], terms["strike" if "strike" in terms else "strike2"][0]]
    anchors = [value for value in anchors if anchors[0] / 20 < value < 20 * anchors[0]]
    anchors += [value for value in places if min(anchors) / 5 < value < 5 * max(anchors)]
    count = 41 if trade.route.method == "fd" else 161  # a grid is solved anew for each spot
    return np.linspace(max(0.7 * min(anchors), least_spot(trade.route, terms)), 1.3 * max(anchors), count)


def choices_panel(trade: Group, settings: pricing.Settings, heading: str, spots: Array | None = None) -> Panel:
    route, terms, parts = trade.route, _remaining(trade), _stretches(trade, settings)
    criticals = [start for start, before, action in parts if is_critical(before, action)]
    if spots is None:
        spots = _spots_around(trade, criticals)
    lines = choices(route, terms, spots, settings)
    marks = {f"{value:.5g}": value for value in criticals if spots[0] < value < spots[-1]}
    ends = [start for start, *_ in parts[1:]] + [np.inf]
    bands = [(start, end, ACTIONS[action]) for (start, _, action), end in zip(parts, ends, strict=True)]
    contract = pricing.problem_of(route, terms).contract
    if contract.rule is not Rule.BEST:
        lines = {name: line for name, line in lines.items() if any(name == action for *_, action in bands)}
    # Exercise far out of the money would take up half the panel.
    top = max(np.nanmax(line) for line in lines.values())
    floor = min(-0.1 * top, 1.1 * np.nanmin(lines.get("extend", 0))) if "exercise" in lines and top > 0 else None
    worth = _WHOSE_WORTH.get(route.product, "worth")
    if contract.cash_flows is not None and np.any(contract.scale < 0):
        worth = "worth to the counterparty"
    elif "dilution" in terms and terms["dilution"][0]:
        worth = "worth before dilution"
    legend = _LEGENDS.get(route.product, {})
    return Panel(heading, "spot at the decision date", worth, spots, lines, marks, bands, floor, legend=legend)


def _boundary_panel(trade: Group, settings: pricing.Settings, highest: float) -> Iterator[Panel]:
    """Spot on the vertical axis, since each critical value is a function of the variance. Nothing where none is."""
    problem = pricing.problem_of(trade.route, _remaining(trade)).single_trade(0)
    model, contract, decision = problem.model, problem.contract, problem.times[0, 0]
    if contract.rule is not Rule.BEST or not contract.optional or contract.frozen_boundary or decision == 0:
        return
    today = float(model.instantaneous_variance)
    variances = np.linspace(0, 3 * max(today, float(model.total_vol(decision) ** 2 / decision), 0.01), _VARIANCES)
    lines: dict[str, Array] = {}
    for index, variance in enumerate(variances):
        for edge, below, above in _stretches(trade, replace(settings, variance=variance))[1:]:
            if is_critical(below, above) and edge < highest:
                label = f"{ACTIONS[below]} below, {ACTIONS[above]} above"
                lines.setdefault(label, np.full(variances.size, np.nan))[index] = edge
    if lines := {label: line for label, line in lines.items() if np.isfinite(line).sum() > 1}:
        yield Panel(
            "Critical values by variance",
            "variance at the decision date",
            "spot at the decision date",
            variances,
            lines,
            {"today's variance": today},
            legend={label: label for label in lines},
        )


def _slopes(line: Array, spots: Array, decisions: Array) -> Array:
    """With a gap where today's decision changes, since the price jumps or has a corner there."""
    slopes = np.gradient(line, spots, edge_order=2)
    changes = np.flatnonzero(np.diff(np.nan_to_num(decisions, nan=-1)))
    slopes[changes] = slopes[changes + 1] = np.nan
    return np.round(slopes, 9)


def _today_panels(trade: BookedTrade, settings: pricing.Settings, spots: Array) -> Iterator[Panel]:
    route = trade.group.route
    # Once extended, an external option depends on the second asset alone.
    on_second = route.product == "external" and route.used > 0
    column, label = ("asset2_spot", "spot of the second asset") if on_second else ("spot", "spot")
    if on_second:
        anchors = trade.term(column), trade.term("strike2")
        spots = np.linspace(0.7 * min(anchors), 1.3 * max(anchors), spots.size)
    priced = pricing.price(route, over_spots(trade.group.terms, spots, column), settings)
    if not np.isfinite(priced["price"]).any():
        raise ExtcliError(f"the trade '{trade.name}' has no price by {route.method}; `extcli price` says why")
    prices = {"price": priced["price"]}
    if route.decision_ahead and route.product != "compound":
        prices[_PLAIN] = priced["vanilla_price"]
    deltas = {
        "delta" if name == "price" else name: _slopes(line, spots, priced["decision"]) for name, line in prices.items()
    }
    marks, money = {"today's spot": trade.term(column)}, f"price, {trade.currency}" if trade.currency else "price"
    yield Panel("Price of one long unit", label, money, spots, prices, marks, dashed={_PLAIN})
    yield Panel("Delta of one long unit", label, "delta", spots, deltas, marks, dashed={_PLAIN})


def trade_chart(trade: BookedTrade, settings: pricing.Settings) -> Chart:
    group, route = trade.group, trade.group.route
    random_variance, panels = MODELS[route.model].stochastic_vol, []
    if route.decision_ahead:
        heading = f"The decision at {trade.date(route.used)}" + ", at today's variance" * random_variance
        panels.append(choices_panel(group, settings, heading))
    spots = panels[0].x if panels else _spots_around(group, [])
    panels += _today_panels(trade, settings, spots)
    if route.decision_ahead and random_variance:
        panels += _boundary_panel(group, settings, 2 * spots[-1])
    return Chart(title(trade), panels, [terms_line(trade)])
