"""Exit status 1 leaves every output as it was, and says which file failed."""

import errno
import os
import tempfile

import pytest

from tests.books import trades
from tests.cli.in_process import invoke
from tests.support import INPUTS, SAMPLES

FAULTS = INPUTS / "faults"
AS_OF = "--as-of", "2026-12-21"
RECORDS = {"-o": "out.csv", "--summary-json": "run.json", "--report": "page.html"}
COMMANDS = {
    "price": (["book.csv"], RECORDS),
    "explain": ([FAULTS / "next_day.csv"] * 2, RECORDS),
    "calibrate": (
        [FAULTS / "chain.csv", "--model", "bs", *AS_OF],
        {"-o": "out.csv", "--summary-json": "run.json", "--fit": "fit.csv"},
    ),
    "curve": (
        [SAMPLES / "rates" / "treasury.csv", "--quotes", "par", "--underlying", "USD", *AS_OF],
        {"-o": "out.csv", "--summary-json": "run.json"},
    ),
    "template": (["holder", "--model", "local_vol"], {"-o": "out.csv", "--market-output": "fit.csv"}),
}


@pytest.fixture
def unchanged(tmp_path, monkeypatch):
    """A folder with old outputs, and a test of whether it is still as it was."""
    monkeypatch.chdir(tmp_path)
    trades().write_csv("book.csv")
    for name in ("out.csv", "run.json", "fit.csv"):
        (tmp_path / name).write_text("old")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = contents()
    return lambda: contents() == before


def flags(outputs):
    return [word for pair in outputs.items() for word in pair]


@pytest.mark.parametrize(
    ("name", "full"), [(name, flag) for name, (_, outputs) in COMMANDS.items() for flag in outputs]
)
def test_one_output_that_fails_keeps_the_others_and_is_named(unchanged, name, full):
    arguments, outputs = COMMANDS[name]
    done = invoke(name, *arguments, *flags(outputs | {full: "/dev/full"}))
    assert done.exit_code == 1 and "cannot write /dev/full: No space" in done.stderr and unchanged()


@pytest.mark.parametrize("format", ["parquet", "xlsx", "jsonl", "table"])
def test_a_library_that_writes_does_not_hide_the_name(unchanged, format):
    done = invoke("price", "book.csv", "--format", format, "-o", "/dev/full", "--summary-json", "run.json")
    assert done.exit_code == 1 and "cannot write /dev/full" in done.stderr and unchanged()


@pytest.mark.parametrize("has_links", [True, False])
def test_a_rename_that_is_refused_takes_back_those_before_it(unchanged, monkeypatch, has_links):
    replace = os.replace

    def refusing(source, target):
        if target.endswith("run.json"):
            raise PermissionError(errno.EPERM, "Operation not permitted")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    if not has_links:
        monkeypatch.setattr(os, "link", lambda source, target: refusing(source, "run.json"))
    done = invoke("price", "book.csv", *flags(RECORDS))
    assert done.exit_code == 1 and "cannot write run.json" in done.stderr and unchanged()


def test_figures_and_their_new_folder_go_too(unchanged):
    arguments, _ = COMMANDS["calibrate"]
    done = invoke("calibrate", *arguments, "--figures", "new/smiles", "-o", "/dev/full")
    assert done.exit_code == 1 and unchanged()


def test_a_fit_of_nothing_writes_nothing(unchanged):
    chain = b"underlying,option_type,strike,t1,premium\nA,call,100,1,5\n"
    done = invoke("calibrate", "-", "--model", "heston", *flags(COMMANDS["calibrate"][1]), stdin=chain)
    assert done.exit_code == 1 and "not written" in done.stderr and unchanged()


def test_a_full_scratch_folder_is_not_blamed_on_an_output(unchanged, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: open("/dev/full", "r+b", buffering=0))  # noqa: SIM115
    for arguments in (["explain", *COMMANDS["explain"][0]], ["price", "-"]):
        done = invoke(*arguments, "-o", "out.csv", stdin=trades().write_ndjson())
        assert done.exit_code == 1 and "cannot write a temporary file in" in done.stderr and unchanged()


def test_rows_that_fail_do_not_hold_the_outputs_back(unchanged):
    assert invoke("price", SAMPLES / "mistakes.csv", *flags(RECORDS)).exit_code == 3
    assert sorted(os.listdir()) == ["book.csv", "fit.csv", "out.csv", "page.html", "run.json"]
    assert os.path.getsize("out.csv") > 3 and os.path.getsize("run.json") > 3


def test_a_page_does_not_pass_for_another_format(unchanged):
    done = invoke("price", "book.csv", "--report", "x.PDF")
    assert done.exit_code == 2 and "name it .html" in done.stderr and unchanged()
    assert invoke("price", "book.csv", "--report", "page.2026-12-21").exit_code == 0
