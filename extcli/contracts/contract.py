"""The one description of a contract that every engine prices."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from extcli.numerics.arrays import Array

TIE = 1e-13
"""Of the spot plus the strike. Exercise and extension that are this close are tied, and a tie goes to exercise."""


class Rule(Enum):
    """When a contract is extended at a decision date."""

    BEST = auto()
    OUT_OF_THE_MONEY = auto()
    IN_THE_MONEY = auto()
    LENDERS_PERIOD = auto()
    """Out of the money, for the period that suits a lender who recovers `recovery` in a liquidation."""


@dataclass(frozen=True)
class SecondAsset:
    """The asset that an extended option is written on instead of the first."""

    sign: Array
    spot: Array
    vol: Array
    dividend: Array
    correlation: Array


@dataclass(frozen=True)
class CashFlows:
    """Payments of `cash` plus `units` times the spot at `times`, all (flows, n). Zeros pad the shorter lists.

    Each is made if the contract is alive then. One on a period's last day belongs to that period.
    """

    times: Array
    cash: Array
    units: Array


@dataclass(frozen=True)
class Contract:
    """A chain of options, one a period, for n trades. Arrays are (n,), or (periods, n) where plural.

    At `expiries[i]`, in years, the contract stops and pays max(X, 0), with X = sign * (S - strikes[i]), or is extended
    and worth outer_sign * (C(kept * S + proceeds[i]) - fees[i]), with C the value of the periods that remain.
    The position is `scale` such chains, `asset_units` of the asset, and `cash` at the first date.
    """

    sign: Array
    expiries: Array
    strikes: Array
    fees: Array
    rule: Rule = Rule.BEST
    exercisable: bool = True
    """False where stopping at the first date pays nothing."""
    optional: bool = True
    """False where no stop pays anything, as for a swap. Its `strikes` then serve only the rule, as triggers."""
    american: bool = False
    frozen_boundary: bool = False
    """The holder decides as if the volatility state were still today's."""
    outer_sign: Array | float = 1.0
    kept: Array | float = 1.0
    proceeds: Array | None = None
    second_asset: SecondAsset | None = None
    recovery: Array | None = None
    cash_flows: CashFlows | None = None
    scale: Array | float = 1.0
    asset_units: float = 0.0
    cash: Array | float = 0.0

    @property
    def periods(self) -> int:
        return len(self.strikes)

    @property
    def buys(self) -> Array:
        """False where extending sells the remaining periods, as a put on an option does."""
        return np.asarray(self.outer_sign) > 0

    def can_exercise(self, date: int) -> bool:
        return self.optional and (self.exercisable or date > 0)

    def exercise_value(self, date: int, spot: Array) -> Array:
        return self.sign * (spot - self.strikes[date])

    def spot_after_extension(self, date: int, spot: Array) -> Array:
        return self.kept * spot + (0.0 if self.proceeds is None else self.proceeds[date])

    @property
    def moves_spot(self) -> bool:
        return self.proceeds is not None or bool(np.any(self.kept != 1))

    def first_period(self) -> "Contract":
        """The option that is left without the extensions."""
        return replace(
            self, expiries=self.expiries[:1], strikes=self.strikes[:1], fees=self.fees[:0], kept=1.0, proceeds=None
        )

    def later_periods(self) -> "Contract":
        """What an extension at the first date leads to."""
        proceeds = None if self.proceeds is None else self.proceeds[1:]
        later = replace(
            self, expiries=self.expiries[1:], strikes=self.strikes[1:], fees=self.fees[1:], proceeds=proceeds
        )
        return replace(later, exercisable=True, outer_sign=1.0, kept=1.0)
