"""Prices and decisions by FFT."""

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.fft.critical import holder_regions
from extcli.engines.fft.expectation import evaluate, vanilla_and_gain
from extcli.engines.fft.first_option import bumped_first_option, first_option
from extcli.engines.fft.greeks.adjoint import lattice_gradient
from extcli.engines.fft.greeks.first_option import option_gradient
from extcli.engines.fft.greeks.gradient import Gradient, as_greeks, by_pillar, vol_pillars
from extcli.engines.fft.greeks.moves import inputs_of
from extcli.engines.fft.payments import bumps_with_payments, refuse_two_factors, with_payments
from extcli.engines.fft.planning import Plans, has_states
from extcli.engines.fft.refinement import converge
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate, Sensitivities
from extcli.engines.problem import Problem
from extcli.engines.regions import side_by_side, strike_regions
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, take

_PROBABILITY_TOLERANCE = 1e-4
_VANILLAS_SHARE = 0.01
"""Of the target, where the vanilla is valued apart."""


def _vanilla_apart(problem: Problem[FourierModel]) -> bool:
    return has_states(problem) and problem.contract.can_exercise(0)


def _converged(problem: Problem[FourierModel], targets: Array) -> tuple[Array, Plans]:
    """The vanilla, the gain and their error, (3, trades), and the plans that they ended on."""
    if not _vanilla_apart(problem):
        return converge(problem, targets)
    vanillas, errors = first_option(problem, targets, _VANILLAS_SHARE)
    results, plans = converge(problem, np.fmax(targets - errors, targets / 4))
    results[0] = vanillas
    results[2] += errors
    return results, plans


def _on_first_trades_plan(problem: Problem[FourierModel], targets: Array) -> Array:
    """The vanilla, the gain, the first trade's error, and the whole price on a coarser plan: (4, trades)."""
    first, plan = _converged(take(problem, np.zeros(1, int)), targets[:1])
    plans = plan.for_bumps(problem)
    fine, coarse = (vanilla_and_gain(evaluate(problem, one)[1]) for one in (plans, plans.coarser()))
    if _vanilla_apart(problem):
        fine[0], _, coarse[0] = bumped_first_option(problem, targets)
    # A constant changes no difference, and gives the first trade the price that it has alone.
    fine += first[:2] - fine[:, :1]
    return np.array([*fine, np.full(len(problem), first[2, 0]), coarse.sum(axis=0)])


def price(problem: Problem[FourierModel], accuracy: Accuracy) -> Estimate:
    assert accuracy.tolerance is not None
    discounts = problem.discounts[0]
    targets = accuracy.tolerance * problem.market.spot / discounts
    if problem.has_payments:
        refuse_two_factors(problem)
        results = (bumps_with_payments if accuracy.bumped else with_payments)(problem, targets)
    elif accuracy.bumped:
        results = _on_first_trades_plan(problem, targets)
    else:
        results = _converged(problem, targets)[0]
    vanilla, gain, error, *coarser = results * discounts
    return Estimate(vanilla + gain, vanilla, error, np.array(coarser) if accuracy.bumped else None)


def decisions(problem: Problem[FourierModel], accuracy: Accuracy, variance: float | None = None) -> DecisionRegions:
    refuse_two_factors(problem)
    contract = problem.contract
    found = np.zeros((3, len(problem)))
    if (ahead := np.flatnonzero(problem.times[0] > 0)).size:
        later, targets = take(problem, ahead), np.full(ahead.size, _PROBABILITY_TOLERANCE)
        if problem.has_payments:
            found[:, ahead] = with_payments(later, targets, probability=True)
        else:
            found[:, ahead] = converge(later, targets, probability=True)[0]
    if contract.rule is not Rule.BEST:
        return DecisionRegions([strike_regions(contract, date) for date in range(contract.periods - 1)], *found[1:])
    trades = (problem.single_trade(row).for_regions(variance) for row in range(len(problem)))
    regions, errors = zip(*map(holder_regions, trades), strict=True)
    return DecisionRegions(side_by_side(list(regions)), found[1], np.maximum(found[2], errors))


def _differentiated(
    problem: Problem[FourierModel], accuracy: Accuracy, inputs: list[str]
) -> tuple[Estimate, Gradient] | None:
    """None for what is bumped. A boundary that is not the holder's best counts to first order, and escrowed dividends
    need a price that grows in proportion with its strikes."""
    assert accuracy.tolerance is not None
    contract, discounts = problem.contract, problem.discounts[0]
    if (
        problem.has_payments
        or contract.frozen_boundary
        or (problem.market.escrowed and contract.extension.proceeds is not None)
    ):
        return None
    results, plans = _converged(problem, accuracy.tolerance * problem.market.spot / discounts)
    gradient = lattice_gradient(problem, plans.for_slopes(), inputs)
    if _vanilla_apart(problem):
        gradient = gradient.plus_first_option(option_gradient(problem, accuracy.tolerance, inputs))
    # A move may give noise to a state that has none.
    vanilla, gain, error = np.where(has_states(problem) & (plans.states == 1), np.nan, results * discounts)
    return Estimate(vanilla + gain, vanilla, error), gradient


def sensitivities(problem: Problem[FourierModel], accuracy: Accuracy, second_order: bool) -> Sensitivities | None:
    """Vanna and volga see the boundary move, and are left to bumps."""
    found = _differentiated(problem, accuracy, inputs_of(problem, second_order))
    return found and as_greeks(problem, *found, second_order)


def pillar_slopes(problem: Problem[FourierModel], accuracy: Accuracy) -> Sensitivities | None:
    found = _differentiated(problem, accuracy, vol_pillars(problem))
    return found and by_pillar(problem, *found)


ENGINE = Engine(price, decisions, sensitivities, pillar_slopes=pillar_slopes)
