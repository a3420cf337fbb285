"""A worker process: pickled tasks in on standard input, results out on standard output, until its parent leaves."""

import os
import pickle
import queue
import sys
import threading
from typing import Any

import extcli.execution.tasks  # noqa: F401  (loaded before the worker says that it is ready)
from extcli.execution.host import keep_freed_memory


def _listen(tasks: "queue.SimpleQueue[Any]") -> None:
    """Reading on a thread notices at once, even in the middle of a task, that the parent has been killed."""
    try:
        while True:
            tasks.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def serve() -> None:
    keep_freed_memory()
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(tasks,), daemon=True).start()
    reply: Any = None
    while True:
        pickle.dump(reply, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        try:
            reply = tasks.get()()
        except Exception as error:
            reply = error


if __name__ == "__main__":
    serve()
