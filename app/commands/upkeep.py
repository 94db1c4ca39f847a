"""Commands that look after a store."""

from __future__ import annotations

from typing import Annotated

import typer

from ..output.text import counted, to_json
from ..upkeep.schedule import Scheduler
from .options import Dir, Format, Shown, project_folder, say, warn


def verify(
    context: typer.Context,
    share: Annotated[
        float,
        typer.Option(min=0, max=1, help="Read this much of the store, the longest unread first."),
    ] = 1.0,
    repair: Annotated[
        bool, typer.Option("--repair", help="Restore lost records, and rebuild derived tables.")
    ] = False,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Check every stored file against its digest. Exit with 1 if any is damaged."""
    from ..upkeep.verify import verify

    done = verify(project_folder(context, folder), share=share, repair=repair)
    lines = [*done["repaired"], *(damage["message"] for damage in done["damage"])]
    lines.append(
        f"Read {done['files_read']:,} of {counted(done['files'], 'file')} "
        f"({done['bytes_read'] / 1e6:,.1f} MB) in {counted(done['snapshots'], 'snapshot')}: "
        + (f"{len(done['damage']):,} missing or damaged." if done["damage"] else "no damage.")
    )
    say(to_json(done) if shown is Format.JSON else "\n".join(lines))
    warn(done["warnings"])
    if done["damage"]:
        raise typer.Exit(1)


def rollback(
    context: typer.Context,
    snapshot: Annotated[int, typer.Argument(help="The snapshot to return to: see history.")],
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Publish an earlier snapshot's data again, and hold back the files loaded since."""
    from ..upkeep.rollback import rollback

    done = rollback(snapshot, project_folder(context, folder))
    lines = [f"Snapshot {done['snapshot']} has the data of snapshot {snapshot}."]
    lines += [
        f"{file} is held back. `refresh --readmit` loads it again." for file in done["withheld"]
    ]
    say(to_json(done) if shown is Format.JSON else "\n".join(lines))
    warn(done["warnings"])


def vacuum(
    context: typer.Context,
    keep_days: Annotated[
        float | None, typer.Option(min=0, help="Keep what was current this recently. [default: 7]")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Drop old snapshots, and the files that only they use."""
    from ..upkeep.vacuum import vacuum

    done = vacuum(project_folder(context, folder), keep_days=keep_days, dry_run=dry_run)
    text = (
        f"{'Would drop' if dry_run else 'Dropped'} {counted(len(done['dropped']), 'snapshot')} and "
        f"{counted(done['files'], 'file')} ({done['bytes'] / 1e6:,.1f} MB), keeping "
        f"{counted(len(done['kept']), 'snapshot')}."
    )
    say(to_json(done) if shown is Format.JSON else text)
    warn(done["warnings"])


def forget(
    context: typer.Context,
    customer: Annotated[
        str, typer.Argument(help="A customer_id, or the ID of an account with none.")
    ],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Erase a customer from every snapshot, for good."""
    from ..upkeep.forget import forget

    done = forget(customer, project_folder(context, folder), dry_run=dry_run)
    text = (
        f"{'Would erase' if dry_run else 'Erased'} {counted(done['accounts'], 'account')} and "
        f"{counted(done['transactions'], 'transaction')} from "
        f"{counted(done['snapshots'], 'snapshot')}. "
        "The merchant model keeps hashes of descriptions until `classify train` and `vacuum`. "
        "The inbox's files and any backups are not changed, but later loads skip this customer."
    )
    say(to_json(done) if shown is Format.JSON else text)
    warn(done["warnings"])


def pseudonym(
    context: typer.Context,
    identifier: Annotated[str, typer.Argument(metavar="ID", help="An account's or a customer's.")],
    folder: Dir = None,
) -> None:
    """Show how an ID is spelled in the store."""
    from ..upkeep.forget import pseudonym

    say(pseudonym(identifier, project_folder(context, folder)))


def schedule(
    context: typer.Context,
    scheduler: Annotated[Scheduler | None, typer.Argument(help="[default: this system's]")] = None,
    at: Annotated[str, typer.Option(metavar="HH:MM", help="The time of day.")] = "02:30",
    folder: Dir = None,
) -> None:
    """Print a cron line, a systemd timer or a Windows task that refreshes every night."""
    from ..upkeep.schedule import schedule

    say(schedule(project_folder(context, folder), scheduler=scheduler, at=at))
