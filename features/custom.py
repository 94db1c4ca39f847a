"""An analyst's own tables: one `.sql` file each, in the project folder's `sql/`.

A file holds one read-only query. It may open with a comment in TOML that gives a `description`, a
`grain`, notes under `[columns]` and `[audits]`. Its inputs are the tables that it names.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import duckdb
import pyarrow.parquet as pq
from pydantic import Field

from ..store.derivation import Definition
from ..store.errors import DataError, UsageError
from ..store.manifest import SHADOWED, Manifest, Part, Table, with_custom
from ..store.parts import ROW_GROUP_ROWS, Workspace
from ..store.query import run_query
from ..store.schema import CUSTOM_NEEDS, Column, Schema, sql_name
from ..store.section import Section, decoded, parse_toml, validated
from ..store.workers import current_workers
from ..store.writer import Draft

# No project has ever had a table of its own by one of these names. It may have by any later one.
_FIRST_TABLES = """
account_activity account_closures account_days account_history account_links account_owners
account_survival accounts atm_markets atm_policy_counties atm_policy_owners atm_site_features
atm_site_values atm_sites balance_breaks bank_county_shares bank_financials bank_franchise_values
bank_mergers branches cds_spreads counterfactuals county_concentration county_demographics
county_franchise_values customer_linkage customer_months daily_balances daily_totals
default_probabilities deposit_markups deposit_rates deposit_scenarios estimates excess_withholding
expected_paydays forward_curve funding_rate gross_paychecks household_survey income_payments
income_risk income_streams income_years loads loans merchant_descriptors merchant_labels
merchant_model model_runs monthly_totals mortgage_costs mortgage_links mortgage_rates
mortgage_sales opening_balances overdraft_accounts overdraft_episodes overdraft_events
overdraft_fee_review overdraft_frequencies overdraft_risk overdraft_segments pay_streams paychecks
payment_candidates population_points recurring_payments recurring_streams rejects sample_funnel
short_rate skipped_lines spending tax_brackets tax_years transactions turnover_panel
unlinked_transfers withheld_files
"""
_COMMENT = re.compile(r"'(?:[^']|'')*'|\"[^\"]*\"|--([^\n]*)|/\*(.*?)\*/", re.DOTALL)
# A line that gives a key of a header, and not one of prose or of SQL.
_KEY = r"""(?mi)^[\s*]*(?:\[+\s*(?:{0})\s*[].]|"?(?:{0})"?\s*(?:=|\.(?:\s*["']|\w).*=))"""
_AUDIT_KEY = re.compile(_KEY.format("audits?"))
_HEADER_KEY = re.compile(_KEY.format("audits?|columns?|description|grain"))
_ANY_KEY = re.compile(r"(?m)^\s*(?:\w+\s*=|\[\w+\])")


class Audit(Section):
    """`query` gives the rows that break a claim. With `warn`, they do not stop the refresh."""

    query: str
    warn: bool = False

    @classmethod
    def _expand(cls, shorthand: Any) -> Any:
        return {"query": shorthand}


class Header(Section):
    description: str = ""
    grain: list[str] = Field(default_factory=list)
    columns: dict[str, str] = Field(default_factory=dict)
    audits: dict[str, Audit] = Field(default_factory=dict)


def build_custom_tables(
    draft: Draft, folder: Path, ours: Sequence[Definition], rebuild: bool
) -> list[str]:
    """Build what is stale, drop what has lost its file, and return the names of those built."""
    defined = {definition.schema.name for definition in ours}
    draft.tables = {n: t for n, t in draft.tables.items() if n in defined or not t.is_derived}
    texts = _read_files(folder)
    draft.custom = {name: table for name, table in draft.custom.items() if name in texts}
    known = {*draft.tables, *texts, *(SHADOWED + name for name in texts.keys() & draft.tables)}
    headers, inputs = {}, {}
    for name, text in texts.items():
        with _in_file(name):
            headers[name] = _header(text)
        inputs[name] = sorted(_tables_named(text, headers[name]) & known - {name})
    try:
        order = [name for name in TopologicalSorter(inputs).static_order() if name in texts]
    except CycleError as error:
        raise UsageError(
            f"These files in sql/ read each other in a circle: {', '.join(error.args[1][1:])}."
        ) from None
    # These are built one at a time, so each may have the memory of all the tasks.
    space, built = draft.workspace, []
    space = replace(
        space, task_bytes=space.task_bytes and space.task_bytes * current_workers().count
    )
    for name in order:
        unbuilt = {other: Table(Schema(other, "", (), ())) for other in texts}
        every = with_custom(draft.tables, unbuilt | draft.custom)
        tables = {used: every[used] for used in inputs[name]}
        files = sorted(part.path for table in tables.values() for part in table.parts)
        fingerprint = hashlib.sha256(repr((texts[name], headers[name], files)).encode()).hexdigest()
        stored = draft.custom.get(name)
        if rebuild or not stored or stored.fingerprints != (fingerprint[:16],):
            with _in_file(name):
                table = _build(space, name, texts[name], headers[name], every, tables)
                audited = Manifest(tables={**tables, name: table})
                draft.warnings += _audit(space, audited, name, headers[name])
            draft.warnings += _idle_audits(name, texts[name])
            draft.custom[name] = replace(table, fingerprints=(fingerprint[:16],))
            built.append(name)
    return built


@contextmanager
def _in_file(name: str) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        raise UsageError(f"sql/{name}.sql: {error}") from None


def _read_files(folder: Path) -> dict[str, str]:
    texts: dict[str, str] = {}
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        name = path.stem.lower()
        if path.suffix.lower() != ".sql" or name.startswith("."):
            continue
        if name in (*_FIRST_TABLES.split(), *texts) or not re.fullmatch(r"[a-z_][a-z0-9_]*", name):
            raise UsageError(
                f"sql/{path.name} cannot name a table. Use letters, digits and underscores, and a "
                "name that no other table has."
            )
        texts[name] = decoded(path.read_bytes())
    return texts


def _tables_named(text: str, header: Header) -> set[str]:
    """Every word that could be a table. One too many only costs a needless rebuild."""
    code = re.sub(r"'(?:[^']|'')*'|--[^\n]*|/\*.*?\*/", " ", text, flags=re.DOTALL)
    code = re.sub(r"(?i)\bAS\s+\"?\w+", " ", code)
    audits = " ".join(audit.query for audit in header.audits.values())
    return set(re.findall(r"\w+", f"{code} {audits}".lower()))


def _header(text: str) -> Header:
    """A comment in TOML: the one that opens the file, or any other that has an audit."""
    headers = []
    for found in _COMMENT.finditer(text):
        comment, is_first = found[2] or "", not text[: found.start()].strip()
        is_toml = _ANY_KEY.search(comment) or _HEADER_KEY.search(comment)
        if (is_first and is_toml) or _AUDIT_KEY.search(comment):
            headers.append(validated(Header, parse_toml(comment, "its header"), "its header"))
    if len(headers) > 1:
        raise UsageError("it has two headers. Put all the audits in the first /* ... */ comment.")
    return headers[0] if headers else Header()


def _idle_audits(name: str, text: str) -> list[str]:
    lines = (found[1] or "" for found in _COMMENT.finditer(text))
    warning = f"sql/{name}.sql: an audit after -- does not run. Put it in the /* ... */ header."
    return [warning] if any(map(_AUDIT_KEY.search, lines)) else []


def _build(
    space: Workspace,
    name: str,
    text: str,
    header: Header,
    every: dict[str, Table],
    inputs: dict[str, Table],
) -> Table:
    space.check(part for table in inputs.values() for part in table.parts)
    path, rows = space.new_path(Schema(name, "", (), ()), 0), 0
    with run_query(space.root, Manifest(tables=every), text, only=inputs, space=space) as result:
        names = [column.lower() for column in result.columns]
        if len(set(names)) < len(names):
            raise UsageError("two of its columns have one name. Rename one with AS.")
        if unknown := [n for n in [*header.grain, *header.columns] if n.lower() not in names]:
            raise UsageError(f'its header names "{unknown[0]}", which the query does not give.')
        # Parquet has no 128-bit integer, which is the type of a sum of integers.
        wide = [n for n, t in zip(result.columns, result.types, strict=True) if t.id == "hugeint"]
        casts = ", ".join(f"{sql_name(n)}::BIGINT AS {sql_name(n)}" for n in wide)
        reader = (result.project(f"* REPLACE ({casts})") if wide else result).to_arrow_reader(
            ROW_GROUP_ROWS
        )
        with pq.ParquetWriter(path, reader.schema, compression="zstd") as writer:
            for batch in reader:
                writer.write_batch(batch)
                rows += batch.num_rows
    with duckdb.connect() as connection:
        stored = connection.from_arrow(reader.schema.empty_table())
        columns = tuple(
            Column(n, str(t), header.columns.get(n, ""))
            for n, t in zip(stored.columns, stored.types, strict=True)
        )
    schema = Schema(
        name,
        header.description or f"From sql/{name}.sql.",
        tuple(header.grain),
        columns,
        CUSTOM_NEEDS,
        personal=True,
    )
    parts: tuple[Part, ...] = (space.adopt(path, rows, 0, None, None),) if rows else ()
    return Table(schema, parts)


def _audit(space: Workspace, manifest: Manifest, name: str, header: Header) -> Iterator[str]:
    """Yields the warnings."""
    audits = dict(header.audits)
    if grain := [sql_name(column) for column in header.grain]:
        missing = " OR ".join(f"{column} IS NULL" for column in grain)
        audits[f"there is one row for each {', '.join(header.grain)}"] = Audit(
            query=f"SELECT 1 FROM {sql_name(name)} GROUP BY {', '.join(grain)} HAVING count(*) > 1 "
            f"OR {missing}"
        )
    for claim, audit in audits.items():
        query = f"SELECT count(*) FROM (\n{audit.query.strip().removesuffix(';')}\n)"
        with run_query(space.root, manifest, query, space=space) as result:
            [(failures,)] = result.fetchall()
        failed = f'it fails its audit "{claim}" in {failures:,} case{"s" * (failures != 1)}'
        if failures and audit.warn:
            yield f"sql/{name}.sql: {failed}."
        elif failures:
            raise DataError(
                f"{failed}, so nothing was published. Correct the query, the audit or the data, "
                "or mark the audit with warn = true.",
                file=f"sql/{name}.sql",
            )
