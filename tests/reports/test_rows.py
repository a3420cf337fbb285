"""The table of the trades, and P&L by cause."""

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.commands.explain import ExplainRun
from extcli.execution.options import Options
from extcli.execution.run import Listeners
from extcli.reports.causes import CARRY, EVENTS, netted
from extcli.reports.charts import Bars
from extcli.reports.html.total_charts import total_charts
from extcli.reports.rows.highlights import Highlights
from extcli.reports.rows.views import View
from tests.books import trades
from tests.risk_market import scenario_file
from tests.support import ROOT

RESULTS = ROOT / "tests" / "release" / "format_2" / "results"
PRICED, SHIFTED = View(["price", "value"]), View(["scenario", "base_value", "difference"])


def listed(view, *batches, most=100):
    highlights = Highlights.of(batches[0].clear(), view, most)
    for batch in batches:
        highlights.merge(Highlights.of(batch, view, most))
    table = highlights.listing.table("USD")
    return dict(zip(table.headers, map(list, zip(*table.rows, strict=True)), strict=True)), highlights.listing


@pytest.mark.parametrize("batch_rows", [3, 7, 40])
def test_a_long_book_lists_the_largest_of_each_currency_in_its_own_order(batch_rows):
    yen = ({"currency": "JPY", "quantity": 1000 * (at + 1) * (-1) ** at} for at in range(20))
    dollars = ({"currency": "usd", "quantity": 20 - at} for at in range(20))
    results = extcli.price(trades(*yen, *dollars), workers=1)
    columns, listing = listed(PRICED, *results.iter_slices(batch_rows), most=4)
    assert (columns["row"], columns["ccy"]) == ([19, 20, 21, 22], ["JPY", "JPY", "USD", "USD"])
    assert "only 4 of its 40 rows" in next(listing.omissions("")).text


def test_a_users_column_is_not_taken_for_a_result_of_its_name():
    results = extcli.greeks(trades({"position_delta": 7.0, "quantity": 10, "side": "sell"}), workers=1)
    columns, _ = listed(View(["position_delta", "position_vega"]), results)
    assert columns["delta"][0].amount == -10 * results["delta"][0] and columns["units"] == ["-10"]


def test_many_scenarios_give_each_trade_its_worst_and_a_failure_shows():
    shifts = scenario_file(*(f"s{at},,spot,,{10 * at - 65},absolute" for at in range(10)))
    book = trades({"quantity": 1}, {"quantity": -1}, {"spot": 60.0, "quantity": 1})
    results = extcli.price(book, scenarios=shifts, workers=1)
    columns, _ = listed(SHIFTED, results)
    assert (columns["worst scenario"], columns["status"]) == (["s0", "s9", "s1"], ["ok", "ok", "error"])
    assert columns["worst difference"][1].amount == results["difference"][19]


def test_cash_is_set_against_what_it_was_paid_for():
    names = "time", "new", "ended", "amended", "cash", "income"
    exercise, premium, dividend = (-1, 0, -90, 0, 90, 0), (0, 40, 0, 0, -38, 0), (-12, 0, 0, 0, 12, 12)
    delivery_and_fee = (-9, 0, 0, 5, 3, 8)
    found = netted(dict(zip(names, np.array([exercise, premium, dividend, delivery_and_fee]).T, strict=True)))
    assert (found[CARRY].tolist(), found[EVENTS].tolist()) == ([-1, 0, 0, -1], [0, 2, 0, 0])


@pytest.mark.parametrize(("days", "events"), [((11, 12), 1446.38), ((12, 15), None), ((15, 16), None)])
def test_the_bars_of_the_causes_add_up_to_the_pnl(days, events):
    files = (RESULTS / f"week_{day}.csv" for day in days)
    with ExplainRun(*files, Options(workers=1, report_currency="USD"), Listeners(summarises=True)) as run:
        results = pl.concat(run.results(lambda batch: batch.frame))
    charts = total_charts(run.summary, Highlights.of(results, View(run.shown)))
    whole, *others = (one for one in charts if isinstance(one, Bars) and one.sums)
    assert whole.amounts[-1] == pytest.approx(results["report_pnl"].sum()) and len(others) == 4
    assert all(sum(one.amounts[:-1]) == pytest.approx(one.amounts[-1]) for one in (whole, *others))
    assert dict(zip(whole.labels, whole.amounts, strict=True)).get("events") == pytest.approx(events, abs=0.01)
