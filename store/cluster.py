"""Shard tasks on Dask distributed. The workers must see the project folder at the same path."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from .errors import StoreError, UsageError
from .workers import Workers

log = logging.getLogger("bankmicro")

CONNECT_SECONDS = 30
_THREAD_VARIABLES = (
    "POLARS_MAX_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
)


def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("bankmicro", "duckdb", "polars")}


def _prepare(threads: int) -> None:
    """Polars and numba read these when first imported, which a worker has not yet done."""
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, str(threads))


def _describe(folder: str, dask_worker: Any) -> dict[str, Any]:
    _prepare(dask_worker.state.nthreads)
    pool = sys.modules["polars"].thread_pool_size() if "polars" in sys.modules else 0
    return {
        "versions": _versions(),
        "sees_folder": os.access(folder, os.W_OK),
        "oversubscribed": pool > dask_worker.state.nthreads,
    }


def _run(task: bytes, item: bytes) -> Any:
    """Unpickling imports Polars, so it waits until the thread counts are set."""
    import pickle

    from distributed import get_worker

    _prepare(get_worker().state.nthreads)
    return pickle.loads(task)(pickle.loads(item))


@contextmanager
def on_cluster(workers: Workers, address: str, folder: Path) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask. Install bankmicro with the extra [cluster]."
        ) from None
    try:
        client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise UsageError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or leave "
            "--scheduler out."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
            found = client.run(_describe, str(folder))
        except (OSError, ImportError) as error:
            raise UsageError(
                f"The scheduler at {address} has no worker with bankmicro installed ({error})."
            ) from None
        for name, worker in found.items():
            if worker["versions"] != _versions():
                raise UsageError(
                    f"The worker {name} has {worker['versions']}. Install {_versions()} there."
                )
            if not worker["sees_folder"]:
                raise UsageError(
                    f"The worker {name} cannot write to {folder}. Mount it at that path."
                )
            if worker["oversubscribed"]:
                log.warning("Polars has more threads than the worker %s. Restart the worker.", name)
        yield replace(workers, remote=partial(_map, client))


def _map(client: Any, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    import pickle
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    # As the result of a task, it is sent once to each worker, and survives the loss of any.
    shared = client.submit(bytes, pickle.dumps(task), pure=False)
    futures = [client.submit(_run, shared, pickle.dumps(item), pure=False) for item in items]
    try:
        for future in futures:
            while not future.done():
                _wait(client, future)
            yield future.result()
    except (KilledWorker, CancelledError, ConnectionError, TimeoutError) as error:
        raise StoreError(
            f"The cluster failed, so nothing was published ({type(error).__name__}). Check the "
            "scheduler and the workers' memory, then run refresh again."
        ) from None
    finally:
        if client.status == "running":
            client.cancel(futures)


def _wait(client: Any, future: Any) -> None:
    """A night's run must not wait for ever on a cluster that has lost all its workers."""
    try:
        future.exception(timeout=5)
    except TimeoutError:
        client.wait_for_workers(1, timeout=4 * CONNECT_SECONDS)
