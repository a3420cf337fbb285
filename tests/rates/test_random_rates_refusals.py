"""Rate columns are priced, or refused, or warned of. They never pass in silence where they would matter."""

import polars as pl
import pytest

import extcli
from tests.books import HESTON, JUMPS, OIL, SKEW, VANILLA, trades

RATES = {"rate_vol": 0.01, "rate_reversion": 0.05}
HEDGE = VANILLA | {"vol": None}
DATED = {"t1": None, "expiry": "2028-12-15", "product": "swap", "frequency": "monthly", "start": "2027-01-15"}
DIVIDENDS = pl.DataFrame({"underlying": "PAYER", "tenor": [0.3, 0.6], "cash_dividend": 1.0})
MARKET = pl.concat([OIL, SKEW, DIVIDENDS], how="diagonal")
ON_OIL = {"underlying": "OIL", "spot": None}
REFUSED = [
    ({"exercise": "american"}, "european exercise"),
    ({"t3": 1.0, "strike3": 110.0, "fee2": 1.0}, "two periods"),
    ({"notice_days": 10.0}, "without notice"),
    ({"underlying": "PAYER", "dividend_model": "spot"}, "dividend_model=escrowed"),
    ({"underlying": "SKEW", "model": "local_vol", "vol": None}, "under bs, merton, heston, bates"),
    ({"model": "mean_reverting", "kappa": 0.01, "long_run_spot": 100.0} | JUMPS, "under bs, merton"),
    ({"product": "extendible_bond"}, "for vanilla, holder, writer"),
    ({"product": "american_dividend", "payout": 0.02, "strike2": None, "fee": None}, "for vanilla"),
    ({"product": "extendible_swap", "fee": None, "frequency": "monthly"}, "for vanilla"),
    (HEDGE | {"product": "future"}, "margin earns"),
    (HEDGE | DATED | {"payment_days": 5.0}, "fixed before it is paid"),
    (HEDGE | DATED | {"averaging": "daily"}, "fixed before it is paid"),
    (HEDGE | ON_OIL | {"product": "forward", "rate_corr": 0.3}, "not the forward"),
]


def priced(*changes, market=MARKET, **options):
    return extcli.price(trades(*changes), market=market, as_of="2026-12-21", **options)


def test_what_is_not_priced_names_the_column_and_the_remedy():
    results = priced(*(change | RATES for change, _ in REFUSED), RATES)
    assert results["status"].to_list() == ["error"] * len(REFUSED) + ["ok"]
    for (_, words), message in zip(REFUSED, results["message"], strict=False):
        assert words in message and "rate_vol=0" in message and "rate_vol is" in message


def test_a_rate_vol_of_zero_is_the_known_rate_for_any_product():
    still = {"rate_vol": 0.0, "rate_reversion": 0.05, "rate_corr": 0.3}
    changes = [{}, HESTON, *(change for change, _ in REFUSED)]
    known = priced(*(change | {"rate_corr": None} for change in changes)).select("price", "status", "priced_by")
    assert "error" not in known["status"]
    assert priced(*(change | still for change in changes)).select(known.columns).equals(known)


def test_a_trade_can_opt_out_of_its_markets_rate_vol():
    market = pl.DataFrame({"underlying": "A", "tenor": [0.25, 5.0], "rate_vol": [0.0, 0.01], "rate_reversion": 0.05})
    american = {"underlying": "A", "exercise": "american"}
    results = priced(american, american | {"rate_vol": 0.0}, american | VANILLA | {"t1": 0.2}, market=market)
    assert results["status"].to_list() == ["error", "ok", "ok"]
    assert "rate_vol=0" in results["message"][0]


def test_hedges_that_do_not_depend_on_the_rates_volatility_keep_their_price():
    stock = {"product": "stock", "t1": None, "strike": None}
    changes = [stock, {"product": "forward", "underlying": "PAYER"}, DATED, ON_OIL | {"product": "future"}]
    hedges = [HEDGE | change for change in changes]
    correlated = priced(*(hedge | RATES | {"rate_corr": 0.3} for hedge in hedges))
    assert set(correlated["status"]) == {"ok"}
    assert correlated["price"].equals(priced(*hedges)["price"])


@pytest.mark.parametrize("in_market", [False, True])
def test_a_correlation_under_another_model_is_an_error(in_market):
    cells = RATES | {"rate_corr": 0.3}
    market = pl.DataFrame({"underlying": "A"} | (cells if in_market else {"dividend": 0.0}))
    trade = HESTON | {"underlying": "A"} | ({} if in_market else cells)
    results = priced(trade, trade | {"rate_corr": 0.0}, market=market)
    assert results["status"].to_list() == ["error", "ok"]
    assert "rate_corr=0" in results["message"][0]


@pytest.mark.parametrize("in_market", [False, True])
@pytest.mark.parametrize("column", ["rate_vol", "rate_reversion", "rate_corr"])
def test_one_column_alone_may_mean_something_else(column, in_market):
    market = pl.DataFrame({"underlying": "A"} | ({column: 0.02} if in_market else {"dividend": 0.0}))
    (row,) = priced({"underlying": "A"} | ({} if in_market else {column: 0.02}), market=market).iter_rows(named=True)
    assert row["status"] == "warning" and row["price"] == priced()["price"][0]
    assert all(words in row["message"] for words in (column, "taken as known", "--ignore"))


def test_an_empty_reversion_beside_filled_ones_is_missing():
    results = priced(RATES, RATES | {"rate_reversion": None})
    assert results["reason_code"].to_list() == [None, "missing_value"]


def test_a_method_that_takes_no_random_rate_names_those_that_do():
    assert "with rate_vol is priced by quadrature, fft, mc" in priced(RATES, method="fd")["message"][0]


def test_a_rate_that_explodes_is_refused_and_a_wide_one_is_not_trusted_to_simulation():
    wide = VANILLA | RATES | {"t1": 30.0, "rate_reversion": -0.06}
    results = priced(wide | {"rate_reversion": -0.3}, wide | {"rate_vol": 0.012}, method="mc", paths=2000)
    assert results["reason_code"].to_list() == ["out_of_range", "rare_paths"]
