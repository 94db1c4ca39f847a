"""The compiled loops: the conditional logit, and the multi-task Lasso."""

from __future__ import annotations

import numpy as np

from ....store.compiled import kernel
from ...sample import Codes, Floats


@kernel(fastmath=True, inline="always")
def exp_below_zero(x: float) -> float:
    """Right to 12 digits down to -60, and flat from there. Unlike `np.exp`, it vectorises."""
    x, value = max(x, -60.0) / 256, 1.0
    for power in range(11, 0, -1):
        value = 1 + value * x * (1 / power)
    for _ in range(8):
        value *= value
    return value


@kernel(fastmath=True, error_model="numpy")
def choice_moments(
    income: Floats,
    previous: Codes,
    choice_set: Codes,
    choice: Codes,
    weight: Floats,
    scales: Floats,
    base: Floats,
    slope: Floats,
    rates: Floats,
    controls: Floats,
    away: Floats,
    traits: Floats,
    curvature: bool,
    means: Floats,
    by_offer: Floats,
    squares: Floats,
) -> float:
    """One month's log-likelihood, and the moments that its derivatives are made of.

    Utility is `base + income * slope - scales[0] * rates - scales[1] * away`. Its terms are
    indexed by the previous lender, which decides the rate offered, and `base` by choice set too.
    `means` gets each household's expected traits, rate, switch and control. With `curvature`,
    `by_offer` gets sums of the weighted probability, alone and times each of those last three,
    and `squares` sums of their products, all times income to the 0, 1 and 2. In those sums the
    rate and the switch are multiplied by minus their `scales`, as the chain rule asks.
    """
    offers, count = len(slope), len(traits)
    share = np.empty(offers)
    total = 0.0
    for i in range(len(income)):
        y, alpha, cost = income[i], scales[0, i], scales[1, i]
        level = base[previous[i], choice_set[i]]
        rate, moved, control = rates[previous[i]], away[previous[i]], controls[previous[i]]
        for j in range(offers):
            share[j] = level[j] + y * slope[j] - alpha * rate[j] - cost * moved[j]
        top = share[0]
        for j in range(offers):
            top = max(top, share[j])
        chosen, denominator = share[choice[i]] - top, 0.0
        for j in range(offers):
            share[j] = exp_below_zero(share[j] - top)
            denominator += share[j]
        total += weight[i] * (chosen - np.log(denominator))

        r = m = c = 0.0
        for j in range(offers):
            share[j] /= denominator
            r += share[j] * rate[j]
            m += share[j] * moved[j]
            c += share[j] * control[j]
        means[i, count], means[i, count + 1], means[i, count + 2] = r, m, c
        for k in range(count):
            trait, mean = traits[k], 0.0
            for j in range(offers):
                mean += share[j] * trait[j]
            means[i, k] = mean
        if not curvature:
            continue

        rr = rm = rc = mc = cc = 0.0
        for j in range(offers):
            rr += share[j] * rate[j] * rate[j]
            rm += share[j] * rate[j] * moved[j]
            rc += share[j] * rate[j] * control[j]
            mc += share[j] * moved[j] * control[j]
            cc += share[j] * control[j] * control[j]
        w, a, s = weight[i], -alpha, -cost
        for power in range(3):
            plain, by_rate = by_offer[power, 0], by_offer[power, 1]
            by_move, by_control = by_offer[power, 2], by_offer[power, 3]
            for j in range(offers):
                plain[j] += w * share[j]
                by_rate[j] += w * a * share[j] * rate[j]
            for j in range(offers):
                by_move[j] += w * s * share[j] * moved[j]
                by_control[j] += w * share[j] * control[j]
            squares[power, 0, 0] += w * a * a * rr
            squares[power, 0, 1] += w * a * s * rm
            squares[power, 0, 2] += w * a * rc
            squares[power, 1, 1] += w * s * s * m
            squares[power, 1, 2] += w * s * mc
            squares[power, 2, 2] += w * cc
            w *= y
    return total


@kernel(fastmath=True, error_model="numpy")
def lasso_path(
    gram: Floats, cross: Floats, penalties: Floats, most: int, tolerance: float, path: Floats
) -> int:
    """Minimise |R - XB|^2 / 2T + penalty * (the sum of the norms of B's rows), for each penalty.

    `gram` is X'X / T and `cross` is X'R / T. The solutions fill `path` until one has more than
    `most` rows that are not zero. Returns how many were kept.
    """
    terms, tasks = cross.shape
    coefficients, slack, step = np.zeros((terms, tasks)), cross.copy(), np.zeros(tasks)
    for at in range(len(penalties)):
        active = 0
        for _ in range(2000):
            largest, active = 0.0, 0
            for k in range(terms):
                if gram[k, k] < 1e-12:
                    continue
                norm = 0.0
                for j in range(tasks):
                    step[j] = slack[k, j] + gram[k, k] * coefficients[k, j]
                    norm += step[j] * step[j]
                norm = np.sqrt(norm)
                shrink = (1 - penalties[at] / norm) / gram[k, k] if norm > penalties[at] else 0.0
                active += shrink > 0
                moved = 0.0
                for j in range(tasks):
                    step[j] = shrink * step[j] - coefficients[k, j]
                    coefficients[k, j] += step[j]
                    path[at, k, j] = coefficients[k, j] if shrink > 0 else 0.0
                    moved += step[j] * step[j]
                if moved > 0:
                    largest = max(largest, gram[k, k] * np.sqrt(moved))
                    for other in range(terms):
                        for j in range(tasks):
                            slack[other, j] -= gram[k, other] * step[j]
            if largest < tolerance * penalties[at]:
                break
        if active > most:
            return at
    return len(penalties)
