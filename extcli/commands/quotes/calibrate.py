"""From quotes to a market file."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import polars as pl

from extcli.calibration.chain import CannotFit, Remarks
from extcli.calibration.fitting import FITTED_MODELS, FUTURES_MODELS, Fit, FitTask, fixable, not_fitted
from extcli.commands.api import CommonOptions, options_of
from extcli.commands.quotes.extension_range import with_extension_range
from extcli.commands.quotes.repricing import repriced
from extcli.commands.quotes.run import Calibration, CalibrationRun
from extcli.commands.quotes.swaptions import SwaptionRun
from extcli.desk.market_data.currency_curves import borrowing, lenders_to
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.quotes.chain_layout import read_chains
from extcli.desk.quotes.fitted_files import FittedUnderlying, fit_frame, market_frame
from extcli.desk.quotes.fx.by_strike import by_strike
from extcli.desk.quotes.fx.sheet import is_by_delta
from extcli.desk.quotes.quote_chains import chain_of
from extcli.desk.quotes.quote_file import ByUnderlying, QuoteRows, key_of, quote_rows, with_settings
from extcli.errors import InputError, UsageError
from extcli.execution.config import with_config
from extcli.execution.options import Options
from extcli.execution.run import Listeners
from extcli.execution.workers import Workers
from extcli.files.headers import choice_of
from extcli.numerics.arrays import Array
from extcli.reports.fits.summary import fit_summary
from extcli.schema.inputs import MARKET, MARKET_FIELDS
from extcli.schema.quotes import FX_QUOTES, QUOTE_FIELDS, QUOTES


@dataclass(frozen=True)
class ChainCalibration(Calibration):
    quotes: QuoteRows
    underlyings: list[FittedUnderlying]

    def _market_frame(self) -> pl.DataFrame:
        return market_frame(self.underlyings, self.summary.model, self.quotes)

    @cached_property
    def fit(self) -> pl.DataFrame:
        return fit_frame(self.quotes, self.underlyings)


class ChainRun(CalibrationRun):
    """On options that have strikes, or deltas that give them."""

    kinds = {name: declared.kind for name, declared in QUOTE_FIELDS.items()}

    @property
    def _parameters(self) -> list[str]:
        return fixable(self._model)

    def _start_workers(self) -> Workers:
        self._workers = super()._start_workers()
        return self._workers

    def _open(self) -> None:
        options, files = self.options, self._files
        chains = read_chains(self._source, options.dialect, self.log, self._stack)
        if (by_delta := any(map(is_by_delta, chains))) and not all(map(is_by_delta, chains)):
            raise InputError("some files have quotes by delta, and others by strike; calibrate each kind by itself")
        batches = with_settings(
            chains, FX_QUOTES if by_delta else QUOTES, options.set, options.dialect, files, self.log
        )
        market = None
        if options.market is not None:
            market = MarketData(files.read_each(options.market, MARKET), options.as_of, options.date_order)
        self._market = market
        self.log.warnings += files.unmatched_options()
        self.summary.unread = files.unread
        self._remarks = ByUnderlying(Remarks)
        if by_delta:
            batches = [by_strike(rows, options.as_of, options.date_order, market, self._remarks) for rows in batches]
        self._quotes = quote_rows(batches, options.as_of, options.date_order, self.log, self._remarks)
        self.log.warnings += self._quotes.warnings

    def _market_of(self, name: str, rows: Array, remarks: Remarks) -> Underlying | None:
        if self._market is None:
            return None
        market, curves = self._market.by_key.get(key_of(name)), self._market.currency_curves
        if self._quotes.values["is_by_delta"].any():  # these have their rates already
            return market
        currency = next(iter(self._quotes.currencies.gather(rows).drop_nulls()), None)
        own = market or Underlying()
        if (borrowed := borrowing(own, lenders_to(key_of(name), currency), curves)) is not own:
            return borrowed
        if curves and not own.gives("rate") and np.isnan(self._quotes.values["rate"][rows]).all():
            listed = " or ".join(map(str.upper, curves))
            remarks.cautions.append(
                f"the market's curve was not used; if the quotes are in {listed}, give --set currency=..."
            )
        elif market is None:
            remarks.cautions.append("the market has no such underlying")
        return market

    def _start(self, market: Underlying | None) -> dict[str, float]:
        """Yesterday's parameters, unless they are another model's."""
        if market is None:
            return {}
        today = np.zeros(1)
        model, *values = (float(market.at(name, today)[0]) for name in ("model", *self._parameters))
        if not np.isnan(model) and MARKET_FIELDS["model"].decode(model) != self._model:
            return {}
        return {name: value for name, value in zip(self._parameters, values, strict=True) if not np.isnan(value)}

    def _task(self, name: str, rows: Array, remarks: Remarks) -> FitTask | Fit:
        """Or at once the refusal."""
        market = self._market_of(name, rows, remarks)
        try:
            with np.errstate(all="ignore"):
                chain = chain_of(self._quotes, rows, market, self._model in FUTURES_MODELS, remarks)
        except CannotFit as refusal:
            return not_fitted(self._quotes.left_out[rows], str(refusal))
        return FitTask(chain, self._model, self._fixed, self._start(market), self._draws)

    def calibration(self) -> ChainCalibration:
        quotes = self._quotes
        groups = [(quotes.underlyings[int(rows[0])], rows) for rows in quotes.groups]
        named = [(name, rows, self._remarks[None] + self._remarks[key_of(name)]) for name, rows in groups]
        tasks: list[Any] = [self._task(*one) for one in named]
        fits: list[Any] = [task for task in tasks if isinstance(task, FitTask)]
        waits: Iterator[Any] = iter(self._workers.submit(fits))
        underlyings = []
        for (name, rows, read), task in zip(named, tasks, strict=True):
            fit = task if isinstance(task, Fit) else next(waits)()
            remarks = read + (fit.clean.remarks if fit.clean else Remarks())
            underlyings.append(with_extension_range(FittedUnderlying(name, rows, fit, remarks), quotes))
        underlyings = repriced(underlyings, self._model, quotes, self.options.workers)
        summary = fit_summary(self._model, quotes, underlyings, self._fixed, self.summary)
        return ChainCalibration(summary, quotes, underlyings)


def calibration_run(
    source: Any, model: str, fix: Mapping[str, Any], options: Options, listeners: Listeners, draws: bool = False
) -> CalibrationRun:
    runs: dict[str, type[CalibrationRun]] = dict.fromkeys(FITTED_MODELS, ChainRun)
    runs["hull_white"] = SwaptionRun
    if (name := choice_of(MARKET_FIELDS["model"], str(model)) or model) not in runs:
        raise UsageError(f"--model is '{model}'; expected one of {', '.join(runs)}")
    return runs[name](source, name, fix, options, listeners, draws)


def calibrate(
    quotes: Any, model: str | None = None, *, fix: Mapping[str, Any] | None = None, **options: Unpack[CommonOptions]
) -> pl.DataFrame:
    """Fit a model to options or swaptions: a frame, or one or more paths. Returns the market, which `market=` takes.

    `fix` holds parameters at their values. An underlying that cannot be fitted is left out with a warning, and
    `InputError` is raised if none can be.
    """
    given = with_config({"model": model, "fix": fix}, options.get("config"), required=["model"])
    with calibration_run(quotes, given["model"], given["fix"] or {}, options_of(options), Listeners()) as run:
        found = run.calibration()
    market = found.market
    for message in (*found.summary.errors, *found.summary.warnings):
        warnings.warn(message, stacklevel=2)
    return market
