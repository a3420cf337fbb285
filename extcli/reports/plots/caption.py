"""One trade in words, for the head of its picture."""

import datetime
from dataclasses import dataclass, field

import numpy as np

from extcli.contracts.coupons import DECISIONS, FIXED_LEGS, PERIOD_END, STEPS
from extcli.contracts.swap import EXTENDED_BY
from extcli.conventions.periods import column_of
from extcli.reports.text import counted, number
from extcli.schema.inputs import TRADE_FIELDS
from extcli.valuation.trades import Trades

_SIDES = ("option_type", "option_type2", "outer_type")
_NAMED_TERMS = ("trigger", "recovery", "share", "payout", "dilution", "asset_corr", "rate_vol", "rate_corr")


@dataclass(frozen=True)
class BookedTrade:
    """A checked trade, with what its row says beyond the terms that price it."""

    group: Trades
    name: str = ""
    units: float = 1.0
    underlying: str | None = None
    currency: str | None = None
    as_of: datetime.date | None = None
    expiries: dict[int, datetime.date] = field(default_factory=dict)
    """By period, where they were booked as dates."""
    notice_days: float = 0.0

    def term(self, column: str) -> float:
        return float(self.group.columns[column][0])

    def date(self, period: int) -> str:
        return str(self.expiries.get(period) or f"year {self.term(column_of('t', period)):.4g}")

    def day_at(self, years: float) -> str:
        """For a note or a rate swap, whose years have 365 days."""
        return (
            str(self.as_of + datetime.timedelta(round(365 * years)))
            if self.as_of and self.expiries
            else f"year {years:.4g}"
        )

    def decision_date(self) -> str:
        route, years = self.group.route, float(self.group.next_date[0])
        if route.declared.on_rates:
            return self.day_at(years)
        if (expiry := self.expiries.get(route.used)) is None:
            return f"year {years:.4g}"
        return str(expiry - datetime.timedelta(self.notice_days))


def _kind(trade: BookedTrade) -> str:
    route, terms = trade.group.route, trade.group.terms
    words = {name: TRADE_FIELDS[name].decode(terms[name][0]) if name in terms else "" for name in _SIDES}
    buys, sold = ("sells (put)", ", sold (put)") if words["option_type"] == "put" else ("buys (call)", "")
    title = route.declared.title.format(product=route.product, buys=buys, sold=sold, **words).strip()
    return "american " * (route.exercise == "american") + title


def title(trade: BookedTrade) -> str:
    position = f"{'short' if trade.units < 0 else 'long'} {abs(trade.units):,.10g}"
    where = f" on {trade.underlying}" if trade.underlying else ""
    model = "" if trade.group.route.is_linear else f", under {trade.group.route.model}"
    return f"{trade.name}{': ' * bool(trade.name)}{position} {_kind(trade)}{where}{model}"


def _period(trade: BookedTrade, period: int) -> str:
    route, terms = trade.group.route, trade.group.terms
    strike, fee = column_of("strike", period), column_of("fee", period - 1) if period else ""
    # An option on an option has no strike but its fee.
    is_outer = 0 not in route.declared.strikes
    if is_outer and strike not in terms:
        return f"outer strike {number(trade.term('fee'))} to {trade.date(period)}"
    text = f"strike {number(trade.term(strike if strike in terms else 'strike'))} to {trade.date(period)}"
    if "leverage" in terms and period and trade.term("leverage") != 1:
        text += f" at leverage {number(trade.term('leverage'))}"
    if fee in terms and trade.term(fee) and not is_outer:
        text += f" for a fee of {number(trade.term(fee))}"
    return text


def coupons_line(trade: BookedTrade) -> str:
    group, terms = trade.group, trade.group.terms
    first, last = (f"{100 * rate:.5g}%" for rate in (terms["coupon"] + terms[STEPS])[[0, -1], 0])
    leg = f"{FIXED_LEGS[int(terms['fixed_leg'][0])]}s" if "fixed_leg" in terms else "coupon"
    parts = [f"{leg} {first}" + f", stepping to {last}" * (first != last), f"ends {trade.day_at(terms[PERIOD_END][0])}"]
    if group.route.has_choice:
        choices = counted(int(np.isfinite(terms[DECISIONS]).sum()), "choice")
        parts.append(
            f"the {EXTENDED_BY[int(trade.term('extended_by'))]} has {choices} to extend, up to {trade.date(0)}"
        )
    parts += [
        f"spread {100 * trade.term('spread'):.4g}%" for name in group.columns if name == "spread" and trade.term(name)
    ]
    return "; ".join(parts) + (f"; on {trade.as_of}" if trade.as_of else "")


def terms_line(trade: BookedTrade) -> str:
    route, terms = trade.group.route, trade.group.columns
    periods = (_period(trade, period) for period in route.ahead)
    parts = [] if route.declared.perpetual else ["already extended: " * bool(route.used) + ", then ".join(periods)]
    if "extended_by" in terms and route.decision_ahead:
        who = EXTENDED_BY[int(trade.term("extended_by"))]
        parts.append(f"extended {who} the trigger" if "trigger" in terms else f"extended by the {who}")
    parts += [f"decided on {trade.decision_date()}"] * route.notice
    parts += [f"{name} {number(trade.term(name))}" for name in _NAMED_TERMS if name in terms and trade.term(name)]
    parts += ["decision drawn at today's forward rates"] * (route.random_rates and route.decision_ahead)
    parts += [f"cash dividends ({route.dividends})"] * bool(route.dividends and not route.is_linear)
    return "; ".join(
        [
            *parts,
            f"{'future' if route.futures else 'spot'} {number(trade.term('spot'))}"
            + (f" on {trade.as_of}" if trade.as_of else ""),
        ]
    )
