"""Noticing a repeated trade_id in a book of any length, at eight bytes a trade."""

from functools import cache

import numpy as np
import polars as pl

from extcli.files.cell_text import spelled
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason

_FILTER_BITS = 24


def _sorted(hashes: Array) -> Array:
    """Hashes are even, so a radix pass over their first bits leaves little to do, whatever the processor."""
    return np.sort(hashes.take(np.argsort((hashes >> 48).astype(np.uint16), kind="stable")), kind="stable")


def _first_bits(hashes: Array) -> Array:
    return (hashes >> (64 - _FILTER_BITS)).view(np.int64)


@cache
def _unnamed() -> Array:
    return pl.Series([None, ""]).hash().to_numpy()


class RepeatedIds:
    """Keeps the ids' hashes as a few sorted runs, and searches them only for a hash whose first bits were seen."""

    def __init__(self) -> None:
        self._runs: list[Array] = []
        self._begun: Array | None = None

    def _suspects(self, run: Array) -> Array:
        """The hashes whose first bits an earlier batch had. A book of one batch is spared the table of those."""
        if not self._runs:
            return run[:0]
        if self._begun is None:
            self._begun = np.zeros(2**_FILTER_BITS, bool)
            self._begun[_first_bits(self._runs[0])] = True
        starts = _first_bits(run)
        suspects = run[self._begun[starts]]
        self._begun[starts] = True
        return suspects

    def warn(self, rows: ParsedBatch) -> None:
        if rows.source("trade_id") is None:
            return
        ids = spelled(rows.cells["trade_id"]).to_frame()
        hashes = ids.select(pl.first().str.strip_chars().hash()).to_series().to_numpy()
        named = (hashes != _unnamed()[0]) & (hashes != _unnamed()[1])
        run = _sorted(hashes[named])
        suspects = self._suspects(run)
        seen = [suspects[old.take(old.searchsorted(suspects), mode="clip") == suspects] for old in self._runs]
        if any(map(np.size, seen)) or np.any(run[1:] == run[:-1]):
            repeats = (
                np.isin(hashes, np.concatenate([run[:0], *seen])) | ~pl.Series(hashes).is_first_distinct().to_numpy()
            )
            reason = "a duplicate: an earlier row has the same trade_id"
            rows.findings.warn(Reason.DUPLICATE_ID, np.flatnonzero(repeats & named), "trade_id", reason)
        if run.size:
            self._runs.append(run)
        # Eight runs of about one length become one, so each hash is merged only a few times.
        while len(self._runs) >= 8 and self._runs[-8].size < 4 * self._runs[-1].size:
            self._runs[-8:] = [np.concatenate(self._runs[-8:])]
            self._runs[-1].sort(kind="stable")  # which finds the sorted runs, and only merges them
