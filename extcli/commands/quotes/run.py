"""What every calibration has, whatever its quotes are."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import polars as pl

from extcli.desk.book_files import BookFiles
from extcli.desk.quotes.fitted_files import with_fit_warnings
from extcli.errors import InputError, UsageError
from extcli.execution.options import Options
from extcli.execution.run import Listeners, Run
from extcli.files.headers import field_named
from extcli.files.presets import Presets
from extcli.reports.fits.summary import FitSummary
from extcli.schema.fields import Kind
from extcli.schema.inputs import MARKET


@dataclass(frozen=True)
class Calibration:
    summary: FitSummary

    def _market_frame(self) -> pl.DataFrame:
        raise NotImplementedError

    @cached_property
    def market(self) -> pl.DataFrame:
        """Raises `InputError` if nothing was fitted."""
        if all(one.error for one in self.summary.underlyings):
            raise InputError("nothing was fitted: " + "; ".join(self.summary.errors[:3]))
        doubts = {one.underlying: one.fit_warnings for one in self.summary.underlyings if not one.error}
        return with_fit_warnings(self._market_frame(), doubts)

    @cached_property
    def fit(self) -> pl.DataFrame:
        """One row a quote."""
        raise NotImplementedError


class CalibrationRun(Run):
    kinds: ClassVar[Mapping[str, Kind]]
    """Of the quotes' columns, which the fit echoes."""

    def __init__(
        self, source: Any, model: str, fix: Mapping[str, Any], options: Options, listeners: Listeners, draws: bool
    ) -> None:
        super().__init__(options, listeners)
        self._source, self._model, self._draws = source, model, draws
        for name in (name for name in fix if field_named(MARKET, name) not in self._parameters):
            known = f"it has {', '.join(self._parameters)}" if self._parameters else "it has none"
            raise UsageError(f"--fix {name}: {model} has no such parameter; {known}")
        self._fixed = Presets(fix, MARKET, options.dialect, "--fix").numbers if fix else {}
        if len(self._fixed) < len(fix):
            raise UsageError("--fix needs one number for each parameter")
        self._files = BookFiles(
            lambda source, kind, dialect: source if kind is not MARKET else self._read(source, kind, dialect),
            options.dialect,
            self.log,
        )

    @property
    def _parameters(self) -> list[str]:
        """Those that --fix may hold."""
        raise NotImplementedError

    def calibration(self) -> Calibration:
        raise NotImplementedError
