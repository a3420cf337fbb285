"""Every stated limit, just inside and just beyond."""

import json
import re

import numpy as np
import openpyxl
import polars as pl
import pytest

import extcli
from extcli.execution.options import Options
from extcli.files.findings import Findings
from extcli.files.ranges import check_range
from extcli.files.sources import xlsx_package
from extcli.files.workbooks import writing
from extcli.schema.fields import Kind
from extcli.schema.inputs import MARKET_FIELDS, TRADE_FIELDS
from tests.books import TRADE, trades
from tests.cli.in_process import invoke
from tests.support import only_row, valued, workbook

HEADER, ROW = trades().write_csv().splitlines()


def statuses(path):
    return extcli.validate(path)["status"].to_list()


def widened(columns):
    return trades().with_columns(pl.lit("'=a").alias(f"note {number}") for number in range(columns - len(TRADE)))


@pytest.mark.parametrize(("source", "result", "columns"), [("csv", "jsonl", 2000), ("xlsx", "parquet", 1001)])
def test_columns(tmp_path, source, result, columns):
    def written(columns):
        book, path = widened(columns), tmp_path / f"book.{source}"
        if source == "xlsx":
            return workbook(path, trades=[book.columns, book.row(0)])
        path.write_text(book.write_csv())
        return path

    done = invoke("price", written(columns), "-o", tmp_path / f"out.{result}")
    assert done.exit_code == 0 and "1 ok" in done.stderr
    with pytest.raises(extcli.InputError, match="2,001 columns; at most 2,000"):
        extcli.price(written(2001))


def test_a_wide_file_with_an_irregular_row(tmp_path):
    (tmp_path / "book.csv").write_text(widened(1001).write_csv() + ROW + "\n")
    assert statuses(tmp_path / "book.csv") == ["ok", "warning"]


def test_characters_in_a_cell(tmp_path):
    rows = "".join(f"{ROW},{'é' * length}\n" for length in (131_072, 131_073, 1))
    (tmp_path / "book.csv").write_text(f"{HEADER},note\n{rows}", encoding="utf-8")
    assert statuses(tmp_path / "book.csv") == ["ok", "error", "ok"]


def test_length_of_a_line(tmp_path):
    def written(length):
        start = json.dumps(TRADE | {"note": ""})[:-2]
        (tmp_path / "book.jsonl").write_text(f'{start}"}}\n' + start.ljust(length - 2, "x") + '"}\n')
        return tmp_path / "book.jsonl"

    assert statuses(written(6 * 2**20)) == ["ok", "ok"]
    with pytest.raises(extcli.InputError, match="longer than the limit of 6 MiB"):
        extcli.validate(written(6 * 2**20 + 1))


@pytest.mark.parametrize("name", ["book.csv", "book.xlsx"])
def test_lines_above_the_header(tmp_path, name):
    def written(count):
        rows = [["title"]] * count + [HEADER.split(","), ROW.split(",")]
        if name.endswith("xlsx"):
            return workbook(tmp_path / name, trades=rows)
        (tmp_path / name).write_text("".join(",".join(row) + "\n" for row in rows))
        return tmp_path / name

    assert statuses(written(99)) == ["ok"]
    with pytest.raises(extcli.InputError, match="in the first 100 lines"):
        extcli.validate(written(100))


@pytest.mark.parametrize("layout", ["{}\n{}\n{}\n{}\n", "[{},{},{},{}]", '{{"trades": [{},{},{},{}]}}'])
def test_nesting_fails_only_its_row(tmp_path, layout):
    start = json.dumps(TRADE)[:-1]
    rows = (f'{start}, "tags": {"[" * depth}"]"{"]" * depth}}}' for depth in (100, 101, 900, 20_000))
    (tmp_path / "book.json").write_text(layout.format(*rows))
    results = extcli.price(tmp_path / "book.json")
    assert results["status"].to_list() == ["ok", "error", "error", "error"]
    assert results["message"][1:].str.contains("nested more than 100 deep").all()


def test_nesting_in_python_and_in_a_config(tmp_path):
    endless = []
    endless.append(endless)
    with pytest.raises(extcli.InputError, match="nested more than 100 deep"):
        extcli.price([TRADE | {"tags": endless}])
    (tmp_path / "desk.toml").write_text("market = " + "[" * 5000 + "]" * 5000)
    with pytest.raises(extcli.UsageError, match="nested too deeply"):
        extcli.price(trades(), config=tmp_path / "desk.toml")


def test_periods():
    def status(periods):
        terms = {
            f"{name}{period}": value
            for period in range(3, periods + 1)
            for name, value in (("t", period), ("strike", 105))
        }
        return extcli.validate([TRADE | terms]).row(0, named=True)

    assert status(12)["status"] == "ok" and "at most 12 periods" in status(13)["message"]


def test_deliveries_in_a_period():
    swap = {"product": "swap", "spot": 100, "strike": 100, "rate": 0, "frequency": "1D"}
    inside, beyond = extcli.price([swap | {"t1": days / 365} for days in (4000, 4001)]).rows(named=True)
    assert inside["status"] == "ok" and "at most 4,000 deliveries" in beyond["message"]


@pytest.mark.parametrize(
    ("inside", "beyond", "words"),
    [
        ({"maturity": "4000D"}, {"maturity": "4005D"}, "at most 4,000 coupons"),
        ({"maturity": "1201D", "t1": 1 / 365, "extension": "1D"}, {"maturity": "1202D"}, "at most 1,200 decisions"),
        ({"maturity": "100Y", "frequency": "1Y"}, {"maturity": "101Y"}, "100"),
    ],
)
def test_a_notes_dates(inside, beyond, words):
    note = extcli.template("extendible_note").row(0, named=True) | {"frequency": "1D", "t1": None, "extension": None}
    first, second = extcli.validate([note | inside, note | inside | beyond]).rows(named=True)
    assert first["status"] != "error" and second["status"] == "error" and words in second["message"]


def test_scenarios_and_their_days():
    def shifts(count):
        return pl.DataFrame(
            {"scenario": [f"s{at}" for at in range(count)], "column": "spot", "shift": 1.0, "shift_type": "absolute"}
        )

    assert extcli.validate(trades(), scenarios=shifts(10_000))["status"].to_list() == ["ok"]
    with pytest.raises(extcli.InputError, match="10,000 scenarios"):
        extcli.validate(trades(), scenarios=shifts(10_001))
    later = {"scenario": "later", "column": "days", "shift_type": "absolute"}
    assert only_row(trades(), scenarios=[later | {"shift": 36_500}])["reason_code"] == "falls_due"
    with pytest.raises(extcli.InputError, match="from 0 to 36,500"):
        extcli.price(trades(), scenarios=[later | {"shift": 36_501}])


@pytest.mark.parametrize(
    ("tenor", "status"),
    [("100Y", "ok"), ("9999-12-31", "ok"), ("101Y", "warning"), ("10000Y", "warning"), ("10001Y", "error")]
    + [
        (absurd, "error")
        for absurd in ("99999999999Y", "1e400", "9" * 400 + "D", "1" * 50_000 + "x", "1Y" * 50_000 + "x")
    ],
    ids=lambda word: word[:12],
)
def test_a_markets_tenor(tenor, status):
    market = [{"underlying": "A", "tenor": one, "rate": 0.04} for one in ("1Y", tenor)]
    assert only_row(trades({"rate": None, "underlying": "A"}), market=market, as_of="2026-12-21")["status"] == status


def test_a_quoted_rates_tenor():
    def curve(tenor):
        quotes = [{"tenor": one, "rate": "4%"} for one in ("1Y", tenor)]
        return extcli.curve(quotes, "zero", "USD", as_of="2026-12-21", compounding="continuous")

    assert curve("150Y").height == 2
    with pytest.raises(extcli.InputError, match="at most 150 years"):
        curve("151Y")


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("paths", 10, 10**9),
        ("seed", 0, 2**63),
        ("workers", 1, 256),
        ("due_days", 0, 36_500),
        ("variance", 0, 9),
        ("tolerance", 1e-30, 1),
    ],
)
def test_options(name, low, high):
    assert [getattr(Options.of({name: value}), name) for value in (low, high)] == [low, high]
    for value in (low - 1, high + 1):
        with pytest.raises(extcli.UsageError, match=f"--{name.replace('_', '-')} is") as refusal:
            Options.of({name: value})
        assert not re.search(r"e\+", str(refusal.value))


def test_the_range_of_every_column():
    for declared in (one for one in (TRADE_FIELDS | MARKET_FIELDS).values() if one.kind is Kind.NUMBER):
        ends = np.array([declared.low, declared.high], float)
        inside = np.nextafter(ends, ends[::-1]) if declared.open_ends else ends
        beyond = ends if declared.open_ends else np.nextafter(ends, [-np.inf, np.inf])
        check_range(declared, np.concatenate([inside, beyond]), np.arange(4), findings := Findings())
        assert findings.severities(4).tolist() == [0, 0, 2, 2], declared.name


def test_the_cells_that_a_sheet_spans():
    def stray(last_row):
        xml = f'<row r="1"><c r="A1"><v>1</v></c></row><row r="{last_row}"><c r="CV{last_row}"><v>1</v></c></row>'
        return xlsx_package._stray_cell(xml.encode(), pl.Series([xml]))

    assert stray(500_000) is None and stray(500_001) == (500_000, 99)


def test_a_workbooks_cell_is_cut_in_utf_16_units(tmp_path):
    notes = ["é" * 32_767, "é" * 32_768, "a" + "😀" * 16_383, "😀" * 16_384]
    trades(*({"note": note} for note in notes)).write_parquet(tmp_path / "book.parquet")
    done = invoke("price", tmp_path / "book.parquet", "-o", tmp_path / "out.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "out.xlsx")["results"].values
    assert [row[header.index("note")] for row in rows] == [notes[0], notes[0], notes[2], "😀" * 16_383]
    assert "2 of the workbook's cells were cut" in done.stderr


@pytest.mark.parametrize(("count", "sheets"), [(3, 1), (4, 2)])
def test_results_beyond_a_sheets_rows_are_read_back_whole(tmp_path, monkeypatch, count, sheets):
    monkeypatch.setattr(writing, "SHEET_ROWS", 4)
    book = trades(*({"trade_id": f"T{number}"} for number in range(count)))
    book.write_csv(tmp_path / "book.csv")
    assert invoke("price", tmp_path / "book.csv", "-o", tmp_path / "out.xlsx").exit_code == 0
    assert (
        sum(name.startswith("results") for name in openpyxl.load_workbook(tmp_path / "out.xlsx").sheetnames) == sheets
    )
    assert extcli.explain(tmp_path / "out.xlsx", valued(book))["pnl"].to_list() == [0] * count


@pytest.mark.parametrize("beyond", [0, 1])
def test_what_a_page_lists(tmp_path, beyond):
    """2,000 trades, 500 rows of totals and 500 messages. It says so when it leaves any out."""
    number = pl.int_range(pl.len())
    book = trades().sample(2000 + beyond, with_replacement=True)
    book = book.with_columns(trade_id=number, desk=number % (500 + beyond), v0=pl.when(number < 500 + beyond).then(0.1))
    book.write_csv(tmp_path / "book.csv")
    invoke("price", tmp_path / "book.csv", "--by", "desk", "--report", tmp_path / "page.html", "-q")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    notices = "lists only 2,000 of its 2,001 rows", "and 1 more; --summary-json has them all"
    assert [notice in page for notice in notices] == [bool(beyond)] * 2
    assert page.count("v0 is") == 500
