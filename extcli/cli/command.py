"""Declaring a command: its own parameters, then the shared options that it takes."""

import inspect
import logging
import textwrap
from collections.abc import Callable
from inspect import Parameter
from typing import Any

from extcli.cli.exits import reported
from extcli.execution.config import pairs, with_config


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
                arguments |= {flag: pairs(flag, arguments[flag]) for flag in ("set", "rename") if arguments.get(flag)}
                arguments |= with_config(arguments, arguments.get("config"))
                if arguments.get("verbose"):  # shows the faults that stop only a row, too
                    logging.basicConfig(format="%(message)s")
                    logging.getLogger("extcli").setLevel(logging.DEBUG)
                function({name: arguments[name] for name in shared}, **{one.name: arguments[one.name] for one in own})

        own = list(inspect.signature(function).parameters.values())[1:]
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
