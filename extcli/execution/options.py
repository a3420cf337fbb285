"""The options of a run, as the command line and the Python functions both take them."""

import codecs
import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from extcli.desk.market_data.exchange_rates import plain_spelling
from extcli.desk.market_data.tenors import dates_meant
from extcli.errors import UsageError
from extcli.execution.host import usable_cores
from extcli.files.dialect import Dialect
from extcli.files.spelling.dates import DAY_FIRST, MONTH_FIRST
from extcli.files.spelling.numbers import COMMA, POINT
from extcli.schema.inputs import TRADE_FIELDS
from extcli.valuation.pricing import DEFAULT_PATHS, Settings
from extcli.valuation.routes import METHODS
from extcli.valuation.unknowns import UNKNOWNS

_RANGES = {
    "tolerance": (1e-30, 1.0),
    "paths": (10, 1_000_000_000),
    "seed": (0, 2**63),
    "workers": (1, 256),
    "variance": (0.0, 9.0),
    "due_days": (0, 36_500),
}
_CHOICES = {
    "method": TRADE_FIELDS["method"].choices,
    "cross_check": tuple(METHODS),
    "solve": UNKNOWNS,
    "decimal": (POINT, COMMA),
    "date_order": (DAY_FIRST, MONTH_FIRST),
}


@dataclass
class Options:
    market: Any = None
    as_of: Any = None
    set: Mapping[str, Any] = field(default_factory=dict)
    rename: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    percent: Sequence[str] = ()
    ignore: Sequence[str] = ()
    sheet: Sequence[str] = ()
    method: str | None = None
    tolerance: float | None = None
    paths: int = DEFAULT_PATHS
    seed: int = 0
    workers: int = field(default_factory=lambda: min(usable_cores(), 64))
    scheduler: str | None = None
    scenarios: Any = None
    cross_check: str | None = None
    against: Sequence[Any] = ()
    solve: str | None = None
    variance: float | None = None
    main_only: bool = False
    buckets: bool = False
    due_days: int = 7
    report_currency: str | None = None
    by: Sequence[str] = ()
    fixings: Any = None
    events: Any = None
    section: Sequence[str] = ()

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """An option that is None takes its default."""
        return cls(**{name: value for name, value in given.items() if value is not None})

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not (low <= value <= high and (isinstance(low, float) or value == int(value))):
                raise UsageError(f"--{name.replace('_', '-')} is {value}; expected a number from {low:,} to {high:,}")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise UsageError(f"--{name.replace('_', '-')} is '{value}'; expected one of {', '.join(choices)}")
        if self.scenarios is not None and self.cross_check is not None:
            raise UsageError("--scenarios and --cross-check cannot be combined")
        is_one = not isinstance(self.against, list | tuple) or any(isinstance(one, Mapping) for one in self.against)
        self.against = [self.against] if is_one else self.against
        if self.scenarios is not None and self.against:
            raise UsageError("--scenarios and --against cannot be combined")
        if self.encoding is not None:
            try:
                codecs.getincrementaldecoder(self.encoding)
                b"\0\0\0\0".decode(self.encoding, "ignore")
            except (LookupError, UnicodeError) as error:
                raise UsageError(f"--encoding is '{self.encoding}'; expected a name such as utf-8 or cp1250") from error
        if self.report_currency is not None:
            if not re.fullmatch(r"\s*[A-Za-z]{3,5}\s*", str(self.report_currency)):
                raise UsageError(f"--report-currency is '{self.report_currency}'; expected a code such as USD")
            self.report_currency = plain_spelling(self.report_currency)
        self.as_of = self._valuation_date()
        for name in ("percent", "ignore", "sheet", "by"):
            names = getattr(self, name)
            setattr(self, name, [names] if isinstance(names, str) else list(names))
        self.section = [str(one) for one in ([self.section] if isinstance(self.section, str | int) else self.section)]
        if isinstance(self.market, list) and len(self.market) == 1 and isinstance(self.market[0], str):
            (self.market,) = self.market

    def _valuation_date(self) -> datetime.date | None:
        if isinstance(self.as_of, datetime.datetime):
            return self.as_of.date()
        if self.as_of is None or isinstance(self.as_of, datetime.date):
            return self.as_of
        if self.as_of == "today":
            return datetime.date.today()
        if len(readings := dates_meant(str(self.as_of), self.date_order)) != 1:
            raise UsageError(f"--as-of is '{self.as_of}'; expected a date such as 2026-12-21, or today")
        return readings.pop()

    @property
    def dialect(self) -> Dialect:
        spelling = (self.rename, self.decimal, self.date_order, self.encoding, self.percent)
        return Dialect(*spelling, self.ignore, self.sheet, self.section)

    @property
    def settings(self) -> Settings:
        return Settings(self.tolerance, int(self.paths), int(self.seed), self.variance, self.main_only)
