"""Quotes by delta as a chain's: each tenor becomes a volatility at each of its deltas' strikes."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from extcli.calibration.chain import CannotFit, Remarks
from extcli.calibration.fx.deltas import Expiry, smile_of
from extcli.conventions.currencies import pair_named
from extcli.desk.market_data.currency_curves import lenders_to
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.market_data.tenors import is_bare_number, look_like_days, names_a_day, parse_tenor
from extcli.desk.quotes.quote_dates import day_or_nan
from extcli.desk.quotes.quote_file import ByUnderlying
from extcli.errors import InputError
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.files.ranges import check_range
from extcli.market.volatility import Smile
from extcli.numerics.arrays import Array
from extcli.schema.quotes import DELTAS, FX_QUOTE_FIELDS, QUOTE_FIELDS
from extcli.schema.reasons import ERROR, Reason

_SPOT_DELTA_YEARS = 1.02
"""A year, whose expiry may roll over a weekend."""
_LOOKS_LIKE_A_WING = re.compile(r"(?i)(?<![a-z])(rr|bf|fly|risk.?rev|butterfl|strangle)|\d\s*(d|delta)?\s*(rr|bf|c|p)")
_CARRY = ("spot", "rate", "dividend")
_Cells = dict[str, float]


@dataclass(frozen=True)
class _Tenor:
    """One row of the sheet, worked out."""

    carry: _Cells
    smile: Smile
    deltas: list[int]
    conventions: tuple[str, str, str]


def _choice(cells: _Cells, name: str) -> str:
    declared = FX_QUOTE_FIELDS[name]
    return declared.decode(cells[name]) if cells[name] >= 0 else str(declared.default or "")


def _delta_type(pair: str, time: float) -> str:
    if (currencies := pair_named(pair)) is None:
        raise CannotFit(
            "its name is no pair such as EURUSD, so its deltas need a convention; give --set delta_type=spot"
        )
    return ("spot" if time <= _SPOT_DELTA_YEARS else "forward") + "_adjusted" * (currencies[1].upper() != "USD")


def _with_market(cells: _Cells, pair: str, time: float, market: MarketData, remarks: Remarks) -> _Cells:
    """The row's own cells win over the pair's in the market, and those over the currencies' curves."""
    cells, at, own = dict(cells), np.array([time]), market.by_key.get(pair)
    sources = [(name, own, name) for name in (*_CARRY, "forward")]
    sources += [(name, market.currency_curves.get(key), "rate") for name, key in lenders_to(pair, None).items()]
    for name, source, column in sources:
        is_implied = name != "spot" and np.isnan([cells["rate"], cells["dividend"], cells["forward"]]).sum() < 2
        if source is None or is_implied or not np.isnan(cells[name]):
            continue
        if source.fault:
            raise CannotFit(f"its market data cannot be used: {source.fault}")
        if column in source.quotes:
            spot = np.array([cells["spot"]])
            found = spot * np.exp(source.growth(spot).accrued(at)) if name == "forward" else source.at(column, at)
            cells[name] = found.item()
            doubts = (f"its market data has a caveat: {text}" for _, text in source.caveats)
            remarks.warnings += [text for text in doubts if text not in remarks.warnings]
    return cells


def _carry(cells: _Cells, time: float) -> _Cells:
    """An outright wins over the first currency's rate."""
    spot, rate, foreign, forward = (cells[name] for name in (*_CARRY, "forward"))
    if np.isnan(spot):
        raise CannotFit("it has no spot; give --set spot=..., or --market")
    if not np.isnan(growth := np.log(forward / spot) / time):
        rate, foreign = (foreign + growth, foreign) if np.isnan(rate) else (rate, rate - growth)
    for name, value in (("rate", rate), ("foreign_rate", foreign)):
        if np.isnan(value):
            raise CannotFit(f"it has no {name}; give --set {name}=..., --rename THEIRS={name}, or --market")
        if abs(value) > 1:
            raise CannotFit(f"its {name} comes to {value:.0%}; a rate is 0.04 or 4%, and a forward is an outright")
    return {"spot": spot, "rate": rate, "dividend": foreign, "t1": time}


def _wings(cells: _Cells, is_broker: bool) -> Iterator[tuple[int, float, float]]:
    """Each delta that is quoted, with its risk reversal and its butterfly."""
    for delta in DELTAS:
        reversal, butterfly, call, put = (cells[f"{name}_{delta}"] for name in ("rr", "bf", "call", "put"))
        if not np.isnan(reversal + butterfly):
            yield delta, reversal, butterfly
        elif not np.isnan(call + put) and not is_broker:
            yield delta, call - put, (call + put) / 2 - cells["atm_vol"]
        elif not np.isnan([reversal, butterfly, call, put]).all():
            raise CannotFit(
                f"at {delta} delta it needs both rr_{delta} and bf_{delta}; fill the other, or give it with --set"
            )


def _tenor(cells: _Cells, pair: str, time: float) -> _Tenor:
    carry, butterfly, money = _carry(cells, time), _choice(cells, "butterfly"), _choice(cells, "atm_type")
    delta_type = _choice(cells, "delta_type") or _delta_type(pair, time)
    expiry = Expiry(
        time,
        carry["spot"] * np.exp((carry["rate"] - carry["dividend"]) * time),
        np.exp(-carry["dividend"] * time) if delta_type.startswith("spot") else 1.0,
        delta_type.endswith("adjusted"),
        money == "forward",
    )
    deltas, reversals, butterflies = np.reshape(list(_wings(cells, butterfly == "broker")), (-1, 3)).T
    smile = smile_of(expiry, cells["atm_vol"], deltas / 100, reversals, butterflies, butterfly == "broker")
    return _Tenor(carry, smile, deltas.astype(int).tolist(), (delta_type, butterfly, money))


def _years(rows: ParsedBatch, as_of: date | None, date_order: str | None) -> Array:
    """A date counts from its own row's day, if there is no --as-of."""
    if rows.source("tenor") is None:
        raise InputError("the quotes by delta have no tenor; give --rename THEIRS=tenor, or --set tenor=3M")
    times, texts = np.full(len(rows), np.nan), rows.text("tenor").to_list()
    for at, (text, day) in enumerate(zip(texts, rows.values.get("as_of", times.copy()).tolist(), strict=True)):
        today = as_of or (np.datetime64(int(day), "D").item() if np.isfinite(day) else None)
        try:
            if not (years := parse_tenor(text, today, date_order)) > 0:
                raise ValueError("expected a period such as 1W, 3M or 1Y, years, or a later date")
            times[at] = years
        except ValueError as error:
            rows.findings.error(Reason.UNREADABLE_CELL, np.array([at]), "tenor", str(error))
    if look_like_days({time for time, text in zip(times.tolist(), texts, strict=True) if is_bare_number(text)}):
        raise InputError("the tenors would be years, but look like days; write them as 30D, or as 30Y")
    return times


def _conventions(labels: list[str], tenors: list[_Tenor]) -> str:
    parts = []
    for at, name in enumerate(("delta_type", "butterfly", "atm_type")):
        by_choice: dict[str, list[str]] = {}
        for label, tenor in sorted(zip(labels, tenors, strict=True), key=lambda pair: pair[1].carry["t1"]):
            by_choice.setdefault(tenor.conventions[at], []).append(label)
        spans = (f"{choice} ({' to '.join(dict.fromkeys([own[0], own[-1]]))})" for choice, own in by_choice.items())
        parts.append(f"{name} {' and '.join(spans if len(by_choice) > 1 else by_choice)}")
    return f"conventions: {', '.join(parts)}"


def _remark(rows: ParsedBatch, tenors: list[_Tenor | None], remarks: ByUnderlying) -> None:
    """What is left out of a sheet leaves a hole in its surface, so that is a doubt about the market."""
    keys, labels = rows.keys("underlying"), rows.text("tenor")
    doubts = [str(item.text) for item in rows.findings.items if item.column is None and item.severity < ERROR]
    unread = [one.header for one in rows.unread() if _LOOKS_LIKE_A_WING.search(one.header)]
    for key in keys.drop_nulls().unique():
        own, found = np.flatnonzero((keys == key).fill_null(False)).tolist(), remarks[key]
        if good := {at: tenor for at in own if (tenor := tenors[at])}:
            found.notes.append(_conventions([labels[at] for at in good], list(good.values())))
        if lost := [labels[at] or "?" for at in own if at not in good]:
            found.warnings.append(f"the surface lacks the quotes for {', '.join(lost[:8])}, which could not be used")
        found.warnings += doubts
        if unread:
            found.warnings.append(
                f"the smile leaves out {', '.join(unread)}; for 25 or 10 delta give --rename "
                f"{shlex.quote(f'{unread[0]}=rr_25')} or the like, and else --ignore"
            )


def _as_chain(rows: ParsedBatch, tenors: list[_Tenor | None], times: Array, as_of: date | None) -> ParsedBatch:
    """A row that has no smile stays as one quote, with its fault."""
    sources, labels, quotes = list[int](), list[str | None](), list[_Cells]()
    for at, tenor in enumerate(tenors):
        if tenor is None:
            sources, labels, quotes = [*sources, at], [*labels, None], [*quotes, {"t1": times[at]}]
            continue
        names = [*(f"{delta}P" for delta in tenor.deltas[::-1]), "ATM", *(f"{delta}C" for delta in tenor.deltas)]
        for name, strike, vol in zip(names, tenor.smile.strikes, tenor.smile.vols, strict=True):
            sources.append(at)
            labels.append(name)
            quotes.append(tenor.carry | {"option_type": -1 if "P" in name else 1, "strike": strike, "implied_vol": vol})
    copies = np.array(sources)
    values = {name: np.array([one.get(name, np.nan) for one in quotes], float) for name in set().union(*quotes)}
    values |= {name: rows.values[name][copies] for name in ("as_of", "weight") if name in rows.values}
    is_day = np.array(
        [names_a_day(text) if one else False for text, one in zip(rows.text("tenor"), tenors, strict=True)]
    )
    values["expiry"] = np.where(is_day, day_or_nan(as_of) + np.round(365 * times), np.nan)[copies]
    findings = Findings([item for item in rows.findings.items if item.column or item.severity == ERROR])
    cells = rows.cells[copies].with_columns(pillar=pl.Series(labels, dtype=pl.String))
    return ParsedBatch(cells, rows.place, rows.lines[copies], findings.for_copies(copies), rows.columns, values=values)


def by_strike(
    rows: ParsedBatch,
    as_of: date | None,
    date_order: str | None,
    market: MarketData | None,
    remarks: ByUnderlying,
) -> ParsedBatch:
    if (pairs := as_keys(rows.text("underlying"))).null_count() == len(rows):
        raise InputError("the quotes name no pair; give --set underlying=EURUSD, the name that the trades use")
    count, times = len(rows), _years(rows, as_of, date_order)
    values = {name: rows.values.get(name, np.full(count, np.nan)) for name in FX_QUOTE_FIELDS}
    check_range(
        replace(QUOTE_FIELDS["implied_vol"], name="atm_vol"), values["atm_vol"], np.arange(count), rows.findings
    )
    for name in ("spot", "forward"):
        given = np.flatnonzero(~np.isnan(values[name]))
        check_range(FX_QUOTE_FIELDS[name], values[name][given], given, rows.findings)
    rows.findings.error(Reason.MISSING_VALUE, np.flatnonzero(pairs.is_null()), "underlying", "every quote needs one")
    tenors: list[_Tenor | None] = [None] * count
    for at in np.flatnonzero(rows.findings.severities(count) < ERROR).tolist():
        cells = {name: float(column[at]) for name, column in values.items()}
        try:
            with np.errstate(all="ignore"):
                pair, time = pairs[at], float(times[at])
                cells = _with_market(cells, pair, time, market, remarks[pair]) if market else cells
                tenors[at] = _tenor(cells, pair, time)
        except CannotFit as refusal:
            rows.findings.error(Reason.BAD_QUOTE, np.array([at]), None, str(refusal))
    if not any(tenors):
        raise InputError(f"no quote by delta can be used: {rows.messages('underlying')[0]}")
    _remark(rows, tenors, remarks)
    return _as_chain(rows, tenors, times, as_of)
