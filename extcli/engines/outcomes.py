"""What engines are asked for and what they return."""

from dataclasses import dataclass, field

from extcli.numerics.arrays import Array, Terms

LEVEL = "level"
"""The factor that is a model's whole level of volatility: today's and the long-run one, moved alike."""


@dataclass(frozen=True)
class Accuracy:
    tolerance: float | None
    """Relative to spot. Only simulation runs without one."""
    paths: int
    seed: int
    bumped: bool = False
    """The trades are bumps of the first, and are valued on its grid so that their differences are smooth."""


@dataclass(frozen=True)
class Estimate:
    """One chain of options for each trade, before the contract's `Position`."""

    price: Array
    vanilla: Array
    error: Array
    alternatives: Array | None = None
    """For bumped trades, (k, n): their prices under other numerical choices, such as a coarser grid. The error of any
    difference of `price` is taken as the root mean square of what the alternatives change in it."""


@dataclass(frozen=True)
class Sensitivities:
    """What an engine gets by differentiating its own solution. A Greek that is absent or NaN is left to bumping,
    trade by trade, and a price that is NaN leaves them all."""

    estimate: Estimate
    greeks: Terms
    """By the names of the result columns, but for `theta`, which is a year's. A futures price counts as a spot.
    `black_vega` follows from the slope by `LEVEL`, or under one factor from `vega`."""
    errors: Terms = field(default_factory=dict)
    """Exact Greeks have none."""
    measure_slopes: Array | None = field(default=None, kw_only=True)
    """If it comes cheaply: the slope by `LEVEL` of the volatility that measures `black_vega`, and its error, (2, n)."""


@dataclass(frozen=True)
class Regions:
    """The decision at one date by spot: `actions` is (k + 1, n), between the ascending `edges`, (k, n).

    Edges may coincide or be 0 or infinity; the empty regions mean nothing.
    """

    edges: Array
    actions: Array


@dataclass(frozen=True)
class DecisionRegions:
    dates: list[Regions]
    extension_probability: Array
    error: Array | float = 0.0
    """The larger of the probability's and the critical values' relative error."""
