"""Paychecks from gross to net and back (appendix B), and excess withholding (appendix C)."""

from __future__ import annotations

import numpy as np
import polars as pl

from ....store.errors import FitError, UsageError, did_you_mean
from ...sample import Floats
from ..data.validation import payments
from .law import PERIODS, TaxLaw
from .payroll_kernels import run_payroll

TAXES = ("federal_tax", "social_security_tax", "medicare_tax", "state_tax")
# As in pay_streams, a deposit to another account within this many days is part of one payday.
_SPLIT_DAYS = 3

day, job = pl.col("posted_date"), pl.col("job")


def net_to_gross(paychecks: pl.DataFrame, law: TaxLaw | None = None) -> pl.DataFrame:
    """Each payday's gross pay and taxes, from `customer_id`, `posted_date` and the net `amount`.

    The frame may also have `stream_id` for the job, its `frequency`, `is_bonus` and `account_id`.
    """
    return _in_dollars(paychecks, law or TaxLaw(), are_net=True)


def gross_to_net(paychecks: pl.DataFrame, law: TaxLaw | None = None) -> pl.DataFrame:
    """As `net_to_gross`, for a frame whose `amount` is gross pay."""
    return _in_dollars(paychecks, law or TaxLaw(), are_net=False)


def _in_dollars(paychecks: pl.DataFrame, law: TaxLaw, are_net: bool) -> pl.DataFrame:
    rows = taxed(paydays(paychecks), law, are_net)
    if lacking := missing_years(rows):
        raise FitError(law.lacking(lacking))
    money = (pl.col(name) / 100 for name in ("gross", *TAXES, "net"))
    return rows.select("customer_id", "stream_id", "posted_date", "is_bonus", "periods", *money)


def missing_years(rows: pl.DataFrame) -> list[int]:
    return rows.filter(pl.col("gross").is_null())["year"].unique().to_list()


def paydays(paychecks: pl.DataFrame) -> pl.DataFrame:
    """Each job's paydays in order, in `cents`, with the parts of a split deposit added up."""
    optional = {"stream_id": None, "frequency": None, "account_id": None, "is_bonus": False}
    rows = payments(paychecks, "paychecks", "positive", optional)
    owner = ["customer_id", "stream_id"]
    jobs = rows.select(owner).unique().sort(owner).with_row_index("job")
    rows = rows.join(jobs, on=owner, nulls_equal=True, maintain_order="left").drop(owner)
    rows = rows.with_columns(cents=(pl.col("amount") * 100).round().cast(pl.Int64))
    rows = rows.drop("amount").sort(_order("is_bonus", "posted_date"), maintain_order=True)

    gap, account = day.diff().dt.total_days(), pl.col("account_id")
    alike = (job == job.shift()) & (pl.col("is_bonus") == pl.col("is_bonus").shift())
    joins = alike & ((gap == 0) | ((gap <= _SPLIT_DAYS) & (account != account.shift())))
    opens = rows.select(~joins.fill_null(False)).to_series()
    if not opens.all():
        sums = np.add.reduceat(rows["cents"].to_numpy(), opens.arg_true().to_numpy())
        rows = rows.filter(opens).with_columns(cents=sums)
    jobs = jobs.join(_periods(rows), on="job", maintain_order="left")
    rows = rows.drop("frequency", "account_id")
    if rows["is_bonus"].any():
        rows = rows.sort(_order("posted_date", "is_bonus"))
    return rows.hstack(jobs.drop("job")[rows["job"]]).with_columns(year=day.dt.year())


def _order(first: str, second: str) -> pl.Expr:
    """One number sorts faster than three columns."""
    high, low = (pl.col(name).cast(pl.Int64) for name in (first, second))
    return job.cast(pl.Int64) * 2**44 + high * 2**22 + low


def _periods(rows: pl.DataFrame) -> pl.DataFrame:
    """Pay periods in a year: by the stated frequency, or else the one nearest to the gaps."""
    stated = rows.group_by("job").agg(pl.col("frequency").first(), periods=pl.lit(None, pl.Int32))
    for name in stated["frequency"].unique().drop_nulls():
        if name not in PERIODS and name != "irregular":
            raise UsageError(f'"{name}" is no frequency. {did_you_mean(name, PERIODS)}')
    stated = stated.with_columns(
        periods=pl.col("frequency").replace_strict(PERIODS, default=None, return_dtype=pl.Int32)
    )
    unknown = stated.filter(pl.col("periods").is_null())
    gap = pl.col("gap")
    usual = (
        rows.join(unknown, on="job", how="semi", maintain_order="left")
        .filter(~pl.col("is_bonus"))
        .select(job, gap=pl.when(job == job.shift()).then(day.diff().dt.total_days()))
        .drop_nulls()
        .group_by("job")
        .agg(gap.filter((gap / gap.quantile(0.5, "lower")).is_between(0.7, 1.35)).mean())
    )
    choices = np.array([52, 26, 24, 12, 4], np.int32)
    nearest = np.abs(np.log(usual["gap"].to_numpy()[:, None] * choices / 365.25)).argmin(axis=1)
    guessed = usual.select("job", guess=choices[nearest])
    return stated.join(guessed, on="job", how="left").select(
        "job", "frequency", pl.coalesce("periods", "guess", PERIODS["biweekly"]).cast(pl.Int32)
    )


def taxed(rows: pl.DataFrame, law: TaxLaw, are_net: bool) -> pl.DataFrame:
    """`paydays` with gross, the taxes and net in cents. They are null in a year with no table."""
    places = {year: place for place, year in enumerate(law.years)}
    numbers = rows.select(
        "cents",
        job_year=job.cast(pl.Int64) * 10_000 + pl.col("year"),
        place=pl.col("year").replace_strict(places, default=-1, return_dtype=pl.Int64),
        periods=pl.when("is_bonus").then(0).otherwise("periods").cast(pl.Int64),
    )
    cents, job_years, years, periods = (np.array(column.to_numpy()) for column in numbers)
    out = run_payroll(cents, are_net, job_years, years, periods, *_arrays(law))
    columns = [pl.Series(name, row) for name, row in zip(("gross", *TAXES), out, strict=True)]
    known = numbers["place"] >= 0
    rows = rows.with_columns(pl.when(known).then(column).alias(column.name) for column in columns)
    net = pl.col("cents") if are_net else pl.col("gross") - pl.sum_horizontal(TAXES)
    return rows.with_columns(net=net).drop("cents")


def _arrays(law: TaxLaw) -> tuple[Floats, Floats, Floats]:
    years = [law[year] for year in law.years]
    starts, steps = np.zeros((2, len(years), max(len(y.withholding.starts) for y in years)))
    for place, year in enumerate(years):
        count = len(year.withholding.starts)
        starts[place, :count] = 100 * year.withholding.starts
        steps[place, :count] = year.withholding.steps
    figures = np.array(
        [
            (
                *(100 * y.extra, y.bonus_rate, y.social_security_rate, 100 * y.wage_base),
                *(y.medicare_rate, y.medicare_surtax_rate, 100 * y.medicare_surtax_over),
                y.state_rate,
            )
            for y in years
        ]
    )
    return starts, steps, figures


def job_years(rows: pl.DataFrame, law: TaxLaw) -> pl.DataFrame:
    """Each job's year in dollars, from `taxed` paydays.

    `excess_withholding` is equation 2: what was withheld, less what equal paychecks would have had
    withheld. Bonuses are withheld from at a flat rate, and take no part in it.
    """
    gross, regular = pl.col("gross") / 100, pl.col("regular")
    rows = rows.with_columns(regular=pl.when(~pl.col("is_bonus")).then(gross))
    years = (
        rows.with_columns(withheld=_withheld(rows, "regular", law))
        .group_by("job", "year", maintain_order=True)
        .agg(
            pl.col("^(customer_id|stream_id|frequency|periods)$").first(),
            paydays=(~pl.col("is_bonus")).sum(),
            gross=gross.sum(),
            federal_tax=pl.col("federal_tax").sum() / 100,
            mean_paycheck=regular.mean(),
            paycheck_sd=regular.std(),
            withheld=pl.col("withheld").sum(),
        )
    )
    excess = pl.col("withheld") - pl.col("paydays") * _withheld(years, "mean_paycheck", law)
    years = years.with_columns(excess_withholding=excess.round(2).abs()).drop("withheld")
    known = pl.col("year").is_in(law.years)
    return years.with_columns(
        pl.when(known).then(pl.col("gross", "federal_tax", "excess_withholding"))
    )


def _withheld(rows: pl.DataFrame, column: str, law: TaxLaw) -> pl.Series:
    """Unrounded, and 0 where there is no amount."""
    gross, periods, years = (rows[name].to_numpy() for name in (column, "periods", "year"))
    withheld = np.zeros(rows.height)
    for year in set(rows["year"].unique()) & set(law.years):
        at = np.flatnonzero((years == year) & ~np.isnan(gross))
        withheld[at] = law[year].withholding(gross[at] * periods[at]) / periods[at]
    return pl.Series(withheld)
