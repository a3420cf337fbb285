"""Which future each option of a chain is on."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from extcli.calibration.chain import CannotFit, Chain, Futures, LeftOut, Remarks
from extcli.conventions.last_trading_days import SAME_CONTRACT_DAYS, ExpiryRule
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.quotes.contract_names import parse_future
from extcli.numerics.arrays import Array

NO_FUTURES = Futures(*np.empty((3, 0)))
_ROUNDING = 1e-9


def futures_of(market: Underlying) -> Futures:
    prices, months = (market.quotes.get(name, {}) for name in ("future", "contract_month"))
    rows = [(end, months.get(end, np.nan), price) for end, price in sorted(prices.items())]
    return Futures(*np.reshape(rows, (-1, 3)).T)


def months_named(cells: pl.Series, as_of: date | None, remarks: Remarks) -> Array:
    """NaN where a cell names none."""
    named = {text: parse_future(text, as_of) for text in cells.drop_nulls().unique(maintain_order=True)}
    for text in [text for text, found in named.items() if found is None][:1]:
        remarks.warnings.append(
            f"contract_month '{text}' is no month such as 2027-03, and was not read; or --ignore it"
        )
    months = {text: float(found[1]) for text, found in named.items() if found}
    return np.array([months.get(text, np.nan) for text in cells])


def _joined(first: Futures, ends: Array, months: Array) -> Futures:
    """With more contracts, which have no price yet."""
    parts = (first.ends, ends), (first.months, months), (first.prices, np.full(ends.size, np.nan))
    columns = np.array([np.concatenate(part) for part in parts])
    return Futures(*columns[:, np.argsort(columns[0])])


def _by_rule(curve: Futures, rule: ExpiryRule, as_of: date, expiries: Array, remarks: Remarks) -> Futures:
    """With the nearest contract to each expiry, where the curve lacks it."""
    today = np.datetime64(as_of).astype(int)
    months = np.unique(rule.nearest_months(today + np.floor(365 * expiries + _ROUNDING).astype(int)))
    ends = np.round((rule.last_days(months) - today) / 365, 14)
    listed = np.any(365 * np.abs(ends[:, None] - curve.ends) < SAME_CONTRACT_DAYS, axis=1)
    if (new := ~listed & ~np.isin(months, curve.months) & (months >= rule.first_month)).any():
        remarks.notes.append(f"contracts and last trading days by the exchange's rule for {rule.name}")
    return _joined(curve, ends[new], months[new])


def on_futures(
    chain: Chain,
    expiries: Array,
    months: Array,
    curve: Futures,
    rule: ExpiryRule | None,
    as_of: date | None,
    remarks: Remarks,
) -> Chain:
    """Each option is on the nearest contract that lasts to its expiry, which is in actual days over 365.

    That is the curve's, or one that the exchange's rule dates. Beyond those, a contract ends with its last option.
    """
    usable, left_out = chain.left_out == LeftOut.USED, chain.left_out.copy()
    days = np.unique(expiries[usable])
    futures = _by_rule(curve, rule, as_of, days, remarks) if rule and as_of else curve
    # No later expiry is on an earlier contract than the nearest.
    earliest = np.array([np.fmin.reduce(months[usable & (expiries == day)]) for day in days])
    earliest = np.where(np.isnan(earliest), np.nan, np.fmin.accumulate(earliest[::-1])[::-1])
    is_last = (np.diff(earliest, append=np.nan) != 0) & (days > futures.ends.max(initial=0) + _ROUNDING)
    if is_last.any():
        futures = _joined(futures, days[is_last], earliest[is_last])
        remarks.notes.append("a future whose last trading day is not known is taken to end with its last option")
    if not curve.ends.size:
        remarks.notes.append(
            "the market has only the futures under these options; a swap needs the whole curve, from --market"
        )
    contracts = np.minimum(np.searchsorted(futures.ends, np.nan_to_num(expiries) - _ROUNDING), futures.ends.size - 1)
    if usable.any():
        nearest = futures.months[contracts]
        nearest = np.where(
            np.isnan(nearest), earliest[np.minimum(np.searchsorted(days, expiries), days.size - 1)], nearest
        )
        left_out[usable & (months > nearest)] = LeftOut.LATER_CONTRACT
    # A spot is one future's price at most.
    is_one = np.unique(contracts[usable]).size == 1 and not curve.ends.size
    by_expiry = is_one or np.unique(chain.spots[usable & ~np.isnan(chain.spots)]).size > 1
    listed = np.where(np.isnan(chain.listed_forwards) & by_expiry, chain.spots, chain.listed_forwards)
    unused = {"spot": not by_expiry and np.any(chain.spots > 0), "dividend": np.any(np.abs(chain.yields) > 0)}
    remarks.notes += [f"the {name} was not used, since the options are on futures" for name in unused if unused[name]]
    if chain.dividends.times.size:
        raise CannotFit("its market has cash dividends, which futures do not pay; fit another model, or drop them")
    unknown = np.full(len(chain), np.nan)
    return replace(
        chain,
        spots=unknown,
        yields=unknown,
        listed_forwards=listed,
        left_out=left_out,
        futures=futures,
        contracts=contracts,
    )
