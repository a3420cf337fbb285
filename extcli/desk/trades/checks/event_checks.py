"""Events that their trade's contract does not allow, and premiums that cannot be meant."""

from collections.abc import Callable

import numpy as np

from extcli.desk.history.events import Events, TradeEvents
from extcli.desk.history.history_file import as_date
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.positions import Positions
from extcli.files.findings import Finding
from extcli.numerics.arrays import Array
from extcli.schema.reasons import ERROR, WARNING, Reason


class EventChecks:
    """Each finding names the event's line. `last_days` are those on which the batch's trades ended."""

    def __init__(self, dated: DatedBatch, file: Events) -> None:
        self._dated, self._file = dated, file

    def report(
        self, events: TradeEvents, wrong: Array, why: Callable[[int], str], warning: Reason | None = None
    ) -> None:
        texts = [f"{self._file.named(events, at)}, but {why(at)}" for at in np.flatnonzero(wrong).tolist()]
        finding = Finding(warning or Reason.BAD_HISTORY, events.rows[wrong], None, texts, WARNING if warning else ERROR)
        self._dated.rows.findings.add(finding)

    def against_fixings(self, choices: TradeEvents, fixings: Array, overrule: Array, lose: Array) -> None:
        text = "at the fixing of {:.10g} the contract's own rule decides otherwise"
        self.report(choices, overrule, lambda at: text.format(fixings[at]))
        loss = "at the fixing of {:.10g} that is out of the money; the loss was counted"
        self.report(choices, lose, lambda at: loss.format(fixings[at]), Reason.LIFECYCLE_MISMATCH)

    def of_stray_choices(self, choices: TradeEvents, in_years: Array, last_days: Array, next_days: Array) -> None:
        def why(at: int) -> str:
            if in_years[row := choices.rows[at]]:
                return "a choice needs the trade's dates, in expiry and not t1"
            if choices.days[at] > last_days[row]:
                return f"the trade ended on {as_date(last_days[row])}"
            if np.isnan(next_days[row]):
                return "the trade has no choice to make"
            return f"the contract leaves no such choice on that day; its next date is {as_date(next_days[row])}"

        self.report(choices, np.ones(choices.rows.size, bool), why)

    def of_cells(self, choices: TradeEvents, positions: Positions) -> None:
        held = np.abs(positions.held(choices.rows, choices.days)) / self._dated.with_default("multiplier")[choices.rows]
        said = np.abs(np.nan_to_num(choices.quantities))
        text = "a choice is for the whole position of {:.10g}; for a part, record a sell or a buy at what that paid"
        self.report(choices, (said != 0) & ~np.isclose(said, held), lambda at: text.format(held[at]))
        unread = "its premium was not read, since the contract says what a choice pays"
        self.report(choices, np.nan_to_num(choices.premiums) != 0, lambda _: unread, Reason.UNUSED_CELL)

    def of_deals(self, deals: TradeEvents, last_days: Array) -> None:
        starts, ends = self._dated.cells("trade_date")[deals.rows], last_days[deals.rows]
        self.report(deals, deals.days < starts, lambda at: f"the trade_date is {as_date(starts[at])}")
        self.report(deals, deals.days > ends, lambda at: f"the trade ended on {as_date(ends[at])}")
        text = "no premium, so no cash was counted for it"
        self.report(deals, np.isnan(deals.premiums), lambda _: text, Reason.DOUBTFUL_PREMIUM)
