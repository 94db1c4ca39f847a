"""Each offer's rate in each month: the commonest where it was sold, and imputed where not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...sample import Codes, Floats
from .like_loans import ONE_RATE, LikeLoans
from .menu import Calendar, Menu
from .months import first_day

NEW, RENEWAL = 0, 1
# An offer is off the market before its first sale, or after its last, if this many were due.
_MISSED_SALES = 12


@dataclass(frozen=True)
class Rates:
    """In percentage points, by month, kind of customer (NEW or RENEWAL) and offer."""

    months: range
    values: Floats
    sales: Floats
    one_price: NDArray[np.bool_]

    def during(self, months: range) -> Rates:
        span = slice(months.start - self.months.start, months.stop - self.months.start)
        return Rates(months, self.values[span], self.sales[span], self.one_price[span])

    @property
    def imputed(self) -> NDArray[np.bool_]:
        pooled = self.sales.sum(axis=1, keepdims=True)
        return np.asarray(np.where(self.one_price[:, None, None], pooled, self.sales) == 0)

    @property
    def on_sale(self) -> NDArray[np.bool_]:
        """By month and offer."""
        sold = self.sales.sum(axis=1)
        begun, going = np.cumsum(sold, axis=0) > 0, np.cumsum(sold[::-1], axis=0)[::-1] > 0
        market = sold.sum(axis=1)
        share = sold.sum(axis=0) / max(market.sum(), 1)
        late, early = (share * (market @ ~side) > _MISSED_SALES for side in (begun, going))
        return np.asarray((begun | ~late) & (going | ~early))

    def frame(self, menu: Menu) -> pl.DataFrame:
        month, kind, offer = np.indices(self.values.shape).reshape(3, -1)
        return (
            menu.frame()[offer]
            .drop("offer")
            .with_columns(
                month=pl.Series([first_day(number) for number in self.months]).gather(month),
                is_renewal=pl.Series(kind == RENEWAL),
                rate=pl.Series(self.values.ravel() / 100).round(8),
                sales=pl.Series(self.sales.ravel()).cast(pl.Int32),
                is_imputed=pl.Series(self.imputed.ravel()),
            )
        )


def monthly_rates(sales: pl.DataFrame, menu: Menu, calendar: Calendar, like: LikeLoans) -> Rates:
    """After a ban both kinds of customer have one rate. Months that cannot be filled are NaN.

    Where like loans' rates spread widely, the commonest is an accident, and the mean is used.
    """
    months = calendar.months
    one_price = np.array(months) >= (np.inf if calendar.ban is None else calendar.ban)
    sales = sales.drop_nulls(["offer", "is_renewal"]).select(
        "offer",
        at=pl.col("month") - months.start,
        kind=pl.col("is_renewal").cast(pl.Int32),
        rate=pl.col("points").round(6),
    )
    counts = np.zeros((len(months), 2, len(menu)))
    np.add.at(counts, tuple(sales[name].to_numpy() for name in ("at", "kind", "offer")), 1)
    pooled = pl.Series(one_price).gather(sales["at"])
    sales = sales.with_columns(kind=pl.when(pooled).then(NEW).otherwise("kind")).drop_nulls("rate")
    cell = ("at", "kind", "offer")
    if like.spread > ONE_RATE:
        usual = sales.group_by(cell).agg(pl.col("rate").mean())
    elif like.risk:  # net of an estimated add-on, equal rates are only nearly so
        usual = sales.group_by(cell).agg(pl.col("rate").median())
    else:
        modes = sales.group_by(*cell, "rate").len()
        modes = modes.filter(pl.col("len") == pl.col("len").max().over(cell))
        usual = modes.group_by(cell).agg(pl.col("rate").median())
    values = np.full(counts.shape, np.nan)
    values[tuple(usual[name].to_numpy() for name in cell)] = usual["rate"]
    values[~one_price] = impute(values[~one_price], menu)
    values[one_price] = impute(values[one_price, :1], menu)
    return Rates(months, values, counts, one_price)


def impute(rates: Floats, menu: Menu) -> Floats:
    """Fill gaps by regression on the month, lender, product, period and kind of customer.

    Their interactions enter too, each shrunk as if one more observation had found it to be zero.
    """
    seen = ~np.isnan(rates).ravel()
    if not seen.any():
        return rates
    month, kind, offer = np.indices(rates.shape).reshape(3, -1)
    owner, product, period = menu.owner[offer], menu.product[offer], menu.period[offer]
    # Interpolated, the monthly mean carries the level across a month with no sales at all.
    counts = np.bincount(month[seen], minlength=len(rates))
    totals = np.bincount(month[seen], rates.ravel()[seen], len(rates))
    level = np.interp(month, np.flatnonzero(counts), totals[counts > 0] / counts[counts > 0])
    main = [_dummies(codes) for codes in (month, kind, owner, product, period)]
    pairs = [(offer,), (owner, kind), (month, kind), (month, owner), (month, period)]
    pairs += [(offer, kind), (month, owner, kind)] if rates.shape[1] > 1 else []
    shrunk = [_dummies(*codes) for codes in pairs]
    design = sparse.csr_array(sparse.hstack([*main, *shrunk]))
    free = sum(block.shape[1] for block in main)
    penalty = sparse.diags_array(np.where(np.arange(design.shape[1]) < free, 1e-6, 1.0))
    known = design[np.flatnonzero(seen)]
    effects = spsolve(
        sparse.csc_array(known.T @ known + penalty),
        known.T @ (rates.ravel() - level)[seen],
        permc_spec="MMD_AT_PLUS_A",
    )
    return np.where(np.isnan(rates), (level + design @ effects).reshape(rates.shape), rates)


def _dummies(*codes: Codes) -> sparse.csr_array:
    group = np.ravel_multi_index(codes, [int(code.max()) + 1 for code in codes])
    return sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
