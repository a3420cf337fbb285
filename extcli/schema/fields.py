"""What a column is: its kind, range, default and spellings."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum
from math import inf

CALL_PUT = ("call", "put")
NO_LIMIT = 1e30
"""A bound this large only keeps the arithmetic finite, and is not worth telling."""


class Kind(Enum):
    NUMBER = "number"
    CHOICE = "choice"
    DATE = "date"
    TEXT = "text"


@dataclass(frozen=True)
class Field:
    name: str
    help: str
    kind: Kind = Kind.NUMBER
    low: float = -inf
    high: float = inf
    open_ends: bool = False
    """The bounds themselves are refused."""
    whole: bool = False
    percent: bool = False
    """People often quote it in percent."""
    money: bool = False
    usual: float = inf
    """A larger size is accepted with a warning."""
    choices: tuple[str, ...] = ()
    default: float | str | None = None
    follows: str | None = None
    """The column that an empty cell copies."""
    in_market: bool = False
    aliases: tuple[str, ...] = ()
    """Other headers for the column."""
    later_aliases: tuple[str, ...] = ()
    """Those that format 1 passed through, and that a stored file may use for something else."""
    exact: bool = False
    """Only this very spelling means the column, as for a result beside a user's own `Price`."""
    synonyms: dict[str, str] = field(default_factory=dict)
    """Other words for the choices."""
    since: int = 1
    """The format version in which the name appeared. A file from before may use it for something else, and its column
    then keeps that name."""

    def encode(self, value: float | str) -> float:
        """A value as the number that stands for it: a choice's index, but 1 for a call and -1 for a put."""
        if isinstance(value, str):
            index = self.choices.index(value)
            return 1.0 - 2 * index if self.choices == CALL_PUT else float(index)
        return value

    def decode(self, code: float) -> str:
        return self.choices[int((1 - code) / 2 if self.choices == CALL_PUT else code)]

    @property
    def accepted(self) -> str:
        if self.kind is Kind.CHOICE:
            return f"one of {', '.join(self.choices)}"
        if self.kind is Kind.DATE:
            return "a date such as 2027-06-21 (not a spreadsheet's day number)"
        if self.kind is Kind.TEXT:
            return "text"
        number = "a whole number" if self.whole else "a number"
        if self.low <= -NO_LIMIT:
            return number
        if self.high >= NO_LIMIT:
            return f"{number} above {self.low:g}" if self.open_ends else f"{number} from {self.low:g} up"
        if self.open_ends:
            return f"{number} above {self.low:g} and below {self.high:,.15g}"
        return f"{number} from {self.low:g} to {self.high:,.15g}"


@dataclass(frozen=True, eq=False)
class FileKind:
    """Trades, a market, scenarios or results."""

    name: str
    fields: Mapping[str, Field]
    is_whole: Callable[[Collection[str]], bool]
    """Whether a table with these fields holds such rows, as opposed to a summary of them."""
    rivals: tuple["FileKind", ...] = ()
    """A table that is whole as one of these is not of this kind."""
    written: tuple[str, ...] = ()
    """For a file that we write ourselves: the headers that it can have, first one that it always has."""
