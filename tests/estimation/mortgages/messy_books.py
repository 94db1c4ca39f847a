"""Lenders' books with a real servicer's habits, drawn without the product's own simulator.

Each household chooses once, among one five-year loan at each lender and repaying.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

SENSITIVITY, SWITCHING_COST, PREMIUM = 1.5, 2.0, 0.25
LENDERS, MONTHS = 4, 36
FIRST = np.datetime64("2021-01")
MONTH, DAY = np.timedelta64(1, "M"), np.timedelta64(1, "D")


@dataclass(frozen=True)
class Habits:
    reporting: int = 1  # lenders whose books are seen
    late: float = 0  # share of leavers who go up to ten weeks after the period ends
    early: float = 0  # share of stayers who fix again up to four months before
    lapse: float = 0  # share of stayers who let the rate float
    waking: float = 0  # yearly hazard that those then leave, from four months on
    moving: float = 0  # yearly hazard of repaying for reasons of their own
    risk: float = 0  # points added above 70% of the home's value, and again above 80%
    savings: float = 0  # how far the return on savings follows funding
    pay: float = 0  # yearly growth of incomes, which a lender records only when it lends
    haggle: float = 0  # standard deviation of each household's own renewal offer
    drift: float = 0  # points by which every lender's margin widens over the months


@dataclass(frozen=True)
class Books:
    spells: pl.DataFrame
    funding_rate: pl.DataFrame
    market_rates: pl.DataFrame
    retention: float
    coming: pl.DataFrame  # the first lender's expiries in the year after, with who stays

    def loans(self, every=12):
        days = ((FIRST + MONTH * np.arange(0, MONTHS + 1, every)).astype("M8[D]") - DAY).astype(
            date
        )
        return pl.concat(
            self.spells.filter(pl.col("since") <= day, pl.col("until") > day)
            .drop("since", "until")
            .with_columns(snapshot_date=day)
            for day in days
        )


def draw(size=8000, seed=0, **habits):
    how, rng = Habits(**habits), np.random.default_rng(seed)
    span = MONTHS + 12
    funding = 2 + 0.6 * np.cos(np.arange(span) / 5 + rng.uniform(0, 6))
    level = funding + 1.5 + how.drift * np.arange(span) / MONTHS
    posted = (level[:, None] + rng.normal(0, 0.2, (span, LENDERS))).round(2)

    month, old = rng.integers(span, size=size), rng.integers(-2, LENDERS, size=size)
    has_loan, everyone = old >= 0, np.arange(size)
    end = (FIRST + month).astype("M8[D]") + rng.integers(28, size=size)
    ltv = np.where(has_loan, rng.uniform(0.4, 0.85, size), rng.uniform(0.65, 0.95, size)).round(2)
    add_on = how.risk * ((ltv > 0.7) * 1 + (ltv > 0.8))
    own = old[:, None] == np.arange(LENDERS)
    rates = posted[month] + own * (PREMIUM + rng.normal(0, how.haggle, (size, 1)).round(2))
    repaying = np.where(has_loan, 3.7 + how.savings * (funding[month] - 2), 99)
    prices = np.column_stack([rates - SWITCHING_COST * own, repaying])
    new = (rng.gumbel(size=prices.shape) - SENSITIVITY * prices).argmax(axis=1)
    stays, takes = new == old, new < LENDERS

    def some(share, among):
        return among & (rng.random(size) < share)

    lapses = some(how.lapse, stays)
    acts = end + some(how.late, has_loan & ~stays) * rng.integers(1, 71, size)
    acts -= some(how.early, stays & ~lapses) * rng.integers(1, 121, size)
    wait = np.minimum(rng.exponential(365 / max(how.moving, 1e-9), size), 9000).astype(int)
    moves = np.where(has_loan, FIRST.astype("M8[D]"), acts) + wait
    chooses = moves > np.minimum(acts, end)

    years = rng.integers(10, 16, size)
    income = rng.lognormal(11, 0.3, size).round()
    person = {
        "balance": (income * rng.uniform(2, 5, size)).round(),
        "birth_year": rng.integers(1960, 1996, size),
        "maturity_year": rng.integers(2040, 2052, size),
        "region": rng.integers(100, size=size).astype(str),
        "loan_to_value": ltv,
    }
    asleep = np.minimum(rng.exponential(365 / max(how.waking, 1e-9), size), 9000).astype(int)
    wakes = (FIRST + MONTH * (month + 4)).astype("M8[D]") + DAY * asleep
    before = pl.DataFrame(person).with_columns(
        lender=old,
        since=date(2000, 1, 1),
        until=np.minimum(np.where(lapses, wakes, acts), moves),
        rate=0.045,
        fixed_end_date=end,
        fixed_months=120,
        origination_date=end - 366 * years,
        income=(income / (1 + how.pay) ** years).round(),
        offered_rate=(rates[everyone, old] + add_on) / 100,
    )
    after = before.with_columns(
        lender=new,
        since=acts,
        until=moves,
        rate=(rates[everyone, np.minimum(new, LENDERS - 1)] + add_on) / 100,
        fixed_end_date=pl.Series(acts).dt.offset_by("60mo"),
        fixed_months=60,
        origination_date=pl.when(pl.Series(stays))
        .then("origination_date")
        .otherwise(pl.Series(acts)),
        income=pl.when(pl.Series(stays)).then("income").otherwise(pl.Series(income)),
        offered_rate=pl.lit(None, pl.Float64),
    )
    name = pl.format("{}-{}", "lender", "index")
    spells = pl.concat(
        rows.with_row_index()
        .filter(pl.Series(kept), pl.col("lender") < how.reporting)
        .with_columns(lender_id=pl.format("L{}", "lender"), account_id=name, customer_id="c" + name)
        .drop("lender", "index")
        for rows, kept in ((before, has_loan), (after, takes & chooses & ~lapses))
    )
    due = has_loan & (old < how.reporting) & chooses
    coming = pl.DataFrame({"account_id": [f"0-{k}" for k in everyone], "stays": stays})
    days = (FIRST + np.arange(MONTHS)).astype("M8[D]")
    return Books(
        spells if how.haggle else spells.drop("offered_rate"),
        pl.DataFrame({"date": days, "rate": funding[:MONTHS] / 100}),
        pl.DataFrame({"date": days, "rate": posted[:MONTHS, 1:].mean(axis=1) / 100}),
        stays[due & (month < MONTHS)].mean(),
        coming.filter(due & (old == 0) & (acts >= FIRST + MONTH * MONTHS) & (month >= MONTHS)),
    )
