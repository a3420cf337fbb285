"""What each release promised: its files still open, and programs written against it still work.

`format_1` was recorded from e5f16aa, and `format_2` from 7b9cc6b. Their files are never edited or recorded again.
"""

import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import extcli
from extcli.cli.main import application
from extcli.schema.inputs import TRADE_FIELDS
from tests.release.comparison import FINE, PARTS, ROUGH, assert_json_kept, assert_kept, opened, value_errors
from tests.release.record import INTERFACE
from tests.release.releases import FORMAT_1, FORMAT_2, RELEASES
from tests.support import run

FITTED = ("market_", "fit_")
WITHOUT_ESTIMATES = (*FITTED, "markets_critical", "contracts_critical", "index_against")
"""Cases whose numbers come from a search or a grid that their rows do not name."""


def each(names):
    """Run a test for every release, and each of its `names(release)`."""
    found = [(release, name) for release in RELEASES.values() for name in names(release)]
    return pytest.mark.parametrize("release, name", found, ids=lambda one: getattr(one, "name", one))


@pytest.fixture(autouse=True)
def among_the_inputs(request, monkeypatch):
    if "release" in request.fixturenames:
        monkeypatch.chdir(request.getfixturevalue("release").folder / "inputs")


@pytest.fixture(autouse=True)
def without_month_ends(monkeypatch):
    """A stored swap ends on 30 June, and was delivered on each 30th. That correction is tested with the schedules, and
    is undone here so that all else about the swap is still compared."""
    monkeypatch.setattr(
        "extcli.desk.trades.schedules.frequencies.month_end", lambda dates: np.datetime64(0, "D") + 0 * dates.view(int)
    )


def invoke(*arguments, status=0):
    """In this process, since starting one takes far longer than most cases do."""
    done = CliRunner().invoke(application(arguments[0]), list(map(str, arguments)))
    assert done.exit_code == status, done.output


def written(release, name, folder):
    invoke(*release.arguments(name, folder), status=release.interface["exit_statuses"][name])
    return folder / name


def as_in_format_1(explained):
    """It put the whole change of a trade that was extended under `amended`, market moves and all.

    Nor did it warn of B-203, which is new and has no premium.
    """
    if "status" in explained.columns:
        assert explained.filter(trade_id="B-203")["status"].item() == "warning"
        told = pl.when(pl.col("trade_id") != "B-203").then(pl.col("^(status|message)$"))
        explained = explained.with_columns(told).with_columns(pl.col("status").fill_null("ok"))
    whole = {name: pl.col("change") if name == "amended" else 0.0 for name in PARTS}
    extended = pl.col("trade_id") == "A-105"
    assert explained.filter(extended).select("amended", "cash").row(0) == pytest.approx((300, -300))
    return explained.with_columns(
        pl.when(extended).then(one).otherwise(name).alias(name) for name, one in whole.items()
    )


def known_to_be_wrong(name, then):
    """The columns of a case in which 7b9cc6b's numbers are no standard. Each such trade's name says what it holds."""
    if name.startswith("escrowed_greeks"):
        # These move the yield away from 0, and escrowed dividends beside a yield are mispriced.
        return ["rho_dividend", "position_rho_dividend"]
    if name.startswith("index_bs"):
        # Its extendibles leave out the smile's slope, and were not told so.
        return ["status", "reason_code"]
    if name.startswith("wrong"):
        numbers = [one for one, dtype in then.schema.items() if dtype == pl.Float64]
        return [*numbers, "priced_by", "status", "reason_code"]
    return []


def errors_of_values(release, name):
    return value_errors(*map(opened, release.explained(name))) if release.cases[name].startswith("explain") else None


def assert_as_released(release, name, now, then):
    """`then` is the stored file of that name, or some of its columns."""
    is_explained, corrected = release.cases[name].startswith("explain"), known_to_be_wrong(name, then)
    if release is FORMAT_1 and name.startswith("own_columns"):
        # Later releases read some of these columns, and warn of them.
        corrected = ["status"]
    if "status" in then.columns:
        assert (now["status"] == "error").equals(then["status"] == "error")
    if is_explained and release is FORMAT_1:
        now = as_in_format_1(now)
        # In JSON, a column without any value has no type.
        then = then.cast({pl.Null: pl.String})
    assert_kept(
        now,
        then,
        inputs=() if is_explained or name.startswith(FITTED) else TRADE_FIELDS,
        of_values=errors_of_values(release, name),
        rough=name.startswith(WITHOUT_ESTIMATES),
        corrected=corrected,
    )


@each(lambda release: [name for name in release.cases if not name.endswith(".json")])
@pytest.mark.slow
def test_each_command_line_writes_what_it_did(tmp_path, release, name):
    """The `index_` cases price a book on each market that the release calibrated."""
    now, then = opened(written(release, name, tmp_path)), opened(release.results / name)
    if name.startswith("methods"):
        # The table gains lines as models and methods are added, and a new method may become the default.
        assert list(now.schema.items())[: then.width] == list(then.schema.items())
        assert set(then.drop("default").rows()) <= set(now.select(then.drop("default").columns).rows())
    else:
        assert_as_released(release, name, now, then)


@each(lambda release: [name for name in release.cases if name.endswith(".json")])
def test_the_record_of_a_run_keeps_its_keys(tmp_path, release, name):
    now, then = (json.loads(path.read_text()) for path in (written(release, name, tmp_path), release.results / name))
    if release is FORMAT_1:
        # Under Heston it added up vegas by the root of v0, which are not per point of implied volatility.
        next(one for one in then["totals"] if one["underlying"] == "EURIDX").pop("vega_per_point")
    # The list now has expiries and early exercises too.
    decisions = [one for one in now.get("first_decisions_due", ()) if one["event"] == "decision"]
    if len(decisions) < len(now.get("first_decisions_due", ())):
        now |= {"first_decisions_due": decisions, "decisions_due": len(decisions)}
    errors = errors_of_values(release, name)
    if errors:
        assert_json_kept(now, then, FINE, 8 * sum(errors.values()))
    elif name.startswith(FITTED):
        assert_json_kept(now, then, ROUGH, 1e-6)
    else:
        assert_json_kept(now, then, FINE if then["by_method"].keys() <= {"closed_form"} else 1e-4)


@each(lambda release: [name for name in release.cases if "explain" in name and name.endswith(".csv")])
@pytest.mark.slow
def test_stored_results_are_explained_beside_old_and_new_ones(tmp_path, release, name):
    days = [
        [path for path in sorted(release.results.glob(f"{day.stem}.*")) if path.suffix != ".json"]
        for day in release.explained(name)
    ]
    new = [written(release, stored[0].name, tmp_path) for stored in days]
    pairs = [(yesterday, today) for yesterday in days[0] for today in (days[1][-1], new[1])]
    pairs += [(new[0], today) for today in days[1]]
    # The book's own columns keep the types of the file that they come from.
    own = set(opened(new[1]).columns) - {"trade_id", "status", "reason_code", *PARTS}
    then = opened(release.results / name).drop(own, strict=False)
    for pair in pairs:
        invoke("explain", *pair, *release.cases[name].split()[3:], "-o", tmp_path / name)
        assert_as_released(release, name, opened(tmp_path / name).drop(own, strict=False), then)


@pytest.mark.parametrize(
    "release, name, record", [(FORMAT_1, "explain.csv", "^used_.*$"), (FORMAT_2, "explain_16.csv", "used_market")]
)
@pytest.mark.slow
def test_results_without_their_record_are_explained_beside_their_market_files(tmp_path, release, name, record):
    arguments = []
    for day, path in zip(("yesterday", "today"), release.explained(name), strict=True):
        opened(path).select(pl.exclude(record)).write_parquet(tmp_path / day)
        line = release.cases[path.name].split()
        arguments += [tmp_path / day, f"--{day}-market", line[line.index("--market") + 1]]
    invoke("explain", *arguments, "-o", tmp_path / name)
    then = opened(release.results / name).select("trade_id", "change", *PARTS)
    assert_as_released(release, name, opened(tmp_path / name).select(*then.columns, "cash"), then)


@each(lambda release: release.books)
def test_stored_results_open_whole_as_a_book(release, name):
    then, now = opened(release.results / name), extcli.price(release.results / name, **release.books[name])
    assert "error" not in now["status"] and now.width > then.width
    np.testing.assert_allclose(now["price"], then["price"], rtol=1e-5)


def test_flags_names_and_keywords_remain():
    now = json.loads(subprocess.run([sys.executable, "-c", INTERFACE], check=True, capture_output=True).stdout)
    for promised in (release.interface for release in RELEASES.values()):
        assert all(name in extcli.__all__ and hasattr(extcli, name) for name in promised["names"])
        for kind in ("flags", "keywords"):
            for name, words in promised[kind].items():
                assert set(words) <= set(now[kind][name]), name
        for name, words in promised.get("positional", {}).items():
            assert now["positional"][name][: len(words)] == words


@each(lambda release: release.calls)
def test_the_python_functions_return_what_they_did(release, name):
    function, arguments, keywords = release.calls[name]
    now, then = getattr(extcli, function)(*arguments, **keywords), opened(release.results / name)
    assert now.columns[: then.width] == then.columns
    if function not in ("explain", "calibrate"):
        # The functions give a CSV book's own cells back as text, where Parquet has them typed.
        own = pl.read_csv(release.cases[name].split()[1], n_rows=0, truncate_ragged_lines=True).columns
        assert set(now.select(own).dtypes) == {pl.String}
        now, then = now.drop(own), then.drop(own)
    assert_as_released(release, name, now, then)


@pytest.mark.parametrize("release", [FORMAT_2], ids=["format_2"])
def test_plot_returns_a_figure_and_saves_it(tmp_path, release):
    figure = extcli.plot("contracts.csv", "TWICE", tmp_path / "trade.svg")
    assert isinstance(figure, Figure) and "<svg" in (tmp_path / "trade.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("release", [FORMAT_1], ids=["format_1"])
@pytest.mark.slow
def test_faults_keep_their_classes_and_exit_statuses(release):
    assert issubclass(extcli.InputError, extcli.ExtcliError) and issubclass(extcli.InputError, ValueError)
    assert issubclass(extcli.UsageError, extcli.ExtcliError) and issubclass(extcli.UsageError, ValueError)
    with pytest.raises(extcli.InputError):
        extcli.price("absent.csv")
    with pytest.raises(extcli.UsageError):
        extcli.price("contracts.csv", method="guess")
    lines = ("contracts.csv", "absent.csv", "contracts.csv --paths 0", "mistakes.csv")
    assert [run("price", *line.split()).returncode for line in lines] == [0, 1, 2, 3]
