"""Who may read a store. Windows ignores these modes: there, the project folder's rights apply."""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from pathlib import Path
from typing import Literal

Access = Literal["owner", "group", "everyone"]
_MODES = {"owner": 0o700, "group": 0o750, "everyone": 0o755}


def _set_mode(path: Path, mode: int) -> None:
    now = path.stat().st_mode
    if now & 0o777 != mode and sys.platform != "win32":
        path.chmod(now & stat.S_ISGID | mode)


def set_access(root: Path, access: Access) -> None:
    _set_mode(root, _MODES[access])


def hand_over(path: Path, like: Path) -> None:
    """Give what the administrator has made to the owner of `like`, who must go on using it."""
    if sys.platform != "win32" and os.geteuid() == 0:
        with contextlib.suppress(OSError):  # some shares do not let even root do this
            wanted, now = like.stat(), path.lstat()
            if wanted.st_uid and now.st_uid == 0:
                os.chown(path, wanted.st_uid, wanted.st_gid, follow_symlinks=False)


def match_access(path: Path, root: Path) -> None:
    """Give a file or a folder the mode and the owner of the store's top folder."""
    with contextlib.suppress(OSError):
        if not path.is_symlink():
            mode = root.stat().st_mode & 0o777
            _set_mode(path, mode if path.is_dir() else mode & 0o666)
            hand_over(path, root)


def spread_access(root: Path) -> None:
    """Bring everything in the store in line with its top folder, which has guarded it meanwhile."""
    for path in root.rglob("*"):
        match_access(path, root)


def make_folder(path: Path, root: Path) -> None:
    """A folder in the store or beside it, and those above it, as private as the store."""
    if not path.is_dir():
        if path.parent != root.parent:
            make_folder(path.parent, root)
        path.mkdir(mode=0o700, exist_ok=True)
        match_access(path, root)


def create_private(path: Path, root: Path) -> None:
    """An empty file, anywhere, that no one can read who cannot read the store."""
    path.touch(mode=0o600, exist_ok=False)
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            store = root.stat()
            if store.st_mode & 0o077 == 0o050 and path.stat().st_gid != store.st_gid:
                os.chown(path, -1, store.st_gid)  # if this is refused, the file stays private
            match_access(path, root)
