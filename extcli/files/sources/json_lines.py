"""JSON Lines, so that every result format can be read back. The first object's keys are the columns."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

from extcli.files.headers import Vocabulary
from extcli.files.sources.table import Grid, Record, Table, no_header


def _object(line: bytes) -> dict[str, Any] | None:
    try:
        parsed = json.loads(line, parse_float=str, parse_int=str)
        json.dumps(parsed, ensure_ascii=False).encode()  # refuses a lone surrogate
    except (ValueError, RecursionError):
        return None
    return parsed if isinstance(parsed, dict) else None


def read_json_lines(chunks: Iterator[bytes], source: str, vocabulary: Vocabulary) -> Table:
    lines = (
        (number, line) for number, line in enumerate(chain.from_iterable(map(bytes.splitlines, chunks)), 1) if line
    )
    first = next(lines)
    keys = list(_object(first[1]) or ())
    if not vocabulary.recognised(keys):
        raise no_header(source, vocabulary)

    def record(number: int, line: bytes) -> Record:
        row = _object(line)
        if row is None:
            return Record(number, [], "not a JSON object")
        values = [row.pop(key, None) for key in keys]
        fault = f"the key '{next(iter(row))}' is not in the first line, which sets the columns" if row else None
        return Record(number, ["" if value is None else str(value) for value in values], fault)

    grid = Grid(keys, [], vocabulary, source)
    records = (record(number, line) for number, line in chain([first], lines))
    return Table(grid.schema, grid.batches(records, f"{source}, line"))
