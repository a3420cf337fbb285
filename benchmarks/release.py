"""Today's tree beside the last release, in processor time on one worker.

For some rows only: python -m benchmarks.release [ROW ...]
"""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

import extcli
from benchmarks.measuring import Row, best_seconds, processor_time
from tests.books import random_book, trades

RELEASE = "7b9cc6b"
_TODAY = Path(__file__).parents[1]

# Each tree prices in a process of its own. For each line "PATH CALLS" it answers with the seconds that one call takes
# and the number of rows that are ok.
_PRICER = """
import sys, time, polars as pl, extcli
for line in sys.stdin:
    path, calls = line.rsplit(maxsplit=1)
    book, start = pl.read_parquet(path), time.process_time()
    for _ in range(int(calls)):
        results = extcli.price(book, workers=1)
    print((time.process_time() - start) / int(calls), (results["status"] == "ok").sum(), flush=True)
"""


@dataclass(frozen=True)
class _Work:
    label: str
    book: Callable[[], pl.DataFrame]
    rounds: int = 3
    """The first also loads the engines, so it is seldom the best."""
    calls: int = 1


def _reference(name: str) -> pl.DataFrame:
    return pl.read_csv(_TODAY / "tests" / "reference" / f"{name}.csv", infer_schema_length=None)


def _by_boundary() -> pl.DataFrame:
    book = _reference("american")
    return book.filter(extcli.price(book, workers=1)["priced_by"] == "boundary")


def _together(books: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(books, how="diagonal")


def _many_periods(each: int) -> pl.DataFrame:
    kinds = [(product, periods) for product in ("holder", "writer") for periods in range(3, 13)]
    return _together(random_book(each, product, periods=n, seed=seed) for seed, (product, n) in enumerate(kinds))


def _extendibles(model: str, count: int) -> pl.DataFrame:
    return _together(random_book(count // 2, product, model) for product in ("holder", "writer"))


_WORKS = {
    "american": _Work("The American reference book", partial(_reference, "american"), rounds=2),
    "boundary": _Work("Its vanillas with one exercise boundary", _by_boundary, rounds=2),
    "heston_index": _Work("The Heston index reference book", partial(_reference, "heston_index"), rounds=2),
    "periods": _Work("Extendibles of 3 to 12 periods", partial(_many_periods, 100)),
    "few_of_each": _Work("The same with only ten trades of each kind", partial(_many_periods, 10)),
    "jumps": _Work("Extendibles under Merton's jumps", partial(_extendibles, "merton", 400)),
    "mean_reversion": _Work("Extendibles under mean reversion", partial(_extendibles, "mean_reverting", 60)),
    "one_trade": _Work("One trade through extcli.price", trades, rounds=10, calls=20),
}
ROWS = (*_WORKS, "start_up")


def _unpacked_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE, "extcli"], cwd=_TODAY, check=True, capture_output=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "release", filter="data")
    return folder / "release"


def _inside(tree: Path) -> dict:
    """The arguments that make a child process import that tree."""
    return {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}, "text": True}


def _asked(pricer: subprocess.Popen, book: Path, calls: int) -> tuple[float, int]:
    print(book, calls, file=pricer.stdin, flush=True)
    seconds, priced = pricer.stdout.readline().split()
    return float(seconds), int(priced)


def _pricing(work: _Work, pricers: list[subprocess.Popen], path: Path) -> Row:
    (book := work.book()).write_parquet(path)
    rounds = [[_asked(pricer, path, work.calls) for pricer in pricers] for _ in range(work.rounds)]
    (ours, our_rows), (theirs, their_rows) = (min(answers) for answers in zip(*rounds, strict=True))
    source = f"{1000 * ours:.1f} ms, {1000 * theirs:.1f} ms; {our_rows} and {their_rows} of {len(book)} rows ok"
    return Row(f"{work.label}, times faster than the release", theirs / ours, source)


def _start_up(trees: tuple[Path, Path], path: Path) -> Row:
    trades().write_csv(path)
    command = [sys.executable, "-m", "extcli", "price", path]
    runs = (partial(subprocess.run, command, check=True, capture_output=True, **_inside(tree)) for tree in trees)
    ours, theirs = best_seconds(*runs, rounds=7, clock=processor_time)
    source = f"{ours:.3f} s, {theirs:.3f} s"
    return Row("One closed-form trade, whole command, over the release", ours / theirs, source)


def measure(folder: Path, rows: Iterable[str] = ROWS) -> Iterator[Row]:
    trees = _TODAY, _unpacked_release(folder)
    with ExitStack() as stack:
        pricers = []
        for tree in trees:
            compileall.compile_dir(tree / "extcli", quiet=1)
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            pricer = subprocess.Popen([sys.executable, "-c", _PRICER], **pipes, **_inside(tree))
            pricers.append(stack.enter_context(pricer))
        for name in rows:
            if name == "start_up":
                yield _start_up(trees, folder / "one.csv")
            else:
                yield _pricing(_WORKS[name], pricers, folder / f"{name}.parquet")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"unknown row {unknown.pop()}; expected some of {', '.join(ROWS)}")
    with tempfile.TemporaryDirectory() as scratch:
        for row in measure(Path(scratch), sys.argv[1:] or ROWS):
            print(row, flush=True)
