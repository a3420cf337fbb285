"""A statement that holds several tables, one below the other, and the choice among them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from extcli.errors import InputError
from extcli.files.dialect import ReadingLog
from extcli.files.headers import Vocabulary, squash

MARKER = "Header"
"""In the second cell of a header, where every line starts with its section's name, as Interactive Brokers' do."""
_VALUE = re.compile(r"[-+($ ]*\d[\d.,/: -]*[%)]?|-+")
_MOST_TITLES = 3


@dataclass(frozen=True)
class Section:
    name: str
    header: tuple[str, ...]
    start: int
    """The index of its header's line."""
    top: int
    """That of its first title."""
    end: int = 0


def too_long(source: str) -> InputError:
    return InputError(f"{source} has several sections, and is too long for that; save the one to read on its own")


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _holds_trades(header: Iterable[str], vocabulary: Vocabulary) -> bool:
    names = vocabulary.known_among(header)
    return len(names) > 1 and not names.isdisjoint({"symbol", "product", "strike"})


def _sections(
    count: int, cells_at: Callable[[int], list[str]], breaks: Iterable[int], vocabulary: Vocabulary
) -> list[Section]:
    found: dict[int, Section] = {}
    for top in sorted({0, *breaks}):
        titles: list[str] = []
        for at in range(top, min(top + _MOST_TITLES + 1, count)):
            if len(cells := _filled(cells_at(at))) > 1:
                is_marked, has_names = cells[1] == MARKER, not any(map(_VALUE.fullmatch, cells))
                is_header = has_names and len(cells) > 2 and (titles or "symbol" in vocabulary.known_among(cells))
                if is_marked or is_header or (has_names and _holds_trades(cells, vocabulary)):
                    name = cells[0] if is_marked else titles[-1] if titles else ""
                    found.setdefault(at, Section(name[:80], tuple(cells), at, top))
                    break
                if top:
                    break
            titles += cells[:1] * (len(cells) == 1)
    ends = pairwise([*found.values(), Section("", (), count, count)])
    ended = (replace(one, end=max(following.top, one.start + 1)) for one, following in ends)
    return [one for one in ended if any(_filled(cells_at(at)) for at in range(one.start + 1, one.end))]


def chosen_sections(
    count: int,
    cells_at: Callable[[int], list[str]],
    breaks: Iterable[int],
    source: str,
    vocabulary: Vocabulary,
    log: ReadingLog,
) -> list[Section]:
    """Empty where the lines are one table. `breaks` are the lines that follow an empty one, or have the `MARKER`."""
    sections, wanted = _sections(count, cells_at, breaks, vocabulary), vocabulary.dialect.sections
    trades = [one for one in sections if _holds_trades(one.header, vocabulary)]
    names = {one: one.name or str(number) for number, one in enumerate(trades, 1)}
    by_name = {
        name: [one for number, one in enumerate(trades, 1) if squash(name) in (squash(names[one]), str(number))]
        for name in wanted
    }
    # A book whose header is printed again on each page has always been read whole.
    is_paged = len({one.header for one in sections}) == 1 and "product" in vocabulary.known_among(sections[0].header)
    if len(sections) < 2 or not trades or (is_paged and not wanted):
        unused = (name for name, found in by_name.items() if not found)
        log.warnings += [f"--section {name} was not used, since {source} is one table" for name in unused]
        return []
    missing = [name for name, found in by_name.items() if not found]
    if missing or (len(trades) > 1 and not wanted):
        listed = "; ".join(f"{at}: {one.name or 'untitled'}, line {one.start + 1}" for at, one in enumerate(trades, 1))
        fault = f"has no section of trades '{missing[0]}'" if missing else "has several sections"
        raise InputError(f"{source} {fault} ({listed}); choose one with --section, by its name or number")
    chosen = [one for one in trades if not wanted or any(one in found for found in by_name.values())]
    read, others = (
        ", ".join(dict.fromkeys(one.name or f"line {one.start + 1}" for one in part))
        for part in (chosen, [one for one in sections if one not in chosen])
    )
    log.notes.append(f"{source}: trades read from {read}" + f", not from {others}" * bool(others))
    return chosen
