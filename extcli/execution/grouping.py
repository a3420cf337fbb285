"""`--by`: the columns that totals are kept apart by."""

from collections.abc import Collection, Sequence
from difflib import get_close_matches

import polars as pl

from extcli.errors import UsageError
from extcli.files.cell_text import spelled
from extcli.files.headers import squash
from extcli.schema.results import USED


def grouping_columns(asked: Sequence[str], columns: Collection[str], fields: dict[str, str]) -> dict[str, str]:
    """Each key's name, with its column among the results. `fields` has the column that each input was read from."""
    found: dict[str, str] = {}
    for name in asked:
        own = squash(name)
        read_as = [field for field, column in fields.items() if own in (squash(field), squash(column))]
        # What was priced says more than a cell that may be empty.
        matches = [(field, USED + field) for field in (*read_as, name.lower()) if USED + field in columns]
        matches += [(field, fields[field]) for field in read_as]
        matches += [(column, column) for column in (name, *columns) if column in columns and squash(column) == own]
        if not matches:
            close = "".join(f"; is '{one}' meant?" for one in get_close_matches(name, columns, 1))
            raise UsageError(f"--by is '{name}', and there is no such column{close}")
        found.update(matches[:1])
    return found


def grouping_keys(results: pl.DataFrame, columns: dict[str, str], amounts: Collection[str]) -> dict[str, pl.Series]:
    """Without padding, and null where empty. A key gives way to an amount of its name."""
    return {
        f"by_{name}" if name in amounts else name: spelled(results[column]).str.strip_chars().replace("", None)
        for name, column in columns.items()
    }
