"""What a verb does with a checked batch, as the run of a book sees it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from extcli.desk.book_files import BookFiles
from extcli.desk.market_data.exchange_rates import ExchangeRates
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.scenarios.scenario_file import ScenarioFile, read_scenarios
from extcli.desk.trades.dated_batch import Context, DatedBatch
from extcli.desk.trades.gathering import RoutedBatch
from extcli.execution.options import Options
from extcli.execution.valuer import Results, Valuer
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Array
from extcli.reports.summary import Summary
from extcli.schema.fields import Field
from extcli.schema.inputs import SCENARIOS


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


@dataclass
class Command:
    options: Options
    inputs: Collection[str]
    """The columns that the trades or the market have."""
    context: Context
    exchange: ExchangeRates | None
    files: BookFiles
    summary: Summary
    summarises: bool = True
    """Whether anybody will read the totals."""

    outcomes_a_row = 1
    values_trades = True
    records_market = False
    """Whether `explain` can read its results, and so needs the market that they were priced on."""

    def __post_init__(self) -> None:
        """Read any file of the command's own."""

    @property
    def market(self) -> MarketData | None:
        return self.context.market

    @property
    def has_coupons(self) -> bool:
        """The book has the columns of notes and rate swaps, and so gets their results."""
        return "frequency" in self.inputs and ("coupon" in self.inputs or self.options.solve == "coupon")

    def report_rates(self, rows: ParsedBatch, checked: RoutedBatch) -> Array | None:
        """Each row's rate into the report currency, if there is one. A trade that has ended needs none."""
        if self.exchange is None:
            return None
        return self.exchange.of(rows.text("currency"), rows.findings, ~np.isnan(checked.price_scales))

    def dated(self, rows: ParsedBatch) -> DatedBatch:
        """For reading only: what it finds has been reported."""
        return DatedBatch(replace(rows, findings=Findings()), self.context)

    def read_scenarios(self) -> ScenarioFile:
        options = self.options
        file = read_scenarios(
            self.files.read(options.scenarios, SCENARIOS), self.market, options.as_of, options.date_order
        )
        self.summary.defaults[SCENARIOS.name] += file.defaults
        return file

    def fields(self) -> tuple[Field, ...]:
        raise NotImplementedError

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        raise NotImplementedError

    def closing_notices(self) -> list[str]:
        return []
