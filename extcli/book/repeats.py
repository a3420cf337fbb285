"""Noticing a repeated trade_id in a book of any length, at eight bytes a trade."""

import numpy as np

from extcli.book.findings import WARNING
from extcli.book.spelling.interpreter import Rows
from extcli.numerics.arrays import Array

_LONGEST_RUN = 2**23


class RepeatedIds:
    """Keeps the hashes of the ids seen as a few sorted runs, each at least four times as long as the next."""

    def __init__(self) -> None:
        self._runs: list[Array] = []

    def warn(self, rows: Rows) -> None:
        if "trade_id" not in rows.cells.columns:
            return
        ids = rows.text("trade_id")
        hashes = (ids.drop_nulls() if ids.has_nulls() else ids).hash().to_numpy()
        run = np.sort(hashes)
        seen = np.concatenate(
            [run[:0]] + [run[old.take(old.searchsorted(run), mode="clip") == run] for old in self._runs]
        )
        if seen.size or np.any(run[1:] == run[:-1]):
            repeats = np.isin(hashes, seen) | ~ids.drop_nulls().is_first_distinct().to_numpy()
            named = np.flatnonzero(ids.is_not_null())
            rows.findings.add(named[repeats], "trade_id", "a duplicate: an earlier row has the same trade_id", WARNING)
        while self._runs and self._runs[-1].size < min(4 * run.size, _LONGEST_RUN):
            run = np.concatenate([self._runs.pop(), run])
            run.sort(kind="stable")
        if run.size:
            self._runs.append(run)
