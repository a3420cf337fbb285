"""A book's rows with their symbols read and their longs and shorts netted, and without the lines that are no trade."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from extcli.desk.statements.curve_currencies import fill_currencies, name_currencies
from extcli.desk.statements.lines import Lines, incomplete, read_lines, with_role
from extcli.desk.statements.netting import amounts_held, hold_quantities, net
from extcli.desk.statements.symbol_terms import SYMBOL_FIELDS, fill_from_symbols
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.filled_columns import FilledColumns
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import Reading
from extcli.numerics.arrays import Array, take
from extcli.schema.inputs import TRADE_FIELDS

_MOST_LINES = 5
_ROWS_AHEAD = 10_000


def _only(rows: ParsedBatch, kept: Array) -> ParsedBatch:
    by_row = ("values", "preset", "failed_lookups", "left_out", "timed")
    return replace(
        rows,
        cells=rows.cells[kept],
        lines=rows.lines[kept],
        findings=rows.findings.for_copies(kept),
        originals=rows.originals.take(kept),
        **{name: take(getattr(rows, name), kept) for name in by_row},
    )


class Statement:
    """The first rows decide which columns the results gain, so that an ordinary book gains none."""

    def __init__(self, trades: Reading, dialect: Dialect, unknown: str | None, log: ReadingLog) -> None:
        self._dialect, self._unknown, self._log = dialect, unknown, log
        names, held = with_role(trades.columns, "symbol", "description"), amounts_held(trades.columns)
        batches, ahead = iter(trades.batches), list[ParsedBatch]()
        has_curves = {"frequency", "underlying"} <= {*trades.fields} and not {"coupon", "maturity"}.isdisjoint(
            trades.fields
        )
        for rows in batches if names or held or has_curves else ():
            ahead.append(rows)
            if sum(map(len, ahead)) >= _ROWS_AHEAD:
                break
        self._has_symbols = bool(names) and any(self._lines(rows).are_named for rows in ahead)
        self._nets = any(hold_quantities(rows, dialect) for rows in ahead)
        self._has_curves = has_curves and any(map(name_currencies, ahead))
        self.headers = [one.header.strip() for one in names * self._has_symbols + held * self._nets]
        """Those that it reads."""
        fields = [TRADE_FIELDS["quantity"]] * self._nets + SYMBOL_FIELDS * self._has_symbols
        self._columns = FilledColumns(trades, fields + [TRADE_FIELDS["currency"]] * self._has_curves)
        self.trades = self._columns.reading(self._positions(chain(ahead, batches)))

    def _lines(self, rows: ParsedBatch) -> Lines:
        unpriced = incomplete(rows, self._unknown)
        return read_lines(rows, unpriced, self._dialect.date_order) if unpriced.size else Lines(unpriced)

    def _positions(self, batches: Iterator[ParsedBatch]) -> Iterator[ParsedBatch]:
        counts, places = Counter[str](), list[int]()
        for rows in batches:
            if self._nets:
                net(rows, self._dialect, self._columns)
            lines = self._lines(rows)
            if self._has_symbols:
                fill_from_symbols(rows, lines, self._columns)
            if self._has_curves:
                fill_currencies(rows, self._columns)
            if aside := {label: lines.rows[mask] for label, mask in lines.set_aside.items() if mask.any()}:
                counts.update({label: among.size for label, among in aside.items()})
                dropped = np.sort(np.concatenate(list(aside.values())))
                places += rows.lines[dropped[:_MOST_LINES]].tolist()
                rows = _only(rows, np.delete(np.arange(len(rows)), dropped))
            if len(rows):
                yield rows
        if counts:
            kinds = ", ".join(f"{count:,} {label}{'s' * (count > 1)}" for label, count in counts.items())
            where = ", ".join(map(str, places[:_MOST_LINES])) + ", ..." * (counts.total() > _MOST_LINES)
            self._log.notes.append(f"set aside as no trade: {kinds} (line{'s' * (counts.total() > 1)} {where})")
