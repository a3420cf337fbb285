"""`explain` on results that a spreadsheet has saved again."""

import re

import polars as pl
import pytest

import extcli
from tests.cli.in_process import invoke
from tests.support import INPUTS, csv_text

FAULTS = INPUTS / "faults"
BOOK = csv_text("""\
trade_id,Price,underlying,product,option_type,quantity,strike,expiry,strike2,expiry2,fee,frequency,start
Zürich,1,ACME,holder,call,1000,100,2027-06-01,105,2027-12-01,1.125,,
S,2,ACME,extendible_swap,call,5000,95,2027-09-04,95,2027-12-04,,1M,2027-06-04
""")


@pytest.fixture(scope="module")
def days():
    """Each day's results, as text."""
    market = {"underlying": "ACME", "rate": 0.04, "vol": 0.25}
    priced = (
        extcli.price(BOOK, market=[market | {"spot": spot}], as_of=day)
        for day, spot in (("2027-03-02", 101), ("2027-03-05", 103))
    )
    return [csv_text(results.write_csv()) for results in priced]


def outcome(*sources, **options):
    return (
        extcli.explain(*sources, **options)
        .select("trade_id", "status", "pnl", "time", "spot", "other", "amended")
        .rows()
    )


def in_capitals(results):
    return results.rename({"Price": "my price"}).rename(str.upper)


def with_thousands(results):
    return results.with_columns(pl.col("quantity").str.replace("000$", ",000"))


def in_german(results):
    numbers = pl.exclude("used_market").str.replace(r"^(-?\d+)\.(\d+(e-\d+)?)$", "$1,$2")
    return results.with_columns(numbers).with_columns(pl.col("quantity").str.replace("000$", ".000"))


def month_first(results):
    return results.with_columns(pl.all().str.replace(r"^(\d{4})-0?(\d+)-0?(\d+)$", "$2/$3/$1"))


def saved(folder, frames, encoding="utf-8"):
    paths = folder / "yesterday.csv", folder / "today.csv"
    for path, frame in zip(paths, frames, strict=True):
        path.write_text(frame.write_csv(separator=";"), encoding=encoding)
    return paths


@pytest.mark.parametrize(
    ("change", "encoding", "options"),
    [
        (in_capitals, "utf-8", {}),
        (lambda results: results.rename(lambda name: name.replace("_", " ")), "utf-8", {}),
        (with_thousands, "utf-8-sig", {}),
        (in_german, "cp1252", {}),
        (in_german, "cp850", {"decimal": "comma", "encoding": "cp850"}),
        (month_first, "utf-16", {"date_order": "mdy"}),
        (lambda results: results.rename({"value": "MV"}), "utf-8", {"rename": {"MV": "value"}}),
    ],
)
def test_a_respelled_file_gives_the_same_pnl(tmp_path, days, change, encoding, options):
    expected = outcome(*days)
    assert outcome(*saved(tmp_path, map(change, days), encoding), **options) == expected
    assert {row[1] for row in expected} == {"ok"}


def test_the_options_for_a_desks_own_files_leave_untouched_results_alone(tmp_path, days):
    config = 'decimal = "comma"\nencoding = "cp850"\npercent = ["fee", "used_vol"]\nignore = ["value", "strike"]\n'
    (tmp_path / "desk.toml").write_text(config + '[rename]\nprice = "premium"\nstrike = "strike2"\nPrice = "fee"')
    assert outcome(*saved(tmp_path, days), config=tmp_path / "desk.toml") == outcome(*days)


@pytest.mark.parametrize(
    "column", ["strike", "quantity", "expiry", "value", "used_vol", "as_of", "product", "underlying"]
)
@pytest.mark.parametrize("error", ["#REF!", "#N/A"])
def test_a_cell_that_cannot_be_read_is_named(days, column, error):
    spoilt = days[0].with_columns(days[0][column].clone().scatter(0, error))
    first, second = extcli.explain(spoilt, days[1]).rows(named=True)
    assert first["status"] != "ok" and f"{column} is '{error}'" in first["message"] and second["status"] == "ok"


def test_a_failed_lookup_that_the_book_always_has_and_never_needs_is_passed_over(days):
    assert outcome(*(results.with_columns(fee2=pl.lit("#N/A")) for results in days)) == outcome(*days)


def test_a_number_that_is_none_is_named(days):
    assert "fee is 'NaN'" in extcli.explain(days[0].with_columns(fee=pl.lit("NaN")), days[1])["message"][0]


def test_a_spoilt_strike_is_no_loss():
    row = extcli.explain(FAULTS / "error_cell.csv", FAULTS / "next_day.csv").row(0, named=True)
    assert (row["status"], row["pnl"]) == ("error", None) and "error_cell.csv, line 2: strike is '#DIV/0!'" in row[
        "message"
    ]


def test_ambiguous_dates_name_a_remedy_that_works():
    arguments = "explain", FAULTS / "us_yesterday.csv", FAULTS / "us_today.csv", "-q"
    assert set(re.findall(r"--[a-z-]+", invoke(*arguments).stderr)) == {"--date-order"}
    done = invoke(*arguments, "--date-order", "mdy")
    assert done.exit_code == 0 and pl.read_csv(done.stdout_bytes)["pnl"][0] == pytest.approx(
        17534.915679 - 14635.085613
    )
