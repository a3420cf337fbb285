"""A book mixed like a desk's, on flat numbers and on whole markets, beside QuantLib's best engine for each trade."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import QuantLib as ql

import extcli
from benchmarks.measuring import EXTCLI, Row, best_seconds, process
from tests import quantlib_peer as peer
from tests.american_markets import on_underlyings, whole_market
from tests.books import random_book

_TRADES, _SAMPLE = 100_000, 5000
_VALUATIONS_FOR_GREEKS = 7
"""The fewest that give six Greeks by bumping: the price, two for the spot, and one for each of the rest."""
_GRIDS_FOR_GREEKS = 4
"""QuantLib's grid gives delta, gamma and theta with its price."""
_ON_MARKETS, _UNDERLYINGS, _GRID_SAMPLE = 20_000, 40, 100
_GRIDS = sorted(((25 * 2**steps, 25 * 2**nodes) for steps in range(7) for nodes in range(1, 5)), key=np.prod)
"""Time steps and spot nodes. QuantLib gets the smallest that meets our grid's tolerance on a sample."""
_TOLERANCE = 1e-4

Builder = Callable[[dict[str, Any]], Any]


def desk_book(count: int) -> pl.DataFrame:
    """The holder options are calls on positive dividends, since QuantLib prices no others."""
    percent = count // 100
    parts = (
        random_book(65 * percent, "vanilla", seed=1),
        random_book(15 * percent, "vanilla", seed=2).with_columns(exercise=pl.lit("american")),
        random_book(10 * percent, "vanilla", "heston", seed=3),
        random_book(5 * percent, "holder", seed=4).with_columns(option_type=pl.lit("call")),
        random_book(5 * percent, "writer", seed=5),
    )
    book = pl.concat(parts, how="diagonal").with_columns(pl.col("rate", "dividend").abs())
    return peer.on_whole_days(book.sample(fraction=1, shuffle=True, seed=0))


def _option(trade: dict[str, Any]) -> Any:
    if trade["model"] == "heston":
        return peer.vanilla(trade, ql.AnalyticHestonEngine(ql.HestonModel(peer.heston_process(trade)), 32))
    market = peer.lognormal_process(trade)
    if trade["exercise"] == "american":
        return peer.vanilla(trade, ql.QdFpAmericanEngine(market, ql.QdFpAmericanEngine.accurateScheme()), True)
    if trade["product"] == "vanilla":
        return peer.vanilla(trade, ql.AnalyticEuropeanEngine(market))
    return _extendible(trade, market)


def _extendible(trade: dict[str, Any], market: Any) -> Any:
    side = peer.SIDES[trade["option_type"]]
    first = ql.PlainVanillaPayoff(side, trade["strike"]), ql.EuropeanExercise(peer.date_at(trade["t1"]))
    last = peer.date_at(trade["t2"])
    if trade["product"] == "holder":
        option = ql.HolderExtensibleOption(side, trade["fee"], last, trade["strike2"], *first)
        option.setPricingEngine(ql.AnalyticHolderExtensibleOptionEngine(market))
    else:
        second = ql.PlainVanillaPayoff(side, trade["strike2"]), ql.EuropeanExercise(last)
        option = ql.WriterExtensibleOption(*first, *second)
        option.setPricingEngine(ql.AnalyticWriterExtensibleOptionEngine(market))
    return option


def _on_market(markets: dict[str, Any], grid: tuple[int, int], trade: dict[str, Any]) -> Any:
    """Engines that take no dividends get the spot less their worth, which is not timed. Those of the extendibles read
    one point of each curve, and so give other prices."""
    process, dividends = peer.on_market(trade, markets)
    if trade["exercise"] == "american":
        escrowed = ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble(), ql.FdBlackScholesVanillaEngine.Escrowed
        return peer.vanilla(trade, ql.FdBlackScholesVanillaEngine(process, dividends, *grid, 0, *escrowed), True)
    if (trade["product"], trade["model"]) == ("vanilla", "bs"):
        return peer.vanilla(trade, ql.AnalyticDividendEuropeanEngine(process, dividends))
    rates, yields = process.riskFreeRate(), process.dividendYield()
    spot = ql.makeQuoteHandle(trade["spot"] - sum(one.amount() * rates.discount(one.date()) for one in dividends))
    if trade["model"] != "heston":
        return _extendible(trade, ql.BlackScholesMertonProcess(spot, yields, rates, process.blackVolatility()))
    heston = ql.HestonProcess(rates, yields, spot, *(trade[name] for name in peer.VARIANCE))
    return peer.vanilla(trade, ql.AnalyticHestonEngine(ql.HestonModel(heston), 32))


def _seconds_of_npv(book: pl.DataFrame, option_of: Builder) -> float:
    options, start = list(map(option_of, book.rows(named=True))), time.process_time()
    for option in options:
        try:  # noqa: SIM105 - a context manager would be timed too
            option.NPV()
        except RuntimeError:
            pass
    return time.process_time() - start


def _quantlib_seconds(book: pl.DataFrame, option_of: Builder, for_an_american: int) -> tuple[float, float]:
    """For the prices and for the Greeks. Its European engines give the Greeks with the price."""
    is_plain, is_american = (
        (pl.col("product") == "vanilla") & (pl.col("model") == "bs"),
        pl.col("exercise").is_not_null(),
    )
    parts = is_plain & ~is_american, is_american, ~is_plain
    seconds = np.array([_seconds_of_npv(book.filter(part), option_of) for part in parts])
    return seconds.sum(), seconds @ (1, for_an_american, _VALUATIONS_FOR_GREEKS)


def _beside_quantlib(
    label: str, book: pl.DataFrame, market: pl.DataFrame | None, theirs: Callable[[], tuple[float, float]]
) -> Iterator[Row]:
    """`theirs` times QuantLib on the book's first trades."""
    works = [
        partial(work, book, market=market, workers=1) for work in (extcli.price, partial(extcli.greeks, main_only=True))
    ]
    sound = [int((work()["status"] == "ok").sum()) for work in works]
    rounds = [(*best_seconds(*works, rounds=1, clock=time.process_time), *theirs()) for _ in range(3)]
    ours, scaled = np.min(rounds, axis=0).reshape(2, 2) * [[1], [len(book) / _SAMPLE]]
    targets = "", "at least 10" if market is None else ""
    for what, our, their, ok, target in zip(("prices", "six Greeks"), ours, scaled, sound, targets, strict=True):
        source = f"{our:.2f} s, {their:.1f} s; {ok:,} of {len(book):,} rows ok"
        yield Row(f"{label}, {what}, times faster than QuantLib", their / our, source, target)


def _on_whole_markets() -> Iterator[Row]:
    """Every underlying has curves of twelve tenors. Half pay a yield, and half quarterly cash, which is escrowed."""
    yielding, paying = whole_market(_UNDERLYINGS // 2), whole_market(_UNDERLYINGS, cash=True, seed=1)
    market = pl.concat([yielding, paying.join(yielding, "underlying", how="anti")], how="diagonal")
    book, markets = on_underlyings(desk_book(_ON_MARKETS), _UNDERLYINGS, "escrowed"), peer.markets(market)
    americans = book.filter(exercise="american").head(_GRID_SAMPLE)
    exact = extcli.price(americans, market=market, tolerance=1e-6)["price"].to_numpy()

    def error(prices: Any) -> float:
        return float(np.max(np.abs(prices - exact) / americans["spot"].to_numpy()))

    for grid in _GRIDS:
        option_of = partial(_on_market, markets, grid)
        if (theirs := error([option_of(trade).NPV() for trade in americans.rows(named=True)])) <= _TOLERANCE:
            break
    seconds = partial(_quantlib_seconds, book.head(_SAMPLE), option_of, _GRIDS_FOR_GREEKS)
    yield from _beside_quantlib("A desk's book on curves and cash dividends", book, market, seconds)
    ours = error(extcli.price(americans, market=market)["price"].to_numpy())
    yield Row("Its Americans' worst error over spot", ours, f"QuantLib's on {grid[0]} × {grid[1]}: {theirs:.1e}")


def measure(folder: Path) -> Iterator[Row]:
    book, path = desk_book(_TRADES), folder / "desk.csv"
    book.write_csv(path)
    seconds = partial(_quantlib_seconds, book.head(_SAMPLE), _option, _VALUATIONS_FOR_GREEKS)
    yield from _beside_quantlib("A desk's book", book, None, seconds)
    commands = ("price",), ("greeks", "--main-only")
    runs = (process(EXTCLI, *command, path, "-o", folder / "desk-results.csv") for command in commands)
    for command, cost in zip(commands, best_seconds(*runs), strict=True):
        yield Row(f"The same from CSV to CSV on every core, `{' '.join(command)}`, seconds", cost)
    yield from _on_whole_markets()
