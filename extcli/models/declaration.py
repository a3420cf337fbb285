"""How a model presents itself to the route table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from extcli.models.dynamics import Jumps
from extcli.numerics.arrays import Array, Terms

JUMP_COLUMNS = ("jump_intensity", "jump_mean", "jump_vol")


@dataclass(frozen=True)
class ModelKind:
    build: Callable[[Terms, Array], Any]
    """The model for some trades, from their terms and their dates, (periods, n)."""
    needs: tuple[str, ...]
    vol_curve: bool = False
    """`vol2`, `vol3`, ... are term volatilities to the later dates."""
    stochastic_vol: bool = False
    has_transform: bool = True
    vega_column: str = "vol"
    vega_of_root: bool = False
    """The vega column is a variance, and vega is by its square root."""


def jumps_of(terms: Terms) -> Jumps:
    return Jumps(*(terms[column] for column in JUMP_COLUMNS))
