"""Reading files of swaptions as one row a quote, also where they are a matrix."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import polars as pl

from extcli.desk.book_files import BookFiles
from extcli.desk.market_data.tenors import is_bare_number
from extcli.desk.quotes.quote_file import with_settings
from extcli.desk.quotes.swaptions.labels import expiry_and_length, is_period
from extcli.desk.quotes.unfolding import BestSpelling, unfolded
from extcli.desk.unread_columns import words_of
from extcli.errors import InputError
from extcli.files.cell_text import spelled
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.headers import Column, field_named, squash
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import Reading, settled
from extcli.files.sources.files import Opener
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.dates import parse_date
from extcli.files.spelling.interpreter import Interpreter
from extcli.numerics.arrays import Array
from extcli.schema.fields import FileKind
from extcli.schema.swaption_quotes import SWAPTION_FIELDS, SWAPTIONS

VOLS = ("normal_vol", "bid", "ask")
LOGNORMAL = r"\b(log ?normal|ln|sln|black|shifted)\b"
_VOL_TYPE = re.compile(r"(?i)\s*((shifted.?)?(log.?normal|black)|normal|bachelier)\s*")
_IN_BP = r"(?i)(\d)\s*bps?\s*$"
_UNIT = re.compile(
    r"(?i)[\s_,]*[(\[]?(?:in[\s_])?(?<![a-z])(%|pct|percent|bps?(?:\s*(?:/|per|a|_)\s*(?:yr|year|day))?|years?|yrs?|months?|days?)[)\]]?$"
)


@dataclass(frozen=True)
class Sheet:
    rows: ParsedBatch
    signs: Mapping[str, Array]
    """By field, the unit that each cell has in it, or in `--percent`; empty where it has none."""
    captions: tuple[str, str]
    """What the file says of its volatilities: in their header, and in its titles."""


def _across(headers: Sequence[str]) -> list[int]:
    """The places of the periods or the swaptions in a matrix's header. A row of data has a quote beside its own."""
    numbers = [at for at, header in enumerate(headers) if is_bare_number(header.strip())]
    periods = [at for at, header in enumerate(headers) if is_period(header) or expiry_and_length(header)]
    if not numbers:
        return periods
    years = [float(headers[at].replace(",", ".")) for at in numbers]
    rise = len(years) > 1 and all(earlier < later and later == round(later) for earlier, later in pairwise(years))
    return numbers if rise and not periods and 0 not in numbers and 0 < years[0] < years[-1] <= 60 else []


class _Headers(BestSpelling):
    """A header may carry its unit, as `Normal vol (bp)` does."""

    def _renamed(self, header: str) -> str:
        name = super()._renamed(header)
        bare = _UNIT.sub("", name[:200])
        return bare if field_named(self.kind, bare) and not field_named(self.kind, name) else name

    def fields_among(self, headers: Iterable[str], kind: FileKind | None = None) -> set[str]:
        headers = list(headers)
        # One period alone on its line is a title.
        is_matrix = len(headers) > 1 and _across([self._renamed(header) for header in headers])
        return super().fields_among(headers, kind) | ({"swap_tenor", "normal_vol"} if is_matrix else set())


def _named(column: Column, field: str) -> Column:
    return replace(column, name=field, field=field, is_read=True)


def _has_months(labels: Iterable[str]) -> bool:
    return any(re.fullmatch(r"(?i)\d ?(m[a-z]*|w[a-z]*)", label.strip()) for label in labels)


def _has_swaps_down(corner: Column, down: Iterable[str], across: Iterable[str]) -> bool:
    """As the corner says, whose first words are the rows'. Failing that, only expiries are as short as months."""
    said = re.findall(r"swap(?!tion)|tail|underlying|exp|opt|tenor|term|maturity", corner.header.lower())
    if corner.field in ("swap_tenor", "expiry"):
        return corner.field == "swap_tenor"
    if said and (len(said) > 1 or said[0] not in ("tenor", "term", "maturity")):
        return said[0] not in ("exp", "opt") and not (said[0] == "maturity" and said[1] not in ("exp", "opt"))
    return _has_months(across) and not _has_months(down)


def _one_quote_a_row(batch: RawBatch, vocabulary: _Headers, files: BookFiles, log: ReadingLog) -> RawBatch:
    columns = list(batch.columns.values())
    labels = [vocabulary._renamed(one.header).strip() for one in columns]
    places = [at for at in _across(labels) if not columns[at].ignored]
    if not places or any(one.is_read and one.field in VOLS for one in columns):
        return batch
    files.read(Reading({}, iter(()), [replace(columns[at], is_read=True) for at in places], {}), SWAPTIONS)
    shared, across = [one for at, one in enumerate(columns) if at not in places], [labels[at] for at in places]
    sources = [[one.name] * len(places) for one in shared] + [[columns[at].name for at in places]]

    def cells(column: Column) -> list[str]:
        return spelled(batch.frame[column.name]).drop_nulls().str.strip_chars().to_list()

    def holds_periods(column: Column) -> bool:
        said = [is_period(cell) or is_bare_number(cell) or any(parse_date(cell)) for cell in cells(column)]
        return not column.is_read and not column.ignored and 2 * sum(said) > len(said)

    corners = [at for at, one in enumerate(shared) if one.is_read and one.field in ("tenor", "expiry", "swap_tenor")]
    if len(corners) > 1 and "swap_tenor" not in (shared[at].field for at in corners):
        raise InputError(
            f"{batch.place.rpartition(',')[0]} has an expiry and a tenor on each row, so {across[0]} is no tenor; give "
            "--rename THEIRS=normal_vol for the column at the money"
        )
    corners += [at for at, one in enumerate(shared) if holds_periods(one)]
    label = "swaption" if any(map(expiry_and_length, across)) else "swap_tenor"
    if label != "swaption" and corners:
        corner = shared[corners[0]]
        down, label = ("expiry", label) if not _has_swaps_down(corner, cells(corner), across) else (label, "expiry")
        shared[corners[0]] = replace(_named(corner, down), header=down)
        log.titles.setdefault(batch.place, []).append(corner.header)
        log.notes.append(f"read as a matrix, with the {'expiries' if down == 'expiry' else 'swaps'} down the rows")
    shared = [replace(one, name=f"{one.name} ", is_read=False) if one.name == label else one for one in shared]
    in_percent = any(columns[at].percent for at in places) or "normalvol" in map(squash, vocabulary.dialect.percent)
    quote = Column("normal_vol", "normal_vol", "normal_vol", is_read=True, percent=in_percent)
    return unfolded(batch, [*shared, quote, Column(label, label, label, is_read=True)], sources, across)


def _known_by_cells(batch: RawBatch, field: str, is_its_cell: Callable[[str], object], rivals: set[str]) -> RawBatch:
    """Under any header that is no field's, or is one of its `rivals`'."""
    for column in (one for one in batch.columns.values() if not one.ignored and one.field in {None, field, *rivals}):
        cells = spelled(batch.frame[column.name]).drop_nulls().head(100)
        if 2 * sum(bool(is_its_cell(cell)) for cell in cells) > len(cells):
            if column.name == field:
                return batch
            others = {name: one for name, one in batch.columns.items() if name not in (column.name, field)}
            frame = batch.frame.drop(field, strict=False).rename({column.name: field})
            return replace(batch, frame=frame, columns=others | {field: _named(column, field)})
    return batch


def _with_labels(batch: RawBatch) -> RawBatch:
    if "vol_type" not in batch.columns:
        batch = _known_by_cells(batch, "vol_type", _VOL_TYPE.fullmatch, set())
    return _known_by_cells(batch, "swaption", expiry_and_length, {"tenor", "expiry", "swap_tenor"})


def _require_columns(rows: ParsedBatch) -> None:
    def has(*fields: str) -> int:
        return sum(rows.source(field) is not None for field in fields)

    source, unread = rows.place.rpartition(",")[0], [one.header for one in rows.unread()]
    others = f" (it has {', '.join(unread[:12])})" * bool(unread)
    if not has("normal_vol") and has("bid", "ask") < 2:
        for header in (header for header in unread if re.search(LOGNORMAL, words_of(header))):
            raise InputError(f"{source} has lognormal volatilities, in '{header}'; hull_white is fitted to normal ones")
        raise InputError(f"{source} has no normal volatilities of swaptions{others}; give --rename THEIRS=normal_vol")
    if not has("swaption") and has("tenor", "expiry", "swap_tenor") < 2:
        lacking = "tenor" if has("swap_tenor") else "swap_tenor"
        raise InputError(
            f"{source} has no {lacking}{others}; a swaption needs a tenor, its expiry, and a swap_tenor. Give --rename "
            f"THEIRS={lacking}, or --set {lacking}=5Y"
        )


def _signs(batch: RawBatch, field: str) -> Array:
    cells = spelled(batch.frame[field]).fill_null("")
    in_percent = cells.str.contains("%").to_numpy() | batch.columns[field].percent
    return np.select([in_percent, cells.str.contains(_IN_BP).to_numpy()], ["fraction", "bp"], "")


def read_swaptions(
    source: Any, settings: Mapping[str, Any], dialect: Dialect, files: BookFiles, log: ReadingLog, stack: ExitStack
) -> list[Sheet]:
    """`source` is a frame, a path or a list of paths."""
    vocabulary, found = _Headers(SWAPTIONS, dialect), []
    table = Opener(vocabulary, log).open(source, stack)
    for _, of_file in groupby((batch for batch in table.batches if batch.frame.height), lambda batch: batch.place):
        written = [_with_labels(_one_quote_a_row(batch, vocabulary, files, log)) for batch in of_file]
        fields = [one.name for one in written[0].columns.values() if one.is_read and one.field in VOLS]
        texts = pl.col([name for name in fields if written[0].frame.schema[name] == pl.String])
        bare = (replace(one, frame=one.frame.with_columns(texts.str.replace(_IN_BP, "$1"))) for one in written)
        parsed = settled(bare, Interpreter(SWAPTION_FIELDS, dialect.decimal, dialect.date_order))
        for raw, rows in zip(written, with_settings(parsed, SWAPTIONS, settings, dialect, files, log), strict=True):
            _require_columns(rows)
            header = next(one.header for one in map(rows.source, VOLS) if one)
            captions = header, " ".join(log.titles.get(rows.place, []))
            found.append(Sheet(rows, {name: _signs(raw, name) for name in fields}, captions))
    if not found:
        raise InputError("the quotes have a header, but no rows")
    return found
