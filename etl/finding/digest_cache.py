"""Digests and headers of files that have not changed, so that a refresh need not read them."""

from __future__ import annotations

import contextlib
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...store.files import write_atomically
from ..readers.streams import Extract

# Some file systems keep times to two seconds, so a fresh file could change and look the same.
_SETTLED_NS = 3 * 10**9


class FileMemory:
    """Only a cache: losing it costs time and nothing else."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._old: dict[str, Any] = {}
        self._new: dict[str, Any] = {}
        with contextlib.suppress(OSError, ValueError, TypeError):
            self._old = dict(json.loads(path.read_text(encoding="utf-8")))

    def recall[T](self, fact: str, extract: Extract, work_out: Callable[[], T]) -> T:
        stamp = extract.stamp()
        key = json.dumps([fact, extract.name, stamp])
        value: T = self._old[key] if key in self._old else work_out()
        if time.time_ns() - max(stamp[1:3]) > _SETTLED_NS and extract.stamp() == stamp:
            self._new[key] = value
        return value

    def save(self) -> None:
        if self._new != self._old:
            with contextlib.suppress(OSError):
                write_atomically(self.path, json.dumps(self._new))
