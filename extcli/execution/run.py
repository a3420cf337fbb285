"""What every run holds while it lasts: its options, open files, workers and summary."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from extcli.execution.allocator import keep_freed_memory
from extcli.execution.options import Options
from extcli.execution.valuer import Progress, Valuer
from extcli.execution.workers import LocalWorkers, Workers
from extcli.files.reading import Reading, read
from extcli.reports.summary import Summary
from extcli.schema.fields import Field

Encode = Callable[[pl.DataFrame, set[str]], Any]
"""Gets a batch of results, and the names of its text columns that hold only numbers or our own words."""


@dataclass(frozen=True)
class Listeners:
    progress: Progress = lambda queued, done: None
    checksums: dict[str, str] | None = None
    """Gets each input's SHA-256."""
    summarises: bool = False
    """Whether anyone will read the totals and the decisions due."""


class Run:
    """A context manager. `template` is an empty frame of results, and `summary` is whole once `results` has ended."""

    template: pl.DataFrame
    shown: list[str]
    """The result columns that a person wants to see."""

    def __init__(self, options: Options, listeners: Listeners) -> None:
        self.options, self.listeners, self.summary, self._stack = options, listeners, Summary(), ExitStack()

    def __enter__(self) -> Self:
        keep_freed_memory()
        with ExitStack() as self._stack:
            self._open()
            workers = self._start_workers()
            self._stack.callback(workers.close)
            self.valuer = Valuer(workers, self.options.settings, self.listeners.progress)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def _start_workers(self) -> Workers:
        if self.options.scheduler is None:
            return LocalWorkers(self.options.workers)
        from extcli.execution.cluster import ClusterWorkers

        return ClusterWorkers(self.options.scheduler)

    def _read(self, source: Any, label: str, fields: dict[str, Field]) -> Reading:
        return read(source, label, fields, self.options.dialect, self._stack, self.listeners.checksums)

    def _open(self) -> None:
        raise NotImplementedError

    def results(self, encode: Encode) -> Iterator[Any]:
        raise NotImplementedError
