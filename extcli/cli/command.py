"""Declaring a command: its own parameters, then the shared options that it takes."""

import inspect
from collections.abc import Callable
from typing import Any

from extcli.cli import options
from extcli.cli.exits import reported
from extcli.execution.config import pairs, with_config

Given = dict[str, Any]
"""The shared options by name; None where one was not given."""

DIALECT = {
    "rename": options.Rename,
    "decimal": options.Decimal,
    "date_order": options.DateOrder,
    "encoding": options.Encoding,
    "percent": options.Percent,
    "ignore": options.Ignore,
    "sheet": options.Sheet,
}
INPUT = {
    "market": options.Market,
    "as_of": options.AsOf,
    "set": options.Set,
    **DIALECT,
    "method": options.Method,
    "config": options.Config,
}
ACCURACY = {"tolerance": options.Tolerance, "paths": options.Paths, "seed": options.Seed}
WORKERS = {"workers": options.Workers, "scheduler": options.Scheduler}
OUTPUT = {"output": options.Output, "format": options.OutputFormat}
MESSAGES = {"quiet": options.Quiet, "verbose": options.Verbose}
PAGE = {"report": options.Report}
RECORDS = {**PAGE, "summary_json": options.SummaryJson}
REPORT = {**OUTPUT, **RECORDS, "strict": options.Strict, "config": options.Config, **MESSAGES}
TOTALS = {"report_currency": options.ReportCurrency, "by": options.By}
VALUING = {**INPUT, **ACCURACY, **WORKERS, "due_days": options.DueDays, **REPORT}


def command(shared: dict[str, Any], *examples: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """The function's first parameter gets the `shared` options; Typer sees those and its other parameters."""

    def declare(function: Callable[..., None]) -> Callable[..., None]:
        def call(**arguments: Any) -> None:
            with reported(arguments.get("verbose", False)) as verbosity:
                arguments |= {flag: pairs(flag, arguments[flag]) for flag in ("set", "rename") if arguments.get(flag)}
                arguments = with_config(arguments, arguments.get("config"))
                verbosity.show_causes(arguments.get("verbose", False))
                function({name: arguments.pop(name) for name in shared}, **arguments)

        own = list(inspect.signature(function).parameters.values())[1:]
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                annotation=annotation,
                default=False if name in (*MESSAGES, "strict") else None,
            )
            for name, annotation in shared.items()
        ]
        call.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
        call.__name__ = function.__name__
        call.__doc__ = f"{inspect.getdoc(function)}\n\n\b\nExamples:\n" + "\n".join(
            f"  extcli {example}" for example in examples
        )
        return call

    return declare
