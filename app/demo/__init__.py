"""A simulated bank, written as a core processor's extracts and loaded like any other."""

from __future__ import annotations

from pathlib import Path

from ... import __version__
from ...store.errors import UsageError
from ..project import Folder
from ..refresh import RefreshReport, refresh
from .bank import write_files
from .days import DAYS, END, MAX_DAYS, MIN_DAYS, business_days
from .folder import install
from .queries import suggestions

__all__ = ["demo", "suggestions", "write_bank"]


def demo(folder: Folder = "bankmicro-demo", *, accounts: int = 500, seed: int = 0) -> RefreshReport:
    """Write a simulated bank in a new or empty folder, or over an earlier demo, and load it."""
    write_bank(folder, accounts=accounts, seed=seed)
    return refresh(folder)


def write_bank(
    folder: Folder, *, accounts: int = 500, seed: int = 0, days: int = DAYS, later_days: int = 0
) -> None:
    """Write the extracts, bankmicro.toml and the truth, and load nothing.

    The history is `days` long. Its last `later_days` business days go to later/, not inbox/.
    """
    _check("accounts", accounts, 1, 20_000_000)
    _check("seed", seed, 0, 2**128)
    _check("days", days, MIN_DAYS, MAX_DAYS)
    _check("later_days", later_days, 0, len(business_days(END - days + 1)) - 1)
    sizes = {"accounts": accounts, "seed": seed, "days": days, "later_days": later_days}
    root = Path(folder).expanduser().resolve()
    try:
        install(root, {**sizes, "version": __version__}, lambda place: write_files(place, **sizes))
    except OSError as error:
        raise UsageError(
            f"The demo cannot be written in {root}: {error.strerror or error}. Name a folder that "
            "you can write to, with room for 50 kB an account."
        ) from None


def _check(name: str, value: int, least: int, most: int) -> None:
    if not isinstance(value, int) or not least <= value <= most:
        raise UsageError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
