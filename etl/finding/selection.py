"""The files that a refresh will read, and why it leaves the others."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ...store.errors import DataError, UsageError
from ...store.writer import Draft
from ..config import Source
from ..mapping.privacy import Privacy
from ..readers.streams import Extract, extracts_in
from ..report import WITHHELD_FILES
from .digest_cache import FileMemory
from .growing_files import growing
from .inbox import Claim, claim_files, family, find_extracts, header_of, is_match, why_unclaimed
from .load_history import digest_of


@dataclass
class Intake:
    """What a refresh loads from. `growing` are files that have been seen to change in this run."""

    project: Path
    sources: Mapping[str, Source]
    memory: FileMemory
    privacy: Privacy
    settle_seconds: float = 0
    reload: bool = False
    readmit: Collection[str] = ()
    force: bool = False
    growing: set[Path] = field(default_factory=set)


@dataclass
class Selection:
    """`claims` has each file's digest, and `stamps` what it looked like before that was taken.

    `notes` say what some of the unclaimed files are. The `refused` could not even be opened.
    """

    claims: list[tuple[Claim, str]] = field(default_factory=list)
    stamps: dict[Extract, list[int]] = field(default_factory=dict)
    unclaimed: list[str] = field(default_factory=list)
    waiting: list[str] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)
    idle_sources: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    refused: list[DataError] = field(default_factory=list)


def select_files(draft: Draft, intake: Intake) -> Selection:
    chosen, memory = Selection(), intake.memory
    found = find_extracts(intake.project, intake.sources)
    unsettled = intake.growing | growing((e.path for e in found), intake.settle_seconds)
    # A zip that was held or half copied when it was listed has yet to show its members.
    zips = (e for e in found if e.member is None and e.path.suffix.lower() == ".zip")
    unsettled |= {e.path for e in zips if extracts_in(e.path, e.name) != [e]}
    chosen.waiting = [extract.name for extract in found if extract.path in unsettled]
    chosen.stamps = {e: e.stamp() for e in found if e.path not in unsettled}
    chosen.idle_sources = {
        name
        for name, source in intake.sources.items()
        if not any(is_match(pattern, extract) for pattern in source.files for extract in found)
    }

    damaged: dict[Extract, DataError] = {}

    def header(extract: Extract) -> list[str]:
        try:
            return memory.recall(
                "header", extract, partial(header_of, extract, draft.workspace.scratch)
            )
        except DataError as error:
            damaged[extract] = error
            return []

    claims, unclaimed = claim_files(chosen.stamps, intake.sources, header)
    chosen.unclaimed = [extract.name for extract in unclaimed]
    kin = {family(claim.extract.name): claim.name for claim in claims if claim.configured}
    for pattern in sorted(kin.keys() & set(map(family, chosen.unclaimed))):
        chosen.notes.append(
            f"Some files that no source claims differ from those of [sources.{kin[pattern]}] only "
            f'in a number or a month. One source with files = "{pattern}" would load them all.'
        )
    for extract in unclaimed:
        if extract not in damaged and (problem := why_unclaimed(extract, header)):
            chosen.notes.append(f"{extract.name}: {problem}")
    rolled_back = draft.read(WITHHELD_FILES)
    held = set(rolled_back.select("sha256", "table_name").rows())
    readmitted, unused = set(), set(intake.readmit)
    for claim in claims:
        if claim.extract in damaged:
            continue
        try:
            key = digest_of(claim, memory), claim.source.table
        except DataError as error:
            damaged[claim.extract] = error
            continue
        named = {
            p
            for p in intake.readmit
            if is_match(p, claim.extract) or is_match(f"**/{p}", claim.extract)
        }
        if key in held and not named:
            chosen.withheld.append(claim.extract.name)
            continue
        if key in held:
            readmitted.add(key)
            unused -= named
        chosen.claims.append((claim, key[0]))
    chosen.refused = list(damaged.values())
    if unused and not damaged:
        raise UsageError(
            f"No file that was rolled back matches {min(unused)}. The table withheld_files "
            "lists them."
        )
    if readmitted:
        keys = rolled_back.select("sha256", "table_name").rows()
        draft.overwrite(WITHHELD_FILES, rolled_back.filter([key not in readmitted for key in keys]))
    return chosen
