"""One row for each stream: its frequency, its amounts, what comes next, and the paper's flags."""

from __future__ import annotations

import polars as pl

from ...store.derivation import Inputs
from .calendar import OFFSET
from .rhythm import cents, measure

# Days past its expected date after which a stream has stopped.
_GRACE = {
    "weekly": 10,
    "biweekly": 17,
    "semimonthly": 19,
    "monthly": 17,
    "bimonthly": 31,
    "quarterly": 31,
    "semiannual": 31,
    "annual": 31,
}
_IRREGULAR_SILENCE = 62
# The most days between one job's last payday and the next job's first.
_BETWEEN_JOBS = "92d"

day, gap, size = pl.col("posted_date"), pl.col("gap"), pl.col("cents")


def _money(in_cents: pl.Expr) -> pl.Expr:
    return (in_cents.cast(pl.Int64).cast(pl.Decimal(38, 2)) / 100).cast(pl.Decimal(18, 2))


def _spread(paydays: pl.DataFrame, key: str) -> pl.DataFrame:
    """The statistics of the paper's appendix A.2, from paydays in order of `key` and day."""
    same = pl.col(key) == pl.col(key).shift()
    return (
        paydays.with_columns(gap=pl.when(same).then(pl.col("day").diff()))
        .with_columns(off=(gap - gap.median().over(key)).abs())
        .group_by(key)
        .agg(
            paydays=pl.len(),
            median_cents=size.median(),
            median_gap=gap.median(),
            gap_deviation=pl.col("off").median(),
            amount_variation=(size.std() / size.mean()).round(9),
            longest_gap=gap.max(),
        )
        .sort(key)
    )


def _streams(
    rows: pl.DataFrame, inputs: Inputs, name: str, carried: list[str], credits: bool
) -> pl.DataFrame:
    rows = rows.with_columns(
        cents=cents(pl.col("amount")), account=pl.col("account_id").rank("dense")
    )
    rhythm = measure(rows, ["stream_id"], "monthly" if credits else "annual")
    latest = pl.col("payday") == pl.col("payday").max().over("group")
    # The rows of the last payday say where the stream goes now, and what it is called.
    now = (
        rhythm.rows.filter(latest)
        .sort("group", "cents", "account", name)
        .group_by("group", maintain_order=True)
        .agg(
            pl.col("stream_id", "customer_id", "account_id", name, *carried).last(), last=size.sum()
        )
    )
    spans = rhythm.rows.group_by("group").agg(
        first_date=day.min(), last_date=day.max(), accounts=pl.col("account").n_unique()
    )
    streams = pl.concat(
        [
            now,
            spans.sort("group").drop("group"),
            _spread(rhythm.paydays, "group").drop("group"),
            rhythm.forecast(credits, inputs.values["pay_holidays"]),
        ],
        how="horizontal",
    )
    if not credits:
        drifts = (pl.col("frequency") == "irregular") & pl.col("median_gap").is_between(23, 38)
        streams = streams.with_columns(
            frequency=pl.when(drifts).then(pl.lit("monthly")).otherwise("frequency"),
            next_expected_date=pl.when(drifts)
            .then(pl.col("last_date").dt.offset_by("1mo"))
            .otherwise("next_expected_date"),
        )
    end, expected = pl.lit(inputs.values["data_end"], pl.Date), pl.col("next_expected_date")
    late = (end - expected).dt.total_days() > pl.col("frequency").replace_strict(
        _GRACE, default=None
    )
    silent = (end - pl.col("last_date")).dt.total_days() > pl.max_horizontal(
        2 * pl.col("longest_gap"), _IRREGULAR_SILENCE
    )
    stopped, sign = late.fill_null(silent), 1 if credits else -1
    return streams.with_columns(
        is_stopped=stopped,
        next_expected_date=pl.when(~stopped).then(expected),
        median_amount=_money(sign * pl.col("median_cents").floor()),
        last_amount=_money(sign * pl.col("last")),
    )


def recurring_streams(inputs: Inputs) -> pl.DataFrame:
    rows = inputs.scan("recurring_payments").drop("load_id", "line").collect()
    return _streams(rows, inputs, "payee", ["type"], credits=False).rename({"paydays": "payments"})


def income_streams(inputs: Inputs) -> pl.DataFrame:
    payments = inputs.scan("income_payments").drop("load_id", "line")
    rows = payments.filter(pl.col("stream_id").is_not_null(), ~pl.col("is_bonus")).collect()
    streams = _streams(rows, inputs, "payer", ["income_type", "evidence"], credits=True)
    if inputs.values["pay_rule"] == "paper":
        streams = _as_in_paper(streams, rows.filter(income_type="pay"))
    return streams.with_columns(
        is_regular=(pl.col("paydays") >= 5)
        & (pl.col("median_cents") > 200_00)
        & (pl.col("gap_deviation") <= 5)
        & (pl.col("amount_variation") <= 1)
    )


def _as_in_paper(streams: pl.DataFrame, pay: pl.DataFrame) -> pl.DataFrame:
    """Each credit is a paycheck, and the median gap alone gives the frequency (A.4)."""
    checks = pay.select("stream_id", day=day.to_physical() + OFFSET, cents=cents(pl.col("amount")))
    median = pl.col("median_gap")
    ranges = {
        "weekly": (7, 7),
        "biweekly": (14, 14),
        "semimonthly": (14.5, 16),
        "monthly": (28, 31),
    }
    literal = _spread(checks.sort("stream_id", "day"), "stream_id").with_columns(
        frequency=pl.coalesce(
            *(
                pl.when(median.is_between(*span)).then(pl.lit(name))
                for name, span in ranges.items()
            ),
            pl.lit("irregular"),
        ),
        median_amount=_money(pl.col("median_cents").floor()),
    )
    return streams.update(literal, on="stream_id", include_nulls=False)


def paychecks(inputs: Inputs) -> pl.DataFrame:
    return inputs.scan("income_payments").filter(income_type="pay").collect()


def pay_streams(inputs: Inputs) -> pl.DataFrame:
    def month(column: str) -> pl.Expr:
        return pl.col(column).dt.year() * 12 + pl.col(column).dt.month()

    paid = inputs.scan("paychecks").group_by("customer_id")
    observed = (
        inputs.scan("opening_balances")
        .select("account_id", "first_date", "last_date")
        .join(inputs.scan("account_owners").select("account_id", "customer_id"), on="account_id")
        .group_by("customer_id")
        .agg(months=month("last_date").max() - month("first_date").min() + 1)
    )
    streams = (
        inputs.scan("income_streams")
        .filter(income_type="pay")
        .join(paid.agg(paid=month("posted_date").n_unique()), on="customer_id")
        .join(observed, on="customer_id")
        .with_columns(
            employer="payer",
            paid_share=pl.col("paid") / pl.col("months"),
            is_stable=3 * pl.col("paid") >= 2 * pl.col("months"),
        )
        .collect()
    )
    ended = streams.filter("is_stopped").select(
        "customer_id", ended="last_date", previous_stream_id="stream_id"
    )
    return streams.sort("first_date", "stream_id").join_asof(
        ended.sort("ended", "previous_stream_id"),
        left_on="first_date",
        right_on="ended",
        by="customer_id",
        tolerance=_BETWEEN_JOBS,
        allow_exact_matches=False,
        check_sortedness=False,
    )
