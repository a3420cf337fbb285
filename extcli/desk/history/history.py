"""A run's fixings and events."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from extcli.conventions.day_counts import day_number
from extcli.desk.book_files import BookFiles
from extcli.desk.history.events import Events
from extcli.desk.history.fixings import Fixings
from extcli.errors import UsageError


@dataclass(frozen=True)
class History:
    today: int
    fixings: Fixings
    events: Events

    @property
    def first_day(self) -> float:
        return min(self.fixings.first_day, self.events.first_day)


def read_history(files: BookFiles, fixings: Any, events: Any, as_of: date | None) -> History | None:
    """Either source may be None."""
    if fixings is None and events is None:
        return None
    if as_of is None:
        raise UsageError("--fixings and --events need --as-of, the valuation date")
    today = day_number(as_of)
    return History(
        today,
        Fixings(files.read_each(fixings, Fixings.kind), today),
        Events(files.read_each(events, Events.kind), today),
    )
