"""A cluster whose workers have another extcli."""

import pickle

import pytest

import extcli
from extcli.execution import cluster
from tests.books import trades


def test_a_task_that_a_worker_cannot_open_does_not_kill_it():
    assert "another build" in cluster._runner(extcli.__version__)(b"cextcli.no_such_module\nTask\n.")
    assert cluster._runner("0.1.0")(b"not even a pickle") == f"extcli {extcli.__version__}"
    assert cluster._runner(extcli.__version__)(pickle.dumps(dict)) == {}


@pytest.mark.slow
def test_a_worker_of_another_release_is_named(tmp_path):
    from distributed import Client, LocalCluster

    def install_another_release(folder=str(tmp_path)):
        import sys

        sys.path.insert(0, folder)
        for name in [name for name in sys.modules if name.startswith("extcli")]:
            del sys.modules[name]

    (tmp_path / "extcli.py").write_text('__version__ = "0.1.0"')
    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as local,
        Client(local) as client,
    ):
        client.run(install_another_release)
        with pytest.raises(extcli.ExtcliError, match=r"has extcli 0\.1\.0, and this machine"):
            extcli.price(trades(), scheduler=local.scheduler_address)
