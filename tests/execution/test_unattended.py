"""What cron can do to a run, and a cluster that loses a worker."""

import gc
import gzip
import os
import resource
import signal
import stat
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import psutil
import pytest

import extcli
from extcli.engines.fd.induction import Induction
from extcli.execution.valuer import Results
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.sources.table import RawBatch
from extcli.valuation.trades import Trades
from tests.books import random_book
from tests.support import COMMAND, END_OF_DAY, SAMPLES, run

BOOK = SAMPLES / "book.csv"


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def long_run(tmp_path):
    """A run with a worker process, minutes from its end, over an old output."""
    random_book(2000, model="heston").write_csv(tmp_path / "book.csv")
    (tmp_path / "out.csv").write_text("old")
    arguments = [*COMMAND, "price", "book.csv", "--method", "mc", "--workers", "2", "-o", "out.csv"]

    def interruptible():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, preexec_fn=interruptible) as process:
        (worker,) = wait_for(
            lambda: [c for c in psutil.Process(process.pid).children() if "worker_process" in str(c.cmdline())]
        )
        yield process, worker
        process.kill()
    assert (tmp_path / "out.csv").read_text() == "old"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stopped_run_leaves_nothing_behind(tmp_path, long_run, number):
    process, worker = long_run
    process.send_signal(number)
    assert process.wait(30) == 128 + number and process.stderr.read() == b""
    assert sorted(os.listdir(tmp_path)) == ["book.csv", "out.csv"] and is_gone(worker)


def test_a_killed_runs_worker_ends_too(long_run):
    process, worker = long_run
    process.kill()
    assert wait_for(lambda: is_gone(worker))


def test_a_failed_worker_fails_the_run(tmp_path, long_run):
    process, worker = long_run
    worker.kill()
    assert process.wait(30) == 1 and b"a worker process failed" in process.stderr.read()
    assert sorted(os.listdir(tmp_path)) == ["book.csv", "out.csv"]


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_a_full_disk_leaves_the_old_output(tmp_path, name):
    (tmp_path / name).write_text("old")
    done = run(
        "price", BOOK, "-o", tmp_path / name, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
    )
    assert done.returncode == 1 and "cannot write" in done.stderr
    assert os.listdir(tmp_path) == [name] and (tmp_path / name).read_text() == "old"


def test_an_input_is_never_overwritten(tmp_path):
    (book := tmp_path / "book.csv").write_bytes(BOOK.read_bytes())
    (tmp_path / "link.csv").symlink_to(book)
    for arguments in (
        (book, "-o", "link.csv"),
        (tmp_path, "-o", book),
        (BOOK, "--market", book, "--summary-json", book),
    ):
        assert run("price", *arguments, cwd=tmp_path).returncode == 2
    with book.open("rb") as stdin:
        assert subprocess.run([*COMMAND, "price", "-", "-o", book], stdin=stdin, capture_output=True).returncode == 2
    assert book.read_bytes() == BOOK.read_bytes()


def test_permissions_follow_the_umask_or_the_old_file(tmp_path):
    output = tmp_path / "out.csv"
    run("price", BOOK, "-o", output, umask=0o027)
    assert stat.S_IMODE(output.stat().st_mode) == 0o640
    output.chmod(0o664)
    run("price", BOOK, "-o", output, umask=0o077)
    assert stat.S_IMODE(output.stat().st_mode) == 0o664


def test_closed_standard_streams(tmp_path):
    done = subprocess.run([*COMMAND, "price", BOOK, "-o", tmp_path / "out.csv"], preexec_fn=lambda: os.closerange(0, 3))
    assert done.returncode == 0 and (tmp_path / "out.csv").read_bytes() == run("price", BOOK).stdout


def test_a_fifo_and_dev_stdout(tmp_path):
    expected = run("price", BOOK).stdout
    os.mkfifo(fifo := tmp_path / "fifo")
    with ThreadPoolExecutor() as reader:
        received = reader.submit(fifo.read_bytes)
        assert run("price", BOOK, "-o", fifo).returncode == 0
    assert received.result() == run("price", BOOK, "-o", "/dev/stdout").stdout == expected and fifo.is_fifo()


def test_a_pipe_is_streamed_and_its_reader_may_leave():
    rows = random_book(50_000).write_csv().encode()
    pipe = subprocess.PIPE
    with subprocess.Popen([*COMMAND, "price", "-"], stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0) as process:

        def feed_without_end():
            with pytest.raises(BrokenPipeError):
                process.stdin.write(rows)
                for _ in range(100):
                    process.stdin.write(rows.partition(b"\n")[2])

        with ThreadPoolExecutor() as feeder:
            feeding = feeder.submit(feed_without_end)
            assert process.stdout.readline().startswith(b"product,")
            process.stdout.close()
            assert process.wait(60) == 141 and process.stderr.read() == b""
        feeding.result()


def test_input_past_the_limits_is_refused_under_a_memory_cap(tmp_path):
    with gzip.open(tmp_path / "bomb.csv.gz", "wb", 1) as file:
        file.write(b"product,spot\n")
        for _ in range(1200):
            file.write(b"x" * 2**20)
    (tmp_path / "wide.csv").write_bytes(b"product" + b",x" * 1_000_000)
    random_book(1, model="heston").write_csv(tmp_path / "heston.csv")
    few_threads = os.environ | {"POLARS_MAX_THREADS": "2"}

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))

    for arguments, status, words in (
        (("bomb.csv.gz",), 1, "longer than the limit"),
        (("wide.csv",), 1, "at most 2,000"),
        ((BOOK, "--paths", 10**13), 2, "--paths"),
        (("heston.csv", "--tolerance", 1e-14), 0, "tolerance not met"),
    ):
        done = run("price", *arguments, cwd=tmp_path, preexec_fn=cap, env=few_threads)
        assert done.returncode == status and words in done.stderr


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_identical_output(tmp_path):
    from distributed import Client, LocalCluster

    simulated = random_book(20, model="heston").with_columns(method=pl.lit("mc"))
    pl.concat([random_book(100), random_book(300, model="heston"), simulated], how="diagonal").write_csv(
        tmp_path / "book.csv"
    )
    arguments = "price", tmp_path / "book.csv", "--paths", 20_000
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor() as background,
    ):
        victim, pid = next(iter(client.run(os.getpid).items()))
        remote = background.submit(run, *arguments, "--scheduler", cluster.scheduler_address)
        wait_for(lambda: client.processing().get(victim))
        os.kill(pid, signal.SIGKILL)
        assert not remote.done()
        done = remote.result()
    assert done.returncode == 0 and done.stdout == run(*arguments).stdout


def test_a_batch_is_freed_without_the_garbage_collector():
    """A reference cycle would keep every batch of a long book in memory."""
    options = {"market": END_OF_DAY / "market_2026-12-21.csv", "as_of": "2026-12-21"}
    batches = (ParsedBatch, RawBatch, Trades, Results, Induction)
    gc.collect()
    before = sum(type(kept) in batches for kept in gc.get_objects())
    gc.disable()
    try:
        for work in (extcli.price, extcli.greeks, extcli.solve_critical):
            work(END_OF_DAY / "book_2026-12-21.csv", **options)
        extcli.price(END_OF_DAY / "book_2026-12-21.csv", scenarios=END_OF_DAY / "scenarios.csv", **options)
        extcli.price(SAMPLES / "mistakes.csv")
        extcli.price(SAMPLES / "models.csv", cross_check="mc", paths=1000)
        assert sum(type(kept) in batches for kept in gc.get_objects()) <= before
    finally:
        gc.enable()
