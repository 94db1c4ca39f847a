"""Running tasks side by side: in this process's threads, or on a cluster."""

from __future__ import annotations

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

log = logging.getLogger("bankmicro")

# A shard's task holds about this many transactions in memory, at the most.
SHARD_ROWS = 3_500_000


@dataclass(frozen=True)
class Workers:
    """`count` tasks run at a time here. With a `remote`, that runs the shards' tasks instead."""

    count: int
    shard_rows: int = SHARD_ROWS
    task_bytes: int | None = None
    remote: Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]] | None = None


def default_count() -> int:
    """Each task uses several threads itself, so many more would only add memory."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 4)


_WORKERS: ContextVar[Workers | None] = ContextVar("workers", default=None)


@contextmanager
def using(workers: Workers) -> Iterator[None]:
    token = _WORKERS.set(workers)
    try:
        yield
    finally:
        _WORKERS.reset(token)


def current_workers() -> Workers:
    return _WORKERS.get() or Workers(default_count())


def run_tasks[T, R](task: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Yield `task(item)` in order, from local threads, taking items only as they come free."""
    count = current_workers().count
    pending: deque[Future[R]] = deque()
    with ThreadPoolExecutor(count) as pool:
        try:
            for item in items:
                pending.append(pool.submit(task, item))
                if len(pending) > count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


def run_shards[T, R](
    task: Callable[[T], R], items: Sequence[T], label: str | None = None
) -> Iterator[R]:
    """As `run_tasks`, but on the cluster if there is one. A task must bear being run twice."""
    run = current_workers().remote or run_tasks
    if label:
        log.info("%s", label, extra={"progress": (0, len(items))})
    for done, result in enumerate(run(task, items), 1):
        if label:
            log.debug("%s", label, extra={"progress": (done, len(items))})
        yield result
