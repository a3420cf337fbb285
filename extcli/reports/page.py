"""A report as plain data, which a terminal, a page and a workbook each render. No text in it is markup."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from extcli.reports.charts import Bars, Chart, Histogram
from extcli.reports.text import Numeral

Tone = Literal["plain", "quiet", "ok", "warning", "error"]


@dataclass(frozen=True)
class Note:
    text: str
    tone: Tone = "plain"
    is_detail: bool = False
    """A terminal shows it only under --verbose."""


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
    spare: Sequence[int] = ()
    """The columns that a terminal shows only if it has room, the most wanted first."""
    is_detail: bool = False
    sortable: bool = False

    @property
    def numeric(self) -> list[bool]:
        """Whether each column holds a number."""
        return [any(isinstance(row[at], int | float | Numeral) for row in self.rows) for at in range(len(self.headers))]

    def without(self, columns: Collection[int]) -> "Table":
        kept = [at for at in range(len(self.headers)) if at not in columns]
        return replace(
            self,
            headers=[self.headers[at] for at in kept],
            rows=[[row[at] for at in kept] for row in self.rows],
            keys=sum(at < self.keys for at in kept),
            spare=[kept.index(at) for at in self.spare if at in kept],
        )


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
