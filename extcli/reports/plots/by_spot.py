"""The charts of one trade in a book."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from extcli.contracts.contract import ACTIONS, Payoff, Rule
from extcli.engines.regions import is_critical, stretches
from extcli.errors import ExtcliError
from extcli.files.spelling.contract_months import spell_contract_month
from extcli.numerics.arrays import Array
from extcli.reports.charts import Chart, Panel
from extcli.reports.plots.caption import BookedTrade, terms_line, title
from extcli.valuation import pricing
from extcli.valuation.critical import decisions_of
from extcli.valuation.profile import choices, least_spot, over_spots
from extcli.valuation.trades import Trades

_VARIANCES, _PLAIN = 13, "without the extension"
_SLOW = 0.01
"""Seconds a price. A grid is solved anew for each spot, so it gets fewer."""


def _stretches(trade: Trades, settings: pricing.Settings) -> list[tuple[float, Array, Array]]:
    """At the next decision: each stretch's lowest spot, the action below it, and its own."""
    regions = decisions_of(trade, settings).dates[0]
    return [(start[0], before[0], action[0]) for _, start, before, action in stretches(regions)]


def _spots_around(trade: Trades, places: list[float]) -> Array:
    """The spot and the next strike, and any of the other places that are not far off."""
    terms, spot = trade.route.remaining(trade.terms), trade.market.spot[0]
    anchors = [spot, *[terms[name][0] for name in ("strike", "strike2") if name in terms][:1]]
    count = 41 if trade.route.solver.seconds > _SLOW else 161
    if trade.route.is_linear:
        margin = 0.3 * max(*map(abs, anchors), trade.market.price_scale[0])
        return np.linspace(max(min(anchors) - margin, least_spot(trade)), max(anchors) + margin, count)
    anchors = [value for value in anchors if spot / 20 < value < 20 * spot]
    anchors += [value for value in places if min(anchors) / 5 < value < 5 * max(anchors)]
    return np.linspace(max(0.7 * min(anchors), least_spot(trade)), 1.3 * max(anchors), count)


def _price_name(trade: Trades) -> str:
    if (futures := trade.market.future) is None:
        return "spot"
    return (
        "futures price"
        if (month := futures.months[futures.own[0], 0]) < 0
        else f"future of {spell_contract_month(month)}"
    )


def choices_panel(trade: Trades, settings: pricing.Settings, heading: str, spots: Array | None = None) -> Panel:
    contract, product, parts = trade.contract, trade.route.declared, _stretches(trade, settings)
    criticals = [start for start, before, action in parts if is_critical(before, action)]
    if spots is None:
        spots = _spots_around(trade, criticals)
    lines = choices(trade, spots, settings)
    marks = {f"{value:.5g}": value for value in criticals if spots[0] < value < spots[-1]}
    ends = [start for start, *_ in parts[1:]] + [np.inf]
    bands = [(start, end, ACTIONS[action]) for (start, _, action), end in zip(parts, ends, strict=True)]
    if contract.rule is not Rule.BEST:
        lines = {name: line for name, line in lines.items() if any(name == action for *_, action in bands)}
    # Exercise far out of the money would take up half the panel.
    top = max(np.nanmax(line) for line in lines.values())
    floor = min(-0.1 * top, 1.1 * np.nanmin(lines.get("extend", 0))) if "exercise" in lines and top > 0 else None
    worth = product.worth
    if contract.payments is not None and np.any(contract.position.scale < 0):
        worth = "worth to the counterparty"
    elif np.any(trade.terms.get("dilution", 0)):
        worth = "worth before dilution"
    return Panel(
        heading,
        f"{_price_name(trade)} at the decision date",
        worth,
        spots,
        lines,
        marks,
        bands,
        floor,
        legend=product.legend,
    )


def _boundary_panel(trade: Trades, settings: pricing.Settings, highest: float) -> Iterator[Panel]:
    """Spot on the vertical axis, since each critical value is a function of the variance. Nothing where none is."""
    problem = trade.problem.single_trade(0)
    model, contract, decision = problem.model, problem.contract, problem.times[0, 0]
    if contract.rule is not Rule.BEST or not contract.has_exercise_payoff or contract.frozen_boundary or decision == 0:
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
    column, label = route.spot_column, "spot of the second asset" if route.on_second_asset else _price_name(trade.group)
    if route.on_second_asset:
        anchors = trade.term(column), trade.term("strike2")
        spots = np.linspace(0.7 * min(anchors), 1.3 * max(anchors), spots.size)
    priced = pricing.price(over_spots(trade.group, spots, column), settings)
    if not np.isfinite(priced["price"]).any():
        raise ExtcliError(f"the trade '{trade.name}' has no price by {route.method}; `extcli price` says why")
    prices = {"price": priced["price"]}
    if route.decision_ahead and (route.specimen.payoffs[0] is Payoff.OPTION or route.specimen.payments):
        prices[_PLAIN] = priced["vanilla_price"]
    deltas = {
        "delta" if name == "price" else name: _slopes(line, spots, priced["decision"]) for name, line in prices.items()
    }
    marks, money = (
        {f"today's {'price' if route.futures else 'spot'}": trade.term(column)},
        f"price, {trade.currency}" if trade.currency else "price",
    )
    yield Panel("Price of one long unit", label, money, spots, prices, marks, dashed={_PLAIN})
    yield Panel("Delta of one long unit", label, "delta", spots, deltas, marks, dashed={_PLAIN})


def trade_chart(trade: BookedTrade, settings: pricing.Settings) -> Chart:
    group, route = trade.group, trade.group.route
    random_variance, panels = route.dynamics.stochastic_vol, []
    if route.decision_ahead:
        heading = f"The decision at {trade.decision_date()}" + ", at today's variance" * random_variance
        panels.append(choices_panel(group, settings, heading))
    spots = panels[0].x if panels else _spots_around(group, [])
    panels += _today_panels(trade, settings, spots)
    if route.decision_ahead and random_variance:
        panels += _boundary_panel(group, settings, 2 * spots[-1])
    return Chart(title(trade), panels, [terms_line(trade)])
