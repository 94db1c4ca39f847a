"""How many tasks run at once, how large they are, and where."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
from threadpoolctl import threadpool_limits

from ...store.errors import UsageError
from ...store.workers import SHARD_ROWS, Workers, default_count, using

# Measured on the simulated bank, with room to spare: the libraries, and a shard's task per row.
_BASE_BYTES = 700 * 10**6
_BYTES_PER_ROW = 1000
_FEWEST_ROWS = 250_000
_UNITS = {"MB": 10**6, "GB": 10**9, "TB": 10**12, "MIB": 2**20, "GIB": 2**30, "TIB": 2**40}


def parse_size(size: str | int) -> int:
    if isinstance(size, int):
        return size
    found = re.fullmatch(r"(\d+(?:\.\d+)?) *([MGT])(I?B)?", size.strip().upper())
    if not found:
        raise UsageError(f'"{size}" is not an amount of memory. Write it as 4GB or 1500MB.')
    return int(float(found[1]) * _UNITS[found[2] + (found[3] or "B")])


def container_limit(system: Path = Path("/")) -> int | None:
    """The least memory that this process's control group, or one above it, allows on Linux."""
    limits = []
    with contextlib.suppress(OSError):
        for line in (system / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            top = system / "sys/fs/cgroup" / ("memory" if controllers else "")
            names = ["memory.limit_in_bytes"] if controllers else ["memory.max", "memory.high"]
            # Inside a container, its own group may be mounted as the top one.
            own = Path(group.lstrip("/"))
            for path in (top / folder / name for folder in (own, *own.parents) for name in names):
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int(path.read_text()))
    return min(limits, default=None)


def plan_workers(
    count: int | None, memory_limit: str | int | None, shard_rows: int = SHARD_ROWS
) -> Workers:
    """Under a limit the shards get smaller first, and then the tasks fewer.

    A container's limit counts as one. With no limit and no count, there are as many tasks as half
    the machine's memory holds.
    """
    machine, limit = psutil.virtual_memory().total, container_limit()
    if limit is not None and limit < machine:
        limit = max(limit, _BASE_BYTES + _FEWEST_ROWS * _BYTES_PER_ROW)
        if memory_limit is None or parse_size(memory_limit) > limit:
            memory_limit = limit
    if memory_limit is None:
        room = (machine // 2 - _BASE_BYTES) // (_BYTES_PER_ROW * shard_rows)
        return Workers(count or max(min(default_count(), room), 1), shard_rows)
    count = count or default_count()
    rows = (parse_size(memory_limit) - _BASE_BYTES) // _BYTES_PER_ROW
    if rows < _FEWEST_ROWS:
        raise UsageError(f"A refresh cannot run in {memory_limit}. Allow it at least 1GB.")
    count = min(count, rows // _FEWEST_ROWS)
    return Workers(count, min(shard_rows, rows // count), rows // count * _BYTES_PER_ROW)


@contextmanager
def working(workers: Workers, scheduler: str | None, folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        if scheduler:
            from ...store.cluster import on_cluster

            workers = stack.enter_context(on_cluster(workers, scheduler, folder))
        stack.enter_context(using(workers))
        # The tasks already fill the cores, and BLAS's idle threads would spin beside them.
        stack.enter_context(threadpool_limits(1, "blas"))
        yield
