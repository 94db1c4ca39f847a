"""The household of appendix F: its risks on grids, and the solution of its problem."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ....store.errors import FitError
from ...sample import Floats
from . import kernels
from .kernels import Future, Risk
from .law import TaxYear

MOMENTS = ("paycheck_mean", "paycheck_sd", "other_income_mean", "other_income_sd")
_SAVINGS, _CARRIED, _OTHER_NODES, _STRIDE = 120, 160, 31, 16
_PAY_SHOCKS = np.linspace(-4, 4, 11)
_TOLERANCE, _MOST_STEPS = 1e-8, 500
# No household has less to live on in a year, however its tax turns out.
_LEAST_CASH = 1.0


@dataclass(frozen=True)
class Household:
    """Incomes are lognormal, in dollars a year. With no `law` there is no tax.

    `excess_withholding` is what payroll takes in a year beyond the tax on even paychecks.
    """

    paycheck_mean: float
    paycheck_sd: float
    other_income_mean: float
    other_income_sd: float
    risk_scale: float
    discount_factor: float
    risk_aversion: float
    interest_rate: float
    penalty_rate: float
    law: TaxYear | None
    polynomial: bool = False
    excess_withholding: float = 0.0

    @cached_property
    def pay(self) -> Floats:
        return lognormal(self.paycheck_mean, self.paycheck_sd, _PAY_SHOCKS)

    @cached_property
    def pay_weights(self) -> Floats:
        return normal_weights(_PAY_SHOCKS)

    @cached_property
    def shocks(self) -> Floats:
        """Even steps make the trapezoid rule, which bears kinks better than Gauss-Hermite."""
        skew = log_sd(self.other_income_mean, self.other_income_sd)
        return np.linspace(-4.8, 4.8 + skew, (_OTHER_NODES - 1) * _STRIDE + 1)

    @cached_property
    def risk(self) -> Risk:
        other = lognormal(self.other_income_mean, self.other_income_sd, self.shocks)
        return Risk(other, ndtr(self.shocks), normal_weights(self.shocks[::_STRIDE]), _STRIDE)

    @cached_property
    def withheld(self) -> Floats:
        if self.law is None:
            return np.zeros_like(self.pay)
        return np.maximum(self.law.withholding(self.pay) + self.excess_withholding, 0)

    @cached_property
    def net_pay(self) -> Floats:
        return self.pay - self.withheld - (self.law.other_taxes(self.pay) if self.law else 0)

    @cached_property
    def due(self) -> Floats:
        return self.due_on(self.pay, self.withheld)

    @property
    def income(self) -> float:
        return self.paycheck_mean + self.other_income_mean

    def liability(self, pay: Floats, other: Floats) -> Floats:
        taxable = pay + self.risk_scale * other
        if self.law is None:
            return 0 * taxable
        return (
            self.law.smooth_liability(taxable) if self.polynomial else self.law.liability(taxable)
        )

    def due_on(self, pay: Floats, withheld: Floats) -> Floats:
        """The tax left to pay, for each pay and each other income."""
        due = self.liability(pay[:, None], self.risk.other) - withheld[:, None]
        # So that every amount of extra withholding, from 0 up, has its place on the grid.
        due[:, 0] = np.minimum(due[:, 0], 0)
        return np.maximum.accumulate(due, axis=1)

    def cash_after(self, carried: Floats) -> Floats:
        """The year's cash, for each pay and each amount carried in."""
        return np.maximum(carried + self.net_pay[:, None], _LEAST_CASH)

    def grid(self, count: int, lowest: float = 0.0, reach: float = 1.0) -> Future:
        """Amounts of wealth, close together where the consumption function bends."""
        risk = math.hypot(self.paycheck_sd, self.other_income_sd)
        scale = 3 * risk + 0.25 * self.income
        span = reach * (6 * self.income + 60 * risk)
        shares = np.linspace(0, span / (span + scale), count)
        carried = lowest + scale * shares / (1 - shares)
        return Future(carried, np.ones(count), scale, float(shares[1]))

    def carried_grid(self, count: int = _CARRIED) -> Future:
        unpaid = (1 + self.penalty_rate) * np.maximum(self.due, 0)
        return self.grid(count, min(float((self.risk.other - unpaid).min()), 0.0))

    @cached_property
    def savings(self) -> Floats:
        return self.grid(_SAVINGS, reach=1.2).carried


def log_sd(mean: float, sd: float) -> float:
    return math.sqrt(math.log1p((sd / mean) ** 2)) if mean > 0 else 0.0


def lognormal(mean: float, sd: float, shocks: Floats) -> Floats:
    spread = log_sd(mean, sd)
    return mean * np.exp(spread * shocks - spread**2 / 2)


def normal_weights(shocks: Floats) -> Floats:
    density = np.exp(-(shocks**2) / 2)
    return np.asarray(density / density.sum())


@dataclass(frozen=True)
class Policy:
    """What is chosen at each point of `cash`, with a row for each pay."""

    cash: Floats
    consumption: Floats
    extra: Floats

    def choices_at(self, cash: Floats) -> tuple[Floats, Floats, Floats]:
        """Consumption, saving and extra withholding. `cash` has a rising row for each pay."""
        left, share = kernels.between(self.cash, cash)
        consumption, extra = (
            values.take(left) * (1 - share) + values.take(left + 1) * share
            for values in (self.consumption, self.extra)
        )
        saving = cash - consumption - extra
        return consumption, np.where(saving > 1e-6, saving, 0), np.where(extra > 1e-6, extra, 0)


def policy(household: Household, future: Future, due: Floats | None = None) -> Policy:
    """The year's best choices, for the household's own grid of pay or for the rows of `due`."""
    return Policy(
        *kernels.decide(
            household.savings,
            household.due if due is None else due,
            household.risk,
            future,
            float(household.discount_factor),
            1.0 + household.interest_rate,
            1.0 + household.penalty_rate,
            float(household.risk_aversion),
        )
    )


def solve(household: Household, start: Future | None = None) -> Future:
    """The consumption function that stands still when the problem is solved one year back.

    Plain iteration takes a patient household many hundreds of steps. Newton's method takes a few.
    """
    home, grid = household, household.carried_grid()
    cash, aversion = home.cash_after(grid.carried), float(home.risk_aversion)
    if start is None:
        most, usual = home.pay_weights @ cash, home.pay_weights @ home.net_pay
        values = np.minimum(most, usual + home.other_income_mean / 2 + most / 20)
    else:
        values = start.consumption
    for _ in range(_MOST_STEPS):
        future = grid._replace(consumption=values)
        chosen = policy(home, future)
        consumption = chosen.choices_at(cash)[0]
        marginal = home.pay_weights[:, None] * (consumption / values) ** -aversion
        miss = -np.log(marginal.sum(axis=0)) / aversion
        if np.abs(miss).max() < _TOLERANCE:
            return future
        slopes = _slopes(home, future, chosen, cash, marginal / marginal.sum(axis=0) / consumption)
        values = _stepped(values, miss, np.linalg.solve(np.eye(len(miss)) - slopes, miss))
    raise FitError(
        "The household's problem did not converge. Lower discount_factor or interest_rate, or "
        "check the incomes for extreme values."
    )


def _slopes(home: Household, future: Future, chosen: Policy, cash: Floats, pull: Floats) -> Floats:
    """The elasticities of this year's expected consumption to next year's.

    `pull` is how much a dollar more of consumption at each `cash` adds to the logarithm of that.
    """
    left, share = kernels.between(chosen.cash, cash)
    lower, upper = chosen.consumption.take(left), chosen.consumption.take(left + 1)
    # A point that consumes more also lies at more cash, which takes back part of the rise.
    pull = pull * (1 - (upper - lower) / (chosen.cash.take(left + 1) - chosen.cash.take(left)))
    saved = (chosen.cash - chosen.consumption - chosen.extra) * (1 + home.interest_rate)
    return kernels.moves(
        saved.ravel(),
        chosen.extra.ravel(),
        left,
        np.array([pull * (1 - share) * lower, pull * share * upper]),
        home.due,
        home.risk,
        future,
        1.0 + home.penalty_rate,
        float(home.risk_aversion),
    )


def _stepped(values: Floats, plain: Floats, newton: Floats) -> Floats:
    """As much of Newton's step, in logarithms, as leaves consumption rising in cash."""
    reach = min(1, 0.5 / np.abs(newton).max())
    for share in (reach, reach / 2, reach / 8):
        proposed = values * np.exp(plain + share * (newton - plain))
        if (proposed[1:] > proposed[:-1]).all():
            return np.asarray(proposed)
    return values * np.exp(plain)
