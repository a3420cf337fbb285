"""From swaption quotes and a curve to a market for Hull and White's model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from extcli.commands.quotes.run import Calibration, CalibrationRun
from extcli.desk.quotes.swaptions.curves import Curves
from extcli.desk.quotes.swaptions.fitted import FittedCurve, fit_frame, fitted_curve, market_frame
from extcli.desk.quotes.swaptions.layout import read_swaptions
from extcli.desk.quotes.swaptions.rows import SwaptionRows, swaption_rows
from extcli.errors import UsageError
from extcli.models.hull_white import HullWhite
from extcli.reports.fits.swaptions import swaption_summary
from extcli.schema.inputs import MARKET
from extcli.schema.swaption_quotes import SWAPTION_FIELDS


@dataclass(frozen=True)
class SwaptionCalibration(Calibration):
    quotes: SwaptionRows
    curves: list[FittedCurve]

    def _market_frame(self) -> pl.DataFrame:
        return market_frame(self.curves, self.quotes)

    @cached_property
    def fit(self) -> pl.DataFrame:
        return fit_frame(self.quotes, self.curves)


class SwaptionRun(CalibrationRun):
    kinds = {name: declared.kind for name, declared in SWAPTION_FIELDS.items()}

    @property
    def _parameters(self) -> list[str]:
        return [parameter.name for parameter in HullWhite.parameters]

    def _open(self) -> None:
        options, files, log = self.options, self._files, self.log
        if options.market is None:
            raise UsageError("hull_white is fitted on a curve; give it with --market, as `extcli curve` writes it")
        sheets = read_swaptions(self._source, options.set, options.dialect, files, log, self._stack)
        markets, batches = files.read_each(options.market, MARKET), [sheet.rows for sheet in sheets]
        self._curves = curves = Curves(markets, batches, options.as_of, options.date_order)
        lone = curves.names[0] if len(curves.names) == 1 else None
        self._quotes = swaption_rows(sheets, curves.as_of, options.date_order, lone)
        log.warnings += files.unmatched_options() + self._quotes.warnings
        self.summary.unread = files.unread

    def calibration(self) -> SwaptionCalibration:
        quotes = self._quotes
        with np.errstate(all="ignore"):
            curves = [fitted_curve(quotes, rows, self._curves, self._fixed) for rows in quotes.groups]
        summary = swaption_summary(quotes, curves, self._fixed, self.summary, self._draws)
        return SwaptionCalibration(summary, quotes, curves)
