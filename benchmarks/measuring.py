"""Timing, and the rows of the report."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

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
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        target = met = ""
        if self.at_least is not None:
            target, met = f"≥ {self.at_least:g}", "yes" if self.result >= self.at_least else "NO"
        elif self.at_most is not None:
            target, met = f"≤ {self.at_most:g}", "yes" if self.result <= self.at_most else "NO"
        return f"| {self.measure} | {self.result:.3g} | {target} | {met} | {self.source} |"


def best_seconds(*works: Callable[[], object], rounds: int = 3) -> list[float]:
    """The best time of each. They take turns, so that a slow spell of the machine hits them alike."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def process(*command: object) -> Callable[[], object]:
    return lambda: subprocess.run(list(map(str, command)), check=True, capture_output=True)


def peak_mebibytes(*command: object) -> float:
    done = subprocess.run(
        [sys.executable, "-c", _METER, *map(str, command)], check=True, capture_output=True, text=True
    )
    return int(done.stdout) / (2**20 if sys.platform == "darwin" else 2**10)
