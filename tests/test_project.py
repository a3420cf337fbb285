"""The tree keeps its own rules: the direction of imports, the size of folders, and generated files."""

import ast
import doctest
import json
import runpy
from collections import Counter

import jsonschema
import polars as pl
import pytest

from extcli.commands import api
from extcli.contracts.products import PRODUCTS
from extcli.schema import results
from extcli.schema.fields import Field
from extcli.schema.inputs import TRADE_FIELDS
from extcli.valuation.routes import MODELS, Route
from tests.support import END_OF_DAY, ROOT, SAMPLES, run

LAYERS = ["cli", "papers", "commands", "execution", "reports", "desk", "files", "schema", "calibration"]
LAYERS += ["risk", "valuation", "engines", "contracts", "models", "market", "conventions", "numerics"]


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


def test_no_folder_of_code_or_pages_holds_more_than_a_glance_takes_in():
    files = [*(ROOT / "extcli").rglob("[!_]*.py"), *(ROOT / "docs").rglob("*.md")]
    assert not [folder for folder, count in Counter(path.parent for path in files).items() if count > 16]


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


def test_every_declared_result_is_in_a_schema():
    groups = [group if isinstance(group, tuple) else (group,) for group in vars(results).values()]
    declared = {field.name for group in groups for field in group if isinstance(field, Field)}
    schemas = (json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text()) for name in ("results", "explain"))
    assert declared <= {name for schema in schemas for name in schema["properties"]}


@pytest.mark.parametrize("command", ["price", "greeks", "solve-critical", "schedule"])
def test_results_fit_their_schema(command):
    rows = [
        json.loads(line) for line in run(command, SAMPLES / "contracts.csv", "--format", "jsonl").stdout.splitlines()
    ]
    assert rows[0].keys() <= validate("results", rows)["properties"].keys() | TRADE_FIELDS.keys()


def test_the_docstring_example_runs():
    failed, attempted = doctest.testmod(api)
    assert attempted and not failed
