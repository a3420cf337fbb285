"""A progress bar that appears only on a terminal, and only once work turns out to be long."""

import sys
import threading
from typing import Any

_PATIENCE = 1.0


class ProgressBar:
    def __init__(self, wanted: bool) -> None:
        self._queued = self._done = 0
        self._bar: Any = None
        self._lock, self._closed = threading.Lock(), not (wanted and sys.stderr.isatty())
        self._timer = threading.Timer(_PATIENCE, self._show)
        self._timer.daemon = True
        if not self._closed:
            self._timer.start()

    def _show(self) -> None:
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

        from extcli.cli.tables import error_console

        with self._lock:
            if not self._closed:
                columns = "valuing", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
                self._bar = Progress(*columns, console=error_console(), transient=True, redirect_stdout=False)
                self._task = self._bar.add_task("", total=self._queued or None, completed=self._done)
                self._bar.start()

    def __call__(self, queued: int, done: int) -> None:
        with self._lock:
            self._queued, self._done = self._queued + queued, self._done + done
            if self._bar is not None:
                self._bar.update(self._task, total=self._queued, completed=self._done)

    def close(self) -> None:
        self._timer.cancel()
        with self._lock:
            self._closed = True
            if self._bar is not None:
                self._bar.stop()
                self._bar = None
