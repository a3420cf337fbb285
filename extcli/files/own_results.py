"""Reading back a file that we wrote, which a spreadsheet may have saved again since.

The options of a run describe the desk's own files, and one `--config` serves every command. Results already have our
names, fractions and spelling, so an option holds for them only where the file itself leaves the matter open.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import polars as pl

from extcli.files.dialect import Dialect
from extcli.files.headers import Vocabulary, field_named, squash
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.numbers import POINT, number_readings
from extcli.files.spelling.readings import only
from extcli.schema.fields import FileKind, Kind

_SAMPLE_ROWS = 100


def for_own_results(dialect: Dialect) -> Dialect:
    return replace(dialect, percent=(), ignore=(), sections=())


class ResavedVocabulary(Vocabulary):
    @cached_property
    def _written(self) -> dict[str, str]:
        return {squash(name): name for name in self.kind.written}

    def _names(self, headers: Iterable[str]) -> list[str]:
        """Our headers may have been respelled. A user's own `Price` or `As Of` stands before those of the results."""
        names = list(headers)
        after = names.index(self.kind.written[0]) if self.kind.written[0] in names else 0
        last = {squash(name): at for at, name in enumerate(names) if at >= after}
        for squashed in last.keys() & self._written.keys():
            if self._written[squashed] not in names:
                names[last[squashed]] = self._written[squashed]
        taken = {field_named(self.kind, name) or name for name in names}
        for at, name in enumerate(names):
            renamed, is_ours = self._renamed(name), name in self.kind.written or field_named(self.kind, name)
            if (field := field_named(self.kind, renamed)) and field not in taken and not is_ours:
                names[at] = renamed
        return names


def decimal_mark(batch: RawBatch, kind: FileKind, option: str | None) -> str | None:
    """The option, unless the numbers that we computed still have our points."""
    if option in (None, POINT):
        return option
    shown = set[str]()
    for name, column in batch.columns.items():
        declared = kind.fields[str(column.field)] if column.is_read else None
        if declared and declared.exact and declared.kind is Kind.NUMBER and batch.frame[name].dtype == pl.String:
            shown |= number_readings(batch.frame[name].head(_SAMPLE_ROWS), declared).shown()
    return None if only(shown) == POINT else option
