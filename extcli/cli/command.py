"""Declaring a command: its own parameters, then the shared options that it takes."""

import inspect
import logging
import sys
import textwrap
from collections.abc import Callable
from functools import partial
from inspect import Parameter
from typing import Any

from typer.models import ArgumentInfo

from extcli.cli.exits import reported
from extcli.execution.config import TABLES, pairs, with_config


def _note(arguments: dict[str, Any], text: str) -> None:
    if not arguments.get("quiet"):
        print(f"note: {text}", file=sys.stderr)


def command(
    shared: dict[str, Any], to_try: str, *on_own_files: str
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """The function's first parameter gets the `shared` options; Typer sees those and its other parameters.

    `to_try` is shell that runs as it stands. `on_own_files` are arguments that name the reader's files.
    """

    def declare(function: Callable[..., None]) -> Callable[..., None]:
        def call(**arguments: Any) -> None:
            # --config may turn --verbose on.
            with reported(is_verbose=lambda: arguments.get("verbose", False)):
                arguments |= {flag: pairs(flag, arguments[flag]) for flag in TABLES if arguments.get(flag)}
                options = {name: value for name, value in arguments.items() if name not in positional}
                arguments |= with_config(options, arguments.get("config"), required, partial(_note, arguments))
                if arguments.get("verbose"):  # shows the faults that stop only a row, too
                    logging.basicConfig(format="%(message)s")
                    logging.getLogger("extcli").setLevel(logging.DEBUG)
                function({name: arguments[name] for name in shared}, **{one.name: arguments[one.name] for one in own})

        own = [one.replace(kind=Parameter.KEYWORD_ONLY) for one in inspect.signature(function).parameters.values()][1:]
        positional = {one.name for one in own if isinstance(one.annotation.__metadata__[0], ArgumentInfo)}
        # Typer must not insist on an option, since --config may give it.
        required = [one.name for one in own if one.default is Parameter.empty and one.name not in positional]
        own = [one.replace(default=None) if one.name in required else one for one in own]
        added = [
            Parameter(name, Parameter.KEYWORD_ONLY, annotation=kind, default=False if kind.__origin__ is bool else None)
            for name, kind in shared.items()
        ]
        call.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
        paragraphs = [inspect.getdoc(function) or "", f"\b\nExamples:\n{textwrap.indent(to_try, '  ')}"]
        paragraphs += ["\n  extcli ".join(["\b\nOn your own files:", *on_own_files])] * bool(on_own_files)
        call.__doc__ = "\n\n".join(paragraphs)
        call.__name__ = function.__name__
        return call

    return declare
