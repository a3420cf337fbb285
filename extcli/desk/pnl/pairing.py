"""Two result files side by side, by `trade_id`. Their rows wait on disk, and memory holds a few numbers a trade."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import polars as pl

from extcli.numerics.arrays import Array, equal_rows

REPEATED = "repeated"
"""A column of the paired frames: whether another row of the same file has that `trade_id`."""
_AT = "at"
Frames = Iterable[tuple[str, pl.DataFrame]]


@dataclass(frozen=True)
class Pair:
    """Frames of one height. Where a day lacks a trade, its row is empty."""

    place: str
    """Of today's rows, or of yesterday's if there are none."""
    yesterday: pl.DataFrame
    today: pl.DataFrame


class _Spool:
    def __init__(self, stack: ExitStack) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115

    def put(self, frame: pl.DataFrame) -> tuple[int, int]:
        content = frame.write_ipc_stream(None, compression="lz4").getbuffer()
        return self._file.seek(0, 2), self._file.write(content)

    def get(self, where: tuple[int, int]) -> pl.DataFrame:
        self._file.seek(where[0])
        return pl.read_ipc_stream(self._file.read(where[1]))


class _Stored:
    """One file's batches, with a hash of each row's id."""

    def __init__(self, frames: Frames, spool: _Spool) -> None:
        self._spool, self._batches = spool, list[tuple[str, tuple[int, int]]]()
        hashes, named = [np.empty(0, np.uint64)], [np.empty(0, bool)]
        for place, frame in frames:
            self._batches.append((place, spool.put(frame)))
            hashes.append(frame["trade_id"].hash().to_numpy())
            named.append(frame["trade_id"].is_not_null().to_numpy())
        self.starts = np.cumsum([part.size for part in hashes])
        """Each batch's first row, and then the number of rows."""
        self.named = np.concatenate(named)
        rows = np.flatnonzero(self.named)
        self.ids, firsts, counts = np.unique(np.concatenate(hashes)[rows], return_index=True, return_counts=True)
        self.firsts = rows[firsts]
        """The first row with each of the ascending `ids`."""
        self._repeated = self.named.copy()
        self._repeated[self.firsts] = counts > 1

    def __iter__(self) -> Iterator[tuple[str, slice, pl.DataFrame]]:
        for index, (place, where) in enumerate(self._batches):
            rows = slice(self.starts[index], self.starts[index + 1])
            yield place, rows, self._spool.get(where).with_columns(pl.Series(REPEATED, self._repeated[rows]))


def _partners(yesterday: _Stored, today: _Stored) -> Array:
    """For each of yesterday's rows: today's row, or -1 if there is none, or -2 if it only repeats an earlier id."""
    partners = np.where(yesterday.named, -2, -1)
    partners[yesterday.firsts] = -1
    if today.ids.size:
        places = np.minimum(today.ids.searchsorted(yesterday.ids), today.ids.size - 1)
        found = today.ids[places] == yesterday.ids
        partners[yesterday.firsts[found]] = today.firsts[places[found]]
    return partners


def _aligned(pieces: list[pl.DataFrame], count: int) -> pl.DataFrame:
    if not pieces:
        return pl.DataFrame({_AT: np.arange(count)})
    frame = pl.concat(pieces, how="diagonal")
    order = pl.Series([None], dtype=pl.Int64).new_from_index(0, count)
    return frame.select(pl.all().gather(order.scatter(frame[_AT], np.arange(frame.height))))


def paired(yesterday_frames: Frames, today_frames: Frames, stack: ExitStack) -> Iterator[Pair]:
    """Today's trades in order, and then those that have left. Both files are read before the first pair."""
    spool = _Spool(stack)
    yesterday, today = _Stored(yesterday_frames, spool), _Stored(today_frames, spool)
    partners = _partners(yesterday, today)
    # Each of yesterday's batches is dealt out once, so that files in any order cost the same.
    dealt, left = defaultdict[int, list[tuple[int, int]]](list), []
    for place, rows, frame in yesterday:
        own = partners[rows]
        batches = np.where(own < 0, own, today.starts.searchsorted(own, "right") - 1)
        for members in equal_rows(batches):
            if (batch := batches[members[0]]) >= 0:
                piece = frame[members].with_columns(pl.Series(_AT, own[members] - today.starts[batch]))
                dealt[today.starts[batch]].append(spool.put(piece))
            elif batch == -1:
                left.append((place, spool.put(frame[members])))
    for place, rows, frame in today:
        yield Pair(place, _aligned([spool.get(where) for where in dealt.pop(rows.start, ())], frame.height), frame)
    for place, where in left:
        frame = spool.get(where)
        yield Pair(place, frame, _aligned([], frame.height))
