"""What the five models need beside the bank's own history, drawn from their own simulators."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from ...estimation import Simulation, atm, deposits, mortgages, overdraft, withholding
from ...store.section import CONFIG
from ..models.simulate import section, write_simulation, write_truth
from . import books
from .days import END, as_date
from .people import BANK_ID

# From 1 January 2022, since the withholding model needs three whole calendar years.
DAYS = 1186
# About what the turnover of the bank's accounts implies, so that the two sources agree.
_SLEEPINESS = 0.88
# A bank of fewer accounts gets smaller markets too, so that it is quick to try.
_SMALL_BANK = 500
# At the paper's values one account in fifty overdraws, which leaves a fee change nothing to show.
_OVERDRAFTERS: dict[str, Any] = {
    "discount_factor": 0.99,
    "dissatisfaction": 1.5,
    "dissatisfaction_spread": 0.3,
}


def model_accounts(accounts: int) -> tuple[int, int]:
    """How many of the bank's accounts follow the overdraft model, and the withholding model."""
    return min(accounts // 5, 100), min(accounts * 3 // 10, 200)


def write_samples(root: Path, accounts: int, seed: int) -> None:
    for drawn in _samples(accounts, seed):
        write_simulation(drawn, root)
        _add_to_ledger(drawn, root / "inbox")
        write_truth(drawn, root / "truth" / f"{drawn.model}.json")
        with (root / CONFIG).open("a", encoding="utf-8") as config:
            config.write(section(drawn.model, drawn.options))


def _add_to_ledger(drawn: Simulation, inbox: Path) -> None:
    """The accounts that follow a model are the bank's too."""
    listed = [rows for rows in drawn.files.values() if "opening_balance" in rows]
    posted = [rows for rows in drawn.files.values() if "posted_date" in rows]
    if not listed:
        return
    accounts = pl.concat(listed).with_columns(opening=_cents("opening_balance"))
    postings = pl.concat(posted).select(
        "account_id", day=pl.col("posted_date").to_physical(), cents=_cents("amount")
    )
    held = books.balances(accounts, postings, books.month_ends(END - DAYS + 1, END))
    if "closed_date" in held:
        held = held.filter((pl.col("day") <= pl.col("closed_date").to_physical()).fill_null(True))
    books.add_to_ledger(inbox, held)


def _cents(name: str) -> pl.Expr:
    return (100 * pl.col(name)).cast(pl.Int64)


def _samples(accounts: int, seed: int) -> Iterator[Simulation]:
    is_small = accounts < _SMALL_BANK
    panel = deposits.simulate(60 if is_small else 120, seed, sleepiness=_SLEEPINESS, accounts=0)
    largest = panel.files["branches_deposits.csv"]["bank_id"].mode().min()
    yield _edited(
        panel,
        "bank_id",
        lambda rows: rows.with_columns(pl.col("bank_id").replace(largest, BANK_ID)),
    )
    overdrafters, earners = model_accounts(accounts)
    if overdrafters:
        drawn = overdraft.simulate(overdrafters, seed, days=DAYS, types=40, **_OVERDRAFTERS)
        yield _as_customers(drawn)
    if earners:
        last_year = as_date(END).year
        drawn = withholding.simulate(earners, seed, years=4, last_year=last_year)
        drawn = _edited(drawn, "product", lambda rows: rows.with_columns(bank_id=pl.lit("WH")))
        yield _as_customers(replace(drawn, options={**drawn.options, "bank_id": "WH"}))
    yield mortgages.simulate(
        10_000, seed, lenders=3 if is_small else 4, products=3, fixed_periods=2
    )
    yield atm.simulate(150 if is_small else 300, seed)


def _as_customers(drawn: Simulation) -> Simulation:
    """They end with the bank's history. Opened all on one day, they would pass for turnover."""
    drawn = _edited(drawn, "opened_date", lambda rows: rows.drop("opened_date"))
    return _edited(
        drawn, "posted_date", lambda rows: rows.filter(pl.col("posted_date") <= as_date(END))
    )


def _edited(
    drawn: Simulation, column: str, edit: Callable[[pl.DataFrame], pl.DataFrame]
) -> Simulation:
    """Each file that has the column is edited."""
    files = {name: edit(rows) if column in rows else rows for name, rows in drawn.files.items()}
    return replace(drawn, files=files)
