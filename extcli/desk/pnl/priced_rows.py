"""A batch of a result file's rows, with the terms that they were priced on."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import polars as pl

from extcli.conventions.periods import EXPIRIES
from extcli.desk.pnl.recorded_inputs import SCHEDULE
from extcli.desk.pnl.result_file import CELL, ResultFile
from extcli.desk.trades.advancing import advance_lifecycles
from extcli.desk.trades.dated_batch import Context, DatedBatch
from extcli.desk.trades.gathering import gather_groups
from extcli.desk.trades.lifecycle import RUNNING_OFF
from extcli.desk.trades.origins import time_of
from extcli.desk.trades.schedules.cells import read_schedule_cells
from extcli.files.constant_columns import repeated
from extcli.files.findings import Findings
from extcli.files.headers import Column
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.numerics.arrays import Array, Terms
from extcli.schema.fields import Kind
from extcli.schema.history import FIXED, TRADED
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.results import UNITS

TEXTS = ("underlying", "underlying2", "currency", *SCHEDULE, FIXED.name)
"""The inputs that are read as text."""


def dated_batch(inputs: Terms, own_cells: Terms, texts: Mapping[str, pl.Series], file: ResultFile) -> DatedBatch:
    """On a file's date and market. Where there is a date, an expiry wins over its years."""
    values, cells = dict(inputs), pl.DataFrame(texts)
    for expiry in EXPIRIES:
        if expiry in values and file.as_of is None:
            del values[expiry]
        elif expiry in values and (time := time_of(expiry)) in values:
            values[time] = np.where(np.isnan(values[expiry]), values[time], np.nan)
    columns = {one.name: Column(one.name, one.name, one.name, True) for one in cells if one.null_count() < len(one)}
    rows = ParsedBatch(cells, file.name, np.zeros(cells.height, int), Findings(), columns, values=values)
    dated = DatedBatch(rows, Context(file.market if file.market.underlyings else None, file.as_of), own_cells)
    read_schedule_cells(dated)
    return dated


class PricedRows:
    """Arrays cover the whole batch, with NaN where the day lacks the trade or the number."""

    def __init__(self, frame: pl.DataFrame, file: ResultFile) -> None:
        self.frame, self.file, self.count = frame, file, frame.height
        self.inputs = {
            name: self.numbers(name)
            for name in frame.columns
            if name in TRADE_FIELDS and TRADE_FIELDS[name].kind is not Kind.TEXT
        }
        own_cells = {name.removeprefix(CELL): self.numbers(name) for name in frame.columns if name.startswith(CELL)}
        self.dated = dated_batch(self.inputs, own_cells, {name: self.text(name) for name in TEXTS}, file)
        advance_lifecycles(self.dated)
        self._routed = routed = gather_groups(self.dated)
        self.groups, self.price_scales = routed.groups, routed.price_scales
        self.present = ~np.isnan(self.numbers("line"))
        self.ended = np.isin(np.arange(self.count), routed.ended)
        self.units = self.numbers(UNITS.name) if UNITS.name in frame.columns else routed.units
        traded = np.nan_to_num(self.numbers(TRADED.name))
        self.booked = np.where(np.isclose(self.units, traded, 1e-13, 0) | ~self.present, 0.0, self.units - traded)
        """The units that the book's own cells give."""
        self.used: Array = np.full(self.count, -1)
        self.periods, self.last_period = self.used.copy(), self.used.copy()
        self.runs_off = (self.dated.cells("lifecycle") == RUNNING_OFF) & ~self.dated.on_rates
        for group in self.groups:
            self.used[group.rows], self.periods[group.rows] = group.route.used, group.route.periods
            self.last_period[group.rows] = group.route.last_period
        self.alive = self.used >= 0
        self.value = np.where(self.ended | self.alive, self.numbers("value"), np.where(self.present, np.nan, 0.0))

    def numbers(self, name: str) -> Array:
        if name not in self.frame.columns:
            return np.full(self.count, np.nan)
        return self.frame[name].cast(pl.Float64).to_numpy()

    def text(self, name: str) -> pl.Series:
        return self.frame[name] if name in self.frame.columns else repeated(name, None, self.count)

    def term(self, name: str) -> Array:
        return self._routed.term(name)

    @cached_property
    def keys(self) -> dict[str, pl.Series]:
        return {name: as_keys(self.text(name)) for name in ("underlying", "underlying2")}
