"""Exit statuses, and turning faults and signals into them."""

import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from extcli.cli.text import printable
from extcli.errors import ExtcliError, UsageError

FAILED, WRONG_USAGE, SOME_ROWS_FAILED, READER_LEFT = 1, 2, 3, 141
_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Stopped(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number


def _stop(number: int, frame: object) -> None:
    # A second signal must not cut the clean-up short.
    for other in _STOPPING:
        signal.signal(other, signal.SIG_IGN)
    raise _Stopped(number)


def _explained(error: BaseException) -> str:
    if isinstance(error, ExtcliError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    return f"an internal fault, {type(error).__name__}: {error} (--verbose shows where)"


@contextmanager
def reported(verbose: bool = False) -> Iterator[None]:
    """Run a command so that whatever ends it unwinds, cleans up, and gives one line and the right status."""
    # A signal that the caller ignores, as under nohup, stays ignored.
    handled = [number for number in _STOPPING if signal.getsignal(number) is not signal.SIG_IGN]
    previous = {number: signal.signal(number, _stop) for number in handled}
    try:
        yield
    except typer.Exit:
        raise
    except _Stopped as stopped:
        raise typer.Exit(128 + stopped.number) from None
    except BrokenPipeError:
        raise typer.Exit(READER_LEFT) from None
    except BaseException as error:  # a Polars panic is no Exception
        if verbose:
            traceback.print_exc()
        print(f"extcli: error: {printable(_explained(error))}", file=sys.stderr)
        raise typer.Exit(WRONG_USAGE if isinstance(error, UsageError) else FAILED) from None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
