"""Store what a release writes for `CASES`: python -m tests.release.record CHECKOUT FOLDER

CHECKOUT holds the released code, and FOLDER has the `inputs`. It gets `results` and `interface.json`.
"""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

FRIDAY, MONDAY = (f"book_2026-12-{day}.csv --market market_2026-12-{day}.csv --as-of 2026-12-{day}" for day in (18, 21))
FORMATS = ("csv", "parquet", "jsonl")

_IN_EVERY_FORMAT = {
    "friday": f"price {FRIDAY}",
    "monday": f"price {MONDAY}",
    "scenarios": f"price {MONDAY} --scenarios scenarios.csv",
    "cross_check": "price book.parquet --cross-check fft --tolerance 1e-7",
    "greeks": f"greeks {MONDAY}",
    "critical": "solve-critical contracts.csv",
    "mistakes": "validate mistakes.csv",
    "explain": "explain ../results/friday.csv ../results/monday.parquet",
    "methods": "methods",
    "paper": "reproduce-paper shevchenko",
}
CASES = {f"{name}.{format}": line for name, line in _IN_EVERY_FORMAT.items() for format in FORMATS} | {
    "monday.csv.gz": f"price {MONDAY} --due-days 3 --workers 1 --quiet",
    "contracts.csv": "price contracts.csv",
    "models.csv": "price models.csv",
    "simulated.csv": "price book.csv --method mc --paths 5000 --seed 3",
    "main_greeks.csv": "greeks book.csv --main-only --rename description=note --set day_count=act/360",
    "from_xlsx.csv": "price book.xlsx",
    "from_xlsx.parquet": "price book.xlsx",
    "from_jsonl.jsonl": "price book.jsonl",
    "own_columns.csv": "price own_columns.csv --decimal comma --date-order dmy --encoding cp1252",
    "own_columns.parquet": "price own_columns.csv",
    "own_columns_again.csv": "price ../results/own_columns.csv",
    "run.json": f"greeks {MONDAY} -o /dev/null",
}
"""Each result file's name, and the command line that writes it from the folder of inputs."""

INTERFACE = """
import inspect, json, typing, extcli, typer.main
from extcli.cli.main import application
commands = typer.main.get_command(application()).commands
def keywords(function):
    named = list(inspect.signature(function).parameters)[:-1]
    return named + list(typing.get_args(typing.get_type_hints(function)["options"])[0].__annotations__)
print(json.dumps({
    "flags": {name: [flag for one in command.params for flag in one.opts] for name, command in commands.items()},
    "names": extcli.__all__,
    "keywords": {name: keywords(getattr(extcli, name)) for name in ("price", "greeks", "solve_critical")},
}))
"""


def arguments(name, folder):
    return [*shlex.split(CASES[name]), "--summary-json" if name == "run.json" else "-o", str(folder / name)]


def record(checkout, folder):
    (folder / "results").mkdir(exist_ok=True)
    options = {"cwd": folder / "inputs", "env": os.environ | {"PYTHONPATH": str(checkout)}, "capture_output": True}
    interface = json.loads(subprocess.run([sys.executable, "-c", INTERFACE], check=True, **options).stdout)
    interface["exit_statuses"] = {
        name: subprocess.run(
            [sys.executable, "-m", "extcli", *arguments(name, Path("../results"))], **options
        ).returncode
        for name in CASES
    }
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    record(*(Path(argument).resolve() for argument in sys.argv[1:]))
