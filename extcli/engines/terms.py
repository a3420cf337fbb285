"""The columns that come once a period: `t1`, `t2`, ... and `strike`, `strike2`, ..."""

import numpy as np

from extcli.numerics.arrays import Array, Terms

MOST_PERIODS = 12


def column_of(family: str, period: int) -> str:
    """A family's column for the period with this index, counted from 0."""
    return family if period == 0 and family != "t" else f"{family}{period + 1}"


def columns_of(family: str, periods: int) -> list[str]:
    return [column_of(family, period) for period in range(periods)]


def by_period(terms: Terms, family: str, periods: int) -> Array:
    """(periods, n)."""
    if periods == 0:
        return np.empty((0, terms["spot"].size))
    return np.stack([terms[column] for column in columns_of(family, periods)])


def count_periods(terms: Terms) -> int:
    return sum(column in terms for column in columns_of("t", MOST_PERIODS))
