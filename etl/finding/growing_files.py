"""Telling a file that is still being written from one that has just been copied in."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path

_RECENT_SECONDS = 6 * 3600
# Windows' own numbers: FILE_READ_DATA, two share modes, OPEN_EXISTING, and two errors.
_READ, _SHARE_READ_DELETE, _EXISTING, _SHARING_VIOLATIONS = 1, 5, 3, (32, 33)


class StillGrowing(Exception):
    """A file changed while it was being read, so the refresh starts again without it."""

    def __init__(self, path: Path) -> None:
        self.path = path


def _state(path: Path) -> tuple[int, float] | None:
    try:
        stat = path.stat()
    except OSError:
        return None
    return stat.st_size, stat.st_mtime


def growing(paths: Iterable[Path], settle_seconds: float) -> set[Path]:
    """Those that do not stay still for `settle_seconds`, or are open for writing."""
    before = {path: _state(path) for path in set(paths)}
    ages = {path: time.time() - state[1] for path, state in before.items() if state}
    # A clock that runs ahead on a file server makes an age negative.
    youngest = min((age for age in ages.values() if age > -_RECENT_SECONDS), default=settle_seconds)
    time.sleep(min(max(settle_seconds - youngest, 0), settle_seconds))
    recent = {path for path, age in ages.items() if age < _RECENT_SECONDS}
    changed = {path for path, state in before.items() if state is None or _state(path) != state}
    if sys.platform == "win32":
        return changed | set(filter(is_held, ages))
    return changed | _open_for_writing(recent)


def is_held(path: Path) -> bool:
    """Whether, on Windows, another program is writing the file or keeps others from reading it.

    Opening it while allowing no writer fails in just those cases, on a network share too.
    """
    if sys.platform == "win32":
        import ctypes
        from ctypes import wintypes

        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateFileW.restype = wintypes.HANDLE
        handle = kernel.CreateFileW(str(path), _READ, _SHARE_READ_DELETE, None, _EXISTING, 0, None)
        if handle == wintypes.HANDLE(-1).value:
            return ctypes.get_last_error() in _SHARING_VIOLATIONS
        kernel.CloseHandle(wintypes.HANDLE(handle))
    return False


def _open_for_writing(paths: set[Path]) -> set[Path]:
    """As far as Linux shows it: for this user's processes, or for all if this is root."""
    by_target = {str(path.resolve()): path for path in paths}
    found = set()
    for process in Path("/proc").glob("[0-9]*") if paths else ():
        with contextlib.suppress(OSError):
            for handle in (process / "fd").iterdir():
                with contextlib.suppress(OSError):
                    target = os.readlink(handle)  # noqa: PTH115
                    if target in by_target and handle.lstat().st_mode & 0o200:
                        found.add(by_target[target])
    return found
