"""Where the store and the bank's own books disagree, or the books seem misread."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl

from ...features.books.calendar import mass_days, span_of
from ...features.turnover.profiles import IS_DEPOSIT
from ...store.manifest import Manifest, Table
from ...store.parts import Workspace
from ..output.text import counted
from ..project.settings import Settings

# A balance stated further than this from the postings leaves room for many unloaded ones.
_FAR = timedelta(7)
# No bank pays more than this on its deposits as a whole, or less than this on its dearest.
_HIGHEST_MEAN_RATE, _LOWEST_TOP_RATE = 0.08, 0.00005
# Rates that are all whole percents, and go above this or differ among this many accounts, look like
# hundredths of a percent.
_HIGHEST_ROUND_RATE, _MANY_ACCOUNTS = 0.06, 100
# Rates are out by a factor of 100 if they and the interest paid differ by more than its root.
_SLIP = 10
# A rate that moves by 50 to 200 times has moved by two decimal places.
_NEAR_PLACES = 0.31
_YEAR = timedelta(365)
# Ledgers come in thousands, in millions or in cents.
_SCALES = (Decimal(1000), Decimal(1_000_000), Decimal("0.01"))


@dataclass(frozen=True)
class _Tables:
    space: Workspace
    tables: Mapping[str, Table]

    def has(self, name: str) -> bool:
        return name in self.tables and bool(self.tables[name].parts)

    def __getitem__(self, name: str) -> pl.LazyFrame:
        return self.space.scan(self.tables[name].schema, self.tables[name].parts)


def tie_out_problems(root: Path, manifest: Manifest, settings: Settings) -> Iterator[str]:
    space = Workspace(root, manifest.snapshot, manifest.shards)
    return tie_out_warnings(space, manifest.built_in().tables, settings)


def tie_out_warnings(
    space: Workspace, tables: Mapping[str, Table], settings: Settings
) -> Iterator[str]:
    store = _Tables(space, tables)
    if not store.has("book_tie_out"):
        return
    rows = store["book_tie_out"].collect()
    off = rows.filter(pl.col("difference").abs() > settings.balances.ledger_tolerance)
    if off.height:
        worst = off.sort("date", pl.col("difference").abs(), "covers").row(-1, named=True)
        whose = "the ledger has" if worst["source"] == "ledger_totals" else "the masters add up to"
        days = counted(off["date"].n_unique(), "day")
        yield (
            f"The store does not tie to the bank's books on {days}. On {worst['date']} {whose} "
            f"{worst['stated']:,} for {worst['covers']} and the store {worst['computed']:,}, a "
            f"difference of {worst['difference']:,}. {_likely_cause(worst)} See the table "
            "book_tie_out, and ledger_tolerance under [balances]."
        )
    ledger = rows.filter(source="ledger_totals")
    if ledger.height and not ledger["computed"].count():
        yield (
            f"The ledger totals, from {ledger['date'].min()!s} to {ledger['date'].max()!s}, are of "
            "no day for which the store has balances, so nothing was tied out. Load balances or "
            "transactions for those days."
        )


def _likely_cause(row: Mapping[str, Any]) -> str:
    stated, computed = row["stated"], row["computed"]
    if row["omitted"]:
        return (
            f"Open accounts that the masters no longer list hold {row['omitted']:,}. If they have "
            'gone, load their closed_date or set mode = "full" in the masters\' source; if a file '
            "lists only what changed, set partial_masters = true under [balances]."
        )
    if stated * computed < 0:
        return "If the ledger shows deposits as negative, set flip_signs = true in its source."
    for scale in _SCALES:
        if stated and abs(stated * scale - computed) <= abs(computed) / 200:
            return f"If the ledger is in other units, map its balance with scale = {scale}."
    if row["difference"] == row["overdrawn"]:
        return "That is what overdrawn accounts owe: set overdrafts_are_loans = true."
    if not computed and row["source"] == "ledger_totals":
        return "Check that accounts and the ledger name their products alike."
    if row["unanchored_accounts"]:
        return f"The level of {counted(row['unanchored_accounts'], 'account')} is not known."
    return "Look for a missing file, and in balance_breaks."


def book_warnings(
    space: Workspace, tables: Mapping[str, Table], before: Mapping[str, Table]
) -> Iterator[str]:
    """Crowded days that the tables `before` had too have been warned of already."""
    store = _Tables(space, tables)
    if store.has("account_lives"):
        yield from _unknown_levels(store)
        yield from _crowded_days(store, _Tables(space, before))
        yield from _doubtful_renumberings(store)
        if store.has("account_rates"):
            yield from _doubtful_rates(store)


def _unknown_levels(store: _Tables) -> Iterator[str]:
    lives = store["account_lives"].collect()
    quiet = lives.filter(
        ~pl.col("is_anchored"), pl.col("first_date").is_null(), pl.col("held_to").is_null()
    )
    if quiet.height and lives["held_from"].filter(lives["is_anchored"]).count():
        yield (
            f"No transaction or balance is loaded for {counted(quiet.height, 'open account')}, "
            f"such as {quiet['account_id'].min()!s}, so every total leaves them out. Load "
            "current_balance with the accounts, or stated_balances."
        )
    posted, stated = span_of(store.tables, "transactions"), span_of(store.tables, "stated_balances")
    anchored = lives.filter(pl.col("first_date").is_not_null(), source="stated_balances").height
    if anchored and posted and stated and max(stated[0] - posted[1], posted[0] - stated[1]) > _FAR:
        yield (
            f"The level of {counted(anchored, 'account')} rests on balances stated from "
            f"{stated[0]} to {stated[1]}, while the transactions run from {posted[0]} to "
            f"{posted[1]}. Whatever posted between is missing from it. Load those days too."
        )


def _crowded(store: _Tables) -> pl.DataFrame:
    lives = store["account_lives"].filter(pl.col("next_account_id").is_null())
    unbought = lives.filter(pl.col("acquired_date").is_null())
    return mass_days(unbought.select("opened_date", ended="closed_date"))


def _crowded_days(store: _Tables, before: _Tables) -> Iterator[str]:
    days = _crowded(store)
    if days.height and before.has("account_lives"):
        days = days.join(_crowded(before), on=["date", "event"], how="anti")
    if days.height:
        events = ", ".join(
            f"{count:,} accounts {'closed' if event == 'ended' else 'opened'} on {day}"
            for day, event, count in days.top_k(4, by="accounts").sort("date", "event").rows()
        )
        yield (
            f"{events}: far more than on other days. If they were renumbered, load "
            "previous_account_id with the accounts; if they were bought, acquired_date. Otherwise "
            "turnover counts them as customers who came or went."
        )


def _doubtful_renumberings(store: _Tables) -> Iterator[str]:
    lives, previous = store["account_lives"], pl.col("previous_account_id")
    claims = store["accounts"].filter(previous != pl.col("account_id"))
    unlinked = (
        claims.join(lives, on=["account_id", "previous_account_id"], how="anti")
        .join(lives, left_on="previous_account_id", right_on="account_id", how="semi")
        .collect()
    )
    if unlinked.height:
        yield (
            f"The previous_account_id of {counted(unlinked.height, 'account')}, such as "
            f"{unlinked['account_id'].min()!s}, was not followed: several accounts name that "
            "number, or the numbers form a circle. Give it for the one that continues it."
        )
    late = lives.filter(pl.col("held_to") > pl.col("handover_date") + _FAR).collect()
    if late.height:
        yield (
            f"There are transactions under {counted(late.height, 'old number')}, such as "
            f"{late['account_id'].min()!s}, well after the renumbering. Check that "
            "previous_account_id does not name another, living account."
        )


def _doubtful_rates(store: _Tables) -> Iterator[str]:
    """A file of percentages up to 0.5 passes for fractions, so the bank's other figures judge."""
    rate = pl.col("interest_rate")
    deposits = store["account_lives"].filter(IS_DEPOSIT).select("account_id")
    rates = store["account_rates"].join(deposits, on="account_id").filter(rate > 0).collect()
    if rates.is_empty():
        return
    remedy = (
        "Rates are stored as fractions: set scale = 0.01 in the mapping of interest_rate if the "
        "file has percentages, and no scale if it has fractions."
    )
    if slip := _changed_units(rates):
        yield (
            f"On {slip['date']} the rates of {counted(slip['accounts'], 'account')} became about "
            f"{slip['times']:g} times what they had been. {remedy}"
        )
        return
    paid = _paid_over_stated(store, deposits)
    if paid is not None:
        if not 1 / _SLIP < paid < _SLIP:
            yield (
                f"The interest that was posted is {paid:.2g} times what the stated rates imply. "
                f"{remedy}"
            )
        return
    low, mean, top, is_round = rates.select(
        rate.min().alias("low"),
        rate.mean().alias("mean"),
        rate.max().alias("top"),
        ((100 * rate - (100 * rate).round()).abs() < 1e-9).all().alias("round"),
    ).row(0)
    are_many = rates["account_id"].n_unique() >= _MANY_ACCOUNTS and top > low
    if mean > _HIGHEST_MEAN_RATE or (is_round and (top > _HIGHEST_ROUND_RATE or are_many)):
        yield f"Deposits seem to earn from {low:.0%} to {top:.0%} a year. {remedy}"
    elif top < _LOWEST_TOP_RATE:
        yield f"No deposit seems to earn more than {top:.4%} a year. {remedy}"


def _changed_units(rates: pl.DataFrame) -> dict[str, Any] | None:
    """The latest day on which most of the accounts so far had their rates moved by two places."""
    rate, account = pl.col("interest_rate"), pl.col("account_id")
    is_later = account.eq_missing(account.shift())
    places = pl.when(is_later).then((rate / rate.shift()).log10())
    days = (
        rates.sort(account, "date")
        .select("date", new=~is_later, places=places)
        .group_by("date")
        .agg(
            pl.col("new").sum(),
            accounts=((pl.col("places").abs() - 2).abs() < _NEAR_PLACES).sum(),
            times=10 ** pl.col("places").median().round(),
        )
        .sort("date")
        .filter(2 * pl.col("accounts") > pl.col("new").cum_sum().shift())
    )
    return days.row(-1, named=True) if days.height else None


def _paid_over_stated(store: _Tables, deposits: pl.LazyFrame) -> float | None:
    """The median ratio, over the accounts with both, of interest posted to that due in a year."""
    span = span_of(store.tables, "transactions")
    if not span or not store.has("account_months"):
        return None
    first, rate = max(span[0], span[1] - _YEAR), pl.col("interest_rate")
    earliest = (
        store["account_rates"].group_by("account_id").agg(first_rate=rate.sort_by("date").first())
    )
    due = (
        store["account_months"]
        .filter(pl.col("date").is_between(first, span[1]), "is_anchored")
        .join(deposits, on="account_id")
        .join(earliest, on="account_id")
        .group_by("account_id")
        .agg(
            due=(
                pl.col("balance").cast(pl.Float64).clip(0) * rate.fill_null(pl.col("first_rate"))
            ).sum()
            / 12
        )
    )
    paid = (
        store["transactions"]
        .filter(pl.col("posted_date") >= first, pl.col("kind") == "interest", pl.col("amount") > 0)
        .group_by("account_id")
        .agg(paid=pl.col("amount").cast(pl.Float64).sum())
    )
    ratios = due.filter(pl.col("due") > 0).join(paid, on="account_id")
    ratio: float | None = ratios.select((pl.col("paid") / pl.col("due")).median()).collect().item()
    return ratio
