"""Simulated households' choices, written up as each lender's yearly snapshots."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...sample import Codes, Floats
from ..parameters import Parameters
from .world import World

FIRST_MONTH = 2013 * 12
MEAN_LOAN = 150_000
_TERM_YEARS = 30
_PREPAID_A_YEAR, _REPAID_A_YEAR = 0.03, 0.02
_DISCOUNTED_SHARE, _DISCOUNT = 0.1, 0.1
_REGIONS = np.arange(1, 13)  # their relative sizes
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Households:
    """`month` is 0 just after the first snapshot. The last `previous` and `choice` are no loan."""

    month: Codes
    previous: Codes
    income: Floats
    eligible: NDArray[np.bool_]
    choice: Codes


def write_books(
    households: Households,
    rates: Floats,
    earlier: int,
    world: World,
    parameters: Parameters,
    rng: np.random.Generator,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The reporting lenders' loans, and which of their accounts are the same switcher's."""
    menu, count = world.game.market.menu, len(households.month)
    buys, had_loan = households.choice < len(menu), households.previous < parameters.lenders
    offer = np.minimum(households.choice, len(menu) - 1)
    renews = buys & (menu.owner[offer] == households.previous)
    switches = buys & had_loan & ~renews
    month = FIRST_MONTH + households.month
    old = _old_loans(households, offer, switches, earlier, world, parameters, rng)

    def sometimes(share: float) -> NDArray[np.bool_]:
        return rng.random(count) < share * parameters.record_noise

    noise = parameters.record_noise * switches
    growth = noise * rng.normal(0.01, 0.02, count)
    growth += switches * sometimes(0.1) * rng.uniform(0, 0.25, count)
    discounts = _DISCOUNT * (rng.random(count) < _DISCOUNTED_SHARE)
    lifetime = np.ceil(rng.exponential(12 / _PREPAID_A_YEAR, count)).astype(np.intp)
    new_term = ~had_loan | (switches & sometimes(0.3))
    new = old | {
        "lender": menu.owner[offer],
        "number": np.where(renews, old["number"], count + rng.permutation(count)),
        "start": month,
        "day": old["chosen_day"],
        "region": np.where(
            switches & sometimes(0.05), rng.permutation(old["region"]), old["region"]
        ),
        "until": np.where(month < FIRST_MONTH, month, month // 12 * 12 + 11) + lifetime,
        "rate": rates[households.month + earlier, renews.astype(np.intp), offer] - discounts,
        "balance": old["balance"] * np.exp(growth),
        "product": menu.product[offer],
        "years": np.array(menu.periods)[menu.period[offer]],
        "is_renewal": renews,
        "maturity_year": np.where(new_term, month // 12 + _TERM_YEARS, old["maturity_year"]),
    }
    # The lender that a household leaves holds an older income, and now and then another borrower.
    old["income"] = old["income"] * np.exp(noise * rng.normal(-0.02, 0.08, count))
    old["birth_year"] = old["birth_year"] + switches * sometimes(0.02) * rng.integers(-4, 5, count)

    reporting = parameters.reporting_lenders or parameters.lenders
    was_seen = had_loan & (households.month >= 0) & (old["lender"] < reporting)
    is_seen = buys & (new["lender"] < reporting)
    frames = [_labelled(spells, world) for spells in (old, new)]
    spells = pl.concat([frames[0].filter(was_seen), frames[1].filter(is_seen)])
    if reporting == 1:
        spells = pl.concat([spells, _falling_due(old, was_seen, parameters, world)])
    years = range(FIRST_MONTH // 12 - 1, (FIRST_MONTH + parameters.months) // 12)
    switchers = pl.DataFrame(
        {"account_id": frames[1]["account_id"], "previous_account_id": frames[0]["account_id"]}
    )
    loans = pl.concat(_snapshot(spells, year) for year in years)
    return loans, switchers.filter(switches & was_seen & is_seen)


def _old_loans(
    households: Households,
    offer: Codes,
    switches: NDArray[np.bool_],
    earlier: int,
    world: World,
    parameters: Parameters,
    rng: np.random.Generator,
) -> Columns:
    """The loan that each household held, if it held one, and what is known of the household."""
    market, count = world.game.market, len(offer)
    menu, month = market.menu, FIRST_MONTH + households.month
    had_loan = households.previous < parameters.lenders
    # Half of those who switch do so on the day that their fixed period ends, and the rest near it.
    day = rng.integers(28, size=count)
    lag = switches * (rng.random(count) < 0.5) * rng.laplace(0, 10 * parameters.record_noise, count)
    end, end_day = np.divmod(28 * month + day - lag.clip(-56, 56).round().astype(np.intp), 28)
    years = np.where(rng.random(count) < 0.7, 10, rng.choice(menu.periods, count))
    years[end - 12 * years >= FIRST_MONTH - earlier] = 10
    is_renewal = (years <= 10) & (rng.random(count) < 0.25)
    made = end // 12 - years * (1 + is_renewal)

    is_restricted = np.zeros(len(menu.products), bool)
    is_restricted[menu.product] = market.restricted
    held = households.eligible & is_restricted.any()
    product = np.zeros(count, np.intp)
    for kind in np.unique(held):
        product[held == kind] = rng.choice(
            np.flatnonzero(is_restricted == kind), (held == kind).sum()
        )
    keeps = (market.restricted[offer] == held) & (rng.random(count) < 0.7)
    return {
        "lender": np.minimum(households.previous, parameters.lenders - 1),
        "number": rng.permutation(count),
        "start": end - 12 * years,
        "until": month,
        "chosen": month,
        "day": 1 + end_day,
        "chosen_day": 1 + day,
        "region": rng.choice(len(_REGIONS), count, p=_REGIONS / _REGIONS.sum()),
        "rate": rng.normal(4.8, 0.5, count).round(2),
        "balance": MEAN_LOAN
        * world.incomes.loan(households.income)
        * rng.lognormal(-0.031, 0.25, count),
        "product": np.where(keeps, menu.product[offer], product),
        "years": years,
        "is_renewal": is_renewal,
        "maturity_year": made + _TERM_YEARS,
        "birth_year": np.where(had_loan, made, month // 12)
        - rng.triangular(21, 28, 52, count).astype(np.intp),
        "income": world.incomes.mean + world.incomes.sd * households.income,
    }


def _falling_due(
    old: Columns, was_seen: NDArray[np.bool_], parameters: Parameters, world: World
) -> pl.DataFrame:
    """Loans whose period ends in the year after the last snapshot, like the year before."""
    stop = FIRST_MONTH + parameters.months
    like = {name: values[was_seen & (old["chosen"] >= stop - 12)] for name, values in old.items()}
    end = like["chosen"] + 12
    like |= {"number": like["number"] + 2 * len(was_seen), "years": np.full(len(end), 10)}
    return _labelled(like | {"start": end - 120, "until": end, "chosen": end}, world)


def _labelled(spells: Columns, world: World) -> pl.DataFrame:
    """Each lender numbers its own households and loans."""
    menu = world.game.market.menu
    lender = pl.Series(menu.lenders).gather(spells["lender"])
    number = pl.col("number").cast(pl.String).str.zfill(8)
    prefix = "M" + lender.str.slice(-1).str.to_uppercase()
    return pl.DataFrame(spells).with_columns(
        lender_id=lender,
        account_id=prefix + "L" + number,
        customer_id=prefix + "H" + number,
        product=pl.Series(menu.products).gather(spells["product"]),
    )


def _snapshot(spells: pl.DataFrame, year: int) -> pl.DataFrame:
    month, start = 12 * year + 11, pl.col("start")
    amortises = pl.col("product").is_in(["annuity", "linear"])
    repaid = amortises * _REPAID_A_YEAR * (month - pl.col("chosen")) / 12
    return spells.filter(start <= month, pl.col("until") > month).select(
        pl.lit(date(year, 12, 31)).alias("snapshot_date"),
        "lender_id",
        "account_id",
        "customer_id",
        (pl.col("rate") / 100).round(6),
        (pl.col("balance") * (1 - repaid)).round().cast(pl.Int64),
        pl.date(start // 12, start % 12 + 1, "day").alias("fixed_start_date"),
        (12 * pl.col("years")).alias("fixed_months"),
        "product",
        "is_renewal",
        "maturity_year",
        "birth_year",
        pl.col("income").round().cast(pl.Int64),
        pl.format("R{}", pl.col("region") + 1).alias("region"),
    )
