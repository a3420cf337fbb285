"""The totals of `price` and `greeks`: by group, in one currency, over scenarios, and on a narrow terminal."""

import io
import json
import re

import numpy as np
import polars as pl
import pytest
from rich.console import Console

import extcli
from extcli.cli.summary import print_blocks
from extcli.commands.buckets import Buckets
from extcli.commands.greeks import Greeks
from extcli.commands.price import Price
from extcli.commands.scenarios import Scenarios
from extcli.engines.fft import european
from extcli.execution.book_run import BookRun
from extcli.execution.options import Options
from extcli.execution.run import Listeners
from extcli.reports.total_tables import total_blocks
from extcli.reports.totals import tail_risk
from extcli.risk import differences
from tests.books import trades
from tests.risk_market import HESTON, HOLDER, MARKET, VANILLA, book_of, scenario_file
from tests.sabotage import replace_function
from tests.support import INPUTS, csv_text, run

RATES = csv_text("underlying,spot\nEUR/USD,1.1\nUSDJPY,150\nGBPUSD,1.25\n")
BOOK = trades(
    {"currency": "USD", "desk": "a", "quantity": 100, "underlying": "X"},
    {"currency": "EUR", "desk": "a", "quantity": -30, "underlying": "Y"},
    {"currency": "jpy", "desk": "b", "quantity": 9000, "underlying": "Z"},
    {"currency": "USD", "desk": "a", "quantity": 7, "underlying": "Y"},
    {"currency": "GBp", "desk": "b", "quantity": 500, "underlying": "Z"},
)
WITH_RATES = pl.concat([RATES, pl.DataFrame({"underlying": list("XYZ"), "spot": "100"})])
INTO_USD = np.array([1, 1.1, 1 / 150, 1, 0.0125])


def summarised(verb, book, **options):
    """The results, the record and the totals at 80 columns."""
    with BookRun(verb, book, Options.of({"workers": 1, **options}), Listeners(summarises=True)) as running:
        results = pl.concat(running.results(lambda batch: batch.frame))
    console = Console(file=io.StringIO(), width=80, markup=False, highlight=False)
    print_blocks(console, total_blocks(running.summary, 50))
    return results, running.summary.as_json(), console.file.getvalue()


@pytest.mark.parametrize(("into", "per_dollar"), [("USD", 1), ("eur", 1 / 1.1), ("JPY", 150)])
def test_rates_go_either_way_round_and_through_a_third_currency(into, per_dollar):
    results, record, _ = summarised(Price, BOOK, market=WITH_RATES, report_currency=into)
    expected = results["value"].to_numpy() * INTO_USD * per_dollar
    np.testing.assert_allclose(results["report_value"], expected)
    assert record["report_totals"] == [{"report_value": pytest.approx(expected.sum()), "complete": True}]


def test_a_missing_rate_is_named_and_never_assumed():
    book = trades({"currency": "USD"}, {"currency": "CHF"}, {"currency": None})
    results, record, shown = summarised(Price, book, market=RATES, report_currency="USD")
    assert results["report_value"].is_null().to_list() == [False, True, True] and "CHF" in results["message"][1]
    assert results["reason_code"].to_list() == [None, "missing_rate", "missing_rate"]
    assert not record["report_totals"][0]["complete"] and "CHF (1 row)" in shown


def test_greeks_are_totalled_by_desk_and_in_one_currency():
    results, record, shown = summarised(Greeks, BOOK, market=WITH_RATES, report_currency="USD", by="desk")
    (grand,) = record["report_totals"]
    for total, column in (("vega_per_point", "vega"), ("dividend_rho_per_basis_point", "rho_dividend")):
        assert grand[f"report_{total}"] == pytest.approx(results[f"position_{column}"].to_numpy() @ INTO_USD)
    assert "report_delta" not in grand
    dollars = results.filter(currency="USD")["position_vega"].sum()
    assert re.search(rf"By desk\n(.*\n){{2,3}} *a +USD .* {dollars:,.2f}\s", shown)


def test_vegas_of_two_models_add_up_as_one_risk(tmp_path):
    run("greeks", INPUTS / "end_of_day" / "two_vegas.csv", "--summary-json", tmp_path / "run.json")
    (total,) = json.loads((tmp_path / "run.json").read_text())["totals"]
    assert total["vega_per_point"] == pytest.approx(2 * 534, abs=1)


def test_a_vega_that_is_not_known_leaves_its_total_unknown(monkeypatch):
    replace_function(monkeypatch, european, "sensitivities", lambda *_: None)
    monkeypatch.setattr(differences, "implied_levels", lambda family: np.full((len(family), 1), np.nan))
    book = book_of(VANILLA | HESTON, HOLDER).with_columns(underlying=pl.lit("FLAT"), currency=pl.lit("USD"))
    results, record, shown = summarised(Greeks, book, market=MARKET, report_currency="USD", main_only=True)
    assert results["reason_code"].to_list() == ["greeks_uncertain", None] and "n/a" in shown
    assert record["totals"][0]["vega_per_point"] is record["report_totals"][0]["report_vega_per_point"] is None
    assert record["report_totals"][0]["complete"]


def test_wide_totals_keep_their_keys_and_their_numbers_whole():
    results, _, shown = summarised(Greeks, INPUTS / "end_of_day" / "wide_totals.csv")
    assert max(map(len, shown.splitlines())) <= 80
    for row in results.rows(named=True):
        lines = " ".join(re.findall(rf"^{row['underlying']} +{row['currency']} .*", shown, re.MULTILINE))
        for greek in ("delta", "gamma", "vega", "theta", "rho", "rho_dividend"):
            assert f" {row[f'position_{greek}']:,.2f} " in lines + " "


@pytest.mark.parametrize("underlyings", [[None] * 3, ["Acme", "ACME", "acme "]])
def test_positions_that_cancel_leave_nothing(underlyings):
    sizes = (1e12 / 3, 1e12 / 7, -1e12 / 3 - 1e12 / 7)
    book = trades(*({"quantity": size, "underlying": name} for size, name in zip(sizes, underlyings, strict=True)))
    _, record, shown = summarised(Greeks, book)
    (total,) = record["totals"]
    assert {amount for amount in total.values() if isinstance(amount, float)} == {0} and "-0.0" not in shown


def test_a_range_of_models_takes_each_position_at_its_worst():
    book = trades({"quantity": 10, "vol": None, "underlying": "X"}, {"quantity": -10, "vol": None, "underlying": "X"})
    low, high = (pl.DataFrame({"underlying": ["X"], "vol": vol}) for vol in (0.2, 0.3))
    results, record, _ = summarised(Price, book, market=low, against=high)
    gap = 10 * (results["model_high"][0] - results["model_low"][0])
    assert [record["totals"][0][name] for name in ("model_low_value", "model_high_value")] == pytest.approx([-gap, gap])


def test_buckets_are_totalled_in_the_order_of_their_tenors():
    results, record, _ = summarised(Buckets, book_of("smile", "curves", "swap"), market=MARKET)
    assert [total["tenor"] for total in record["totals"]] == ["6M", "2Y", None, "3M", "1Y", "2Y", "5Y"]
    of_a_year = results.filter(curve="rate", tenor="1Y")["position_sensitivity"].sum()
    assert record["totals"][4]["rho_per_basis_point"] == pytest.approx(of_a_year)


def test_a_scenario_moves_the_rates_into_the_report_currency():
    shifts = scenario_file("yen,USDJPY,spot,,25%,relative", "gone,eur/usd,spot,,-2,absolute")
    results = extcli.price(BOOK, market=WITH_RATES, scenarios=shifts, report_currency="USD")
    yen = results.filter(scenario="yen")
    expected = yen["base_value"].to_numpy() * INTO_USD * [0, 0, -0.2, 0, 0]
    np.testing.assert_allclose(yen["report_difference"], expected, atol=1e-12)
    assert results.filter(scenario="gone")["reason_code"].to_list() == [None, "missing_rate", None, None, None]


@pytest.mark.parametrize(
    ("count", "value_at_risk", "shortfall"), [(100, 100, 100), (1000, 991, 995.5), (250, 248, 249.2)]
)
def test_the_tail_is_the_worst_hundredth(count, value_at_risk, shortfall):
    losses = np.random.default_rng(0).permutation(np.arange(1.0, count + 1))
    assert tail_risk(-losses) == pytest.approx((value_at_risk, shortfall))


def test_many_scenarios_show_the_worst_and_the_tail():
    moves = np.random.default_rng(1).normal(0, 0.03, (200, 2))
    shifts = scenario_file(
        *(
            f"day{day},{name},spot,,{move},relative"
            for day, pair in enumerate(moves)
            for name, move in zip(("X", "EUR/USD"), pair, strict=True)
        )
    )
    results, record, shown = summarised(
        Scenarios, BOOK, market=WITH_RATES, scenarios=shifts, report_currency="USD", by="desk"
    )
    outcomes = results.group_by("scenario").agg(pl.sum("report_difference")).sort("report_difference")
    (whole,) = (risk for risk in record["tail_risk"] if risk["whole_book"])
    losses = -outcomes["report_difference"][:2]
    assert (whole["value_at_risk"], whole["expected_shortfall"]) == pytest.approx((losses[1], losses.mean()))
    assert re.findall(r"day\d+", shown) == outcomes["scenario"][:10].to_list()
    assert re.search(rf"\na +total in USD +{losses[1]:,.2f} +{losses.mean():,.2f}", shown)


def test_a_column_that_groups_the_totals_is_not_called_unread(tmp_path):
    trades({"desk": "rates", "comment": "new"}).write_csv(tmp_path / "book.csv")
    assert "columns not read: comment\n" in run("price", tmp_path / "book.csv", "--by", "desk").stderr


def test_a_hedge_nets_across_groups_and_no_table_adds_deltas_of_two_underlyings():
    stock = {"product": "stock", "spot": 100.0, "currency": "USD"}
    held = ("X", "a", 1000), ("X", "b", -700), ("Y", "a", 20), (None, "a", 4), (None, "a", 1)
    book = [stock | {"underlying": name, "desk": desk, "quantity": units} for name, desk, units in held]
    _, record, shown = summarised(Greeks, book, by="desk", report_currency="USD")
    assert re.search(r"\nX +USD +30,000.00 +300.00 +30,000.00", shown) and "name no underlying" in shown
    assert re.search(r"\n\(none\) +USD +500.00 +n/a +n/a", shown)
    assert all("underlying" in line for line in shown.splitlines() if "cash delta  " in line)
    assert record["report_totals"][0]["report_cash_delta"] == pytest.approx(32_500)
