"""A run's summary in sections, the same for a terminal and a page."""

from collections import Counter
from collections.abc import Iterator

from extcli.reports.page import Block, Note, Section, Table
from extcli.reports.summary import Summary
from extcli.reports.text import counted, number

_MOST_HEADERS = 200


def _counts(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common() if count)


def row_counts(summary: Summary) -> str:
    count = summary.statuses.total()
    return f"{counted(count, 'row')}{': ' if count else ''}{_counts(summary.statuses)}"


def period(summary: Summary) -> str | None:
    if summary.dates is None or not any(summary.dates):
        return None
    return " to ".join(str(date or "an unrecorded date") for date in summary.dates)


def reading_notes(summary: Summary) -> Iterator[Note]:
    """What was valued, what was left out, and what stood in."""
    for label, counts in (("products", summary.products), ("methods", summary.methods)):
        if counts:
            yield Note(f"{label}: {_counts(counts)}", is_detail=True)
    if summary.overrides:
        yield Note(f"market overrides: {summary.overrides:,} (cells of the trades that won over the market file)")
    for kind in dict.fromkeys(("trades", "market", "scenarios", *summary.unread, *summary.defaults)):
        if headers := summary.unread.get(kind):
            more = f" and {len(headers) - _MOST_HEADERS:,} more" if len(headers) > _MOST_HEADERS else ""
            yield Note(f"{kind}, columns not read: {', '.join(headers[:_MOST_HEADERS])}{more}")
        by_count: dict[int, list[str]] = {}
        for default, count in summary.defaults[kind].most_common():
            by_count.setdefault(count, []).append(default)
        if by_count:
            parts = (f"{', '.join(names)} in {counted(count, 'row')}" for count, names in by_count.items())
            yield Note(f"{kind}, defaults applied: {'; '.join(parts)}", is_detail=True)
    yield from map(Note, dict.fromkeys(summary.notes))


def due_section(summary: Summary, due_days: int, most: int) -> Section:
    listed = summary.decisions[:most]
    more = f", the first {len(listed)}" if summary.due_count > len(listed) else ""
    rows = [
        (
            due["trade"],
            due["event"],
            due["days"],
            due.get("swap_rate", due["spot"]),
            due["decision_at_spot"] or "not known",
            ", ".join(map(number, due["critical_values"])) or "none" * (due["event"] == "decision"),
            due["regions"],
        )
        for due in listed
    ]
    levels = dict.fromkeys("rate" if "swap_rate" in due else "spot" for due in listed)
    headers = ("trade", "event", "days", "/".join(levels), f"at {'/'.join(levels)}", "critical values", "regions")
    blocks: list[Block] = [Table(headers, rows)] if rows else []
    return Section(f"Decisions due within {counted(due_days, 'day')}: {summary.due_count:,}{more}", blocks)
