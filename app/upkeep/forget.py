"""Erase a customer."""

from __future__ import annotations

from typing import Any

import polars as pl

from ...etl.mapping.privacy import Privacy
from ...etl.tables import TRANSACTIONS
from ...store.erasure import check_inputs
from ...store.errors import DataError, UsageError
from ...store.forgotten import Forgotten
from ...store.manifest import read_manifest, snapshot_numbers
from ...store.retention import Retired
from ...store.writer import Draft
from ..monitoring.last_run import drop_last_report
from ..output.text import counted
from ..project.folder import Folder, Project, open_store
from ..project.settings import read_settings
from ..project.updating import derive, erase_pending, locked
from .holdings import Holdings, holdings
from .verify import unlisted_warning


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
        check_inputs(draft)
        forgotten, found = Forgotten(project.store), holdings(draft, spellings)
        kinds = ("customer_id", "former_id")
        known = [name for name in spellings if any(forgotten.holds(k, name) for k in kinds)]
        if not found.numbers and not known:
            raise UsageError(
                f'No snapshot has a customer "{customer}". Check its spelling, leading zeros '
                "included. The table account_owners has each account's customer."
            )
        forgotten.add("customer_id", [*found.numbers, *known], again=True)
        for account, tenure in found.accounts.items():
            forgotten.add_account(account, tenure)
        theirs = forgotten.rows_of(found.accounts, "posted_date", pl.lit(True))
        rows = draft.workspace.scan(TRANSACTIONS.schema, draft.table(TRANSACTIONS.schema).parts)
        done: dict[str, Any] = {
            "accounts": len(found.accounts),
            "transactions": rows.select(theirs.sum()).collect().item(),
            "snapshots": len(snapshot_numbers(project.store)),
        }
        if not dry_run:
            forgotten.save()
            drop_last_report(project)
            erase_pending(draft)
            try:
                derive(draft, project, settings)
            except (DataError, UsageError) as error:
                raise DataError(
                    f"The customer is erased, but the totals could not be built again. {error} "
                    "Then run `bankmicro refresh`."
                ) from None
            draft.publish("forget")
        done["warnings"] = _what_stays(draft, found) + draft.warnings
    return done


def _what_stays(draft: Draft, found: Holdings) -> list[str]:
    retired = Retired(draft.root)
    warnings = unlisted_warning(retired.unlisted(retired.manifests()))
    if found.left:
        warnings.append(
            f"Kept without this customer's ID: {counted(len(found.left), 'account')} now held by "
            f"{', '.join(sorted(set(found.left.values())))}. If that is the same person under "
            "another number, forget it too."
        )
    if found.namesakes:
        warnings.append(
            f"These accounts once stood under {', '.join(sorted(found.namesakes))}, whose other "
            "accounts and loans stay. If that is the same person, forget it too."
        )
    if retired.erased:
        warnings.append(
            f"Another program holds {counted(len(retired.erased), 'old file')} with this "
            "customer's rows. Close it, and the next refresh deletes them."
        )
    return warnings
