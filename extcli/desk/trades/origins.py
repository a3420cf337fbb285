"""Where each trade's inputs came from: its own cell, the market file, or a default."""

from collections import Counter

import numpy as np

from extcli.conventions.periods import CURVES, EXPIRIES, column_of, family_of
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.numerics.arrays import Array
from extcli.schema.inputs import TRADE_FIELDS, followed_columns
from extcli.valuation.routes import Route
from extcli.valuation.trades import Trades
from extcli.valuation.unknowns import unknown_columns

_ALWAYS_USED = ("product", "model", "exercise", "lifecycle", "quantity", "side", "multiplier")
_FOLLOWERS = {declared.follows: name for name, declared in TRADE_FIELDS.items() if declared.follows}


def time_of(field: str) -> str:
    """The column of years that an expiry stands for; any other field is itself."""
    family, period = family_of(field)
    return column_of("t", period) if family == "expiry" and period is not None else field


def market_columns(field: str) -> list[tuple[str, str]]:
    """The market's columns that can supply a field, each with the trade's key into the market."""
    if field.startswith("asset2_"):
        return [(field.removeprefix("asset2_"), "underlying2"), (field, "underlying")]
    return [
        (column, "underlying") for column in (followed_columns(field) if family_of(field)[0] in CURVES else [field])
    ]


class Origins:
    """Each method gives a mask over the batch."""

    def __init__(self, dated: DatedBatch, groups: list[Trades]) -> None:
        self._dated, self._count = dated, len(dated.rows)
        self._groups = [(group, self._fields_of(group.route)) for group in groups]
        self._needed = {name for _, fields in self._groups for field in fields for name in followed_columns(field)}

    def _fields_of(self, route: Route) -> set[str]:
        sometimes = {
            "method": self._dated.context.method is None,
            "extensions_used": route.used > 0,
            "boundary": route.dynamics.stochastic_vol and route.decision_ahead,
            "dividend_model": route.dividends is not None and not route.is_linear,
            "day_count": any(name in self._dated.values for name in EXPIRIES),
        }
        fields = {
            *route.columns,
            *route.declared.schedule_columns,
            *_ALWAYS_USED,
            *(name for name, used in sometimes.items() if used),
        }
        # A note's is never a default: it is given, or nobody has a choice.
        fields -= {"extended_by"} if route.declared.on_rates else set()
        return fields - set(unknown_columns(route, self._dated.context.unknown))

    def _nowhere(self) -> Array:
        return np.zeros(self._count, bool)

    def _filled(self, *fields: str) -> Array:
        filled = self._nowhere()
        for field in self._dated.values.keys() & fields:
            filled |= ~np.isnan(self._dated.values[field])
        return filled

    def used(self, field: str) -> Array:
        """The price depends on the field, if only through a later one that is empty and follows it."""
        used, field = self._nowhere(), time_of(field)
        if field not in self._needed:
            return used
        for group, fields in self._groups:
            if field in fields:
                used[slice(None) if group.rows.size == self._count else group.rows] = True
        if field == "day_count":
            return used & self._filled(*EXPIRIES)
        return used | self.unfilled(_FOLLOWERS[field]) if field in _FOLLOWERS else used

    def unfilled(self, field: str) -> Array:
        """The field is used, and neither the trade's cell nor `--set` has it."""
        return self.used(field) & ~self._filled(time_of(field))

    def would_add_a_period(self, field: str) -> Array:
        family, period = family_of(time_of(field))
        adds = self._nowhere()
        for group, _ in self._groups if family == "t" and period is not None else ():
            adds[group.rows] = group.route.periods <= (period or 0) < group.route.declared.periods[-1]
        return adds

    def left_to_market(self, field: str) -> Array:
        """The market file is asked for the field."""
        return self.unfilled(field) & ~self._filled(*followed_columns(field)[1:])

    def quoted(self, field: str) -> Array:
        """The market file supplied the field."""
        quoted, market = self._nowhere(), self._dated.context.market
        if market is None:
            return quoted
        for column, key in market_columns(field):
            quoted |= market.gives(column, self._dated.underlyings[key])
        return quoted & self.left_to_market(field)

    def unsupplied(self, field: str) -> Array:
        """A default, or the column that the field follows, stood in; or else the row has an error."""
        return self.unfilled(field) & ~self.quoted(field)

    def defaults(self) -> Counter[str]:
        """How many rows took each default."""
        counts = Counter[str]()
        for name, declared in TRADE_FIELDS.items():
            if name in self._needed and (default := declared.follows or declared.default) is not None:
                counts[f"{name}={default}"] = int(np.count_nonzero(self.unsupplied(name)))
        return +counts
