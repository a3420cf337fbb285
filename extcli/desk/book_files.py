"""A run's input files, and the options that must match something in one of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from extcli.desk.statements.positions import Statement
from extcli.desk.unread_columns import AS_A_MARKET, looks_like_a_market
from extcli.errors import InputError, UsageError
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.headers import Column, field_named, near_miss, squash
from extcli.files.presets import Presets
from extcli.files.reading import Reading
from extcli.schema.fields import FileKind
from extcli.schema.inputs import MARKET, SIGNED, TRADE_FIELDS, TRADES


def _one_trade(settings: Mapping[str, Any], dialect: Dialect) -> Reading:
    # Whether a spot or a strike may be 0 or below depends on the product.
    presets = Presets(settings, replace(TRADES, fields=TRADE_FIELDS | SIGNED), dialect) if settings else None
    if presets is None or not any(field_named(TRADES, name) == "product" for name in settings):
        raise UsageError(
            "give a file of trades, or one trade as --set product=holder --set strike=100 and so on; "
            "`extcli template holder` shows the columns"
        )
    return presets.alone("--set, row")


def _is_a_setting(word: str) -> bool:
    column, _, value = word.partition("=")
    return bool(value and field_named(TRADES, column)) or word in TRADE_FIELDS["product"].choices


class BookFiles:
    def __init__(self, read: Callable[[Any, FileKind, Dialect], Reading], dialect: Dialect, log: ReadingLog) -> None:
        self._read, self._dialect, self._log = read, dialect, log
        self._columns: list[Column] = []
        self.unread: dict[str, list[str]] = {}
        """Headers, by kind of file."""

    def read(self, source: Any, kind: FileKind) -> Reading:
        reading = self._read(source, kind, self._dialect)
        self._columns += reading.columns
        headers = (column.header.strip() or column.name for column in reading.columns if not column.is_read)
        self.unread[kind.name] = list(dict.fromkeys([*self.unread.get(kind.name, []), *headers]))
        return reading

    def read_each(self, sources: Any, kind: FileKind) -> list[Reading]:
        """A list of dicts is one table; any other list has a path or a frame in each place."""
        if sources is None or (isinstance(sources, list | tuple) and not sources and kind is not MARKET):
            return []
        several = isinstance(sources, list | tuple) and sources and not isinstance(sources[0], Mapping)
        return [self.read(source, kind) for source in (sources if several else [sources])]

    def read_trades(self, source: Any, settings: Mapping[str, Any], unknown: str | None = None) -> Reading:
        """Before the other files. Without a `source`, the settings are one trade. `unknown` is what is solved for."""
        if source is None:
            self.unread[TRADES.name] = []
            return _one_trade(settings, self._dialect)
        presets = Presets(settings, TRADES, self._dialect) if settings else None
        try:
            reading = self.read(source, TRADES)
        except InputError as error:
            if isinstance(absent := error.__cause__, FileNotFoundError) and _is_a_setting(str(absent.filename)):
                raise InputError(f"{error}; a trade's terms are each given as --set COLUMN=VALUE") from absent
            raise
        # A vendor's `theta` among the trades says nothing against the market's own.
        known = [column for column in reading.columns if column.ignored and column.field]
        ignore = [name for name in self._dialect.ignore if not any(column.answers_to(name) for column in known)]
        self._dialect = replace(self._dialect, ignore=ignore)
        statement = Statement(presets.applied(reading) if presets else reading, self._dialect, unknown, self._log)
        reading = statement.trades
        self.unread[TRADES.name] = [header for header in self.unread[TRADES.name] if header not in statement.headers]
        if "product" not in reading.fields:
            close = (column.header for column in reading.columns if near_miss(TRADES, column.name) == "product")
            hint = "".join(f"; is '{header}' meant?" for header in close)
            hint += f"; {AS_A_MARKET}" * looks_like_a_market(reading.columns)
            raise InputError(f"the trades have no column 'product'{hint} (add one, or give --set product=...)")
        return reading

    def unmatched_options(self) -> list[str]:
        """Once every file is open: a warning for each option that did nothing, and so may have left a number wrong."""
        dialect, log, headers = self._dialect, self._log, [column.header for column in self._columns]

        def unmatched(option: str, name: str) -> str:
            close = get_close_matches(name, headers, 1, 0.5)
            return f"--{option} matched no header" + "".join(f" (is '{header}' meant?)" for header in close)

        for name in dialect.sheets:
            if not log.sheets_seen:
                log.notes.append(f"--sheet {name} was not used, since no input is a workbook")
            elif name.strip().casefold() not in log.sheets_read:
                sheets = ", ".join(dict.fromkeys(log.sheets_seen))
                raise UsageError(f"--sheet is '{name}', but no such sheet holds the rows to read; there are {sheets}")
        log.notes += [
            unmatched(f"ignore {name}", name)
            for name in dialect.ignore
            if not any(column.answers_to(name) for column in self._columns)
        ]
        squashed = set(map(squash, headers))
        renames = (
            unmatched(f"rename {name}={ours}", name)
            for name, ours in dialect.renames.items()
            if squash(name) not in squashed
        )
        percents = (
            unmatched(f"percent {name}", name)
            for name in dialect.percent
            if not any(column.answers_to(name) for column in self._columns)
        )
        return [*renames, *percents]
