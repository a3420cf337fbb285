"""Each underlying's quotes, with what the market file adds to them, in cash."""

from dataclasses import replace

import numpy as np

from extcli.calibration.chain import TAKEN_AS_EUROPEAN, CannotFit, Chain, Dividends, LeftOut, Remarks
from extcli.conventions.last_trading_days import rule_of
from extcli.desk.market_data.tenors import look_like_days
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.quotes.contract_names import is_european_index
from extcli.desk.quotes.option_futures import NO_FUTURES, futures_of, months_named, on_futures
from extcli.desk.quotes.quote_file import LEAST_PERCENT, QuoteRows
from extcli.market.curves import YieldCurve
from extcli.numerics.arrays import Array, Terms, equal_rows, take
from extcli.schema.inputs import MARKET_FIELDS
from extcli.schema.quotes import QUOTE_FIELDS
from extcli.schema.reasons import Reason

_COINS = {"BTC", "XBT", "ETH", "BTCUSD", "ETHUSD"}
_LEAST_CASH_VOL = 0.01
"""Prices that give no more than this near the money are not amounts of cash."""
_SPOT_DRIFT = 0.005
"""How far a spot may move while a chain is downloaded."""
_STEEPEST = 2.0
"""Of a price against its strike, which for one unit is at most 1."""
_NO_DIVIDENDS = Dividends(np.empty(0), np.empty(0))


def _median(values: Array) -> float:
    return float(np.median(known)) if (known := values[np.isfinite(values)]).size else np.nan


def _tick(prices: Array, strikes: Array) -> float:
    """The last decimal that the prices show, from the cent down to where a computed price is noise."""
    prices, finest = prices[np.isfinite(prices)], 1e-10 * _median(strikes)
    ticks = (10.0**-digits for digits in range(2, 11))
    return max(next((one for one in ticks if np.allclose(prices / one, np.round(prices / one), 0, 1e-4)), 0), finest)


def _is_stale(market: Underlying) -> bool:
    return any(reason is Reason.STALE_MARKET for reason, _ in market.caveats)


def _add_market(values: Terms, market: Underlying, has_prices: bool, remarks: Remarks) -> Dividends:
    """The quotes' own cells win. Another day's market only starts the fit, where parity can stand in for it."""
    if market.fault:
        raise CannotFit(f"its market data cannot be used: {market.fault}")
    times = np.nan_to_num(values["t1"])
    given = {name: market.at(name, times) for name in ("spot", "rate", "dividend")}
    if "forward" in market.quotes:
        tenors, forwards = np.array(sorted(market.quotes["forward"].items())).T
        spot = np.fmax(_median(values["spot"]), 0) or given["spot"][0]
        curve = spot * np.exp(YieldCurve(tenors, np.log(forwards / spot) / tenors).accrued(times))
        # Beyond the curve's end, parity knows better.
        known = np.isnan(values["dividend"]) & ((times <= tenors[-1] + 1e-9) | (not has_prices))
        given["forward"] = np.where(known, curve, np.nan)
    if "spot" not in market.quotes:
        del given["spot"]  # the nearest forward or future stood in
    due = sorted(pair for pair in market.quotes.get("cash_dividend", {}).items() if min(pair) > 0)
    wanted = [name for name, column in given.items() if np.any(np.isnan(values[name]) & ~np.isnan(column))]
    wanted += ["futures"] * ("future" in market.quotes)
    if _is_stale(market) and has_prices and wanted:
        # Parity gives only the futures that have options.
        (remarks.warnings if "futures" in wanted else remarks.notes).append(
            f"the market is of another day, so its {', '.join(wanted)} were not used"
        )
        wanted = []
    for name in given.keys() & wanted:
        values[name] = np.where(np.isnan(values[name]), given[name], values[name])
    if wanted:
        remarks.notes.append(f"{', '.join(wanted)} from the market")
    if due and market.at("dividend_model", times)[0] == MARKET_FIELDS["dividend_model"].encode("spot"):
        remarks.warnings.append("the fit and its market take the cash dividends as escrowed, and not as spot")
    if wanted or due:
        remarks.warnings += [f"its market data has a caveat: {text}" for _, text in market.caveats]
    return Dividends(*np.reshape(due, (-1, 2)).T)


def _level(chain: Chain) -> float:
    """Roughly the spot: failing that, the nearest forward, from call - put = 1 - K / F in units of the asset."""
    nearest = chain.times == chain.times.min()
    for known in (chain.spots, chain.forwards[nearest], chain.listed_forwards[nearest]):
        if not np.isnan(level := _median(known)):
            return level
    for time in np.unique(chain.times):
        calls, puts = (np.flatnonzero((chain.times == time) & (chain.signs == sign)) for sign in (1, -1))
        strikes, calls_at, puts_at = np.intersect1d(chain.strikes[calls], chain.strikes[puts], return_indices=True)
        gaps = chain.prices[calls[calls_at]] - chain.prices[puts[puts_at]]
        if (rows := np.argsort(np.abs(gaps))[: min(5, np.isfinite(gaps).sum())]).size:
            return _median(strikes[rows] / np.maximum(1 - gaps[rows], 0.01))
    return np.nan


def _looks_like_coins(chain: Chain) -> bool:
    """No call is worth more than one, and read as cash the dearest prices have next to no volatility."""
    prices, strike = chain.prices, _median(chain.strikes)
    vols = prices / (0.4 * chain.strikes * np.sqrt(chain.times))
    return bool(strike > 5 and not np.any(prices[chain.signs > 0] > 1) and np.quantile(vols, 0.9) < _LEAST_CASH_VOL)


def _in_cash(chain: Chain, unit: float, is_crypto: bool, remarks: Remarks) -> Chain:
    priced = np.flatnonzero((chain.left_out == LeftOut.USED) & (chain.prices > 0))
    if not priced.size or unit == 0 or (np.isnan(unit) and not _looks_like_coins(take(chain, priced))):
        return chain
    if np.isnan(unit) and not is_crypto:
        raise CannotFit(
            "the prices are too small for the strikes; give --set premium_unit=underlying if they are in units of the "
            "asset, or --set premium_unit=cash"
        )
    spot = _level(take(chain, priced))
    if np.isnan(spot):
        raise CannotFit("the prices are in units of the underlying, and there is no spot; give --set spot=...")
    if np.isnan(chain.spots).all():
        remarks.notes.append(f"no spot was given, so it is the nearest forward: {spot:.8g}")
    remarks.notes.append("the prices are in units of the underlying, and were multiplied by the spot")
    return replace(chain.scaled(spot), tick=chain.tick * spot, spots=np.full(len(chain), spot), from_coins=True)


def _are_forwards(prices: Array, times: Array, is_crypto: bool) -> bool:
    """Crypto exchanges show each expiry's future as the underlying; elsewhere only a slope shows that it is one."""
    known = np.flatnonzero(prices * times > 0)
    by_expiry = [_median(prices[known[rows]]) for rows in equal_rows(times[known])]
    return known.size > 0 and (is_crypto or max(by_expiry) > (1 + _SPOT_DRIFT) * min(by_expiry))


def _remark_on_units(values: Terms, vols: Array, remarks: Remarks) -> None:
    if (median := _median(vols)) > LEAST_PERCENT:
        raise CannotFit(
            f"the volatilities are around {median:.3g}; if they are percentages, give --percent implied_vol"
        )
    if median > 3:
        remarks.warnings.append(f"the volatilities are around {median:.0%}; was --percent implied_vol meant?")
    for column in ("rate", "dividend"):
        if np.any(np.abs(values[column]) > QUOTE_FIELDS[column].usual):
            remarks.warnings.append(f"a {column} is beyond 50%; was --percent {column} meant?")
    if look_like_days(set(values["t1"][values["t1"] > 0].tolist())):
        remarks.warnings.append("t1 was read as years, but looks like days")


def _doubt_the_style(chain: Chain, name: str, values: Terms, remarks: Remarks) -> Chain:
    """Under OCC symbols the options are American. In another layout, their prices may yet show that they are not."""
    unsaid = ~np.isnan(chain.prices) & np.isnan(values["exercise"]) & ~(values["premium_style"] > 0)
    is_listed = bool(values["is_listed"][unsaid].any())
    if not unsaid.any() or is_european_index(name, is_listed) or values["is_european"].any():
        return chain
    if is_listed:
        remarks.warnings.append(TAKEN_AS_EUROPEAN)
        return chain
    return replace(chain, may_be_american=True)


def _per_unit(chain: Chain, multiplier: float, remarks: Remarks) -> Chain:
    priced, slopes = np.flatnonzero((chain.left_out == LeftOut.USED) & (chain.prices > 0)), []
    for rows in (priced[one] for one in equal_rows(np.stack([chain.times, chain.signs])[:, priced])):
        low, high = rows[np.argsort(chain.strikes[rows])[[rows.size // 4, -1 - rows.size // 4]]]
        slopes.append(abs((chain.prices[high] - chain.prices[low]) / (chain.strikes[high] - chain.strikes[low])))
    if not _median(np.array(slopes)) > _STEEPEST:
        return chain
    if np.isnan(multiplier):
        raise CannotFit(
            "the prices change faster than their strikes, so they are not for one unit; if they are for a contract, "
            "or in cents, give its size as --set multiplier=..."
        )
    remarks.notes.append(f"the prices are for a contract, and were divided by its multiplier of {multiplier:g}")
    return replace(chain.scaled(1 / multiplier), tick=chain.tick / multiplier)


def _is_on_futures(chain: Chain, name: str, has_months: bool, remarks: Remarks) -> bool:
    """Early exercise delivers today's price of something. Without a spot, that may be each expiry's own future."""
    if not chain.american.any() or not np.isnan(chain.spots).all():
        return False
    text, for_stock = "American quotes without a spot were taken as options on", "give --set spot=... for a stock"
    if has_months or not np.isnan(chain.forwards).all() or not np.isnan(chain.listed_forwards).all():
        remarks.notes.append(f"{text} futures; {for_stock}")
        return True
    # CL, NG and WTI are the tickers of stocks too.
    guess = rule_of(name) is not None
    remarks.warnings.append(
        f"{text} {'futures' if guess else 'a stock'}; {for_stock}, or --model black76 or schwartz_smith for futures"
    )
    return guess


def _paid_upfront(chain: Chain, styles: Array) -> Chain:
    """A margined premium is not discounted, and so earns nothing by early exercise."""
    if not (margined := styles == QUOTE_FIELDS["premium_style"].encode("futures")).any():
        return chain
    if np.isnan(chain.rates[margined & (chain.left_out == LeftOut.USED)]).any():
        raise CannotFit("margined premiums do not show the rate; give --set rate=...")
    discounts = np.where(margined, np.exp(-chain.rates * chain.times), 1)
    return replace(chain.scaled(discounts), american=chain.american & ~margined)


def chain_of(quotes: QuoteRows, rows: Array, market: Underlying | None, for_futures: bool, remarks: Remarks) -> Chain:
    """`for_futures` says that the model is one of futures. Raises `CannotFit`."""
    name, left_out, all_vols = (
        quotes.underlyings[int(rows[0])],
        quotes.left_out[rows],
        quotes.values["implied_vol"][rows],
    )
    readable = left_out != LeftOut.UNREADABLE
    values = {
        field: column if column.dtype == bool else np.where(readable & np.isfinite(column), column, np.nan)
        for field, column in take(quotes.values, rows).items()
    }
    if (traded := ~np.isnan(values["last"])).any():
        remarks.warnings.append("there are no bids and asks, so the last trades were fitted; they may be hours apart")
        days = values["last_trade_date"]
        left_out[traded & (left_out == LeftOut.USED) & (days < np.fmax.reduce(days))] = LeftOut.OLD_TRADE
        values["premium"] = np.where(traded, values["last"], values["premium"])
    _remark_on_units(values, all_vols, remarks)
    is_crypto = bool(values["is_crypto"].any() or values["is_mark_iv"].any()) or name.upper() in _COINS
    listed_forwards = np.full(rows.size, np.nan)
    if _are_forwards(values["underlying_price"], values["t1"], is_crypto):
        listed_forwards = values["underlying_price"]
    elif np.isnan(values["spot"]).all():
        values["spot"] = values["underlying_price"]
    if np.isnan(values["spot"]).all() and not np.isnan(values["title_spot"]).all():
        values["spot"] = values["title_spot"]
        remarks.notes.append(f"the spot is from the title line: {_median(values['spot']):.10g}")
    prices = np.concatenate([values["bid"], values["ask"], values["premium"]])
    has_prices = bool(np.any(prices > 0))
    dividends = _NO_DIVIDENDS if market is None else _add_market(values, market, has_prices, remarks)
    chain = Chain(
        signs=np.nan_to_num(values["option_type"], nan=1),
        strikes=values["strike"],
        times=values["t1"],
        series=quotes.series[rows],
        bids=values["bid"],
        asks=values["ask"],
        premiums=values["premium"],
        vols=values["implied_vol"],
        weights=np.nan_to_num(values["weight"], nan=1),
        american=values["exercise"] == QUOTE_FIELDS["exercise"].encode("american"),
        spots=values["spot"],
        rates=values["rate"],
        yields=values["dividend"],
        forwards=values["forward"],
        listed_forwards=listed_forwards,
        ages=np.fmax.reduce(values["last_trade_date"]) - values["last_trade_date"],
        left_out=left_out,
        tick=_tick(prices, values["strike"]),
        dividends=dividends,
    )
    chain = _per_unit(chain, _median(values["multiplier"]), remarks)
    chain = _in_cash(chain, _median(values["premium_unit"]), is_crypto, remarks)
    has_curve, month_cells = market is not None and "future" in market.quotes, quotes.contract_months.gather(rows)
    if not (for_futures or has_curve or _is_on_futures(chain, name, month_cells.is_not_null().any(), remarks)):
        chain = chain if is_crypto else _doubt_the_style(chain, name, values, remarks)
        return _paid_upfront(chain, values["premium_style"])
    if values["is_by_delta"].any():
        chain = replace(chain, forwards=chain.spots * np.exp((chain.rates - chain.yields) * chain.times))
        remarks.warnings.append(
            "each tenor's forward is written as a future, which earlier dates read too; --model bs follows the spot"
        )
    curve = NO_FUTURES if market is None or (_is_stale(market) and has_prices) else futures_of(market)
    is_unsaid = np.isnan(values["exercise"]).all() and not np.any(values["premium_style"] > 0)
    if (rule := rule_of(name)) and has_prices and is_unsaid:
        remarks.warnings.append(
            f"the quotes were taken as European, but most listed options on {rule.name} are American; give --set "
            "exercise=american or european"
        )
    elif values["is_listed"].any():
        chain = _doubt_the_style(chain, name, values, remarks)
    months = months_named(month_cells, quotes.as_of, remarks)
    chain = on_futures(chain, values["tenor"], months, curve, rule, quotes.as_of, remarks)
    return _paid_upfront(chain, values["premium_style"])
