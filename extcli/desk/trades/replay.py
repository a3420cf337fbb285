"""Each trade's life up to today, from its contract, the fixings and the events.

A trade that gives its times in years, or whose `lifecycle` says that it has ended, is kept by hand. So is one whose
`fixing` cell has what the fixings file lacks. Such a trade's position follows the events, but its ledger has no cash.
"""

from dataclasses import dataclass, replace

import numpy as np

from extcli.contracts.contract import EXERCISE, EXPIRE, EXTEND, Contract, Rule
from extcli.contracts.deliveries import FIXING_TIMES
from extcli.conventions.periods import TIMES, booked_periods, column_of
from extcli.desk.history.events import KINDS, SELL
from extcli.desk.history.history import History
from extcli.desk.trades.checks.event_checks import EventChecks
from extcli.desk.trades.coupons.lives import replay_coupons
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.ledger import OWN_PRICE, Ledger
from extcli.desk.trades.lifecycle import EXPIRED, EXTENDED, LIFECYCLE_AFTER, RUNNING_OFF, as_booked, extensions_said
from extcli.desk.trades.positions import Positions
from extcli.desk.trades.schedules.by_days import DatedDeliveries
from extcli.desk.trades.schedules.frequencies import frequencies_of, start_days
from extcli.engines.method import Need
from extcli.numerics.arrays import Array, take
from extcli.numerics.elementwise import first_filled
from extcli.schema.inputs import TRADE_FIELDS, followed_columns
from extcli.schema.reasons import ERROR, Reason
from extcli.valuation.routes import Route

_WORDS = {EXTEND: "extend", EXERCISE: "exercise", EXPIRE: "lapse"}
_ACTION_OF_KIND = np.array([next((code for code, word in _WORDS.items() if word == kind), -1) for kind in KINDS])
_UNDECIDED = -1


@dataclass(frozen=True)
class _Period:
    """Trades that have come to one period of one route."""

    route: Route
    rows: Array
    contract: Contract
    beginnings: Array
    ends: Array
    """As days. A period holds its end, and not its beginning. With notice, it is decided at its end here."""
    key: str
    """Whose fixings it reads, as `Ledger` takes that."""

    @property
    def is_chosen(self) -> bool:
        """Someone decides at its end, and no rule."""
        return self.route.decision_ahead and self.contract.rule is Rule.BEST

    @property
    def choices(self) -> list[int]:
        """Those that can be recorded at its end."""
        extends, exercises = self.route.decision_ahead, self.contract.can_exercise(0)
        return [EXTEND] * extends + [EXERCISE] * exercises + [EXPIRE] * (extends or exercises)

    def by_rule(self, fixings: Array) -> Array:
        """What happens at its end if nobody chooses. Exactly at the money counts as out of it."""
        if not self.choices:
            return np.full(fixings.size, EXERCISE if self.contract.is_obligation else EXPIRE)
        if self.is_chosen:
            return np.full(fixings.size, _UNDECIDED)
        outside, inside = self.contract.actions_by_moneyness(0) if self.route.decision_ahead else (EXPIRE, EXERCISE)
        actions = np.where(self.route.exercise_value(self.contract, fixings) > 0, inside, outside)
        return np.where(np.isnan(fixings), _UNDECIDED, actions)

    def pays_by_price(self, actions: Array) -> Array:
        """The asset may cancel, as in a bond that is repaid at its face value."""
        position = self.contract.position
        units = position.scale * self.contract.sign * (actions == EXERCISE) + position.asset_units
        return np.asarray((units != 0) & (actions != EXTEND))

    def proceeds(self, actions: Array, spots: Array) -> Array:
        """Of one unit."""
        contract, position = self.contract, self.contract.position
        exercise = np.where(actions == EXERCISE, self.route.exercise_value(contract, spots), 0.0)
        stopping = position.scale * exercise + position.asset_units * spots
        return np.asarray(position.principal + np.where(actions == EXTEND, -contract.first_fee, stopping))


class _Replay:
    def __init__(self, dated: DatedBatch, history: History) -> None:
        self._dated, self._history, self._findings, count = dated, history, dated.rows.findings, len(dated.rows)
        events = history.events.of(dated.rows)
        deals, self._choices = (take(events, np.flatnonzero((events.kinds <= SELL) == is_deal)) for is_deal in (1, 0))
        self.ledger = Ledger(dated, history, Positions(dated, deals))
        self._checks = EventChecks(dated, history.events)
        self._taken = np.zeros(self._choices.rows.size, bool)
        self._said, self._american = extensions_said(dated), dated.with_default("exercise") == 1
        self._last_days, self._next_days = np.full((2, count), np.nan)
        self.cells = {name: dated.cells(name).copy() for name in ("lifecycle", "extensions_used", "fixing")}

        in_years = np.zeros(count, bool)
        for period in booked_periods(dated.rows.values):
            in_years |= ~np.isnan(dated.rows.values.get(column_of("t", period), np.nan))
        self._by_hand = in_years | (self.cells["lifecycle"] > EXTENDED)
        followed = ~self._by_hand & (self._findings.severities(count) < ERROR) & ~dated.on_rates
        stirred = (dated.cells("expiry") - dated.notice(0) <= history.today) | (self._said > 0)
        stirred[self._choices.rows] = True
        for route, rows in as_booked(dated):
            if not route.declared.perpetual:
                self._follow(route, rows[(followed & (stirred | (Need.PAYMENTS in route.needs)))[rows]])
        dated.values |= self.cells
        if dated.coupons is not None:
            self._last_days[dated.coupons.rows] = replay_coupons(dated, self.ledger, self._choices, self._checks)
            self._by_hand[dated.coupons.rows[dated.coupons.in_years]] = True
        for total in (self.ledger.cash, self.ledger.delivered, self.ledger.gap):
            total[self._by_hand] = np.nan
        self.ledger.warn_of_missing_fixings()
        # What a row's own cells have settled needs no event.
        stray = ~self._taken & ((in_years & ~dated.on_rates) | (followed & ~self._by_hand))[self._choices.rows]
        self._checks.of_stray_choices(
            take(self._choices, np.flatnonzero(stray)), in_years, self._last_days, self._next_days
        )
        self._checks.of_cells(self._choices, self.ledger.positions)
        self._checks.of_deals(deals, self._last_days)

    def _cell(self, route: Route, name: str, rows: Array) -> Array:
        declared = TRADE_FIELDS[followed_columns(name)[-1]]
        default = route.declared.defaults.get(name, declared.default)
        cells = (self._dated.cells(one)[rows] for one in followed_columns(name))
        return first_filled(*cells, np.full(rows.size, np.nan if default is None else declared.encode(default)))

    def _follow(self, booked: Route, rows: Array) -> None:
        beginnings = np.full(rows.size, -np.inf)
        for used in range(booked.last_period + 1):
            if not rows.size:
                return
            route = replace(booked, periods=max(booked.periods, used + 1)).after_extensions(used)
            ends = self._dated.cells(column_of("expiry", used))[rows]
            # Only the amounts count here: any times do, with one delivery a period.
            terms = {name: self._cell(route, name, rows) for name in route.term_sheet}
            terms |= {column_of("t", period): np.ones(rows.size) for period in route.ahead}
            whole = np.isfinite(sum(terms.values())) & (ends > beginnings)
            terms[FIXING_TIMES] = np.ones((len(route.ahead), 1, rows.size))
            # A period that `lifecycle` says is over may lack its terms. Any other gets its error from the checks.
            goes_on = ~whole & (self._said[rows] > used)
            self._by_hand[rows[~whole & ~goes_on]] = True
            is_due = ~goes_on & ((ends < self._history.today) | (used > 0))
            for name in (name for name in (*route.term_sheet, column_of("expiry", used)) if name not in TIMES):
                empty = np.isnan(terms.get(name, ends)) & is_due
                self._findings.error(Reason.MISSING_VALUE, rows[empty], name, "the trade's history needs it")
            if (among := np.flatnonzero(whole)).size:
                on_own = (
                    "futures" in self._dated.flags and Need.PAYMENTS not in route.needs and not route.on_second_asset
                )
                key, contract = OWN_PRICE if on_own else route.underlying_column, route.contract_of(take(terms, among))
                period = _Period(route, rows[among], contract, beginnings[among], ends[among], key)
                self._deliver(period)
                goes_on[among] = self._decide_with_notice(period)
            rows, beginnings = rows[goes_on], np.fmax(beginnings, ends - self._dated.notice(used)[rows])[goes_on]

    def _decide_with_notice(self, period: _Period) -> Array:
        """Whether each trade was extended. One that was not goes on to its end, where an option is settled."""
        notice, extended = self._dated.notice(period.route.used)[period.rows], np.zeros(period.rows.size, bool)
        if (plain := np.flatnonzero(notice == 0)).size:
            extended[plain] = self._decide(take(period, plain))
        if (early := np.flatnonzero(notice > 0)).size:
            whole = take(period, early)
            contract, decided = whole.contract.with_notice(0 * whole.contract.times), whole.ends - notice[early]
            extended[early] = self._decide(replace(whole, contract=contract, ends=decided))
            (stopped,) = np.isfinite(self._last_days[whole.rows]).nonzero()
            left = take(replace(whole, beginnings=decided), stopped)
            self._last_days[left.rows], self.cells["lifecycle"][left.rows] = left.ends, RUNNING_OFF
            if stopped.size and contract.has_exercise_payoff:
                self._decide(replace(left, route=left.route.running_off(), contract=left.contract.option_of(0)))
        return extended

    def _deliver(self, period: _Period) -> None:
        """To the position of the day before its payment, since a day's price leaves that out."""
        if (payments := period.contract.payments) is None:
            return
        ledger, rows, today = self.ledger, period.rows, self._history.today
        starts = start_days(self._dated, rows) if period.route.used == 0 else period.beginnings
        held_from = np.fmax(starts, self._dated.cells("trade_date")[rows])
        # A swap that does not say when it began may never have had the deliveries before its first fixing.
        since = np.where(np.isfinite(held_from), self._history.first_day, ledger.first_fixing_days(rows))
        after = np.fmax(held_from, np.minimum(since, today) - 1)
        scale = np.broadcast_to(period.contract.position.scale, rows.size)
        days_since, sign = np.minimum(period.ends, today) - after, payments.units[0, 0]
        for among, alike in DatedDeliveries.alike(self._dated, rows, frequencies_of(self._dated, rows), days_since):
            table = alike.of_period(period.route.used, after[among], today)
            places, trades = np.nonzero(table.exists & (table.paid <= today))
            held = ledger.positions.held(alike.rows[trades], table.paid[places, trades] - 1)
            places, trades, held = places[held != 0], trades[held != 0], held[held != 0]
            (deliveries, days), owners = table.fixing_days((places, trades), today), among[trades]
            fixings = ledger.fixings(period.key, rows[owners[deliveries]], days, signed=True)
            prices = ledger.settlement_prices(
                period.key, rows[owners[deliveries]], days, fixings, since[owners[deliveries]]
            )
            means = np.bincount(deliveries, prices, owners.size) / np.bincount(deliveries, minlength=owners.size)
            amounts = table.units[places, trades] * (payments.cash[0, 0, owners] + sign[owners] * means)
            ledger.receive(rows[owners], held * scale[owners] * amounts, delivered=True)

    def _recorded_choices(self, period: _Period) -> tuple[Array, Array]:
        """Each trade's first choice that the period allows, as an action and its place among the choices."""
        choices, rows = self._choices, period.rows
        trades = np.minimum(rows.searchsorted(choices.rows), rows.size - 1)
        actions, at_end = _ACTION_OF_KIND[choices.kinds.astype(int)], choices.days == period.ends[trades]
        early = (actions == EXERCISE) & self._american[choices.rows] & period.contract.can_exercise(0)
        early &= (choices.days > period.beginnings[trades]) & (choices.days <= period.ends[trades])
        allowed = (rows[trades] == choices.rows) & (early | (at_end & np.isin(actions, period.choices)))
        places = np.flatnonzero(allowed & ((actions == EXTEND) | ~(self._said[choices.rows] > period.route.used)))
        chosen, firsts = np.unique(trades[places], return_index=True)
        recorded, found = np.full((2, rows.size), _UNDECIDED)
        recorded[chosen], found[chosen] = actions[places[firsts]], places[firsts]
        self._taken[places[firsts]] = True
        return recorded, found

    def _decide(self, period: _Period) -> Array:
        """Whether each trade was extended."""
        ledger, rows, today, used = self.ledger, period.rows, self._history.today, period.route.used
        recorded, places = self._recorded_choices(period)
        is_recorded = recorded != _UNDECIDED
        days = np.where(is_recorded, np.append(self._choices.days, np.nan)[places], period.ends)
        has_come, fixings = days <= today, np.full(rows.size, np.nan)
        fixings[has_come] = ledger.fixings(period.key, rows[has_come], days[has_come], period.route.is_linear)
        self._check_choices(period, recorded, places, fixings)
        actions = np.select([is_recorded, self._said[rows] > used], [recorded, EXTEND], period.by_rule(fixings))

        unknown = actions == _UNDECIDED
        lacks = has_come & np.isnan(fixings) & np.where(unknown, not period.is_chosen, period.pays_by_price(actions))
        self._by_hand[rows[lacks & ~is_recorded & np.isfinite(self._dated.cells("fixing")[rows])]] = True
        # On its own day, what is not yet known is left to the price.
        over = has_come & ~self._by_hand[rows] & ((days < today) | is_recorded | ~(unknown | lacks))
        held = ledger.positions.held(rows, days)
        if period.route.decision_ahead:
            # Nobody need record what became of a position that was closed.
            stuck = over & unknown & ((held != 0) | (ledger.units[rows] != 0))
            self._ask(period, np.flatnonzero(stuck & ~self._findings.errors_in([None], len(self._said))[rows]))
            over &= ~stuck
        else:
            self._dated.lapsed[rows[over & unknown]] = True

        prices, unfixed = np.nan_to_num(fixings), np.flatnonzero(over & lacks & (held != 0))
        prices[unfixed] = ledger.final_prices(period.key, rows[unfixed], days[unfixed])
        amounts = period.proceeds(np.where(unknown, period.by_rule(prices), actions), prices)
        extended, stopped = over & (actions == EXTEND), over & (actions != EXTEND)
        owed = stopped & (days == today) & ~is_recorded
        ledger.owed[rows[owed]] = amounts[owed]
        ledger.receive(rows[over & ~owed], (held * amounts)[over & ~owed])

        lifecycles = np.where(unknown, EXPIRED, LIFECYCLE_AFTER[actions])
        taken = np.maximum(used + extended, self._said[rows])
        for name, cells in {"lifecycle": lifecycles, "extensions_used": taken, "fixing": fixings}.items():
            self.cells[name][rows[over]] = cells[over]
        self._last_days[rows[stopped]], self._next_days[rows] = days[stopped], period.ends
        return np.asarray(extended)

    def _check_choices(self, period: _Period, recorded: Array, places: Array, fixings: Array) -> None:
        by_rule, exercises, kept = period.by_rule(fixings), recorded == EXERCISE, np.flatnonzero(recorded != _UNDECIDED)
        overrule = (by_rule != _UNDECIDED) & ((recorded == EXTEND) != (by_rule == EXTEND))
        overrule &= ~(exercises & self._american[period.rows])
        lose = exercises & (period.route.exercise_value(period.contract, fixings) < 0)
        self._checks.against_fixings(take(self._choices, places[kept]), fixings[kept], overrule[kept], lose[kept])

    def _ask(self, period: _Period, among: Array) -> None:
        """For the choice or the fixing that decides these trades."""
        if not among.size:
            return
        history, rows, days = self._history, period.rows[among], period.ends[among].tolist()
        names = self._dated.rows.text("trade_id").gather(rows)
        words = [_WORDS[action] for action in period.choices]
        what = "its notice date" if self._dated.notice(period.route.used)[rows].all() else "that"
        texts = [
            f"{what} is past, and no choice is recorded; {history.events.line_to_add(name, day, words)}"
            if period.is_chosen
            else f"{what} is past, and its fixing decides the trade; {self.ledger.lines_to_add(period.key, row, [day])}"
            for row, name, day in zip(rows.tolist(), names, days, strict=True)
        ]
        self._findings.error(Reason.MISSING_HISTORY, rows, column_of("expiry", period.route.used), texts)


def replay(dated: DatedBatch) -> Ledger | None:
    """Bring `lifecycle`, `extensions_used` and `fixing` up to today, if the run has a history."""
    if (history := dated.context.history) is None:
        return None
    with np.errstate(all="ignore"):
        return _Replay(dated, history).ledger
