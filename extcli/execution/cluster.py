"""Running the same tasks on a Dask Distributed cluster, which repeats those of a worker that is lost."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from extcli import __version__
from extcli.errors import ExtcliError, import_extra
from extcli.execution.tasks import Task
from extcli.numerics.arrays import Terms

_CONNECT_SECONDS = 10
_WORKERLESS_SECONDS = 120


def _run(task: Task, version: str) -> Terms:
    if version != __version__:
        raise ExtcliError(f"a cluster worker has extcli {__version__}, and this machine {version}")
    # Left in force, since the worker's other threads are running tasks too.
    threadpool_limits(1, "blas")
    return task()


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        distributed = import_extra("distributed", "dask", "--scheduler")
        logging.getLogger("distributed").setLevel(logging.ERROR)
        self._address = address
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ExtcliError(f"cannot reach the Dask scheduler at {address}: {error}") from error

    def submit(self, tasks: list[Task]) -> list[Callable[[], Terms]]:
        return [partial(self._result, self._client.submit(_run, task, __version__, pure=False)) for task in tasks]

    def _result(self, future: Any) -> Terms:
        try:
            while True:
                try:
                    results: Terms = future.result(timeout=_WORKERLESS_SECONDS)
                    return results
                except TimeoutError:
                    self._client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except Exception as error:
            raise ExtcliError(f"the cluster at {self._address} failed: {error!r}") from error

    def close(self) -> None:
        self._client.close(timeout=_CONNECT_SECONDS)
