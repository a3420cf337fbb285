"""Columns that are not known, and whose being ignored may misprice a trade."""

import re

import numpy as np

from extcli.errors import InputError
from extcli.files.headers import squash
from extcli.files.spelling.interpreter import ParsedBatch
from extcli.periods import MOST_PERIODS
from extcli.schema.reasons import Reason


class OddColumns:
    def __init__(self, columns: list[str], misspelt: dict[str, str]) -> None:
        """`misspelt` has, for each input that nothing supplies, a header of the trades or market that resembles it."""
        if "product" not in columns:
            hint = f"; is '{misspelt['product']}' meant?" if "product" in misspelt else ""
            raise InputError(f"the trades have no column 'product'{hint} (add one, or give --set product=...)")
        self._misspelt = misspelt
        self._beyond_limit = [
            name for name in columns if re.fullmatch(r"(t|strike|expiry)1[3-9]|fee1[2-9]", squash(name))
        ]
        self.notices = [f"the column '{theirs}' is not known; is {ours} meant?" for ours, theirs in misspelt.items()]

    def refuse_extra_periods(self, rows: ParsedBatch) -> None:
        for name in self._beyond_limit:
            rows.findings.error(
                Reason.OUT_OF_RANGE,
                np.flatnonzero(rows.text(name).is_not_null()),
                name,
                f"at most {MOST_PERIODS} periods are priced",
            )

    def warn_of_misspellings(self, rows: ParsedBatch) -> None:
        for ours, theirs in self._misspelt.items():
            own = theirs in rows.cells.columns
            filled = np.flatnonzero(rows.cells[theirs].is_not_null()) if own else np.arange(len(rows))
            reason = (
                f"the column '{theirs}' is not known and was ignored; if it means {ours}, give --rename {theirs}={ours}"
            )
            rows.findings.warn(Reason.UNREAD_COLUMN, filled, None, reason)
