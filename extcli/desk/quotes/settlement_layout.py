"""Reading settlement files as one row a price, also where the contracts run across the header."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from datetime import date
from itertools import chain, groupby
from typing import Any

from extcli.desk.quotes.contract_names import parse_future
from extcli.desk.quotes.unfolding import BestSpelling, unfolded, without_marks
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.headers import Column
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import settled
from extcli.files.sources.files import Opener
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.dates import parse_date
from extcli.files.spelling.interpreter import Interpreter
from extcli.schema.fields import FileKind
from extcli.schema.quotes import SETTLEMENTS

_PRICE = re.compile(r"(?!20\d{4}(\d\d)?$)[-+$]?\d+([.,]\d+)?[a-zA-Z*]?")
_ANY_DAY = date(2030, 1, 1)
"""A header names a contract whichever decade its year is in."""


def _contracts_among(headers: Sequence[str]) -> list[str]:
    """None in a row of data, which has a price beside its contract and its dates."""
    if any(_PRICE.fullmatch(header.strip()) for header in headers):
        return []
    named = [header for header in headers if parse_future(header, _ANY_DAY) or any(parse_date(header))]
    return named if len(named) > 1 else []


class _Headers(BestSpelling):
    def fields_among(self, headers: Iterable[str], kind: FileKind | None = None) -> set[str]:
        headers = list(headers)
        return super().fields_among(headers, kind) | ({"contract", "future"} if _contracts_among(headers) else set())


def _one_price_a_row(batch: RawBatch) -> RawBatch:
    columns = list(batch.columns.values())
    contracts = _contracts_among([one.header for one in columns if not one.ignored])
    if not contracts or any(one.is_read and one.field in ("future", "last") for one in columns):
        return batch
    label = "expiry" if all(any(parse_date(header)) for header in contracts) else "contract"
    shared = [one for one in columns if one.header not in contracts and one.name != label]
    sources = [[one.name] * len(contracts) for one in shared]
    sources.append([one.name for one in columns if one.header in contracts])
    # A frame that was saved with its dates as the index has no header above them.
    if not columns[0].header.strip() and not any(one.field == "as_of" for one in shared):
        shared[0] = Column("as_of", "as_of", "as_of", is_read=True)
    added = [Column(name, name, name, is_read=True) for name in ("future", label)]
    return unfolded(batch, shared + added, sources, contracts)


def read_settlements(source: Any, dialect: Dialect, log: ReadingLog, stack: ExitStack) -> Iterator[ParsedBatch]:
    """`source` is a frame, a path or a list of paths."""
    table = Opener(_Headers(SETTLEMENTS, dialect), log).open(source, stack)
    filled = (batch for batch in table.batches if batch.frame.height)
    priced = (without_marks(_one_price_a_row(batch), ("future", "last")) for batch in filled)
    files = (batches for _, batches in groupby(priced, lambda batch: batch.place))
    return chain.from_iterable(
        settled(batches, Interpreter(SETTLEMENTS.fields, dialect.decimal, dialect.date_order)) for batches in files
    )
