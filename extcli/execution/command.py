"""What a verb does with a checked batch, as the run of a book sees it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from extcli.desk.market_data.exchange_rates import ExchangeRates
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.trades.gathering import RoutedBatch
from extcli.desk.trades.routing import Context, DatedBatch
from extcli.execution.options import Options
from extcli.execution.valuer import Results, Valuer
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import Reading
from extcli.numerics.arrays import Array
from extcli.reports.summary import Summary
from extcli.schema.fields import Field, FileKind


@dataclass
class Outcome:
    """A batch's result rows."""

    results: Results
    findings: Findings
    texts: dict[str, pl.Series] = field(default_factory=dict)
    totals: list[tuple[dict[str, pl.Series], dict[str, Array]]] = field(default_factory=list)
    """Amounts to add up in the summary, with the columns that they are grouped by beside the currency."""
    rates: Array | None = None
    """Into the report currency. The totals get each amount of money at these, unless they have it already."""
    sources: Array | None = None
    """Each result's row of the batch, ascending, where a trade may have several. All else is by result."""


class Command:
    outcomes_a_row = 1
    values_trades = True
    records_market = False
    """Whether `explain` can read its results, and so needs the market that they were priced on."""

    def __init__(self, options: Options, inputs: Collection[str], exchange: ExchangeRates | None = None) -> None:
        """`inputs` are the columns that the trades or the market have."""
        self.options, self.inputs, self.exchange = options, inputs, exchange

    def report_rates(self, rows: ParsedBatch, checked: RoutedBatch) -> Array | None:
        """Each row's rate into the report currency, if there is one. A trade that has ended needs none."""
        if self.exchange is None:
            return None
        return self.exchange.of(rows.text("currency"), rows.findings, ~np.isnan(checked.term("spot")))

    def dated(self, rows: ParsedBatch, market: MarketData | None) -> DatedBatch:
        """For reading only: what it finds has been reported."""
        return DatedBatch(replace(rows, findings=Findings()), Context(market, self.options.as_of))

    def open(self, read: Callable[[Any, FileKind], Reading], market: MarketData | None, summary: Summary) -> None:
        """Read any file of the command's own."""

    def fields(self) -> tuple[Field, ...]:
        raise NotImplementedError

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        raise NotImplementedError

    def closing_notices(self) -> list[str]:
        return []
