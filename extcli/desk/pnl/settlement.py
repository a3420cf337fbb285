"""What a unit's contract paid between two result files, and at which spots, as the changes in its row show."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import EXTEND, Contract, Rule
from extcli.contracts.coupons import ENDS, PERIODS, STARTS, coupon_amounts, coupons_later
from extcli.contracts.declaration import NOTICE
from extcli.contracts.deliveries import BY_FIXING, FIXING_TIMES, FUTURES_AT_DATES, PAYMENT_TIMES, after_periods
from extcli.conventions.periods import SAME_DAY, column_of
from extcli.desk.history.fixings import Fixings
from extcli.desk.pnl.changes import ROUNDED_YEARS, Changes
from extcli.desk.trades.lifecycle import EXERCISED, EXPIRED, EXTENDED, forced_lifecycle
from extcli.engines.method import Need
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array, row_sum
from extcli.numerics.elementwise import first_filled
from extcli.schema.reasons import Reason
from extcli.valuation.trades import Trades, restricted

_BY_PERIOD = (NOTICE, FUTURES_AT_DATES)


def after_extensions(group: Trades, used: int) -> Trades:
    """The same trades, on the same market, with `used` extensions taken."""
    if used == group.route.used:
        return group
    route = group.route.after_extensions(used)
    terms = {name: column for name, column in group.terms.items() if name in route.term_sheet}
    terms |= {name: group.terms[name][used - group.route.used :] for name in _BY_PERIOD if name in group.terms}
    if FIXING_TIMES in group.terms:
        terms |= after_periods(
            group.terms, [group.terms[column_of("strike", past)] for past in range(group.route.used, used)]
        )
    dividends = group.market.cash_dividend if route.dividends else None
    return Trades(route, group.rows, terms, replace(group.market, smiles=None, cash_dividend=dividends))


def running_off(group: Trades) -> Trades:
    """The same trades, on the same market, with only their current period. A swap's date is then its last payment."""
    route = group.route.running_off()
    terms = {name: column for name, column in group.terms.items() if name in route.term_sheet}
    terms |= {name: group.terms[name][:1] for name in (*_BY_PERIOD, *BY_FIXING) if name in group.terms}
    if PAYMENT_TIMES in terms:
        terms[column_of("t", route.used)] = np.maximum(group.dates[0], terms[PAYMENT_TIMES].max(axis=(0, 1)))
    market = group.market
    parameters = {name: one for name, one in market.parameters.items() if name in route.market_columns}
    vol = market.vol if route.dynamics.vol_curve else None
    return Trades(route, group.rows, terms, replace(market, smiles=None, vol=vol, parameters=parameters))


class Settlement:
    """For the trades that were alive yesterday and are `sound`. Amounts are for one unit."""

    def __init__(self, changes: Changes, sound: Array, fixings: Fixings, findings: Findings) -> None:
        self._changes, self._file, self._findings = changes, fixings, findings
        yesterday, today = changes.yesterday, changes.today
        self._alive = alive = yesterday.alive & sound
        self.spots_today = {name: changes.spots_today(name) for name in ("spot", "asset2_spot")}
        self._declared = np.where(today.ended & ~today.dated.lapsed, today.dated.cells("lifecycle"), np.nan)
        self.cash, self.deliveries, self.delivered_move, self.later_coupons = np.zeros((4, changes.count))
        """`deliveries` are a part of `cash`, and `delivered_move` is what they gained from the spot's move.
        `later_coupons` are those of them that needed an extension."""
        self.delivered = np.zeros(changes.count, bool)
        self.spots = np.full(changes.count, np.nan)
        """That of the first date at which each trade was extended, or else that at which it ended."""

        self.stops = alive & (today.ended | self._vanished_on_a_date())
        self.periods: Array = np.where(changes.extended, today.used, yesterday.used)
        """The period that each trade is in today, or that it ended in."""
        self._find_last_periods()
        self.extends = alive & (self.periods > yesterday.used)
        self._read_fixings()
        self.turns = self.extends | (alive & changes.declined)
        """It goes on, on other terms."""
        for group in restricted(yesterday.groups, (self.stops | self.turns) & ~yesterday.dated.on_rates):
            self._settle(group)
        for group in restricted(yesterday.groups, alive & (today.alive | self.stops) & yesterday.dated.on_rates):
            self._pay_coupons(group)
        paying = [group for group in yesterday.groups if Need.PAYMENTS in group.route.needs]
        for group in restricted(paying, alive & (today.alive | self.stops)):
            self._pay(group)
        self._refuse_remade_decisions()

    def _warn(self, rows: Array, text: str, reason: Reason = Reason.CASH_ESTIMATED) -> None:
        self._findings.warn(reason, np.flatnonzero(rows) if rows.dtype == bool else rows, None, text)

    def _goes_on(self, periods: Array) -> Array:
        """Whether the files show that a trade was extended at that period's end, though no lifecycle says so."""
        changes, yesterday = self._changes, self._changes.yesterday
        on_yesterday = changes.at(changes.decided_in, periods) == 0
        spots = np.where(
            on_yesterday | np.isnan(self.spots_today["spot"]), yesterday.term("spot"), self.spots_today["spot"]
        )
        forced = forced_lifecycle(yesterday.dated, periods, spots) == EXTENDED
        return np.where(
            on_yesterday, yesterday.numbers("decision") == EXTEND, forced & (periods != yesterday.last_period)
        )

    def _vanished_on_a_date(self) -> Array:
        """A row is often dropped once its trade has ended. Only one that has run its course goes without a warning."""
        changes, used = self._changes, self._changes.yesterday.used
        if not (gone := self._alive & ~changes.today.present).any():
            return gone
        ran_out = changes.reached(changes.yesterday.last_period)
        stops = gone & changes.reached(used) & (ran_out | ~self._goes_on(used))
        text = f"it was live, and is not in {changes.today.file.name}"
        self._warn(gone & ~stops, f"{text}, so its whole value counts as lost", Reason.VANISHED)
        self._warn(stops & ~ran_out, f"{text}; it was taken to have ended on its decision date", Reason.VANISHED)
        return stops

    def _find_last_periods(self) -> None:
        changes, said = self._changes, self._changes.today.dated.cells("extensions_used")
        unsure = np.zeros(changes.count, bool)
        for _ in changes.times[1:] if self.stops.any() else ():
            could = self.stops & changes.reached(self.periods) & (self.periods + 1 < changes.yesterday.periods)
            known, goes_on = could & (said > self.periods), self._goes_on(self.periods)
            either = could & ~known & changes.reached(self.periods + 1)
            unsure |= either & (goes_on | (changes.at(changes.times, self.periods) > 0))
            self.periods = self.periods + (known | (either & goes_on))
        self._warn(unsure, "several of its dates have come, and which it ended on is a guess; give extensions_used")

    def _refuse_remade_decisions(self) -> None:
        yesterday, today = self._changes.yesterday, self._changes.today
        remade = self.stops & (today.dated.cells("extensions_used") < yesterday.used) & ~np.isnan(self._fixings)
        text = (
            "it had been extended, and its new fixing would end it on that earlier date; set lifecycle to extended, or "
            "give each day's fixing in --fixings"
        )
        self._findings.error(Reason.LIFECYCLE_MISMATCH, np.flatnonzero(remade), None, text)

    def _in_fixings_file(self, group: Trades, years: Array) -> Array:
        """On the days that were so many years ahead yesterday, if they have come."""
        yesterday = self._changes.yesterday
        on_own_contract = group.route.futures and Need.PAYMENTS not in group.route.needs
        if not self._file.is_given or yesterday.file.as_of is None or on_own_contract:
            return np.full(years.shape, np.nan)
        days = yesterday.dated.days_at(years, group.rows)
        codes = self._file.locate(yesterday.text(group.route.underlying_column).gather(group.rows))
        codes, rows = (np.broadcast_to(part, days.shape) for part in (codes, group.rows))
        return self._file.checked_at(codes, days, rows, self._findings)

    def _read_fixings(self) -> None:
        """One that was there yesterday, after an extension, is that extension's."""
        yesterday, today = self._changes.yesterday, self._changes.today
        fixings = today.dated.cells("fixing")
        self._unchanged = fixings == yesterday.dated.cells("fixing")
        self._fixings = np.where(self._unchanged & (yesterday.used > 0), np.nan, fixings)
        self._fixed_period = np.where(self.stops | self._changes.declined, self.periods, self.periods - self.extends)

    def _spot_at(self, group: Trades, before: Array, left: Array, fixed: Array) -> tuple[Array, Array]:
        """For a date so many years ahead, yesterday and today: its spot, and whether another day's stands in."""
        name = group.route.spot_column
        fixings, today = self._fixings[group.rows], self.spots_today[name][group.rows]
        fixings = first_filled(self._in_fixings_file(group, before), np.where(fixed, fixings, np.nan))
        fixed = ~np.isnan(fixings)
        spots = np.select([fixed, (before == 0) | np.isnan(today)], [fixings, group.columns[name]], today)
        return spots, ~(fixed | (before == 0) | ((np.abs(left) < ROUNDED_YEARS) & ~np.isnan(today)))

    def _warn_of_stand_ins(self, group: Trades, estimated: Array, event: str) -> None:
        unknown = np.isnan(self.spots_today[group.route.spot_column][group.rows])
        for which, day in ((estimated & ~unknown, "today's spot"), (estimated & unknown, "yesterday's spot")):
            self._warn(group.rows[which], f"neither file nor fixing has the spot of {event}, so {day} stood in")

    def _settle(self, whole: Trades) -> None:
        changes, first = self._changes, whole.route.used
        for period in range(first, min(self.periods[whole.rows].max() + 1, whole.route.periods)):
            for group in restricted(
                [after_extensions(whole, period)], self.periods + (self.stops | changes.declined) > period
            ):
                rows, contract = group.rows, group.contract
                stops = self.stops[rows] & (self.periods[rows] == period)
                expires = stops & contract.leaves_an_option(0)
                before = np.where(expires, changes.times[period, rows], changes.decided_in[period, rows])
                left = np.where(expires, changes.left[period, rows], changes.decided_left[period, rows])
                spots, estimated = self._spot_at(group, before, left, self._fixed_period[rows] == period)
                self.spots[rows] = spots if period == first else self.spots[rows]
                ending = contract.option_of(0) if contract.leaves_an_option(0) else contract
                proceeds, needs_spot = self._proceeds(group, ending, spots, stops, estimated)
                fees = contract.first_fee * (self.periods[rows] > period)
                self.cash[rows] += contract.position.principal + np.where(stops, proceeds, -fees)
                self._warn_of_stand_ins(group, stops & estimated & needs_spot, "the day it ended")
                self._warn_of_doubts(group, contract, stops, needs_spot & (before == 0), spots)

    def _warn_of_doubts(
        self, group: Trades, contract: Contract, stops: Array, on_old_spot: Array, spots: Array
    ) -> None:
        rows, today = group.rows, self._changes.today
        left = self._changes.left[group.route.used, rows]
        old_fixing = self._unchanged[rows] & (self._changes.yesterday.used[rows] > 0)
        unused = stops & on_old_spot & (today.dated.cells("fixing")[rows] != spots)
        text = "its fixing is the same in both files, so it was taken as an earlier date's and not used"
        self._warn(rows[old_fixing & unused], text)
        text = "its fixing is the same in both files, so an earlier date's may have made this decision"
        of_a_delivery = self._unchanged[rows] & (contract.payments is not None) & (group.dates[0] > 0)
        decided = (left < 0) & (contract.rule is not Rule.BEST) & group.route.decision_ahead
        self._warn(rows[decided & (of_a_delivery | (old_fixing & ~stops))], text, Reason.LIFECYCLE_MISMATCH)
        early = stops & (left > SAME_DAY) & (self._declared[rows] == EXERCISED) & contract.can_exercise(0)
        text = "it is European, but was exercised before its date; it was settled at its exercise value"
        self._warn(rows[early & (group.route.exercise == "european")], text, Reason.LIFECYCLE_MISMATCH)

    def _proceeds(
        self, group: Trades, contract: Contract, spots: Array, stops: Array, estimated: Array
    ) -> tuple[Array, Array]:
        """What stopping pays, and whether that depends on the spot."""
        rows, declared, position = group.rows, self._declared[group.rows], contract.position
        exercise = group.route.exercise_value(contract, spots)
        if contract.is_obligation:
            return position.scale * exercise, np.ones(rows.size, bool)
        may_pay = contract.can_exercise(0) & (declared != EXPIRED)
        if contract.rule is Rule.IN_THE_MONEY and contract.periods > 1:
            may_pay &= declared == EXERCISED
        if contract.can_exercise(0):
            text = "lifecycle is exercised, but it was out of the money, so nothing was counted"
            self._warn(rows[stops & (declared == EXERCISED) & (exercise < 0)], text, Reason.LIFECYCLE_MISMATCH)
            text = "lifecycle is expired, but it was in the money; nothing was counted, so write exercised if it paid"
            lapses = stops & (declared == EXPIRED) & (exercise > 0) & ~estimated
            self._warn(rows[lapses], text, Reason.LIFECYCLE_MISMATCH)
        elif contract.has_exercise_payoff:
            text = "lifecycle is exercised, which leaves nothing; an outer option that is taken up is extended"
            self._warn(rows[stops & (declared == EXERCISED)], text, Reason.LIFECYCLE_MISMATCH)
        proceeds = position.scale * may_pay * np.maximum(exercise, 0) + position.asset_units * spots
        # The asset may cancel, as in a bond that is repaid at its face value.
        units = position.scale * contract.sign * may_pay + position.asset_units
        return proceeds, (units != 0) | (may_pay & (declared != EXERCISED))

    def _pay_coupons(self, group: Trades) -> None:
        """Those of the periods that each trade has come to, and the principal of a note that has ended."""
        rows, changes = group.rows, self._changes
        later = group.terms | coupons_later(group.terms, changes.elapsed[rows], group.market.rate)
        reached = later[PERIODS] <= changes.coupon_extensions[rows]
        made = reached & (later[ENDS] <= SAME_DAY) & (later[ENDS] > later[STARTS])
        amounts, is_over = made * coupon_amounts(later), ~np.any(reached & (later[ENDS] > SAME_DAY), axis=0)
        self.deliveries[rows], self.later_coupons[rows] = row_sum(amounts), row_sum(amounts * (later[PERIODS] > 0))
        self.cash[rows] = self.deliveries[rows] + (self.stops[rows] & is_over) * ("fixed_leg" not in later)
        text = "it has ended before its period's end, so nothing was counted for that; record a sale in --events"
        self._warn(rows[self.stops[rows] & ~is_over], text, Reason.LIFECYCLE_MISMATCH)
        if "fixed_leg" in later:
            self._warn(
                rows[made.any(axis=0)],
                "its floating coupon was estimated from the curve; price both days with --fixings",
            )

    def _pay(self, group: Trades) -> None:
        """The payments after yesterday and up to today, in the periods that the trade has come to."""
        changes, rows, contract, market = self._changes, group.rows, group.contract, group.market
        if (payments := contract.payments) is None:
            return
        periods, times = np.array(group.route.ahead)[:, None, None], payments.fixing_times
        lags = group.dates[:, None] - times
        left = changes.left[periods[:, 0, 0]][:, None, rows] - lags
        is_paid = (payments.payment_times > 0) & (left + payments.payment_times - times <= SAME_DAY)
        made = is_paid & (periods <= self.periods[rows])
        if not made.any():
            return
        self.delivered[rows] = made.any(axis=(0, 1))
        on_its_date = (np.abs(contract.times[:, None] - times) < SAME_DAY) & (periods == self._fixed_period[rows])
        # A new fixing with no decision to belong to is that of the one delivery that has been made.
        spare = ~(self._unchanged | self.stops | self.extends)[rows] & (np.count_nonzero(made, axis=(0, 1)) == 1)
        spots, estimated = self._spot_at(group, np.where(made, times, 1), left, on_its_date | spare)
        expected = np.where(periods == group.route.used, market.spot, np.nan_to_num(self.spots[rows]))
        if market.future is not None and payments.futures is not None:
            todays = first_filled(
                replace(market.future, values=changes.futures_today(group)).at(payments.futures), group.fixing_prices
            )
            from_file = self._in_fixings_file(group, np.where(made, times, 1))
            spots = first_filled(from_file, np.where(times == 0, group.fixing_prices, todays))
            expected = np.where(periods == group.route.used, group.fixing_prices, todays)
        # One day's price cannot stand for an average.
        estimated |= (changes.yesterday.dated.cells("averaging")[rows] == 1) & (times > 0)
        self._warn_of_stand_ins(group, np.any(estimated & made & (payments.units != 0), axis=(0, 1)), "a delivery")
        self.deliveries[rows] = contract.position.scale * np.sum(made * payments.amounts(spots), axis=(0, 1))
        self.cash[rows] += self.deliveries[rows]
        if market.cash_dividend is not None:
            expected[0] -= market.cash_dividend.total(np.where(made[0], times[0], 0).max(axis=0) + SAME_DAY)
        moves = made * payments.units * (spots - expected)
        self.delivered_move[rows] = contract.position.scale * moves.sum(axis=(0, 1))
