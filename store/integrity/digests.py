"""Checking data files against the SHA-256 digests in their manifests.

A thorough check reads the file. A glance reads it only if its size or times have changed since it
last passed, which `verified.json` records. So a glance finds whatever a program or a restore did to
a file, and only decay on the disk itself has to wait for a thorough check. A file of format 1
that has no digest yet passes a glance on its size.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import time
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from ..errors import DamageError
from ..files import write_atomically
from ..manifest import Manifest, Part
from .seals import read_if_sound, sealed, unreadable

log = logging.getLogger("bankmicro")

# A file's size, and when its content and its entry last changed.
Stamp = tuple[int, int, int]
_RECORD = "verified.json"
_FAILED = [0, 0, 0, 0]
# What has passed in this process, for a reader of a copy whose times are all new.
_PASSED: dict[tuple[Path, str], Stamp] = {}


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _stamp(path: Path) -> Stamp:
    stat = path.stat()
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def _decodes(path: Path, part: Part) -> bool:
    """All that can be asked of a file from before there were digests."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        try:
            return sum(batch.num_rows for batch in pq.ParquetFile(file).iter_batches()) == part.rows
        except pa.ArrowException, OSError, ValueError:
            return False


def last_passed(root: Path) -> dict[str, list[int]]:
    """Each file's stamp when it last passed, followed by the time of that, in milliseconds."""
    try:
        return _read_passed(root, _stamp(root / _RECORD))
    except OSError:
        return {}


@lru_cache(maxsize=4)
def _read_passed(root: Path, _: Stamp) -> dict[str, list[int]]:
    return read_if_sound(root, root / _RECORD) or {}


def _write_passed(root: Path, passed: dict[str, list[int]]) -> None:
    """Without this record files are only read more often, so it may fail to be written."""
    if passed != last_passed(root):
        with contextlib.suppress(OSError):
            write_atomically(root / _RECORD, sealed(passed), root)
        _read_passed.cache_clear()


class Checker:
    """One run's checks. It reads no file twice, and reaches a worker knowing nothing."""

    def __init__(self) -> None:
        self._read: dict[str, Stamp] = {}

    def __reduce__(self) -> tuple[type[Checker], tuple[()]]:
        return Checker, ()

    def damaged(self, root: Path, parts: Iterable[Part], thorough: bool = False) -> list[Part]:
        passed = {} if thorough else last_passed(root)
        found = [part for part in parts if not self._is_sound(root, part, passed, thorough)]
        if found:
            distrust(root, {part.path for part in found})
        return found

    def check(self, root: Path, parts: Iterable[Part], thorough: bool = False) -> None:
        for part in self.damaged(root, parts, thorough):
            raise DamageError.of(root, root / part.path)

    def _is_sound(
        self, root: Path, part: Part, passed: dict[str, list[int]], thorough: bool
    ) -> bool:
        path = root / part.path
        try:
            stamp = _stamp(path)
            if stamp[0] != part.bytes:
                return False
            trusted = [self._read.get(part.path)]
            if not thorough and (was := passed.get(part.path, [])) != _FAILED:
                trusted += [(was[0], was[1], was[2]) if was else None]
                trusted += [_PASSED.get((path, part.sha256)) if part.sha256 else stamp]
            if stamp in trusted:
                return True
            is_sound = digest_of(path) == part.sha256 if part.sha256 else _decodes(path, part)
        except PermissionError as error:
            raise unreadable(path, error) from None
        except OSError:
            return False
        if is_sound:
            self._read[part.path] = _PASSED[path, part.sha256] = stamp
        else:
            _PASSED.pop((path, part.sha256), None)
        return is_sound

    def take_digest(self, root: Path, relative: str) -> str:
        """The digest of a file that is taken to be right."""
        self._read[relative] = _stamp(root / relative)
        return digest_of(root / relative)

    def with_digests(self, root: Path, manifest: Manifest, known: dict[str, str]) -> Manifest:
        """Give each file that has no digest its own, if it decodes. `known` gathers them."""
        lacking = [part for part in manifest.parts if not part.sha256]
        if {part.path for part in lacking} - known.keys():
            log.info("Taking the digests of snapshot %s, once.", manifest.snapshot)
        for part in lacking:
            if part.path not in known:
                is_sound = not self.damaged(root, [part], thorough=True)
                known[part.path] = self.take_digest(root, part.path) if is_sound else ""
        tables = dict(manifest.tables)
        for name, table in manifest.tables.items() if lacking else ():
            parts = (replace(part, sha256=part.sha256 or known[part.path]) for part in table.parts)
            tables[name] = replace(table, parts=tuple(parts))
        return replace(manifest, tables=tables)

    def save(self, root: Path) -> None:
        """Record what has passed in this run, and drop the files that have gone."""
        now = time.time_ns() // 10**6
        passed = last_passed(root) | {path: [*stamp, now] for path, stamp in self._read.items()}
        _write_passed(root, {path: was for path, was in passed.items() if (root / path).exists()})


def distrust(root: Path, paths: Collection[str]) -> None:
    """Make every later glance read these files, so that damage once found stays found."""
    passed, marks = last_passed(root), {}
    for path in paths:
        with contextlib.suppress(OSError):  # a glance sees that it has gone, or has changed
            if path not in passed or tuple(passed[path][:3]) == _stamp(root / path):
                marks[path] = _FAILED
    _write_passed(root, passed | marks)
