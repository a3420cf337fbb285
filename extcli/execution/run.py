"""What every run holds while it lasts: its options, open files, workers and summary."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

from extcli.execution.host import keep_freed_memory, refuse_broken_fork
from extcli.execution.options import Options
from extcli.execution.valuer import Progress, Valuer
from extcli.execution.workers import LocalWorkers, Workers
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.reading import Reading, read
from extcli.files.writing import ResultBatch, Template
from extcli.reports.summary import Summary
from extcli.schema.fields import FileKind

Encode = Callable[[ResultBatch], Any]


@dataclass(frozen=True)
class Listeners:
    progress: Progress = lambda queued, done: None
    checksums: dict[str, str] | None = None
    """Gets each input's SHA-256."""
    summarises: bool = False
    """Whether anyone will read the totals and the decisions due."""


class Run:
    """A context manager. `summary` is whole once `results` has ended."""

    template: Template
    shown: list[str]
    """The result columns that a person wants to see."""

    def __init__(self, options: Options, listeners: Listeners) -> None:
        self.options, self.listeners, self.summary, self._stack = options, listeners, Summary(), ExitStack()
        self.log = ReadingLog(listeners.checksums, warnings=self.summary.notices, notes=self.summary.notes)

    def __enter__(self) -> Self:
        refuse_broken_fork()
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

    def _read(self, source: Any, kind: FileKind, dialect: Dialect | None = None) -> Reading:
        return read(source, kind, dialect or self.options.dialect, self.log, self._stack)

    def _open(self) -> None:
        raise NotImplementedError

    def results(self, encode: Encode) -> Iterator[Any]:
        raise NotImplementedError
