"""A note's or a rate swap's decisions, by the swap rate from each period's end to the maturity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extcli.contracts.contract import EXPIRE, EXTEND, REGIONS_BASE
from extcli.contracts.coupons import ACCRUALS, ENDS, PERIOD_END, PERIODS, STARTS
from extcli.engines.short_rate.flows import Discounted
from extcli.engines.short_rate.grid import RateGrid
from extcli.numerics.arrays import Array, Terms, scattered, take
from extcli.valuation.critical import CHANCE, CRITICAL_RATE
from extcli.valuation.trades import Trades

_CELLS = 4000
_WIDEST_MOVE = 0.12
"""Of the swap rate. A choice that turns further than this from any likely rate has no critical rate."""


@dataclass(frozen=True)
class RateDecisions:
    """Of one trade. Decisions count from 0, and a state is the short rate then, less today's forward rate."""

    trade: Trades
    cells: int = _CELLS

    @cached_property
    def grid(self) -> RateGrid:
        life = self.trade.dates[0] - self.trade.next_date
        return RateGrid(
            Discounted(self.trade.problem), float((_WIDEST_MOVE * life / self.trade.problem.model.loading(life))[0])
        )

    @cached_property
    def extending(self) -> list[tuple[Array, Array]]:
        """For each decision: states, and what extending is worth at each to the side that chooses, in today's money."""
        return list(self.grid.extending(self.cells))[-2::-1]

    @property
    def extends_below(self) -> bool:
        return bool(self.trade.contract.sign[0] > 0)

    @cached_property
    def roots(self) -> Array:
        """The states at which the choices turn, or an infinity."""
        roots = []
        for states, worths in self.extending:
            (turns,), middle = np.diff(worths > 0).nonzero(), np.abs(states).argmin()
            if turns.size:
                at = turns[np.abs(turns - middle).argmin()]
                roots.append(states[at] - worths[at] * (states[at + 1] - states[at]) / (worths[at + 1] - worths[at]))
            else:
                roots.append(np.inf if (worths[middle] > 0) == self.extends_below else -np.inf)
        return np.array(roots)

    def swap_rates(self, decision: int, states: Array | None = None) -> Array:
        """With the trade's own coupon dates, and no spread. Without `states`, today's forward rate."""
        terms = self.trade.terms
        follows = (terms[PERIODS] > decision) & (terms[ENDS] > terms[STARTS])
        times = np.append(terms[STARTS][follows][0], terms[ENDS][follows])
        bonds = self.trade.market.rate.discount(times[:, None])
        bonds = bonds if states is None else bonds * self.grid.bonds(decision + 1, times, states)
        return np.asarray((bonds[0] - bonds[-1]) / (terms[ACCRUALS][follows] @ bonds[1:]))

    @cached_property
    def critical_rates(self) -> Array:
        found = (
            self.swap_rates(at, root[None])[0] if np.isfinite(root) else np.nan for at, root in enumerate(self.roots)
        )
        return np.fromiter(found, float)

    @cached_property
    def chances(self) -> Array:
        return self.grid.chances(self.roots, self.extends_below, self.cells)

    @property
    def period_ends(self) -> Array:
        terms = self.trade.terms
        later = (terms[ENDS][terms[PERIODS] == period].max() for period in range(1, len(self.roots) + 1))
        return np.maximum([terms[PERIOD_END][0], *later], 0)

    @property
    def actions(self) -> list[int]:
        """At the next decision, from low rates to high."""
        both = [EXTEND, EXPIRE] if self.extends_below else [EXPIRE, EXTEND]
        return both if np.isfinite(self.roots[0]) else [both[int(self.roots[0] < 0)]]


def _of_one(trade: Trades) -> Terms:
    fine, coarse = RateDecisions(trade), RateDecisions(trade, _CELLS // 2)
    # A basis point of a critical rate counts as much as a tenth of a point of a chance.
    gaps = np.append(10 * (fine.critical_rates - coarse.critical_rates), fine.chances - coarse.chances)
    numbers = {
        "regions": int("".join(str(action + 1) for action in fine.actions), REGIONS_BASE),
        "critical_1": fine.critical_rates[0],
        "swap_rate": fine.swap_rates(0)[0],
        "extension_probability": fine.chances[0],
        "expected_life": np.diff(fine.period_ends, prepend=0) @ np.append(1, fine.chances),
        "decision_error": np.nanmax(np.abs(gaps)),
        **{f"{CRITICAL_RATE}{at}": rate for at, rate in enumerate(fine.critical_rates)},
        **{f"{CHANCE}{at}": chance for at, chance in enumerate(fine.chances)},
    }
    return {name: np.array([number]) for name, number in numbers.items()}


def solve_rate_decisions(trades: Trades) -> Terms:
    if not trades.route.random_rates:
        nothing = np.zeros(len(trades))
        return {"extension_probability": nothing, "decision_error": nothing, "expected_life": trades.next_date}
    return scattered(((rows, _of_one(take(trades, rows))) for rows in np.arange(len(trades))[:, None]), len(trades))
