"""The events file: what was bought and sold, and what was chosen."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from extcli.desk.history.history_file import HistoryFile, as_date
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.ranges import check_range
from extcli.files.reading import Reading
from extcli.numerics.arrays import Array
from extcli.schema.history import EVENTS
from extcli.schema.reasons import Reason

KINDS = EVENTS.fields["event"].choices
BUY, SELL = KINDS.index("buy"), KINDS.index("sell")
_NUMBERS = ("date", "event", "quantity", "premium")


@dataclass(frozen=True)
class TradeEvents:
    """The events of a batch of trades, by row and then by day."""

    rows: Array
    days: Array
    kinds: Array
    quantities: Array
    premiums: Array
    places: Array
    lines: Array


class Events(HistoryFile):
    kind, needed = EVENTS, ("trade_id", "date", "event")

    def __init__(self, readings: list[Reading], today: int) -> None:
        super().__init__(readings, today)
        schema = {"name": pl.String, "line": pl.Int64, **dict.fromkeys(_NUMBERS, pl.Float64)}
        frames = list(self._batches()) or [pl.DataFrame(schema=schema | {"place": pl.Int32, "fault": pl.String})]
        table = pl.concat(frames)
        self.faults += table.filter(pl.col("name").is_null())["fault"].to_list()
        self._table = table.drop_nulls("name").with_row_index("order")
        self._met = np.zeros(self._table.height, bool)

    def _check(self, rows: ParsedBatch) -> None:
        kinds, quantities, premiums = (rows.values[name] for name in _NUMBERS[1:])
        check_range(self.kind.fields["event"], kinds, np.arange(len(rows)), rows.findings)
        for name, checked in (("quantity", (kinds <= SELL) | ~np.isnan(quantities)), ("premium", ~np.isnan(premiums))):
            check_range(self.kind.fields[name], rows.values[name][checked], np.flatnonzero(checked), rows.findings)
        text = "expected a number above 0; a sale is the event sell"
        rows.findings.error(Reason.OUT_OF_RANGE, np.flatnonzero((kinds == BUY) & (quantities < 0)), "quantity", text)

    def of(self, trades: ParsedBatch) -> TradeEvents:
        """A trade gets an error for each of its events that cannot be read."""
        names = pl.DataFrame({"name": trades.text("trade_id")}).with_row_index("row")
        found = self._table.join(names, "name").sort("row", "date", "order")
        self._met[found["order"]] = True
        faulty, sound = (found.filter(pl.col("fault").is_null() == wanted) for wanted in (False, True))
        trades.findings.error(Reason.BAD_HISTORY, faulty["row"].to_numpy(), None, faulty["fault"].to_list())
        return TradeEvents(
            sound["row"].to_numpy().astype(int), *(sound[name].to_numpy() for name in (*_NUMBERS, "place", "line"))
        )

    def named(self, events: TradeEvents, at: int) -> str:
        where = self.where(events.places[at], events.lines[at])
        return f"{where} has {KINDS[int(events.kinds[at])]} on {as_date(events.days[at])}"

    def without_trades(self) -> list[str]:
        """Once the whole book has been seen."""
        return [
            f"{self.where(place, line)}: trade_id is '{name}'; the book has no such trade, so this event was left out"
            for name, place, line in self._table.filter(~self._met).select("name", "place", "line").iter_rows()
        ]

    def line_to_add(self, trade: str | None, day: float, choices: list[str]) -> str:
        if trade is None:
            return "give the trade a trade_id, so that its events can be found"
        line = self.line({"trade_id": trade, "date": as_date(day), "event": choices[0]})
        return self.remedy(f"{line} (or {' or '.join(choices[1:])} in place of {choices[0]})")
