"""Several files, or a folder of them, as one table."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from extcli.errors import InputError
from extcli.files.constant_columns import repeated
from extcli.files.headers import Vocabulary
from extcli.files.sources.table import RawBatch, Table

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".pq", ".xlsx", ".jsonl", ".gz")


def files_of(sources: Sequence[str | os.PathLike[str]]) -> list[str]:
    """Each folder replaced by the data files below it, in order of name. Hidden and marker files are passed over."""
    files = []
    for source in [os.fspath(source) for source in sources]:
        if not os.path.isdir(source):
            files.append(source)
            continue
        inside = [
            str(path)
            for path in sorted(Path(source).rglob("*"))
            if path.is_file()
            and path.suffix.lower() in _SUFFIXES
            and not any(part.startswith((".", "_", "~$")) for part in path.relative_to(source).parts)
        ]
        if not inside:
            raise InputError(f"the folder {source} has no file that ends in {', '.join(_SUFFIXES)}")
        files += inside
    return files


def with_partitions(table: Table, folders: tuple[str, ...], vocabulary: Vocabulary) -> Table:
    """In a partitioned data set, a folder such as `currency=EUR` holds a column that its files may leave out."""
    pairs = (unquote(folder).split("=", 1) for folder in folders if "=" in folder)
    keys = {vocabulary.name_for(name): value for name, value in pairs}
    keys = {name: value for name, value in keys.items() if name not in table.schema}
    columns = [
        pl.lit(None if value == _NULL_PARTITION else value, pl.String).alias(name) for name, value in keys.items()
    ]
    batches = (replace(cells, frame=cells.frame.with_columns(columns)) for cells in table.batches)
    return Table(table.schema | dict.fromkeys(keys, pl.String()), batches)


def joined(tables: list[Table]) -> Table:
    """A column whose type differs between the files becomes text."""
    schema: dict[str, pl.DataType] = {}
    for table in tables:
        for name, dtype in table.schema.items():
            schema[name] = dtype if schema.get(name, dtype) == dtype else pl.String()

    def conformed(cells: RawBatch) -> RawBatch:
        frame, height = cells.frame, cells.frame.height
        try:
            columns = [
                frame[name].cast(dtype) if name in frame.columns else repeated(name, None, height, dtype)
                for name, dtype in schema.items()
            ]
        except pl.exceptions.PolarsError as error:
            raise InputError(
                f"{cells.place} 1: a column's type does not fit that in the other files: {error}"
            ) from error
        return replace(cells, frame=pl.DataFrame(columns))

    return Table(schema, (conformed(cells) for table in tables for cells in table.batches))
