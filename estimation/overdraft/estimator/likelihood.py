"""What a policy predicts of an account's days, and how likely the days that were seen are.

The analyst sees the true balance, and the holder acts on the one that she has in mind. The tables
here integrate that error out, so a day's likelihood is a look-up. Spending is counted in bands,
the first of which is no spending at all.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ..economics.kernels import bare
from ..economics.paths import place
from ..economics.problem import QUANTILE_LEVELS, QUANTILE_TILTS, Floats, Problem
from ..economics.solver import Policy
from ..economics.vector_lanes import (
    WIDTH,
    every,
    exp,
    get,
    larger,
    log,
    logistic,
    normal_cdf,
    put,
    smaller,
    where_above,
)

Singles = NDArray[np.float32]

# The columns of a panel's days. Money is in the account's units, and BAND is -1 where unseen.
BALANCE, TO_PAYDAY, GAP, GRIEVANCE, CHECKED, BAND, EVENING, EVENING_GRIEVANCE, CLOSED = range(9)
_BELOW_UNIT, _ABOVE_UNIT = np.array([0.25, 0.4, 0.55, 0.7, 0.85, 1]), 1.5 ** np.arange(1, 14)
BANDS = len(_BELOW_UNIT) + len(_ABOVE_UNIT) + 2
# A table's columns are the log-odds of spending less than each edge, from 0 to BANDS, and these.
CHECKING, CLOSING = BANDS + 1, BANDS + 2
# A day's parts are the log-odds of its band's two edges with no grievance, of checking, of closing,
# and of the edges with a full grievance.
PARTS = 6
# This share of days falls in any band at all, so that no single day can decide an estimate.
STRAYS = 0.002
_LEAST_MASS = STRAYS / BANDS / 2


def band_edges(unit: Floats | float) -> Floats:
    units = np.asarray(unit)[..., None]
    parts = np.full_like(units, 0.5), units**_BELOW_UNIT, units * _ABOVE_UNIT
    return np.concatenate(parts, axis=-1)


def table(problem: Problem, policy: Policy) -> Floats:
    """Indexed [days to payday - 1, true balance, grievance, column, lane]."""
    size = len(problem.balances)
    blur = np.zeros((size, size, WIDTH))
    _fill_blur(problem.balances, problem.errors[None], blur)
    out = np.empty((*policy.checking.shape[:3], BANDS + 3, WIDTH))
    held = np.empty((size, BANDS + 1, WIDTH))
    reach = np.array([(row.argmax(), size - row[::-1].argmax()) for row in blur.max(axis=2) > 1e-6])
    free, edges = problem.balances + problem.schedule.cushion, band_edges(problem.unit)
    _fill_table(
        policy.spending, policy.checking, free, edges, QUANTILE_LEVELS, blur, reach, held, out
    )
    out[:, :, :, CLOSING] = policy.closing
    return out


@bare
def _fill_blur(balances: Floats, errors: Floats, blur: Floats) -> None:
    """The chance of having each node in mind, with the error's mean and variance."""
    error, last = get(errors, (0,)), len(balances) - 1
    for i in range(last + 1):
        before, excess, variance = every(1.0), every(0.0), every(0.0)
        for n in range(last + 2):
            beyond = every(0.0)
            if n <= last:
                z = (balances[i] - balances[n]) / error
                further = error * (z * normal_cdf(z) + exp(-0.5 * z * z) / math.sqrt(2 * math.pi))
                if n > 0:
                    beyond = (excess - further) / (balances[n] - balances[n - 1])
                excess = further
            if n > 0:
                weight = larger(before - beyond, 0.0)
                put(blur, (i, n - 1), weight)
                variance += weight * (balances[n - 1] - balances[i]) ** 2
                before = beyond
        kept = smaller(error * error / (variance + 1e-12), 1.0)
        for n in range(last + 1):
            put(blur, (i, n), kept * get(blur, (i, n)) + (1.0 - kept) * (1.0 if n == i else 0.0))


@bare
def _fill_table(
    spending: Floats,
    checking: Floats,
    free: Floats,
    edges: Floats,
    levels: Floats,
    blur: Floats,
    reach: np.ndarray,
    held: Floats,
    out: Floats,
) -> None:
    count = len(edges)
    for d in range(len(spending)):
        for s in range(2):
            for n in range(len(blur)):
                for e in range(count):
                    put(held, (n, e), every(0.0))
                first = 0
                for k in range(len(levels) - 1):
                    low, high = get(spending, (d, n, s, k)), get(spending, (d, n, s, k + 1))
                    steepness = 1.0 / larger(high - low, 1e-9)
                    # As on a simulated path, nothing lies between none and some, or across a fee.
                    line = where_above(low, 0.0, max(free[n], 0.0) + 0.01, 0.0)
                    jumps = where_above(high, line, where_above(low, line, 0.0, 1.0), 0.0)
                    tilt = smaller(QUANTILE_TILTS[k] + (high - low) / (high + low + 1e-9), 1.0)
                    least = math.inf
                    for lane in range(WIDTH):
                        least = min(least, spending[d, n, s, k, lane])
                    while first < count and edges[first] < least:
                        first += 1
                    for e in range(first, count):
                        share = smaller(larger((edges[e] - low) * steepness, 0.0), 1.0)
                        share += tilt * share * (1.0 - share)
                        share += jumps * where_above(share * (1.0 - share), 0.0, 0.5 - share, 0.0)
                        put(held, (n, e), get(held, (n, e)) + share * (levels[k + 1] - levels[k]))
                unchecked = larger(logistic(-1.0 * get(checking, (d, n, s))), 1e-12)
                for e in range(count):
                    put(held, (n, e), get(held, (n, e)) * unchecked)
                put(held, (n, count), unchecked)
                put(held, (n, count + 1), larger(logistic(get(checking, (d, n, s))), 1e-20))
            for i in range(len(blur)):
                for e in range(count + 2):
                    put(out, (d, i, s, e + 1), every(0.0))
                for n in range(reach[i, 0], reach[i, 1]):
                    weight = get(blur, (i, n))
                    for e in range(count + 2):
                        total = get(out, (d, i, s, e + 1)) + weight * get(held, (n, e))
                        put(out, (d, i, s, e + 1), total)
                inverse = 1.0 / get(out, (d, i, s, BANDS))
                for e in range(1, BANDS):
                    below = (1 - STRAYS) * get(out, (d, i, s, e)) * inverse + STRAYS * e / BANDS
                    put(out, (d, i, s, e), log(below / (1.0 - below)))
                put(out, (d, i, s, CHECKING), log(get(out, (d, i, s, CHECKING)) * inverse))
                put(out, (d, i, s, 0), every(-30.0))
                put(out, (d, i, s, BANDS), every(30.0))


@bare
def look_up(tables: Singles, balances: Floats, gaps: Floats, days: Singles, out: Singles) -> None:
    """Each day's parts in every table. `tables` has the axes of `table`, then one over tables."""
    for t in range(len(days)):
        d = min(int(days[t, TO_PAYDAY]), len(tables)) - 1
        gap_lane, gap_on = place(gaps, float(days[t, GAP]))
        morning = place(balances, float(days[t, BALANCE]))
        for part in range(PARTS):
            lane, on = (0, 0.0) if part != 2 and days[t, CHECKED] > 0 else (gap_lane, gap_on)
            i, up = place(balances, float(days[t, EVENING])) if part == 3 else morning
            sore, column = float(part // 4), max(int(days[t, BAND]), 0) + part % 2
            if part // 2 == 1:
                sore = float(days[t, EVENING_GRIEVANCE if part == 3 else GRIEVANCE])
                column = CHECKING + part - 2
            row = out[t, part]
            for k in range(len(row)):
                row[k] = 0
            for s in range(2):
                share = sore if s else 1 - sore
                if share > 0 and (part < 4 or days[t, GRIEVANCE] > 0):
                    low, high = tables[d, i, s, column], tables[d, i + 1, s, column]
                    a0, a1, b0, b1 = low[lane], low[lane + 1], high[lane], high[lane + 1]
                    w0, w1 = np.float32(share * (1 - up)), np.float32(share * up)
                    near, far = np.float32(1 - on), np.float32(on)
                    for k in range(len(row)):
                        row[k] += near * (w0 * a0[k] + w1 * b0[k]) + far * (w0 * a1[k] + w1 * b1[k])


@bare
def accumulate(
    odds: Singles, days: Singles, occasions: float, slopes: Floats, sums: Floats, events: Floats
) -> None:
    """The score of one account's days, and their information, along the eight latent coordinates.

    `odds` is [day, part, (eight slopes, value)]. `sums` is [(spending, checks, closure), (score,
    eight rows of information, the index's weighted slope), lane]. `events` is [(checks, closure),
    (weight, weight times skew)]. `slopes` is scratch, but its last row marks `occasions`.
    """
    for t in range(len(days)):
        for part in range(PARTS):
            for lane in range(WIDTH):
                slopes[part, lane] = odds[t, part, lane]
        if days[t, BAND] >= 0:
            mass, rise, idle = 0.0, every(0.0), 1.0 if days[t, BAND] == 0 else 0.0
            for at in range(0, PARTS, 4):
                share = days[t, GRIEVANCE] if at else 1 - days[t, GRIEVANCE]
                if share > 0:
                    low = 1 / (1 + math.exp(-odds[t, at, WIDTH]))
                    high = 1 / (1 + math.exp(-odds[t, at + 1, WIDTH]))
                    mass += share * max(high - low, _LEAST_MASS)
                    # Where interpolation has squeezed a band shut, its slope means nothing.
                    if high - low > _LEAST_MASS:
                        rise += share * high * (1 - high) * get(slopes, (at + 1,))
                        rise -= share * low * (1 - low) * get(slopes, (at,))
            rise += (1 - occasions) * (mass - idle) * get(slopes, (PARTS,))
            put(slopes, (0,), rise * (occasions / (occasions * mass + (1 - occasions) * idle)))
            score = get(slopes, (0,))
            put(sums, (0, 0), get(sums, (0, 0)) + score)
            for lane in range(WIDTH):
                put(sums, (0, lane + 1), get(sums, (0, lane + 1)) + slopes[0, lane] * score)
        for event in range(2):
            seen = days[t, CLOSED if event else CHECKED]
            if seen >= 0:
                chance = 1 / (1 + math.exp(-odds[t, event + 2, WIDTH]))
                slope, weight, at = get(slopes, (event + 2,)), chance * (1 - chance), event + 1
                put(sums, (at, 0), get(sums, (at, 0)) + (seen - chance) * slope)
                slope *= weight
                for lane in range(WIDTH):
                    put(
                        sums,
                        (at, lane + 1),
                        get(sums, (at, lane + 1)) + slopes[event + 2, lane] * slope,
                    )
                put(sums, (at, WIDTH + 1), get(sums, (at, WIDTH + 1)) + slope)
                events[event, 0] += weight
                events[event, 1] += weight * (1 - 2 * chance)


def chances(odds: Singles, days: Singles, occasions: Floats | float) -> tuple[Floats, Floats]:
    """From [day, part] log-odds: the chances of less spending, and of no more, than was seen."""
    calm, sore = expit(odds[:, :2].astype(float)), expit(odds[:, 4:].astype(float))
    below = calm + days[:, [GRIEVANCE]] * (sore - calm)
    low = np.where(days[:, BAND] > 0, 1 - occasions + occasions * below[:, 0], 0.0)
    return low, np.maximum(1 - occasions + occasions * below[:, 1], low + occasions * _LEAST_MASS)


def log_likelihoods(odds: Singles, days: Singles, occasions: Floats | float) -> Floats:
    """[day, (spending, check, closure)], which is 0 for what was not seen."""
    low, high = chances(odds, days, occasions)
    seen = days[:, [BAND, CHECKED, CLOSED]]
    choices = -np.logaddexp(0, odds[:, 2:4] * (1 - 2 * seen[:, 1:]))
    return np.where(seen >= 0, np.column_stack([np.log(high - low), choices]), 0.0)


def odds_under(problem: Problem, policy: Policy, days: Singles) -> Singles:
    """[day, part] log-odds under one solved policy."""
    out, grid = np.empty((len(days), PARTS, 1), np.float32), problem.grid
    tables = table(problem, policy).astype(np.float32)[..., None]
    look_up(tables, grid.balances, np.array(grid.gaps, float), days, out)
    return out[..., 0]
