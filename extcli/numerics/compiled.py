"""Loops that arrays cannot express, compiled by Numba. It is slow to import, so only engines may import this."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """The machine code is kept on disk until the function's own file changes, whatever happens to the files of those
    that it calls. So compiled functions that call one another share a file."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:
        # No folder for the cache can be written, so each process compiles for itself.
        return cast(Function, numba.njit(function, **options))
