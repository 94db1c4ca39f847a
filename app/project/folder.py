"""Where things are in a project folder."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from ...store.errors import UsageError
from ...store.reader import Store
from ...store.section import CONFIG

Folder = str | os.PathLike[str]


@dataclass(frozen=True)
class Project:
    root: Path

    @classmethod
    def at(cls, folder: Folder) -> Project:
        root = Path(folder).expanduser().resolve()
        if not root.is_dir():
            raise UsageError(f"There is no folder {root}. Name a project folder, which has inbox/.")
        return cls(root)

    @property
    def config(self) -> Path:
        return self.root / CONFIG

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def store(self) -> Path:
        return self.root / "store"

    @property
    def state(self) -> Path:
        """What is noted between runs. It is outside the store, which a failed run leaves alone."""
        return self.root / ".bankmicro"


def open_store(folder: Folder = ".", *, as_of: int | None = None) -> Store:
    """The project's current snapshot, or the one numbered `as_of`."""
    return Store(Project.at(folder).store, as_of)
