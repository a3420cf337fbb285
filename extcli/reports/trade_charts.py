"""The charts of one trade in a book."""

from dataclasses import replace

import numpy as np

from extcli.book.gathering import Group
from extcli.engines.outcomes import ACTIONS
from extcli.engines.regions import is_critical, stretches
from extcli.numerics.arrays import Array
from extcli.reports.charts import Chart, Panel
from extcli.valuation import pricing
from extcli.valuation.profile import choices, over_spots
from extcli.valuation.routes import MODELS

_POINTS = 81


def _stretches(trade: Group, settings: pricing.Settings) -> list[tuple[float, Array, Array]]:
    """At the next decision: each stretch's lowest spot, the action below it, and its own."""
    problem = pricing.problem_of(trade.route, pricing.remaining_terms(trade.route, trade.terms))
    regions = trade.route.engine.decisions(problem, settings.accuracy(trade.route), settings.variance).dates[0]
    return [(start[0], before[0], action[0]) for _, start, before, action in stretches(regions)]


def choices_panel(trade: Group, settings: pricing.Settings, title: str, spots: Array | None = None) -> Panel:
    terms, parts = pricing.remaining_terms(trade.route, trade.terms), _stretches(trade, settings)
    criticals = [start for start, before, action in parts if is_critical(before, action)]
    if spots is None:
        anchors = [terms["spot"][0], terms.get("strike", terms["spot"])[0]]
        anchors += [value for value in criticals if min(anchors) / 5 < value < 5 * max(anchors)]
        spots = np.linspace(0.7 * min(anchors), 1.25 * max(anchors), 2 * _POINTS)
    lines = choices(trade.route, terms, spots, settings)
    marks = {f"{value:.5g}": value for value in criticals if spots[0] < value < spots[-1]}
    ends = [start for start, *_ in parts[1:]] + [np.inf]
    bands = [(start, end, ACTIONS[action]) for (start, _, action), end in zip(parts, ends, strict=True)]
    floor = min(-0.1 * max(line.max() for line in lines.values()), 1.5 * lines["extend"].min())
    return Panel(title, "spot at the decision date", "worth", spots, lines, marks, bands, floor)


def _boundary_panel(trade: Group, settings: pricing.Settings, spots: Array) -> Panel:
    """Spot on the vertical axis, since each critical value is a function of the variance."""
    problem = pricing.problem_of(trade.route, pricing.remaining_terms(trade.route, trade.terms)).single_trade(0)
    model, decision = problem.model, problem.times[0, 0]
    today = float(model.instantaneous_variance)
    variances = np.linspace(0, 3 * max(today, float(model.total_vol(decision) ** 2 / max(decision, 1e-9)), 0.01), 25)
    lines: dict[str, Array] = {}
    for index, variance in enumerate(variances):
        deciding = today if trade.route.frozen_boundary else variance
        for edge, below, above in _stretches(trade, replace(settings, variance=deciding))[1:]:
            line = lines.setdefault(f"{ACTIONS[below]} below, {ACTIONS[above]} above", np.full(variances.size, np.nan))
            line[index] = edge if edge < 2 * spots[-1] else np.nan
    return Panel(
        "Boundary in spot and variance", "variance at the decision date", "spot", variances, lines, {"today": today}
    )


def trade_chart(trade: Group, settings: pricing.Settings, name: str) -> Chart:
    route, spot = trade.route, float(trade.terms["spot"][0])
    panels = [choices_panel(trade, settings, "Choices at the decision date")] if route.decision_ahead else []
    low, high = panels[0].x[[0, -1]] if panels else (0.6 * spot, 1.4 * spot)
    spots = np.linspace(low, high, _POINTS if route.method == "fd" else 4 * _POINTS)
    priced = pricing.price(route, over_spots(trade.terms, spots), settings)
    prices = {"price": priced["price"]} | ({"without the extension": priced["vanilla_price"]} if panels else {})
    deltas = {label: np.gradient(line, spots, edge_order=2) for label, line in prices.items()}
    marks = {"spot": spot}
    panels += [
        Panel("Price today", "spot", "price", spots, prices, marks),
        Panel("Delta today", "spot", "delta", spots, deltas, marks),
    ]
    if route.decision_ahead and MODELS[route.model].stochastic_vol:
        panels.append(_boundary_panel(trade, settings, spots))
    return Chart(f"{name}: {route.product} under {route.model}", panels)
