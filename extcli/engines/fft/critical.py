"""A holder's decision regions, and the error in their edges."""

import numpy as np

from extcli.engines.fft.induction import ORDER, period_legs, roll_back
from extcli.engines.fft.lattice import Lattice
from extcli.engines.fft.planning import resolving_steps, spans, value_powers
from extcli.engines.grids.reach import extension_moves, lowest_with_dividends
from extcli.engines.outcomes import Regions
from extcli.engines.problem import Problem
from extcli.engines.regions import edge_gap, is_critical
from extcli.models.dynamics import FourierModel

_SEARCHED = 14.0
"""Critical values are sought this far in log spot beyond where the asset can go from the strike."""


def _on_lattice(trade: Problem[FourierModel], lattice: Lattice, reach: float) -> list[Regions]:
    origin, step = int(lattice.origin[0]), lattice.step[0]
    trusted = origin - int(reach / step), origin + int(reach / step)
    stages = roll_back(trade, lattice, period_legs(trade, lattice, np.atleast_2d(trade.model.state)))
    choices = [stage.choice for stage in stages]

    def regions(date: int) -> Regions:
        forward = trade.forwards[date]
        return choices[-1 - date].regions(lambda i: forward * np.exp((i - origin) * step), trusted)

    return [regions(date) for date in range(len(choices))]


def _rings(regions: Regions, step: float) -> bool:
    """Three critical values within a stencil are the ripples beside a kink that no lattice resolves."""
    before, after = regions.actions[:-1], regions.actions[1:]
    critical = regions.edges[is_critical(before, after) & (before != after)]
    return bool(np.any(critical[2:] < critical[:-2] * np.exp(ORDER * step)))


def holder_regions(trade: Problem[FourierModel]) -> tuple[list[Regions], float]:
    """At each date, with the largest relative gap to their edges on a lattice half as fine."""
    powers = value_powers(trade)
    low, high = spans(trade, powers, 33, trade.contract.periods - 1)[:, 0]
    reach = _SEARCHED + high - low
    if trade.contract.payments is not None:
        # Deliveries grow without bound on both sides, and the far ends' rounding would reach the middle.
        reach -= 0.6 * _SEARCHED
    down, up = extension_moves(trade)
    step = resolving_steps(trade, first=1) / 3
    lattice = Lattice.covering(lowest_with_dividends(trade, low) + down - reach, high + up + reach, step, powers[0])
    fine, coarse = (_on_lattice(trade, one, reach) for one in (lattice, lattice.scaled(0.5)))
    return fine, 1.0 if any(_rings(date, lattice.step[0]) for date in fine) else max(map(edge_gap, coarse, fine))
