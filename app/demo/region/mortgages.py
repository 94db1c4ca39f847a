"""Customers' mortgages, which move between the bank and its rivals as their fixed periods end.

A household's mortgage bill is that loan's payment, whoever holds it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars import col

from ..dice import Dice, Ints, either
from ..items import Rule
from ..people import BANK_ID
from . import rates
from .branches import BANK_NAME
from .rates import FIRST_DAYS, MONTHS, Floats, month_of

# The share of customers who have one. With the 35% who rent, few own their homes outright.
BORROWERS = 0.55
USUAL_YEARS = 2
_YEARS, _YEAR_SHARES = np.array([1, 2, 3, 5]), (0.3, 0.35, 0.2, 0.15)
_BANDS, _BAND_SHARES, _BAND_PREMIA = "ABC", (0.45, 0.35, 0.2), np.array([0, 0.0015, 0.004])
_MARKET_MARGIN, _RENEWAL_LOADING, _FLOATING_MARGIN = 0.016, 0.002, 0.035
# A rate is set this long before it starts, by an offer to renew or by an application.
_NOTICE_MONTHS = 2
# Of the bank's customers who take a loan or leave a rival's, the share who borrow from the bank.
_LOYAL = 0.8
# At an expiry: the share who move house, who let the rate float, and who look beyond a rival.
_MOVING, _LAPSING, _SHOPPING = 0.06, 0.07, 0.5
_WAKING = 0.25  # a month, of those whose rate floats
_MEDIAN_HASSLE = 80_000  # cents

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Prices:
    """The best borrowers' rates on new loans, by fixed period and month."""

    rivals: Floats
    ours: Floats


def prices(dice: Dice) -> Prices:
    """The bank follows the market, and is keener in some quarters than in others."""
    market = np.array([rates.funding(years) for years in _YEARS]) + _MARKET_MARGIN
    rivals = market + dice.rng.normal(0, 0.0005, MONTHS)
    campaigns = dice.rng.normal(0, 0.0015, MONTHS)[np.arange(MONTHS) // 3]
    return Prices(rivals.round(4), (rivals + campaigns).round(4))


def rivals_rates(board: Prices) -> pl.DataFrame:
    return pl.concat(
        rates.series(row).with_columns(fixed_years=pl.lit(int(years)))
        for years, row in zip(_YEARS, board.rivals, strict=True)
    )


def lend(
    dice: Dice, board: Prices, ledgers: pl.DataFrame, streams: pl.DataFrame, planned: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The items with each mortgage's payments, and the bank's loans at each month's end."""
    bills = streams.filter(col("name").str.ends_with(" MORTGAGE"), role="bill")
    people = ledgers.filter(slot="main", holder="individual").select(
        "ledger", "customer_id", "account_id", "birth_year", "income", "county_fips"
    )
    due = planned.filter(role="bill").with_columns(month=month_of(col("made")))
    spans = due.group_by("stream").agg(since=col("month").min(), until=col("month").max())
    homes = bills.cast({"stream": pl.Int32}).join(people, on="ledger", maintain_order="left")
    homes = homes.join(spans, on="stream", maintain_order="left")
    homes = homes.with_columns(is_seasoned=col("first") == ledgers["first"].min())
    months = _Book(dice, board, homes).run()
    months = months.join(homes.drop("cents", "text"), on="stream", maintain_order="left")
    months = months.with_columns(loan=pl.format("M{}-{}", "account_id", "serial"))

    paid = months.filter(col("payment") > 0).select("stream", "month", "payment", "paid_us")
    paid = due.join(paid, on=["stream", "month"], maintain_order="left").with_columns(
        cents=-col("payment"),
        text=either(col("paid_us"), f"{BANK_NAME} MORTGAGE PMT", col("text")),
        rule=pl.lit(Rule.COVERED.value, pl.Int8),
    )
    others = planned.filter(~col("stream").is_in(homes["stream"].implode()).fill_null(False))
    return pl.concat([others, paid.select(planned.columns)]), _snapshots(months)


def _snapshots(months: pl.DataFrame) -> pl.DataFrame:
    """A loan whose bill stops has been repaid, as when its home is sold."""

    def first_day(month: str) -> pl.Expr:
        return pl.lit(FIRST_DAYS).gather(col(month))

    is_repaid = (col("month") == col("until")) & (col("until") < MONTHS - 1)
    is_fixed = col("ends") > col("month")
    return months.filter("is_ours", ~is_repaid).select(
        snapshot_date=first_day("month").dt.month_end(),
        lender_id=pl.lit(BANK_ID),
        account_id="loan",
        customer_id="customer_id",
        balance=col("balance").cast(pl.Decimal(18, 2)) / 100,
        rate=col("rate").round(4),
        fixed_start_date=either(is_fixed, first_day("fixed")),
        fixed_end_date=either(is_fixed, first_day("ends")),
        offered_rate=col("offer").fill_nan(None).round(4),
        price_band=col("band").replace_strict(dict(enumerate(_BANDS)), return_dtype=pl.String),
        origination_date=first_day("made"),
        maturity_year=first_day("matures").dt.year(),
        birth_year="birth_year",
        income=(col("income") * 12 / 0.78 / 10_000).round().cast(pl.Int64) * 100,
        region="county_fips",
    )


class _Book:
    """Every household's loan, a month at a time. Those that begin with the history are seasoned."""

    def __init__(self, dice: Dice, board: Prices, homes: pl.DataFrame) -> None:
        self.rng, self.board, count = dice.rng, board, homes.height
        self.stream, self.since, self.until = (
            homes[name].to_numpy() for name in ("stream", "since", "until")
        )
        self.is_seasoned = homes["is_seasoned"].to_numpy()
        self.term = self.rng.choice(len(_YEARS), count, p=_YEAR_SHARES)
        self.band = self.rng.choice(len(_BANDS), count, p=_BAND_SHARES)
        self.hassle = self.rng.lognormal(np.log(_MEDIAN_HASSLE), 1, count)
        length = 12 * _YEARS[self.term]
        self.fixed = self.since - self.is_seasoned * self.rng.integers(1, length + 1)
        self.ends = self.fixed + length
        earlier = self.is_seasoned * self.rng.integers(0, 3, count) * length
        self.made = np.where(self.fixed >= earlier, self.fixed - earlier, self.fixed)
        self.matures = self.since + self.rng.integers(12 * 10, 12 * 25, count)
        self.is_ours, self.serial = self._chance(_LOYAL), np.ones(count, np.int64)
        agreed = self.fixed - _NOTICE_MONTHS
        self.rate = np.where(
            self.made < self.fixed, self._offers(agreed), self._quoted(board.ours, agreed)
        )
        self.offer = self._offers(self.since)
        # What the household's bill would pay off over the rest of the loan's life.
        bills = -homes["cents"].to_numpy()
        self.balance: Ints = (bills * self._annuity(self.since)).astype(np.int64)

    def run(self) -> pl.DataFrame:
        opening = self.since.min(initial=MONTHS - 1)
        return pl.concat(self._month(month) for month in range(opening, MONTHS))

    def _month(self, month: int) -> pl.DataFrame:
        is_held, paid_us = (self.since <= month) & (month <= self.until), self.is_ours
        pays = is_held & (self.is_seasoned | (month > self.since))
        payment = pays * (self.balance / self._annuity(month)).round().astype(np.int64)
        interest = pays * (self.balance * self.rate / 12).round().astype(np.int64)
        self.balance = self.balance + interest - payment
        self._decide(month, is_held)
        is_told = self.ends == month + _NOTICE_MONTHS
        self.offer = np.where(is_told | (self.ends <= month), self._offers(month), self.offer)
        is_offered = (month < self.ends) & (self.ends <= month + _NOTICE_MONTHS)
        kept = ("stream", "is_ours", "serial", "balance", "rate", "band")
        dates = ("fixed", "ends", "made", "matures")
        return pl.DataFrame(
            {name: getattr(self, name) for name in (*kept, *dates)}
            | {"offer": np.where(is_offered, self.offer, np.nan)}
            | {"payment": payment, "paid_us": paid_us, "month": np.full(len(pays), month, np.int32)}
        ).filter(is_held)

    def _decide(self, month: int, is_held: Flags) -> None:
        """A household leaves if one rival's quote saves more than the hassle of changing."""
        expires = is_held & (self.ends == month)
        lapses = expires & self.is_ours & self._chance(_LAPSING)
        floats = lapses | is_held & (self.ends < month) & ~self._chance(_WAKING)
        acts = is_held & (self.ends <= month) & ~floats
        haggled = self.rng.normal(0, 0.002, len(acts))
        quote = self._quoted(self.board.rivals, month - _NOTICE_MONTHS) + haggled
        saving = (self.offer - quote) * self.balance * _YEARS[self.term]
        leaves = acts & self.is_ours & ((saving > self.hassle) | self._chance(_MOVING))
        comes = acts & ~self.is_ours & self._chance(_SHOPPING * _LOYAL)
        self.is_ours = self.is_ours & ~leaves | comes
        self.serial = self.serial + comes
        self.made = np.where(comes, month, self.made)
        self.rate = np.select(
            [floats, comes, acts & self.is_ours, acts],
            [
                rates.SHORT[month] + _FLOATING_MARGIN,
                self._quoted(self.board.ours, month - _NOTICE_MONTHS),
                self.offer,
                quote,
            ],
            self.rate,
        ).round(4)
        self.fixed = np.where(acts, month, self.fixed)
        self.ends = np.where(acts, month + 12 * _YEARS[self.term], self.ends)

    def _chance(self, probability: float) -> Flags:
        return self.rng.random(len(self.stream)) < probability

    def _quoted(self, board: Floats, month: Ints | int) -> Floats:
        return np.asarray(board[self.term, month] + _BAND_PREMIA[self.band], np.float64)

    def _offers(self, month: Ints | int) -> Floats:
        """Renewers are asked for more than new customers, at a loan officer's discretion."""
        discretion = 0.0005 * self.rng.integers(-6, 7, len(self.stream))
        return (self._quoted(self.board.ours, month) + _RENEWAL_LOADING + discretion).round(4)

    def _annuity(self, month: Ints | int) -> Floats:
        monthly = self.rate / 12
        return np.asarray((1 - (1 + monthly) ** (month - self.matures)) / monthly, np.float64)
