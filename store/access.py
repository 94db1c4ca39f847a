"""Who may read a store. Windows ignores these modes: there, the project folder's rights apply."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Literal

Access = Literal["owner", "group", "everyone"]
_MODES = {"owner": 0o700, "group": 0o750, "everyone": 0o755}


def _set_mode(path: Path, mode: int) -> None:
    now = path.stat().st_mode
    if now & 0o777 != mode:
        path.chmod(now & 0o2000 | mode)  # the set-group-ID bit stays


def set_access(root: Path, access: Access) -> None:
    _set_mode(root, _MODES[access])


def spread_access(root: Path) -> None:
    """Give everything in the store the mode of its top folder, which has guarded it meanwhile."""
    mode = root.stat().st_mode & 0o777
    for path in root.rglob("*"):
        with contextlib.suppress(OSError):
            _set_mode(path, mode if path.is_dir() else mode & 0o666)
