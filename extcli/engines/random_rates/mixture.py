"""Prices and decisions as a mixture, over the rate at the decision date, of those that an engine gives for known rates.

The rule is the trapezoid's. It is exact to many digits where the summand is smooth, and it can be halved where it is
not: a small move of the rate may make extension better than exercise however far in the money the option is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate
from extcli.engines.problem import Problem
from extcli.engines.random_rates.conditional import GivenTheRate, at_forward_rates
from extcli.engines.random_rates.effects import WIDEST_DEVIATION, discount_deviation
from extcli.numerics.arrays import Array, equal_rows, take

_FIRST_STEP = 0.4
"""In standard deviations."""
_HIGH_WAVES = np.pi * np.linspace(0.8, 1, 5)
_ENGINES_SHARE, _RULES_SHARE = 0.4, 0.4
"""Of the tolerance."""
_CHANCE_TOLERANCE = 1e-4
_LOOSEST = 1e-3
_NODES_AT_ONCE = 2**15

Summand = Callable[[GivenTheRate, Array], Array]
"""For one score a trade, (parts, n). The last part is the error of the others."""


def _scores(reach: int, halvings: int) -> Array:
    """`reach` is in first steps."""
    return np.arange(-reach << halvings, (reach << halvings) + 1) * (_FIRST_STEP / 2**halvings)


def _weights(scores: Array) -> Array:
    density = np.exp(-(scores**2) / 2)
    return np.asarray(density / density.sum())


def _reaches(trades: GivenTheRate, tolerances: Array, most: Array | float) -> tuple[Array, Array]:
    """In first steps, for values of `most` at most; and what may lie beyond."""
    tails = 0.3 + np.sqrt(-2 * np.log(np.fmin(np.fmax(tolerances / most, 1e-16), 1e-5)))
    return np.ceil((tails + trades.tilt) / _FIRST_STEP).astype(int), 2 * most * ndtr(-tails)


def _most_paid(problem: Problem[Any]) -> Array:
    """A call pays at most the asset, a put its strike, and an option to sell the later period its fee."""
    contract, discounts = problem.contract, problem.discounts
    amounts = np.where(contract.sign > 0, problem.forwards, contract.strikes) * discounts
    return np.asarray(amounts.sum(axis=0) + ~contract.extension.buys * contract.fees[0] * discounts[0])


def _at_nodes(summand: Summand, trades: GivenTheRate, rows: Array, scores: Array) -> Array:
    """(parts, rows, scores)."""
    blocks = np.array_split(rows, min(1 + rows.size * scores.size // _NODES_AT_ONCE, rows.size))
    found = [summand(take(trades, np.repeat(block, scores.size)), np.tile(scores, block.size)) for block in blocks]
    return np.hstack(found).reshape(-1, rows.size, scores.size)


def _rule_errors(values: Array, means: Array, weights: Array) -> Array:
    """The rule's error is the summand's content at twice the highest frequency that the nodes resolve. Even a jump
    leaves no more there than just below that frequency, where five waves cannot all miss it by chance."""
    terms, nodes = (values - means[..., None]) * weights, np.arange(weights.size)
    return np.max([np.abs((terms * np.exp(1j * wave * nodes)).sum(axis=-1)) for wave in _HIGH_WAVES], axis=(0, 1))


@dataclass(frozen=True)
class Mixture:
    engine_for: Callable[[Problem[Any]], Engine]
    """For known rates."""
    most_halvings: int
    on_grids: bool
    """Its engines refine a grid, and value bumped trades on the first one's, which suits only the trades near it."""

    def _means(self, summand: Summand, trades: GivenTheRate, reaches: Array, targets: Array) -> tuple[Array, Array]:
        """Of each part, with the rule's error added to the last; and how often each trade's step was halved."""
        parts, halved = [], np.zeros(reaches.size, int)
        # A step that carries the spot further than it is blurred could pass over all of a payoff's feature.
        sharpness = _FIRST_STEP * trades.sharpness
        for rows in equal_rows(reaches):
            reach = int(reaches[rows[0]])
            values = _at_nodes(summand, trades, rows, _scores(reach, 0))
            for halvings in range(self.most_halvings + 1):
                weights = _weights(_scores(reach, halvings))
                means = (values * weights).sum(axis=-1)
                errors = _rule_errors(values[:-1], means[:-1], weights)
                # The engine's own errors are noise to the rule, and no step removes them.
                goes_on = (errors > np.maximum(targets[rows], means[-1])) | (sharpness[rows] > 2**halvings)
                goes_on &= halvings < self.most_halvings
                means[-1] += errors
                parts.append((rows[~goes_on], means[:, ~goes_on]))
                halved[rows], rows = halvings, rows[goes_on]
                if not rows.size:
                    break
                between = _at_nodes(summand, trades, rows, _scores(reach, halvings + 1)[1::2])
                values = np.insert(values[:, goes_on], np.arange(1, weights.size), between, axis=-1)
        order, found = (np.concatenate(one, axis=-1) for one in zip(*parts, strict=True))
        return found[:, np.argsort(order)], halved

    def _values(self, accuracy: Accuracy, trades: GivenTheRate, scores: Array) -> Array:
        """The price, the vanilla, for bumped trades an alternative price, and the error."""
        problem, cash = trades.at(scores)
        found, cash = self.engine_for(problem).price(problem, accuracy), cash * problem.discounts[0]
        others = found.price if found.alternatives is None else found.alternatives[0]
        return np.array([found.price + cash, found.vanilla + cash, *[others + cash] * accuracy.bumped, found.error])

    def _by_weight(self, accuracy: Accuracy, trades: GivenTheRate, scores: Array) -> Array:
        """As `_values`, and a grid works less on the nodes that weigh little."""
        if not self.on_grids:
            return self._values(accuracy, trades, scores)
        assert accuracy.tolerance is not None
        # An error is a share of the node's spot, so it counts by the node's weight under the asset's measure.
        loosening = 100 ** np.floor(np.minimum((scores - trades.spot_loading) ** 2 / 4, 40) / np.log(100))
        allowed = np.minimum(accuracy.tolerance * loosening, max(_LOOSEST, accuracy.tolerance))
        if accuracy.bumped:
            return self._values(replace(accuracy, tolerance=allowed[0]), trades, scores)
        values = np.empty((3, scores.size))
        for rows in equal_rows(allowed):
            values[:, rows] = self._values(
                replace(accuracy, tolerance=allowed[rows[0]]), take(trades, rows), scores[rows]
            )
        return values

    def _converged(self, trades: GivenTheRate, accuracy: Accuracy) -> tuple[Estimate, Array, Array]:
        """With each trade's reach and halvings."""
        assert accuracy.tolerance is not None
        tolerances = accuracy.tolerance * trades.problem.market.spot
        reaches, beyond = _reaches(trades, tolerances, _most_paid(trades.problem))
        summand = partial(
            self._by_weight, replace(accuracy, tolerance=_ENGINES_SHARE * accuracy.tolerance, bumped=False)
        )
        (price, vanilla, error), halvings = self._means(summand, trades, reaches, _RULES_SHARE * tolerances)
        return Estimate(price, vanilla, error + beyond), reaches, halvings

    def _bumped(self, trades: GivenTheRate, accuracy: Accuracy) -> Estimate:
        """All on the first trade's nodes. The alternative takes every other one."""
        assert accuracy.tolerance is not None
        first, reaches, halvings = self._converged(take(trades, np.arange(1)), accuracy)
        # A kink that crosses the nodes costs a difference more than it costs a price, and closed forms are cheap.
        finer = 2 * (halvings[0] > 0 and not self.on_grids)
        scores, count = _scores(int(reaches[0]), min(int(halvings[0] + finer), self.most_halvings)), len(trades.problem)
        if self.on_grids:
            values = np.stack([self._by_weight(accuracy, trades, np.full(count, at)) for at in scores], axis=-1)
        else:
            values = _at_nodes(partial(self._values, accuracy), trades, np.arange(count), scores)
        price, vanilla = values[:2] @ _weights(scores)
        # A constant changes no difference, and gives the first trade the price that it has alone.
        return Estimate(
            price + (first.price - price[0]),
            vanilla + (first.vanilla - vanilla[0]),
            np.repeat(first.error, count),
            values[2:3, :, ::2] @ _weights(scores[::2]),
        )

    def price(self, problem: Problem[Any], accuracy: Accuracy) -> Estimate:
        if problem.contract.periods == 1:
            return self.engine_for(problem).price(at_forward_rates(problem), accuracy)
        trades, usable = GivenTheRate.of(problem), discount_deviation(problem) <= 1.1 * WIDEST_DEVIATION
        if usable.all():
            return self._bumped(trades, accuracy) if accuracy.bumped else self._converged(trades, accuracy)[0]
        # The checks refuse such a rate, but a search may try it.
        found = np.full((3, len(problem)), np.nan)
        if not accuracy.bumped and usable.any():
            some = self._converged(take(trades, np.flatnonzero(usable)), accuracy)[0]
            found[:, usable] = some.price, some.vanilla, some.error
        return Estimate(*found)

    def decisions(self, problem: Problem[Any], accuracy: Accuracy, variance: float | None = None) -> DecisionRegions:
        """The regions move with the rate, and are given at today's forward rates. The chance is over all rates."""
        decide = self.engine_for(problem).decisions
        assert decide is not None

        def chances(trades: GivenTheRate, scores: Array) -> Array:
            found = decide(trades.at(scores)[0], accuracy, variance)
            return np.array([found.extension_probability, found.error + 0 * scores])

        regions, trades = decide(at_forward_rates(problem), accuracy, variance), GivenTheRate.of(problem, True)
        reaches, beyond = _reaches(trades, targets := np.full(len(problem), _CHANCE_TOLERANCE), 1.0)
        (chance, error), _ = self._means(chances, trades, reaches, targets)
        return DecisionRegions(regions.dates, chance, np.maximum(regions.error, error + beyond))

    @property
    def engine(self) -> Engine:
        return Engine(self.price, self.decisions)
