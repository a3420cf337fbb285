"""What a release promised: its files still open, and programs written against it still work.

`format_1` was recorded from e5f16aa. Its files are never edited or recorded again.
"""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import extcli
from tests.release.record import CASES, INTERFACE, arguments
from tests.support import run, table_of

RELEASE = Path(__file__).parent / "format_1"
INPUTS, RESULTS = RELEASE / "inputs", RELEASE / "results"
PROMISED = json.loads((RELEASE / "interface.json").read_text())
MONDAY = {"market": INPUTS / "market_2026-12-21.csv", "as_of": "2026-12-21"}
FREE_TO_CHANGE = ("message", "note", "seconds", "error_estimate", "cross_check_error_estimate")


def opened(path):
    if path.suffix == ".parquet":
        return pl.read_parquet(path)
    if path.suffix == ".jsonl":
        return pl.DataFrame(list(map(json.loads, path.read_bytes().splitlines())), infer_schema_length=None)
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return pl.read_csv(content, infer_schema_length=None)


PARTS = ("time", "spot", "volatility", "rates", "other", "new", "ended", "amended")


def as_released(explained):
    """The release put the whole change of a trade that was extended under `amended`, market moves and all."""
    whole = {name: pl.col("change") if name == "amended" else 0.0 for name in PARTS}
    extended = pl.col("trade_id") == "A-105"
    assert explained.filter(extended).select("amended", "cash").row(0) == pytest.approx((300, -300))
    return explained.with_columns(
        pl.when(extended).then(one).otherwise(name).alias(name) for name, one in whole.items()
    )


def assert_kept(now, then):
    """The released columns come first, in their order and with their types, and hold the same values."""
    assert list(now.schema.items())[: then.width] == list(then.schema.items())
    assert now.height == then.height
    # A price may move within its stated error; what is derived from prices by a grid, by a part in a thousand.
    slack = then["error_estimate"].fill_null(0).to_numpy() * 4 if "error_estimate" in then.columns else 0
    for old in then.drop(FREE_TO_CHANGE, strict=False):
        new = now[old.name]
        if old.name == "status":
            assert (new == "error").equals(old == "error")
        elif old.dtype == pl.Float64:
            assert new.is_null().equals(old.is_null()), old.name
            by_grid = (then["priced_by"] != "closed_form").to_numpy() if "priced_by" in then.columns else False
            allowed = np.where(by_grid, 1e-3, 1e-7) * (old.abs().fill_null(0).to_numpy() + 1e-3) + slack
            if old.name.startswith("cross_check"):
                allowed += now["cross_check_error_estimate"].fill_null(0).to_numpy()
            assert np.all((new - old).abs().fill_null(0).to_numpy() <= allowed), old.name
        else:
            assert new.equals(old), old.name


@pytest.mark.parametrize("name", [name for name in CASES if name != "run.json"])
@pytest.mark.slow
def test_each_command_line_writes_what_it_did(tmp_path, name):
    done = run(*arguments(name, tmp_path), cwd=INPUTS)
    assert done.returncode == PROMISED["exit_statuses"][name], done.stderr
    now, then = opened(tmp_path / name), opened(RESULTS / name)
    if name.startswith("methods"):
        # The table gains lines as models and methods are added, and a new method may become the default.
        assert now.columns[: then.width] == then.columns
        assert set(then.drop("default").rows()) <= set(now.select(then.drop("default").columns).rows())
    else:
        assert_kept(as_released(now) if name.startswith("explain") else now, then)
        if "status" in then.columns and not name.startswith("own_columns"):
            assert now["status"].equals(then["status"])


def test_the_record_of_a_run_keeps_its_keys(tmp_path):
    assert run(*arguments("run.json", tmp_path), cwd=INPUTS).returncode == 0
    now, then = (json.loads((folder / "run.json").read_text()) for folder in (tmp_path, RESULTS))
    assert (
        now.keys() >= then.keys()
        and now["options"].items() >= (then["options"] | {"workers": now["options"]["workers"]}).items()
    )
    for key in ("command", "sources", "inputs", "exit_status", "rows", "by_status", "by_product", "decisions_due"):
        assert now[key] == then[key]
    for new, old in zip(now["totals"], then["totals"], strict=True):
        # Under Heston the release added up vegas by the root of v0, which are not per point of implied volatility.
        for name, amount in (
            old | {"vega_per_point": new["vega_per_point"]} if old["underlying"] == "EURIDX" else old
        ).items():
            assert new[name] == (pytest.approx(amount, rel=1e-4) if isinstance(amount, float) else amount)


@pytest.mark.parametrize("friday", ["csv", "parquet", "jsonl"])
@pytest.mark.slow
def test_stored_results_are_explained_beside_old_and_new_ones(tmp_path, friday):
    run(*arguments("monday.csv", tmp_path), cwd=INPUTS)
    expected = opened(RESULTS / "explain.csv")
    for monday in (RESULTS / f"monday.{friday}", RESULTS / "monday.csv.gz", tmp_path / "monday.csv"):
        done = run("explain", RESULTS / f"friday.{friday}", monday)
        assert done.returncode == 0
        for name in ("change", *PARTS):
            np.testing.assert_allclose(as_released(table_of(done))[name], expected[name], atol=0.1)


@pytest.mark.parametrize(
    "name", [name for name in CASES if name.startswith(("monday", "greeks", "from_", "contracts"))]
)
def test_stored_results_open_whole_as_a_book(name):
    then = opened(RESULTS / name)
    now = extcli.price(RESULTS / name, **MONDAY if "underlying" in then.columns else {})
    assert "error" not in now["status"] and now.width > then.width
    np.testing.assert_allclose(now["price"], then["price"], rtol=1e-5)


def test_results_without_their_record_are_explained_beside_their_market_files(tmp_path):
    for day in ("friday", "monday"):
        opened(RESULTS / f"{day}.parquet").select(pl.exclude("^used_.*$")).write_parquet(tmp_path / day)
    markets = "--yesterday-market", INPUTS / "market_2026-12-18.csv", "--today-market", MONDAY["market"]
    done, expected = run("explain", tmp_path / "friday", tmp_path / "monday", *markets), opened(RESULTS / "explain.csv")
    assert done.returncode == 0
    for name in ("time", "spot", "volatility", "rates", "other"):
        np.testing.assert_allclose(as_released(table_of(done))[name], expected[name], atol=0.1)


def test_flags_names_and_keywords_remain():
    now = json.loads(subprocess.run([sys.executable, "-c", INTERFACE], check=True, capture_output=True).stdout)
    assert all(hasattr(extcli, name) for name in PROMISED["names"])
    for kind in ("flags", "keywords"):
        for name, promised in PROMISED[kind].items():
            assert set(promised) <= set(now[kind][name]), name


def test_the_python_functions_return_what_they_did():
    book = INPUTS / "book_2026-12-21.csv"
    for name, results in {
        "monday": extcli.price(book, **MONDAY),
        "scenarios": extcli.price(book, scenarios=INPUTS / "scenarios.csv", **MONDAY),
        "greeks": extcli.greeks(book, main_only=False, **MONDAY),
        "critical": extcli.solve_critical([str(INPUTS / "contracts.csv")], variance=None),
    }.items():
        # The functions give a CSV book's own cells back as text, where Parquet has them typed.
        then = opened(RESULTS / f"{name}.parquet")
        own = (INPUTS / ("contracts.csv" if name == "critical" else book.name)).read_text().split()[0].split(",")
        assert results.columns[: then.width] == then.columns and set(results.select(own).dtypes) == {pl.String}
        assert_kept(results.drop(own), then.drop(own))


def test_faults_keep_their_classes_and_exit_statuses():
    assert issubclass(extcli.InputError, extcli.ExtcliError) and issubclass(extcli.InputError, ValueError)
    assert issubclass(extcli.UsageError, extcli.ExtcliError) and issubclass(extcli.UsageError, ValueError)
    with pytest.raises(extcli.InputError):
        extcli.price(INPUTS / "absent.csv")
    with pytest.raises(extcli.UsageError):
        extcli.price(INPUTS / "book.csv", method="guess")
    assert run("price", INPUTS / "absent.csv").returncode == 1
    assert run("price", INPUTS / "book.csv", "--paths", 0).returncode == 2
