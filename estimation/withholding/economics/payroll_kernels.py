"""What is withheld from a paycheck, forwards and backwards. Amounts are in cents."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ....store.compiled import kernel
from ...sample import Floats

Integers = NDArray[np.int64]

# The columns of `figures`, which has a row for each year.
EXTRA, BONUS, SOCIAL, WAGE_BASE, MEDICARE, SURTAX, SURTAX_OVER, STATE = range(8)


@kernel(inline="always")
def _taxes(
    gross: float,
    earlier: float,
    periods: int,
    year: int,
    starts: Floats,
    steps: Floats,
    figures: Floats,
) -> tuple[float, float, float, float, float]:
    """Federal, Social Security, Medicare and state tax, and the marginal rate of all four."""
    if periods:
        federal = rate = 0.0
        for bracket in range(starts.shape[1]):
            over = gross * periods - starts[year, bracket]
            step = steps[year, bracket] if over > 0 else 0.0
            federal += step * over
            rate += step
        federal = federal / periods + figures[year, EXTRA]
    else:
        rate = figures[year, BONUS]
        federal = rate * gross
    room = max(figures[year, WAGE_BASE] - earlier, 0.0)
    surtaxed = max(gross - max(figures[year, SURTAX_OVER] - earlier, 0.0), 0.0)
    rate += figures[year, MEDICARE] + figures[year, STATE]
    rate += figures[year, SOCIAL] * (gross < room) + figures[year, SURTAX] * (surtaxed > 0)
    return (
        federal,
        figures[year, SOCIAL] * min(gross, room),
        figures[year, MEDICARE] * gross + figures[year, SURTAX] * surtaxed,
        figures[year, STATE] * gross,
        rate,
    )


@kernel(error_model="numpy")
def run_payroll(
    amounts: Integers,
    are_net: bool,
    job_years: Integers,
    years: Integers,
    periods: Integers,
    starts: Floats,
    steps: Floats,
    figures: Floats,
) -> Integers:
    """Gross pay and the four taxes, as five rows. A job's year is a run of paychecks in order.

    A bonus has 0 `periods`, and a year with no table is -1. The running total of the taxes is
    rounded, and not each one, so that net pay never falls as gross pay rises.
    """
    out = np.zeros((5, len(amounts)), np.int64)
    earlier = 0.0
    for row in range(len(amounts)):
        if row and job_years[row] != job_years[row - 1]:
            earlier = 0.0
        year, gross = years[row], float(amounts[row])
        if year < 0:
            continue
        if are_net:
            # Net pay is piecewise linear, so Newton's method is exact once it finds the piece.
            for _ in range(100):
                a, b, c, d, rate = _taxes(
                    gross, earlier, periods[row], year, starts, steps, figures
                )
                short = amounts[row] - (gross - a - b - c - d)
                if abs(short) < 1e-4:
                    break
                gross += short / (1 - rate)
            gross = np.rint(gross)
        a, b, c, d, _ = _taxes(gross, earlier, periods[row], year, starts, steps, figures)
        first, second, third = np.rint(a), np.rint(a + b), np.rint(a + b + c)
        total = gross - amounts[row] if are_net else np.rint(a + b + c + d)
        out[0, row], out[1, row], out[2, row] = gross, first, second - first
        out[3, row], out[4, row] = third - second, total - third
        earlier += gross
    return out
