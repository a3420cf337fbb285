"""European vanillas under any model with a transform, many trades at a time."""

from extcli.engines.fft.first_option import bumped_first_option, first_option
from extcli.engines.fft.greeks.first_option import option_gradient
from extcli.engines.fft.greeks.gradient import as_greeks, by_pillar, vol_pillars
from extcli.engines.fft.greeks.moves import inputs_of
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, Estimate, Sensitivities
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel


def price(problem: Problem[FourierModel], accuracy: Accuracy) -> Estimate:
    assert accuracy.tolerance is not None and not problem.has_payments
    discounts = problem.discounts[0]
    targets = accuracy.tolerance * problem.market.spot / discounts
    if accuracy.bumped:
        prices, errors, coarser = bumped_first_option(problem, targets) * discounts
        return Estimate(prices, prices, errors, coarser[None])
    prices, errors = (part * discounts for part in first_option(problem, targets))
    return Estimate(prices, prices, errors)


def sensitivities(problem: Problem[FourierModel], accuracy: Accuracy, second_order: bool) -> Sensitivities:
    assert accuracy.tolerance is not None
    gradient = option_gradient(problem, accuracy.tolerance, inputs_of(problem, second_order), second_order)
    return as_greeks(problem, price(problem, accuracy), gradient, second_order)


def pillar_slopes(problem: Problem[FourierModel], accuracy: Accuracy) -> Sensitivities:
    assert accuracy.tolerance is not None
    gradient = option_gradient(problem, accuracy.tolerance, vol_pillars(problem))
    return by_pillar(problem, price(problem, accuracy), gradient)


ENGINE = Engine(price, sensitivities=sensitivities, pillar_slopes=pillar_slopes)
