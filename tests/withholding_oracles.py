"""Slow, plain answers to compare the withholding model with, in tests and in benchmarks."""

import numpy as np
import polars as pl
from scipy.interpolate import CubicSpline
from scipy.stats import lognorm, norm

from bankmicro.estimation.withholding import TaxLaw
from bankmicro.estimation.withholding.economics.household import Household, policy


def household(**changes):
    values = {
        "paycheck_mean": 60_000,
        "paycheck_sd": 5_000,
        "other_income_mean": 20_000,
        "other_income_sd": 8_000,
        "risk_scale": 0.57,
        "discount_factor": 0.985,
        "risk_aversion": 4,
        "interest_rate": 0.01,
        "penalty_rate": 0.04,
        "law": TaxLaw()[2024],
    }
    return Household(**values | changes)


def incomes(mean, sd, shocks):
    spread = np.sqrt(np.log(1 + (sd / mean) ** 2))
    return lognorm(spread, scale=mean / np.sqrt(1 + (sd / mean) ** 2)).ppf(norm.cdf(shocks))


def fine(mean, sd, count):
    """Each of many thin slices of a lognormal income, and its chance."""
    edges = np.linspace(-6, 6, count + 1)
    return incomes(mean, sd, (edges[1:] + edges[:-1]) / 2), np.diff(norm.cdf(edges))


def carried(home, saving, extra, due, other):
    """Appendix F's law of motion, and the factor on the tax still owed."""
    factor = np.where(due > extra, 1 + home.penalty_rate, 1)
    return saving * (1 + home.interest_rate) + other - factor * (due - extra), factor


def euler_errors(home, future, cash):
    """Relative errors in consumption, by both Euler equations, with finer integrals.

    Where a choice is at zero, only a wish for more of it is an error. Cash within 1% of where a
    choice leaves zero is left out. Also gives how many points lie on each branch.
    """
    law, theta = home.law, home.risk_aversion
    pay, pay_chances = fine(home.paycheck_mean, home.paycheck_sd, 300)
    other, chances = fine(home.other_income_mean, home.other_income_sd, 4000)
    withheld = law.withholding(pay)
    later = policy(home, future, home.due_on(pay, withheld))
    grid = np.append(np.linspace(-5e3, 1e5, 2000), np.geomspace(1.001e5, 3e6, 600))
    spent = later.choices_at(grid + (pay - withheld - law.other_taxes(pay))[:, None])[0]
    equivalent = (pay_chances @ spent**-theta) ** (-1 / theta)

    now = policy(home, future)
    levels = np.tile(cash, (len(home.pay), 1))
    consumption, saving, extra = now.choices_at(levels)
    around = [np.array(now.choices_at(levels * factor)[1:]) > 0 for factor in (0.99, 1.01)]
    smooth = (around[0] == around[1]).all(axis=0)
    errors = np.zeros(levels.shape)
    for row, level in enumerate(home.pay):
        due = home.liability(level, other) - law.withholding(level)
        ends, factor = carried(home, saving[row, :, None], extra[row, :, None], due, other)
        marginal = home.discount_factor * np.interp(ends, grid, equivalent) ** -theta
        for amount, reward in ((saving[row], 1 + home.interest_rate), (extra[row], factor)):
            gap = 1 - ((marginal * reward) @ chances) ** (-1 / theta) / consumption[row]
            errors[row] = np.maximum(errors[row], np.where(amount > 0, np.abs(gap), gap))
    branches = {
        "saving": (saving > 0) & (extra > 0),
        "no_saving": (saving == 0) & (extra > 0),
        "corner": (saving == 0) & (extra == 0),
    }
    return errors[smooth], {name: int((at & smooth).sum()) for name, at in branches.items()}


def value_iteration(home, sweeps, rounds=10, step=50.0, most=250_000):
    """Maximise the value over every saving and extra withholding on a lattice, with no derivative.

    Gives cash, consumption and extra withholding, with a row for each pay. After each maximisation
    the choices are held for `sweeps` iterations, which is Howard's improvement.
    """
    law, theta = home.law, home.risk_aversion
    other, chances = fine(home.other_income_mean, home.other_income_sd, 121)
    due = home.liability(home.pay[:, None], other) - law.withholding(home.pay)[:, None]
    net = home.pay - law.withholding(home.pay) - law.other_taxes(home.pay)
    grid = most * np.linspace(0, 1, 50) ** 2
    cash = grid + net[:, None]
    outlays, extras = np.arange(0, most, step), np.arange(0, 5000, step)
    coarse = most * np.linspace(0, 1, 25) ** 2

    def utility(consumption):
        return (np.maximum(consumption, 1) / 50_000) ** (1 - theta) / (1 - theta)

    def ends(row, saving, extra):
        return np.minimum(
            carried(home, saving[..., None], extra[..., None], due[row], other)[0], most
        )

    value = home.pay_weights @ utility(np.minimum(cash, 60_000 + grid / 20))
    consumption, extra = np.empty((2, *cash.shape))
    for _ in range(rounds):
        for row in range(len(net)):
            # The expected value is smooth in saving, so a spline fills in the lattice.
            worth = CubicSpline(grid, value)(ends(row, coarse[:, None], extras)) @ chances
            worth = CubicSpline(coarse, worth)(outlays)
            table = np.full(worth.shape, -np.inf)
            for place in range(len(extras)):
                table[place:, place] = worth[: len(outlays) - place, place]
            best = utility(cash[row, :, None] - outlays) + home.discount_factor * table.max(axis=1)
            best = best.argmax(axis=1)
            consumption[row], extra[row] = (
                cash[row] - outlays[best],
                extras[table[best].argmax(axis=1)],
            )
        saving, basis = cash - consumption - extra, CubicSpline(grid, np.eye(len(grid)))
        moves = sum(
            weight * chances @ basis(ends(row, saving[row], extra[row]))
            for row, weight in enumerate(home.pay_weights)
        )
        for _ in range(sweeps):
            value = home.pay_weights @ utility(consumption) + home.discount_factor * moves @ value
    return cash, consumption, extra


def ark_agent(home, nodes, points, cubic=False, tolerance=1e-6):
    """econ-ark's household with no tax, unsolved. Its money is in mean incomes."""
    from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
    from HARK.distributions import DiscreteDistributionLabeled

    shocks, weights = np.polynomial.hermite_e.hermegauss(nodes)
    shocks, weights = shocks[np.abs(shocks) < 7], weights[np.abs(shocks) < 7]
    pay = incomes(home.paycheck_mean, home.paycheck_sd, shocks)
    total = (pay[:, None] + incomes(home.other_income_mean, home.other_income_sd, shocks)).ravel()
    chances = np.outer(weights, weights).ravel()
    agent = IndShockConsumerType(
        cycles=0,
        CRRA=float(home.risk_aversion),
        DiscFac=home.discount_factor,
        Rfree=[1 + home.interest_rate],
        LivPrb=[1.0],
        PermGroFac=[1.0],
        BoroCnstArt=0.0,
        aXtraMax=15,
        aXtraCount=points,
        CubicBool=cubic,
        tolerance=tolerance,
        quiet=True,
    )
    agent.post_solve = lambda: None  # It would look for target wealth, which we do not ask for.
    atoms = np.array([np.ones(len(total)), total / home.income])
    agent.IncShkDstn = [
        DiscreteDistributionLabeled(
            chances / chances.sum(), atoms, var_names=["PermShk", "TranShk"]
        )
    ]
    return agent


def ark_consumption(agent, home, cash):
    return agent.solution[0].cFunc(cash / home.income) * home.income


def frames_of(simulation):
    """The arguments of `fit_frames`, sorted out of the extracts by their descriptions."""
    accounts, rows = simulation.files.values()
    rows = rows.join(accounts.select("account_id", "customer_id"), on="account_id")
    rows = rows.with_columns(pl.col("amount").cast(pl.Float64))
    text = pl.col("description")
    kinds = {
        "paychecks": text.str.ends_with("PAYROLL"),
        "other_income": text.str.ends_with("PAYOUT"),
        "refunds": text.str.ends_with("TAX REF"),
        "tax_payments": text.str.ends_with("USATAXPYMT"),
        "spending": pl.col("mcc").is_not_null(),
    }
    frames = {
        n: rows.filter(k).select("customer_id", "posted_date", "amount") for n, k in kinds.items()
    }
    years = rows.group_by("customer_id", date=pl.date(pl.col("posted_date").dt.year(), 12, 31))
    years = years.agg(pl.col("amount").sum()).join(accounts, on="customer_id").sort("date")
    balance = pl.col("opening_balance").cast(pl.Float64) + pl.col("amount").cum_sum().over(
        "customer_id"
    )
    return frames | {"balances": years.select("customer_id", "date", balance=balance)}
