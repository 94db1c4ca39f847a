"""What is damaged in a store, and the way back from it. It takes no lock."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import DamageError
from ..forgotten import FORGOTTEN, Forgotten, read_spare_list
from ..manifest import Manifest, Part, Table, manifest_path, read_all, read_spare
from ..retention import RETIRED, Retired, manifest_name
from ..workers import run_tasks
from .digests import Checker, last_passed
from .seals import read_if_sound, spare_of

_REPAIR = "`bankmicro verify --repair`"
_FROM_SPARE = f"{_REPAIR} restores it from its spare copy."


@dataclass(frozen=True)
class Damage:
    """`path` is relative to the store. What `is_pressing` stops a refresh, a query or a vacuum."""

    path: str
    what: str
    way_back: str
    is_pressing: bool = True

    def __str__(self) -> str:
        return f"store/{self.path}, {self.what}, is missing or damaged. {self.way_back}"


@dataclass
class Survey:
    """`read` are the files that were read through. `given_up` is damage that was dealt with."""

    manifests: dict[int, Manifest | None]
    files: int = 0
    read: list[Part] = field(default_factory=list)
    damage: list[Damage] = field(default_factory=list)
    given_up: list[str] = field(default_factory=list)
    unlisted: list[str] = field(default_factory=list)

    @property
    def current(self) -> Manifest | None:
        return self.manifests[max(self.manifests)] if self.manifests else Manifest()


def survey(root: Path, checker: Checker, share: float) -> Survey:
    """Glance at every file, and read this `share` of the bytes, the longest unread first."""
    found = _survey(root, checker, share)
    if found.damage and read_all(root) != found.manifests:
        return _survey(root, checker, share)  # a vacuum or an erasure was deleting files
    return found


def _survey(root: Path, checker: Checker, share: float) -> Survey:
    found, retired = Survey(read_all(root)), Retired(root)
    listing = {n: m or read_spare(root, n) for n, m in found.manifests.items()}
    homes = {p: t for m in listing.values() if m for t in m.tables.values() for p in t.parts}
    found.files, found.read = len(homes), _in_turn(root, list(homes), share)
    checks = run_tasks(lambda part: checker.damaged(root, [part], thorough=True), found.read)
    bad = {part for parts in checks for part in parts}
    bad.update(checker.damaged(root, homes.keys() - bad))
    in_use = set(current.parts) if (current := listing.get(max(listing, default=0))) else set()
    inputs = {part for part in bad if not homes[part].is_derived}
    whole = [n for n, m in listing.items() if m and inputs.isdisjoint(m.parts)]
    damage = [
        *_of_manifests(root, found.manifests, whole),
        *_of_lists(root, current),
        *(_of_part(p, homes[p], p in in_use, whole) for p in sorted(bad, key=lambda p: p.path)),
    ]
    excused = retired.given_up - {part.path for part in in_use}
    found.damage = [one for one in damage if one.path not in excused]
    found.given_up = [one.path for one in damage if one.path in excused]
    found.unlisted = retired.unlisted(listing)
    return found


def _in_turn(root: Path, parts: list[Part], share: float) -> list[Part]:
    passed, left, due = last_passed(root), share * sum(part.bytes for part in parts), []
    for part in sorted(parts, key=lambda part: passed.get(part.path, [0])[-1]):
        if left <= 0:
            break
        due.append(part)
        left -= part.bytes
    return due


def _roll_back(whole: list[int]) -> str:
    if not whole:
        return (
            "Restore it from a backup: no snapshot is whole without it. With no backup, move "
            "store/ aside and load the extracts again."
        )
    return (
        f"Restore it from a backup. With none, `bankmicro rollback {whole[-1]}` returns to the "
        "last snapshot that is whole without it, and the extracts since then can be loaded again."
    )


def _of_manifests(
    root: Path, manifests: dict[int, Manifest | None], whole: list[int]
) -> Iterator[Damage]:
    for number, manifest in manifests.items():
        what, spare = f"the manifest of snapshot {number}", read_spare(root, number)
        if manifest is None:
            way = f"Restore it from a backup, or have {_REPAIR} give that snapshot up."
            way = _roll_back(whole) if number == max(manifests) else way
            yield Damage(manifest_name(number), what, _FROM_SPARE if spare else way)
        elif not spare and (path := spare_of(root, manifest_path(root, number))).exists():
            way = f"{_REPAIR} writes it again."
            yield Damage(f"spare/{path.name}", f"the spare copy of {what}", way, False)


def _of_lists(root: Path, current: Manifest | None) -> Iterator[Damage]:
    what, spare = "the list of forgotten customers", read_spare_list(root)
    try:
        Forgotten(root).check(current.forgotten if current else 0)
    except DamageError:
        way = (
            f"Restore it from a backup. With none, {_REPAIR} starts a new list, and later files "
            "can then bring those customers back."
        )
        is_whole = spare and spare["revision"] >= (current.forgotten if current else 0)
        yield Damage(FORGOTTEN, what, _FROM_SPARE if is_whole else way)
    else:
        if not spare and spare_of(root, root / FORGOTTEN).exists():
            way = f"{_REPAIR} writes it again."
            yield Damage(f"spare/{FORGOTTEN}", f"the spare copy of {what}", way, False)
    if (root / RETIRED).exists() and read_if_sound(root, root / RETIRED) is None:
        way = f"{_REPAIR} starts a new one. No data is lost."
        yield Damage(RETIRED, "the list of files to delete", way, False)


def _of_part(part: Part, table: Table, is_current: bool, whole: list[int]) -> Damage:
    what = f"a file of the table {table.schema.name}"
    if not is_current:
        way = (
            "Only earlier snapshots use it. Restore it from a backup, or have "
            f"{_REPAIR} give it up."
        )
    elif table.is_derived:
        way = f"That table is derived: {_REPAIR}, or the next refresh, builds it again."
    else:
        way = _roll_back(whole)
    return Damage(part.path, what, way, is_current)
