"""The bank's rate and beta beside those that other banks' call reports imply."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ...data.book import Book
from ...data.inputs import Frames
from ...data.panel import MARKET
from ...data.rates import YEAR_TO_JUNE, bank_years, yearly_short_rate
from .betas import LEAST_MOVE

_FEWEST = 5
# Failing local rivals, peers are within this factor of the bank's deposits.
_LIKE_SIZE = 3


def beside_peers(book: Book, frames: Frames, bank_id: str | None) -> list[dict[str, Any]]:
    """Call reports give only a rate on all deposits over a year to June, so the bank's own is put
    on that footing. A beta here is the change in that rate over the change in the short rate.
    """
    rates = bank_years(frames.bank_financials).drop_nulls("deposit_rate")
    reported = rates.filter(pl.col("bank_id") == pl.lit(bank_id, pl.String))
    own = _own_years(book)
    own = own if reported.height < own.height else reported.select("year", own="deposit_rate")
    who, rates = _peers(rates.filter(pl.col("bank_id").ne_missing(bank_id)), book, frames, bank_id)
    years = own.join(yearly_short_rate(frames.short_rate), on="year").drop_nulls().sort("year")
    years = years.join(rates, on="year", how="semi", maintain_order="left")
    if years.is_empty():
        return []
    year, paid, short = (years[name].to_numpy() for name in ("year", "own", "short_rate"))
    wide = rates.pivot("year", index="bank_id", values="deposit_rate")
    theirs = wide.select(map(str, year)).to_numpy().T
    found = {f"rate, year to June {year[-1]}": (paid[-1], theirs[-1])}
    changes = np.triu(short - short[:, None])
    for name, sign in (("up", 1), ("down", -1)):
        start, end = np.unravel_index((sign * changes).argmax(), changes.shape)
        if sign * (move := changes[start, end]) >= LEAST_MOVE:
            betas = ((each[end] - each[start]) / move for each in (paid, theirs))
            found[f"beta {name}, {year[start]} to {year[end]}"] = (next(betas), next(betas))
    table = []
    for measure, (bank, others) in found.items():
        if (others := others[~np.isnan(others)]).size >= _FEWEST:
            quartiles = np.quantile(others, [0.25, 0.5, 0.75])
            row = dict(zip(("lower_quartile", "median", "upper_quartile"), quartiles, strict=True))
            unit = "rate" if measure.startswith("rate") else "share"
            peers = f"{others.size:,} {who}"
            table.append({"measure": measure, "bank": bank, **row, "unit": unit, "peers": peers})
    return table


def _own_years(book: Book) -> pl.DataFrame:
    """The rate on all the products together, in each year to June that has all their quarters."""
    months = pl.concat(
        pl.DataFrame({"date": p.months, "balance": p.balances.sum(axis=1), "rate": p.rates}).filter(
            p.stated
        )
        for p in book.products
    ).filter(pl.col("balance") > 0)
    rate = (pl.col("balance") * pl.col("rate")).sum() / pl.col("balance").sum()
    whole = pl.col("date").dt.quarter().n_unique() == 4
    return (
        months.group_by(year=YEAR_TO_JUNE)
        .agg(own=pl.when(whole).then(rate))
        .fill_nan(None)
        .drop_nulls()
    )


def _peers(
    rates: pl.DataFrame, book: Book, frames: Frames, bank_id: str | None
) -> tuple[str, pl.DataFrame]:
    shares, size = frames.bank_county_shares, sum(product.balance for product in book.products)
    counties = shares.filter(pl.col("bank_id") == pl.lit(bank_id, pl.String))
    sizes = frames.bank_financials.sort("report_date").unique("bank_id", keep="last")
    groups = {
        "in its counties": shares.join(counties, on=MARKET, how="semi"),
        "of like size": sizes.filter(
            pl.col("deposits").is_between(size / _LIKE_SIZE, size * _LIKE_SIZE)
        ),
    }
    for who, banks in groups.items():
        if (found := rates.join(banks, on="bank_id", how="semi"))["bank_id"].n_unique() >= _FEWEST:
            return who, found
    return "of any size", rates
