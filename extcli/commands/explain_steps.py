"""Revaluing trades while yesterday's market moves to today's, one kind of factor at a time.

The market moves on yesterday's terms as far as a trade's event, if it has one. An extension then changes the terms on
that market, which goes on to today's. So an event's part is its own effect, and no market move counts after an end.
"""

from dataclasses import replace

import numpy as np

from extcli.contracts.swap import DELIVERY_LAGS
from extcli.conventions.periods import SAME_DAY
from extcli.desk.pnl.changes import Changes, only, side_by_side
from extcli.desk.pnl.priced_rows import PricedRows
from extcli.desk.pnl.settlement import Settlement, after_extensions, contract_of, settled_on
from extcli.desk.trades.gathering import Group
from extcli.execution.valuer import Valuer, report_failures
from extcli.files.findings import Findings
from extcli.market.dividends import CashDividends
from extcli.market.market import Market
from extcli.market.shifts import TIME
from extcli.numerics.arrays import Array, Terms, equal_rows, take
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason
from extcli.schema.results import EXPLAIN_PARTS
from extcli.valuation import pricing
from extcli.valuation.market_columns import market_of, on_market
from extcli.valuation.routes import MODELS, chosen_method

_FACTORS = {
    "spot": ("spot", "asset2_spot"),
    "volatility": ("vol", "local_vol", "v0", "asset2_vol"),
    "rates": ("rate", "dividend", "cash_dividend", "asset2_dividend"),
}
_REPRODUCED = 1e-6
"""Of the spot, beyond the error estimates."""


def _market(group: Group) -> Market:
    return market_of(MODELS[group.route.model], group.terms)


def _by_method(group: Group, wanted: str) -> Group:
    """Or by the default one, if a step has left that unable to price the trades."""
    method = chosen_method(group.route, wanted)
    # A step can give an American option a second boundary, which only the grid takes.
    automatic = method in (None, "boundary")
    method = method or chosen_method(group.route, "auto") or wanted
    return replace(group, route=replace(group.route, method=method, automatic=automatic))


def _by_method_of(others: list[Group], groups: list[Group], count: int) -> list[Group]:
    """So that a change of method does not pass for a change in value."""
    return [
        _by_method(group, other.route.method if other.route.model == group.route.model else "auto")
        for other, group in side_by_side(others, groups, count)
    ]


def _aged(group: Group, dates: Array) -> Group:
    """With its dates at these times. The spot drops by the dividends that go ex meanwhile, as the price expected."""
    market = _market(group)
    assert market.dates is not None
    later = market.moved_to(replace(market, dates=dates), (TIME,))
    if (dividends := market.cash_dividend) is not None:
        times = dividends.times + (dates[-1] - market.dates[-1])
        for before, after in zip(market.dates, dates, strict=True):
            times = np.where(dividends.times == before, after, times)
        ahead = (times > SAME_DAY) & (dividends.times > 0)
        dropped = market.spot - np.sum(dividends.amounts * ~ahead, axis=0)
        remaining = CashDividends(times * ahead, dividends.amounts * ahead)
        later = replace(later, spot=np.where(dropped > 0, dropped, market.spot), cash_dividend=remaining)
    return replace(group, terms=on_market(group.terms, later))


def _dates(group: Group) -> Array:
    dates = _market(group).dates
    assert dates is not None
    return dates


def _step(group: Group, target: Group, part: str) -> Group:
    if part == "other":
        return target
    if part == "time":
        aged = _aged(group, _dates(target))
        return replace(
            aged, terms=aged.terms | {name: target.terms[name] for name in {DELIVERY_LAGS} & aged.terms.keys()}
        )
    on_futures = MODELS[group.route.model].on_futures
    factors = ("rate",) if part == "rates" and on_futures else _FACTORS[part]
    group = replace(group, terms=on_market(group.terms, _market(group).moved_to(_market(target), factors)))
    if part == "rates" and not on_futures and group.route.dividends != target.route.dividends:
        group = replace(group, route=replace(group.route, dividends=target.route.dividends))
        return _by_method(group, target.route.method)
    return group


def _moved(before: Group, after: Group) -> Array:
    """The trades whose price may differ."""
    count = after.rows.size
    if before.route != after.route or before.terms.keys() != after.terms.keys():
        return np.ones(count, bool)
    moved = np.zeros(count, bool)
    for name, column in after.terms.items():
        if column is not (old := before.terms[name]):
            moved |= old.shape != column.shape or (old != column).reshape(-1, count).any(axis=0)
    return moved


class Revaluation:
    """`parts` are changes in the price of one unit, for the rows of the mask `wanted`."""

    def __init__(self, changes: Changes, settlement: Settlement, wanted: Array, valuer: Valuer) -> None:
        self._changes, self._settlement, self._valuer, self._count = changes, settlement, valuer, changes.count
        yesterday, today = changes.yesterday, changes.today
        self.findings = Findings()
        self._prices, self._errors = np.full((2, self._count), np.nan)
        self.parts: Terms = {name: np.zeros(self._count) for name in EXPLAIN_PARTS}

        groups = [_by_method(group, group.route.method) for group in only(yesterday.groups, wanted)]
        self._value(groups)
        self.opening = self._prices.copy()
        """Yesterday's price, found again."""
        self._compare(yesterday, wanted, "yesterday")
        event = wanted & (settlement.stops | settlement.extends)
        was_due = changes.at(changes.times, yesterday.used) == 0
        passed = wanted & ((changes.at(changes.left, yesterday.used) < 0) | (event & was_due))
        as_today = wanted & today.alive & ~changes.rewritten
        targets = [self._on_its_date(group) for group in only(groups, passed)]
        targets += self._today(wanted & ~passed, as_today & ~event, yesterday.used)
        groups = self._walk(groups, [self._at_settlement(group, event, passed) for group in targets])

        # Flexible debt has no second date until today's row gives one.
        goes_on = settlement.extends & ~settlement.stops & (settlement.periods < yesterday.periods)
        targets = self._today(wanted & goes_on, as_today, settlement.periods)
        groups = [part for group in only(groups, goes_on) for part in self._extended(group)]
        groups = _by_method_of(targets, groups, self._count)
        self._value(groups, "amended")
        self._walk(groups, targets)
        self.arrived = as_today & (goes_on | ~(event | passed))
        """The rows whose steps end on today's own terms."""
        self._compare(today, self.arrived, "today")
        self.parts["spot"] += settlement.delivered_move
        self.parts["time"] -= settlement.delivered_move

    def _today(self, wanted: Array, as_priced: Array, used: Array) -> list[Group]:
        """Today's own rows where they have yesterday's terms, and else those terms on today's market."""
        changes = self._changes
        own = [_by_method(group, group.route.method) for group in only(changes.today.groups, wanted & as_priced)]
        carried = changes.on_todays_market(wanted & ~as_priced, used)
        return own + _by_method_of(changes.yesterday.groups, carried, self._count)

    @staticmethod
    def _on_its_date(group: Group) -> Group:
        dates = _dates(group)
        return _aged(group, dates - dates[0])

    def _at_settlement(self, group: Group, event: Array, passed: Array) -> Group:
        """A trade whose date was moved as it came has no event, and goes to today's spot."""
        name, rows = settled_on(group), group.rows
        today = self._settlement.spots_today[name][rows]
        spots = np.select(
            [event[rows], passed[rows] & ~np.isnan(today)], [self._settlement.spots[rows], today], group.terms[name]
        )
        return replace(group, terms=group.terms | {name: spots})

    def _extended(self, group: Group) -> list[Group]:
        periods, spots = self._settlement.periods[group.rows], group.terms["spot"]
        terms = group.terms | {"spot": contract_of(group).spot_after_extension(0, spots)}
        return [
            after_extensions(Group(group.route, group.rows[alike], take(terms, alike)), int(periods[alike[0]]))
            for alike in equal_rows(periods)
        ]

    def _walk(self, groups: list[Group], targets: list[Group]) -> list[Group]:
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
            self._value(only([group for group, _ in stepped], moved), part)
            pairs = stepped
        return [group for group, _ in pairs]

    def _value(self, groups: list[Group], part: str | None = None) -> None:
        """A row that lacks an input is not valued: an engine that failed on it would not be at fault."""
        whole, valued = np.zeros((2, self._count), bool)
        for group in groups:
            inputs = (column for name, column in group.terms.items() if name in TRADE_FIELDS)
            surfaces = (np.not_equal(column, None) for column in group.terms.values() if column.dtype == object)  # type: ignore[call-overload]
            whole[group.rows], valued[group.rows] = np.all([~np.isnan(sum(inputs)), *surfaces], axis=0), True
        if not valued.any():
            return
        sound = only(groups, whole & (part is None or ~np.isnan(self._prices)))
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
            fresh = np.flatnonzero(worst[item.rows] < item.severity)
            texts = [item.text] * fresh.size if isinstance(item.text, str) else [item.text[index] for index in fresh]
            self.findings.add(replace(item, rows=item.rows[fresh], text=[f"in revaluing it, {one}" for one in texts]))

    def _compare(self, day: PricedRows, among: Array, name: str) -> None:
        errors = self._errors + np.nan_to_num(day.numbers("error_estimate"))
        prices, among = day.value / day.units, among & (self.findings.severities(self._count) == 0)
        apart = np.flatnonzero(among & (np.abs(self._prices - prices) > 4 * errors + _REPRODUCED * day.term("spot")))
        texts = [
            f"{name}'s price was {prices[row]:.6g}, and its inputs give {self._prices[row]:.6g}; the gap is in other. "
            f"If rows or columns were cut from the results, give --{name}-market"
            for row in apart
        ]
        self.findings.warn(Reason.NOT_REPRODUCED, apart, None, texts)
