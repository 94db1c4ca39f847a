"""Writes that survive a power cut, and never show half a file."""

from __future__ import annotations

import contextlib
import errno
import os
import sys
import time
import uuid
from pathlib import Path

from .access import hand_over, make_folder, match_access

# How a file system says that it does not flush folders, as some SMB shares and FUSE mounts do.
_NOT_OFFERED = {
    *(errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP),
    *(errno.EBADF, errno.EACCES, errno.EPERM, errno.EISDIR),
}
# On Windows, a reader or a virus scanner bars a rename for as long as it has the file open.
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4)


def sync(path: Path, *, drive_too: bool = True) -> None:
    """Flush a file or a folder to disk. Windows cannot open folders, and needs no such flush.

    On macOS, fsync stops at the drive's own cache. Emptying that is slow and covers every file
    flushed before, so a data file leaves it to the manifest that follows.
    """
    is_folder = path.is_dir()
    if sys.platform == "win32" and is_folder:
        return
    try:
        handle = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            if not (drive_too and _flushed_drive(handle)):
                os.fsync(handle)
        finally:
            os.close(handle)
    except OSError as error:
        if not is_folder or error.errno not in _NOT_OFFERED:
            raise


def _flushed_drive(handle: int) -> bool:
    if sys.platform != "win32":
        import fcntl

        if request := getattr(fcntl, "F_FULLFSYNC", None):
            with contextlib.suppress(OSError):  # a share may not offer it
                fcntl.fcntl(handle, request)
                return True
    return False


def partial_beside(path: Path) -> Path:
    """A name under which to write what is to become `path`."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def rename(source: Path, target: Path) -> None:
    """Replace `target` in one step, waiting a moment for any program that has it open."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def write_atomically(path: Path, text: str, store: Path | None = None) -> None:
    """Put `text` at `path` in one step. With a `store`, the file is as private as that.

    Where a reader keeps the file open on Windows, it can only be written in place.
    """
    if store:
        make_folder(path.parent, store)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_beside(path)
    try:
        partial.write_text(text, encoding="utf-8")
        sync(partial)
        if store:
            match_access(partial, store)
        else:
            hand_over(partial, path.parent)
        try:
            rename(partial, path)
        except PermissionError:
            if sys.platform != "win32":
                raise
            path.write_text(text, encoding="utf-8")
            sync(path)
    finally:
        partial.unlink(missing_ok=True)
    sync(path.parent)
