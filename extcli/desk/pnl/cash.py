"""The cash that each position received between two result files.

Results that were priced with a history record their cash so far, and the span's is the difference. For any other
trade, `Settlement` works it out from how the row has changed.
"""

import numpy as np

from extcli.desk.history.fixings import Fixings
from extcli.desk.pnl.changes import Changes
from extcli.desk.pnl.dividends import dividends_between
from extcli.desk.pnl.premiums import premium_doubts
from extcli.desk.pnl.settlement import Settlement
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array
from extcli.schema.fields import Field
from extcli.schema.history import DELIVERED, GAP, PREMIUMS, SETTLED
from extcli.schema.inputs import IN_UNDERLYING
from extcli.schema.reasons import Reason

_LONG_WEEKEND = 4
"""The most days from one close to the next."""


class Cash:
    """`amounts` are for the rows of the mask `sound`. `income` is their part from deliveries and dividends."""

    def __init__(self, changes: Changes, sound: Array, fixings: Fixings, findings: Findings) -> None:
        self._changes, self._sound, self._findings = changes, sound, findings
        yesterday, today = changes.yesterday, changes.today
        before, after = (day.numbers(SETTLED.name) for day in (yesterday, today))
        self.recorded = np.isfinite(after) & (np.isfinite(before) | ~yesterday.present)
        """The rows whose history both files record."""
        self._rebooked = today.present & ~np.isclose(yesterday.booked, today.booked, 1e-12, 0)
        self.settlement = settlement = Settlement(changes, sound, fixings, doubts := Findings())
        for item in doubts.items:
            findings.add(item.among(np.flatnonzero(~self.recorded[item.rows])))

        inferred = np.where(yesterday.alive, yesterday.units * settlement.cash, 0.0)
        # What a trade is owed on the day that it ends is still in its value, and is paid by the next.
        inferred += np.where(yesterday.ended & ~today.alive, yesterday.value, 0.0) - np.where(
            today.ended, today.value, 0.0
        )
        counted = self._check_records(self._gain(SETTLED) != 0, fixings)
        settled = np.where(self.recorded, counted * self._gain(SETTLED), inferred)
        inferred_deliveries = np.where(yesterday.alive, yesterday.units * settlement.deliveries, 0.0)
        deliveries = np.where(self.recorded, counted * self._gain(DELIVERED), inferred_deliveries)
        delivered = self.recorded & settlement.delivered & ~changes.resized & (yesterday.units != 0)
        settlement.delivered_move += np.where(delivered, (deliveries - inferred_deliveries) / yesterday.units, 0.0)
        if (SETTLED.name in yesterday.file.recorded) != (SETTLED.name in today.file.recorded):
            text = "only one of the files was priced with --fixings or --events; price both with them"
            self._warn((inferred != 0) | changes.resized, text)

        dividends = dividends_between(yesterday, today, findings)
        self.income: Array = deliveries + dividends + 0.0
        self.amounts: Array = settled + np.nan_to_num(self._gain(PREMIUMS)) + self._booked_premiums() + dividends + 0.0

    def _gain(self, total: Field) -> Array:
        before, after = (day.numbers(total.name) for day in (self._changes.yesterday, self._changes.today))
        return np.asarray(after - np.nan_to_num(before))

    def _warn(self, rows: Array, text: str, reason: Reason = Reason.CASH_ESTIMATED) -> None:
        self._findings.warn(reason, np.flatnonzero(rows & self._sound), None, text)

    def _check_records(self, has_cash: Array, fixings: Fixings) -> Array:
        """Gives the rows whose recorded cash counts."""
        changes, yesterday, today = self._changes, self._changes.yesterday, self._changes.today
        gaps, earlier_gaps = today.numbers(GAP.name), yesterday.numbers(GAP.name)
        rows = np.flatnonzero(self.recorded & (gaps >= yesterday.dated.today))
        texts = [
            f"a fixing is missing, so its cash is not known; price again, and first {fixings.lines_to_add(name, [day])}"
            for name, day in zip(today.text("underlying").gather(rows), gaps[rows].tolist(), strict=True)
        ]
        self._findings.error(Reason.MISSING_HISTORY, rows, None, texts)

        moved = self.recorded & has_cash
        undated = moved & (yesterday.booked == 0) & self._rebooked & np.isnan(today.dated.cells("trade_date"))
        self._warn(undated, "it is new and has no trade_date, so nothing that its contract has paid was counted")
        edited = moved & (changes.rewritten | self._rebooked) & (yesterday.booked != 0)
        self._warn(edited, "its row was edited, so its cash may restate what is past; a sale belongs in --events")
        filled = moved & np.isfinite(earlier_gaps) & ~(gaps >= earlier_gaps)
        self._warn(filled, "the fixings now begin earlier, so its cash has what was paid before the first file")
        return np.asarray(~undated)

    def _booked_premiums(self) -> Array:
        """`premium` is the average paid for a unit, so the cash is the change in the cost."""
        yesterday, today = self._changes.yesterday, self._changes.today
        now, before = today.dated.cells("premium"), yesterday.dated.cells("premium")
        now, before = np.where(np.isnan(now), before, now), np.where(np.isnan(before), now, before)
        in_kind = (today.dated.cells("premium_unit") == IN_UNDERLYING) & self._rebooked
        now, before = np.where(in_kind, today.term("spot"), 1) * [now, before]
        self._warn(
            in_kind & ~np.isnan(now), "its premium is in units of the underlying, and was counted at today's spot"
        )
        new, known = (yesterday.booked == 0) & self._rebooked, ~np.isnan(now)
        counted = self._sound & (new | (yesterday.alive & today.alive) | self.recorded)
        changed, may_cost_nothing = counted & self._rebooked, np.zeros(today.count, bool)
        for group in today.groups:
            may_cost_nothing[group.rows] = group.route.specimen.may_cost_nothing

        text = "it is new, but past a decision; its premium was counted, and nothing that the decision paid"
        self._warn(new & known & (today.used != 0) & ~self.recorded, text)
        reduced = changed & (yesterday.booked * (today.booked - yesterday.booked) < 0)
        self._warn(reduced & known, "the position was reduced, and premium stood in for what it fetched; see --events")
        text = "it is new and has no premium, so its whole value counts as P&L"
        self._warn(new & ~known & today.alive & ~may_cost_nothing, text, Reason.DOUBTFUL_PREMIUM)
        text = "its position changed with no premium, so that counts as P&L; record the trade in --events"
        self._warn(changed & ~new & ~known, text, Reason.DOUBTFUL_PREMIUM)

        rows = np.flatnonzero(changed & ~reduced)
        are_fresh = new[rows] & (today.dated.today - yesterday.dated.today <= _LONG_WEEKEND)
        places, doubts = premium_doubts(today.groups, today.value / today.units, rows, now[rows], are_fresh)
        self._findings.warn(Reason.DOUBTFUL_PREMIUM, rows[places], None, [f"it has {doubt}" for doubt in doubts])
        cost = np.where(self._rebooked, today.booked, yesterday.booked) * now
        return np.where(known & counted, yesterday.booked * before - cost, 0.0)
