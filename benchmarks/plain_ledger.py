"""A simulated ledger of the plainest kind: accounts, dates, amounts and descriptions.

It has no MCC, code, channel or balance, so everything must be read from the text. 12,500 accounts
over 450 days are about 5 million rows with about 67,000 different descriptions.
"""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

START, DAYS = date(2024, 1, 1), 450
CHAINS = ("KROGER", "SHELL OIL", "MCDONALD'S", "WAL-MART", "CVS/PHARMACY", "TARGET", "STARBUCKS")
TRADES = ("GRILL", "MARKET", "HARDWARE", "SALON", "CAFE", "AUTO PARTS", "AND SONS", "OUTPOST")
TOWNS = ("AMES IA", "DES MOINES IA", "MADISON WI", "EAGAN MN", "PEORIA IL")
# Each bill's text, the share of accounts that have it, its size in cents, and how much that varies.
BILLS = (
    ("{} APARTMENTS RENT", 0.6, 110_000, 0.0),
    ("{} ELECTRIC WEB PMT PPD ID: 4400123456", 0.9, 9_000, 0.3),
    ("{} MUTUAL INSURANCE PPD ID: 5500123456", 0.6, 12_000, 0.0),
    ("{} CREDIT CRD AUTOPAY", 0.5, 30_000, 0.5),
    ("RECURRING PAYMENT {} STREAMING", 0.7, 1_500, 0.0),
    ("ONLINE TRANSFER TO SAVINGS", 0.3, 10_000, 0.0),
    ("MONTHLY SERVICE FEE", 0.1, 1_200, 0.0),
)


def names(draw: np.random.Generator, count: int) -> list[str]:
    syllables = np.array([a + b for a in "BDFGKLMNPRSTVZ" for b in "AEIOU"])
    return ["".join(row) for row in syllables[draw.integers(len(syllables), size=(count, 3))]]


def ledger(accounts: int, days: int) -> pl.DataFrame:
    draw, parts = np.random.default_rng(0), []

    def post(account, day, cents, texts, choice):
        rows = pl.DataFrame({"account": account, "day": day, "cents": np.int64(cents)})
        parts.append(rows.with_columns(description=pl.Series(texts).gather(choice)))

    shops = [
        f"POS PURCHASE {CHAINS[n % 7] if n % 3 else f'{name} {TRADES[n % 8]}'} #{n} {TOWNS[n % 5]}"
        for n, name in enumerate(names(draw, max(accounts * 5, 400)))
    ]
    count = int(0.69 * accounts * days)
    buyer = draw.integers(accounts, size=count)
    usual = (5 * buyer + draw.geometric(0.03, count)) % len(shops)
    post(buyer, draw.integers(days, size=count), -draw.lognormal(7.9, 0.9, count), shops, usual)

    account, payday = np.divmod(np.arange(accounts * (days // 14 + 1)), days // 14 + 1)
    pay = draw.uniform(130_000, 170_000, accounts)[account] + draw.normal(0, 2_000, len(account))
    employers = [
        f"{name} INC PAYROLL PPD ID: 9000123456" for name in names(draw, 1 + accounts // 4)
    ]
    post(account, 4 + account % 2 * 7 + 14 * payday, pay, employers, account // 4)

    for text, share, size, spread in BILLS:
        payers = np.flatnonzero(draw.random(accounts) < share)
        account, month = np.repeat(payers, 16), np.tile(np.arange(16), len(payers))
        cents = size * (1 + account % 20 / 40) * draw.lognormal(0, spread, len(account))
        day = (account % 28 + 30.44 * month).astype(np.int64)
        post(account, day, -cents, [text.format(name) for name in names(draw, 200)], account % 200)

    count = accounts * days // 150
    texts = [f"ATM WITHDRAWAL {name} ST AMES IA" for name in names(draw, 200)]
    texts += [f"ZELLE TO PAT {name}" for name in names(draw, 200)]
    account, day, choice = (draw.integers(most, size=count) for most in (accounts, days, 400))
    post(account, day, -2_000 * draw.integers(1, 6, count), texts, choice)
    return (
        pl.concat(parts)
        .filter(pl.col("day") < days)
        .sort("day", maintain_order=True)
        .select(
            account_id="P" + pl.col("account").cast(pl.String).str.zfill(7),
            posted_date=pl.lit(START) + pl.duration(days="day"),
            amount=(pl.col("cents").cast(pl.Decimal(18, 2)) / 100).cast(pl.Decimal(18, 2)),
            description="description",
        )
    )


def write_ledger(folder: Path, accounts: int, later_days: int = 10) -> None:
    """The history goes in `inbox`, and each of the later days in a file of `later`."""
    rows, day = ledger(accounts, DAYS + later_days), pl.col("posted_date")
    for name in ("inbox", "later"):
        (folder / name).mkdir(parents=True)
    rows.filter(day < START + timedelta(DAYS)).write_csv(folder / "inbox/transactions.csv")
    master = rows.select(pl.col("account_id").unique().sort(), opening_balance=3000)
    master.write_csv(folder / "inbox/accounts.csv")
    for night in (START + timedelta(DAYS + number) for number in range(later_days)):
        rows.filter(day == night).write_csv(folder / f"later/transactions_{night:%Y%m%d}.csv")
