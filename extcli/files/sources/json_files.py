"""JSON Lines, and a JSON array of objects, bare or inside an object. The columns are the keys of all the objects."""

import json
import pickle
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np
import polars as pl

from extcli.errors import InputError
from extcli.files.cell_text import DEEPEST, TOO_DEEP, JsonNumber, is_too_deep, text_column
from extcli.files.headers import MOST_COLUMNS, Column, Vocabulary
from extcli.files.sources import text
from extcli.files.sources.table import RawBatch, Table, batch_rows, no_header
from extcli.schema.reasons import Reason

_OBJECTS_A_PART = 16_384
_SPACE = re.compile(r"\s*")
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_HOLDS_OBJECTS = re.compile(rb'"\s*:\s*\[\s*\{')
_MARKS = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)
_PRUNED_DEPTH = 2 * DEEPEST
_LARGEST_WRAPPED = 2**27
"""In bytes. It is decoded whole."""
_NOT_AN_OBJECT = "not a JSON object"


@dataclass(frozen=True)
class _Row:
    number: int
    cells: dict[str, Any]
    fault: str | None = None


class _Ambiguous(dict[str, Any]):
    """An object with two values for one key."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    cells = dict(pairs)
    return cells if len(cells) == len(pairs) else _Ambiguous(cells)


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_float=JsonNumber, parse_int=JsonNumber, strict=False)


def _pruned(written: str, start: int) -> tuple[str, int]:
    """The list or object that starts there, with null for what lies far too deep to be a cell; and its end."""
    kept, depth, since = [], 0, start
    for mark in _MARKS.finditer(written, start):
        if mark[0] in "[{" and (depth := depth + 1) == _PRUNED_DEPTH:
            kept += [written[since : mark.start()], "null"]
        elif mark[0] in "]}" and (depth := depth - 1) == _PRUNED_DEPTH - 1:
            since = mark.end()
        if not depth:
            return "".join(kept) + written[since : mark.end()], mark.end()
    raise ValueError("a bracket is not closed")


def _value_at(written: str, start: int) -> tuple[Any, int]:
    """And its end. The decoder recurses, and a row that is too deep for it must not take the others with it."""
    try:
        return _DECODER.raw_decode(written, start)
    except RecursionError:
        pruned, end = _pruned(written, start)
        return _DECODER.decode(pruned), end


def _decoded(written: str) -> Any:
    parsed, end = _value_at(written := written.strip(), 0)
    if end < len(written):
        raise ValueError("more follows the value")
    return parsed


def _row(number: int, parsed: Any, has_surrogates: bool) -> _Row:
    if not isinstance(parsed, dict):
        return _Row(number, {}, _NOT_AN_OBJECT)
    if not {dict, list, _Ambiguous}.isdisjoint(map(type, parsed.values())) and any(map(is_too_deep, parsed.values())):
        row = _row(number, {key: None if is_too_deep(cell) else cell for key, cell in parsed.items()}, has_surrogates)
        return replace(row, fault=TOO_DEEP)
    if has_surrogates:
        try:
            json.dumps(parsed, ensure_ascii=False).encode()
        except UnicodeEncodeError:
            return _Row(number, {}, "half of a surrogate pair is not text")
    return _Row(number, parsed, "a key stands twice in this object" if isinstance(parsed, _Ambiguous) else None)


def _lines(chunks: Iterator[bytes]) -> Iterator[_Row]:
    for number, line in enumerate(map(bytes.decode, chain.from_iterable(map(bytes.splitlines, chunks))), 1):
        if line.strip():
            try:
                yield _row(number, _decoded(line), bool(_SURROGATE.search(line)))
            except ValueError:
                yield _Row(number, {}, _NOT_AN_OBJECT)


def _elements(blocks: Iterator[bytes], source: str) -> Iterator[_Row]:
    """An array is often one vast line, so it is decoded an element at a time."""
    buffer, at, number = "", 0, 0

    def read_more() -> bool:
        nonlocal buffer, at
        block = next(filter(None, blocks), b"")
        buffer, at = buffer[at:] + block.decode(), 0
        return bool(block)

    def next_mark() -> str:
        nonlocal at
        while (at := _SPACE.match(buffer, at).end()) == len(buffer) and read_more():  # type: ignore[union-attr]
            pass
        return buffer[at : at + 1]

    while next_mark() == ("," if number else "["):
        at += 1
        if next_mark() == "]":
            break
        number += 1
        while True:
            try:
                parsed, end = _value_at(buffer, at)
                break
            except ValueError as error:
                if len(buffer) - at > text.CHUNK_BYTES + 2**20 or not read_more():
                    raise InputError(f"{source} is a truncated or damaged JSON array, at element {number}") from error
        yield _row(number, parsed, bool(_SURROGATE.search(buffer, at, end)))
        at = end
    closed = next_mark() == "]"
    at += closed
    if not closed or next_mark():
        raise InputError(f"{source} is a truncated or damaged JSON array, after element {number}")


_Array = tuple[str, list[Any], dict[str, Any]]
"""An array of objects: its key, its elements, and the plain values around it."""


def _arrays_in(wrapper: dict[str, Any], around: dict[str, Any]) -> Iterator[_Array]:
    around = around | {key: cell for key, cell in wrapper.items() if not isinstance(cell, dict | list)}
    for key, cell in wrapper.items():
        if isinstance(cell, dict):
            yield from _arrays_in(cell, around)
        elif isinstance(cell, list) and cell and isinstance(cell[0], dict):
            yield key, cell, around


def _unwrapped(document: str, source: str, vocabulary: Vocabulary) -> Iterator[_Row] | None:
    """The rows of `{"as_of": ..., "data": [...]}`. A value beside the array holds for them all, unless they have that
    key. None if the document is no such object."""
    try:
        wrapper = _decoded(document)
        arrays = [one for one in _arrays_in(wrapper, {}) if vocabulary.recognised(one[1][0]) > 1]
    except (ValueError, RecursionError):
        return None
    if not arrays or vocabulary.is_whole(list(wrapper)):
        return None
    if len(arrays) > 1:
        keys = ", ".join(f"'{key}'" for key, _, _ in arrays[:5])
        raise InputError(f"{source} has rows under several keys ({keys}); save each array as a file of its own")
    _, elements, around = arrays[0]
    own = {key for one in elements if isinstance(one, dict) for key in one}
    shared = {key: cell for key, cell in around.items() if key not in own}
    has_surrogates = bool(_SURROGATE.search(document))
    for one in (one for one in elements if one and isinstance(one, dict)):
        one.update(shared)
    return (_row(number, one, has_surrogates) for number, one in enumerate(elements, 1))


def _rows_of_objects(blocks: Iterator[bytes], source: str, vocabulary: Vocabulary) -> tuple[Iterator[_Row], bool]:
    """Of a file that starts with an object; and whether that object wraps them."""
    held = [next(blocks)]
    if _HOLDS_OBJECTS.search(held[0]):
        while sum(map(len, held)) <= _LARGEST_WRAPPED and (block := next(blocks, None)) is not None:
            held.append(block)
        if (rows := _unwrapped(b"".join(held).decode(errors="replace"), source, vocabulary)) is not None:
            return rows, True
    return _lines(text.line_chunks(chain(held, blocks), source)), False


def _batch(rows: list[_Row], columns: list[Column], place: str) -> RawBatch:
    cells = {one.name: text_column(one.name, [row.cells.get(one.header) for row in rows]) for one in columns}
    batch = replace(RawBatch.of(cells, place), lines=np.array([row.number for row in rows]))
    faults = {index: row.fault for index, row in enumerate(rows) if row.fault}
    batch.findings.error(Reason.MALFORMED_ROW, np.array(list(faults), int), None, list(faults.values()))
    return batch


def read_json(blocks: Iterator[bytes], is_array: bool, source: str, vocabulary: Vocabulary, stack: ExitStack) -> Table:
    """Any object may bring a new key, so the rows wait in a nameless file until all have been seen."""
    rows, is_array = (_elements(blocks, source), True) if is_array else _rows_of_objects(blocks, source, vocabulary)
    rows = (row for row in rows if row.fault or any(cell not in (None, "") for cell in row.cells.values()))
    waiting, parts, keys = stack.enter_context(tempfile.TemporaryFile()), 0, dict[str, Any]()  # noqa: SIM115
    while len(keys) <= MOST_COLUMNS and (part := list(islice(rows, _OBJECTS_A_PART))):
        for row in part:
            keys.update(row.cells)
        pickle.dump(part, waiting)
        parts += 1
    if not vocabulary.recognised(keys):
        if parts and not is_array and (not keys or any(isinstance(cell, list) for cell in keys.values())):
            raise InputError(f"{source} is JSON, but is neither an array of objects nor one object a line")
        raise no_header(source, vocabulary) if parts else InputError(f"{source} has no rows, and so no columns")
    columns, place = vocabulary.columns(list(keys), source), f"{source}, {'element' if is_array else 'line'}"

    def batches() -> Iterator[RawBatch]:
        waiting.seek(0)
        size = batch_rows(len(columns))
        for _ in range(parts):
            part = pickle.load(waiting)
            yield from (_batch(part[start : start + size], columns, place) for start in range(0, len(part), size))

    return Table({column.name: pl.String() for column in columns}, batches(), columns)
