"""The compiled grid for Americans under Black-Scholes, against the boundary, the general grid, QuantLib and bumps."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import extcli
from extcli.engines.boundary import pricing as boundary
from extcli.engines.fd import pricing as general
from extcli.engines.fd.lognormal import pricing as lognormal
from extcli.engines.outcomes import Accuracy
from extcli.market.curves import YieldCurve
from extcli.market.volatility import VolCurve
from extcli.risk.greeks import MAIN_GREEKS
from tests import quantlib_peer as peer
from tests.american_markets import americans, on_underlyings, whole_market
from tests.engines.problems import column, contract, market, problem
from tests.engines.test_boundary import hard_book
from tests.support import assert_within, valued

GREEKS = (*MAIN_GREEKS, "vanna", "volga")
GRID = {"method": "fd", "workers": 1}
DEFAULT = Accuracy(1e-4, 0, 0)
TENORS = column(0.1, 0.4, 0.7, 1.0, 1.5)


def case(count, product, seasonal, dividends, periods=2):
    """Short lives, since the general grid is slow over many dividends."""
    book = americans(count, product, seed=4, periods=periods).with_columns(pl.col("^t[0-9]$") / 4)
    book = on_underlyings(book, count, dividends)
    return book, GRID | {"market": whole_market(count, seasonal, dividends is not None, seed=4)}


@pytest.fixture
def without_the_general_grid(monkeypatch):
    monkeypatch.setattr(general, "price", lambda *_: pytest.fail("left to the general grid"))


@pytest.mark.usefixtures("without_the_general_grid")
def test_on_flat_curves_its_estimates_cover_the_gap_to_the_boundary():
    book = americans(150, seed=6).with_columns(pl.col("rate").abs())
    grid, exact = extcli.greeks(book, **GRID), extcli.greeks(book, tolerance=1e-8)
    assert_within(grid["price"], exact["price"], grid["error_estimate"])
    for name in GREEKS:
        assert_within(grid[name], exact[name], grid[f"{name}_error"] + exact[f"{name}_error"])


def test_greeks_beside_the_boundary():
    book = hard_book(24, seed=6).filter(pl.col("t1") < 5)
    grid, exact = extcli.greeks(book, main_only=True, **GRID), extcli.greeks(book, main_only=True)
    is_sure = ~grid["message"].fill_null("").str.contains("Greeks may be off")
    assert is_sure.mean() > 0.7
    for name in MAIN_GREEKS:
        allowed = grid[f"{name}_error"] + exact[f"{name}_error"]
        assert_within(*(part.filter(is_sure) for part in (grid[name], exact[name], allowed)))


@pytest.mark.parametrize(
    ("product", "seasonal", "dividends", "periods"),
    [
        ("vanilla", True, None, 2),
        ("vanilla", True, "spot", 2),
        ("vanilla", False, "escrowed", 2),
        ("holder", True, "escrowed", 3),
        ("holder", False, "spot", 2),
        ("writer", False, "escrowed", 2),
    ],
)
def test_on_whole_markets_it_agrees_with_the_general_grid(product, seasonal, dividends, periods, monkeypatch):
    book, options = case(1 + (product == "vanilla"), product, seasonal, dividends, periods)
    with monkeypatch.context() as patch:
        patch.setattr(general, "price", lambda *_: pytest.fail("left to the general grid"))
        prices, direct = extcli.price(book, **options), extcli.greeks(book, main_only=True, **options)
    assert direct["price"].equals(prices["price"])
    monkeypatch.setattr(lognormal, "takes", lambda _: False)
    bumped = extcli.greeks(book, main_only=True, **options)
    assert_within(prices["vanilla_price"], extcli.price(book, **options)["vanilla_price"], prices["error_estimate"])
    assert_within(direct["price"], bumped["price"], direct["error_estimate"])
    for name in MAIN_GREEKS:
        assert_within(direct[name], bumped[name], direct[f"{name}_error"] + bumped[f"{name}_error"])


@pytest.mark.parametrize("dividends", [None, "spot"])
def test_on_whole_markets_it_agrees_with_quantlib(dividends):
    book, options = case(4, "vanilla", False, dividends)
    book, quotes = peer.on_whole_days(book), peer.markets(options["market"])

    def theirs(steps):
        def engine(trade):
            return ql.FdBlackScholesVanillaEngine(*peer.on_market(trade, quotes), steps, 800)

        return np.array([peer.vanilla(trade, engine(trade), american=True).NPV() for trade in book.rows(named=True)])

    assert_within(valued(book, **options)["price"], 2 * theirs(1440) - theirs(720), 2e-3)


def test_a_trades_numbers_do_not_depend_on_its_neighbours():
    book, options = case(12, "holder", True, "escrowed")
    together = extcli.greeks(book, **options).select("price", *GREEKS)
    for row in (0, 7):
        assert extcli.greeks(book[row], **options).select("price", *GREEKS).equals(together[row])


def on_pillars(sign, rates, yields, vols, dividends=(), strikes=(104.0,)):
    curves = {"rate": YieldCurve(TENORS, column(*rates)), "dividend": YieldCurve(TENORS, column(*yields))}
    quotes = market(dividends, vol=VolCurve(TENORS, column(*vols)), **curves)
    times = (0.7, 1.5)[-len(strikes) :]
    return problem(contract(sign, times, strikes, (1.0,) * (len(strikes) - 1), american=True), quotes)


SLOPED = [0.07, 0.06, 0.05, 0.055, 0.04], [0.0, 0.03, 0.01, 0.04, 0.03], [0.3, 0.27, 0.25, 0.26, 0.25]
FLAT = [0.05] * 5, [0.02] * 5, [0.25] * 5


@pytest.mark.parametrize(
    ("engine", "trade"),
    [
        (lognormal, on_pillars(-1, *SLOPED)),
        (lognormal, on_pillars(1, *SLOPED, dividends=[(0.25, 2.0), (1.0, 3.0)], strikes=(95.0, 100.0))),
        (boundary, on_pillars(-1, *FLAT)),
        (boundary, on_pillars(1, SLOPED[0], [0.0] * 5, SLOPED[2])),
    ],
)
def test_slopes_by_pillars_are_differences_of_prices(engine, trade):
    with np.errstate(all="ignore"):
        found = engine.pillar_slopes(trade, DEFAULT)
    for name, slopes in found.greeks.items():
        moves = np.hstack([side * 1e-4 * np.eye(len(TENORS)) for side in (1, -1)]).T[..., None]
        moved = (problem(trade.contract, trade.market.with_pillars_moved(name, move)) for move in moves)
        up, down = np.reshape(
            [lognormal.price(one, replace(DEFAULT, tolerance=1e-6)).price for one in moved], (2, -1, 1)
        )
        assert_within(slopes, (up - down) / 2e-4, found.errors[name] + 1e-4 * np.abs(slopes).sum())
        assert np.all(found.errors[name] < 1e-2 * np.abs(slopes).sum())


def test_what_its_meshes_do_not_suit_goes_to_the_general_grid():
    """The forward outruns the diffusion; and a volatility curve has no variance between two pillars."""
    level = [0.3, 0.15, 0.2, 0.2, 0.2]
    for trade in (on_pillars(-1, [0.0] * 5, [0.1] * 5, [0.01] * 5), on_pillars(-1, *FLAT[:2], level)):
        assert np.isnan(list(lognormal.sensitivities(trade, DEFAULT, True).greeks.values())).all()
        assert lognormal.price(trade, DEFAULT).price == general.price(trade, DEFAULT).price
