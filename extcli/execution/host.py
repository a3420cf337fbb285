"""What this process can use: its share of the processors, its freed memory, and after a fork, Polars."""

import math
import os
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from extcli.errors import ExtcliError

_PROBE_SECONDS = 2.0
_LARGEST_KEPT = 31 * 2**20
_FORKED_WITHOUT_EXEC = 0x40
"""Linux's PF_FORKNOEXEC."""
_IMPORTED_BY = os.getpid()
_SOUND: set[int] = set()


def _quota_in(folder: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError, ZeroDivisionError):  # "max" is no number, and means no limit
            quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
            return quota / period if quota > 0 else math.inf
    return math.inf


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """In cores: the tightest limit on this process's control groups, of either version, and on those above them."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return math.inf
    folders = [
        root / "sys/fs/cgroup" / mount / part
        for _, controllers, path in (line.split(":", 2) for line in lines)
        if not controllers or "cpu" in controllers.split(",")
        for mount in {controllers, controllers and "cpu"}
        for part in (Path(path.lstrip("/")), *Path(path.lstrip("/")).parents)
    ]
    return min(map(_quota_in, folders), default=math.inf)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


def _is_forked() -> bool:
    with suppress(OSError, ValueError, IndexError):
        return bool(int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6]) & _FORKED_WITHOUT_EXEC)
    return os.getpid() != _IMPORTED_BY


def _use_polars_threads() -> None:
    # Imported here, so that a worker does not wait for it.
    import polars as pl

    pl.read_csv(b"a,b\n1,2\n").select(pl.all() + 1)


def refuse_broken_fork() -> None:
    """A fork copies no threads, so if the parent had started those of Polars, work in the child would wait for ever.

    Polars does not tell whether it had. A moment's work on a spare thread does.
    """
    if os.getpid() not in _SOUND and _is_forked():
        probe = threading.Thread(target=_use_polars_threads, daemon=True)
        probe.start()
        probe.join(_PROBE_SECONDS)
        if probe.is_alive():
            raise ExtcliError(
                "this process was forked from one that had used Polars, which cannot work after a fork; "
                'start it with multiprocessing.get_context("spawn"), or call extcli in the parent with workers=N'
            )
    _SOUND.add(os.getpid())


def keep_freed_memory() -> None:
    """glibc gives large blocks back to the system, and every batch then pays to fault them in again. Its limit for
    that rises to the largest block yet freed, up to 32 MiB, so one untouched array lifts it."""
    np.empty(_LARGEST_KEPT, np.uint8)
