"""Timing, and the rows of the report."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

EXTCLI = str(Path(sys.executable).with_name("extcli"))

# A child's peak memory starts from its parent's, so a small process in between does the measuring.
_METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@dataclass(frozen=True)
class Row:
    measure: str
    result: float
    source: str = ""
    target: str = ""

    def __str__(self) -> str:
        figure = f"{self.result:,.0f}" if 1000 <= self.result < 1e7 else f"{self.result:.3g}"
        figure += f" (target: {self.target})" if self.target else ""
        return f"| {self.measure} | {figure} | {self.source} |"


def processor_time() -> float:
    """Of this process and of those that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def best_seconds(
    *works: Callable[[], object], rounds: int = 3, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The best time of each. They take turns, so that a slow spell of the machine hits them alike."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            start = clock()
            work()
            best[index] = min(best[index], clock() - start)
    return best


def beside_npv(ours: Callable[[], object], options: Callable[[], list[Any]], rounds: int = 3) -> tuple[float, float]:
    """The best processor time of `ours`, and of QuantLib's `NPV()` alone on its `options`, taking turns.

    An option keeps its value, so each round builds them anew.
    """

    def npv_seconds(built: list[Any]) -> float:
        start = time.process_time()
        for option in built:
            try:
                option.NPV()
            except RuntimeError:  # its holder engine gives up on a few trades
                continue
        return time.process_time() - start

    times = [(*best_seconds(ours, rounds=1, clock=time.process_time), npv_seconds(options())) for _ in range(rounds)]
    return min(pair[0] for pair in times), min(pair[1] for pair in times)


def process(*command: object) -> Callable[[], object]:
    return lambda: subprocess.run(list(map(str, command)), check=True, capture_output=True)


def peak_mebibytes(*command: object) -> float:
    done = subprocess.run(
        [sys.executable, "-c", _METER, *map(str, command)], check=True, capture_output=True, text=True
    )
    return int(done.stdout) / (2**20 if sys.platform == "darwin" else 2**10)
