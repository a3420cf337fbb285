"""Which of a file's headers mean which column."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache, cached_property, lru_cache
from itertools import count

from extcli.errors import InputError, UsageError
from extcli.files.dialect import Dialect
from extcli.schema.fields import Field, FileKind, Kind
from extcli.schema.statements import statement_role

MOST_COLUMNS = 2000
_CLOSENESS = 0.8
_SHIELD = "\ufdd1"
"""Goes before a name that Polars would take for a pattern of names, until the results are written."""


def unshielded(name: str) -> str:
    return name.removeprefix(_SHIELD)


def shielded_names(names: Iterable[str]) -> dict[str, str]:
    """Each with its own spelling."""
    return {name: unshielded(name) for name in names if name.startswith(_SHIELD)}


@lru_cache(MOST_COLUMNS)
def squash(text: str) -> str:
    """A header or a word without its case, spacing and punctuation."""
    return re.sub(r"[\s_\-./()\ufeff]+", "", text).casefold()


@cache
def choice_words(choices: tuple[str, ...], synonyms: tuple[tuple[str, str], ...]) -> dict[str, str]:
    return {squash(word): choice for word, choice in (*zip(choices, choices, strict=True), *synonyms)}


def choice_of(declared: Field, word: str) -> str | None:
    words = choice_words(declared.choices, tuple(declared.synonyms.items()))
    return words.get(squash(word).replace("actual", "act"))


@dataclass(frozen=True)
class Column:
    header: str
    """As the file spells it."""
    name: str
    """In results, where no two are alike."""
    field: str | None = None
    """The field that the header stands for, whether or not it is read."""
    is_read: bool = False
    in_place: bool = False
    """Format 1 passed this header through. Its name and cells stay as they are, and since the file may mean
    something else by it, a cell that cannot be read is only a warning."""
    ignored: bool = False
    percent: bool = False

    def answers_to(self, name: str) -> bool:
        """By its header, its new name, or our name for it."""
        return squash(name) in (squash(self.header), squash(self.name), squash(self.field or self.name))


@cache
def _spellings(kind: FileKind) -> tuple[dict[str, str], dict[str, str]]:
    """The field of each squashed header: those of format 1, and those added since."""
    first: dict[str, str] = {}
    later: dict[str, str] = {}
    for name, declared in kind.fields.items():
        if not declared.exact:
            (first if declared.since == 1 else later).update((squash(one), name) for one in (name, *declared.aliases))
            later.update((squash(one), name) for one in declared.later_aliases)
    return first, later


def field_named(kind: FileKind, header: str) -> str | None:
    first, later = _spellings(kind)
    return header if header in kind.fields else first.get(squash(header)) or later.get(squash(header))


def near_miss(kind: FileKind, header: str) -> str | None:
    """The field that affects prices and that an unknown header looks like a misspelling of."""
    first, later = _spellings(kind)
    words = {
        word: name
        for word, name in (first | later).items()
        if len(word) > 2 and kind.fields[name].kind is not Kind.TEXT
    }
    return next((words[match] for match in get_close_matches(squash(header[:40]), words, 1, _CLOSENESS)), None)


@dataclass(frozen=True)
class Vocabulary:
    """The columns that one kind of file can have, with what the user says about them."""

    kind: FileKind
    dialect: Dialect

    @cached_property
    def _renames(self) -> dict[str, str]:
        return {squash(theirs): ours for theirs, ours in self.dialect.renames.items()}

    def _renamed(self, header: str) -> str:
        return self.dialect.renames.get(header) or self._renames.get(squash(header), header)

    def _names(self, headers: Iterable[str]) -> list[str]:
        """What the headers of one table are read as."""
        return list(map(self._renamed, headers))

    def fields_among(self, headers: Iterable[str], kind: FileKind | None = None) -> set[str]:
        found = (field_named(kind or self.kind, name) for name in self._names(one for one in headers if len(one) < 200))
        return {name for name in found if name is not None}

    @property
    def reads_statements(self) -> bool:
        return self.kind.name == "trades"

    def known_among(self, headers: Iterable[str]) -> set[str]:
        """The fields; and `symbol` where that can stand for a trade's terms, with a broker's header for `quantity`."""
        headers = list(headers)
        roles = {statement_role(self._renamed(one)) for one in headers} if self.reads_statements else set()
        beside_symbol = set() if roles.isdisjoint({"held", "long", "short"}) else {"quantity"}
        return self.fields_among(headers) | ({"symbol", *beside_symbol} if "symbol" in roles else set())

    def recognised(self, headers: Iterable[str]) -> int:
        return len(self.known_among(headers))

    def is_another_kind(self, headers: Sequence[str]) -> bool:
        """Whether a table is whole as one of the kind's rivals."""
        return any(rival.is_whole(self.fields_among(headers, rival)) for rival in self.kind.rivals)

    def is_whole(self, headers: Sequence[str]) -> bool:
        return self.kind.is_whole(self.fields_among(headers)) and not self.is_another_kind(headers)

    def _column(self, header: str, name: str, position: int) -> Column:
        if not header.strip():
            return Column(header, f"column_{position}")
        if (field := field_named(self.kind, name)) is None:
            return Column(header, name)
        in_place = squash(name) in _spellings(self.kind)[1]
        return Column(header, name if in_place else field, field, is_read=True, in_place=in_place)

    def _ignoring(self, columns: list[Column]) -> list[Column]:
        """A name means the header that is spelled so; failing that, one in another case, and then our name for one."""
        ignored: set[int] = set()
        for name in self.dialect.ignore:
            ignored.update(
                [at for at, one in enumerate(columns) if one.header == name]
                or [at for at, one in enumerate(columns) if squash(one.header) == squash(name)]
                or [at for at, one in enumerate(columns) if one.answers_to(name)]
            )
        return [
            replace(one, name=one.header, is_read=False, ignored=True) if at in ignored else one
            for at, one in enumerate(columns)
        ]

    def _precedence(self, column: Column) -> int:
        """The lowest is read: a released name, then one that --rename gives, a field's own, and last a new alias."""
        if not column.in_place:
            # Results spell a column that was read by our name, so another spelling beside it was ignored.
            return -1 if self.kind.written and column.header == column.field else 0
        return 1 if column.name != column.header else 2 if squash(column.name) == squash(column.field or "") else 3

    def _one_source_a_field(self, columns: list[Column], source: str) -> list[Column]:
        """Columns that are read in place and rank alike may share a field, as `div_yield` and `foreign_rate` do."""
        best: dict[str | None, Column] = {}
        for column in sorted((one for one in columns if one.is_read), key=self._precedence):
            first = best.setdefault(column.field, column)
            if first is not column and self._precedence(first) == self._precedence(column) <= 0:
                raise InputError(
                    f"{source}: the columns '{first.header}' and '{column.header}' both mean {column.field}; "
                    "remove one, give it another name with --rename, or pass it through with --ignore"
                )
        return [
            replace(one, name=one.name if one.in_place else one.header, is_read=False)
            if one.is_read and self._precedence(one) > self._precedence(best[one.field])
            else one
            for one in columns
        ]

    def _in_percent(self, column: Column, source: str) -> bool:
        named = any(map(column.answers_to, self.dialect.percent))
        declared = self.kind.fields[str(column.field)] if named and column.is_read else None
        if declared and declared.kind is not Kind.NUMBER and not declared.percent:
            raise UsageError(f"--percent names the column '{column.header}' of {source}, which does not hold numbers")
        return named

    @staticmethod
    def _refuse_too_many(headers: Sequence[str], source: str) -> None:
        if len(headers) > MOST_COLUMNS:
            raise InputError(f"{source} has {len(headers):,} columns; at most {MOST_COLUMNS:,} are accepted")

    def columns(self, headers: Sequence[str], source: str) -> list[Column]:
        self._refuse_too_many(headers, source)
        if self.dialect.renames or self.dialect.ignore or self.dialect.percent:
            return self._columns(headers, source)
        reader: Callable[..., Vocabulary] = type(self)
        return list(_plain_columns(reader, self.kind, tuple(headers), source))

    def _columns(self, headers: Sequence[str], source: str) -> list[Column]:
        columns = self._ignoring(list(map(self._column, headers, self._names(headers), count(1))))
        columns = self._one_source_a_field(columns, source)
        taken = {one.name for one in columns if one.is_read and not one.in_place}
        for at, column in enumerate(columns):
            name = _SHIELD * bool(re.fullmatch(r"\*|\^.*\$", column.name, re.DOTALL)) + column.name
            while name in taken and (column.in_place or not column.is_read):
                name = f"{name}_{at + 1}"
            taken.add(name)
            columns[at] = replace(column, name=name, percent=self._in_percent(column, source))
        return columns


@lru_cache(16)
def _plain_columns(
    reader: Callable[..., Vocabulary], kind: FileKind, headers: tuple[str, ...], source: str
) -> tuple[Column, ...]:
    """A program that prices trade by trade brings the same headers each time."""
    return tuple(reader(kind, Dialect())._columns(headers, source))
