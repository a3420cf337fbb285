"""Exit statuses, and turning faults and signals into them."""

import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

import typer

from extcli.errors import ExtcliError, UsageError
from extcli.files.destination import Outputs, scratch_fault
from extcli.reports.text import printable

FAILED, WRONG_USAGE, SOME_ROWS_FAILED, READER_LEFT = 1, 2, 3, 141
_MOST_NAMED = 5
_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Stopped(BaseException):
    """Raised by a signal, so that the run unwinds."""


def _explained(error: BaseException) -> str:
    if isinstance(error, ExtcliError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    return scratch_fault(error) or f"an internal fault, {type(error).__name__}: {error} (--verbose shows where)"


@contextmanager
def _outputs_unless_failed() -> Iterator[None]:
    with Outputs() as outputs:
        try:
            yield
        except typer.Exit as ending:
            if ending.exit_code != FAILED:
                outputs.replace_all()
            elif outputs.waiting:
                names = printable(", ".join(one.path for one in outputs.waiting[:_MOST_NAMED]))
                text = f"not written, as the run failed: {names}. Give - for a name to see it on standard output"
                with suppress(OSError):
                    print(f"extcli: {text}", file=sys.stderr)
            raise


@contextmanager
def reported(is_verbose: Callable[[], bool]) -> Iterator[None]:
    """Run a command so that whatever ends it unwinds, cleans up, and gives one line and the right status.

    Its files replace the old ones together, as the last thing that it does.
    """
    # A signal that the caller ignores, as under nohup, stays ignored.
    previous = {number: handler for number in _STOPPING if (handler := signal.getsignal(number)) is not signal.SIG_IGN}
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        # A second signal must not cut the clean-up short.
        received.append(number)
        if len(received) == 1:
            raise _Stopped

    def listen() -> None:
        for number in previous:
            signal.signal(number, stop)

    try:
        listen()
        # Polars takes Ctrl-C over as it loads, in a way that does not interrupt a wait or a read.
        import_module("polars")
        listen()
        with _outputs_unless_failed():
            yield
    except typer.Exit:
        raise
    except BaseException as error:  # a Polars panic is no Exception, and a library may have wrapped _Stopped
        if received or isinstance(error, BrokenPipeError):
            raise typer.Exit(128 + received[0] if received else READER_LEFT) from None
        with suppress(OSError):
            if is_verbose():
                traceback.print_exc()
            print(f"extcli: error: {printable(_explained(error))}", file=sys.stderr)
        raise typer.Exit(WRONG_USAGE if isinstance(error, UsageError) else FAILED) from None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
