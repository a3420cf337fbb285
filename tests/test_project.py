"""The tree keeps its own rules: imports, generated files, and documentation that runs."""

import ast
import doctest
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import polars as pl
import pytest

from extcli.commands import api
from extcli.contracts.products import PRODUCTS
from extcli.schema.inputs import TRADE_FIELDS
from extcli.valuation.routes import MODELS, Route
from tests.support import END_OF_DAY, ROOT, SAMPLES, run

LAYERS = ["cli", "papers", "commands", "execution", "reports", "desk", "files", "schema", "calibration"]
LAYERS += ["risk", "valuation", "engines", "contracts", "models", "market", "conventions", "numerics"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_and_the_lower_layers_know_only_arrays(layer):
    barred = {f"extcli.{higher}" for higher in LAYERS[: LAYERS.index(layer)]} | {"QuantLib"}
    barred |= set() if layer == "cli" else {"typer", "rich"}
    barred |= {"polars", "pyarrow"} if LAYERS.index(layer) >= LAYERS.index("schema") else set()
    for path in (ROOT / "extcli" / layer).rglob("*.py"):
        assert not [name for name in imports_of(path) if name.startswith(tuple(barred))], path


def test_generated_files_match_the_declarations():
    for path, text in runpy.run_path(str(ROOT / "schemas" / "generate.py"))["generated"]().items():
        assert path.read_text(encoding="utf-8") == text, "run python schemas/generate.py"


def test_every_column_that_a_route_reads_is_declared():
    routes = (Route(name, model, product.periods[-1]) for name, product in PRODUCTS.items() for model in MODELS)
    assert {column for route in routes for column in route.columns} <= TRADE_FIELDS.keys()


def validate(name, rows):
    schema = json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    assert rows and not [error.message for row in rows for error in validator.iter_errors(row)]
    return schema


def test_samples_fit_their_schemas():
    files = {
        "trades": [SAMPLES / "book.csv", SAMPLES / "contracts.csv", SAMPLES / "models.csv", *END_OF_DAY.glob("book*")]
    }
    files |= {"market": END_OF_DAY.glob("market*"), "scenarios": [END_OF_DAY / "scenarios.csv"]}
    for name, paths in files.items():
        validate(name, [row for path in paths for row in pl.read_csv(path).to_dicts()])
    assert pl.read_parquet(SAMPLES / "book.parquet").equals(pl.read_csv(SAMPLES / "book.csv"))


@pytest.mark.parametrize("command", ["price", "greeks", "solve-critical", "schedule"])
def test_results_fit_their_schema(command):
    rows = [
        json.loads(line) for line in run(command, SAMPLES / "contracts.csv", "--format", "jsonl").stdout.splitlines()
    ]
    assert rows[0].keys() <= validate("results", rows)["properties"].keys() | TRADE_FIELDS.keys()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(sh|python|cron)\n", page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_the_commands_in_the_docs_run(tmp_path, page):
    """Set-up commands are left to .ci/run, which runs them in a fresh copy."""
    shutil.copytree(SAMPLES, tmp_path / "sample_trades")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    in_order = "".join(block for block in blocks(page, "sh") if block.startswith(("extcli", "cd ", "cat ")))
    scripts, desk = [in_order], tmp_path / "sample_trades" / "end_of_day" / "week"
    for line in blocks(page, "cron"):
        # The sample files stand in for the desk's, and their date for today.
        (desk / "desk.toml").write_text("".join(blocks(page, "toml")))
        job = line.split(maxsplit=5)[5].replace("/srv/desk", str(desk)).replace(".venv/bin/", "")
        scripts.append(job.replace(r"$(date +\%F)", "2027-03-15").replace("today", "2027-03-15"))
    commands = [["bash", "-eo", "pipefail", "-c", script] for script in scripts]
    for command in commands + [[sys.executable, "-c", code] for code in blocks(page, "python")]:
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_the_docstring_example_runs():
    failed, attempted = doctest.testmod(api)
    assert attempted and not failed
