"""Which files are new, which must be read again, and the record of what was loaded."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

import polars as pl

from ...store.errors import DataError
from ...store.parts import conform
from ...store.writer import Draft
from ..config import Source
from ..mapping.aliases import likely_column
from ..mapping.convert import from_file_name
from ..readers.streams import Extract
from ..report import LOADS, REJECTS, SKIPPED_LINES, Load
from .digest_cache import FileMemory
from .inbox import Claim, family, is_match


@dataclass
class Agenda:
    """`known` holds the earlier record of each load that is to be read again.

    `gone` are the records whose files have left the inbox. Some are `amended`, and by source, some
    are `recoded`. `used_mappings` are the sources and readings of all the earlier loads.
    """

    loads: list[tuple[Claim, Load]] = field(default_factory=list)
    known: dict[int, dict[str, Any]] = field(default_factory=dict)
    gone: list[dict[str, Any]] = field(default_factory=list)
    amended: list[dict[str, Any]] = field(default_factory=list)
    recoded: dict[str, list[int]] = field(default_factory=dict)
    used_mappings: set[tuple[str, str]] = field(default_factory=set)
    unchanged: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def digest_of(claim: Claim, memory: FileMemory) -> str:
    extract, source = claim.extract, claim.source
    digest = memory.recall("sha256", extract, lambda: extract.digest(source.limits.expansion))
    # Where the name gives a value, equal content under another name is another file.
    named = [from_file_name(m, extract.name) for m in source.columns.values() if m.file_name]
    return hashlib.sha256(json.dumps([digest, named]).encode()).hexdigest() if named else digest


def make_agenda(
    claims: Sequence[tuple[Claim, str]],
    sources: Mapping[str, Source],
    earlier: pl.DataFrame,
    reload: bool,
    masks: bool,
) -> Agenda:
    agenda, records = Agenda(), earlier.to_dicts()
    by_content: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for record in records:
        by_content.setdefault((record["sha256"], record["table_name"]), []).append(record)
    latest = {(record["file"], record["source"]): record for record in records}
    next_id = max((record["load_id"] for record in records), default=0) + 1
    present: dict[int, tuple[Claim, Load]] = {}
    seen = set()
    claimed = {(digest, claim.name) for claim, digest in claims}
    for claim, digest in claims:
        name, table = claim.extract.name, claim.source.table
        # A load is still this file's when its source has been renamed.
        same = by_content.get((digest, table), [])
        mine = [r for r in same if r["source"] == claim.name]
        mine += [
            r
            for r in same
            if (digest, r["source"]) not in claimed
            and r["load_id"] not in present
            and (r["source"] not in sources or r["file"] == name)
        ]
        if (digest, claim.name) in seen:
            agenda.unchanged.append(name)
            continue
        seen.add((digest, claim.name))
        load_id = mine[0]["load_id"] if mine else next_id + len(agenda.loads)
        mapping = ("" if masks else "unmasked-") + claim.source.fingerprint
        entry = claim, Load(load_id, name, claim.name, table, digest, mapping)
        if not mine:
            agenda.loads.append(entry)
            continue
        present[load_id] = entry
        if (
            (last := latest.get((name, claim.name)))
            and last["load_id"] > load_id
            and (last["corrected"] or last["removed"])
        ):
            agenda.warnings.append(
                f"{name}: it is again what load {load_id} was, so it changes nothing, and the "
                f"changes of load {last['load_id']} stand."
            )
    by_id = {record["load_id"]: record for record in records}
    remapped = {
        load.table_name
        for load_id, (_, load) in present.items()
        if reload
        or (load.mapping, load.source) != (by_id[load_id]["mapping"], by_id[load_id]["source"])
    }
    for load_id, (claim, load) in present.items():
        if load.table_name in remapped:
            agenda.loads.append((claim, load))
            agenda.known[load_id] = by_id[load_id]
        else:
            agenda.unchanged.append(load.file)
    agenda.loads.sort(key=lambda entry: entry[1].load_id)
    agenda.gone = [record for record in records if record["load_id"] not in present]
    _follow_sources(agenda, sources)
    agenda.used_mappings = {(record["source"], reading_of(record["mapping"])) for record in records}
    return agenda


def reading_of(mapping: str) -> str:
    """The part of a mapping's fingerprint that decides how rows are read."""
    return mapping.partition(".")[0]


def _follow_sources(agenda: Agenda, sources: Mapping[str, Source]) -> None:
    """A load whose file has gone follows its source's new name, and its new code map."""
    for record in agenda.gone:
        before, file = dict(record), Extract(Path(), record["file"])
        if record["source"] not in sources:
            heirs = (
                name
                for name, source in sources.items()
                if source.table == record["table_name"]
                and any(is_match(p, file) for p in source.files)
            )
            record["source"] = next(heirs, record["source"])
        if source := sources.get(record["source"]):
            codes = source.fingerprint.partition(".")[2]
            record["mapping"] = f"{reading_of(record['mapping'])}.{codes}"
            if record["mapping"] != before["mapping"] and source.table == "transactions":
                agenda.recoded.setdefault(record["source"], []).append(record["load_id"])
        if record != before:
            agenda.amended.append(record)


def check_fields(claim: Claim, load: Load, before: Sequence[tuple[str, str, str]]) -> None:
    """A file that loads by name must not lose a column that the last one like it had.

    `before` is the file, the source and the fields of the loads so far.
    """
    alike = [
        fields
        for file, source, fields in before
        if source == claim.name and family(file) == family(load.file)
    ]
    if claim.source.columns or not alike:
        return
    for name in sorted(set(alike[-1].split(",")) - set(load.fields)):
        match = likely_column(name, name, load.not_stored)
        raise DataError(
            f'there is no column "{name}", which the last such file had.'
            + (f' The nearest is "{match}".' if match else "")
            + f" Restore the column, or say which to load with columns {claim.where}.",
            file=load.file,
        )


def amend_loads(draft: Draft, agenda: Agenda) -> None:
    if agenda.amended:
        amended = pl.DataFrame(agenda.amended, LOADS.polars()).select(
            "load_id", "source", "mapping"
        )
        draft.overwrite(LOADS, draft.read(LOADS).update(amended, on="load_id"))


def record_loads(draft: Draft, loads: Sequence[Load], agenda: Agenda) -> None:
    # Two refreshes within one second must still be told apart, to date a master that has no date.
    after = (at + timedelta(microseconds=1) for at in draft.read(LOADS)["loaded_at"].unique())
    now = max([draft.started_at, *after])
    entries = [
        {
            **load.to_dict(),
            "fields": ",".join(load.fields),
            "read_as": json.dumps(load.read_as),
            "warnings": "\n".join(load.warnings) or None,
            "snapshot": draft.workspace.snapshot,
            "loaded_at": agenda.known.get(load.load_id, {}).get("loaded_at", now),
        }
        for load in loads
    ]
    skipped = [
        {"load_id": load.load_id, "rule": rule, "lines": lines}
        for load in loads
        for rule, lines in sorted(load.skipped_by_rule.items())
    ]
    rejects = [
        {"load_id": load.load_id, "file": load.file, **asdict(r)}
        for load in loads
        for r in load.rejects
    ]
    replaced = [load.load_id for load in loads if load.load_id in agenda.known]
    for schema, rows in ((LOADS, entries), (SKIPPED_LINES, skipped), (REJECTS, rejects)):
        if rows or replaced:
            kept = draft.read(schema).filter(~pl.col("load_id").is_in(replaced))
            new = conform(schema, pl.DataFrame(rows, schema.polars()))
            draft.overwrite(schema, pl.concat([kept, new]).sort(schema.grain))
