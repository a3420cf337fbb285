"""Workbooks, read as the person who has one open sees it."""

import datetime
import re
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import extcli
from extcli.files.sources import xlsx_package
from tests.books import TRADE
from tests.files.test_reading import damaged
from tests.support import INPUTS, only_row, valued, workbook

TYPED = INPUTS / "typed"
PRICE = 9.42329926358
HEADER, ROW = list(TRADE), list(TRADE.values())


def edited(path, change, part="xl/worksheets/sheet1.xml"):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, content in parts.items():
            new.writestr(name, change(content.decode()) if name == part else content)
    return path


@pytest.mark.parametrize(
    ("book", "options", "values"),
    [
        ("pivot.xlsx", {}, [1]),
        ("merged.xlsx", {}, [500, 500]),
        ("one_text_cell.xlsx", {}, [1.125, 2.5]),
        ("acme.csv", {"market": TYPED / "two_markets.xlsx"}, [1]),
        ("two_sheets.xlsx", {"set": {"product": "holder"}, "sheet": ["Calls", "puts"]}, [1, 7.2042184187 / PRICE]),
    ],
)
def test_desk_workbooks(book, options, values):
    assert (valued(TYPED / book, **options)["value"] / PRICE).to_list() == pytest.approx(values)


def test_a_decimal_comma_does_not_touch_a_workbooks_numbers():
    assert valued(TYPED / "german.csv", market=TYPED / "spot.xlsx", decimal="comma")["used_spot"][0] == 101.125


def test_sheets_in_doubt_are_named_and_can_be_chosen():
    with pytest.raises(extcli.InputError, match="Calls, Puts.*--sheet"):
        extcli.price(TYPED / "two_sheets.xlsx", set={"product": "holder"})
    assert valued(TYPED / "acme.csv", market=TYPED / "two_markets.xlsx", sheet="Friday")["used_spot"][0] == 80
    with pytest.raises(extcli.UsageError, match="Friday, Today"):
        extcli.price(TYPED / "acme.csv", market=TYPED / "two_markets.xlsx", sheet="Monday")


def test_one_workbook_may_hold_the_trades_the_market_and_the_scenarios(tmp_path):
    book = [["underlying", *HEADER], ["X", *(None if name == "spot" else cell for name, cell in TRADE.items())]]
    sheets = {"Empty": [], "Market": [["underlying", "spot"], ["X", 100]], "Book": book}
    sheets["Stress"] = [
        ["scenario", "underlying", "column", "shift", "shift_type"],
        ["flat", "X", "spot", 0, "absolute"],
    ]
    path = workbook(tmp_path / "desk.xlsx", **sheets)
    assert valued(path, market=path, scenarios=path)["scenario_value"][0] == pytest.approx(PRICE)
    workbook(path, **sheets, Old=book)
    assert valued(path, market=path, sheet="Book")["price"][0] == pytest.approx(PRICE)


def test_a_hidden_sheet_is_read_only_for_want_of_another_and_with_a_warning(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "book.xlsx", Cover=[["Product"], ["holder"]], Data=[HEADER, ROW]))
    book["Data"].sheet_state = "hidden"
    book.save(tmp_path / "book.xlsx")
    assert only_row(tmp_path / "book.xlsx")["reason_code"] == "hidden_sheet"
    valued(tmp_path / "book.xlsx", sheet="data")


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda xml: xml,
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: re.sub(r'(<c) r="[B-Z]\d+"(?![^>]*>(<is><t>product|<is><t>holder))', r"\1", xml),
    ],
    ids=["as written", "with prefixes", "without references"],
)
def test_errors_and_lost_formulas_are_not_empty_cells(tmp_path, monkeypatch, rewrite):
    monkeypatch.setattr(xlsx_package, "_CHUNK_BYTES", 700)
    endings = [(0.0, "#N/A"), ("#N/A", "x"), ("#REF!", "x"), ("=A1", "x"), (0.0, "=A1&B1")]
    rows = [[], [], [None, *HEADER, "dividend", "note"], *([None, *ROW, *ending] for ending in endings)]
    results = extcli.price(edited(workbook(tmp_path / "book.xlsx", Trades=rows), rewrite))
    assert results["status"].to_list() == ["ok", "error", "error", "error", "ok"]
    assert "row 5: dividend is '#N/A'" in results["message"][1] and "formula in L7" in results["message"][3]
    assert results["note"].to_list() == ["#N/A", "x", "x", "x", "=A1&B1"]


def test_a_last_row_of_lost_formulas_is_not_dropped(tmp_path):
    results = extcli.price(workbook(tmp_path / "book.xlsx", Trades=[HEADER, ROW, [], ["=A2"] * len(ROW)]))
    assert results["status"].to_list() == ["ok", "error"] and "formula in A4" in results["message"][1]


def test_a_zero_is_a_result_only_if_the_workbook_was_calculated(tmp_path):
    assert "formula in L2 has no saved result" in only_row(TYPED / "zero_formula.xlsx")["message"]
    (path := tmp_path / "book.xlsx").write_bytes((TYPED / "zero_formula.xlsx").read_bytes())
    assert valued(edited(path, lambda xml: xml.replace(' fullCalcOnLoad="1"', ""), "xl/workbook.xml"))["value"][0] == 0
    path.write_bytes((TYPED / "zero_formula.xlsx").read_bytes())
    assert valued(edited(path, lambda xml: xml.replace("</f><v>0<", "</f><v>500<")))["value"][0] == pytest.approx(
        500 * PRICE
    )


@pytest.mark.parametrize(
    ("cell", "status"),
    [
        ('t="str"><f>IF(A1,"",0.02)</f><v></v>', "ok"),
        ('t="str"><f>IF(A1,"",0.02)</f>', "error"),
        ('s="0"><f t="shared" si="0"/>', "error"),
        ('t="e"><f>VLOOKUP(A1,B:C,2,0)</f><v>#N/A</v>', "error"),
    ],
)
def test_only_a_saved_empty_result_is_an_empty_cell(tmp_path, cell, status):
    path = workbook(tmp_path / "book.xlsx", Trades=[[*HEADER, "dividend"], [*ROW, 0.5]])
    edited(path, lambda xml: re.sub('<c r="K2".*?</c>', f'<c r="K2" {cell}</c>', xml))
    assert only_row(path)["status"] == status


@given(st.data())
def test_a_damaged_sheet_gives_results_or_a_message(tmp_path_factory, data):
    path = workbook(tmp_path_factory.getbasetemp() / "damaged.xlsx", Trades=[HEADER, ROW, ROW])
    edited(path, lambda xml: data.draw(damaged(xml.encode())))
    try:
        results = extcli.price(path)
    except extcli.InputError as error:
        assert "damaged.xlsx" in str(error) or "product" in str(error)
    else:
        assert results["price"].is_null().equals(results["status"] == "error")


def test_merged_cells_across_batches_and_tall_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx_package, "_CHUNK_BYTES", 300)
    book = openpyxl.load_workbook(workbook(tmp_path / "book.xlsx", Trades=[[*HEADER, "qty"], [*ROW, -3], ROW, [], ROW]))
    book.active.merge_cells("K2:K5")
    book.save(tmp_path / "book.xlsx")
    assert valued(tmp_path / "book.xlsx")["quantity"].to_list() == ["-3"] * 3


def test_dates_and_a_cell_without_a_header(tmp_path):
    dated = [*(name for name in HEADER if name != "t1"), "expiry"]
    row = [cell for name, cell in TRADE.items() if name != "t1"]
    rows = [
        dated,
        [*row, datetime.date(2026, 12, 21)],
        [*row, datetime.datetime(2026, 12, 21, 16)],
        [*row, "2027-01-04", None, 5],
    ]
    results = extcli.price(workbook(tmp_path / "book.xlsx", Trades=rows), as_of="2026-12-21")
    assert results["reason_code"].to_list() == [None, "time_dropped", "malformed_row"] and "L4" in results["message"][2]


def test_a_stray_cell_in_the_far_corner_is_refused_before_memory_runs_out(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "book.xlsx", Trades=[HEADER, ROW]))
    book.active["XFD1048576"] = "x"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(extcli.InputError, match="XFD1048576"):
        extcli.price(tmp_path / "book.xlsx")
