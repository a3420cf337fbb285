"""Prices and decisions by FFT."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.fft.critical import holder_regions
from extcli.engines.fft.expectation import evaluate, vanilla_and_gain
from extcli.engines.fft.first_option import bumped_first_option, first_option
from extcli.engines.fft.greeks.first_option import option_gradient
from extcli.engines.fft.greeks.gradient import Gradient, as_greeks, by_pillar, vol_pillars
from extcli.engines.fft.greeks.lattice_errors import gradient_with_payments, lattice_gradient
from extcli.engines.fft.greeks.moves import inputs_of
from extcli.engines.fft.payments import bumps_with_payments, converge_trade, refuse_two_factors, with_payments
from extcli.engines.fft.planning import Plans, has_states, spans, value_powers
from extcli.engines.fft.refinement import converge
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate, Sensitivities
from extcli.engines.problem import Problem
from extcli.engines.regions import side_by_side, strike_regions
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, concatenated, take

_PROBABILITY_TOLERANCE = 1e-4
_LEAST_VARIANCE = 1e-10
_LOG_TAIL, _SPARE_TAIL = 17.0, 0.05
_APART = 0.1
"""Of the tolerance, for a bump that needs a lattice of its own."""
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


def _with_longer_tails(family: Problem[FourierModel]) -> Array:
    """The bumps that the first trade's lattice would not hold, such as one that brings the first jumps."""
    low, high = spans(family, value_powers(family), _LOG_TAIL, -1)
    return np.flatnonzero(np.maximum(low[0] - low, high - high[0]) > _SPARE_TAIL * (high[0] - low[0]))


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
    if accuracy.bumped and (rows := _with_longer_tails(problem)).size:
        apart = price(take(problem, rows), replace(accuracy, tolerance=_APART * accuracy.tolerance, bumped=False))
        whole, vanilla, error = np.array([apart.price, apart.vanilla, apart.error]) / discounts[rows]
        results[:2, rows] = vanilla, whole - vanilla
        # Its error and the first trade's no longer cancel.
        results[3, rows] = results[3, 0] + whole - results[:2, 0].sum() + error + results[2, 0]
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


def _estimate(problem: Problem[FourierModel], results: Array, is_bumped: Array) -> Estimate:
    vanilla, gain, error = np.where(is_bumped, np.nan, results * problem.discounts[0])
    return Estimate(vanilla + gain, vanilla, error)


def _with_payments(trade: Problem[FourierModel], target: float, inputs: list[str]) -> tuple[Estimate, Gradient]:
    """Where the variance stands still between two pillars, a move of one may be undone to keep it from falling."""
    results, lattice = converge_trade(trade.single_trade(0), target, probability=False)
    stands_still = trade.market.term_vols.forward_range()[0] < _LEAST_VARIANCE
    return _estimate(trade, results[:, None], stands_still), gradient_with_payments(trade, lattice, inputs)


def _differentiated(
    problem: Problem[FourierModel], accuracy: Accuracy, inputs: list[str], read: Callable[..., Sensitivities]
) -> Sensitivities | None:
    """`read` takes the problem, its estimate and its gradient. None for what is bumped: a boundary that is not the
    holder's best counts to first order, and escrowed dividends need a price in proportion with its strikes."""
    assert accuracy.tolerance is not None
    contract, targets = problem.contract, accuracy.tolerance * problem.market.spot / problem.discounts[0]
    in_proportion = contract.extension.proceeds is None and contract.payments is None
    if contract.frozen_boundary or (problem.market.escrowed and not in_proportion):
        return None
    if problem.has_payments:
        refuse_two_factors(problem)
        trades = (take(problem, row) for row in np.arange(len(problem))[:, None])
        return concatenated(
            [read(one, *_with_payments(one, target, inputs)) for one, target in zip(trades, targets, strict=True)]
        )
    results, plans = _converged(problem, targets)
    gradient = lattice_gradient(problem, plans.for_slopes(), inputs)
    if _vanilla_apart(problem):
        gradient = gradient.plus_first_option(option_gradient(problem, accuracy.tolerance, inputs))
    # A move may give noise to a state that has none.
    return read(problem, _estimate(problem, results, plans.with_states & (plans.states == 1)), gradient)


def sensitivities(problem: Problem[FourierModel], accuracy: Accuracy, second_order: bool) -> Sensitivities | None:
    """Vanna and volga see the boundary move, and are left to bumps."""
    read = partial(as_greeks, with_parameters=second_order)
    return _differentiated(problem, accuracy, inputs_of(problem, second_order), read)


def pillar_slopes(problem: Problem[FourierModel], accuracy: Accuracy) -> Sensitivities | None:
    return _differentiated(problem, accuracy, vol_pillars(problem), by_pillar)


ENGINE = Engine(price, decisions, sensitivities, pillar_slopes=pillar_slopes)
