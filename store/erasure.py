"""Taking forgotten customers out of every snapshot: the one time that history is rewritten.

New files are written first, then each manifest is replaced in one step, and then the old files go.
Doing it again after an interruption is harmless.
"""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import polars as pl

from .errors import DamageError
from .files import sync
from .forgotten import Forgotten
from .manifest import SHADOWED, Manifest, Part, Table, rewrite_manifest
from .parts import Workspace
from .retention import Retired
from .schema import Schema
from .writer import Draft

_ERASED = "erased with a forgotten customer"
# For each column of a file that holds IDs, those that are to go.
Matches = dict[str, list[str]]


def check_inputs(draft: Draft) -> None:
    """Refuse damage to what cannot be built again: such a file can be neither kept nor cleaned."""
    manifests = filter(None, Retired(draft.root).manifests().values())
    tables = (table for m in manifests for table in m.tables.values() if not table.is_derived)
    parts = {part for table in tables if _id_columns(table.schema) for part in table.parts}
    draft.workspace.check(parts.intersection(draft.current.parts))
    for part in draft.workspace.checker.damaged(draft.root, parts, thorough=True):
        raise DamageError(
            f"{draft.root / part.path} is missing or damaged, so no one can be erased from it. "
            "Only earlier snapshots use it. Restore it, or drop them with `bankmicro vacuum "
            "--keep-days 0`.",
            part.path,
        )


def erase(draft: Draft, forgotten: Forgotten) -> None:
    """The draft then starts from the cleaned snapshot, whose totals are yet to be built again."""
    root, space, retired = draft.root, draft.workspace, Retired(draft.root)
    check_inputs(draft)
    manifests = list(filter(None, retired.manifests().values()))
    homes = {p: table for m in manifests for table in m.tables.values() for p in table.parts}
    personal = [p for p, t in homes.items() if _id_columns(t.schema) and not t.schema.personal]
    damaged = set(space.checker.damaged(root, personal, thorough=True))
    homes = {part: table for part, table in homes.items() if part not in damaged}
    forgotten.add("former_id", _former_numbers(space, homes, forgotten), again=True)
    forgotten.save()

    found = {p: _matches(space, homes[p], p, forgotten) for p in personal if p not in damaged}
    paths = {part: _beside(root / part.path) for part, matches in found.items() if matches}
    cleaned: dict[Part, tuple[Part, ...]] = {p: () for p, t in homes.items() if t.schema.personal}
    retired.erased.update(part.path for part in (*paths, *cleaned))
    retired.erased.update(path.relative_to(root).as_posix() for path in paths.values())
    retired.given_up.update(part.path for part in damaged)
    retired.save()
    for part in damaged:  # it may hold the customer, and a rollback builds it again
        with contextlib.suppress(FileNotFoundError):
            (root / part.path).unlink()
    for part, path in paths.items():
        rows = _cleaned(space.read(homes[part].schema, [part]), homes[part], found[part], forgotten)
        cleaned[part] = space.write_as_is(homes[part].schema, rows, part.shard, path)
    for folder in {path.parent for path in paths.values()}:
        sync(folder, drive_too=False)
    for manifest in manifests:
        if cleaned.keys() & manifest.parts:
            rewrite_manifest(root, _with_parts(manifest, cleaned))
    draft.restart()
    draft.erased |= forgotten.erasing
    retired.sweep()


def without_forgotten(root: Path, schema: Schema, frame: pl.DataFrame) -> pl.DataFrame:
    """Rows computed from an earlier snapshot, less those of anyone who has been forgotten since."""
    forgotten = Forgotten(root)
    for name, kind in _id_columns(schema).items():
        if forgotten.digests and name in frame:
            values = frame[name].unique().drop_nulls()
            gone = [v for v in values if forgotten.holds(kind, v) and not forgotten.is_shared(v)]
            frame = frame.filter(~_among(name, gone))
    return frame


def _id_columns(schema: Schema) -> dict[str, str]:
    kinds = ("account_id", "customer_id")
    ids = (name for name in schema.names if name.endswith(kinds))
    return {name: kinds[name.endswith("customer_id")] for name in ids}


def _among(name: str, values: Iterable[str]) -> pl.Expr:
    return pl.col(name).is_in(pl.Series(list(values), dtype=pl.String).implode()).fill_null(False)


def _is_loaded(table: Table) -> bool:
    """Any other table was computed, and may have her data under a number that is not hers."""
    return not table.is_derived and "load_id" in table.schema.names


def _own_name(table: Table) -> str:
    return table.schema.name.removeprefix(SHADOWED)


def _beside(path: Path) -> Path:
    return path.with_stem(f"{path.stem.rpartition('-')[0]}-{uuid.uuid4().hex[:12]}")


def _former_numbers(space: Workspace, homes: dict[Part, Table], forgotten: Forgotten) -> set[str]:
    """Every customer_id under which any snapshot has counted one of the accounts."""
    numbers: set[str] = set()
    for part, table in homes.items():
        if table.schema.name == "account_owners":
            pairs = space.scan(table.schema, [part]).select("account_id", "customer_id").collect()
            numbers.update(c for a, c in pairs.iter_rows() if forgotten.is_erasing("account_id", a))
    return numbers


def _matches(space: Workspace, table: Table, part: Part, forgotten: Forgotten) -> Matches:
    rows, matches = space.scan(table.schema, [part]), {}
    for name, kind in _id_columns(table.schema).items():
        kinds = [kind, "former_id"] if kind == "customer_id" and not _is_loaded(table) else [kind]
        values = rows.select(pl.col(name).unique().drop_nulls()).collect().to_series()
        if gone := [v for v in values if any(forgotten.is_erasing(k, v) for k in kinds)]:
            matches[name] = gone
    return matches


def _cleaned(
    rows: pl.DataFrame, table: Table, matches: Matches, forgotten: Forgotten
) -> pl.DataFrame:
    tests = {name: _among(name, values) for name, values in matches.items()}
    name, named = _own_name(table), pl.any_horizontal(tests.values())
    if name == "rejects":  # the line still counts in its load
        return rows.with_columns(
            pl.when(~named).then(pl.col(*_id_columns(table.schema), "cells")),
            reason=pl.when(named).then(pl.lit(_ERASED)).otherwise("reason"),
        )
    if not _is_loaded(table):
        return rows.filter(~named)
    customer = tests.pop("customer_id", pl.lit(False))
    tests.pop("account_id", None)
    day = table.schema.date_column or ("opened_date" if "opened_date" in rows else None)
    theirs = forgotten.rows_of(matches.get("account_id", []), day, customer)
    if name in ("accounts", "account_history"):
        # An account that has passed to another customer stays, without its former owner.
        tests["customer_id"] = customer
    else:
        theirs |= customer
    return rows.filter(~theirs).with_columns(pl.when(~t).then(n) for n, t in tests.items())


def _with_parts(manifest: Manifest, cleaned: dict[Part, tuple[Part, ...]]) -> Manifest:
    tables = {}
    for name, table in manifest.tables.items():
        parts = tuple(new for part in table.parts for new in cleaned.get(part, (part,)))
        changed = {part.shard for part in table.parts if part in cleaned}
        tables[name] = replace(table, parts=parts).outdated(changed)
    return replace(manifest, tables=tables)
