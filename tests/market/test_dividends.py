"""Cash dividends, from the market file to the price."""

from math import exp

import polars as pl
import pytest

import extcli
from tests.books import HESTON, KOU, VANILLA, trades
from tests.oracles import black, expectation
from tests.support import assert_within, csv_text, only_row, prices, reference, valued

PAID = {0.2: 2.0, 0.6: 3.0, 3.0: 4.0}
MARKET = pl.DataFrame({"underlying": "X", "tenor": list(PAID), "cash_dividend": list(PAID.values())})
ON_X = {"underlying": "X"}


def still_to_come(time, last):
    return sum(amount * exp(-0.08 * (date - time)) for date, amount in PAID.items() if time < date <= last)


def one_dividend(tenor, amount):
    return csv_text(f"underlying,tenor,cash_dividend\nX,{tenor},{amount}\n")


def test_the_reference_book():
    results = extcli.price(reference("dividends"), market=reference("dividends_market"))
    # That writer's vanilla is worth 15.351 when it is booked alone.
    assert results.filter(pl.col("status") != "ok").select("trade_id", "reason_code").rows() == [
        ("dividends-12", "escrow_gap")
    ]
    assert_within(results["price"], results["expected_price"], results["tolerance"])


@pytest.mark.parametrize("model", [{}, HESTON, KOU])
def test_an_escrowed_vanilla_is_the_one_on_the_spot_less_the_dividends(model):
    less = {"spot": 100 - still_to_come(0, 0.5)}
    assert_within(prices(trades(VANILLA | model | ON_X), market=MARKET), prices(trades(VANILLA | model | less)), 1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_escrowed_holder_is_exercised_at_the_quoted_spot(sign):
    ahead, side = still_to_come(0.5, 0.75), {"option_type": "call" if sign > 0 else "put", "strike2": 100.0}

    def extended(spot):
        return exp(-0.02) * black(sign, (spot - ahead) * exp(0.02), 100, 0.0625 * 0.25) - 1

    switches = (lambda s: extended(s + ahead), lambda s: extended(s + ahead) - sign * (s + ahead - 100))
    expected = exp(-0.04) * expectation(
        lambda s: max(0, sign * (s + ahead - 100), extended(s + ahead)),
        (100 - still_to_come(0, 0.75)) * exp(0.04),
        0.0625 * 0.5,
        switches,
        [100 - ahead],
    )
    row = only_row(trades(ON_X | side), market=MARKET)
    assert row["priced_by"] == "closed_form" and row["price"] == pytest.approx(expected, abs=1e-9)

    critical = extcli.solve_critical(trades(ON_X | side), market=MARKET).row(0, named=True)
    edges = [critical[name] for name in ("critical_1", "critical_2") if critical[name]]
    assert edges and all(extended(s) == pytest.approx(max(sign * (s - 100), 0), abs=1e-8) for s in edges)


@pytest.mark.parametrize("method", ["fft", "fd", "mc"])
@pytest.mark.parametrize(("sign", "amount"), [(1, 5.0), (-1, 5.0), (-1, 110.0)])
def test_the_spot_drops_by_the_dividend_to_no_less_than_nothing(method, sign, amount):
    def after(spot):
        return exp(-0.024) * black(sign, max(spot - amount, 1e-300) * exp(0.024), 100, 0.0625 * 0.3)

    expected = exp(-0.016) * expectation(after, 100 * exp(0.016), 0.0625 * 0.2, breaks=[amount])
    book = trades(VANILLA | ON_X | {"dividend_model": "spot", "option_type": "call" if sign > 0 else "put"})
    (row,) = valued(book, market=one_dividend(0.2, amount), method=method, paths=20_000).rows(named=True)
    assert abs(row["price"] - expected) <= (4.5 if method == "mc" else 1) * row["error_estimate"] + 1e-9


@pytest.mark.parametrize("model", ["escrowed", "spot"])
def test_an_american_call_is_exercised_just_before_the_dividend_or_never(model):
    escrow = 6.0 * (model == "escrowed")

    def held(spot):
        return exp(-0.008) * black(1, max(spot - 6, 1e-300) * exp(0.008), 100, 0.0625 * 0.1)

    expected = exp(-0.032) * expectation(
        lambda s: max(s + escrow - 100, held(s + escrow)),
        100 * exp(0.032) - escrow,
        0.0625 * 0.4,
        [lambda s: s + escrow - 100 - held(s + escrow)],
    )
    row = only_row(
        trades(VANILLA | ON_X | {"exercise": "american", "dividend_model": model}), market=one_dividend(0.4, 6)
    )
    assert row["status"] == "ok" and abs(row["price"] - expected) <= row["error_estimate"]


@pytest.mark.parametrize("model", ["escrowed", "spot"])
def test_a_dividend_on_the_last_date_goes_ex_before_it(model):
    book = trades(
        VANILLA | ON_X | {"dividend_model": model, "t1": None, "expiry": "2027-03-15", "day_count": "act/360"}
    )
    on, after = (
        prices(book, market=one_dividend(day, 5), as_of="2027-01-01")[0] for day in ("2027-03-15", "2027-03-16")
    )
    years = 73 / 360
    growth, variance = exp(0.08 * years), 0.0625 * years
    paid = black(1, 100 * growth, 105, variance) if model == "spot" else black(1, 100 * growth - 5, 100, variance)
    assert (on, after) == pytest.approx((paid / growth, black(1, 100 * growth, 100, variance) / growth), abs=1e-4)


def test_a_dividend_that_has_gone_ex_changes_nothing():
    for day in ("2026-12-01", "2027-01-01"):
        assert prices(trades(ON_X), market=one_dividend(day, 5), as_of="2027-01-01") == prices(trades())


def test_escrowed_dividends_above_the_spot_fail_that_row_alone():
    results = extcli.price(trades(ON_X | {"spot": 4.0}, ON_X), market=MARKET)
    assert results["status"].to_list() == ["error", "ok"] and "dividend" in results["message"][0]


def test_an_unknown_dividend_model_is_an_error_only_where_it_would_matter():
    results = extcli.price(trades(ON_X | {"dividend_model": "cash"}, {"dividend_model": "cash"}), market=MARKET)
    assert results["status"].to_list() == ["error", "warning"]


@pytest.mark.parametrize("header", ["ex_date,dividend", "ex_date,amount", "tenor,amount", "tenor,dividend_amount"])
def test_dividends_under_other_headers_are_not_passed_over(header):
    row = only_row(trades(ON_X), market=csv_text(f"underlying,{header}\nX,2027-02-01,0.24\n"), as_of="2027-01-04")
    assert row["status"] == "warning" and "cash_dividend" in row["message"] and "quantity" not in row["message"]


def test_the_other_ex_dates_settle_day_and_month():
    def priced(first, second):
        market = csv_text(f"underlying,tenor,cash_dividend\nX,{first},2\nX,{second},3\n")
        return only_row(trades(ON_X), market=market, as_of="2027-01-04")["price"]

    assert priced("2027-02-03", "2027-05-14") == priced("03/02/2027", "14/05/2027") == priced("2/3/27", "5/14/27")
    assert priced("03/02/2027", "04/05/2027") is priced(46421, 46521) is None
