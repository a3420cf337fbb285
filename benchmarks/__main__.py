"""Speed, memory and accuracy beside the peers: python -m benchmarks [SECTION ...]"""

import compileall
import platform
import sys
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import extcli

SECTIONS = (
    "desk_book",
    "core_for_core",
    "closed_form",
    "command",
    "workbook",
    "products",
    "futures",
    "notes",
    "greeks",
    "buckets",
    "heston",
    "vanillas",
    "american",
    "dividends",
    "release",
    "calibration",
    "scenarios",
    "history",
    "scale",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"unknown section {unknown.pop()}; expected some of {', '.join(SECTIONS)}")
    # As an installer does; without byte code, start-up would measure the compiler.
    compileall.compile_dir(Path(extcli.__file__).parent, quiet=1)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "polars", "QuantLib"))
    print(f"Python {platform.python_version()}, {libraries}\n")
    print("| measure | result | from |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for name in names or SECTIONS:
            for row in import_module(f"benchmarks.{name}").measure(Path(folder)):
                print(row, flush=True)


main(sys.argv[1:])
