"""What a population of like households does, followed as a histogram so that no draw adds noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...sample import Floats
from . import kernels
from .household import Household, normal_weights, policy
from .kernels import Future
from .law import TaxYear

_POINTS = 240
# A smaller refund is not paid out.
LEAST_REFUND = 1.0


@dataclass(frozen=True)
class Wealth:
    """The share of households that start a year with each amount on the grid, before its pay."""

    grid: Future
    mass: Floats


def steady_state(household: Household, future: Future) -> Wealth:
    home, grid = household, household.carried_grid(_POINTS)
    _, saving, extra = policy(home, future).choices_at(home.cash_after(grid.carried))
    moves = kernels.moves(
        saving.ravel() * (1 + home.interest_rate),
        extra.ravel(),
        np.arange(saving.size).reshape(saving.shape),
        np.repeat(home.pay_weights[None, :, None], _POINTS, axis=2),
        home.due,
        home.risk,
        grid,
        1.0 + home.penalty_rate,
        0.0,
    )
    # The shares sum to 1, which adding 1 to both sides of every equation imposes.
    system = np.eye(_POINTS) - moves.T * (1 - 1e-12) + 1
    mass = np.maximum(np.linalg.solve(system, np.ones(_POINTS)), 0)
    return Wealth(grid, mass / mass.sum())


@dataclass(frozen=True)
class Refunds:
    """Kinds of refund: their share of households, size, the part spent in a year, and liquidity."""

    mass: Floats
    amount: Floats
    spent: Floats
    liquidity: Floats


class Year:
    """The year's choices and their results, for each pay (rows) and each amount carried in.

    Another year's `law` sets the tax that is due. Its effect on net pay is left out: a lasting
    change in that goes to consumption, and leaves saving and withholding much as they were.
    """

    def __init__(
        self, household: Household, future: Future, wealth: Wealth, law: TaxYear | None = None
    ) -> None:
        self.household, self.wealth = household, wealth
        self.due = replace(household, law=law).due if law else household.due
        cash = household.cash_after(wealth.grid.carried)
        self.consumption, self.saving, self.extra = policy(household, future, self.due).choices_at(
            cash
        )

    def means(self) -> dict[str, float]:
        home, wealth = self.household, self.wealth
        weights = normal_weights(home.shocks)
        refund, square, chance, owed = np.empty((4, *self.extra.shape))
        for row, (due, extra) in enumerate(zip(self.due, self.extra, strict=True)):
            sums = np.zeros((3, len(due) + 1))
            sums[:, 1:] = np.cumsum([weights, weights * due, weights * due**2], axis=1)
            share, first, second = sums[:, np.searchsorted(due, extra)]
            refund[row] = extra * share - first
            square[row] = extra * (extra * share - 2 * first) + second
            chance[row] = np.interp(extra - LEAST_REFUND, due, home.risk.below)
            owed[row] = sums[1, -1] - extra + refund[row]
        values = {
            "mean_refund": refund,
            "refund_square": square,
            "refund_share": chance,
            "extra_withholding": self.extra,
            "tax_due": owed,
            "tax_payments": self.extra + (1 + home.penalty_rate) * owed,
            "saving": self.saving,
            "balance": self.saving * (1 + home.interest_rate) + home.other_income_mean,
            "not_saving": self.saving == 0,
            "not_withholding": self.extra < LEAST_REFUND,
        }
        return {name: float(home.pay_weights @ v @ wealth.mass) for name, v in values.items()}

    def refunds(self) -> Refunds:
        """What is spent is next year's consumption, less what it would be without the refund."""
        home, stride, carried = self.household, self.household.risk.stride, self.wealth.grid.carried
        mass = home.pay_weights[:, None, None] * self.wealth.mass[:, None] * home.risk.weights
        balance = self.saving[..., None] * (1 + home.interest_rate) + home.risk.other[::stride]
        amount = self.extra[..., None] - self.due[:, None, ::stride]
        paid = (amount >= LEAST_REFUND) & (mass > 1e-8)
        mass, balance, amount = mass[paid], balance[paid], amount[paid]
        curve = home.pay_weights @ self.consumption
        spent = np.interp(balance + amount, carried, curve) - np.interp(balance, carried, curve)
        return Refunds(mass, amount, spent, balance / home.income)
