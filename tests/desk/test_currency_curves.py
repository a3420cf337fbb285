"""A curve that is named for a currency, against markets that have it written out for each underlying."""

import json

import numpy as np
import polars as pl
import pytest

import extcli
from tests.futures.desk import frame
from tests.support import only_row, run, valued

CURVES = {
    "USD": {"2027-03-22": 0.045, "2027-12-21": 0.035, "2029-12-21": 0.04},
    "EUR": {"2027-06-21": 0.02, "2028-12-21": 0.028},
}
DATES = {"expiry": "2027-09-15", "expiry2": "2028-06-15"}
HOLDER = {"product": "holder", "option_type": "put", "currency": "USD", "quantity": 100} | DATES
BOOK = frame(
    HOLDER | {"trade_id": "SHARE", "underlying": "ACME", "strike": 100.0, "strike2": 98.0, "day_count": "act/360"},
    HOLDER
    | {
        "trade_id": "STRIP",
        "underlying": "EUR/USD",
        "product": "extendible_swap",
        "frequency": "1M",
        "strike": 1.1,
        "strike2": 1.1,
    },
    HOLDER | {"trade_id": "LOWER", "underlying": "ACME", "strike": 100.0, "strike2": 98.0, "currency": "usd"},
    HOLDER | {"trade_id": "OWN", "underlying": "ACME", "strike": 100.0, "strike2": 98.0, "rate": 0.1},
)
SPOTS = [{"underlying": "ACME", "spot": 100.0, "vol": 0.25}, {"underlying": "EUR/USD", "spot": 1.09, "vol": 0.08}]


def shared(curves=CURVES):
    return frame(
        *SPOTS,
        *({"underlying": name, "tenor": at, "rate": rate} for name, one in curves.items() for at, rate in one.items()),
    )


def written_out(curves=CURVES):
    uses = (("ACME", "rate", "USD"), ("EUR/USD", "rate", "USD"), ("EUR/USD", "dividend", "EUR"))
    return frame(
        *SPOTS,
        *(
            {"underlying": name, "tenor": at, column: rate}
            for name, column, ccy in uses
            for at, rate in curves[ccy].items()
        ),
    )


def moved(currency, shift, tenor=None):
    return CURVES | {currency: {at: rate + shift * (tenor in (None, at)) for at, rate in CURVES[currency].items()}}


def values(market):
    return valued(BOOK, market=market, as_of="2026-12-21")["value"]


def test_it_gives_a_trade_its_rate_and_a_pair_both():
    assert values(shared()).to_list() == values(written_out()).to_list()
    alone = {"product": "forward", "spot": 100.0, "strike": 100.0, "t1": 1.0, "currency": "USD"}
    assert only_row(frame(alone), market=shared(), as_of="2026-12-21")["price"] == pytest.approx(
        100 - 100 * np.exp(-0.035)
    )


def test_an_underlyings_own_rate_wins():
    own = [shared(), frame({"underlying": "ACME", "rate": 0.1})]
    assert values(own)[2] == values(shared())[3]


def test_a_pair_that_lacks_its_first_currency_says_so():
    results = extcli.price(BOOK, market=shared({"USD": CURVES["USD"]}), as_of="2026-12-21")
    assert results["status"].to_list() == ["ok", "warning", "ok", "ok"] and "no curve for EUR" in results["message"][1]


def test_a_fault_in_the_curve_fails_only_the_trades_that_read_it():
    results = extcli.price(
        BOOK, market=[shared(), frame({"underlying": "EUR", "tenor": "5Y", "rate": 3.0})], as_of="2026-12-21"
    )
    assert results["status"].to_list() == ["ok", "error", "ok", "ok"]


@pytest.mark.parametrize(
    "currency, tenor", [("USD", None), ("USD", "2027-12-21"), ("EUR", None), ("EUR", "2027-06-21")]
)
def test_a_scenario_on_the_currency_moves_every_trade_that_reads_it(currency, tenor):
    shift = {
        "scenario": "up",
        "underlying": currency,
        "column": "rate",
        "tenor": tenor,
        "shift": 0.01,
        "shift_type": "absolute",
    }
    results = valued(BOOK, market=shared(), as_of="2026-12-21", scenarios=frame(shift))
    np.testing.assert_allclose(results["scenario_value"], values(shared(moved(currency, 0.01, tenor))), 1e-10)


def test_a_shift_of_every_rate_moves_each_curve_once():
    shift = {"scenario": "up", "column": "rate", "shift": 0.01, "shift_type": "absolute"}
    results = valued(BOOK.head(3), market=shared(), as_of="2026-12-21", scenarios=frame(shift))
    both = moved("USD", 0.01) | {"EUR": moved("EUR", 0.01)["EUR"]}
    np.testing.assert_allclose(results["scenario_value"], values(shared(both)).head(3), 1e-10)


def test_buckets_are_by_the_curves_tenors_and_add_up_under_its_name(tmp_path):
    ours, theirs = (
        extcli.greeks(BOOK, market=market, as_of="2026-12-21", buckets=True) for market in (shared(), written_out())
    )
    read = pl.col("trade_id") != "OWN"
    assert (
        ours.filter(read)
        .select("curve", "tenor", "sensitivity")
        .equals(theirs.filter(read).select("curve", "tenor", "sensitivity"))
    )
    BOOK.write_csv(tmp_path / "book.csv")
    shared().write_csv(tmp_path / "market.csv")
    run(
        "greeks",
        "book.csv",
        "--market",
        "market.csv",
        "--as-of",
        "2026-12-21",
        "--buckets",
        "--summary-json",
        "run.json",
        cwd=tmp_path,
    )
    totals = json.loads((tmp_path / "run.json").read_text())["totals"]
    (point,) = (one for one in totals if (one["underlying"], one["tenor"]) == ("USD", "2027-12-21"))
    expected = (values(shared(moved("USD", 1e-6, "2027-12-21"))) - values(shared())).sum() * 100
    assert point["rho_per_basis_point"] == pytest.approx(expected, rel=1e-4)


def test_explain_finds_the_curves_in_the_results():
    def explained(market):
        later = moved("USD", 0.002, "2027-12-21") | {"EUR": moved("EUR", -0.001)["EUR"]}
        amended = BOOK.with_columns(pl.col("strike2") * pl.Series([1.0, 1.01, 1.0, 1.0]))
        days = ((BOOK, CURVES, "2026-12-21"), (amended, later, "2026-12-22"))
        return extcli.explain(*(extcli.price(book, market=market(curves), as_of=day) for book, curves, day in days))

    ours, theirs = explained(shared), explained(written_out)
    assert set(ours["status"]) == {"ok"} and (ours["rates"].head(3).abs() > 0.1).all()
    for part in ("time", "rates", "other", "amended"):
        np.testing.assert_allclose(ours[part], theirs[part], atol=1e-9)


def test_a_market_of_curves_alone_serves_trades_that_bring_their_own_spots():
    def curves(rates):
        return shared(rates).filter(pl.col("tenor").is_not_null()).drop("spot", "vol")

    book = BOOK.join(frame(*SPOTS), on="underlying", maintain_order="left")
    days = [
        valued(book, market=curves(rates), as_of="2026-12-21")
        for rates in (CURVES, moved("EUR", 0.001), moved("USD", 0.001))
    ]
    assert days[0]["value"].to_list() == pytest.approx(values(shared()).to_list(), rel=1e-12)
    for later in days[1:]:
        explained = extcli.explain(days[0], later)
        assert set(explained["status"]) == {"ok"} and explained["rates"].abs().sum() > 0
        assert explained["rates"].to_list() == pytest.approx((later["value"] - days[0]["value"]).to_list(), abs=1e-9)
    misspelt = book.with_columns(underlying=pl.lit("ACNE"))
    assert set(extcli.price(misspelt, market=shared(), as_of="2026-12-21")["reason_code"]) == {"unknown_underlying"}


@pytest.mark.parametrize("tenor", [None, "2028-12-21"])
def test_a_second_assets_foreign_rate_moves_with_its_currency_too(tenor):
    second = {"product": "external", "underlying2": "EUR/USD", "strike2": 1.1, "asset_corr": 0.3}
    book = frame(HOLDER | {"underlying": "ACME", "strike": 100.0} | second)
    shift = {"scenario": "up", "underlying": "EUR", "column": "rate", "tenor": tenor, "shift": 0.01}
    results = valued(book, market=shared(), as_of="2026-12-21", scenarios=frame(shift | {"shift_type": "absolute"}))
    again = valued(book, market=shared(moved("EUR", 0.01, tenor)), as_of="2026-12-21")
    assert results["difference"][0] > 0.01
    np.testing.assert_allclose(results["scenario_value"], again["value"], 1e-10)
