"""The fixings in the deliveries that are not yet paid: from the history, or as a result file records them."""

import numpy as np
import polars as pl

from extcli.desk.history.fixings import Fixings
from extcli.desk.history.history import History
from extcli.desk.history.history_file import dated_amounts, day_keys, spell_dated_amounts
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Array, equal_rows
from extcli.schema.history import FIXED
from extcli.schema.reasons import Reason


class FixedSoFar:
    """For a batch."""

    def __init__(self, rows: ParsedBatch, today: float, history: History | None) -> None:
        self._rows, self._today, self._history = rows, today, history
        self._means: list[tuple[Array, ...]] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]

    @property
    def is_recorded(self) -> bool:
        return self._rows.source(FIXED.name) is not None

    def _recorded(self, rows: Array, days: Array) -> Array:
        """A delivery's mean stands for each of its days."""
        owners, lasts, means = dated_amounts(self._rows.text(FIXED.name))
        places = day_keys(owners, lasts).searchsorted(day_keys(rows, days))
        return np.where(np.append(owners, -1)[places] == rows, np.append(means, np.nan)[places], np.nan)

    def at(self, rows: Array, days: Array) -> Array:
        """NaN where there is none. A trade that lacks one before today gets an error."""
        if self.is_recorded:
            return self._recorded(rows, days)
        file, findings = self._history.fixings if self._history else Fixings([], 0), self._rows.findings
        names = self._rows.text("underlying")
        found = file.checked_at(file.locate(names)[rows], days, rows, findings)
        (missing,) = (np.isnan(found) & (days < self._today)).nonzero()
        lacking = [missing[alike] for alike in equal_rows(rows[missing])]
        texts = [
            "a delivery that is not yet paid lacks a fixing; "
            + file.lines_to_add(names[int(rows[places[0]])], np.unique(days[places]).tolist())
            + ". If the swap began later, give its start"
            for places in lacking
        ]
        findings.error(Reason.MISSING_HISTORY, np.array([rows[places[0]] for places in lacking], int), None, texts)
        return found

    def note(self, rows: Array, last_days: Array, means: Array) -> None:
        self._means.append((rows, last_days, means))

    def record(self) -> pl.Series:
        rows, days, means = map(np.concatenate, zip(*self._means, strict=True))
        firsts = np.unique(day_keys(rows, days), return_index=True)[1]
        return spell_dated_amounts(FIXED.name, len(self._rows), rows[firsts], days[firsts], means[firsts])
