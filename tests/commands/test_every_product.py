"""Every product on an asset works in every command, and its events conserve cash."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.contracts.products import PRODUCTS
from tests.books import ON_AN_ASSET, random_book
from tests.support import assert_within, csv_text

CURVES = csv_text(
    """underlying,tenor,spot,rate,vol
U,3M,100,0.03,0.3
U,1Y,100,0.04,0.27
U,5Y,100,0.045,0.25
"""
)
SCENARIOS = csv_text(
    """scenario,column,tenor,shift,shift_type
spot,spot,,0.0001,relative
rate,rate,,0.000001,absolute
point,rate,1Y,0.000001,absolute
vol,implied_vol,,0.000001,absolute
later,days,,0.001,
"""
)


def booked(product, count=3):
    book = random_book(count, product, seed=5).drop("spot", "rate", "dividend", "vol", strict=False)
    return book.with_row_index("trade_id").with_columns(underlying=pl.lit("U"), quantity=10)


def all_ok(results):
    assert (results["status"] == "ok").all(), results["message"].drop_nulls().to_list()
    return results


@pytest.mark.filterwarnings("ignore:.*touches no trade")
@pytest.mark.parametrize("product", ON_AN_ASSET)
def test_every_command_takes_it_and_they_agree(product, tmp_path):
    book = booked(product)
    all_ok(extcli.validate(book, market=CURVES))
    priced, greeks = (all_ok(work(book, market=CURVES)) for work in (extcli.price, extcli.greeks))
    assert_within(greeks["price"], priced["price"], 1e-9)

    buckets = all_ok(extcli.greeks(book, market=CURVES, buckets=True))

    def by_trade(*conditions, **cells):
        sums = buckets.filter(*conditions, **cells).group_by("trade_id").agg(pl.col("sensitivity").sum())
        return book.join(sums, "trade_id", "left", maintain_order="left")["sensitivity"].fill_null(0)

    assert by_trade(curve="rate").to_list() == pytest.approx(greeks["rho_rate"].to_list(), rel=1e-4, abs=1e-6)
    moves = all_ok(extcli.price(book, market=CURVES, scenarios=SCENARIOS))
    for name, slope, size in (
        ("spot", greeks["delta"], 0.01),
        ("rate", greeks["rho_rate"], 1e-6),
        ("point", by_trade(curve="rate", tenor="1Y"), 1e-6),
        ("vol", greeks["vega"] + greeks.get_column("d_asset2_vol", default=0.0), 1e-6),
        ("later", greeks["theta_per_day"], 0.001),
    ):
        found = moves.filter(scenario=name)["difference"] / 10 / size
        if name != "spot" or "asset2_spot" not in book.columns:
            assert found.to_list() == pytest.approx(slope.to_list(), rel=2e-3, abs=1e-4), name

    assert all_ok(extcli.solve_critical(book, market=CURVES))["extension_probability"].is_between(0, 1).all()
    if "strike" in book.columns:
        solved = extcli.implied(book.with_columns(premium=priced["price"]), market=CURVES, solve="strike")
        again = extcli.price(
            book.with_columns(strike=solved["implied_strike"], strike2=book.get_column("strike2", default=None)),
            market=CURVES,
        )
        assert_within(again["price"], priced["price"], 1e-6)

    higher = extcli.price(book, market=CURVES.with_columns(spot=pl.lit(101)))
    explained = all_ok(extcli.explain(priced, higher))
    assert_within(explained["spot"], higher["value"] - priced["value"], 1e-9)
    assert extcli.plot(book, 0, tmp_path / "trade.svg", market=CURVES).axes


DAY = date(2027, 3, 1)
DIVIDEND_DAY, DIVIDEND = 2, 1.5
EVENTS = {
    "vanilla": {"option_type": "put", "strike": 110},
    "holder": {"option_type": "call", "strike": 105, "strike2": 80, "fee": 3, "extends": True},
    "writer": {"option_type": "call", "strike": 105, "strike2": 90, "extends": True},
    "writer_itm": {"option_type": "call", "strike": 90, "strike2": 95, "extends": True},
    "compound": {"option_type": "call", "outer_type": "put", "strike2": 95, "fee": 8, "extends": True},
    "external": {"option_type": "call", "strike": 105, "strike2": 40, "extends": True}
    | {"asset2_spot": 50, "asset2_vol": 0, "asset_corr": 0},
    "american_dividend": {"strike": 90, "payout": 0, "expiry2": True},
    "extendible_bond": {"strike": 105, "strike2": 80, "fee": 3, "extends": True},
    "shared_equity_mortgage": {"strike": 95, "strike2": 80, "fee": 3, "share": 0.3, "extends": True},
    "flexible": {"strike": 90, "recovery": 0.6},
    "extendible_swap": {"option_type": "put", "strike": 97, "strike2": 95, "fee": 1, "frequency": "1D", "extends": True}
    | {"extended_by": "counterparty", "leverage": 2},
    "stock": {"expiry": None},
    "future": {"strike": 104},
    "forward": {"strike": 104, "option_type": "put"},
    "swap": {"strike": 104, "frequency": "1D"},
}
"""Terms whose first date is day 3, and whose second is day 6."""


@pytest.mark.parametrize("product", ON_AN_ASSET)
def test_no_event_makes_a_profit_on_an_unchanged_market(product):
    """With no interest and no volatility, a trade is worth the cash that it will bring."""
    terms, pays = dict(EVENTS[product]), not PRODUCTS[product].on_company
    extends = terms.pop("extends", False)
    two_dates = terms.pop("expiry2", extends)
    trade = {"trade_id": "A", "product": product, "underlying": "U", "quantity": -7, "expiry": DAY + timedelta(3)}
    trade |= terms | ({"expiry2": DAY + timedelta(6)} if two_dates else {})

    def priced(day):
        spot = 100 - DIVIDEND * (pays and day >= DIVIDEND_DAY)
        market = [{"underlying": "U", "spot": spot, "rate": 0, "vol": 0}]
        market += [{"underlying": "U", "tenor": str(DAY + timedelta(DIVIDEND_DAY)), "cash_dividend": DIVIDEND}] * pays
        ended = day > (6 if extends else 3) and product != "stock"
        lifecycle = "exercised" if ended else "extended" if extends and day > 3 else "live"
        return all_ok(extcli.price([trade | {"lifecycle": lifecycle}], market=market, as_of=DAY + timedelta(day)))

    days = list(map(priced, range(8)))
    explained = all_ok(
        pl.concat(extcli.explain(*pair).select("status", "message", "cash", "pnl") for pair in pairwise(days))
    )
    assert_within(explained["pnl"], 0, 1e-8)
    assert explained["cash"].sum() == pytest.approx(days[0]["value"][0] - days[-1]["value"][0])
    assert np.abs(explained["cash"]).max() > 1
