"""Finished work, kept in a folder under a digest of all that it depends on."""

from __future__ import annotations

import hashlib
import uuid
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ....store.errors import UsageError

Arrays = dict[str, Any]


class Checkpoint:
    """With no `folder` it keeps nothing. Its files hold numbers about accounts, and no IDs."""

    def __init__(self, folder: str | None, name: str, *depends_on: object) -> None:
        self.path = None
        if folder is not None:
            digest = hashlib.sha256()
            for source in sorted(Path(__file__).parents[1].rglob("*.py")):
                digest.update(source.read_bytes())
            for item in depends_on:
                digest.update(
                    np.ascontiguousarray(item).data
                    if isinstance(item, np.ndarray)
                    else repr(item).encode()
                )
            self.path = Path(folder) / f"{name}-{digest.hexdigest()[:24]}.npz"

    def read(self) -> Arrays | None:
        """A file that is missing or damaged means only that the work is done again."""
        if self.path is None:
            return None
        try:
            with self.path.open("rb") as file, np.load(file) as saved:
                return dict(saved)
        except OSError, ValueError, EOFError, zipfile.BadZipFile:
            return None

    def write(self, arrays: Mapping[str, Any]) -> None:
        if self.path is not None:
            draft = self.path.with_suffix(f".{uuid.uuid4().hex}.tmp")
            with draft.open("wb") as file:
                np.savez(file, **arrays)
            draft.replace(self.path)

    def or_else(self, work: Callable[[], Arrays]) -> Arrays:
        if (arrays := self.read()) is None:
            self.write(arrays := work())
        return arrays


def prepared(folder: str | None, base: Path) -> str | None:
    """The folder's full path, once it is known to be there."""
    if folder is None:
        return None
    path = (base / Path(folder).expanduser()).resolve()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(
            f"checkpoint: the folder {path} cannot be made: {error.strerror}."
        ) from None
    return str(path)
