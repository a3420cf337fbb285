"""Prices and decisions by finite differences, with Richardson extrapolation over meshes that halve every step."""

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.fd.american_mesh import mesh_for
from extcli.engines.fd.bumps import price_bumps
from extcli.engines.fd.induction import Induction, step_counts
from extcli.engines.fd.refinement import default_mesh, extrapolated, first_mesh, refine
from extcli.engines.grids.choice import Choice
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate, Regions
from extcli.engines.problem import Problem
from extcli.engines.regions import edge_gap, side_by_side, strike_regions
from extcli.models.dynamics import PdeModel
from extcli.numerics.arrays import Array

_SEARCHED = 8.0
"""Critical values are sought this far in log spot beyond where the asset can go from the strike."""


def price(problem: Problem[PdeModel], accuracy: Accuracy) -> Estimate:
    assert accuracy.tolerance is not None
    trades = [problem.single_trade(row) for row in range(len(problem))]
    results = np.empty((3, len(trades)))
    for row, trade in enumerate(trades):
        first = first_mesh(trade, mesh_for(trade, accuracy.tolerance), accuracy.bumped)
        refined = refine(trade, first, step_counts(trade), accuracy.tolerance, accuracy.bumped)
        if accuracy.bumped:
            return price_bumps(trades, refined, accuracy.tolerance)
        _, coarse, fine = refined.solutions
        results[:, row] = *extrapolated(coarse, fine, trade), refined.error
    vanilla, whole, error = results
    return Estimate(whole, vanilla, error)


def _holder_regions(trade: Problem[PdeModel], finer: int) -> list[Regions]:
    mesh = default_mesh(trade, mesh_for(trade, 1e-4, date=1, margin=_SEARCHED)).refined(finer)
    induction = Induction(trade, mesh, step_counts(trade))
    trusted = 2 * mesh.level, mesh.nodes.size - 2 * mesh.level

    def regions(date: int, extended: Array) -> Regions:
        choice = Choice(trade.contract, date, induction.exercise(date), induction.at_state(extended))
        return choice.regions(lambda index: induction.scale(induction.expiries[date]) * mesh.node_at(index), trusted)

    return [regions(date, extended) for date, _, extended, _ in induction.decision_dates()][::-1]


def _extension_probability(trade: Problem[PdeModel], finer: int) -> float:
    if trade.times[0, 0] == 0:
        return 0.0
    induction = Induction(trade, default_mesh(trade, mesh_for(trade, 1e-4)).refined(finer), step_counts(trade))
    *_, (_, choice, _, _) = induction.decision_dates()
    return float(induction.today(choice.indicator(), pays=False)[0])


def decisions(problem: Problem[PdeModel], accuracy: Accuracy, variance: float | None = None) -> DecisionRegions:
    """On the default mesh twice as fine, with the gap to the default one for the error."""
    contract, trades = problem.contract, [problem.single_trade(row) for row in range(len(problem))]
    rough, chances = (np.array([_extension_probability(trade, finer) for trade in trades]) for finer in (1, 2))
    gaps = np.abs(chances - rough)
    if contract.rule is not Rule.BEST:
        return DecisionRegions(
            [strike_regions(contract, date) for date in range(contract.periods - 1)], chances, gaps / 2
        )
    coarse, fine = ([_holder_regions(trade.for_regions(variance), finer) for trade in trades] for finer in (1, 2))
    gaps = np.maximum(gaps, [max(map(edge_gap, *pair)) for pair in zip(coarse, fine, strict=True)])
    return DecisionRegions(side_by_side(fine), chances, gaps / 2)


ENGINE = Engine(price, decisions)
