"""What the user says about the files, and what reading has to say back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Dialect:
    renames: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    percent: Sequence[str] = ()
    ignore: Sequence[str] = ()
    sheets: Sequence[str] = ()
    sections: Sequence[str] = ()


@dataclass
class ReadingLog:
    """What a run's reading did that belongs to no row."""

    checksums: dict[str, str] | None = None
    """If given, gets each file's SHA-256 once it has been read to its end."""
    paths: list[str] = field(default_factory=list)
    sheets_read: set[str] = field(default_factory=set)
    sheets_seen: list[str] = field(default_factory=list)
    titles: dict[str, list[str]] = field(default_factory=dict)
    """The lines above each file's header, with tabs between their cells, by the `place` of its batches."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
