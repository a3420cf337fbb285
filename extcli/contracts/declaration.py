"""How a product presents itself to the route table."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from extcli.contracts.contract import Contract
from extcli.conventions.periods import FAMILIES, MOST_PERIODS, by_period, columns_of, count_periods
from extcli.market.parameter import Parameter
from extcli.numerics.arrays import Array, Terms


@dataclass(frozen=True)
class Condition:
    """Terms that a product refuses, or prices with a caveat."""

    column: str
    applies: Callable[[Terms], Array]
    reason: str
    refuses: bool = True


def later_terms(terms: Terms, used: int) -> Terms:
    """The terms once `used` extensions are taken: each later period's columns move up to the front."""
    later = dict(terms)
    for family in FAMILIES:
        names = columns_of(family, MOST_PERIODS)
        remaining = [terms[name] for name in names[used:] if name in terms]
        if remaining:
            later = {name: column for name, column in later.items() if name not in names}
            later |= zip(names, remaining, strict=False)
    return later


def _nothing_more(terms: Terms, price: Array | None = None) -> Terms:
    return {}


@dataclass(frozen=True)
class Product:
    """`define` gets the columns as arrays, with calls as 1 and puts as -1. For a trade that has been extended it
    gets `after_extension` of them, and the column `extensions_used`."""

    define: Callable[[Terms], Contract]
    columns: tuple[str, ...] = ("option_type",)
    """Beyond the spot, the model's, and those that come once a period."""
    parameters: tuple[Parameter, ...] = ()
    """Those of its columns that have a Greek of their own."""
    periods: range = range(2, 3)
    strikes: range = range(MOST_PERIODS)
    """The periods that have a strike column of their own."""
    has_fee: bool = False
    delivers: bool = False
    """It is a strip of deliveries, whose dates come among its terms."""
    on_company: bool = False
    """The product says itself what its asset pays out, so that can be no futures price and has no cash dividends."""
    defaults: dict[str, str] = field(default_factory=dict)
    conditions: tuple[Condition, ...] = ()
    after_extension: Callable[[Terms, int], Terms] = later_terms
    price_details: Callable[[Terms, Array], Terms] = _nothing_more
    decision_details: Callable[[Terms], Terms] = _nothing_more


def option_chain(terms: Terms) -> Contract:
    """A holder's chain on the trade's own strikes, with whatever fees it has."""
    periods = count_periods(terms)
    none = np.zeros(terms["spot"].size)
    fees = by_period(terms, "fee", periods - 1) if "fee" in terms else np.tile(none, (periods - 1, 1))
    sign = terms["option_type"] if "option_type" in terms else none + 1
    return Contract(sign, by_period(terms, "t", periods), by_period(terms, "strike", periods), fees)
