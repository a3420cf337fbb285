"""A report as plain data, which a terminal prints and `html.rendering` makes a page of. No text in it is markup."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from extcli.reports.charts import Bars, Chart, Histogram
from extcli.reports.text import Numeral

Tone = Literal["plain", "quiet", "ok", "warning", "error"]


@dataclass(frozen=True)
class Note:
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Table:
    """A cell is text, a number, None or a `text.Numeral`, such as those of `text.evenly`."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str = ""
    keys: int = 1
    """The first columns, which name a row. Where a terminal splits the table, each part repeats them."""
    digits: int = 6
    sums: Sequence[int] = ()
    """The rows that add others up."""

    @property
    def numeric(self) -> list[bool]:
        """Whether each column holds a number."""
        return [any(isinstance(row[at], int | float | Numeral) for row in self.rows) for at in range(len(self.headers))]


Block = Note | Table | Chart | Bars | Histogram


@dataclass(frozen=True)
class Section:
    """One without blocks is not shown."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    facts: dict[str, str]
    """Under the title, such as the valuation date. The version is added."""
    sections: Sequence[Section]
    verdict: Note | None = None
    """What a reader must know before any figure."""
    headlines: dict[str, str] = field(default_factory=dict)
    """A few figures in large type, by label."""
