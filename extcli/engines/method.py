"""How an engine presents itself to the route table, without being imported."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    engine: str
    """A module with `price` and, if it has decisions to solve, `decisions`; imported on first use. It may have
    `declines`, for the trades on its routes that it cannot take, and `direct_greeks`, which spares most the bumps."""
    tolerance: float | None
    seconds: float
    """Roughly, for one trade. It sizes the tasks that workers get."""
    bump: float
    """Steps for numerical Greeks, as a share of each input's natural scale: larger where prices are noisier."""
    vectorised: bool = False
    error_multiple: float = 1.0
    """How many times its error estimate a price may be off without a fault: several, for a standard error."""
    bumps_together: bool = False
    """It needs no shared grid, so it values the bumps of many trades in one call."""
    takes_over_above: float | None = None
    """Under `auto`, the error over spot above which an earlier method's row is worth trying by this one."""
    american_bump: float | None = None
    """In the place of `bump`, where that would straddle the exercise boundary."""
    spot_bump_multiple: float = 1.0
    """Widens the bump of the spot, since gamma divides any noise by its square."""
    simulates: bool = False
    analytic_greeks: bool = False
    shares_solves: bool = False
    """Trades on equal markets share the work, so their bumps are rounded to make those markets equal too."""
