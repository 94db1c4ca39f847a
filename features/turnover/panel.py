"""The rows of `turnover_panel`."""

from __future__ import annotations

import polars as pl

from ...store.derivation import Inputs
from .lives import observed_lives

# Fewer days than this are too few to scale up to a year.
FEWEST_DAYS = 28
_PROFILE = ("product", "holder_type", "online_banking", "large_initial_balance", "over_65")
_BANK = ("bank_id", "first", "last", "lists_closures")


def turnover_panel(inputs: Inputs) -> pl.DataFrame:
    opened, closed, year = pl.col("opened_date"), pl.col("closed_date"), pl.col("year")
    first, last, accounts = pl.col("first"), pl.col("last"), pl.col("accounts")
    bought = pl.col("acquired_date")
    # Accounts that are alike are counted before they are repeated for each year of their lives.
    alike = (
        observed_lives(inputs)
        .lazy()
        # A bought account is no opening. It counts from the first new year in its buyer's hands.
        .with_columns(
            opened_date=pl.when(bought.is_null()).then(opened),
            since=pl.max_horizontal(
                first, pl.date((bought - pl.duration(days=1)).dt.year() + 1, 1, 1)
            ),
        )
        .filter(
            (opened <= last).fill_null(True),
            (closed >= pl.col("since")).fill_null(True),
            pl.col("since") <= last,
        )
        .group_by(
            *_BANK,
            *_PROFILE[:3],
            "birth_year",
            "is_successor",
            "is_replaced",
            large_initial_balance=pl.col("initial_balance")
            > inputs.values["turnover_large_balance"],
            since=pl.col("since").dt.year(),
            opened_in=pl.when(opened >= first).then(opened.dt.year()),
            closed_in=pl.when(closed <= last).then(closed.dt.year()),
        )
        .agg(accounts=pl.len())
    )
    years = pl.int_ranges(
        pl.coalesce("opened_in", "since"), pl.coalesce("closed_in", last.dt.year()) + 1
    )
    opens, closes = year.eq_missing(pl.col("opened_in")), year.eq_missing(pl.col("closed_in"))
    cells = (
        alike.with_columns(year=years)
        .explode("year")
        .with_columns(
            over_65=pl.when(pl.col("holder_type").is_in(["business", "trust"]))
            .then(False)
            .otherwise(year - pl.col("birth_year") > 65)
        )
        .group_by(*_BANK, "year", *_PROFILE)
        .agg(
            existing_before=(accounts * ~opens).sum(),
            opened=(accounts * opens).sum(),
            closed=(accounts * closes).sum(),
            existing=(accounts * ~closes).sum(),
            acquired=(accounts * (year == pl.col("since")) * (year > first.dt.year())).sum(),
            opened_internally=(accounts * (opens & pl.col("is_successor"))).sum(),
            closed_internally=(accounts * (closes & pl.col("is_replaced"))).sum(),
        )
    )
    return _with_rates(cells).sort("bank_id", "year", "profile").collect()


def _with_rates(cells: pl.LazyFrame) -> pl.LazyFrame:
    year, existing, turnover = pl.col("year"), pl.col("existing"), pl.col("turnover")
    start = pl.max_horizontal("first", pl.date(year, 1, 1))
    end = pl.min_horizontal("last", pl.date(year, 12, 31))
    days = (end - start).dt.total_days() + 1
    coverage = days / pl.date(year, 12, 31).dt.ordinal_day()
    return cells.with_columns(
        pl.when("lists_closures").then(pl.col("closed", "closed_internally")),
        profile=pl.concat_str(
            (pl.col(name).cast(pl.String).fill_null("?") for name in _PROFILE), separator="/"
        ),
        observed_from=start,
        observed_to=end,
        coverage=coverage,
        turnover=pl.when(existing > 0, days >= FEWEST_DAYS).then(
            pl.col("opened") / coverage / existing
        ),
    ).with_columns(average_life=pl.when(turnover > 0).then(1 / turnover))
