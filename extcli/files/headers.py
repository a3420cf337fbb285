"""Which of a file's headers mean which column."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from extcli.errors import InputError
from extcli.schema.fields import Field, Kind

MOST_COLUMNS = 2000
_CLOSENESS = 0.8


def squash(text: str) -> str:
    """A header or a word without its case, spacing and punctuation."""
    return re.sub(r"[\s_\-./()\ufeff]+", "", text).casefold()


@dataclass(frozen=True)
class Vocabulary:
    """The columns that one kind of file can have, with the user's own names for them."""

    fields: Mapping[str, Field]
    renames: Mapping[str, str]

    @cached_property
    def _known(self) -> dict[str, str]:
        return {
            squash(word): name
            for name, field in self.fields.items()
            if not field.exact
            for word in (name, *field.aliases)
        }

    @cached_property
    def _renamed(self) -> dict[str, str]:
        return {squash(theirs): ours for theirs, ours in self.renames.items()}

    def name_for(self, header: str) -> str:
        header = self.renames.get(header) or self._renamed.get(squash(header), header)
        return self._known.get(squash(header), header)

    def recognised(self, headers: Iterable[str]) -> int:
        return len({self.name_for(header) for header in headers if len(header) < 200} & self.fields.keys())

    def names(self, headers: list[str], source: str) -> list[str]:
        """Our name for each known header; the others keep theirs, made unique."""
        if len(headers) > MOST_COLUMNS:
            raise InputError(f"{source} has {len(headers):,} columns; at most {MOST_COLUMNS:,} are accepted")
        origins: dict[str, str] = {}
        for position, header in enumerate(headers, 1):
            name = self.name_for(header) if header.strip() else f"column_{position}"
            if name in origins and name in self.fields:
                raise InputError(
                    f"{source}: the columns '{origins[name]}' and '{header}' both mean {name}; "
                    "remove one, or give it another name with --rename"
                )
            while name in origins:
                name = f"{name}_{position}"
            origins[name] = header
        return list(origins)

    def near_misses(self, columns: Iterable[str]) -> dict[str, str]:
        """For each absent column that affects prices, an unknown header that looks like a misspelling of it."""
        present = list(columns)
        candidates = [
            word for word, name in self._known.items() if len(word) > 2 and self.fields[name].kind is not Kind.TEXT
        ]
        misses = {}
        for header in present:
            if header not in self.fields and len(header) < 40:
                for match in get_close_matches(squash(header), candidates, 1, _CLOSENESS):
                    if self._known[match] not in present:
                        misses[self._known[match]] = header
        return misses
