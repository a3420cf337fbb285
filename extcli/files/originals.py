"""What a typed source said that a Polars frame of its cells cannot hold."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from extcli.numerics.arrays import Array


@dataclass(frozen=True)
class Originals:
    literals: dict[str, Array] = field(default_factory=dict)
    """In a column of text, the cells that were numbers, booleans or nested values, and are spelled as in JSON."""
    arrow: dict[str, Any] = field(default_factory=dict)
    """Columns as Arrow gave them, to be written back as they came."""

    def take(self, rows: Array | slice) -> "Originals":
        return Originals(
            {name: mask[rows] for name, mask in self.literals.items()},
            {
                name: cells.take(rows) if isinstance(rows, np.ndarray) else cells[rows]
                for name, cells in self.arrow.items()
            },
        )

    def renamed(self, names: dict[str, str]) -> "Originals":
        return Originals(
            *({names.get(name, name): one for name, one in part.items()} for part in (self.literals, self.arrow))
        )
