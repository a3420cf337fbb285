"""European vanillas under any model with a transform, many trades at a time."""

from extcli.engines.fft.first_option import bumped_first_option, first_option
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, Estimate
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


ENGINE = Engine(price)
