"""Positions as brokers export them."""

import csv
import json
from datetime import date

import polars as pl
import pytest

import extcli
from extcli.errors import InputError
from tests.support import INPUTS, csv_text, run, table_of, valued, workbook

pytestmark = pytest.mark.filterwarnings("error")
FILES = INPUTS / "statements"
QUOTES = {"spot": 100, "rate": 0.04, "vol": 0.2}
DAY = {"as_of": "2026-12-21", "set": QUOTES}
FLAGS = ["--as-of", "2026-12-21", *(f"--set={name}={value}" for name, value in QUOTES.items())]
TERMS = ["product", "underlying", "option_type", "strike", "expiry", "exercise", "multiplier"]
PUT = ("vanilla", "XYZ", "put", 95.5, date(2027, 6, 4), "american", 100)
SPELLINGS = """XYZ   270604P00095500|XYZ270604P00095500|O:XYZ270604P00095500| -XYZ270604P95.5|.XYZ270604P95.5|
XYZ_060427P95.5|XYZ 06/04/2027 95.50 P|XYZ 04JUN27 95.5 P|XYZ Jun 04 '27 $95.50 Put|XYZ Jun04'27 95.5 PUT|
XYZ Jun 4 2027 95.5 Put|XYZ 100 (Weeklys) 4 JUN 27 95.5 PUT|XYZ 6/4/2027 Put $95.50|XYZ US 06/04/27 P95.5 Equity|
XYZ 270604 P 95.50|XYZ $95.5 Put 6/4/27|PUT XYZ 06/04/27 95.5|PUT (XYZ) XYZ 500 CORP JUN 04 27 $95.5 (100 SHS)|
xyz 2027-06-04 95.5 p|XYZ 20270604 95.5 P|XYZ June 4, 2027 95.5 Put|XYZ 04-Jun-2027 95.5 PUT"""
STATEMENTS = {
    "account types and footers": """Account Number,Account Name,Symbol,Description,Quantity,Last Price,Type
Z1,Individual,SPAXX**,HELD IN MONEY MARKET,,,Cash
Z1,Individual,CASH,PATHWARD FINANCIAL INC,10,$70.00,Cash
Z1,Individual, -XYZ270618P95,XYZ JUN 18 2027 $95 PUT,-2,$3.00,Margin
Z1,Individual,Pending Activity,,,,

"The data in this spreadsheet is provided to you solely for your use, and is not for distribution."

"Date downloaded 12/21/2026 4:00 PM ET"
""",
    "marked sections": """Statement,Header,Field Name,Field Value
Statement,Data,Period,"December 21, 2026"
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price
Open Positions,Data,Summary,Stocks,USD,CASH,10,1,100
Open Positions,Data,Lot,Stocks,USD,CASH,10,1,100
Open Positions,Total,,Stocks,USD,,,,
Open Positions,Data,Summary,Equity and Index Options,USD,XYZ 18JUN27 95 P,-2,100,3
Open Positions,Data,Lot,Equity and Index Options,USD,XYZ 18JUN27 95 P,-2,100,3
Open Positions,SubTotal,,Equity and Index Options,USD,XYZ 18JUN27 95 P,-2,,
Codes,Header,Code,Meaning
Codes,Data,A,Assignment""",
    "cash and long and short": """Ticker;Name;Long;Short;Asset Class
CASH;;10;;Equity
XYZ 270618P00095000;;1;3;Option
USD;US Dollar;2500;;Cash
Cash & Cash Investments;--;--;--;
Grand Total;;2511;3;
""",
}


def by_hand(**terms):
    put = {"product": "vanilla", "option_type": "put", "strike": 95, "expiry": "2027-06-18", "exercise": "american"}
    return valued([put | terms], **DAY)["price"][0]


def saved(tmp_path, text):
    (path := tmp_path / "positions.csv").write_text(text)
    return path


def test_symbols_give_shares_and_options_and_the_total_is_counted(tmp_path):
    done = run("price", FILES / "symbols.csv", *FLAGS, "--strict", "--summary-json", tmp_path / "run.json")
    results = table_of(done)
    assert done.returncode == 0 and "set aside as no trade: 1 total (line 8)" in done.stderr
    assert results.select("product", "underlying", "used_units").rows() == [("stock", "XYZ", 100)] + 3 * [
        ("vanilla", "XYZ", -200)
    ]
    assert results["price"].to_list() == pytest.approx([100] + 3 * [2.7291], abs=5e-5)
    assert "1 total" in json.dumps(json.loads((tmp_path / "run.json").read_text()))


def test_every_spelling_of_one_put():
    symbols = SPELLINGS.replace("\n", "").split("|")
    results = valued(pl.DataFrame({"Symbol": symbols}), **DAY)
    assert dict(zip(symbols, results.select(TERMS).rows(), strict=True)) == dict.fromkeys(symbols, PUT)


def test_indices_and_coins_are_european():
    results = valued(pl.DataFrame({"symbol": ["SPXW  270618C00100000", "BTC-18JUN27-100-C"]}), **DAY)
    assert results.select("underlying", "exercise", "multiplier").rows() == [
        ("SPX", "european", 100),
        ("BTC", "european", 1),
    ]


@pytest.mark.parametrize("layout", STATEMENTS)
@pytest.mark.parametrize("in_workbook", [False, True])
def test_statements_hold_ten_shares_and_two_short_puts(tmp_path, layout, in_workbook):
    path = saved(tmp_path, text := STATEMENTS[layout])
    if in_workbook:
        rows = csv.reader(text.splitlines(), delimiter=";" if ";" in text else ",")
        workbook(path := tmp_path / "positions.xlsx", Sheet=list(rows))
    results = valued(path, **DAY)
    assert results["underlying"].to_list() == ["CASH", "XYZ"]
    assert results["value"].to_list() == pytest.approx([1000, -200 * by_hand()])


def test_rows_that_price_on_their_own_are_untouched():
    book = csv_text(
        "symbol,product,option_type,strike,expiry,quantity\n"
        "XYZ   270618P00095000,vanilla,put,95,2027-06-18,2\nXYZ   270618P00095000,,,,,2\n"
        "XYZ   270618P00095000,vanilla,,95,,2\n"
    )
    alone, results = valued(book[:1], **DAY), valued(book, **DAY)
    assert not {"multiplier", "exercise", "underlying"} & {*alone.columns}
    assert results["value"].to_list() == pytest.approx([2 * by_hand(exercise="european"), *2 * [200 * by_hand()]])


def test_a_statement_beside_a_book_keeps_each_cell_under_its_header(tmp_path):
    book = saved(tmp_path, "product,option_type,strike,t1,quantity\nvanilla,call,100,1,3\n")
    results = valued([book, FILES / "symbols.csv"], **DAY)
    assert results.select("strike", "underlying", "used_units").rows()[:3] == [
        ("100", None, 3),
        (None, "XYZ", 100),
        ("95", "XYZ", -200),
    ]


def test_what_is_set_for_the_options_leaves_the_shares_alone():
    given = {"product": "vanilla", "multiplier": 10, "exercise": "european", "option_type": "put"}
    results = valued(FILES / "symbols.csv", as_of="2026-12-21", set=QUOTES | given)
    assert results["value"].to_list() == pytest.approx([10_000, *3 * [-20 * by_hand(exercise="european")]])


@pytest.mark.parametrize(
    ("cells", "status", "words"),
    [
        ({"Symbol": "/ESH7"}, "error", "names no share"),
        ({"Symbol": "912828YK0"}, "error", "names no share"),
        ({"Symbol": "XYZ 02/30/2027 95 P"}, "error", "names no share"),
        ({"Symbol": "ES 19MAR27 100 C", "Asset Class": "FOP"}, "error", "names no share"),
        ({"Symbol": "XYZ", "Description": "PUT XYZ CORP $95 EXP 06/18/27"}, "error", "names no share"),
        ({"Symbol": "XYZ", "Strike Price": "95"}, "error", "names no share"),
        ({"Symbol": "XYZ", "Type": "CALL"}, "error", "names no share"),
        ({"Symbol": "CL", "Security Type": "Futures"}, "error", "names no share"),
        ({"Symbol": "XYZ270618P95", "strike": "90"}, "error", "the symbol says otherwise"),
        ({"Symbol": "XYZ1  270618P00095000"}, "warning", "adjusted series"),
        ({"Symbol": "VIX   270616C00100000"}, "warning", "future"),
        ({"Symbol": "SAP 18JUN27 95 P", "currency": "EUR"}, "warning", "outside America"),
        ({"Symbol": "XYZ270618P95", "Mult": "10"}, "warning", "--rename Mult=multiplier"),
        ({"Symbol": "XYZ270618P95", "Style": "European"}, "warning", "Style=exercise"),
        ({"Symbol": "SPX270618P95", "Style": "American"}, "warning", "Style=exercise"),
    ],
)
def test_a_doubtful_symbol_is_never_ok(cells, status, words):
    book = pl.concat([pl.DataFrame({"Symbol": ["ABC"]}), pl.DataFrame([cells])], how="diagonal")
    results = extcli.price(book, **DAY)
    assert results["status"].to_list() == ["ok", status] and words in results["message"][1]


def test_longs_and_shorts_net():
    options = {"as_of": "2026-12-21", "set": QUOTES | {"product": "vanilla"}}
    results = extcli.price(FILES / "long_short.csv", rename={"Exercise Price": "strike"}, **options)
    assert (results["value"] / results["price"]).to_list()[:2] == pytest.approx([-7, 5])
    assert results["status"].to_list() == ["ok", "ok", "error"]
    book = csv_text("Symbol,Qty,Long Qty,Short Qty\nA,,9,-4\nB,3,9,4\nC,,x,4\nD,,9,#N/A\nE,5,9,4\n")
    results = extcli.price(book, **DAY)
    assert results["value"].to_list() == [500, 300, None, None, 500]
    assert results["status"].to_list() == ["ok", "warning", "error", "error", "ok"]
    assert valued(book[:1].drop("Qty"), rename={"Long Qty": "quantity"}, **DAY)["value"][0] == 500


def test_a_total_below_an_ordinary_book_is_no_trade():
    book = csv_text("trade_id,product,strike,t1,quantity\nA,forward,90,1,2\nTotal return,,90,1,1\nTotal,,180,2,3\n")
    assert extcli.price(book, **DAY)["status"].to_list() == ["ok", "error"]


def test_long_and_short_may_be_something_else():
    book = csv_text("product,quantity,Long,Short\nstock,2,0.25,0.31\nstock,3,0.2,0.3\n")
    assert valued(book, **DAY)["value"].to_list() == [200, 300]


def test_the_user_chooses_a_section():
    options = {"as_of": "2026-12-21", "set": QUOTES | {"product": "vanilla"}}
    options["rename"] = {"Exp": "expiry", "Type": "option_type"}
    with pytest.raises(InputError, match=r"1: Account Order History, line 4; 2: Account Trade History.*--section"):
        extcli.price(FILES / "sections.csv", **options)
    with pytest.raises(InputError, match="no section of trades 'Positions'"):
        extcli.price(FILES / "sections.csv", section="Positions", **options)
    for section in ("account trade history", 2):
        results = valued(FILES / "sections.csv", section=section, ignore=["Spread"], **options)
        assert results["value"].to_list() == pytest.approx(
            [5 * by_hand(option_type="call", strike=100, exercise="european")]
        )
    with pytest.warns(UserWarning, match="--section 2 was not used"):
        valued(FILES / "symbols.csv", section=2, **DAY)


def test_several_sections_may_be_chosen_and_keep_their_lines(tmp_path):
    path = saved(tmp_path, "Shares\nSymbol,Qty\nXYZ,10\n\nOptions\nQty,Symbol\n-2,XYZ270618P95\nx,XYZ270618P95\n")
    results = extcli.price(path, section=["Shares", "Options"], **DAY)
    assert results["value"][:2].to_list() == pytest.approx([1000, -200 * by_hand()])
    assert "line 8" in results["message"][2]


def test_a_book_with_gaps_or_page_headers_is_still_one_table(tmp_path):
    path = saved(tmp_path, "product,quantity\nstock,1\n\nstock,2\n\nproduct,quantity\nstock,3\n")
    assert extcli.price(path, **DAY)["value"].drop_nulls().to_list() == [100, 200, 300]


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_results_are_explained_and_priced_again(tmp_path, ending):
    book = saved(tmp_path, "Symbol,Long,Short,Multiplier\nXYZ,100,,\nXYZ 06/18/2027 95.00 P,1,3,\nTotal,101,3,\n")
    days = []
    for day, spot in (("2026-12-21", 100), ("2026-12-22", 102)):
        market = [{"underlying": "XYZ", **QUOTES, "spot": spot}]
        results = valued(book, as_of=day, market=market, rename={"Symbol": "trade_id"})
        getattr(results, f"write_{ending}")(path := tmp_path / f"{day}.{ending}")
        days.append((path, results["value"]))
        assert valued(path, as_of=day, market=market)["value"].equals(results["value"])
    explained = extcli.explain(days[0][0], days[1][0])
    assert explained["status"].to_list() == ["ok", "ok"]
    assert explained["change"].to_list() == pytest.approx((days[1][1] - days[0][1]).to_list())
    assert explained["spot"][0] == pytest.approx(200) and explained["spot"][1] > 0
    assert explained.select(pl.col("other", "amended").abs().max()).row(0) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("header", ["Qty (Quantity)", "Shares", "Position", "Contracts"])
def test_a_brokers_header_for_the_quantity_is_read_only_where_symbols_make_the_trades(header):
    settings = {"as_of": "2026-12-21", "set": {"spot": 100, "rate": 0.04, "vol": 0.2}}
    book = pl.DataFrame({"Symbol": ["XYZ", "XYZ 06/18/2027 95.00 P", "Total"], header: ["1,200.5", "-2", "--"]})
    results = extcli.price(book, **settings)
    assert results["used_units"].to_list() == [1200.5, -200] and set(results["status"]) == {"ok"}
    in_words = extcli.price(book.head(1).with_columns(pl.lit("Short").alias(header)), **settings)
    assert in_words["status"].to_list() == ["warning"]
    stored = extcli.price(book.head(1).with_columns(product=pl.lit("stock")), **settings)
    assert stored["value"].to_list() == [100] and stored["status"].to_list() == ["warning"]


def test_holdings_under_a_brokers_headers_are_never_passed_over_for_the_dealings_below(tmp_path):
    path, settings = tmp_path / "download.csv", {"set": {"spot": 100, "rate": 0.04}, "as_of": "2026-12-21"}
    path.write_text(
        "Account,Investment Name,Symbol,Shares,Share Price,\n1,XYZ CO,XYZ,18.5,99,\n\n\n"
        "Account,Trade Date,Investment Name,Symbol,Shares,Share Price,\n1,2026-10-01,XYZ CO,XYZ,2,98,\n"
    )
    with pytest.raises(extcli.InputError, match="several sections"):
        extcli.price(path, **settings)
    assert extcli.price(path, section="1", **settings)["value"].to_list() == [1850]


def test_a_ticker_without_a_quantity_is_no_share_and_a_time_stamp_is_no_trade():
    names = ["XYZ", "XYZ", "Generated at Dec 21 2026 11:42 AM ET"]
    book = pl.DataFrame({"Instrument": names, "Qty": [None, "+200", None], "Mark": ["99", "99", None]})
    assert extcli.price(book, set={"spot": 100, "rate": 0.04})["value"].to_list() == [None, 20_000]
