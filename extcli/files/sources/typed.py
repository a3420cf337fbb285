"""Sources whose columns have types: Parquet files and frames in memory."""

from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
import polars as pl

from extcli.errors import InputError
from extcli.files.headers import Vocabulary
from extcli.files.sources.table import RawBatch, Table, batch_rows


def _table(template: pl.DataFrame, frames: Iterable[pl.DataFrame], source: str, vocabulary: Vocabulary) -> Table:
    names = vocabulary.names(template.columns, source)
    if not vocabulary.recognised(names):
        raise InputError(f"{source} has no known column; map its names with --rename THEIRS=OURS")

    def batches() -> Iterator[RawBatch]:
        done = 0
        for frame in frames:
            named = pl.DataFrame(column.alias(name) for column, name in zip(frame, names, strict=True))
            yield RawBatch(named, f"{source}, row", np.arange(done + 1, done + 1 + frame.height))
            done += frame.height

    return Table(dict(zip(names, template.dtypes, strict=True)), batches())


def read_frame(data: Any, source: str, vocabulary: Vocabulary) -> Table:
    """`data` is a Polars frame, an Arrow table, a pandas frame, or whatever else Polars makes a frame of."""
    if type(data).__module__.startswith("pandas"):
        # A column of mixed objects, such as numbers with one stray word, has no Arrow type.
        data = data.astype({name: "string" for name, dtype in data.dtypes.items() if dtype == "object"})
    frame = data.collect() if isinstance(data, pl.LazyFrame) else pl.DataFrame(data)
    return _table(frame, frame.iter_slices(batch_rows(frame.width)), source, vocabulary)


def read_parquet(file: IO[bytes], source: str, vocabulary: Vocabulary) -> Table:
    import pyarrow
    from pyarrow import parquet

    faults = (pyarrow.ArrowException, OSError, UnicodeError, pl.exceptions.PolarsError, pl.exceptions.PanicException)

    def damaged(error: BaseException) -> InputError:
        return InputError(f"{source} is a truncated or damaged Parquet file: {error}")

    def frames() -> Iterator[pl.DataFrame]:
        try:
            for batch in reader.iter_batches(batch_rows(template.width)):
                batch.validate(full=True)
                yield pl.DataFrame(batch)
        except faults as error:
            raise damaged(error) from error

    try:
        reader = parquet.ParquetFile(file, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True)
        vocabulary.names(reader.schema_arrow.names, source)
        template = pl.DataFrame(reader.schema_arrow.empty_table())
    except faults as error:
        raise damaged(error) from error
    return _table(template, frames(), source, vocabulary)
