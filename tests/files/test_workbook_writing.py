"""Workbooks as they are written, against openpyxl and calamine."""

import datetime
import io
from decimal import Decimal

import openpyxl
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import extcli
from extcli.files.workbooks import writing as workbook_writing
from extcli.files.writing import ResultBatch, Template
from tests.support import END_OF_DAY, SAMPLES, run, workbook

MONDAY = (END_OF_DAY / "book_2026-12-21.csv", "--market", END_OF_DAY / "market_2026-12-21.csv", "--as-of", "2026-12-21")


def written(*frames):
    writer = workbook_writing.WorkbookWriter(stream := io.BytesIO(), Template(frames[0].clear()))
    for frame in frames:
        writer.write(writer.encode(ResultBatch(frame)))
    warnings = writer.finish()
    return io.BytesIO(stream.getvalue()), warnings


def rows_of(file):
    header, *rows = openpyxl.load_workbook(file).active.values
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_results_are_typed_exact_and_open_again_as_a_book(tmp_path):
    for name in ("out.xlsx", "out.parquet"):
        assert run("price", *MONDAY, "-o", tmp_path / name, "--workers", 1).returncode == 0
    expected = pl.read_parquet(tmp_path / "out.parquet")
    assert rows_of(tmp_path / "out.xlsx") == expected.cast({pl.Date: pl.Datetime}).to_dicts()
    again = extcli.price(tmp_path / "out.xlsx", market=MONDAY[2], as_of=MONDAY[4])
    assert again["price"].equals(expected["price"])


def test_a_users_cells_keep_their_meaning(tmp_path):
    trade = {"product": "vanilla", "option_type": "call", "spot": "n/a?", "strike": 100, "t1": 1, "rate": 0, "vol": 0.2}
    own = {"trade_id": "007", "multiplier": "100", "note": "=1+1", "account": "00123", "limit": 2.5}
    row = trade | own | {"booked": datetime.datetime(2026, 3, 1)}
    sheet = openpyxl.load_workbook(workbook(tmp_path / "in.xlsx", book=[list(row), list(row.values())]))
    sheet.active["J2"].data_type = "s"
    sheet.save(tmp_path / "in.xlsx")
    assert run("price", tmp_path / "in.xlsx", "-o", tmp_path / "out.xlsx", "--workers", 1).returncode == 3
    assert rows_of(tmp_path / "out.xlsx")[0].items() >= (row | {"multiplier": 100}).items()
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").active["J2"].data_type == "s"


@settings(max_examples=60)
@given(st.text(min_size=1), st.floats(allow_nan=False, allow_infinity=False))
@example("<r>a & b</r>", 0.1 + 0.2)
@example(" _x000D_x0041_\r\n\x00 ", 5e-324)
def test_any_text_and_number_comes_back(text, number):
    file, _ = written(pl.DataFrame({"text": [text], "number": [number]}))
    assert CalamineWorkbook.from_filelike(file).get_sheet_by_index(0).to_python()[1] == [text, number]


def test_what_excel_cannot_hold_is_text():
    moment = datetime.datetime(2026, 1, 2, 3, 4, 5)
    frame = pl.DataFrame(
        {
            "whole": [12, 2**62],
            "decimal": [Decimal("1.50"), Decimal("12345678901234567")],
            "date": [datetime.date(2026, 1, 2), datetime.date(1899, 1, 1)],
            "float": [float("nan"), float("inf")],
            "moment": [moment, None],
            "zoned": [None, moment.replace(tzinfo=datetime.UTC)],
            "flag": [True, False],
            "list": [None, [1, 2]],
        }
    )
    typed, texts = (list(row.values()) for row in rows_of(written(frame)[0]))
    assert typed == [12, 1.5, datetime.datetime(2026, 1, 2), None, moment, None, True, None]
    assert texts[:5] == [str(2**62), "12345678901234567.00", "1899-01-01", "inf", None]
    assert texts[5].startswith("2026-01-02 03:04:05") and texts[6:] == [False, "[1,2]"]


@pytest.mark.parametrize(("limit", "size"), [("SHEET_ROWS", 4), ("_SHEET_BYTES", 700)])
def test_rows_go_on_in_another_sheet_with_a_warning(monkeypatch, limit, size):
    monkeypatch.setattr(workbook_writing, limit, size)
    file, (warning,) = written(*(pl.DataFrame({"n": [start, start + 1]}) for start in range(0, 8, 2)))
    sheets = [[cell for (cell,) in sheet.values] for sheet in openpyxl.load_workbook(file)]
    assert f"has {len(sheets)}" in warning and {sheet[0] for sheet in sheets} == {"n"}
    assert [cell for sheet in sheets for cell in sheet[1:]] == list(range(8))


def test_a_long_cell_is_cut_with_a_warning_and_no_rows_leave_the_header():
    file, (warning,) = written(pl.DataFrame({"text": ["a" * 40_000]}))
    assert "were cut" in warning and rows_of(file) == [{"text": "a" * 32_767}]
    assert list(openpyxl.load_workbook(written(pl.DataFrame(schema=["a", "b"]))[0]).active.values) == [("a", "b")]


def test_a_failed_run_leaves_no_workbook_and_one_line(tmp_path):
    (tmp_path / "book.csv").write_bytes((SAMPLES / "book.csv").read_bytes())
    done = run("price", tmp_path / "book.csv", "-o", tmp_path / "out.xlsx", "--market", tmp_path / "absent.csv")
    assert (done.returncode, done.stderr.count("\n"), len(list(tmp_path.iterdir()))) == (1, 1, 1)


@pytest.mark.parametrize(
    ("arguments", "warned"),
    [(("price", SAMPLES / "book.csv"), True), (("methods",), True), (("methods", "--format", "csv"), False)],
)
def test_an_unknown_ending_gets_csv_and_a_warning(tmp_path, arguments, warned):
    done = run(*arguments, "-o", tmp_path / "out.ods")
    assert done.returncode == 0 and ("CSV was written" in done.stderr) == warned
    assert pl.read_csv(tmp_path / "out.ods").height > 5
