"""The one description of a contract: its decisions and its payments. It holds nothing of the market."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from extcli.conventions.periods import MOMENT, SAME_DAY
from extcli.numerics.arrays import Array

EXPIRE, EXTEND, EXERCISE = range(3)
ACTIONS = ("expire", "extend", "exercise")
REGIONS_BASE = len(ACTIONS) + 1
"""A list of actions travels among numbers as one, with a digit for each: its code plus 1."""
TIE = 1e-13
"""Of the spot plus the strike. Exercise and extension that are this close are tied, and a tie goes to exercise."""


class Rule(Enum):
    """When a contract is extended at a decision date."""

    BEST = auto()
    OUT_OF_THE_MONEY = auto()
    IN_THE_MONEY = auto()
    LENDERS_PERIOD = auto()
    """Out of the money, for the period that suits a lender who recovers `recovery` in a liquidation."""


class Payoff(Enum):
    """What a contract pays if it stops at a date, with X = sign * (spot - strike)."""

    NOTHING = auto()
    OPTION = auto()
    """max(X, 0)."""
    FORWARD = auto()
    """X."""
    FUTURE = auto()
    """X, paid day by day as margin, so it is not discounted."""


@dataclass(frozen=True)
class Extension:
    """What extending is worth, before `outer_sign`: the later periods on a spot that may have moved, less the fee."""

    outer_sign: Array | float = 1.0
    """-1 where extending sells the later periods, as a put on an option does."""
    spot_fraction_after_payout: Array | float = 1.0
    proceeds: Array | None = None
    """(periods - 1, n): what each extension adds to the spot."""
    second_asset_sign: Array | None = None
    """The later period is a call (1) or a put (-1) on the market's second asset."""
    recovery: Array | None = None

    @property
    def buys(self) -> Array:
        return np.asarray(self.outer_sign) > 0

    @property
    def moves_spot(self) -> bool:
        return self.proceeds is not None or bool(np.any(self.spot_fraction_after_payout != 1))

    def spot_after(self, date: int, spot: Array) -> Array:
        return self.spot_fraction_after_payout * spot + (0.0 if self.proceeds is None else self.proceeds[date])


@dataclass(frozen=True)
class Payments:
    """`cash` plus `units` times the spot at `fixing_times`, paid at `payment_times` if the contract comes to that
    period. All are (periods, payments, n), and zeros pad the shorter lists."""

    fixing_times: Array
    payment_times: Array
    cash: Array
    units: Array
    futures: Array | None = None
    """The futures contract that each reads in the place of the spot."""

    def of_periods(self, periods: slice) -> "Payments":
        return Payments(**{name: part[periods] for name, part in vars(self).items() if part is not None})

    def amounts(self, spots: Array) -> Array:
        return self.cash + self.units * spots


@dataclass(frozen=True)
class CashFlows:
    """Known `amounts` at `times`, each paid if the trade is extended as often as `periods` says. They are (flows, n),
    in the order of their periods. The holder decides each extension at its time in `decisions`, which infinity pads."""

    times: Array
    amounts: Array
    periods: Array
    decisions: Array


@dataclass(frozen=True)
class Position:
    """One unit of a trade is `scale` times its decisions and payments, and beside them what is held outright."""

    scale: Array | float = 1.0
    asset_units: Array | float = 0.0
    """They earn the asset's cash dividends, and are handed over when the contract stops."""
    principal: Array | float = 0.0
    """Cash at the first date, whatever is decided."""


@dataclass(frozen=True)
class Contract:
    """For n trades. Arrays are (n,), or (periods, n) where plural, and times are in years from today.

    Each period ends in a decision at `times[i]`. The contract then stops and pays `payoffs[i]` on `strikes[i]`, or is
    extended for `fees[i]`, as the `rule` says. At the last it stops. Where a stop pays nothing, the strike serves only
    the rule, as a trigger.
    """

    sign: Array
    times: Array
    strikes: Array
    fees: Array
    payoffs: tuple[Payoff, ...]
    rule: Rule = Rule.BEST
    extension: Extension = Extension()
    payments: Payments | None = None
    position: Position = Position()
    american: bool = False
    frozen_boundary: bool = False
    """The holder decides as if the volatility state were still today's."""
    expiries: Array | None = None
    """Of options that are decided on notice. Stopping then leaves the option to that period's expiry."""
    futures: Array | None = None
    """For payments on futures: the contract that each date reads."""
    cash_flows: CashFlows | None = None
    """All of a trade that has no asset. Its `sign` is 1 where they gain as rates fall."""

    @classmethod
    def european(cls, sign: Array, expiry: Array, strike: Array) -> "Contract":
        return cls(sign, expiry[None], strike[None], np.empty((0, expiry.size)), (Payoff.OPTION,))

    @property
    def periods(self) -> int:
        return len(self.strikes)

    @property
    def has_exercise_payoff(self) -> bool:
        return Payoff.OPTION in self.payoffs

    @property
    def is_obligation(self) -> bool:
        """Its first date settles at the spot, in the money or not."""
        return self.payoffs[0] in (Payoff.FORWARD, Payoff.FUTURE)

    @property
    def may_cost_nothing(self) -> bool:
        """Its strike is its price, and its value may have either sign."""
        return self.is_obligation or self.payments is not None or self.cash_flows is not None

    @property
    def first_fee(self) -> Array | float:
        """What one unit of the trade pays to be extended at its first date."""
        return self.position.scale * self.extension.outer_sign * self.fees[0] if len(self.fees) else 0.0

    def can_exercise(self, date: int) -> bool:
        return self.payoffs[date] is Payoff.OPTION and not self.leaves_an_option(date)

    def leaves_an_option(self, date: int) -> bool:
        return self.expiries is not None and date < self.periods - 1

    def option_of(self, date: int) -> "Contract":
        """That period's alone."""
        expiry = (self.times if self.expiries is None else self.expiries)[date]
        return replace(Contract.european(self.sign, expiry, self.strikes[date]), position=self.position)

    def with_notice(self, years: Array) -> "Contract":
        """Each decision comes so long before its period's end. Those that time has overtaken are due now, in order."""
        earliest = np.arange(self.periods)[:, None] * MOMENT
        times = np.where(self.times - years < earliest + SAME_DAY, np.minimum(earliest, self.times), self.times - years)
        return replace(self, times=times, expiries=self.times if self.has_exercise_payoff else None)

    def exercise_value(self, date: int, spot: Array) -> Array:
        return self.sign * (spot - self.strikes[date])

    def actions_by_moneyness(self, date: int) -> tuple[Array | int, int]:
        """Out of the money and in it, at a date that leaves nobody a choice: a writer's, or the last."""
        if (recovery := self.extension.recovery) is not None:
            # A lender who loses nothing in a liquidation has no reason to wait.
            return np.where(recovery == 1, EXPIRE, EXTEND), EXERCISE
        if date == self.periods - 1:
            return EXPIRE, EXERCISE
        return (EXPIRE, EXTEND) if self.rule is Rule.IN_THE_MONEY else (EXTEND, EXERCISE)

    def _of_periods(self, periods: slice, extensions: slice, extension: Extension) -> "Contract":
        return replace(
            self,
            times=self.times[periods],
            strikes=self.strikes[periods],
            fees=self.fees[extensions],
            payoffs=self.payoffs[periods],
            extension=extension,
            payments=self.payments and self.payments.of_periods(periods),
            expiries=None if self.expiries is None else self.expiries[periods],
            futures=None if self.futures is None else self.futures[periods],
        )

    def first_period(self) -> "Contract":
        """What is left without the extensions."""
        return self._of_periods(slice(1), slice(0), Extension())

    def later_periods(self) -> "Contract":
        """What an extension at the first date leads to."""
        proceeds, later = self.extension.proceeds, slice(1, None)
        return self._of_periods(later, later, Extension(proceeds=None if proceeds is None else proceeds[1:]))
