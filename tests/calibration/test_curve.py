"""`curve` on settlement files as exchanges and vendors write them."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import extcli
from extcli.conventions.last_trading_days import rule_of
from extcli.errors import InputError, UsageError
from extcli.files.spelling.contract_months import parse_contract_month
from tests.support import ROOT, run, table_of

pytestmark = pytest.mark.filterwarnings("error")
TODAY = date(2026, 12, 21)
WTI = [(date(2027, 1, 20), "2027-02", 70.1), (date(2027, 2, 22), "2027-03", 69.8), (date(2027, 3, 22), "2027-04", 69.5)]
PUBLISHED = {
    "CL": {"Mar26": "02-20", "Jun26": "05-19", "Jul26": "06-22", "Dec26": "11-20", "Jan27": "12-21", "Dec27": "11-19"},
    "Brent": {"Nov23": "09-29", "Jan24": "11-30", "Feb24": "12-28", "May24": "03-28", "Aug24": "06-28"},
    "NG": {"Mar09": "02-25", "Jun09": "05-27", "Jan10": "12-29", "Jun10": "05-26", "Dec25": "11-25"},
}
LAYOUTS = {
    "page": "Crude Oil\nMonth,Last,Change,Settle\nFEB 27,70.2A,+.1,70.10\nMAR 27,-,-,69.80\nAPR 27,69B,UNCH,69.5\n"
    "Total,,,\nAll prices are in dollars",
    "marks": "Name,Settle\nCLY00 (Cash),71s\nCLG27 (Feb '27),70.10s\nCLH27 (Mar '27),69.80s\nCLJ27 (Apr '27),69.50*",
    "letters and years": "Month,Year,Settle\nG,27,70.10\nH,27,69.80\nJ,27,69.50",
    "dates": "Last Trading Day,Settle\n22/03/2027,69.5\n20/01/2027,70.1\n22/02/2027,69.8",
    "months under expiry": "Expiry,Close\nFeb27,70.1\nMar27,69.8\nApr27,69.5",
    "a spreadsheet's months": "Maturity,Close\n2027-02-01,70.1\n2027-03-01,69.8\n2027-04-01,69.5",
    "long names": "Name;Price\nCrude Oil WTI Feb 27;70,10\nCrude Oil WTI Mar 27;69,80\nCrude Oil WTI Apr 27;69,50",
    "expired": "Ticker,PX_SETTLE\nCLZ6 Comdty,72\nCLG7 Comdty,70.1\nCLH7 Comdty,69.8\nCLJ7 Comdty,69.5\nCLK7 Comdty,0",
    "across": ",CLZ26,CLG27,CLH27,CLJ27\n2026-12-18,,1,2,3\n2026-12-21,,70.1,69.8,69.5s\nTotal,,71.1,71.8,72.5",
    "dates across": "Product,2027-01-20,2027-02-22,2027-03-22\nNG,4,4,4\nCL,70.1,69.8,69.5",
    "everything": "BizDt,Sym,MMY,StrkPx,SettlePrice\n2026-12-18,CL,202702,,1\n2026-12-21,NG,202702,,bad\n"
    "2026-12-21,CL,202702,,70.1\n2026-12-21,cl,202703,,69.8\n2026-12-21,CL,202704,,69.5\n2026-12-21,CL,202704,70,3\n"
    "2026-12-21,CL,Cal 28,,66\n2026-12-21,CL,Feb27/Mar27,,0.3",
}


@pytest.fixture
def read(tmp_path):
    def curve(text, underlying="WTI", as_of=TODAY, **options):
        (tmp_path / "settlements.csv").write_text(text + "\n", encoding="utf-8")
        market = extcli.curve(tmp_path / "settlements.csv", "futures", underlying, as_of=as_of, **options)
        return market.select("tenor", "contract_month", "future").rows()

    return curve


@pytest.mark.parametrize("product", PUBLISHED)
def test_last_trading_days_are_the_published_ones(product):
    months = np.array([parse_contract_month(name, None) for name in PUBLISHED[product]])
    days = rule_of(product).last_days(months)
    assert [str(day)[5:] for day in days.astype("datetime64[D]")] == list(PUBLISHED[product].values())
    assert np.array_equal(rule_of(product).nearest_months(np.array([days, days + 1])), [months, months + 1])


def test_last_trading_days_follow_the_rules_on_quantlib_s_calendars():
    nyse, london = ql.UnitedStates(ql.UnitedStates.NYSE), ql.UnitedKingdom(ql.UnitedKingdom.Exchange)
    for month in range(12 * 56, 12 * 66):
        first = ql.Date(1, month % 12 + 1, 1970 + month // 12)
        before = first - ql.Period("1M")
        expected = {
            "CL": nyse.advance(before + 24, -3 if nyse.isBusinessDay(before + 24) else -4, ql.Days),
            "B": london.advance(before, -2 if before.month() == 1 else -1, ql.Days),
            "NG": nyse.advance(first, -3, ql.Days),
        }
        for product, day in expected.items():
            assert str(rule_of(product).last_days(np.array(month)).astype("datetime64[D]")) == day.ISO()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_curve(read, layout):
    assert read(LAYOUTS[layout]) == WTI


def test_a_frame_with_the_contracts_across_keeps_its_numbers():
    frame = pl.DataFrame({"date": [TODAY], "NGF27": 4.125, "NGG27": 4})
    market = extcli.curve(frame, "futures", "GAS", decimal="comma")
    assert market.select("tenor", "future").rows() == [(date(2026, 12, 29), 4.125), (date(2027, 1, 27), 4.0)]


def test_a_product_is_chosen_by_name_and_another_needs_dates(read):
    text = "Symbol,Settle,Expiry\nHOG27,2.45,2027-01-29\nHOH27,-2.43,2027-02-26\nBZG27,74,"
    assert read(text, "DIESEL", product="HO") == [
        (date(2027, 1, 29), "2027-02", 2.45),
        (date(2027, 2, 26), "2027-03", -2.43),
    ]
    assert read(text, "Brent") == [(date(2026, 12, 30), "2027-02", 74)]
    assert read("Month,Settle\nFeb27,70.1", "OIL", product="CL") == WTI[:1]
    assert read("Expiry,Settle\n2027-01-29,2.45", "DIESEL") == [(date(2027, 1, 29), None, 2.45)]


@pytest.mark.parametrize(
    "text, options, message",
    [
        ("Contract,Settle\nHOG27,2.4", {"underlying": "HO"}, "HO 2027-02 is not known; add a column last_trading_day"),
        ("Contract,Settle\nNGG27,4", {}, "no product 'WTI', but NG; choose one with --product"),
        ("Contract,Settle\nCLG27,70\nNGG27,4", {"underlying": "OIL"}, "but CL, NG"),
        ("Product,Month,Settle\nCL,Feb27,70\n,Mar27,69\nNG,Feb27,4", {}, "line 3: the file has several products"),
        ("Contract,Settle\nCLG27,70\nCLG7,71", {}, "line 3: this contract is also at .*line 2"),
        ("Contract,Settle\nCLG27,70\nCLH27,NaN", {}, "line 3: future is 'NaN'"),
        ("Contract,Settle\nCLG27,70\nCLI27,69", {}, "line 3: the cells 'CLI27' name no contract"),
        ("Contract,Month,Settle\nCLG27,Mar27,70", {}, "name different months"),
        ("Date,NG1,NG2\n2026-12-21,4,4.1", {"underlying": "NG"}, "count contracts from the nearest"),
        ("Contract,Settle,Date\nCLG27,70,2026-12-18", {}, "prices of 2026-12-18, and none of 2026-12-21"),
        ("Contract,Settle,Date\nCLG27,70,2026-12-18\nCLG27,70,2026-12-21", {"as_of": None}, "give --as-of"),
        ("Contract,Settle,Date\nCLG27,7,2026-12-18\nCLH27,6,\nCLG27,7,2026-12-21", {}, "line 3: as_of is empty"),
        ("Contract,Settle\nCLG27,70", {"as_of": None}, "give --as-of"),
        ("Contract,Settle\nCLG26,70", {}, r"no future with a price on 2026-12-21 \(left out: 1 expired"),
        ("Contract,Prior\nCLG27,70", {}, "it has Prior.*--rename THEIRS=future"),
        ("Contract,Settle\nBF15,50", {"underlying": "Brent", "as_of": "2014-10-01"}, "2015-01 is not known"),
    ],
)
def test_a_file_that_is_in_doubt_is_refused_with_its_remedy(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    "text, message, expected",
    [
        ("Contract,Settle\nCLG27,70.1\nCLH27,-\nCLJ27,69.5", "no price for 2027-03", WTI[::2]),
        ("Contract,Last\nCLG27,70.1", "last trades", WTI[:1]),
        ("Contract,Expiry,Settle\nCLG27,2027-01-14,70", "rule gives 2027-01-20", [(date(2027, 1, 14), "2027-02", 70)]),
    ],
)
def test_what_may_mislead_a_trade_is_a_warning(read, text, message, expected):
    with pytest.warns(UserWarning, match=message):
        assert read(text) == expected


def test_an_unknown_kind_of_quote_is_refused():
    with pytest.raises(UsageError, match="expected zero, discount, par, ois, futures"):
        extcli.curve("absent.csv", "bonds", "USD")


def test_the_command_writes_a_market_that_price_reads(tmp_path):
    settlements, record = ROOT / "tests" / "inputs" / "futures" / "settlements.csv", tmp_path / "run.json"
    done = run("curve", settlements, "--quotes", "futures", "--underlying", "CL", "--strict", "--summary-json", record)
    assert done.returncode == 0 and "3 contracts" in done.stderr and json.loads(record.read_text())["rows"] == 3
    market = table_of(done)
    assert market.rows() == [("CL", str(day), month, price, "2026-12-21") for day, month, price in WTI]
    book = pl.DataFrame({"product": "future", "underlying": "CL", "contract_month": ["CLH7", "Apr27"], "strike": 69})
    assert extcli.price(book, market=market, as_of=TODAY)["price"].to_list() == pytest.approx([0.8, 0.5])
