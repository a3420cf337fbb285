"""The real command: formats, streams, messages and exit statuses."""

import hashlib
import io
import json
import os
import subprocess
import sys

import polars as pl
import pytest

import extcli
from tests.books import random_book, trades
from tests.cli.screen import on_terminal
from tests.support import COMMAND, SAMPLES, run, table_of

BOOK = SAMPLES / "book.csv"


def test_a_pipe_gets_data_at_full_precision_and_the_summary_goes_elsewhere():
    done = run("price", BOOK)
    assert done.returncode == 0 and table_of(done)["price"].equals(extcli.price(BOOK)["price"])
    assert all(words in done.stderr for words in ("8 ok", "5 holder", "8 closed_form", "240,939.16", "89,126.94"))
    assert "\x1b" not in done.stderr and run("price", BOOK, "--quiet").stderr == ""


@pytest.mark.parametrize(("format", "read"), [("parquet", pl.read_parquet), ("jsonl", pl.read_ndjson)])
def test_formats_through_pipes(format, read):
    for book in ("book.csv", "book.parquet"):
        results = read(io.BytesIO(run("price", "-", "--format", format, stdin=(SAMPLES / book).read_bytes()).stdout))
        assert results["price"].equals(extcli.price(BOOK)["price"]) and results["spot"][0] == 100


def test_columns_of_any_type_pass_through(tmp_path):
    odd = {"tags": ["a"], "blob": b"\xff", "nested": {"x": 1}, "nothing": None}
    trades(odd).with_columns(span=pl.duration(days=1), kind=pl.lit("=a", pl.Categorical)).write_parquet(
        tmp_path / "odd.parquet"
    )
    for format in ("csv", "jsonl", "parquet", "table"):
        assert run("price", tmp_path / "odd.parquet", "--format", format).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("price", SAMPLES / "mistakes.csv", "--quiet"), 3, "line 3, trade NO-SPOT"),
        (("validate", SAMPLES / "mistakes.csv"), 3, "8 error"),
        (("validate", SAMPLES / "models.csv"), 0, "7 ok"),
        (("solve-critical", SAMPLES / "contracts.csv"), 0, "12 ok"),
        (("price", "absent.csv"), 1, "cannot read absent.csv"),
        (("price", "-"), 1, "standard input is empty"),
        (("price", BOOK, "-o", "/absent/out.csv"), 1, "cannot write"),
        (("price", "absent.csv", "--verbose"), 1, "Traceback"),
        (("price", BOOK, "--set", "vol"), 2, "NAME=VALUE"),
        (("price", BOOK, "--method", "tree"), 2, "closed_form"),
        (("price", "-", "--market", "-"), 2, "only one input"),
        (("price", BOOK, "--speed"), 2, "--speed"),
        (("plot", BOOK, "--trade-id", "nobody", "-o", "x.png"), 1, "no trades have"),
    ],
)
def test_exit_statuses(arguments, status, words):
    done = run(*arguments)
    assert done.returncode == status and words in done.stderr
    assert bool(done.stdout) == (status in (0, 3))


@pytest.mark.parametrize("command", ["price", "greeks", "solve-critical", "validate", "schedule"])
@pytest.mark.parametrize("format", ["csv", "parquet", "table"])
def test_an_empty_book(command, format):
    done = run(command, "-", "--format", format, stdin=b"product,spot\n")
    assert done.returncode == 0 and b"status" in done.stdout


def test_a_terminal_gets_a_table_that_fits():
    shown = on_terminal("price", BOOK, NO_COLOR="1")
    assert "9.4233" in shown and "…" not in shown and "\x1b[32m" not in shown
    assert "\x1b[32mok" in on_terminal("price", SAMPLES / "mistakes.csv")


def test_long_work_shows_progress(tmp_path):
    assert "valuing" in on_terminal(
        "price", SAMPLES / "book.csv", "--method", "mc", "--paths", 2_000_000, "-o", tmp_path / "out.csv"
    )


def test_markup_and_control_characters_are_shown_literally(tmp_path):
    trades({"trade_id": "[red]x[/b]\x1b[2J", "spot": None}, {"currency": "[/]:smile:"}).write_csv(tmp_path / "book.csv")
    shown = on_terminal("price", tmp_path / "book.csv")
    assert "[red]x[/b]\\x1b[2J" in shown and "[/]:smile:" in shown and "\x1b[2J" not in shown


def test_the_record_of_a_run(tmp_path):
    for source, stdin in ((SAMPLES / "book.parquet", b""), (BOOK, b""), ("-", BOOK.read_bytes())):
        run("price", source, "--seed", 5, "--summary-json", tmp_path / "run.json", "-q", stdin=stdin)
        record = json.loads((tmp_path / "run.json").read_text())
        assert record["inputs"][0]["sha256"] == hashlib.sha256(stdin or source.read_bytes()).hexdigest()
    assert (record["version"], record["options"]["seed"], record["by_status"]["ok"]) == (extcli.__version__, 5, 8)
    assert [total["currency"] for total in record["totals"]] == ["USD", "EUR"]


def test_the_same_output_on_any_number_of_workers(tmp_path):
    parts = random_book(90_000), random_book(200, model="heston"), random_book(4, model="mean_reverting")
    pl.concat(parts, how="diagonal").sample(fraction=1, shuffle=True, seed=1).write_csv(tmp_path / "book.csv")
    one, three = (run("price", tmp_path / "book.csv", "--workers", count) for count in (1, 3))
    assert one.returncode == 0 and (one.stdout, one.stderr) == (three.stdout, three.stderr)


def test_help_and_version_import_no_numerical_library():
    for arguments in (["--help"], ["price", "--help"], ["--version"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True
        )
        imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
        assert "typer" in imported and not imported & {"numpy", "scipy", "polars", "pyarrow"}
        assert ("extcli price book.csv" if "--help" in arguments else extcli.__version__) in done.stdout


def test_a_closed_form_trade_imports_nothing_slow(tmp_path):
    trades().write_csv(tmp_path / "one.csv")
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "price", tmp_path / "one.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    slow = ("scipy.linalg", "scipy.optimize", "numba", "pyarrow", "matplotlib")
    assert "numpy" in imported and not [name for name in imported if name.startswith(slow)]


def test_shell_completion():
    settings = {"_EXTCLI_COMPLETE": "complete_bash", "COMP_WORDS": "extcli price --cro", "COMP_CWORD": "2"}
    assert run(env=os.environ | settings).stdout.strip() == b"--cross-check"


def test_methods_lists_the_route_table():
    listed = table_of(run("methods", "--format", "csv"))
    assert listed.filter(product="holder", model="heston").filter(pl.col("variant").is_null())["method"].to_list() == [
        "fft",
        "fd",
        "mc",
    ]
    assert "mean_reverting" in on_terminal("methods")


def test_plot_writes_a_picture(tmp_path):
    assert run("plot", SAMPLES / "models.csv", "--trade-id", "HESTON", "-o", tmp_path / "trade.png").returncode == 0
    assert (tmp_path / "trade.png").read_bytes().startswith(b"\x89PNG")


def test_a_missing_extra_says_how_to_install_it(tmp_path):
    (tmp_path / "distributed.py").write_text("raise ImportError")
    done = run("price", BOOK, "--scheduler", "x", cwd=tmp_path)
    assert done.returncode == 1 and "pip install '.[dask]'" in done.stderr
