"""The day on which quotes were made, and their years to expiry."""

import re
import shlex
from datetime import date

import numpy as np

from extcli.calibration.chain import Remarks
from extcli.conventions.day_counts import DAY_COUNTS, day_number
from extcli.errors import InputError
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Array, Terms
from extcli.schema.quotes import QUOTE_FIELDS

_DAYS_APART = 2
"""A vendor's count of days may include the first or the last."""


def day_or_nan(day: date | None) -> float:
    return np.nan if day is None else float(day_number(day))


def _day(number: float) -> date:
    day: date = np.datetime64(int(number), "D").item()
    return day


def _weigh_plain_dates(header: str, values: Terms, keys: Array, as_of: date | None, remarks: Remarks) -> None:
    """A column such as `date` may be the day of the quote, or of its last trade. It leaves a quote out only where the
    file has the same options on several days, and that of --as-of among them."""
    days, known = values["as_of"], np.isfinite(values["as_of"])
    if (distinct := np.unique(days[known])).size == 0 or (as_of is None and distinct.size == 1):
        return
    terms = [keys, *(values[name] for name in ("option_type", "strike", "expiry", "t1"))]
    options = np.nan_to_num(np.transpose([*terms, days]))[known]
    repeats = len(np.unique(options[:, :-1], axis=0)) < 0.9 * len(np.unique(options, axis=0))
    if repeats and day_or_nan(as_of) in distinct:
        return
    if as_of is not None and day_or_nan(as_of) not in distinct:
        remarks.warnings.append(
            f"the column '{header}' dates the quotes {_day(distinct[-1])}, but they were fitted as of {as_of}; give "
            f"--as-of {_day(distinct[-1])}, or --ignore {shlex.quote(header)} if it means something else"
        )
    if not repeats:
        values["last_trade_date"] = np.where(np.isnan(values["last_trade_date"]), days, values["last_trade_date"])
    values["as_of"] = np.full(days.size, np.nan)


def _doubt_counts_of_days(batches: list[ParsedBatch], values: Terms, remarks: Remarks) -> None:
    if not np.isnan(values["expiry"]).all() or not np.isnan(values["t1"]).all():
        return
    dated = (
        one for rows in batches for one in rows.unread() if rows.text_in(one).str.contains(r"\d[-/].+[-/]\d").any()
    )
    for header in [one.header for one in dated if re.search("(?i)exp|matur", one.header)][:1]:
        remarks.warnings.append(
            f"the expiries are from a count of days, which may be a day out; if '{header}' has their dates, give "
            f"--rename {shlex.quote(f'{header}=expiry')}"
        )


def _valuation_date(values: Terms, as_of: date | None) -> date | None:
    dates = np.unique(values["as_of"][np.isfinite(values["as_of"])])
    if as_of is None and dates.size == 1:
        return _day(dates[0])
    if as_of is None and (dates.size or np.any(np.isfinite(values["expiry"]) & np.isnan(values["t1"]))):
        raise InputError("the quotes' dates need --as-of DATE, the day on which they were quoted")
    return as_of


def _count_years(values: Terms, as_of: date | None) -> None:
    days = values["expiry"] - day_or_nan(as_of)
    # A column `T` may count the days to the date beside it.
    values["t1"][(values["t1"] >= 1) & (np.abs(values["t1"] - days) < _DAYS_APART)] = np.nan
    dated = np.isfinite(values["expiry"]) & np.isnan(values["t1"])
    counts = np.where(np.isfinite(values["day_count"]), values["day_count"], 0)
    for code, name in enumerate(QUOTE_FIELDS["day_count"].choices):
        if (rows := np.flatnonzero(dated & (counts == code))).size:
            ends = values["expiry"][rows].astype(np.int64).astype("datetime64[D]")
            values["t1"][rows] = DAY_COUNTS[name](np.full(rows.size, np.datetime64(as_of, "D")), ends)
    values["t1"] = np.where(np.isnan(values["t1"]), values["days_to_expiry"] / 365, values["t1"])
    # As a market file's tenors are read.
    values["t1"] = np.round(values["t1"], 14)
    by_date = np.round(days / 365, 14)
    values["tenor"] = np.where(np.isfinite(by_date), by_date, values["t1"])


def settle_dates(
    batches: list[ParsedBatch], values: Terms, keys: Array, as_of: date | None, remarks: Remarks
) -> date | None:
    """Fill in `t1` and `tenor`, and give the valuation date. `keys` tell the underlyings apart."""
    sources = [column for rows in batches if (column := rows.source("as_of"))]
    if sources and all(column.in_place for column in sources):
        _weigh_plain_dates(sources[0].header, values, keys, as_of, remarks)
    _doubt_counts_of_days(batches, values, remarks)
    as_of = _valuation_date(values, as_of)
    _count_years(values, as_of)
    return as_of
