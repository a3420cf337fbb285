"""One trade's life as intervals, each ended by events. Grids walk it backwards, and the simulation forwards."""

from dataclasses import dataclass

import numpy as np

from extcli.conventions.periods import SAME_DAY
from extcli.engines.problem import Problem
from extcli.models.dynamics import Dynamics
from extcli.numerics.arrays import Array


@dataclass(frozen=True)
class CoefficientChange:
    """A pillar of a curve or of the model. Nothing is paid, but no time step may straddle it."""


@dataclass(frozen=True)
class Dividend:
    amount: float

    def spot_after(self, spots: Array) -> Array:
        return np.maximum(spots - self.amount, 0)


@dataclass(frozen=True)
class EscrowedDividend:
    """The quoted spot drops and the model's does not, so only early exercise notices."""


@dataclass(frozen=True)
class CashFlow:
    cash: float
    units: float

    def paid(self, spots: Array) -> Array:
        return self.cash + self.units * spots


@dataclass(frozen=True)
class Expiry:
    """Of the option that is left where that date's notice was not given."""

    date: int


@dataclass(frozen=True)
class Decision:
    """A period's end: the contract stops or, unless this is its last date, is extended."""

    date: int


Event = CoefficientChange | Dividend | EscrowedDividend | CashFlow | Expiry | Decision


@dataclass(frozen=True)
class Interval:
    """The model runs from `start` to `end`. Then the events happen in their order: dividends, cash flows, decision."""

    start: float
    end: float
    events: tuple[Event, ...]

    @property
    def years(self) -> float:
        return self.end - self.start

    @property
    def payments(self) -> list[Dividend | CashFlow]:
        return [event for event in self.events if isinstance(event, Dividend | CashFlow)]

    @property
    def ends_in_a_payment(self) -> bool:
        """An American holder may then exercise a moment before it."""
        return any(isinstance(event, Dividend | EscrowedDividend | CashFlow) for event in self.events)

    @property
    def decides(self) -> bool:
        return isinstance(self.events[-1], Decision)


Schedule = list[list[Interval]]
"""The intervals of each period. Only a period's last interval ends in a decision."""


def _dated_events(trade: Problem[Dynamics], coefficient_changes: bool) -> list[tuple[float, Event]]:
    market, flows = trade.market, trade.contract.payments
    events: list[tuple[float, Event]] = []
    if coefficient_changes:
        pillars = market.rate.tenors[:, 0], market.dividend.tenors[:, 0], trade.model.coefficient_changes()
        events += [(time, CoefficientChange()) for time in set(np.concatenate(pillars).tolist())]
    if trade.contract.expiries is not None:
        events += [(time, Expiry(date)) for date, time in enumerate(trade.contract.expiries[:-1, 0].tolist())]
    if (dividends := market.cash_dividend) is not None:
        listed = zip(dividends.times[:, 0].tolist(), dividends.amounts[:, 0].tolist(), strict=True)
        events += [(time, Dividend(amount)) for time, amount in listed if amount]
    if (escrowed := market.escrowed) is not None and trade.contract.american:
        events += [(time, EscrowedDividend()) for time in escrowed.times[escrowed.amounts[:, 0] != 0, 0].tolist()]
    if flows is not None:
        # Each is taken when it is fixed, at its worth then.
        fixed, paid = (times[..., 0].reshape(-1, 1) for times in (flows.fixing_times, flows.payment_times))
        delay = (market.rate.discount(paid) / market.rate.discount(fixed))[:, 0]
        parts = fixed[:, 0], delay * flows.cash[..., 0].ravel(), delay * flows.units[..., 0].ravel()
        amounts = zip(*(part.tolist() for part in parts), strict=True)
        events += [(time, CashFlow(cash, units)) for time, cash, units in amounts if cash or units]
    return events


def _days(times: list[float], dates: list[float]) -> dict[float, float]:
    """Times that differ by rounding only are one time, so that their events keep their order. A trade's date wins."""
    days, day = {}, -np.inf
    for time in sorted(times):
        if time - day >= SAME_DAY or time in dates:
            day = min(dates, key=lambda date: abs(date - time))
            day = day if day > 0 and abs(day - time) < SAME_DAY else time
        days[time] = day
    return days


def schedule_of(trade: Problem[Dynamics], coefficient_changes: bool = True) -> Schedule:
    """Of the first trade. What is not after today, or is after the last date, is left out.

    A method that integrates over an interval exactly can do without the `coefficient_changes`.
    """
    by_time: dict[float, list[Event]] = {}
    events = [(time, event) for time, event in _dated_events(trade, coefficient_changes) if time > 0]
    days = _days([time for time, _ in events], trade.times[:, 0].tolist())
    for time, event in events:
        by_time.setdefault(days[time], []).append(event)
    schedule, start = [], 0.0
    for date, expiry in enumerate(trade.times[:, 0].tolist()):
        intervals = []
        for time in sorted(time for time in by_time if start < time < expiry):
            intervals.append(Interval(start, time, tuple(by_time[time])))
            start = time
        schedule.append([*intervals, Interval(start, expiry, (*by_time.get(expiry, ()), Decision(date)))])
        start = expiry
    return schedule


def same_intervals(one: Schedule, other: Schedule) -> bool:
    """Whether a bumped trade can take another's steps. It cannot where time has carried an event past today."""
    return list(map(len, one)) == list(map(len, other))


@dataclass(frozen=True)
class EarlyStrike:
    """What the model's spot is exercised against within one interval, both ends included: the quoted strike less the
    escrow. At the end, that is before any dividend goes ex."""

    quoted: float
    escrow: float
    start: float
    carry: float
    """The escrow is that at `start`, and grows at this rate."""

    @classmethod
    def of(cls, trade: Problem[Dynamics], period: int, interval: Interval) -> "EarlyStrike":
        market, ends = trade.market, np.array([[interval.start], [interval.end]])
        if market.escrowed is None:
            return cls(trade.contract.strikes[period].item(), 0.0, 0.0, 0.0)
        quoted = trade.contract.strikes[period] + market.escrow(trade.times[period])
        carry = np.diff(market.forward.log_growth(ends)[:, 0]).item() / max(interval.years, SAME_DAY)
        return cls(quoted.item(), np.asarray(market.escrow(interval.start)).item(), interval.start, carry)

    def at(self, time: Array | float) -> Array | float:
        return self.quoted - self.escrow * np.exp(self.carry * (time - self.start)) if self.escrow else self.quoted
