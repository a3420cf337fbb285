"""Prices and decisions by finite differences, with Richardson extrapolation over meshes that halve every step."""

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.fd.induction import Induction, StepCounts, step_counts
from extcli.engines.fd.mesh import TRUNCATION, Mesh, state_nodes
from extcli.engines.grids.choice import Choice
from extcli.engines.outcomes import Accuracy, Decisions, Estimate, Regions
from extcli.engines.problem import Problem
from extcli.engines.regions import side_by_side, strike_regions
from extcli.models.dynamics import PdeModel
from extcli.numerics.arrays import Array

_MOST_WORK = 3e8
"""Nodes times steps on the finest mesh that is tried."""
_MOST_SPOTS = 4000
_FAIR_ERROR = 1e-4
_SEARCHED = 8.0
"""Critical values are sought this far in log spot beyond where the asset can go from the strike."""


def default_mesh(trade: Problem[PdeModel], coarsest: Mesh) -> Mesh:
    """One dimension is cheap, so it starts finer."""
    return coarsest.refined(4 if state_nodes(trade, 2).size > 1 else 8)


def _richardson(coarse: Array, fine: Array) -> Array:
    """Takes out the error's term in the step squared."""
    return fine + (fine - coarse) / 3


def _levels_left(induction: Induction) -> int:
    spots, states = induction.mesh.nodes.size, induction.states.size
    by_work = np.log2(_MOST_WORK / (spots * states * sum(map(sum, induction.steps)))) / (3 if states > 1 else 2)
    return int(min(by_work, np.log2(_MOST_SPOTS / spots)))


def _converge(trade: Problem[PdeModel], tolerance: float, steps: StepCounts) -> tuple[Array, Mesh]:
    """The vanilla, the price and their error, with the mesh before the finest."""
    coarsest = Mesh.covering(trade, tolerance)
    level = default_mesh(trade, coarsest).level // 4
    values: list[Array] = []
    spot = trade.market.spot[0]
    target = tolerance * spot
    while True:
        induction = Induction(trade, coarsest.refined(level), steps)
        values.append(induction.vanilla_and_price())
        if len(values) >= 3:
            extrapolations = _richardson(np.array(values[:-1]), np.array(values[1:]))
            best, moves = extrapolations[-1], np.abs(np.diff(extrapolations, axis=0))
            # Two extrapolations can agree by chance, so part of the move before them counts too: that of an earlier
            # extrapolation if there is one, else the last correction.
            before = moves[-2] if len(moves) > 1 else np.abs(best - values[-1])
            error = np.max(moves[-1] + 0.25 * before) + TRUNCATION * max(target, 1e-12 * spot)
            # A target that even fourth order could not meet on the finest mesh allowed is not chased far.
            left = _levels_left(induction)
            if left <= 0 or not error > target or target * 16.0**left < error < _FAIR_ERROR * spot:
                return np.append(best, error), coarsest.refined(level // 2)
        level *= 2


def price(problem: Problem[PdeModel], accuracy: Accuracy) -> Estimate:
    assert accuracy.tolerance is not None
    results = np.empty((3, len(problem)))
    for row in range(len(problem)):
        trade = problem.single_trade(row)
        if row == 0 or not accuracy.bumped:
            steps = step_counts(trade)
            results[:, row], mesh = _converge(trade, accuracy.tolerance, steps)
        else:
            pair = (Induction(trade, mesh.refined(factor), steps).vanilla_and_price() for factor in (1, 2))
            results[:, row] = np.append(_richardson(*pair), results[2, 0])
    vanilla, whole, error = results
    return Estimate(whole, vanilla, error)


def _holder_regions(trade: Problem[PdeModel], finer: int) -> list[Regions]:
    mesh = default_mesh(trade, Mesh.covering(trade, 1e-4, date=1, margin=_SEARCHED)).refined(finer)
    induction = Induction(trade, mesh, step_counts(trade))
    trusted = 2 * mesh.level, mesh.nodes.size - 2 * mesh.level

    def regions(date: int, extended: Array) -> Regions:
        choice = Choice(trade.contract, date, induction.exercise(date), induction.at_state(extended))
        return choice.regions(lambda index: induction.scale(induction.expiries[date]) * mesh.node_at(index), trusted)

    return [regions(date, extended) for date, _, extended, _ in induction.decision_dates()][::-1]


def _extension_probability(trade: Problem[PdeModel], finer: int) -> float:
    if trade.times[0, 0] == 0:
        return 0.0
    induction = Induction(trade, default_mesh(trade, Mesh.covering(trade, 1e-4)).refined(finer), step_counts(trade))
    *_, (_, choice, _, _) = induction.decision_dates()
    return float(induction.today(choice.indicator(), pays=False)[0])


def _edge_gap(coarse: Regions, fine: Regions) -> float:
    if not np.array_equal(coarse.actions, fine.actions):
        return 1.0
    # Edges that are equal may be 0 or infinite. One that is no number must not pass for agreement.
    apart = coarse.edges != fine.edges
    return float(np.nan_to_num(np.abs(coarse.edges[apart] / fine.edges[apart] - 1), nan=1.0).max(initial=0))


def decisions(problem: Problem[PdeModel], accuracy: Accuracy, variance: float | None = None) -> Decisions:
    """On the default mesh twice as fine, with the gap to the default one for the error."""
    contract, trades = problem.contract, [problem.single_trade(row) for row in range(len(problem))]
    rough, chances = (np.array([_extension_probability(trade, finer) for trade in trades]) for finer in (1, 2))
    gaps = np.abs(chances - rough)
    if contract.rule is not Rule.BEST:
        return Decisions([strike_regions(contract, date) for date in range(contract.periods - 1)], chances, gaps / 2)
    coarse, fine = ([_holder_regions(trade.for_regions(variance), finer) for trade in trades] for finer in (1, 2))
    gaps = np.maximum(gaps, [max(map(_edge_gap, *pair)) for pair in zip(coarse, fine, strict=True)])
    return Decisions(side_by_side(fine), chances, gaps / 2)
