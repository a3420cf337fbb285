"""Running the same tasks on a Dask Distributed cluster, which repeats those of a worker that is lost."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from extcli import __version__
from extcli.errors import ExtcliError, import_extra
from extcli.execution.tasks import Task
from extcli.numerics.arrays import Terms

_CONNECT_SECONDS = 10
_WORKERLESS_SECONDS = 15
"""Long enough for a worker that died to be restarted."""
_POLL_SECONDS = 1


def _runner(version: str) -> Callable[[bytes], Terms | str]:
    """A worker that cannot unpickle what it is sent dies without a word. So the task travels as bytes, and what opens
    them is a local function, which is sent whole and needs nothing of ours. It gives the results, or what it lacks."""

    def run(pickled: bytes) -> Terms | str:
        try:
            from extcli import __version__ as installed
        except ImportError:
            return "no extcli"
        if installed != version:
            return f"extcli {installed}"
        from threadpoolctl import threadpool_limits

        # Left in force, since the worker's other threads are running tasks too.
        threadpool_limits(1, "blas")
        try:
            task = pickle.loads(pickled)
        except (ImportError, AttributeError, TypeError) as error:
            return f"another build of extcli or of its libraries ({error})"
        results: Terms = task()
        return results

    return run


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        distributed = import_extra("distributed", "dask", "--scheduler")
        # Whatever goes wrong is said once, below.
        for name in ("distributed", "distributed.client", "tornado"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._address, self._run = address, _runner(__version__)
        self._failure: ExtcliError | None = None
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ExtcliError(f"cannot reach the Dask scheduler at {address}: {error}") from error

    def submit(self, tasks: list[Task]) -> list[Callable[[], Terms]]:
        with self._one_line():
            futures = [self._client.submit(self._run, pickle.dumps(task), pure=False) for task in tasks]
        return [partial(self._result, future) for future in futures]

    def _result(self, future: Any) -> Terms:
        staffed = time.monotonic()
        with self._one_line():
            while True:
                try:
                    return self._accepted(future.result(timeout=_POLL_SECONDS))
                except TimeoutError:
                    if future.status == "error":
                        raise
                if self._has_workers():
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > _WORKERLESS_SECONDS:
                    raise ExtcliError(
                        f"the Dask cluster at {self._address} has had no workers for {_WORKERLESS_SECONDS} s; "
                        "start some, or leave out --scheduler"
                    )

    def _accepted(self, reply: Terms | str) -> Terms:
        if isinstance(reply, str):
            raise ExtcliError(
                f"a worker of the Dask cluster at {self._address} has {reply}, and this machine extcli {__version__}; "
                "install the same version on all of them, and restart the workers"
            )
        return reply

    def _has_workers(self) -> bool:
        """A scheduler whose machine has gone closes no connection, so the question has a time limit."""
        return bool(self._client.sync(self._client.scheduler.ncores, callback_timeout=_CONNECT_SECONDS))

    @contextmanager
    def _one_line(self) -> Iterator[None]:
        """The first failure is that of every later call too, without another wait."""
        if self._failure is None:
            try:
                yield
                return
            except ExtcliError as error:
                self._failure = self._failure or error
            except Exception as error:
                lost = self._client.status != "running" or isinstance(error, OSError | CancelledError)
                failed = f"the cluster at {self._address} failed: {error!r}"
                failure = ExtcliError(f"lost the Dask scheduler at {self._address}" if lost else failed)
                failure.__cause__ = error
                self._failure = self._failure or failure
        raise self._failure

    def close(self) -> None:
        with suppress(Exception):  # a lost scheduler cannot be told
            self._client.close(timeout=_POLL_SECONDS if self._failure else _CONNECT_SECONDS)
