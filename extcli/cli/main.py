"""The `extcli` program."""

import gc
import os
import shutil
import sys
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

from extcli import __version__
from extcli.cli.exits import FAILED, READER_LEFT
from extcli.cli.help import PlainCommand, PlainGroup
from extcli.cli.subcommands import SUBCOMMANDS


def _print_version(asked: bool) -> None:
    if asked:
        print(f"extcli {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Price extendible options in batch.

    \b
    Examples:
      extcli template holder -o trade.csv
      extcli price trade.csv
      extcli price book.csv --market market.csv --as-of today -o results.csv
      extcli calibrate chain.csv --model heston --as-of today -o market.csv

    Exit status: 0 every row valued; 1 nothing usable was produced; 2 wrong usage; 3 some rows failed, or
    had a warning under --strict.
    """


def application(first_argument: str = "") -> typer.Typer:
    """Typer builds a validator for every option of every command, so only the one that is called is added."""
    app = typer.Typer(
        cls=PlainGroup,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    app.callback()(_program)
    for name in [first_argument] if first_argument in SUBCOMMANDS else SUBCOMMANDS:
        job, function = SUBCOMMANDS[name]
        app.command(name, cls=PlainCommand, rich_help_panel=job)(function)
    return app


def main() -> NoReturn:
    # Workers take the cores, and starting idle BLAS threads slows every import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Charts go only to files, and Matplotlib would not load with a notebook's backend that is not installed here.
    os.environ.pop("MPLBACKEND", None)
    chart_cache = os.environ.get("MPLCONFIGDIR")
    # Imports make many objects and no garbage. Batches must leave no cycles, which would now linger.
    gc.set_threshold(200_000)
    # A daemon may start us with a standard stream closed.
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    status = 0
    try:
        application(*sys.argv[1:2])(prog_name="extcli")
    except SystemExit as ending:
        status = ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    try:
        sys.stdout.flush()
    except OSError as error:
        status = status or (READER_LEFT if isinstance(error, BrokenPipeError) else FAILED)
    with suppress(OSError):
        sys.stderr.flush()
    # Where it cannot write its cache, Matplotlib makes a temporary one, which only a normal exit would remove.
    if os.environ.get("MPLCONFIGDIR") != chart_cache:
        shutil.rmtree(os.environ["MPLCONFIGDIR"], ignore_errors=True)
    # Everything is closed by now. A normal exit would wait for threads that a stopped run left in mid-task.
    os._exit(status)
