"""The pages of --report, as a browser builds them."""

import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from extcli.cli.main import application
from extcli.reports.charts import Bars, Histogram, Panel
from extcli.reports.html.inline_charts import inline_svg
from extcli.reports.text import evenly
from tests.support import END_OF_DAY, SAMPLES, run

BROWSER = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
MARKUP = "\"'></text></svg></td><script>document.title='run'</script><img src=x.png>&amp;"
# Runs beside the pages, and measures what was laid out.
INSPECTOR = """<body>FRAMES<pre></pre><script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(Object.fromEntries(
  [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
    const sticksOut = label => {
      const inner = label.getBoundingClientRect(), outer = label.closest("figure").getBoundingClientRect();
      return inner.left < outer.left - 3 || inner.right > outer.right + 3;
    };
    return [frame.name, {
      title: page.title,
      text: page.body.textContent,
      foreign: all("script:not(body > :last-child), img, link, iframe, object, [src], [href]:not([href^='#'])").length,
      broken_links: all("a").filter(link => !page.querySelector(link.hash)).length,
      styled: frame.contentWindow.getComputedStyle(page.querySelector("h2")).borderBottomStyle == "solid",
      too_wide: page.documentElement.scrollWidth > page.documentElement.clientWidth,
      chart_heights: all("figure > svg").map(chart => chart.getBoundingClientRect().height),
      sortings: all(".sortable th").filter(heading => heading.textContent == "P&L").flatMap(heading =>
        [1, 2, 3].map(() => {
          heading.querySelector("button").click();
          return all(".sortable tbody tr").map(row => row.cells[heading.cellIndex].textContent);
        })),
      cut_labels: all("svg text").filter(sticksOut).map(label => label.textContent),
    }];
  })));
</script>"""


class Contents(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.attributes = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)


def invoke(*arguments):
    return CliRunner().invoke(application(), list(map(str, arguments)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A page and a record for each command, on a book with markup in its cells and one bad row."""
    folder, days = tmp_path_factory.mktemp("pages"), {}
    (folder / "fx.csv").write_text("underlying,spot\nEURUSD,1.1\n")
    shifts = np.random.default_rng(1).normal(0, 0.02, 120)
    scenarios = {"scenario": [f"{MARKUP}{at}" for at in range(120)], "column": "spot", "shift": shifts}
    pl.DataFrame(scenarios | {"shift_type": "relative"}).write_csv(folder / "many.csv")
    for day in ("2026-12-18", "2026-12-21"):
        book = pl.read_csv(END_OF_DAY / f"book_{day}.csv", infer_schema=False).filter(pl.col("model").is_null())
        book = book.with_columns(
            pl.col("trade_id").replace("A-103", MARKUP),
            strike=pl.when(trade_id="B-201").then(pl.lit(MARKUP)).otherwise("strike"),
            currency=pl.when(trade_id="A-101").then(pl.lit("EUR")).otherwise("currency"),
            desk=pl.when(option_type="put").then(pl.lit(MARKUP)).otherwise(pl.lit("flow")),
        )
        book.write_csv(folder / f"{day}.csv")
        markets = "--market", END_OF_DAY / f"market_{day}.csv", "--market", folder / "fx.csv"
        days[day] = folder / f"{day}.csv", *markets, "--as-of", day
    friday, monday = days.values()
    totals = "--by", "desk", "--report-currency", "USD"
    pl.read_csv(monday[2]).with_columns(pl.col("vol") + 0.03).write_csv(folder / "other.csv")
    for name, arguments in {
        "friday": ("price", *friday),
        "price": ("price", *monday, *totals, "--against", folder / "other.csv"),
        "greeks": ("greeks", *monday, *totals, "--main-only"),
        "buckets": ("greeks", *monday, "--buckets"),
        "scenarios": ("price", *monday, "--scenarios", END_OF_DAY / "scenarios.csv"),
        "tail": ("price", *monday, "--scenarios", folder / "many.csv"),
        "explain": ("explain", folder / "friday.out.csv", folder / "price.out.csv", *totals),
    }.items():
        outputs = "-o", folder / f"{name}.out.csv", "--summary-json", folder / f"{name}.json"
        done = invoke(*arguments, *outputs, "--report", folder / f"{name}.html", "--workers", 1, "--quiet")
        assert done.exit_code == 3, done.stderr
    assert invoke("reproduce-paper", "shevchenko", "--report", folder / "papers.html").exit_code == 0
    return folder


@pytest.mark.parametrize(
    ("name", "amount", "chart"),
    [
        ("price", "value", "Range of value over the markets, widest trades, USD"),
        ("greeks", "vega_per_point", "Vega per point by desk, in USD"),
        ("buckets", "vega_per_point", "Vega per point by tenor, ACME, USD"),
        ("scenarios", "difference", "Difference by scenario, USD"),
        ("explain", "pnl", "P&L by cause, USD"),
    ],
)
def test_a_page_has_the_totals_the_bad_rows_and_its_charts(folder, name, amount, chart):
    page, record = Contents(folder / f"{name}.html"), json.loads((folder / f"{name}.json").read_text())
    assert all(f"{total[amount]:z,.2f}" in page.texts for total in record["totals"]) and record["totals"]
    assert record["first_errors"][0] in page.texts and chart in page.texts
    assert all(one["sha256"] in page.texts for one in record["inputs"])
    assert not page.tags & {"img", "link"} and (folder / f"{name}.html").read_text("utf-8").count("<script") == 1


@pytest.mark.parametrize("name", ["explain", "tail", "papers"])
def test_charts_share_no_id_and_refer_only_to_the_page(folder, name):
    attributes = Contents(folder / f"{name}.html").attributes
    ids = [f"#{value}" for key, value in attributes if key == "id"]
    targets = {value.removeprefix("url(").rstrip(")") for key, value in attributes if key in ("href", "clip-path")}
    assert len(set(ids)) == len(ids) and targets and targets <= set(ids)
    assert not [value for _, value in attributes if "://" in value]


def test_a_charts_labels_are_the_users_text(tmp_path):
    labels = [r"$\bad{$", 'a id="b" 1.23456 xlink:', "日本語", "<b>a name too long to stand beside its bar</b>"]
    book = pl.read_csv(SAMPLES / "book.csv").head(4).with_columns(trade_id=pl.Series(labels), currency=pl.lit("$_^$"))
    book.write_csv(tmp_path / "book.csv")
    assert invoke("price", tmp_path / "book.csv", "--report", tmp_path / "page.html").exit_code == 0
    assert {*labels, "<b>a name too long to s…"} <= set(Contents(tmp_path / "page.html").texts)


@pytest.mark.parametrize("values", [[0.0, 0.0], [20, 20 + 1e-13], [-1e-17, 1e-17], [np.nan, 1.0]])
def test_values_without_a_spread_get_a_readable_scale(values):
    lines = Panel("", "x", "y", np.arange(2.0), {"line": np.array(values)})
    for drawn in (lines, Histogram("", "x", "y", np.repeat(values, 60)), Bars("", ["a", "b"], values)):
        assert max(map(len, re.findall(">([^<]*)</text>", inline_svg(drawn, 0)))) <= 10


def test_under_cron_a_page_is_the_same_and_leaves_no_message_or_file(tmp_path):
    arguments = "price", SAMPLES / "book.csv", "-o", os.devnull, "--report", "-", "--quiet"
    usual = run(*arguments)
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nfont.size: 30\naxes.facecolor: black\n")
    settings = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))}
    settings |= {"HOME": os.devnull, "TMPDIR": str(tmp_path), "MPLBACKEND": "absent"}
    done = run(*arguments, cwd=tmp_path, env=settings)
    assert (done.returncode, done.stderr, done.stdout) == (0, "", usual.stdout) and b"<svg" in done.stdout
    assert os.listdir(tmp_path) == ["matplotlibrc"]


def test_the_decisions_due_say_what_happens_at_todays_spot(folder):
    texts = Contents(folder / "price.html").texts
    at = texts.index("A-102", texts.index("at spot"))
    assert texts[at : at + 5] == ["A-102", "decision", "0", "102.9", "extend"]


def test_many_scenarios_show_the_tail(folder):
    (dollars,) = (
        risk for risk in json.loads((folder / "tail.json").read_text())["tail_risk"] if risk["currency"] == "USD"
    )
    texts = Contents(folder / "tail.html").texts
    assert texts[texts.index("99% value at risk (USD)") + 1] == f"{dollars['value_at_risk']:,.2f}"


def test_a_page_may_not_overwrite_an_input_and_an_empty_book_has_one(tmp_path):
    (book := tmp_path / "book.csv").write_text("product,spot\n")
    assert invoke("price", book, "--report", book).exit_code == 2
    assert invoke("greeks", book, "--report", tmp_path / "page.html").exit_code == 0
    assert "There are no rows." in Contents(tmp_path / "page.html").texts


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on the PATH or in $CHROMIUM")
def test_in_a_browser_text_stays_text_and_everything_fits(folder, tmp_path):
    names = [page.stem for page in folder.glob("*.html")]
    frames = (
        f'<iframe name="{name} {width}" src="{(folder / name).as_uri()}.html" width="{width}"></iframe>'
        for name in names
        for width in (420, 1200)
    )
    (tmp_path / "inspector.html").write_text(INSPECTOR.replace("FRAMES", "".join(frames)))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        BROWSER,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "inspector.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    pages = json.loads(html.unescape(re.search("<pre>(.*)</pre>", shown, re.DOTALL)[1]))
    assert len(pages) == 16
    for name, page in pages.items():
        assert (page["foreign"], page["broken_links"], page["too_wide"], page["cut_labels"]) == (0, 0, False, []), name
        assert page["styled"] and page["title"] != "run" and min(page["chart_heights"]) > 10, name
        assert MARKUP in page["text"] or name.startswith("papers"), name
    up, down, restored = pages["explain 1200"]["sortings"]
    booked = pl.read_csv(folder / "explain.out.csv")["pnl"]
    for shown, amounts in ((up, booked.sort(nulls_last=True)), (down, booked.sort(descending=True, nulls_last=True))):
        assert shown == evenly(amounts)
    assert restored == evenly(booked) != up and "" in restored


def test_no_headline_or_chart_adds_up_deltas_of_different_underlyings(folder):
    texts = Contents(folder / "greeks.html").texts
    assert "vega (USD)" in texts and not [text for text in texts if text.startswith("cash delta (")]
    assert [text for text in texts if text.startswith("Cash delta")] == ["Cash delta by underlying, in USD"]
