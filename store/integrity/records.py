"""Keeping a spare copy of each record, and putting it in place of one that is lost."""

from __future__ import annotations

import contextlib
from pathlib import Path

from ..errors import DamageError
from ..files import write_atomically
from ..forgotten import FORGOTTEN, Forgotten, read_spare_list
from ..manifest import (
    manifest_path,
    read_all,
    read_manifest,
    read_spare,
    snapshot_numbers,
    write_spare,
)
from ..retention import manifest_name
from .digests import Checker
from .seals import spare_of


def without_spare(root: Path) -> list[int]:
    numbers = snapshot_numbers(root)
    return [n for n in numbers if not spare_of(root, manifest_path(root, n)).exists()]


def add_spares(root: Path, checker: Checker, snapshots: list[int]) -> None:
    """This is also how a store of format 1 gains its digests, with none of its files changed."""
    known: dict[str, str] = {}
    for number in snapshots:
        with contextlib.suppress(DamageError):  # whoever needs it names it
            write_spare(root, checker.with_digests(root, read_manifest(root, number), known))
    with contextlib.suppress(DamageError):
        Forgotten(root).save_spare()


def restore_records(root: Path, checker: Checker) -> list[str]:
    """Mend each record from its spare copy, or the reverse. Returns the paths of those restored."""
    restored, manifests = [], read_all(root)
    for number, manifest in manifests.items():
        spare = read_spare(root, number)
        if manifest is None and spare:
            write_atomically(manifest_path(root, number), spare.to_json(), root)
            restored.append(manifest_name(number))
    add_spares(root, checker, [n for n, m in manifests.items() if m and read_spare(root, n) != m])
    try:
        Forgotten(root)
    except DamageError:
        if saved := read_spare_list(root):
            Forgotten(root, saved).save(always=True)
            restored.append(FORGOTTEN)
    return restored
