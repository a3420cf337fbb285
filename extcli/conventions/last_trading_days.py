"""The last trading days of the oil and gas futures, by their exchanges' rules.

Months are numbers as in `contract_months`, and days as in `calendars`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extcli.conventions.calendars import calendar_named
from extcli.numerics.arrays import Array

KNOWN = "WTI (CL), Brent and Henry Hub (NG)"
SAME_CONTRACT_DAYS = 10
"""Two last trading days of a monthly product that are this close belong to one contract."""


def _first_days(months: Array) -> Array:
    return months.astype(np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def months_of(days: Array) -> Array:
    return days.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _wti(months: Array) -> Array:
    """Three business days before the 25th of the month before, or before the last business day up to that 25th."""
    return calendar_named("NYMEX").after(_first_days(months - 1) + 24, -3)


def _brent(months: Array) -> Array:
    """The last business day of the second month before, but never the one just before New Year's Day."""
    return calendar_named("ICE").after(_first_days(months - 1) - 1, np.where(months % 12 == 1, -1, 0))


def _henry_hub(months: Array) -> Array:
    """The third last business day of the month before."""
    return calendar_named("NYMEX").after(_first_days(months) - 1, -2)


@dataclass(frozen=True)
class ExpiryRule:
    name: str
    spellings: str
    """A pattern for the exchanges' and vendors' names of the product, in lower case and without spaces."""
    last_days: Callable[[Array], Array]
    first_month: int = 0
    """Earlier contracts had another rule."""

    def nearest_months(self, days: Array) -> Array:
        """Of the first contract that lasts to each day."""
        months = months_of(days)[..., None] + np.arange(4)
        return months[..., 0] + np.sum(self.last_days(months) < days[..., None], axis=-1)


_RULES = (
    ExpiryRule("WTI", "cl|(lightsweet)?crudeoil(wti)?|wti(crude(oil)?)?", _wti),
    ExpiryRule("Brent", "b|bz|brn|lco|co|cb|(crudeoil)?brent(crude(oil)?)?", _brent, first_month=12 * 46 + 2),
    ExpiryRule("Henry Hub", "ng|hh|henryhub|(henryhub)?nat(ural)?gas(henryhub)?", _henry_hub),
)


def rule_of(product: str) -> ExpiryRule | None:
    name = re.sub(r"[\W_]|futures?", "", product.lower())
    return next((rule for rule in _RULES if re.fullmatch(rule.spellings, name)), None)
