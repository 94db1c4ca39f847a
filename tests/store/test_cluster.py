"""The same tables from a Dask scheduler and two worker processes on this machine."""

import os
import signal
import sys
import threading
import time

import pytest
from distributed import Client, LocalCluster
from histories import deliveries
from ledgers import assert_same_tables, contents

import bankmicro
from bankmicro.store import cluster


def nights(project, **options):
    project.configure("[store]\nshard_rows = 300")
    for number, (transactions, accounts) in enumerate(deliveries(1, customers=6, nights=2)[0]):
        project.put(f"transactions_{number}.csv", transactions)
        project.put(f"accounts_{number}.csv", accounts)
        project.refresh(**options)
    return {
        name: rows.drop("loaded_at", "as_of_date", strict=False)
        for name, rows in contents(project).items()
    }


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as local, Client(local) as client:
        yield client


def test_a_cluster_gives_the_local_tables_even_when_a_worker_dies(new_project, client):
    local = nights(new_project())
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            busy = [
                name
                for name, tasks in client.processing().items()
                if any("run" in key for key in tasks)
            ]
            if busy:
                os.kill(pids[busy[0]], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
                killed.append(busy[0])
            time.sleep(0.01)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    found = nights(new_project(), scheduler=client.scheduler.address)
    killer.join()
    assert killed
    assert_same_tables(found, local)
    pools = client.run(lambda: "polars" in sys.modules and sys.modules["polars"].thread_pool_size())
    assert max(pools.values()) == 1


def test_a_workers_refusal_reaches_the_user(project, client):
    project.put(
        "transactions.csv",
        "account_id,posted_date,amount,transaction_id\nA,2024-03-01,1,7\nA,2024-03-01,2,7\n",
    )
    with pytest.raises(bankmicro.DataError, match=r"transactions.csv line 3: it has the same"):
        project.refresh(scheduler=client.scheduler.address)


def test_a_worker_on_other_code_is_refused(project, client, tmp_path, monkeypatch):
    """This process is given another source tree, with the same version number."""
    (tmp_path / "sql").mkdir()
    (tmp_path / "sql" / "__init__.py").touch()
    monkeypatch.setattr(cluster, "__file__", str(tmp_path / "store" / "cluster.py"))
    cluster._versions.cache_clear()
    try:
        with pytest.raises(bankmicro.UsageError, match=r"runs other code .*\(bankmicro code"):
            project.refresh(scheduler=client.scheduler.address)
        with pytest.raises(bankmicro.UsageError, match="runs other code"):  # one that joins later
            list(cluster._map(client, abs, [1]))
    finally:
        cluster._versions.cache_clear()
