"""Chains that once gave a wrong market, and what a fit tells of the market that it writes."""

import json
from datetime import date

import polars as pl
import pytest

import extcli
from extcli.errors import InputError
from tests.calibration.downloads import INDEX, american_quotes, calibration, index_quotes, plain
from tests.support import INPUTS, prices

FOLDER, TODAY = INPUTS / "downloads", date(2026, 12, 21)
EUROPEAN = {"exercise": "european"}


def fitted(chain, model="bs", **options):
    return calibration(FOLDER / chain if isinstance(chain, str) else chain, model, **{"as_of": TODAY} | options)


def cells(name):
    return pl.read_csv(FOLDER / name, infer_schema=False)


def priced(name, found):
    return prices(FOLDER / f"{name}_book.csv", market=found.market, as_of=TODAY)


def forwards(found):
    return [expiry.forward for expiry in found.summary.underlyings[0].expiries]


def doubts(found):
    return " ".join(found.summary.underlyings[0].fit_warnings)


def test_the_style_and_the_contract_names_are_read_beside_a_ticker():
    chain = cells("american_chain.csv").filter(pl.col("strike").cast(int).is_between(90, 120))
    found = fitted(chain.drop("strike", "option_expiration"), "local_vol", set={"rate": 0.045})
    assert priced("american_chain", found) == pytest.approx([15.14, 15.24], abs=0.01)
    # As European, the puts in the money would be far below their bids.
    assert found.summary.underlyings[0].repriced.inside_bid_ask == 1 and not found.summary.warnings


def test_a_date_that_is_not_the_valuation_date_is_doubted_and_several_days_are_cut_to_one():
    chain = cells("stale_chain.csv").head(26).rename({"Effective Date": "date"}).drop("Last Trade Date")
    settings = {"set": {"underlying": "IDX"} | EUROPEAN}
    assert "'date' dates the quotes 2026-12-21" in doubts(fitted(chain, as_of=date(2026, 12, 22), **settings))
    assert not fitted(chain, as_of=date(2026, 12, 22), ignore="date", **settings).summary.warnings
    days = pl.concat([chain.with_columns(date=pl.lit("12-18-2026"), Bid="Ask"), chain])
    assert fitted(days, **settings).market.equals(fitted(chain, as_of=None, **settings).market)
    unreadable = fitted(chain.with_columns(date=pl.lit("Monday")), **settings)
    assert unreadable.fit["used"].any() and "--ignore 'date'" in unreadable.summary.warnings[0]


def test_stale_pairs_do_not_set_a_forward():
    found = fitted("stale_chain.csv", set={"underlying": "IDX"})
    assert forwards(found)[-1] == pytest.approx(5554, abs=0.5) and not found.summary.warnings
    assert priced("stale_chain", found) == pytest.approx(584, abs=0.5)


def test_without_trade_dates_the_forward_s_turn_reaches_the_trades():
    found = fitted(cells("stale_chain.csv").drop("Last Trade Date"), set={"underlying": "IDX"})
    assert found.market.columns[-1] == "fit_warning" and found.market["fit_warning"].count() == 1
    (trade,) = extcli.price(FOLDER / "stale_chain_book.csv", market=found.market, as_of=TODAY).rows(named=True)
    assert trade["status"] == "warning" and "turns against its neighbours" in trade["message"]


def test_an_adjusted_series_never_displaces_the_standard_one():
    assert priced("adjusted_root", fitted("adjusted_root.csv", set=EUROPEAN)) == pytest.approx(7.92, abs=0.005)
    alone = cells("adjusted_root.csv").filter(pl.col("contractSymbol").str.starts_with("ACME1"))
    assert "adjusted series ACME1" in doubts(fitted(alone, set=EUROPEAN))


def test_a_spot_from_another_hour_costs_no_expiry():
    found = fitted("after_hours.csv", set=EUROPEAN)
    (fit,) = found.summary.underlyings
    assert len(fit.expiries) == 3 and fit.spot == pytest.approx(504, abs=0.01)
    assert fit.expiries[0].rate == pytest.approx(0.04, abs=0.005) and fit.repriced.inside_bid_ask == 1
    assert "given as 500" in fit.warnings[0] and "fit_warning" not in found.market.columns


def test_a_premium_for_a_contract_gives_way_to_the_price_of_a_unit():
    found = fitted("premium_per_contract.csv", set={"underlying": "ES", "expiry": "2027-03-19"} | EUROPEAN)
    assert forwards(found) == pytest.approx([5000], abs=0.1) and len(found.summary.warnings) == 1
    assert found.market["vol"].drop_nulls().to_list() == pytest.approx([0.2] * 13, abs=5e-4)


def test_prices_for_a_contract_alone_need_its_multiplier():
    chain = plain(index_quotes())
    dear, settings = chain.with_columns(pl.col("bid", "ask") * 100), {"spot": INDEX}
    assert "--set multiplier=" in calibration(dear, "bs", set=settings).summary.errors[0]
    for quotes in (dear, chain):
        found = calibration(quotes, "bs", set=settings | {"multiplier": 100})
        assert forwards(found) == pytest.approx(sorted({one.forward for one in index_quotes()}), abs=0.1)


def test_a_strike_may_end_in_its_side():
    chain, settings = plain(index_quotes()), {"spot": INDEX}
    side = pl.col("option_type").str.head(1).str.to_uppercase()
    joined = chain.with_columns(strike=pl.format("{}{}", "strike", side)).drop("option_type")
    assert calibration(joined, "bs", set=settings).market.equals(calibration(chain, "bs", set=settings).market)


def test_wrapped_json_is_read_and_its_expiry_dates_beat_its_days(tmp_path):
    found = fitted("wrapped.json")
    assert found.market["vol"].drop_nulls().to_list() == pytest.approx([0.3] * 10, abs=0.005)
    rows = json.loads((FOLDER / "wrapped.json").read_text())["data"]
    bare = [{key: cell for key, cell in row.items() if key != "spotPrice"} for row in rows]
    (path := tmp_path / "chain.json").write_text(json.dumps({"ok": 1, "result": {"spot": 100, "rows": bare}}, indent=1))
    assert fitted(path).market.equals(found.market)
    path.write_text(json.dumps({"near": rows, "far": rows}))
    with pytest.raises(InputError, match="several keys"):
        fitted(path)
    unknown = pl.DataFrame(rows).rename({"expirDate": "contractExpires"})
    assert "--rename contractExpires=expiry" in doubts(fitted(unknown))
    assert fitted(unknown, rename={"contractExpires": "expiry"}).market.equals(found.market)


def test_a_stock_s_chain_in_plain_columns_is_doubted_unless_its_prices_are_european():
    assert "taken as European" in doubts(calibration(plain(american_quotes()), "bs", set={"spot": 100}))
    assert not calibration(plain(index_quotes()), "bs", set={"spot": INDEX}).summary.warnings


def test_the_share_inside_bid_and_ask_is_that_of_the_prices_on_the_written_market():
    found = calibration(plain(index_quotes()), "merton", set={"spot": INDEX})
    again = extcli.price(
        plain(index_quotes()), market=found.market, as_of=found.quotes.as_of, set={"product": "vanilla"}
    )
    judged = again.filter(found.fit["model_price"].is_not_null())
    share = judged["price"].is_between(judged["bid"], judged["ask"]).mean()
    assert 0 < share < 0.5 and found.summary.underlyings[0].repriced.inside_bid_ask == pytest.approx(share)
    assert "quotes near the money" in again["message"][0]


def test_a_brokers_names_give_the_terms_that_no_column_has():
    quotes = cells("american_chain.csv").filter(pl.col("strike").cast(int).is_between(90, 110))
    day = pl.col("option_expiration").str.to_date("%m/%d/%Y").dt.strftime("%b %d '%y")
    chain = quotes.select(
        "bid", "ask", "style", "stock_price_close", name=pl.format("XYZ {} ${} {}", day, "strike", "call/put")
    )
    assert fitted(chain, set={"rate": 0.045}).market.equals(fitted(quotes, set={"rate": 0.045}).market)


def test_a_chain_takes_its_rate_from_its_currencys_curve():
    quotes = cells("american_chain.csv").filter(pl.col("strike").cast(int).is_between(90, 110))
    curves = pl.DataFrame({"underlying": ["USD", "EUR"], "rate": [0.044, 0.02]})
    found = fitted(quotes.with_columns(Currency=pl.lit("USD")), market=curves)
    assert found.market["rate"].drop_nulls().to_list() == pytest.approx([0.044] * 4) and not doubts(found)
    assert "Currency" in found.fit.columns
    unnamed = fitted(quotes, market=curves).summary.underlyings[0]
    assert "give --set currency=" in " ".join(unnamed.warnings)
