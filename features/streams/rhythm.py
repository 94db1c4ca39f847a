"""How regularly the payments of each group come."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .calendar import EARLIER, LATER, OFFSET, calendar

FREQUENCIES = (
    *("irregular", "weekly", "biweekly", "semimonthly", "monthly"),
    *("bimonthly", "quarterly", "semiannual", "annual"),
)
# Amounts belong to one band until the next larger one is this many times as large.
_BAND_STEP = 1.2


def keeps_time(share: float = 0.6) -> pl.Expr:
    """Whether enough of a group's gaps have one length."""
    return (pl.col("beats") > 0) & (pl.col("beats") >= share * (pl.col("paydays") - 1))


def cents(amount: pl.Expr) -> pl.Expr:
    """A DECIMAL(18,2)'s size, in cents."""
    return amount.to_physical().cast(pl.Int64).abs()


def _group_numbers(rows: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    numbered = rows.select(keys).with_row_index("row")
    return numbered.select(pl.col("row").first().over(keys)).to_series().cast(pl.Int64)


def with_bands(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Adds `band`, which numbers each group's runs of similar amounts."""
    rows = rows.with_columns(band=_group_numbers(rows, keys)).sort("band", "cents")
    band, size = pl.col("band"), pl.col("cents")
    breaks = (band != band.shift()) | (size > size.shift() * _BAND_STEP)
    return rows.with_columns(band=breaks.fill_null(True).cum_sum())


@dataclass(frozen=True)
class Rhythm:
    """`rows` in order of group and date, their `paydays`, and their `groups`, numbered from 0."""

    rows: pl.DataFrame
    paydays: pl.DataFrame
    groups: pl.DataFrame
    bounds: NDArray[np.int64]

    def forecast(self, credits: bool, holidays: Sequence[date] | None) -> pl.DataFrame:
        """Each group's `frequency` and `next_expected_date`."""
        from . import kernels

        kept = self.groups.select(pl.when(keeps_time()).then("period").otherwise(0)).to_series()
        frequency, following = kernels.forecast(
            self.bounds,
            self.paydays["day"].to_numpy(writable=True),
            self.paydays["on_beat"].to_numpy(writable=True),
            kept.to_numpy(writable=True),
            EARLIER if credits else LATER,
            calendar(None if holidays is None else tuple(holidays)),
        )
        expected = pl.Series(following - OFFSET).cast(pl.Date).set(pl.Series(following == 0), None)
        return pl.DataFrame(
            {"frequency": pl.Series(FREQUENCIES).gather(frequency), "next_expected_date": expected}
        )


def measure(rows: pl.DataFrame, keys: Sequence[str], slowest: str) -> Rhythm:
    """`rows` have a posted_date, `cents`, and an `account` number that follows the IDs' order."""
    from . import kernels

    group = _group_numbers(rows, keys).to_numpy()
    day = rows["posted_date"].to_physical().to_numpy().astype(np.int64) + OFFSET
    account = rows["account"].to_numpy().astype(np.int64)
    # Days fit 16 bits. A shard has far fewer than 2**23 accounts and 2**24 rows of this kind.
    fits = max(len(group) >> 1, int(account.max(initial=0))) < 1 << 23
    order = (
        np.argsort((group << 16 | day) << 23 | account)
        if fits
        else np.lexsort((account, day, group))
    )
    rows, group, day = rows[order], group[order], day[order]
    starts = kernels.payday_starts(group, day, account[order])
    totals = np.add.reduceat(rows["cents"].to_numpy(), starts)
    bounds = np.append(np.flatnonzero(np.diff(group[starts], prepend=-1)), len(starts))
    found, on_beat, extra = kernels.find_beats(
        bounds, day[starts], totals, FREQUENCIES.index(slowest)
    )
    counts, parts = np.diff(bounds), np.diff(starts, append=len(day))
    owner = np.repeat(np.arange(len(counts)), counts)
    paydays = pl.DataFrame(
        {"group": owner, "day": day[starts], "cents": totals, "on_beat": on_beat}
    )
    groups = pl.DataFrame(
        {
            "first_row": starts[bounds[:-1]],
            "paydays": counts,
            **dict(zip(("period", "beats", "typical", "repeats", "usual"), found, strict=True)),
            "first_cents": totals[bounds[:-1]],
        }
    )
    rows = rows.with_columns(
        group=np.repeat(owner, parts),
        payday=np.repeat(np.arange(len(starts)), parts),
        on_beat=np.repeat(on_beat, parts),
        is_extra=np.repeat(extra, parts),
    )
    return Rhythm(rows, paydays, groups, bounds)


def is_period(*frequencies: str) -> pl.Expr:
    """Here "biweekly" covers semimonthly too."""
    return pl.col("period").is_in([FREQUENCIES.index(name) for name in frequencies])
