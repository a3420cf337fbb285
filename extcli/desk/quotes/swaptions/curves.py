"""The curves that swaptions are fitted on, and the day of them both."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from extcli.calibration.chain import CannotFit, Remarks
from extcli.conventions.calendars import as_dates
from extcli.desk.market_data.currency_curves import borrowing, lenders_to
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.market_data.tenors import dates_meant, is_bare_number
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.quotes.quote_file import key_of
from extcli.errors import InputError
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import Reading


def _days(batches: list[ParsedBatch]) -> list[date]:
    days = np.unique(np.concatenate([[], *(rows.values.get("as_of", []) for rows in batches)]))
    return list(as_dates(days[np.isfinite(days)]).tolist())


def _valuation_date(quoted: list[date], of_curves: list[date]) -> date | None:
    """The one day of the quotes; or else that of the curves."""
    if len(quoted) == 1:
        return quoted[0]
    if len(of_curves) == 1 and (not quoted or of_curves[0] in quoted):
        return of_curves[0]
    if quoted:
        raise InputError(f"the quotes are of {len(quoted):,} days, from {quoted[0]} to {quoted[-1]}; give --as-of DATE")
    return None


class Curves:
    def __init__(
        self, readings: list[Reading], quotes: list[ParsedBatch], as_of: date | None, date_order: str | None
    ) -> None:
        held = [list(reading.batches) for reading in readings]
        batches = [rows for own in held for rows in own]
        self.as_of = as_of or _valuation_date(_days(quotes), _days(batches))
        again = [replace(reading, batches=iter(own)) for reading, own in zip(readings, held, strict=True)]
        self._market = MarketData(again, self.as_of, date_order)
        spelled = {key_of(name): name for rows in batches for name in rows.text("underlying").unique()}
        self.names = [spelled[key] for key, one in self._market.by_key.items() if one.gives("rate") or one.fault]

    def of(self, name: str, currency: str | None, remarks: Remarks) -> Underlying:
        """Raises `CannotFit`."""
        own = self._market.by_key.get(key_of(name), Underlying())
        found = borrowing(own, lenders_to(None, currency), self._market.currency_curves)
        if found.fault:
            raise CannotFit(f"its market data cannot be used: {found.fault}")
        if not found.gives("rate"):
            others = f", but for {', '.join(self.names[:8])}" * bool(self.names)
            raise CannotFit(
                f"the market has no rate for it{others}; give the curve and the quotes one name, or --set currency=..."
            )
        # What an earlier fit on this curve doubted is no doubt about this one.
        caveats = (text for _, text in found.caveats if not (found.gives("rate_vol") and "its fit warned" in text))
        remarks.warnings += [f"its market data has a caveat: {text}" for text in caveats]
        if found.gives("rate_vol") or found.gives("rate_reversion"):
            remarks.notes.append("--market has a fit of its own, so give `price` this market in its place")
        return found


def plain_tenor(text: str, years: float, as_of: date | None) -> str:
    """As it was written, but so that no --date-order or --decimal is needed to read it."""
    if is_bare_number(text):
        return str(years)
    if as_of and dates_meant(text, None):
        return str(as_of + timedelta(round(365 * years)))
    return text.replace(",", ".").upper()
