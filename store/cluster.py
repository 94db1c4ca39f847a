"""Shard tasks on Dask distributed. The workers must see the project folder at the same path."""

from __future__ import annotations

import hashlib
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

from .errors import StoreError, UsageError
from .workers import Workers

log = logging.getLogger("bankmicro")

CONNECT_SECONDS = 30
_SOURCE = (".py", ".sql", ".csv")
_LIBRARIES = ("duckdb", "polars", "pyarrow", "numpy", "numba", "scipy", "scikit-learn")
_THREAD_VARIABLES = (
    "POLARS_MAX_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
)


@cache
def _versions() -> dict[str, str]:
    """Two checkouts can have one version number, so our own code is known by its digest."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    folders = (marker.parent for marker in root.glob("*/__init__.py"))
    files = (path for folder in folders for path in folder.rglob("*") if path.suffix in _SOURCE)
    for name in sorted(path.relative_to(root).as_posix() for path in files):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return {"bankmicro": f"code {digest.hexdigest()[:12]}"} | {
        name: metadata.version(name) for name in _LIBRARIES
    }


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


def _refuse_other_code(name: str, theirs: dict[str, str], ours: dict[str, str]) -> None:
    if others := [key for key in ours if theirs.get(key) != ours[key]]:
        differences = "; ".join(f"{key} {theirs.get(key)}, not {ours[key]}" for key in others)
        raise UsageError(
            f"The worker {name} runs other code than this machine ({differences}). Install the "
            "same there, and restart the worker."
        )


def _run(task: bytes, item: bytes, versions: dict[str, str]) -> Any:
    """Unpickling imports Polars, so it waits until the thread counts are set.

    A worker may have joined since the others were checked.
    """
    import pickle

    from distributed import get_worker

    _refuse_other_code(get_worker().address, _versions(), versions)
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
            _refuse_other_code(name, worker["versions"], _versions())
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
    futures = [
        client.submit(_run, shared, pickle.dumps(item), _versions(), pure=False) for item in items
    ]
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
