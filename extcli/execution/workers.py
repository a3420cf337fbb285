"""Running tasks on this machine's cores.

Closed forms release the interpreter lock and run on the calling thread. The other methods run on one thread here
and on further processes. Those are plain subprocesses, since `multiprocessing` re-imports the caller's main module
and leaves a tracker process behind. loky starts two trackers, takes half as long again to be ready, and its
workers outlive a parent that is killed.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from functools import partial
from typing import Protocol, TypeVar

from extcli.errors import ExtcliError
from extcli.execution.tasks import Task
from extcli.numerics.arrays import Terms

_WORTH_A_PROCESS = 0.5
"""Seconds of waiting work, about what a process takes to start."""
_ONE_BLAS_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_Result = TypeVar("_Result")


def awaited(future: Future[_Result]) -> _Result:
    """A signal that lands on another thread is noticed only when the main one wakes."""
    while wait([future], timeout=0.2).not_done:
        pass
    return future.result()


class Workers(Protocol):
    def submit(self, tasks: list[Task]) -> list[Callable[[], Terms]]:
        """For each task, a call that waits for its results."""

    def close(self) -> None: ...


class LocalWorkers:
    def __init__(self, count: int) -> None:
        self._count, self._seconds, self._closed = count, 0.0, False
        self._waiting: queue.SimpleQueue[tuple[Task, Future[Terms]] | None] = queue.SimpleQueue()
        self._futures: set[Future[Terms]] = set()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._runners, self._lock, self._cleanup = 0, threading.Lock(), ExitStack()

    def submit(self, tasks: list[Task]) -> list[Callable[[], Terms]]:
        if not any(task.seconds for task in tasks):
            return list(tasks)
        with self._lock:
            if self._closed:
                raise ExtcliError("the run was stopped")
            self._seconds += sum(task.seconds for task in tasks)
            results = [partial(awaited, self._enqueue(task)) if task.seconds else task for task in tasks]
            while self._runners < min(self._count, 1 + int(self._seconds / _WORTH_A_PROCESS)):
                self._start_runner()
        return list(results)

    def _enqueue(self, task: Task) -> Future[Terms]:
        future: Future[Terms] = Future()
        self._futures.add(future)
        self._waiting.put((task, future))
        return future

    def _start_runner(self) -> None:
        process = None
        if self._runners == 0:
            from threadpoolctl import threadpool_limits

            # The matrices are small: more threads only fight the other workers.
            self._cleanup.enter_context(threadpool_limits(1, "blas"))
        else:
            environment = (
                os.environ | _ONE_BLAS_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
            )
            command = [sys.executable, "-P", "-m", "extcli.execution.worker_process"]
            pipe = subprocess.PIPE
            # Its own session keeps Ctrl-C from it; it ends when its input closes.
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True)
            self._processes.append(process)
        self._runners += 1
        threading.Thread(target=self._run, args=(process,), daemon=True).start()

    def _run(self, process: "subprocess.Popen[bytes] | None") -> None:
        try:
            if process is not None:
                _exchange(process, None)
            while (item := self._waiting.get()) is not None and not self._closed:
                task, future = item
                results = task() if process is None else _exchange(process, task)
                with self._lock:
                    if future in self._futures:
                        self._futures.remove(future)
                        future.set_result(results)
        except BaseException as error:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        with self._lock:
            self._closed = True
            while self._futures:
                self._futures.pop().set_exception(error)

    def close(self) -> None:
        self._fail(ExtcliError("the run was stopped"))
        for _ in range(self._runners):
            self._waiting.put(None)
        for process in self._processes:
            process.kill()
            with suppress(OSError), process:
                pass
        self._cleanup.close()


def _exchange(process: "subprocess.Popen[bytes]", task: Task | None) -> Terms:
    """Send a task and wait for its results; without one, wait until the worker is ready."""
    assert process.stdin is not None and process.stdout is not None
    try:
        if task is not None:
            pickle.dump(task, process.stdin)
            process.stdin.flush()
        reply = pickle.load(process.stdout)
    except (EOFError, OSError, pickle.UnpicklingError) as error:
        raise ExtcliError(f"a worker process failed, with status {process.wait()}") from error
    if isinstance(reply, Exception):
        raise reply
    return reply
