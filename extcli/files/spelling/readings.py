"""A cell that can be read in two ways, and the evidence that settles which."""

from collections import defaultdict
from dataclasses import dataclass, field

import polars as pl

EMPTY_WORDS = ("", "n/a", "na", "#n/a", "null", "none", "-", "--")


def is_empty(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.to_lowercase().is_in(EMPTY_WORDS).fill_null(True)


def is_failed_lookup(text: pl.Series) -> pl.Series:
    """A spreadsheet's other errors, such as #REF!, are never taken for empty."""
    return text.str.contains(r"(?i)^\s*#n/a\s*$").fill_null(False)


@dataclass(frozen=True)
class Readings:
    """A column's cells in plain form under each of two conventions; null where a convention does not allow one."""

    by_convention: dict[str, pl.Series]
    empty: pl.Series

    @property
    def ambiguous(self) -> pl.Series:
        first, second = self.by_convention.values()
        return (first != second).fill_null(False)

    def shown(self) -> set[str]:
        """The conventions that some cell can only be in."""
        (one, first), (other, second) = self.by_convention.items()
        pairs = ((one, first, second), (other, second, first))
        return {name for name, mine, theirs in pairs if (mine.is_not_null() & theirs.is_null()).any()}

    def settled(self, convention: str | None) -> pl.Series:
        """Null where a cell has no reading, or has two and no convention is given."""
        first, second = self.by_convention.values()
        either = first.fill_null(second)
        return (self.by_convention[convention] if convention else first.clear(len(first))).zip_with(
            self.ambiguous, either
        )


@dataclass
class Evidence:
    """The conventions seen so far in each column of one file."""

    columns: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    guests: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """In the columns that count for themselves alone."""

    def of(self, column: str) -> set[str]:
        return self.columns.get(column) or self.guests.get(column, set())

    def lent_to(self, guest: str) -> "Evidence":
        return Evidence(defaultdict(set, self.columns | {guest: self.guests[guest]}))

    @property
    def anywhere(self) -> set[str]:
        return set().union(*self.columns.values())


def only(conventions: set[str]) -> str | None:
    return next(iter(conventions)) if len(conventions) == 1 else None
