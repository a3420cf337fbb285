"""Store what a release writes for its cases: python -m tests.release.record CHECKOUT NAME

CHECKOUT holds the released code. NAME is the release's in `releases.py`, and that of a folder here with its `inputs`.
The folder gets `results` and `interface.json`.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.release.releases import RELEASES

INTERFACE = """
import inspect, json, typing, extcli, typer.main
from extcli.cli.main import application
program = typer.main.get_command(application())
commands = {"extcli": program, **program.commands}
functions = {name: one for name in extcli.__all__ if inspect.isfunction(one := getattr(extcli, name))}
def keywords(function):
    for name, one in inspect.signature(function).parameters.items():
        is_rest = one.kind is one.VAR_KEYWORD
        yield from typing.get_args(typing.get_type_hints(function)[name])[0].__annotations__ if is_rest else [name]
print(json.dumps({
    "flags": {name: [flag for one in command.params for flag in one.opts] for name, command in commands.items()},
    "names": extcli.__all__,
    "keywords": {name: list(keywords(function)) for name, function in functions.items()},
    "positional": {name: inspect.getfullargspec(function).args for name, function in functions.items()},
}))
"""


def record(checkout, release):
    release.results.mkdir()
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    options = {"cwd": release.folder / "inputs", "env": environment, "capture_output": True}
    interface = json.loads(subprocess.run([sys.executable, "-c", INTERFACE], check=True, **options).stdout)
    interface["exit_statuses"] = {
        name: subprocess.run(
            [sys.executable, "-m", "extcli", *release.arguments(name, Path("../results"))], **options
        ).returncode
        for name in release.cases
    }
    (release.folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve(), RELEASES[sys.argv[2]])
