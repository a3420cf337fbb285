"""What a quoted rate means: each kind's usual conventions, and the user's changes to them."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, fields

from extcli.conventions.calendars import Calendar, calendar_named
from extcli.conventions.day_counts import DAY_COUNTS
from extcli.desk.rate_curves.quotes import UNITS
from extcli.errors import UsageError
from extcli.files.headers import Column, choice_of, squash
from extcli.schema.inputs import TRADE_FIELDS

A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_CHOICES = {
    "unit": tuple(UNITS),
    "compounding": ("continuous", "simple", *A_YEAR),
    "frequency": tuple(A_YEAR),
    "day_count": tuple(DAY_COUNTS),
}
_OF_COUPONS = {"unit", "frequency", "day_count", "calendar", "spot_days"}
_APPLY = {"zero": {"unit", "compounding", "day_count", "calendar"}, "discount": {"calendar"}}
_APPLY |= {"par": _OF_COUPONS, "ois": _OF_COUPONS}
_HEADERS = {
    "compounding": r"compound",
    "frequency": r"(coupon|pay(ment)?|fixed)freq|^frequency$",
    "day_count": r"daycount|^(dcc|basis)$",
    "spot_days": r"^(start|settle(ment)?)(date|days)$|spotlag",
}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


@dataclass
class Conventions:
    """None where the user said nothing."""

    quotes: str
    unit: str | None = None
    compounding: str | None = None
    frequency: str | None = None
    day_count: str | None = None
    calendar: str | None = None
    spot_days: int | None = None

    def __post_init__(self) -> None:
        for name in self.given().keys() - _APPLY.get(self.quotes, set()):
            raise UsageError(f"{_flag(name)} does not apply to --quotes {self.quotes}; leave it out")
        for name in self.given().keys() & _CHOICES.keys():
            word = str(getattr(self, name))
            choice = choice_of(TRADE_FIELDS[name], word) if name == "day_count" else squash(word)
            if choice not in _CHOICES[name]:
                raise UsageError(f"{_flag(name)} is '{word}'; expected one of {', '.join(_CHOICES[name])}")
            setattr(self, name, choice)
        if self.spot_days not in (None, *range(11)):
            raise UsageError(f"--spot-days is {self.spot_days}; expected a whole number from 0 to 10")
        if self.spot_days and self.calendar is None:
            self.calendar = "weekdays"
        try:
            self.business_days = calendar_named(self.calendar) if self.calendar else Calendar()
        except ValueError as error:
            raise UsageError(f"--calendar is '{self.calendar}'; {error}") from error

    def given(self) -> dict[str, object]:
        return {one.name: value for one in fields(self)[1:] if (value := getattr(self, one.name)) is not None}

    @property
    def has_coupons(self) -> bool:
        return self.quotes in ("par", "ois")

    @property
    def payments(self) -> str:
        return self.frequency or ("semiannual" if self.quotes == "par" else "annual")

    @property
    def accrual(self) -> str | None:
        """None for a bond's equal coupons, and for a zero rate that counts years as the market file does."""
        return self.day_count or ("act/360" if self.quotes == "ois" else None)

    def described(self) -> str:
        if self.quotes == "discount":
            what = "discount factors"
        elif self.quotes == "zero":
            what = f"zero rates, {self.compounding or 'continuous'} compounding, {self.accrual or 'act/365f'}"
        else:
            what = "par yields" if self.quotes == "par" else "overnight swaps"
            what += f", {self.payments} payments, {self.accrual or 'equal coupons and bills on act/365f'}"
        lag = f", starting in {self.spot_days} business days" * bool(self.spot_days)
        return what + f", calendar {self.calendar}" * bool(self.calendar) + lag

    def doubts(self, unread: list[Column]) -> Iterator[str]:
        """On the columns that seem to state a convention that the user did not."""
        for name in sorted((_HEADERS.keys() & _APPLY[self.quotes]) - self.given().keys()):
            for header in (one.header for one in unread if re.search(_HEADERS[name], squash(one.header))):
                yield f"the column '{header}' was not read; give {_flag(name)}, or --ignore {shlex.quote(header)}"
