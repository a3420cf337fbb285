"""Loops that arrays cannot express, compiled by Numba. It is slow to import, so only engines may import this."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., object])


class _CheckedFiles:
    """Numba's files of machine code, each with a checksum: damaged code would run, and crash or give a wrong number.

    Each also says what it was compiled for, as a full disk or two processes can leave the index naming another's file.
    """

    def __init__(self, files: Any, source_stamp: object) -> None:
        self._files, self._origin, self.flush = files, (numba.__version__, source_stamp), files.flush

    def load(self, key: object) -> object:
        if (stored := self._files.load(key)) is None:
            return None
        checksum, content = stored
        if hashlib.sha256(content).digest() != checksum:
            return None
        purpose, code = pickle.loads(content)
        return code if purpose == (self._origin, key) else None

    def save(self, key: object, code: object) -> None:
        content = dumps(((self._origin, key), code))
        self._files.save(key, (hashlib.sha256(content).digest(), content))


class _OptionalCache(FunctionCache):
    """Whatever is wrong with it costs only the time to compile. Damaged bytes can raise anything."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file, self._impl.locator.get_source_stamp())

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:
            # Saving reads the index too, so a damaged one would stay for ever.
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, signature: object, code: object) -> None:
        with suppress(Exception):
            super().save_overload(signature, code)


def compiled(function: Function) -> Function:
    """The machine code is kept on disk until the function's own file changes, whatever happens to the files of those
    that it calls. So compiled functions that call one another share a file."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", fastmath={"contract"})
    # Where no folder for the cache can be written, each process compiles for itself.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)
