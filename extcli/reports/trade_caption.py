"""One trade in words, for the head of its picture."""

import datetime
from dataclasses import dataclass, field

from extcli.contracts.swap import EXTENDED_BY
from extcli.conventions.periods import column_of, periods_ahead
from extcli.desk.trades.gathering import Group
from extcli.reports.text import number

_NAMED_TERMS = ("trigger", "recovery", "share", "payout", "dilution", "asset_corr")


@dataclass(frozen=True)
class BookedTrade:
    """A checked trade, with what its row says beyond the terms that price it."""

    group: Group
    name: str = ""
    units: float = 1.0
    underlying: str | None = None
    currency: str | None = None
    as_of: datetime.date | None = None
    expiries: dict[int, datetime.date] = field(default_factory=dict)
    """By period, where they were booked as dates."""

    def term(self, column: str) -> float:
        return float(self.group.terms[column][0])

    def date(self, period: int) -> str:
        return str(self.expiries.get(period) or f"year {self.term(column_of('t', period)):.4g}")


def _kind(trade: BookedTrade) -> str:
    route, terms = trade.group.route, trade.group.terms

    def side(column: str, words: tuple[str, str] = ("call", "put")) -> str:
        return words[trade.term(column) < 0]

    if route.product == "compound":
        return f"compound {side('outer_type')} on a {side('option_type')}"
    if route.product == "external":
        return f"external {side('option_type')}, then a {side('option_type2')} on a second asset"
    if route.product == "extendible_swap":
        return f"extendible_swap that {side('option_type', ('buys (call)', 'sells (put)'))}"
    words = [
        "american" * (route.exercise == "american"),
        route.product,
        side("option_type") if "option_type" in terms else "",
    ]
    return " ".join(filter(None, words))


def title(trade: BookedTrade) -> str:
    position = f"{'short' if trade.units < 0 else 'long'} {abs(trade.units):,.10g}"
    where = f" on {trade.underlying}" if trade.underlying else ""
    return f"{trade.name}{': ' * bool(trade.name)}{position} {_kind(trade)}{where}, under {trade.group.route.model}"


def _period(trade: BookedTrade, period: int) -> str:
    route, terms = trade.group.route, trade.group.terms
    strike, fee = column_of("strike", period), column_of("fee", period - 1) if period else ""
    if route.product == "compound" and strike not in terms:
        return f"outer strike {number(trade.term('fee'))} to {trade.date(period)}"
    text = f"strike {number(trade.term(strike if strike in terms else 'strike'))} to {trade.date(period)}"
    if route.product == "extendible_swap" and period and trade.term("leverage") != 1:
        text += f" at leverage {number(trade.term('leverage'))}"
    if fee in terms and trade.term(fee) and route.product != "compound":
        text += f" for a fee of {number(trade.term(fee))}"
    return text


def terms_line(trade: BookedTrade) -> str:
    route, terms = trade.group.route, trade.group.terms
    parts = [
        "already extended: " * bool(route.used) + ", then ".join(_period(trade, at) for at in periods_ahead(terms))
    ]
    if "extended_by" in terms and route.decision_ahead:
        who = EXTENDED_BY[int(trade.term("extended_by"))]
        parts.append(f"extended {who} the trigger" if route.triggered else f"extended by the {who}")
    parts += [f"{name} {number(trade.term(name))}" for name in _NAMED_TERMS if name in terms and trade.term(name)]
    parts += [f"cash dividends ({route.dividends})"] * bool(route.dividends)
    return "; ".join([*parts, f"spot {number(trade.term('spot'))}" + (f" on {trade.as_of}" if trade.as_of else "")])
