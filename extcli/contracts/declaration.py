"""How a product presents itself: its columns, its contract, and its words."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from extcli.contracts.contract import Contract, Payoff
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


@dataclass(frozen=True)
class Variant:
    """A form of a product that some trades' cells call for while a decision is ahead, and that is valued apart."""

    applies: Callable[[Callable[[str], Array]], Array]
    """From a function that gives a column's cells, with NaN for the empty ones."""
    define: Callable[[Terms], Contract]
    columns: tuple[str, ...] = ()
    when: str = ""
    """When those columns are read, in words."""
    name: str = ""
    """For `extcli methods`, if it has methods of its own."""


@dataclass(frozen=True)
class Product:
    """`define` gets the term sheet's columns as arrays, with calls as 1 and puts as -1. For a trade that has been
    extended it gets `after_extension` of them, and the column `extensions_used`."""

    define: Callable[[Terms], Contract]
    columns: tuple[str, ...] = ("option_type",)
    """Of its term sheet, beyond those that come once a period."""
    market_columns: tuple[str, ...] = ()
    """What it reads of the market beyond the spot, the curves and the model's parameters."""
    parameters: tuple[Parameter, ...] = ()
    """Those of its market columns that have a Greek of their own."""
    schedule_columns: tuple[str, ...] = ()
    """Those that say when things happen, beyond its periods' ends. They are turned into times before `define`."""
    periods: range = range(2, 3)
    """Of a new trade."""
    perpetual: bool = False
    """It has no date, and reads no curve."""
    on_rates: bool = False
    """It has coupons and no asset, and its underlying is a discount curve."""
    strikes: range = range(MOST_PERIODS)
    """The periods that have a strike column of their own."""
    has_fee: bool = False
    may_be_american: bool = False
    takes_random_rates: bool = False
    on_company: bool = False
    """The product says itself what its asset pays out, so that can be no futures price and has no cash dividends."""
    defaults: dict[str, str] = field(default_factory=dict)
    conditions: tuple[Condition, ...] = ()
    variant: Variant | None = None
    monotone_in: tuple[str, ...] = ()
    """The inputs, of those that can be solved for, in which its price is known to be monotone."""
    after_extension: Callable[[Terms, int], Terms] = later_terms
    price_details: Callable[[Terms, Array], Terms] | None = None
    decision_details: Callable[[Terms], Terms] | None = None
    """These two get the market's columns too, and give further result columns."""
    title: str = "{product} {option_type}"
    """In a picture. `{buys}` is `option_type` as buying or selling, and `{sold}` speaks only of a put."""
    legend: dict[str, str] = field(default_factory=dict)
    """What its decisions mean, in a picture."""
    worth: str = "worth"
    """Whose worth the decisions weigh."""
    since: int = 1
    """The format version in which it appeared."""


NOTICE_COLUMNS = ("notice_days", "notice_date")
NOTICE = "notice_years"
"""Among the terms, (periods ahead, n): from each decision to its period's end."""
EVERY_UNKNOWN = ("vol", "fee", "strike", "strike2")


def option_chain(terms: Terms, payoff: Payoff = Payoff.OPTION) -> Contract:
    """A holder's chain on the trade's own strikes, with whatever fees it has."""
    periods, count = count_periods(terms), terms["t1"].size
    fees = by_period(terms, "fee", periods - 1) if "fee" in terms else np.zeros((periods - 1, count))
    sign = terms["option_type"] if "option_type" in terms else np.ones(count)
    times, strikes = by_period(terms, "t", periods), by_period(terms, "strike", periods)
    return Contract(sign, times, strikes, fees, (payoff,) * periods)
