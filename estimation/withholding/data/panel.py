"""The sample: each customer's whole calendar years, with their income and refunds."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...sample import as_floats, require_columns
from ..economics.law import PERIODS, TaxLaw
from ..economics.payroll import job_years, missing_years, paydays, taxed
from ..options import Options
from .validation import dated, payments

LEAST_CUSTOMERS = 30
# Appendix A.3 asks for pay in two thirds of the time. A refund is looked for once June is seen.
_PAID_MONTHS, _FILING_MONTHS = 8, 6
_FORTNIGHTS = 26
KEY = ["customer", "year"]

day, year, amount = pl.col("posted_date"), pl.col("year"), pl.col("amount")


class SmallSampleError(FitError):
    """Too few customers have enough years of pay. What needs only refunds can still be done."""


@dataclass(frozen=True)
class Frames:
    """The arguments of `fit_frames`, checked. Those that were not given are empty."""

    paychecks: pl.DataFrame
    other_income: pl.DataFrame
    refunds: pl.DataFrame
    tax_payments: pl.DataFrame
    spending: pl.DataFrame
    balances: pl.DataFrame
    months: pl.DataFrame
    transactions: pl.DataFrame
    stimulus: pl.DataFrame


def checked(paychecks: pl.DataFrame, **given: pl.DataFrame | None) -> Frames:
    def frame(name: str, when: str = "posted_date", value: str = "amount") -> pl.DataFrame:
        found = given[name]
        schema = {"customer_id": pl.String, when: pl.Date, value: pl.Float64}
        return pl.DataFrame(schema=schema) if found is None else found

    flows = [
        payments(frame("other_income"), "other_income", "mostly positive"),
        payments(frame("refunds"), "refunds", "positive", {"is_federal": True}),
        payments(frame("tax_payments"), "tax_payments", "mostly negative", {"is_federal": True}),
        payments(frame("spending"), "spending", "mostly negative"),
        payments(frame("transactions"), "transactions", "any", {"flow": None}),
        payments(frame("stimulus"), "stimulus", "positive"),
    ]
    stated = frame("balances", "date", "balance")
    require_columns(stated, ["balance"], "balances")
    balances = dated(stated, "balances", "date").with_columns(as_floats(stated["balance"]))
    if given["months"] is None:
        active = (dated(paychecks, "paychecks", "posted_date"), *flows)
        months = pl.concat(
            rows.select("customer_id", month=day.dt.month_start()).unique() for rows in active
        )
    else:
        months = dated(given["months"], "months", "month")
    months = months.with_columns(pl.col("month").dt.month_start()).unique()
    other_income, refunds, tax_payments, spending, transactions, stimulus = flows
    return Frames(
        *(paychecks, other_income, refunds, tax_payments, spending),
        *(balances, months, transactions, stimulus),
    )


@dataclass
class Panel:
    """`rows` has each usable year. Its `customer` is a row of `customers`, which has the IDs.

    `seasons` has the federal `refund` of each `year` whose filing season is loaded.
    """

    customers: pl.DataFrame = field(default_factory=pl.DataFrame)
    rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    seasons: pl.DataFrame = field(default_factory=pl.DataFrame)
    funnel: list[dict[str, object]] = field(default_factory=list)
    years_without_table: list[int] = field(default_factory=list)

    def numbered(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The sample's rows of a frame, with `customer` for their IDs."""
        return frame.join(self.customers, on="customer_id").drop("customer_id")


def build_panel(frames: Frames, law: TaxLaw, options: Options) -> Panel:
    paid = taxed(paydays(frames.paychecks), law, are_net=True)
    if paid.is_empty():
        raise SmallSampleError(
            "No paychecks were found. Load transactions that include customers' pay, run "
            "`bankmicro refresh`, and see the table pay_streams."
        )
    panel = Panel(years_without_table=missing_years(paid))
    if paid["gross"].null_count() == paid.height:
        raise SmallSampleError(law.lacking(panel.years_without_table))
    panel.customers = (
        paid.select("customer_id").unique().sort("customer_id").with_row_index("customer")
    )
    jobs = panel.numbered(job_years(paid, law))
    months = panel.numbered(frames.months).with_columns(year=pl.col("month").dt.year())
    seen = months.group_by(KEY).agg(
        months=pl.len(),
        filed=(pl.col("month").dt.month() <= _FILING_MONTHS).sum() == _FILING_MONTHS,
    )
    paid_months = panel.numbered(paid.select("customer_id", "year", day.dt.month()).unique())
    rows = (
        seen.join(_pay(jobs, law), on=KEY, how="left")
        .join(paid_months.group_by(KEY).len("paid_months"), on=KEY, how="left")
        .join(_other_income(panel.numbered(frames.other_income)), on=KEY, how="left")
        .with_columns(pl.col("paid_months", "other_income", "other_income_within").fill_null(0))
    )
    rows = _select(panel, rows, _regular(panel, frames.paychecks, jobs, options), law, options)

    refunds = _yearly(panel.numbered(frames.refunds.filter("is_federal")), "refund_received")
    filed = seen.filter("filed").join(refunds, on=KEY, how="left")
    filed = filed.select("customer", year - 1, refund=pl.col("refund_received").fill_null(0))
    to_irs = frames.tax_payments.filter("is_federal").with_columns(-amount)
    taxes = _yearly(panel.numbered(to_irs), "tax_payments")
    closing = pl.col("date")
    balances = panel.numbered(
        frames.balances.filter(closing.dt.month() == 12, closing.dt.day() == 31)
    )
    balances = balances.group_by("customer", year=closing.dt.year()).agg(
        pl.when(~pl.col("balance").has_nulls()).then(pl.col("balance").sum())
    )
    opening = balances.select("customer", year + 1, opening_balance="balance")
    for extra in (refunds, filed, taxes, balances, opening):
        rows = rows.join(extra, on=KEY, how="left")
    # Sums in another order differ in their last digits, which must not decide a customer's group.
    rows = rows.with_columns(pl.col("refund_received", "tax_payments").fill_null(0))
    rows = rows.with_columns(pl.col(pl.Float64).round(4)).sort(KEY)
    filed = filed.join(panel.customers, on="customer").drop("customer")
    panel.customers = panel.customers[rows["customer"].unique().sort()].drop("customer")
    panel.customers = panel.customers.with_row_index("customer")
    panel.seasons = panel.numbered(filed).with_columns(pl.col("refund").round(4)).sort(KEY)
    panel.rows = rows.with_columns(pl.col("customer").rle_id())
    return panel


def _yearly(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    return rows.group_by("customer", year=day.dt.year()).agg(amount.sum().alias(name))


def _pay(jobs: pl.DataFrame, law: TaxLaw) -> pl.DataFrame:
    """A year with one payday more or less than usual owes that to the calendar, and not to risk."""
    periods, lacking = pl.col("periods"), pl.col("periods") - pl.col("paydays").cast(pl.Int32)
    evened = pl.when(lacking.abs() == 1).then(lacking * pl.col("mean_paycheck")).fill_null(0)
    years = (
        jobs.drop_nulls("gross")
        .group_by(KEY)
        .agg(
            pl.col("gross", "federal_tax", "excess_withholding").sum(),
            pay=(pl.col("gross") + evened).sum(),
            pay_within=(pl.col("paycheck_sd") ** 2 * periods / _FORTNIGHTS).sum(),
        )
    )
    even = np.zeros(years.height)
    for number in years["year"].unique():
        at = (years["year"] == number).to_numpy()
        even[at] = law[number].withholding(years["gross"].to_numpy()[at])
    return years.with_columns(payroll_gap=pl.col("federal_tax") - pl.Series(even))


def _other_income(rows: pl.DataFrame) -> pl.DataFrame:
    """Each year's total, and the variance of its 26 fortnights."""
    fortnight = ((day.dt.ordinal_day() - 1) // 14).clip(upper_bound=_FORTNIGHTS - 1)
    sums = rows.group_by("customer", year=day.dt.year(), fortnight=fortnight).agg(amount.sum())
    squares = (amount**2).sum() - amount.sum() ** 2 / _FORTNIGHTS
    return sums.group_by(KEY).agg(
        other_income=amount.sum().clip(0), other_income_within=squares.clip(0) / (_FORTNIGHTS - 1)
    )


def _regular(
    panel: Panel, paychecks: pl.DataFrame, jobs: pl.DataFrame, options: Options
) -> pl.Series:
    """The customers who have a regular job that pays at the frequency asked for."""
    usual = ["weekly", "biweekly", "semimonthly", "monthly"]
    wanted = usual if options.frequency == "any" else [options.frequency]
    jobs = jobs.filter(
        pl.col("periods").is_in([PERIODS[name] for name in wanted]),
        pl.col("frequency").ne_missing("irregular"),
    )
    if "is_regular" in paychecks.columns:
        owner = [name for name in ("customer_id", "stream_id") if name in paychecks.columns]
        flagged = paychecks.select(owner).filter(paychecks["is_regular"].cast(pl.Boolean)).unique()
        flagged = panel.numbered(flagged.cast(pl.String))
        jobs = jobs.join(flagged, on=flagged.columns, how="semi", nulls_equal=True)
    return jobs["customer"].unique()


def _select(
    panel: Panel, rows: pl.DataFrame, regular: pl.Series, law: TaxLaw, options: Options
) -> pl.DataFrame:
    """Apply the rules in turn, and refuse at the first that leaves too few customers."""
    least, longest = options.min_years, rows.group_by("customer").agg(pl.col("months").sum())
    income = (pl.col("pay") + pl.col("other_income")).max().over("customer")
    frequency = "" if options.frequency == "any" else f" {options.frequency}"
    rules = [
        (
            f"{least} whole calendar years",
            pl.col("months") == 12,
            f"The history is too short. Income risk needs {least} whole calendar years "
            f"({12 * least} months, from a January), and the longest history here has "
            f"{longest['months'].max() or 0!s} months. Load more history.",
        ),
        (
            "A tax table for those years",
            year.is_in(law.years),
            law.lacking(set(rows["year"]) - set(law.years)),
        ),
        (
            f"A regular{frequency} job",
            pl.col("customer").is_in(regular.implode()),
            f"Too few customers have regular{frequency} pay. See pay_streams, and frequency.",
        ),
        (
            f"Pay in {_PAID_MONTHS} months of each year",
            pl.col("paid_months") >= _PAID_MONTHS,
            f"Too few customers have {least} years with pay in most months. Load more history.",
        ),
        (
            f"Income of at most ${options.max_income:,.0f}",
            income <= options.max_income,
            "Too few customers have incomes under max_income. Raise it.",
        ),
    ]
    panel.funnel.append({"rule": "Paychecks", "n": panel.customers.height})
    if panel.customers.height < LEAST_CUSTOMERS and rows.filter(rules[0][1]).height >= least:
        raise SmallSampleError(
            f"Only {panel.customers.height} customers have paychecks, and the fit needs "
            f"{LEAST_CUSTOMERS}. Load more accounts."
        )
    for rule, holds, remedy in rules:
        rows = rows.filter(holds).filter(pl.len().over("customer") >= least)
        panel.funnel.append({"rule": rule, "n": (count := rows["customer"].n_unique())})
        if count < LEAST_CUSTOMERS:
            raise SmallSampleError(
                f"{remedy} Of {panel.customers.height:,} customers with paychecks {count:,} "
                f"remain, and the fit needs {LEAST_CUSTOMERS}."
            )
    return rows
