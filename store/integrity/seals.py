"""The store's records in JSON, each sealed with its own digest.

Those that nothing else could replace, the manifests and the list of forgotten customers, have a
second copy in `spare/`. It is written after the first, so it also shows that the first existed.
"""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any

from ..errors import DamageError, StoreError

Record = dict[str, Any]


def _digest(record: Record) -> str:
    return hashlib.sha256(json.dumps(record, separators=(",", ":")).encode()).hexdigest()


def sealed(record: Record) -> str:
    return json.dumps({**record, "sha256": _digest(record)}, separators=(",", ":"))


def spare_of(root: Path, path: Path) -> Path:
    return root / "spare" / path.name


def unreadable(path: Path, error: OSError) -> StoreError:
    return StoreError(
        f"Cannot read {path}: {error.strerror}. Run this as the store's owner, or have the owner "
        "set access under [store] and run `bankmicro refresh`."
    )


def read_bytes(root: Path, path: Path) -> bytes:
    try:
        return path.read_bytes()
    except PermissionError as error:
        raise unreadable(path, error) from None
    except OSError:
        raise DamageError.of(root, path) from None


def unsealed(raw: bytes) -> tuple[Record, bool] | None:
    """A record, and whether it had a seal, as those of format 1 had not. None if it is damaged."""
    try:
        record = json.loads(raw)
        seal = record.pop("sha256", None)
    except ValueError, AttributeError, TypeError:
        return None
    return (record, seal is not None) if seal in (None, _digest(record)) else None


def read_record(root: Path, path: Path) -> tuple[Record, bool]:
    if found := unsealed(read_bytes(root, path)):
        return found
    raise DamageError.of(root, path)


def read_if_sound(root: Path, path: Path) -> Record | None:
    """A sealed record that the store can do without."""
    try:
        record, is_sealed = read_record(root, path)
    except StoreError:
        return None
    return record if is_sealed else None
