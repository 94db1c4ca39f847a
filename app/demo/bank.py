"""The whole bank, written a part at a time so that memory does not follow its size."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import polars as pl
from polars import col

from . import books
from .days import END, as_date, business_days
from .dice import Dice, either
from .extracts import Extract, configuration
from .names import merchants
from .part import PART_ACCOUNTS, Part, simulate_part
from .region import Region, rates


def write_files(
    root: Path, accounts: int, seed: int, days: int, later_days: int, has_region: bool = False
) -> None:
    start = END - days + 1
    cutoff, *later = business_days(start)[-later_days - 1 :]
    inbox, truth = root / "inbox", root / "truth"
    for folder in (inbox, truth):
        folder.mkdir(parents=True)
    (root / "bankmicro.toml").write_text(configuration(has_region), encoding="utf-8")

    def path(name: str, night: int, suffix: str = "") -> Path:
        folder = inbox if night == cutoff else root / "later"
        return folder / f"{name}_{as_date(night):%Y%m%d}{suffix}.csv"

    masters = {night: Extract(path("ACCTMAST", night)) for night in (cutoff, *later)}
    nights = {night: Extract(path("DDHIST", night)) for night in later}
    shops = merchants(Dice(seed, 1))
    region = Region(inbox, accounts, seed) if has_region else None

    def balances(part: Part, days: list[int]) -> pl.DataFrame:
        held = books.balances(part.accounts, part.transactions, days)
        return rates.with_rates(held) if region else held

    for number, done in enumerate(range(0, accounts, PART_ACCOUNTS)):
        part = simulate_part(
            seed, number, min(PART_ACCOUNTS, accounts - done), start, shops, region
        )
        suffix = f"_{number + 1:04}"
        history = Extract(path("DDHIST", cutoff, suffix))
        history.add_transactions(part.transactions.filter(col("day") <= cutoff))
        history.finish()
        for night, extract in nights.items():
            extract.add_transactions(part.transactions.filter(day=night))
        dice = Dice(seed, 3, number)
        part = replace(part, accounts=books.with_terms(dice, part.accounts, start))
        nightly = balances(part, list(masters))
        for night, extract in masters.items():
            extract.add_accounts(nightly.filter(day=night), night)
        held = balances(part, books.month_ends(start, cutoff))
        held = held.filter(col("day").is_between("opened", "closed"))
        books.add_to_ledger(inbox, held)
        if region:
            region.add(held, suffix)
        for name, rows in (
            ("stated_balances", books.trial_balance(held)),
            ("account_holders", books.holders(dice, part.accounts, cutoff)),
        ):
            if rows.height:
                rows.write_csv(inbox / f"{name}{suffix}.csv")
        for name, table in _truth(part).items():
            table.write_parquet(truth / f"{name}{suffix}.parquet", compression="snappy")
        del part
    for extract in (*masters.values(), *nights.values()):
        extract.finish()
    if region:
        region.finish()


def _truth(part: Part) -> dict[str, pl.DataFrame]:
    return {
        "transactions": part.transactions.select(
            "account_id",
            col("transaction_id", "role").cast(pl.String),
            "stream_id",
            "link_id",
            col("mcc", "trigger_id").cast(pl.String),
            "is_improper",
        ),
        "streams": part.streams,
        "accounts": part.accounts.select(
            "account_id",
            "customer_id",
            close_reason="reason",
            overdraft_habit=either(col("slot") == "main", col("habit"), "none"),
            is_dormant="is_dormant",
        ),
    }
