"""Running the product as a user does."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl

import extcli

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_trades"
END_OF_DAY = SAMPLES / "end_of_day"
INPUTS = ROOT / "tests" / "inputs"
COMMAND = [sys.executable, "-m", "extcli"]


def reference(name):
    return pl.read_csv(ROOT / "tests" / "reference" / f"{name}.csv", infer_schema_length=None)


def run(*arguments, stdin=b"", **options):
    """The real command in its own process."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], input=stdin, capture_output=True, timeout=300, **options)
    done.stderr = done.stderr.decode()
    assert "Traceback" not in done.stderr or "--verbose" in arguments, done.stderr
    return done


def table_of(done):
    return pl.read_csv(io.BytesIO(done.stdout), infer_schema_length=None)


def valued(book, may_be_far=False, **options):
    """Results that must all be ok, but for the doubt about an amount that `may_be_far` from the spot."""
    results = extcli.price(book, **options)
    flagged = results.filter(pl.col("status") != "ok")
    if may_be_far:
        is_far = pl.col("message").str.contains("far from the spot") & (pl.col("reason_code") == "unusual_value")
        flagged = flagged.filter(~is_far)
    assert flagged.is_empty(), flagged["message"].to_list()
    return results


def only_row(book, **options):
    (row,) = extcli.price(book, **options).rows(named=True)
    return row


def csv_text(text):
    return pl.read_csv(text.encode(), infer_schema=False)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def prices(book, **options):
    return valued(book, **options)["price"].to_numpy()


def assert_within(actual, expected, allowed):
    actual, expected, allowed = (np.asarray(values, float) for values in (actual, expected, allowed))
    excess = np.abs(actual - expected) - allowed
    assert np.all(excess <= 0), f"row {np.argmax(~(excess <= 0))}: off by {np.nanmax(excess):.3g} more than allowed"


def bound(results):
    return results["error_estimate"] * np.where(results["priced_by"] == "mc", 4.5, 1)
