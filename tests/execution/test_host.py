"""Forks, containers, broken logs, and clusters that cannot serve."""

import io
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import extcli
from extcli.execution import cluster, host
from extcli.execution.options import Options
from tests.books import random_book
from tests.execution.test_unattended import wait_for
from tests.support import COMMAND, ROOT, SAMPLES, run, valued

BOOK = SAMPLES / "book.csv"
FORKING = """
import multiprocessing, sys
import polars as pl
def work(path):
    import extcli
    return extcli.price(path).height
{}
with multiprocessing.get_context("fork").Pool(1) as pool:
    try:
        print(pool.apply_async(work, sys.argv[1:]).get(60))
    except Exception as error:
        print(repr(error))
"""


@pytest.mark.parametrize(
    ("before", "words"), [("", "8"), ("work(sys.argv[1])", "spawn"), ("pl.read_csv(sys.argv[1])", "spawn")]
)
def test_a_forked_child_works_or_says_why_not(before, words):
    done = subprocess.run(
        [sys.executable, "-c", FORKING.format(before), BOOK], capture_output=True, text=True, timeout=120
    )
    assert words in done.stdout, done


def test_workers_start_with_a_path_object_in_sys_path(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, ROOT])
    assert valued(random_book(400, model="heston"), workers=2, tolerance=1e-4).height == 400


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000"}, 0.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("3:cpu,cpuacct:/docker/1", {"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ("3:cpu:/\n2:memory:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_a_containers_quota(tmp_path, groups, files, cores):
    for name, content in (
        {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": one for name, one in files.items()}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert host.cpu_quota(tmp_path) == cores


def test_the_quota_limits_the_default_workers(monkeypatch):
    monkeypatch.setattr(host, "cpu_quota", lambda: 0.5)
    assert (Options().workers, Options(workers=3).workers) == (1, 3)


@pytest.mark.parametrize(
    ("arguments", "status"), [((BOOK,), 0), ((SAMPLES / "mistakes.csv", "-q"), 3), ((BOOK, "--paths", "0"), 2)]
)
def test_a_log_that_cannot_be_written_leaves_the_exit_status(tmp_path, arguments, status):
    reading, writing = os.pipe()
    os.close(reading)
    with open("/dev/full", "wb") as full, open(writing, "wb") as unread:
        for log in (full, unread):
            done = subprocess.run([*COMMAND, "price", *arguments, "-o", tmp_path / "out.csv"], stderr=log)
            assert done.returncode == status and (tmp_path / "out.csv").exists() == (status != 2)


def test_a_pipe_that_claims_to_be_seekable(monkeypatch):
    class WindowsPipe(io.BufferedReader):
        def seekable(self):
            return True

    reading, writing = os.pipe()
    os.write(writing, (SAMPLES / "book.parquet").read_bytes())
    os.close(writing)
    with io.TextIOWrapper(WindowsPipe(io.FileIO(reading))) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        assert valued("-").height == 8


@pytest.fixture
def empty_cluster():
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, **local) as started:
        yield started


def test_a_cluster_without_workers(empty_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "_WORKERLESS_SECONDS", 1)
    with pytest.raises(extcli.ExtcliError, match="has had no workers"):
        extcli.price(BOOK, scheduler=empty_cluster.scheduler_address)


def test_a_lost_scheduler(empty_cluster):
    with ThreadPoolExecutor() as background:
        running = background.submit(run, "price", BOOK, "--scheduler", empty_cluster.scheduler_address)
        wait_for(lambda: empty_cluster.scheduler.tasks)
        empty_cluster.close()
        done = running.result()
    assert done.returncode == 1 and len(done.stderr.splitlines()) == 1 and "lost the Dask scheduler" in done.stderr
