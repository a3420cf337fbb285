"""The sheets of a workbook that are made to be sent."""

import json

import openpyxl
import polars as pl
import pytest
from typer.testing import CliRunner

import extcli
from extcli.cli.main import application
from tests.books import trades
from tests.support import SAMPLES

FORMULA = '=1+1&"<b>"'


def written(path, *arguments, status=0):
    done = CliRunner().invoke(application(), list(map(str, [*arguments, "-o", path, "--quiet"])))
    assert done.exit_code == status, done.output
    return openpyxl.load_workbook(path)


def texts(sheet):
    return [cell for row in sheet.values for cell in row if isinstance(cell, str)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sheets")
    rows = (FORMULA, "USD", 100.0), ("B", "USD", 90.0), ("C", "CHF", 100.0), ("BAD", "USD", None)
    book = trades(*({"trade_id": name, "currency": ccy, "spot": spot, "quantity": 1000} for name, ccy, spot in rows))
    book.write_csv(folder / "book.csv")
    (folder / "shifts.csv").write_text("scenario,column,shift,shift_type\nvalue,spot,1,absolute\n")
    written(folder / "price.xlsx", "price", folder / "book.csv", "--report-currency", "USD", "--by", "strike", status=3)
    return folder


def test_totals_keep_currencies_apart_and_name_what_they_leave_out(folder):
    sheet, values = openpyxl.load_workbook(folder / "price.xlsx")["totals"], extcli.price(folder / "book.csv")["value"]
    rows = [row[:3] for row in sheet.values]
    dollars = pytest.approx(values[0] + values[1])
    assert ("USD", dollars, dollars) in rows and ("CHF", pytest.approx(values[2]), "n/a") in rows
    assert "Total in USD (incomplete)" in texts(sheet) and "1 row failed" in sheet["A3"].value
    assert all(any(f"trade {name}:" in text for text in texts(sheet)) for name in ("BAD", "C"))


def test_positions_are_formatted_exact_and_set_up_for_print(folder):
    book = openpyxl.load_workbook(folder / "price.xlsx")
    sheet = book["positions"]
    header, first = ([cell.value for cell in sheet[row]] for row in (5, 6))
    value = sheet.cell(6, header.index("position value") + 1)
    assert (value.value, value.number_format) == (extcli.price(folder / "book.csv")["value"][0], "#,##0.00")
    assert (first[0], sheet["A6"].data_type) == (FORMULA, "s")
    assert (sheet.freeze_panes, sheet.print_title_rows, sheet.auto_filter.ref[-1]) == ("A6", "$1:$5", "9")
    assert sheet.sheet_properties.pageSetUpPr.fitToPage and book.active.title == "results"


@pytest.mark.parametrize("saved_again", [False, True])
def test_only_the_results_are_read_back_and_without_a_remark(folder, tmp_path, saved_again):
    path = folder / "price.xlsx"
    if saved_again:
        openpyxl.load_workbook(path).save(path := tmp_path / "saved.xlsx")
    for command in (("price", path), ("explain", path, path)):
        results = written(tmp_path / "again.xlsx", *command, "--summary-json", tmp_path / "run.json", status=3)
        record = json.loads((tmp_path / "run.json").read_text())
        assert (record["rows"], record["notes"], record["notices"]) == (4, [], [])
        assert results.sheetnames == ["results", "totals", "positions"]


@pytest.mark.parametrize(
    ("arguments", "heading"),
    [(("greeks",), "vega"), (("greeks", "--buckets"), "curve"), (("price", "--scenarios", "shifts.csv"), "value")],
)
def test_each_command_with_totals_has_both_sheets(folder, tmp_path, monkeypatch, arguments, heading):
    monkeypatch.chdir(folder)
    book = written(tmp_path / "out.xlsx", *arguments, "book.csv", status=3)
    assert heading in texts(book["positions"]) and {"USD", "CHF"} <= set(texts(book["totals"]))


def test_a_command_without_totals_has_neither_and_an_empty_book_says_so(tmp_path):
    assert written(tmp_path / "checked.xlsx", "validate", SAMPLES / "book.csv").sheetnames == ["results"]
    pl.DataFrame(schema=["product", "spot"]).write_csv(tmp_path / "empty.csv")
    book = written(tmp_path / "empty.xlsx", "price", tmp_path / "empty.csv")
    assert all("There are no rows." in texts(book[title]) for title in ("totals", "positions"))
