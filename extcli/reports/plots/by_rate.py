"""The charts of one note or rate swap."""

from collections.abc import Iterator

import numpy as np

from extcli.contracts.contract import ACTIONS
from extcli.market.shifts import Shift
from extcli.numerics.arrays import take
from extcli.reports.charts import Chart, Panel, Points
from extcli.reports.plots.caption import BookedTrade, coupons_line, title
from extcli.valuation import pricing
from extcli.valuation.rate_decisions import RateDecisions

_PLAIN = "without the extension"
_SHIFTS = np.linspace(-300, 300, 61)
"""In basis points."""
_LEAST_WIDTH = 0.01
"""Of the short rate, around its forward and the critical one."""


def _choice_panel(trade: BookedTrade, found: RateDecisions) -> Panel:
    (states, worths), root, group = found.extending[0], found.roots[0], trade.group
    width, anchors = max(2.5 * np.sqrt(found.grid.variances[1]), _LEAST_WIDTH), [0.0, *[root] * bool(np.isfinite(root))]
    shown = np.linspace(min(anchors) - width, max(anchors) + width, 161)
    rates, critical = 100 * found.swap_rates(0, shown), 100 * found.critical_rates[0]
    spread = group.market.parameters.get("spread", 0.0)
    discount = (group.market.rate.discount(group.next_date) * np.exp(-spread * group.next_date))[0]
    edges = [-np.inf, *[critical] * bool(np.isfinite(root)), np.inf]
    return Panel(
        f"The decision at {trade.decision_date()}",
        "swap rate to maturity at the decision date, %",
        "worth to the " + ("holder" if group.contract.position.scale > 0 else "counterparty"),
        rates,
        {"expire": 0 * shown, "extend": np.interp(shown, states, worths) / discount},
        {f"{critical:.4g}%": critical} if np.isfinite(root) else {},
        [(low, high, ACTIONS[action]) for low, high, action in zip(edges, edges[1:], found.actions, strict=False)],
        legend={"expire": "expire: the trade ends", "extend": "extend, with the later choices"},
    )


def _later_panels(found: RateDecisions) -> Iterator[Panel]:
    years, label = found.grid.dates[1:, 0], "years to the decision"
    if years.size > 1:
        forwards = np.array([found.swap_rates(at)[0] for at in range(years.size)])
        lines = {"critical rate": 100 * found.critical_rates, "today's forward rate": 100 * forwards}
        yield Panel(
            "Where each choice turns", label, "swap rate to maturity, %", years, lines, dashed={"today's forward rate"}
        )
        chances = 100 * found.chances
        points = {"chance": Points(years, chances)}
        yield Panel(
            "The chance of each extension", label, "risk-neutral chance, %", years, {"chance": chances}, points=points
        )


def rate_chart(trade: BookedTrade, settings: pricing.Settings) -> Chart:
    group, decisions = trade.group, RateDecisions(trade.group)
    priced = pricing.price(take(group, np.zeros(_SHIFTS.size, int)).shifted(Shift("rate", _SHIFTS / 1e4)), settings)
    prices = {"price": priced["price"]} | ({_PLAIN: priced["vanilla_price"]} if group.route.has_choice else {})
    money = f"price, {trade.currency}" if trade.currency else "price"
    today = Panel(
        "Price of one long unit",
        "shift of the curve, basis points",
        money,
        _SHIFTS,
        prices,
        {"today": 0.0},
        dashed={_PLAIN},
    )
    panels = [_choice_panel(trade, decisions), today, *_later_panels(decisions)] if group.route.has_choice else [today]
    return Chart(title(trade), panels, [coupons_line(trade)])
