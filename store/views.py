"""The current snapshot for outside clients: `views.sql` to run, and `views.duckdb` to open.

Both only follow the manifest, so a failure to write them undoes nothing.
"""

from __future__ import annotations

import contextlib
import hashlib
import sys
from pathlib import Path

import duckdb

from .access import match_access
from .engine import connect, literal_path, rows_sql, view_sql
from .files import partial_beside, rename, sync, write_atomically
from .integrity.digests import digest_of
from .integrity.seals import read_if_sound, sealed
from .manifest import Manifest, manifest_path
from .schema import sql_name, sql_text

SCRIPT, DATABASE, _RECORD = "views.sql", "views.duckdb", "views.json"
_CHOSEN = "getvariable('bankmicro_store')"
# A view cannot ask for its database's path, but DuckDB names its spill folder after that.
_SPILL = "current_setting('temp_directory')"
_ELSEWHERE = (
    "This views.duckdb is not where bankmicro wrote it, or a copy of it is attached too. Open it "
    "directly, or run bankmicro refresh in its project, or SET VARIABLE bankmicro_store."
)


def _mark(manifest: Manifest, root: Path) -> str:
    """Changes whenever the views would."""
    tables = [(n, t.schema.names, [p.path for p in t.parts]) for n, t in manifest.tables.items()]
    return hashlib.sha256(repr((root.as_posix(), manifest.snapshot, tables)).encode()).hexdigest()


def _about(manifest: Manifest) -> str:
    return f"{manifest.snapshot} AS snapshot, {sql_text(manifest.created_at)} AS created_at"


def views_script(manifest: Manifest, root: Path) -> str:
    """A script cannot learn its own path. It looks for itself in the client's working folder."""
    source = manifest_path(Path(), manifest.snapshot).as_posix()
    folder = f"coalesce({_CHOSEN}, getvariable('bankmicro_here'), {sql_text(literal_path(root))})"
    lines = [
        f"-- bankmicro snapshot {manifest.snapshot}, from {source}. Run it in any DuckDB client.",
        "-- Where the store has another path, first: SET VARIABLE bankmicro_store = 'that/path';",
        f"SET VARIABLE bankmicro_here = (SELECT min('./' || left(filename, -{len(SCRIPT)}) || '.') "
        "FROM read_blob(['store/views.sq[l]', 'views.sq[l]']) "
        f"WHERE contains(content::VARCHAR, '{_mark(manifest, root)}'));",
        view_sql("bankmicro_snapshot", f"SELECT {_about(manifest)}, {folder} AS store"),
        *(view_sql(n, rows_sql(t.schema, t.parts, folder)) for n, t in manifest.tables.items()),
    ]
    return "\n".join(lines) + "\n"


def _database_statements(manifest: Manifest, root: Path) -> list[str]:
    """The views read the files beside the database. If they cannot tell where that is, they fail.

    They can tell when a client opens the file. When it attaches the file, or sets its own spill
    folder, they read the path that they were written for, provided that the file is still there.
    """
    mark, spill_name = sql_text(_mark(manifest, root)), f"{DATABASE}.tmp"
    opened = f"ends_with({_SPILL}, '{spill_name}')"
    beside = rf"regexp_replace(left({_SPILL}, -{len(spill_name)}), '[\[*?]', '[\0]', 'g') || '.'"
    here, home = r"replace(path, '\', '/')", sql_text((root / DATABASE).as_posix())
    if sys.platform == "win32":
        here, home = f"lower({here})", f"lower({home})"
    in_place = (
        f"SELECT bool_and(CASE WHEN {opened} THEN path || '.tmp' = {_SPILL} ELSE {here} = {home} "
        "END) FROM duckdb_databases() JOIN duckdb_tables() t USING (database_oid) "
        f"WHERE t.comment = {mark}"
    )
    # CASE, since an older DuckDB cannot read a stored if().
    statements = [
        f"CREATE TABLE bankmicro_snapshot AS SELECT {_about(manifest)}",
        f"COMMENT ON TABLE bankmicro_snapshot IS {mark}",
        f"CREATE MACRO bankmicro_folder() AS coalesce({_CHOSEN}, "
        f"CASE WHEN {opened} THEN {beside} ELSE {sql_text(literal_path(root))} END)",
        f"CREATE MACRO bankmicro_in_place() AS (SELECT CASE WHEN {_CHOSEN} IS NOT NULL OR "
        f"({in_place}) THEN true ELSE error({sql_text(_ELSEWHERE)}) END)",
    ]
    for name, table in manifest.tables.items():
        rows = rows_sql(table.schema, table.parts, "bankmicro_folder()")
        guard = " WHERE bankmicro_in_place()" if table.parts else ""
        statements.append(f"CREATE OR REPLACE VIEW {sql_name(name)} AS {rows}{guard}")
    return statements


def write_database(root: Path, manifest: Manifest) -> None:
    """It is built aside and renamed into place, so a client that has the old one keeps that."""
    path = root / DATABASE
    partial = partial_beside(path)
    try:
        with connect(root / "scratch" / "views", threads=1) as connection:
            # The older storage format lets a BI tool with an older driver open it.
            options = "STORAGE_VERSION 'v1.2.0', BLOCK_SIZE 16384"
            connection.execute(f"ATTACH {sql_text(partial)} AS new ({options}); USE new; BEGIN")
            connection.execute(";".join([*_database_statements(manifest, root), "COMMIT"]))
            connection.execute("CHECKPOINT")
        sync(partial, drive_too=False)
        match_access(partial, root)
        record = {"views": _mark(manifest, root), "file": digest_of(partial)}
        try:
            rename(partial, path)
        except PermissionError:  # Windows may let an open file be moved, though not replaced
            path.replace(partial_beside(path))
            partial.replace(path)
        with contextlib.suppress(OSError):  # what a client has written belongs to the old file
            path.with_name(f"{DATABASE}.wal").unlink()
        write_atomically(root / _RECORD, sealed(record), root)
    finally:
        for litter in root.glob(f"{partial.name}*"):
            litter.unlink()


def outdated_views(root: Path, manifest: Manifest) -> list[str]:
    """Those that are missing or changed, or were written for another snapshot or another path."""
    script = digest = None
    record = read_if_sound(root, root / _RECORD) or {}
    with contextlib.suppress(OSError):
        script = (root / SCRIPT).read_bytes().splitlines()
    with contextlib.suppress(OSError):
        try:
            digest = digest_of(root / DATABASE)
        except PermissionError:  # a client holds it on Windows
            digest = record.get("file")
    is_current = {
        SCRIPT: script == views_script(manifest, root).encode().splitlines(),
        DATABASE: record == {"views": _mark(manifest, root), "file": digest},
    }
    return [name for name, current in is_current.items() if not current]


def update_views(root: Path, manifest: Manifest) -> list[str]:
    """Returns a warning for each that could not be brought up to date."""
    warnings = []
    for name in outdated_views(root, manifest):
        try:
            if name == SCRIPT:
                write_atomically(root / SCRIPT, views_script(manifest, root), root)
            else:
                write_database(root, manifest)
        except (OSError, duckdb.Error) as error:
            warnings.append(
                f"{root / name} does not show snapshot {manifest.snapshot}: {error}. Close any "
                "program that has it open, and run `bankmicro refresh`."
            )
    return warnings
