"""The manual does what it says. What a page holds is checked by its fence or its type:

| in a page | check |
| --- | --- |
| `sh` | The blocks run in order, in one shell, on a terminal. A `bash` block is set-up, and is left to .ci/run. |
| `text` | Its lines are in what the last `sh` block printed, in that order. `...` stands for lines left out. |
| a figure in bold | The last `sh` block printed it, to those digits. The sign may be left to the words. |
| `csv` | Its lines are in one of the files that are there at the end. |
| `python`, `cron` | It runs. |
"""

import json
import os
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import pytest

import extcli
from extcli.contracts.products import PRODUCTS
from extcli.valuation.routes import MODELS
from tests.support import ROOT, SAMPLES, csv_text

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
TERM_SHEETS = DOCS / "reference" / "products.md"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")
BOLD_FIGURE = re.compile(rf"\*\*([−-]?)[$€]?{NUMBER.pattern}(%?)\*\*")
NEXT_BLOCK = "=== next block ==="
DRIFT = 1e-4
"""The share by which a figure may differ on another processor, where a fit's search stops a step sooner or later."""


def name_of(page):
    return str(page.relative_to(ROOT))


def parts(page):
    """The page's fenced blocks by language, and the `prose` between them, in order."""
    first, *rest = FENCE.split(page.read_text(encoding="utf-8"))
    yield "prose", first
    for language, block, prose in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        yield language, block
        yield "prose", prose


def blocks(page, language):
    return [text for kind, text in parts(page) if kind == language]


def environment():
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path, "TERM": "dumb", "COLUMNS": "120", "LINES": "50"}


def on_a_terminal(scripts, folder):
    """What each script prints, when one shell runs them all."""
    screen, terminal = pty.openpty()
    command = ["bash", "-eo", "pipefail", "-c", f"echo '{NEXT_BLOCK}'\n".join(scripts)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": terminal, "stderr": terminal}
    printed = b""
    with subprocess.Popen(command, cwd=folder, env=environment(), **streams) as shell:
        os.close(terminal)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 1 << 16):
                printed += chunk
    os.close(screen)
    text = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]|\r", "", printed.decode())
    assert shell.returncode == 0, text
    return text.split(NEXT_BLOCK)


def number(text):
    return float(text.replace(",", ""))


def rounds_to(actual, quoted):
    last_digit = 10.0 ** -len(quoted.partition(".")[2])
    drift = DRIFT * abs(actual) if "." in quoted or "," in quoted else 0
    return abs(actual - number(quoted)) <= 0.51 * last_digit + drift


def tokens(text):
    """Words and numbers, however they are spaced and wrapped."""
    return [token for word in re.sub("─+", " ", text).split() for token in NUMBER.split(word) if token]


def is_same(quoted, actual):
    return quoted == actual or (all(map(NUMBER.fullmatch, (quoted, actual))) and rounds_to(number(actual), quoted))


def missing_lines(excerpt, text):
    actual, start, missing = tokens(text), 0, []
    for line in excerpt.splitlines():
        if wanted := tokens(line.replace("...", "")):
            places = range(start, len(actual) - len(wanted) + 1)
            found = next((at for at in places if all(map(is_same, wanted, actual[at : at + len(wanted)]))), None)
            missing += [line] if found is None else []
            start = start if found is None else found + len(wanted)
    return missing


def missing_figures(prose, text):
    printed = re.findall(rf"(-?){NUMBER.pattern}(%?)", text)
    return [
        f"{minus}{quoted}{in_percent}"
        for minus, quoted, in_percent in BOLD_FIGURE.findall(prose)
        if not any(
            rounds_to(number(digits) * (100 if in_percent and not percent else 1), quoted)
            for sign, digits, percent in printed
            if sign or not minus
        )
    ]


def misquoted(page, outputs, folder):
    outputs, last, wrong = iter(outputs), "", []
    files = [path.read_text(encoding="utf-8") for path in folder.rglob("*.csv")]
    for kind, text in parts(page):
        if kind == "sh":
            last = next(outputs)
        elif kind == "csv":
            wrong += min((missing_lines(text, file) for file in files), key=len)
        elif kind in ("text", "prose"):
            wrong += (missing_lines if kind == "text" else missing_figures)(text, last)
    return wrong


@pytest.mark.parametrize("page", [page for page in PAGES if page != TERM_SHEETS], ids=name_of)
@pytest.mark.slow
def test_a_page_runs_in_order_and_prints_what_it_quotes(tmp_path, page):
    # The tutorial is for someone who has the wheel and nothing else.
    if page.name != "tutorial.md":
        shutil.copytree(SAMPLES, tmp_path / "sample_trades")
    outputs = on_a_terminal(blocks(page, "sh"), tmp_path)
    assert not misquoted(page, outputs, tmp_path), "".join(outputs)

    commands = [[sys.executable, "-c", "".join(code)] for code in [blocks(page, "python")] if code]
    for line in blocks(page, "cron"):
        # The sample files stand in for the desk's, and their date for today.
        desk = tmp_path / "sample_trades" / "end_of_day" / "week"
        job = line.split(maxsplit=5)[5].replace("/srv/desk", str(desk)).replace(".venv/bin/", "")
        commands.append(["sh", "-c", job.replace(r"$(date +\%F)", "2027-03-15").replace("today", "2027-03-15")])
    for command in commands:
        done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def test_every_product_has_a_row_that_is_worth_what_the_page_says():
    products = set()
    for (kind, row), (_, prose) in pairwise(parts(TERM_SHEETS)):
        if kind == "csv":
            book = csv_text(row)
            results = [command(book, as_of="2026-12-21") for command in (extcli.price, extcli.solve_critical)]
            assert set(results[0]["status"]) == {"ok"}, results[0]["message"].to_list()
            figures = json.dumps([result.drop(book.columns).rows() for result in results], default=str)
            assert BOLD_FIGURE.search(prose) and not missing_figures(prose, figures), (row, figures)
            products |= set(book["product"])
    assert products == set(PRODUCTS)


def test_every_model_is_described():
    page = (DOCS / "reference" / "models.md").read_text(encoding="utf-8")
    assert not [model for model in MODELS if f"\n| `{model}` |" not in page]


def test_a_wrong_figure_is_noticed():
    printed = "trade  price   value\n─────────\nA     9.4233  -9,423.30\nB     0.3712  1.00"
    assert not missing_lines("trade price value\nA 9.4233 -9,423.30\n...\nB 0.3712", printed)
    assert missing_lines("A 9.4333\nA 9.4233 9,423.30", printed) == ["A 9.4333", "A 9.4233 9,423.30"]
    assert missing_lines("B 0.3712\nA 9.4233", printed) == ["A 9.4233"]
    assert not missing_figures("**9.42**, a loss of **$9,423**, **−9,423** and **37%**", printed)
    assert missing_figures("**9.43**, **−9.42** and **38%**", printed) == ["9.43", "−9.42", "38%"]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", "".join(blocks(page, "prose")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", "".join(blocks(page, "prose"))):
        yield (page.parent / target).resolve() if target else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_a_heading(page):
    assert not [link for link in links(page) if not link[0].exists() or (link[1] and link[1] not in anchors(link[0]))]


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) <= {target for target, _ in links(PAGES[0])}
