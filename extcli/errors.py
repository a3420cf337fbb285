"""Faults that stop a whole run. A fault in one row is a result, not an exception."""

import importlib
from types import ModuleType


class ExtcliError(Exception):
    """The run produced nothing usable."""


class InputError(ExtcliError, ValueError):
    """A file or frame cannot be read as a whole."""


class UsageError(ExtcliError, ValueError):
    """An option has a value that is not accepted."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ExtcliError(
            f"{purpose} needs the '{extra}' extra, extcli[{extra}]. In the extcli checkout: pip install '.[{extra}]'"
        ) from error
