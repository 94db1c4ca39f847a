"""Customers who follow the model, year by year."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from ....store.errors import UsageError
from ....store.section import validated
from ....store.workers import run_shards
from ...options import check_draw
from ...sample import Floats
from ...simulation import Simulation
from ..economics.household import MOMENTS, Household, lognormal, policy, solve
from ..economics.kernels import Future
from ..economics.law import TaxLaw, spans
from ..economics.outcomes import LEAST_REFUND, steady_state
from ..economics.payroll import gross_to_net
from ..options import Preferences
from ..parameters import Parameters
from . import extracts

# Customers come in this many levels of mean pay, and of mean other income.
_LEVELS = 5
_BATCH = 500
_SEED_STREAM = 9


def simulate(size: int = 5_000, seed: int = 0, **values: Any) -> Simulation:
    """The checking accounts of `size` customers, who start in the model's steady state."""
    check_draw(size, seed, most=1_000_000)
    truth, law = validated(Parameters, values, "simulate withholding"), TaxLaw()
    years = list(range(truth.last_year - truth.years + 1, truth.last_year + 1))
    if lacking := set(years) - set(law.years):
        raise UsageError(
            f"There is no tax table for {spans(lacking)}. Set years and last_year so that they "
            f"stay within {spans(law.years)}."
        )
    tasks = [
        (household, customers, years, truth, seed)
        for household, customers in _kinds(size, seed, truth, law)
    ]
    parts = list(run_shards(_simulate_kind, tasks, "Simulating customers"))
    lives, transactions = (pl.concat(frames) for frames in zip(*parts, strict=True))
    lives = lives.sort("customer", "year")
    opening = lives.filter(pl.col("year") == years[0])["opening_balance"]
    return Simulation(
        model="withholding",
        truth=truth.model_dump(),
        files={
            "accounts_withholding.csv": extracts.accounts(opening, years[0]),
            "transactions_withholding.parquet": extracts.finished(transactions),
        },
        options=truth.model_dump(include=set(Preferences.model_fields), exclude_defaults=True),
        details={
            "withholding_years": lives.select(
                extracts.identifier("WC").alias("customer_id"), pl.exclude("customer")
            )
        },
    )


def _kinds(
    size: int, seed: int, truth: Parameters, law: TaxLaw
) -> list[tuple[Household, list[int]]]:
    """Each kind of customer. Their means and mean variances are the parameters exactly."""
    order = np.random.default_rng([_SEED_STREAM, seed]).permutation(size)
    levels = ndtri((np.arange(_LEVELS) + 0.5) / _LEVELS)
    moments = []
    for name, level in (("paycheck", order), ("other_income", order + order // _LEVELS)):
        factor = np.exp(getattr(truth, f"{name}_spread") * levels[level % _LEVELS] / levels.std())
        moments.append(getattr(truth, f"{name}_mean") * factor / factor.mean())
        moments.append(getattr(truth, f"{name}_sd") * factor / np.sqrt(np.mean(factor**2)))
    distinct, kind = np.unique(np.column_stack(moments), axis=0, return_inverse=True)
    shared = truth.model_dump(include={"risk_scale", *Preferences.model_fields})
    shared["law"] = law[truth.last_year - truth.years + 1]
    return [
        (
            Household(**dict(zip(MOMENTS, row.tolist(), strict=True)), **shared),
            np.flatnonzero(kind.ravel() == place).tolist(),
        )
        for place, row in enumerate(distinct)
    ]


def _simulate_kind(
    task: tuple[Household, list[int], list[int], Parameters, int],
) -> tuple[pl.DataFrame, pl.DataFrame]:
    household, numbers, years, truth, seed = task
    random = np.random.default_rng([_SEED_STREAM, seed, 1 + numbers[0]])
    law, customers, count = TaxLaw(), np.array(numbers), len(numbers)
    future = solve(household)
    wealth = steady_state(household, future)
    balance, settlement = random.choice(wealth.grid.carried, count, p=wealth.mass), np.zeros(count)
    lives, transactions = [], []
    # The first year is lived twice. The first time goes unrecorded, and leaves a refund or a bill.
    for turn, year in enumerate([years[0], *years]):
        home = replace(household, law=law[year])
        future = solve(home, future)  # Each year's law is expected to last.
        pay = lognormal(home.paycheck_mean, home.paycheck_sd, random.standard_normal(count))
        other = lognormal(
            home.other_income_mean, home.other_income_sd, random.standard_normal(count)
        )
        paychecks = gross_to_net(extracts.gross_pay(customers, pay, year, truth, random), law)
        totals = paychecks.group_by(pl.col("customer_id").cast(pl.Int64)).agg(
            pl.col("gross", "federal_tax", "net").sum()
        )
        _, gross, withheld, net = (column.to_numpy() for column in totals.sort("customer_id"))
        cash, refund = np.maximum(balance + settlement + net, 1), np.maximum(settlement, 0)
        consumption, saving, extra, spent = _choose(home, future, gross, withheld, cash, refund)
        life = pl.DataFrame(
            {
                "customer": customers,
                "opening_balance": balance,
                "settlement": settlement,
                "refund_spent": spent,
                "pay": pay,
                "other_income": other,
                "consumption": consumption,
                "saving": saving,
                "extra_withholding": extra,
                "interest": saving * home.interest_rate,
            }
        ).with_columns(year=year)
        if turn:
            lives.append(life)
            transactions.append(extracts.year_of(life, paychecks, year, truth, random))
        balance = saving * (1 + home.interest_rate) + other
        settlement = withheld + extra - home.liability(gross, other)
        settlement += home.penalty_rate * np.minimum(settlement, 0)
        settlement = np.where(np.abs(settlement) < LEAST_REFUND, 0, settlement)
    return pl.concat(lives), pl.concat(transactions)


def _choose(
    home: Household, future: Future, pay: Floats, withheld: Floats, cash: Floats, refund: Floats
) -> Floats:
    """Consumption, saving, extra withholding, and the consumption that the refund causes.

    Each customer's year is solved for that customer's own pay and payroll withholding.
    """
    chosen = np.empty((4, len(pay)))
    for start in range(0, len(pay), _BATCH):
        part = slice(start, start + _BATCH)
        best = policy(home, future, home.due_on(pay[part], withheld[part]))
        both = np.column_stack([np.maximum(cash[part] - refund[part], 0), cash[part]])
        consumption, saving, extra = best.choices_at(both)
        chosen[:, part] = consumption[:, 1], saving[:, 1], extra[:, 1], np.diff(consumption)[:, 0]
    return chosen
