"""How an engine declares what it can take, without being imported, and the protocol that it then answers."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate, Sensitivities
from extcli.engines.problem import Problem
from extcli.models.model import Model
from extcli.numerics.arrays import Array, Terms


class Need(Flag):
    """What a trade asks of an engine."""

    OPTION = auto()
    OBLIGATION = auto()
    PAYMENTS = auto()
    DECISION = auto()
    SEVERAL_DECISIONS = auto()
    EARLY_EXERCISE = auto()
    PROCEEDS = auto()
    SECOND_ASSET = auto()
    LENDERS_PERIOD = auto()
    NOTICE = auto()
    """A choice between two options that both go on."""
    EX_DATES = auto()
    """Dividends that the spot drops by. Escrowed ones are taken out of the problem, but early exercise sees them."""
    COUPONS = auto()
    """Payments that read the discount curve and no asset."""
    RANDOM_RATES = auto()


ON_A_GRID = Need.OPTION | Need.PAYMENTS | Need.DECISION | Need.SEVERAL_DECISIONS | Need.PROCEEDS | Need.EX_DATES
"""What a method takes by rolling values back through the schedule."""


@dataclass(frozen=True)
class Engine:
    """The protocol: each engine's module has one of these, named `ENGINE`."""

    price: Callable[[Problem[Any], Accuracy], Estimate]
    decisions: Callable[[Problem[Any], Accuracy, float | None], DecisionRegions] | None = None
    """At a variance, or at today's."""
    sensitivities: Callable[[Problem[Any], Accuracy, bool], Sensitivities | None] = lambda *_: None
    """With vanna and volga, if the last argument says so."""
    declines: Callable[[Problem[Any]], dict[str, Array]] | None = None
    """The trades that it cannot take because of their numbers, by what is the matter with them."""
    bump_room: Callable[[Problem[Any]], dict[str, Array]] = lambda _: {}
    """By factor, (3, n): how far it may fall and rise, and the widest step that follows it."""
    exercise_boundary: Callable[[Problem[Any]], tuple[Array, Array, Array]] | None = None
    """The spot beyond which an American option of one period is exercised today, or NaN; its relative error; and
    whether exercise lies between two boundaries instead."""
    pillar_slopes: Callable[[Problem[Any], Accuracy], Sensitivities | None] = lambda *_: None
    """By each pillar's value of each of the market's curves: (pillars, n) under the curve's name, with errors."""
    futures_slopes: Callable[[Problem[Any], Accuracy], Terms] | None = None
    """Of what the extensions add to the price: by each of the market's `future` prices, and of its `contract_vol`."""


@dataclass(frozen=True)
class Method:
    name: str
    """As `--method` and `priced_by` spell it. Several engines may share one."""
    module: str
    """Under `extcli.engines`. It is imported on first use."""
    takes: Need
    takes_model: Callable[[type[Model]], bool]
    seconds: float
    """Roughly, for one trade. It sizes the tasks that workers get."""
    tolerance: float | None = 1e-6
    """Of the spot. A simulation has none."""
    bump: float = 0.001
    """Steps for numerical Greeks, as a share of each input's natural scale: larger where prices are noisier."""
    made_for: Need | None = None
    """It is offered only to trades with one of these needs."""
    exact: bool = False
    """Its error is rounding."""
    takes_over_above: float | None = None
    """Under `auto`, the error over spot above which an earlier method's row is worth trying by this one."""
    american_bump: float | None = None
    """In the place of `bump`, where that would straddle the exercise boundary."""
    reads_smile: bool = False
    """It takes the smile at the decision date whole, and not one volatility from it."""
    shares_solves: bool = False
    """Trades on equal markets share the work, so their bumps are rounded to make those markets equal too."""
    shares_transforms: bool = False
    """Trades with equal models and dates are cheap after the first, so they belong in one task."""

    @property
    def vectorised(self) -> bool:
        return self.seconds < 1e-5

    @property
    def bumps_together(self) -> bool:
        """It is quick because it needs no grid for each trade, so it values the bumps of many in one call."""
        return self.seconds <= 1e-4

    @property
    def simulates(self) -> bool:
        return self.tolerance is None

    @property
    def error_multiple(self) -> float:
        """How many times its error estimate a price may be off without a fault: several, for a standard error."""
        return 4.0 if self.simulates else 1.0

    def can_take(self, needs: Need, model: type[Model]) -> bool:
        return needs in self.takes and bool(self.made_for is None or needs & self.made_for) and self.takes_model(model)
