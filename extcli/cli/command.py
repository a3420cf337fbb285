"""Declaring a command: its own parameters, then the shared options that it takes."""

import inspect
import logging
from collections.abc import Callable
from inspect import Parameter
from typing import Any

from extcli.cli.exits import reported
from extcli.execution.config import pairs, with_config


def command(shared: dict[str, Any], *examples: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """The function's first parameter gets the `shared` options; Typer sees those and its other parameters."""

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
        call.__doc__ = "\n  extcli ".join([f"{inspect.getdoc(function)}\n\n\b\nExamples:", *examples])
        call.__name__ = function.__name__
        return call

    return declare
