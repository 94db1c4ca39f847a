"""A simulated bank, written as a core processor's extracts and loaded like any other."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ... import __version__
from ...store.errors import UsageError
from ...store.section import CONFIG
from ..models.analysis import analyse
from ..project.folder import Folder
from ..refresh import RefreshReport, refresh
from ..report import report
from . import region
from .bank import write_files
from .closing import overview
from .days import DAYS, END, MAX_DAYS, MIN_DAYS, business_days
from .folder import install

__all__ = ["demo", "overview", "write_bank"]

log = logging.getLogger("bankmicro")

_QUICK_FITS = """
# A smaller and coarser fit than the default, to keep the demo short. A replay takes every account.
[models.overdraft]
max_accounts = 300
groups = 8
checked_accounts = 80
"""


def demo(
    folder: Folder = "bankmicro-demo", *, accounts: int = 1000, seed: int = 0, fit: bool = True
) -> RefreshReport:
    """Write a simulated bank in a new or empty folder, or over an earlier demo, and load it.

    Then write report.html, after `analyse` if `fit` is true. A model or scenario that the bank is
    too small for is named in the warnings.
    """

    def write(place: Path) -> None:
        log.info("Simulating the bank", extra={"progress": (0, None)})
        write_files(place, accounts, seed, region.DAYS, 0, has_region=True)
        with (place / CONFIG).open("a", encoding="utf-8") as config:
            config.write(_QUICK_FITS)

    _install(folder, write, accounts=accounts, seed=seed)
    loaded = refresh(folder)
    if not fit:
        log.info("Writing the report")
        report(folder)
        return loaded
    lacks = [f"{name}: {reason}" for name, reason in analyse(folder).needs.items()]
    return replace(loaded, warnings=[*loaded.warnings, *lacks])


def write_bank(
    folder: Folder, *, accounts: int = 500, seed: int = 0, days: int = DAYS, later_days: int = 0
) -> None:
    """Write the core's extracts, bankmicro.toml and the truth, with no region around them.

    The history is `days` long. Its last `later_days` business days go to later/, not inbox/.
    """
    _check("days", days, MIN_DAYS, MAX_DAYS)
    _check("later_days", later_days, 0, len(business_days(END - days + 1)) - 1)
    sizes = {"accounts": accounts, "seed": seed, "days": days, "later_days": later_days}
    _install(folder, lambda place: write_files(place, accounts, seed, days, later_days), **sizes)


def _install(folder: Folder, write: Callable[[Path], None], **sizes: int) -> None:
    _check("accounts", sizes["accounts"], 1, 20_000_000)
    _check("seed", sizes["seed"], 0, 2**128)
    root = Path(folder).expanduser().resolve()
    try:
        install(root, {**sizes, "version": __version__}, write)
    except OSError as error:
        raise UsageError(
            f"The demo cannot be written in {root}: {error.strerror or error}. Name a folder that "
            "you can write to, with room for 200 kB an account."
        ) from None


def _check(name: str, value: int, least: int, most: int) -> None:
    if not isinstance(value, int) or not least <= value <= most:
        raise UsageError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
