"""The columns that come once a period: `t1`, `t2`, ... and `strike`, `strike2`, ..."""

from collections.abc import Collection
from functools import cache

import numpy as np

from extcli.numerics.arrays import Array, Terms

MOST_PERIODS = 12
MOST_DECISIONS = 1200
"""Of a note or a rate swap, whose extensions have no columns of their own."""
SAME_DAY = 1e-9
"""Times that are this close, in years, differ by rounding only."""
MOMENT = 1e-6
"""In years, between dates that time has overtaken, so that they keep their order on a grid."""
CURVES = ("rate", "dividend", "vol")
FAMILIES = ("t", "expiry", "strike", "fee", *CURVES)


@cache
def column_of(family: str, period: int) -> str:
    """A family's column for the period with this index, counted from 0."""
    return family if period == 0 and family != "t" else f"{family}{period + 1}"


def columns_of(family: str, periods: int) -> list[str]:
    return [column_of(family, period) for period in range(periods)]


EXPIRIES = columns_of("expiry", MOST_PERIODS)
TIMES = columns_of("t", MOST_PERIODS)
_ENDS = {column: period for columns in (TIMES, EXPIRIES) for period, column in enumerate(columns)}
_PLACES = {column: (family, i) for family in FAMILIES for i, column in enumerate(columns_of(family, MOST_PERIODS))}


def family_of(column: str) -> tuple[str, int | None]:
    """A column's family and period; itself and None if it comes only once."""
    return _PLACES.get(column, (column, None))


def by_period(terms: Terms, family: str, periods: int) -> Array:
    """(periods, n)."""
    if periods == 0:
        return np.empty((0, terms["t1"].size))
    return np.array([terms[column] for column in columns_of(family, periods)])


def booked_periods(columns: Collection[str]) -> list[int]:
    """The periods whose end has a column, in years or as a date."""
    return sorted({_ENDS[column] for column in columns if column in _ENDS})


def count_periods(terms: Terms) -> int:
    return sum(column in terms for column in TIMES)
