"""Revaluing trades while yesterday's market moves to today's, one kind of factor at a time.

The market moves on yesterday's terms as far as a trade's event, if it has one. An extension then changes the terms on
that market, which goes on to today's. So an event's part is its own effect, and no market move counts after an end.
"""

from dataclasses import replace

import numpy as np

from extcli.contracts.coupons import COUPON_TERMS
from extcli.contracts.deliveries import BY_FIXING, FUTURES_AT_DATES
from extcli.desk.pnl.changes import Changes, side_by_side
from extcli.desk.pnl.priced_rows import PricedRows
from extcli.desk.pnl.settlement import Settlement, after_extensions, running_off
from extcli.execution.valuer import Valuer, report_failures
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array, Terms, arrays_in, equal_rows, identities, take
from extcli.numerics.elementwise import first_filled
from extcli.risk.ageing import ex_dividend
from extcli.schema.reasons import Reason
from extcli.schema.results import EXPLAIN_PARTS
from extcli.valuation import pricing
from extcli.valuation.routes import chosen_method
from extcli.valuation.trades import Trades, restricted

_FACTORS = {
    "spot": ("spot", "future", "asset2_spot"),
    "volatility": ("vol", "local_vol", "v0", "asset2_vol", "contract_vol", "short_vol", "long_vol", "rate_vol"),
    "rates": ("rate", "dividend", "cash_dividend", "asset2_dividend", "spread"),
}
_REPRODUCED = 1e-6
"""Of the spot, beyond the error estimates."""


def _by_method(group: Trades, wanted: str) -> Trades:
    """Or by the default one, if a step has left that unable to price the trades."""
    method = chosen_method(group.route, wanted)
    # A step can give a trade numbers that its method declines.
    automatic = method is None or group.by(method).route.engine.declines is not None
    method = method or chosen_method(group.route, "auto") or wanted
    return replace(group, route=replace(group.route, method=method, automatic=automatic))


def _by_method_of(other: Trades, group: Trades) -> Trades:
    """So that a change of method does not pass for a change in value."""
    return _by_method(group, other.route.method if other.route.model == group.route.model else "auto")


def _aged(group: Trades, dates: Array) -> Trades:
    """With its dates at these times."""
    return ex_dividend(group, group.later(group.dates[-1] - dates[-1], dates))


def _step(group: Trades, target: Trades, part: str) -> Trades:
    if part == "other":
        return target
    if part == "time":
        group = _aged(group, target.dates)
    # What has been fixed meanwhile comes with the prices.
    is_alike = (group.route.scheduled, group.route.futures) == (target.route.scheduled, target.route.futures)
    if is_alike and part == ("spot" if group.route.scheduled else "time"):
        names = {*BY_FIXING, FUTURES_AT_DATES} & group.terms.keys() & target.terms.keys()
        group = group.with_terms({name: target.terms[name] for name in names})
    if part == "rates" and group.route.declared.on_rates:
        group = group.with_terms({name: target.terms[name] for name in COUPON_TERMS})
    if part == "time":
        return group
    on_futures = group.market.on_futures
    group = group.on(
        group.market.moved_to(target.market, ("rate",) if part == "rates" and on_futures else _FACTORS[part])
    )
    if part == "rates" and not on_futures and group.route.dividends != target.route.dividends:
        group = replace(group, route=replace(group.route, dividends=target.route.dividends))
        return _by_method(group, target.route.method)
    return group


def _moved(before: Trades, after: Trades) -> Array:
    """The trades whose price may differ."""
    old, new = ([*arrays_in(dict(sorted(one.terms.items()))), *arrays_in(one.market)] for one in (before, after))
    if before.route != after.route or [array.shape for array in old] != [array.shape for array in new]:
        return np.ones(len(after), bool)
    changes = (
        (one != other).reshape(-1, len(after)).any(axis=0)
        for one, other in zip(old, new, strict=True)
        if one is not other
    )
    return np.any([np.zeros(len(after), bool), *changes], axis=0)


class Revaluation:
    """`parts` are changes in the price of one unit, for the rows of the mask `wanted`."""

    def __init__(self, changes: Changes, settlement: Settlement, wanted: Array, valuer: Valuer) -> None:
        self._changes, self._settlement, self._valuer, self._count = changes, settlement, valuer, changes.count
        yesterday, today = changes.yesterday, changes.today
        self.findings = Findings()
        self._prices, self._errors = np.full((2, self._count), np.nan)
        self.parts: Terms = {name: np.zeros(self._count) for name in EXPLAIN_PARTS}

        groups = [_by_method(group, group.route.method) for group in restricted(yesterday.groups, wanted)]
        self._opening = groups
        self._value(groups)
        self.opening = self._prices.copy()
        """Yesterday's price, found again."""
        self._compare(yesterday, wanted, "yesterday")
        event = wanted & (settlement.stops | settlement.turns | changes.coupons_decided)
        was_due = changes.at(changes.decided_in, yesterday.used) == 0
        is_paid = yesterday.runs_off & changes.reached(yesterday.used)
        passed = wanted & ((changes.at(changes.decided_left, yesterday.used) < 0) | (event & (was_due | is_paid)))
        # A note's overtaken decisions wait for today's market.
        passed &= ~yesterday.dated.on_rates
        as_today = wanted & today.alive & ~changes.rewritten
        targets = [ex_dividend(group, group.on_next_date()) for group in restricted(groups, passed)]
        targets += self._today(wanted & ~passed, as_today & ~event, yesterday.used, yesterday.runs_off)
        groups = self._walk(groups, [self._at_settlement(group, event, passed) for group in targets])

        # A lender's period has no date until today's row gives one.
        goes_on = settlement.turns & ~settlement.stops & (settlement.periods < yesterday.periods)
        targets = self._today(wanted & goes_on, as_today, settlement.periods, today.runs_off)
        groups = [part for group in restricted(groups, goes_on) for part in self._extended(group)]
        groups = [_by_method_of(*pair) for pair in side_by_side(targets, groups, self._count)]
        self._value(groups, "amended")
        self._walk(groups, targets)
        self.arrived = as_today & (goes_on | ~(event | passed))
        """The rows whose steps end on today's own terms."""
        self._compare(today, self.arrived, "today")
        self.parts["spot"] += settlement.delivered_move
        self.parts["time"] -= settlement.delivered_move + settlement.later_coupons

    def _today(self, wanted: Array, as_priced: Array, used: Array, runs_off: Array) -> list[Trades]:
        """Today's own rows where they have yesterday's terms, and else those terms on today's market."""
        changes = self._changes
        own = [_by_method(group, group.route.method) for group in restricted(changes.today.groups, wanted & as_priced)]
        carried = changes.on_todays_market(wanted & ~as_priced, used, runs_off)
        groups = own + [
            _aged(old, new.dates).on(new.market) if old.route.declared.on_rates else _by_method_of(old, new)
            for old, new in side_by_side(changes.yesterday.groups, carried, self._count)
        ]
        # A trade without dates has the same horizon every day, which would let no time pass.
        return [
            one.with_dates(one.dates - changes.elapsed[one.rows]) if one.route.declared.perpetual else one
            for one in groups
        ]

    def _at_settlement(self, group: Trades, event: Array, passed: Array) -> Trades:
        """A trade whose date was moved as it came has no event, and goes to today's spot."""
        if group.route.declared.on_rates:
            return group
        name, rows = group.route.spot_column, group.rows
        today = self._settlement.spots_today[name][rows]
        spots = np.select(
            [event[rows], passed[rows] & ~np.isnan(today)], [self._settlement.spots[rows], today], group.columns[name]
        )
        if (futures := group.market.future) is not None and (among := np.flatnonzero(passed[rows])).size:
            # Only yesterday's own contracts can be looked up.
            values, (old,) = futures.values.copy(), (one for one in self._opening if rows[among[0]] in one.rows)
            todays = self._changes.futures_today(take(old, old.rows.searchsorted(rows[among])))
            values[:, among] = first_filled(todays, values[:, among])
            group = group.on(group.market.with_factor("future", replace(futures, values=values)))
        return group.on(group.market.with_factor(name, spots))

    def _extended(self, group: Trades) -> list[Trades]:
        periods, market = self._settlement.periods[group.rows], group.market
        group = group.on(market.with_factor("spot", group.contract.extension.spot_after(0, market.spot)))
        declined, found = self._changes.declined[group.rows], []
        for alike in equal_rows(np.array([periods, declined])):
            later = after_extensions(take(group, alike), int(periods[alike[0]]))
            found.append(running_off(later) if declined[alike[0]] else later)
        return found

    def _walk(self, groups: list[Trades], targets: list[Trades]) -> list[Trades]:
        pairs = list(side_by_side(groups, targets, self._count))
        lost = np.zeros(self._count, bool)
        for group in groups:
            lost[group.rows] = True
        for group, _ in pairs:
            lost[group.rows] = False
        self.parts["other"][lost] = np.nan
        for part in ("time", *_FACTORS, "other"):
            stepped = [(_step(group, target, part), target) for group, target in pairs]
            moved = np.zeros(self._count, bool)
            for (before, _), (after, _) in zip(pairs, stepped, strict=True):
                moved[after.rows] = _moved(before, after)
            self._value(restricted([group for group, _ in stepped], moved), part)
            pairs = stepped
        return [group for group, _ in pairs]

    def _value(self, groups: list[Trades], part: str | None = None) -> None:
        """A row that lacks an input is not valued: an engine that failed on it would not be at fault."""
        whole, valued = np.zeros((2, self._count), bool)
        for group in groups:
            whole[group.rows], valued[group.rows] = ~np.isnan(sum(group.columns.values())), True
            if (vols := group.market.local_vol) is not None:
                whole[group.rows] &= identities(vols.surfaces) != id(None)
        if not valued.any():
            return
        sound = restricted(groups, whole & (part is None or ~np.isnan(self._prices)))
        results, faults = self._valuer.run(pricing.price, sound, self._count), Findings()
        for group in sound:
            report_failures(group, results, ("price",), faults)
        self._add_first(faults)
        if part is not None:
            self.parts[part][valued] += (results["price"] - self._prices)[valued]
        self._prices[valued], self._errors[valued] = results["price"][valued], results["error_estimate"][valued]

    def _add_first(self, faults: Findings) -> None:
        """Every step may repeat a finding."""
        worst = self.findings.severities(self._count)
        for item in faults.items:
            self.findings.add(item.among(np.flatnonzero(worst[item.rows] < item.severity), "in revaluing it, {}"))

    def _compare(self, day: PricedRows, among: Array, name: str) -> None:
        errors = self._errors + np.nan_to_num(day.numbers("error_estimate"))
        prices, among = day.value / day.units, among & (self.findings.severities(self._count) == 0)
        apart = np.flatnonzero(among & (np.abs(self._prices - prices) > 4 * errors + _REPRODUCED * day.price_scales))
        texts = [
            f"{name}'s price was {prices[row]:.6g}, and its inputs give {self._prices[row]:.6g}; the gap is in other. "
            f"If rows or columns were cut from the results, give --{name}-market; if an earlier release wrote them, "
            "price that day again"
            for row in apart
        ]
        self.findings.warn(Reason.NOT_REPRODUCED, apart, None, texts)
