"""What a person reads at 80 columns."""

import io
import re

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console
from typer.testing import CliRunner

import extcli
from extcli.cli.main import application
from extcli.cli.subcommands import SUBCOMMANDS
from extcli.cli.tables import print_table
from extcli.execution.due import decision_at
from extcli.reports.page import Table
from extcli.reports.text import evenly
from tests.support import SAMPLES


@pytest.mark.parametrize("command", [None, *SUBCOMMANDS])
def test_help_shows_no_python_types(command):
    shown = CliRunner().invoke(application(), [*filter(None, [command]), "--help"], env={"COLUMNS": "80"})
    assert shown.exit_code == 0 and "Examples:" in shown.stdout and not re.search(r"<[\w\[\]| ]+>", shown.stdout)


@settings(max_examples=60)
@given(st.text("AB-1", min_size=1, max_size=40), st.lists(st.floats(-1e15, 1e15), min_size=1, max_size=12))
def test_a_table_keeps_its_keys_beside_every_whole_number(key, amounts):
    numbers, console = evenly(amounts), Console(file=io.StringIO(), width=80)
    print_table(console, Table(["trade", "ccy", *["some amount"] * len(amounts)], [[key, "USD", *numbers]], keys=2))
    rows = [line.split() for line in console.file.getvalue().splitlines() if "USD" in line]
    assert all(row[:2] == [key, "USD"] for row in rows) and [cell for row in rows for cell in row[2:]] == numbers


def test_results_have_even_decimals_their_currency_and_no_noise(tmp_path):
    book = pl.read_csv(SAMPLES / "book.csv").head(2).with_columns(currency=pl.lit("EUR"), spot=pl.Series([100.0, 1e-3]))
    book.write_csv(tmp_path / "book.csv")
    (tmp_path / "fx.csv").write_text("underlying,spot\nEURUSD,1.1\n")
    arguments = ["greeks", str(tmp_path / "book.csv"), "--market", str(tmp_path / "fx.csv"), "--report-currency", "USD"]
    header, _, *rows = CliRunner().invoke(application(), [*arguments, "--format", "table"]).stdout.splitlines()
    cells = [dict(zip(header.split(), row.split(), strict=False)) for row in rows[: book.height]]
    assert "report_value (USD)" in header and [row["ccy"] for row in cells] == ["EUR", "EUR"]
    assert all(re.fullmatch(r"\d+\.\d{4}", row["price"]) for row in cells) and cells[1]["gamma"] == "0"


@pytest.mark.parametrize(
    "trade", pl.read_csv(SAMPLES / "contracts.csv").rows(named=True), ids=lambda one: one["trade_id"]
)
def test_the_decision_at_a_spot_is_the_one_that_pricing_takes_on_the_day(trade):
    times = {name: trade[name] - trade["t1"] for name in ("t1", "t2", "t3") if trade[name] is not None}
    spots = [trade["spot"] * factor for factor in (0.31, 0.72, 0.93, 1.07, 1.31, 2.9)]
    solved = extcli.solve_critical([trade], workers=1).row(0, named=True)
    criticals = [solved[f"critical_{number}"] for number in (1, 2, 3) if solved[f"critical_{number}"] is not None]
    taken = extcli.price([trade | times | {"spot": spot} for spot in spots], workers=1)["decision"].to_list()
    assert [decision_at(spot, solved["regions"], criticals, trade["strike"]) for spot in spots] == taken
