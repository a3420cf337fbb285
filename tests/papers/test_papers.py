import html
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import extcli
from extcli.cli.main import application
from extcli.engines.closed_form import pricing as closed_form
from extcli.papers import longstaff, shevchenko
from extcli.papers.evidence import claimed, compared, disputed, doubted
from tests.sabotage import sabotage
from tests.support import run, table_of


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    done = run("reproduce-paper", "--format", "csv", "--figures", folder, "--report", folder / "papers.html")
    assert done.returncode == 0
    return table_of(done), folder, done.stderr


@pytest.mark.slow
def test_every_paper_reproduces_and_is_redrawn(everything):
    lines, folder, _ = everything
    assert set(lines["status"]) == {"matches", "erratum"}
    counts = {paper: len(list(folder.glob(f"{paper}-*.png"))) for paper in lines["paper"].unique()}
    assert counts == {"shevchenko": 2, "longstaff": 4, "wu": 4, "ibrahim": 5}
    errata = lines.filter(status="erratum")
    assert errata["second"].null_count() == errata["note"].null_count() == 0 and "shevchenko" not in errata["paper"]


@pytest.mark.parametrize(
    ("item", "printed", "right"),
    [("(12), the holder put", -2.9364, 7.2042184187), ("(12), the call that turns into a put", 8.0425, 12.8432121261)],
)
def test_misprints_stand_beside_the_right_values(everything, item, printed, right):
    line = everything[0].filter(item=item).row(0, named=True)
    assert line["reference"] == pytest.approx(printed, abs=5e-5) and line["computed"] == pytest.approx(right, abs=1e-9)


def test_ibrahims_own_decomposition_gives_the_fixed_boundary_price(everything):
    lines = everything[0].filter(pl.col("section").str.contains("decomposition"))
    assert lines["computed"].to_list() == pytest.approx(
        [0.0544769, 0.0813144, 0.1126027, 0.1474936, 0.1852471], abs=1e-7
    )
    assert set(lines["status"]) == {"erratum"}


def test_a_mismatch_exits_1(monkeypatch, tmp_path):
    monkeypatch.setitem(shevchenko.EXAMPLES, "3.1", ("call", 0.95, 0.0, 0.131, {}))
    result = CliRunner().invoke(
        application(), ["reproduce-paper", "shevchenko", "--format", "table", "--report", str(tmp_path / "page.html")]
    )
    assert result.exit_code == 1 and "fails" in result.stdout
    assert "Lines that fail" in (tmp_path / "page.html").read_text()


def test_an_erratum_needs_two_computations_that_agree():
    number, claim = compared("", "", 1.0, 2.0, 0.1), claimed("", "", -1.0)
    for lines in (
        [disputed(number, second, 0.01, "wrong") for second in (2.0, 2.5)],
        [doubted(claim, lambda second=second: second, "why", "wrong") for second in (-1.0, 1.0)],
    ):
        assert [(line.status, line.finding) for line in lines] == [("erratum", "wrong"), ("fails", None)]


def test_findings_are_counted_and_arithmetic_is_set_apart(everything):
    lines, _, summary = everything
    errata, arithmetic = lines.filter(status="erratum"), lines.filter(kind="arithmetic")
    assert lines["finding"].is_not_null().equals(lines["status"] == "erratum")
    assert errata.filter(pl.col("section").str.starts_with("Table 3"))["finding"].value_counts()["count"].item() == 35
    assert (errata["finding"].n_unique(), arithmetic.height) == (10, 12)
    assert "10 findings, shown by 58 lines; 209 lines match; 12 only redo" in summary


def test_printed_holds_only_the_papers_digits_and_each_verdict_follows_from_its_line(everything):
    lines = everything[0]
    assert lines["printed"].is_not_null().equals(lines["kind"].is_in(["number", "arithmetic"]))
    assert (lines["printed"].round(5) == lines["printed"]).all()
    assert lines["tolerance"].null_count() == lines["inputs"].null_count() == 0
    gap = (pl.coalesce("printed", "reference") - pl.col("computed")).abs().fill_null(-pl.col("computed"))
    assert lines.select((gap <= pl.col("tolerance")) == (pl.col("status") == "matches")).to_series().all()


def test_a_lines_inputs_are_a_trade_that_gives_its_number(everything):
    priced = pl.col("item").str.contains("price$|^extendible") | pl.col("section").str.contains("by fft|Misp|Special")
    lines = everything[0].filter(priced)
    trades = [dict(pair.split("=") for pair in inputs.split("; ")) for inputs in lines["inputs"]]
    assert len(trades) > 30
    np.testing.assert_allclose(extcli.price(trades, workers=1)["price"], lines["computed"], rtol=1e-6)


def test_the_page_can_be_handed_in(everything):
    lines, folder, _ = everything
    page = html.unescape((folder / "papers.html").read_text())
    assert f"extcli {extcli.__version__}" in page and page.count("doi:") >= 3
    assert all(text in page for text in {*lines["item"], *lines["finding"].drop_nulls()})
    assert all(pair in page for inputs in lines["inputs"] for pair in inputs.split("; "))
    assert page.count("<aside>") == page.count("The paper: ") == 15
    (differing,) = re.findall(r"<h3>([^<]*)</h3>(?:(?!<h3>).)*Ours differs from the paper's", page, re.DOTALL)
    assert differing == "Ibrahim et al. (2019), Figure 4"


def test_longstaffs_bounds_fail_on_a_broken_closed_form(monkeypatch):
    """Nine are on prices and two on a critical value."""
    assert [line.status for line in longstaff._bounds()] == ["matches"] * 11
    sabotage(monkeypatch, closed_form, price=lambda found: 0 * found.price - 1e6)
    assert [line.status for line in longstaff._bounds()] == ["matches"] * 2 + ["fails"] * 9
    assert {line.status for line in longstaff._special_cases()} == {"fails"}


@pytest.mark.parametrize(("factor", "failing"), [(1e-6, 0), (10, 1)])
def test_longstaffs_bounds_fail_on_a_wrong_critical_value(monkeypatch, factor, failing):
    def moved(found):
        return [replace(regions, edges=factor * regions.edges) for regions in found.dates]

    sabotage(monkeypatch, closed_form, "decisions", dates=moved)
    assert [index for index, line in enumerate(longstaff._bounds()) if line.status == "fails"] == [failing]


def test_a_price_that_was_lifted_onto_a_bound_is_no_evidence_for_it(monkeypatch):
    sabotage(
        monkeypatch,
        closed_form,
        price=lambda found: np.where(found.price > found.vanilla, found.vanilla - 1e-6, found.price),
    )
    assert {line.item: line.status for line in longstaff._bounds()}["holder call >= call"] == "fails"


def test_a_worthless_extension_shows_none_of_longstaffs_shapes(monkeypatch):
    sabotage(monkeypatch, closed_form, price=lambda found: found.vanilla)
    failed = [line.item for line in longstaff._shapes() if line.status == "fails"]
    assert failed == [
        "the privilege rises, then falls, with spot",
        "the privilege falls with the fee and K2",
        "the writer call rises with T2",
    ]
