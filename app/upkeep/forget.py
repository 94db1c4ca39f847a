"""Erase a customer."""

from __future__ import annotations

from typing import Any

import polars as pl

from ...etl.inputs.mortgages import LOANS
from ...etl.mapping.privacy import Privacy
from ...etl.tables import ACCOUNT_HISTORY, TRANSACTIONS
from ...store.erasure import erase
from ...store.errors import UsageError
from ...store.forgotten import Forgotten
from ...store.manifest import Part, read_manifest, snapshot_numbers
from ...store.schema import Schema
from ...store.writer import Draft
from ..monitoring.last_run import drop_last_report
from ..project.folder import Folder, Project, open_store
from ..project.settings import read_settings
from ..project.updating import derive, locked


def pseudonym(identifier: str, folder: Folder = ".") -> str:
    """How an account's or a customer's ID is spelled in the project's store."""
    project = Project.at(folder)
    privacy = Privacy.of(read_settings(project.config).privacy, Forgotten(project.store))
    privacy.check(read_manifest(project.store))
    return privacy.stored_id(identifier.strip())


def forget(customer: str, folder: Folder = ".", *, dry_run: bool = False) -> dict[str, Any]:
    """Erase a customer's rows from every snapshot, and keep later loads from bringing them back.

    `customer` is a customer_id or its pseudonym, or the ID of an account that has no customer.
    """
    project = Project.at(folder)
    open_store(project.root)
    settings = read_settings(project.config)
    spellings = [pseudonym(customer, project.root), customer.strip()]
    with locked(project, settings) as draft:
        forgotten = Forgotten(project.store)
        customers, accounts = _identify(draft, spellings)
        borrowers, loans = _borrower(draft, spellings, bool(customers))
        customers, accounts = sorted({*customers, *borrowers}), sorted({*accounts, *loans})
        if not customers and not any(forgotten.holds("customer_id", name) for name in spellings):
            raise UsageError(
                f'No snapshot has a customer "{customer}". Check its spelling, leading zeros '
                "included. The table account_owners has each account's customer."
            )
        theirs = pl.col("account_id").is_in(accounts)
        rows = draft.workspace.scan(TRANSACTIONS.schema, draft.table(TRANSACTIONS.schema).parts)
        done = {
            "accounts": len(accounts),
            "transactions": rows.select(theirs.sum()).collect().item(),
            "snapshots": len(snapshot_numbers(project.store)),
        }
        if not dry_run:
            forgotten.add("customer_id", customers)
            forgotten.add("account_id", accounts)
            forgotten.save()
            erase(draft, forgotten)
            drop_last_report(project)
            derive(draft, project, settings)
            draft.publish("forget")
    return done


def _ever(draft: Draft, schema: Schema) -> list[Part]:
    """A table's files in all the snapshots, oldest first."""
    root = draft.workspace.root
    tables = (
        read_manifest(root, number).tables.get(schema.name) for number in snapshot_numbers(root)
    )
    parts = [part for table in tables if table for part in table.parts]
    return list(dict.fromkeys(reversed(parts)))[::-1]


def _identify(draft: Draft, spellings: list[str]) -> tuple[list[str], list[str]]:
    """The customer's ID as stored, and the accounts whose last known owner that is."""
    space, owner = draft.workspace, pl.col("customer_id")
    scans = [space.scan(ACCOUNT_HISTORY, [part]) for part in _ever(draft, ACCOUNT_HISTORY)]
    history = pl.concat([space.scan(ACCOUNT_HISTORY, []), *scans]).select(
        "account_id", "customer_id"
    )
    named = history.filter(owner.is_in(spellings)).collect()
    own_ids = [name.removeprefix("account:") for name in spellings]
    candidates = named["account_id"].to_list() or own_ids
    last = (
        history.filter(pl.col("account_id").is_in(candidates))
        .drop_nulls()
        .collect()
        .unique("account_id", keep="last")
    )
    if named.height:
        return named["customer_id"].unique().to_list(), last.filter(owner.is_in(spellings))[
            "account_id"
        ].to_list()
    if last.height:
        raise UsageError(
            f"That is an account, not a customer. Its customer is {last['customer_id'][0]}."
        )
    active = space.scan(TRANSACTIONS.schema, _ever(draft, TRANSACTIONS.schema)).select("account_id")
    found = pl.concat([history.select("account_id"), active]).filter(
        pl.col("account_id").is_in(own_ids)
    )
    accounts = found.unique().collect()["account_id"].to_list()
    return [name for name, own in zip(spellings, own_ids, strict=True) if own in accounts], accounts


def _borrower(draft: Draft, spellings: list[str], found: bool) -> tuple[list[str], list[str]]:
    """The same among mortgages. A loan is its own customer only if no other has been `found`."""
    scans = [draft.workspace.scan(LOANS.schema, [part]) for part in _ever(draft, LOANS.schema)]
    loans = pl.concat([draft.workspace.scan(LOANS.schema, []), *scans])
    loans = loans.select("account_id", "customer_id")
    named = loans.filter(pl.col("customer_id").is_in(spellings)).unique().collect()
    if named.height or found:
        return named["customer_id"].unique().to_list(), named["account_id"].to_list()
    own = loans.filter(pl.col("account_id").is_in(spellings)).unique().collect()
    if len(owners := own["customer_id"].drop_nulls()):
        raise UsageError(f"That is a loan, not a customer. Its customer is {owners[0]}.")
    return own["account_id"].to_list(), own["account_id"].to_list()
