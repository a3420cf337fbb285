"""The inputs that results record beside the trade's own cells, so that `explain` can price a row again."""

from typing import Any

import polars as pl

from extcli.book.gathering import RoutedBatch
from extcli.book.market_file import MarketData
from extcli.book.routing import Context, DatedBatch
from extcli.files.constant_columns import repeated
from extcli.periods import CURVES, booked_periods, column_of, family_of
from extcli.schema.fields import Field
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.results import AS_OF, USED, used_input


def _supplied(columns: list[str], market: MarketData | None) -> list[str]:
    """The inputs that results must record because the trade's own cells may not hold them."""
    periods = booked_periods(columns)
    supplied = {column_of("t", period) for period in periods if column_of("expiry", period) in columns}
    for column in market.columns if market else ():
        family = family_of(column)[0]
        supplied |= {column_of(family, period) for period in periods} if family in CURVES else {column}
        if "underlying2" in columns:
            supplied.add(f"asset2_{column}")
    return [name for name in TRADE_FIELDS if name in supplied]


class RecordedInputs:
    def __init__(self, columns: list[str], context: Context) -> None:
        self.supplied, self._as_of = _supplied(columns, context.market), context.as_of

    def fields(self) -> tuple[Field, ...]:
        return *((AS_OF,) if self._as_of else ()), *map(used_input, self.supplied)

    def of(self, dated: DatedBatch, checked: RoutedBatch) -> dict[str, Any]:
        recorded: dict[str, Any] = {
            USED + name: dated.with_default(name) if TRADE_FIELDS[name].choices else checked.term(name)
            for name in self.supplied
        }
        if self._as_of:
            recorded[AS_OF.name] = repeated(AS_OF.name, self._as_of, len(dated.rows), pl.Date)
        return recorded
