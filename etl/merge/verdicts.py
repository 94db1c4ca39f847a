"""What the counts from all shards say about each file: a refusal, a warning, or nothing."""

from __future__ import annotations

from collections import Counter

from ...store.errors import DataError
from .job import Arrival

# Fewer than this may well be real corrections.
_FEW = 3


def apply_counts(arrival: Arrival, counts: Counter[str]) -> None:
    load, source, where = arrival.load, arrival.source, arrival.where
    load.duplicates, load.corrected = counts["duplicates"], counts["corrected"]
    load.removed = counts["removed"] + counts["left out"]
    if counts["left out"] > max(source.max_removed * counts["covered"], _FEW):
        raise DataError(
            f"as a full file it leaves out {counts['left out']:,} of the {counts['covered']:,} "
            "rows "
            "that it replaces, so it may be incomplete. If that is right, raise max_removed "
            f"{where}.",
            file=load.file,
        )
    if counts["older states"]:
        raise DataError(
            f"it would put {counts['older states']:,} accounts back to an earlier as_of_date than "
            "the store has. Take it out of the inbox or, if the later master is new too, name the "
            "files so that they sort by date. To load only its balances, give it a source with "
            'table = "stated_balances".',
            file=load.file,
        )
    reused, moved = counts["reused IDs"], counts["moved IDs"]
    if (reused or moved) and source.id_scope is None:
        problem = (
            f"{reused + moved:,} of its IDs belong to earlier rows that look like other "
            'transactions. Set id_scope = "day" if IDs start again each day, or "account" if '
            f"these are corrections, {where}."
        )
        if reused >= _FEW and 2 * reused >= counts["matched IDs"]:
            raise DataError(problem, file=load.file)
        load.warnings.append(f"{problem} They were taken as corrections.")
    if source.mode == "full" and not arrival.is_full:
        load.warnings.append("it has rejects, so the rows that it leaves out were not removed.")
    notes = {
        "reopened": "accounts that were closed are open again. If this master is the older one, "
        "roll back, and name the files so that they sort by date.",
        "lookalikes": "rows have the account, date and amount of a row from another file, but "
        "differ elsewhere, so they were added. If the files overlap, map both alike.",
        "respelled IDs": "rows repeat another file's under an ID that differs in leading zeros "
        'or a final ".0", so they count twice. Put pad or trim in the mapping of transaction_id.',
        "unmatched deletions": "deletions are of rows that the store does not have.",
        "branches kept": "branches from an earlier file are not in this one, though their banks "
        "and counties are. They were kept, as this file seems to be a selection.",
    }
    load.warnings += [f"{counts[name]:,} {note}" for name, note in notes.items() if counts[name]]
