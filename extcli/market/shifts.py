"""A move of one market factor: a Greek's bump, or a row of a scenario."""

from dataclasses import dataclass

import numpy as np

from extcli.numerics.arrays import Array

TIME = "time"
"""The factor that moves every date still ahead, and leaves the rates and volatilities to those dates unchanged. It
moves a trade's own dates too, so it is applied to `Trades`."""


@dataclass(frozen=True)
class Shift:
    factor: str
    """`spot`, `rate`, `dividend`, `vol`, `cash_dividend`, `TIME`, or the name of a parameter."""
    size: Array | float
    relative: Array | bool = False
    of_root: bool = False
    """The factor is a variance, and its square root moves."""
    trades: Array | None = None
    """A mask of the trades that it moves; None for all."""

    def applied(self, values: Array) -> Array:
        """A root that turns negative gives a negative variance, for the checks to refuse."""
        moved = np.sqrt(values) if self.of_root else values
        if isinstance(self.relative, bool):
            moved = moved * (1 + self.size) if self.relative else moved + self.size
        else:
            moved = moved + self.size * np.where(self.relative, moved, 1)
        if self.of_root:
            moved = moved * np.abs(moved)
        return moved if self.trades is None else np.where(self.trades, moved, values)
