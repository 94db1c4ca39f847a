"""Table I.1: the mean refund over a grid of risk scales and discount factors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....store.errors import UsageError
from ....store.workers import run_shards
from ...results.result import Estimate, Result
from ...sample import Floats
from ..economics.economy import Economy
from ..economics.household import Household, solve
from ..economics.outcomes import Year, steady_state
from ..options import MOST_PATIENCE
from .options import Grid


def refund_grid(economy: Economy, grid: Grid) -> Result:
    scales, factors = sorted(set(grid.risk_scales)), sorted(set(grid.discount_factors))
    home, highest = economy.households[0], MOST_PATIENCE / factors[-1] - 1
    rate = grid.interest_rate or min(home.interest_rate, int(highest * 1000) / 1000)
    if rate > highest + 1e-12:
        raise UsageError(
            f"With a discount factor of {factors[-1]:g}, wealth settles only at an interest_rate "
            f"of at most {highest:.4f}. Lower one of them."
        )
    tasks = [(each, scales, factors) for each in economy.at(interest_rate=rate).households]
    refunds = np.tensordot(economy.shares, list(run_shards(_refunds, tasks, "Solving the grid")), 1)
    warnings = []
    if rate != home.interest_rate:
        warnings.append(
            f"Every cell has an interest rate of {rate:.2%}, and the fit had "
            f"{home.interest_rate:.2%}. A lower rate raises refunds, so compare the cells only "
            "with each other."
        )
    row, column = len(scales) // 2, len(factors) // 2
    return Result(
        model="withholding",
        estimates=(
            Estimate("mean_refund_lowest", refunds.min()),
            Estimate("mean_refund_highest", refunds.max()),
        ),
        diagnostics={
            "tax_year": economy.years[0][0].year,
            "interest_rate": rate,
            "mean_refund": [
                {"risk_scale": scale} | {f"{f:g}": v for f, v in zip(factors, cells, strict=True)}
                for scale, cells in zip(scales, refunds, strict=True)
            ],
        },
        warnings=warnings,
        findings=[
            f"As risk_scale goes from {scales[0]:g} to {scales[-1]:g}, the mean refund goes from "
            f"${refunds[0, column]:,.0f} to ${refunds[-1, column]:,.0f}.",
            f"As discount_factor goes from {factors[0]:g} to {factors[-1]:g}, it goes from "
            f"${refunds[row, 0]:,.0f} to ${refunds[row, -1]:,.0f}.",
        ],
    )


def _refunds(task: tuple[Household, list[float], list[float]]) -> Floats:
    household, scales, factors = task
    refunds, future = np.empty((len(scales), len(factors))), None
    for column, factor in enumerate(factors):
        for row, scale in enumerate(scales):
            home = replace(household, risk_scale=scale, discount_factor=factor)
            future = solve(home, future)
            refunds[row, column] = Year(home, future, steady_state(home, future)).means()[
                "mean_refund"
            ]
    return refunds
