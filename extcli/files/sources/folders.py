"""The files of a folder, and several files as one table."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from extcli.errors import InputError
from extcli.files.cell_text import has_no_text_form, spelled
from extcli.files.constant_columns import repeated
from extcli.files.headers import Vocabulary
from extcli.files.originals import Originals
from extcli.files.sources.table import RawBatch, Table

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".pq", ".xlsx", ".jsonl", ".gz")
_POSSIBLE_SUFFIXES = ("", ".json", ".ndjson", ".xlsm", ".parq", ".psv", ".snappy", ".gzip")
_DOCUMENT_SUFFIXES = (".md", ".rst", ".log", ".pdf", ".png", ".svg", ".toml", ".yaml", ".yml", ".crc", ".py", ".sh")


@dataclass
class Listing:
    """Every file below a folder, in order of name."""

    files: list[Path] = field(default_factory=list)
    """Those that hold data by their ending, and those that may."""
    unread: list[Path] = field(default_factory=list)
    """Those that may hold data under an ending that is not read, such as a backup, and broken links."""
    passed_over: list[Path] = field(default_factory=list)
    """Hidden files, markers, documents, and links to what is listed already."""


def _entries(folder: Path) -> Iterator[Path]:
    """Folders are entered once each, and those that are linked to last, so that a link never doubles a file."""
    waiting, entered = [folder], set()
    while waiting:
        current = waiting.pop(min(range(len(waiting)), key=lambda at: waiting[at].is_symlink()))
        if current.resolve() in entered or (current != folder and folder.resolve().is_relative_to(current.resolve())):
            yield current
            continue
        entered.add(current.resolve())
        for path in sorted(current.iterdir()):
            if path.is_dir() and not path.name.startswith((".", "_")):
                waiting.append(path)
            else:
                yield path


def list_folder(folder: str) -> Listing:
    listing, listed = Listing(), set()
    try:
        entries = sorted(_entries(Path(folder)), key=lambda path: (path.is_symlink(), path))
    except OSError as error:
        raise InputError(f"cannot read {error.filename or folder}: {error.strerror}") from error
    for path in entries:
        suffix, real = path.suffix.lower(), os.path.realpath(path)
        if path.name.startswith(".") and suffix == ".tmp":
            continue  # an output on its way
        if path.is_dir() or path.name.startswith((".", "_", "~$")) or suffix in _DOCUMENT_SUFFIXES or real in listed:
            listing.passed_over.append(path)
        elif path.is_file() and suffix in DATA_SUFFIXES + _POSSIBLE_SUFFIXES:
            listing.files.append(path)
            listed.add(real)
        else:
            listing.unread.append(path)
    listing.files.sort()
    return listing


def files_of(sources: Sequence[str]) -> list[str]:
    """Each folder replaced by the files below it that are sure to be read."""
    found = (map(str, list_folder(source).files) if os.path.isdir(source) else () for source in sources)
    inside = [path for paths in found for path in paths if path.lower().endswith(DATA_SUFFIXES)]
    return [source for source in sources if not os.path.isdir(source)] + inside


def with_partitions(table: Table, folders: tuple[str, ...], vocabulary: Vocabulary, source: str) -> Table:
    """In a partitioned data set, a folder such as `currency=EUR` holds a column that its files may leave out."""
    headers, fields = [column.header for column in table.columns], {column.field for column in table.columns}
    keys = dict(unquote(folder).split("=", 1) for folder in folders if "=" in folder)
    keys = {
        key: value for key, value in keys.items() if key not in headers and not vocabulary.fields_among([key]) & fields
    }
    added = vocabulary.columns([*headers, *keys], source)[len(headers) :]
    cells = [
        pl.lit(None if value == _NULL_PARTITION else value, pl.String).alias(column.name)
        for column, value in zip(added, keys.values(), strict=True)
    ]
    by_name = {column.name: column for column in added}
    batches = (
        replace(batch, frame=batch.frame.with_columns(cells), columns={**batch.columns, **by_name})
        for batch in table.batches
    )
    return Table(table.schema | dict.fromkeys(by_name, pl.String()), batches, table.columns + added, table.arrow_fields)


def joined(tables: list[Table]) -> Table:
    """A column whose type differs between the files becomes text, in which the numbers stay marked as such."""
    if len(tables) == 1:
        return tables[0]
    schema: dict[str, pl.DataType] = {}
    for table in tables:
        for name, dtype in table.schema.items():
            schema[name] = dtype if schema.get(name, dtype) == dtype else pl.String()
    arrow_fields = {
        name: stored
        for table in tables
        for name, stored in table.arrow_fields.items()
        if all(
            stored.equals(other.arrow_fields.get(name, stored.with_name("")))
            for other in tables
            if name in other.schema
        )
    }

    def conformed(batch: RawBatch) -> RawBatch:
        frame, literals, columns = batch.frame, dict(batch.originals.literals), []
        for name, dtype in schema.items():
            cells = frame[name] if name in frame.columns else repeated(name, None, frame.height, dtype)
            if cells.dtype != dtype:
                if cells.dtype.is_numeric():
                    literals[name] = cells.cast(pl.Float64).is_finite().fill_null(False).to_numpy()
                cells = spelled(cells) if has_no_text_form(cells.dtype) else cells.cast(pl.String)
            columns.append(cells)
        arrow = {name: cells for name, cells in batch.originals.arrow.items() if name in arrow_fields}
        return replace(batch, frame=pl.DataFrame(columns), originals=Originals(literals, arrow))

    batches = (conformed(batch) for table in tables for batch in table.batches)
    return Table(schema, batches, list(dict.fromkeys(one for table in tables for one in table.columns)), arrow_fields)
