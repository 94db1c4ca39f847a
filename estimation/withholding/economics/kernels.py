"""One year of the household's problem, by the endogenous grid method (appendix F).

A row is one level of the year's pay. `other` is a fine, rising grid of the year's other income,
`below` is its distribution function, and `due[row]` is the tax that payroll leaves unpaid at each.
Expectations use every `stride`-th point, with `weights`.

Extra withholding is found as a place on that grid: the other income at which it would exactly
settle the tax. The chance of a refund is `below` there, and nothing needs a tax function.

The future enters through `future`: the consumption whose marginal utility is next year's expected
one, by the cash that is carried into that year before its pay. It is given at
`lowest + scale * u / (1 - u)` for u = 0, `step`, 2 `step`, ..., so that a look-up needs no search.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....store.compiled import kernel
from ...sample import Codes, Floats

# Points on the stretch of cash at which a household saves nothing but withholds.
UNSAVED = 24
# The rows of the working array.
_OTHER, _DUE, _LEFT, _SHARE, _SPENT, _MARGINAL = range(6)


class Future(NamedTuple):
    carried: Floats
    consumption: Floats
    scale: float
    step: float


class Risk(NamedTuple):
    other: Floats
    below: Floats
    weights: Floats
    stride: int


@kernel(inline="always")
def _at(values: Floats, place: float) -> float:
    left = min(int(place), len(values) - 2)
    return float(values[left] + (place - left) * (values[left + 1] - values[left]))


@kernel(error_model="numpy")
def _place(values: Floats, target: float) -> float:
    """The last place at which the rising `values` are at most the target, or else 0."""
    low, high = 0, len(values) - 1
    if target >= values[high]:
        return high
    if target < values[0]:
        return 0
    while high - low > 1:
        middle = (low + high) >> 1
        if values[middle] <= target:
            low = middle
        else:
            high = middle
    return float(low + (target - values[low]) / (values[high] - values[low]))


@kernel(error_model="numpy", fastmath=True)
def _look_ahead(
    saved: float, extra: float, future: Future, penalty: float, aversion: float, work: Floats
) -> None:
    """Fill in the rows of `work` from its first two. Each loop is simple enough to vectorise."""
    carried, values, count = future.carried, future.consumption, work.shape[1]
    lowest, scale, per_step, last = carried[0], future.scale, 1 / future.step, len(carried) - 2.0
    for node in range(count):
        owed = work[_DUE, node] - extra
        above = max(saved + work[_OTHER, node] - max(owed, penalty * owed) - lowest, 0.0)
        left = min(np.floor(above / (above + scale) * per_step), last)
        # The same as (cash - carried[left]) / (carried[left + 1] - carried[left]).
        rest = per_step - left
        work[_LEFT, node] = left
        work[_SHARE, node] = (above * rest / scale - left) * (rest - 1) / per_step
    for node in range(count):
        point = np.uint32(work[_LEFT, node])
        lower = values[point]
        work[_SPENT, node] = lower + work[_SHARE, node] * (values[point + np.uint32(1)] - lower)
    if aversion == 4:
        for node in range(count):
            square = work[_SPENT, node] * work[_SPENT, node]
            work[_MARGINAL, node] = 1 / (square * square)
    elif aversion == 0:
        for node in range(count):
            work[_MARGINAL, node] = 1
    else:
        for node in range(count):
            work[_MARGINAL, node] = work[_SPENT, node] ** -aversion


@kernel
def _work_for(due: Floats, risk: Risk) -> Floats:
    """A column for each node, and a last one for the other income that would settle the tax."""
    work = np.zeros((6, len(risk.weights) + 1))
    for node in range(len(risk.weights)):
        work[_OTHER, node], work[_DUE, node] = (
            risk.other[node * risk.stride],
            due[node * risk.stride],
        )
    return work


@kernel(error_model="numpy", fastmath=True)
def _expect(
    saved: float,
    place: float,
    due: Floats,
    risk: Risk,
    future: Future,
    penalty: float,
    aversion: float,
    work: Floats,
) -> tuple[float, float, float]:
    """Next year's marginal utility: its mean, the part of that from owing tax, and at owing 0."""
    extra, nodes = max(_at(due, place), 0.0), len(risk.weights)
    work[_OTHER, nodes], work[_DUE, nodes] = _at(risk.other, place), extra
    _look_ahead(saved, extra, future, penalty, aversion, work)
    mean, owing, at_zero, first = 0.0, 0.0, work[_MARGINAL, nodes], int(place / risk.stride) + 1
    for node in range(nodes):
        mean += risk.weights[node] * work[_MARGINAL, node]
        owing += risk.weights[node] * (work[_MARGINAL, node] - at_zero) * (node >= first)
    # The nodes' weight past the threshold moves in jumps, so the exact chance takes its place.
    return mean, owing + at_zero * (1 - _at(risk.below, place)), at_zero


@kernel(error_model="numpy")
def _inverse(marginal: float, aversion: float) -> float:
    return float(marginal ** (-1 / aversion))


@kernel(error_model="numpy")
def decide(
    savings: Floats,
    due: Floats,
    risk: Risk,
    future: Future,
    discount: float,
    interest: float,
    penalty: float,
    aversion: float,
) -> tuple[Floats, Floats, Floats]:
    """Cash, consumption and extra withholding, a row each for each row of `due`, by rising cash.

    The first point is no cash. The next `UNSAVED` save nothing, and the rest save `savings`.
    """
    shape = (len(due), 1 + UNSAVED + len(savings))
    cash, consumption, extra = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    # Saving and withholding return the same when owing has this share of marginal utility.
    balanced = (interest - 1) / (penalty - 1)
    path = np.empty(due.shape[1])
    for row in range(len(due)):
        bill, work = due[row], _work_for(due[row], risk)
        corner = _place(bill, 0.0)
        place = first = max(_place(risk.below, 1 - balanced), corner)
        for index, saving in enumerate(savings):
            # The last point's answer is close, and by the envelope theorem close is enough.
            tried = mean = 0.0
            for _ in range(50):
                tried = place
                mean, owing, at_zero = _expect(
                    saving * interest, tried, bill, risk, future, penalty, aversion, work
                )
                move = (owing - balanced * mean) / at_zero
                place = max(_place(risk.below, _at(risk.below, tried) + move), corner)
                if abs(place - tried) < (0.5 if index else 1e-8):
                    break
            point = 1 + UNSAVED + index
            consumption[row, point] = _inverse(discount * interest * mean, aversion)
            cash[row, point] = consumption[row, point] + saving + max(_at(bill, tried), 0.0)
            extra[row, point] = max(_at(bill, place), 0.0)
            if index == 0:
                first = place

        # With no saving, extra withholding is the only way to carry cash, and is the grid itself.
        most, chance = extra[row, 1 + UNSAVED], _at(risk.below, first)
        if most > 1e-9:
            for index in range(len(path)):
                path[index] = bill[index] / most + risk.below[index] / max(chance, 1e-9)
        for index in range(UNSAVED):
            spent, withheld = consumption[row, 1 + UNSAVED], 0.0
            if most > 1e-9:
                start, end = _at(path, corner), _at(path, first)
                place = _place(path, start + (end - start) * index / UNSAVED)
                mean, owing, _ = _expect(0.0, place, bill, risk, future, penalty, aversion, work)
                spent = min(_inverse(discount * (mean + (penalty - 1) * owing), aversion), spent)
                withheld = max(_at(bill, place), 0.0)
            consumption[row, 1 + index], extra[row, 1 + index] = spent, withheld
            cash[row, 1 + index] = spent + withheld
    return cash, consumption, extra


@kernel(error_model="numpy")
def between(cash: Floats, wanted: Floats) -> tuple[Codes, Floats]:
    """For each row's rising `wanted` cash, the flat index to its left, and how far past that."""
    lefts, shares = np.empty(wanted.shape, np.intp), np.empty(wanted.shape)
    for row in range(len(wanted)):
        left = 0
        for index in range(wanted.shape[1]):
            point = wanted[row, index]
            while left < cash.shape[1] - 2 and cash[row, left + 1] <= point:
                left += 1
            lefts[row, index] = row * cash.shape[1] + left
            shares[row, index] = (point - cash[row, left]) / (cash[row, left + 1] - cash[row, left])
    return lefts, shares


@kernel(error_model="numpy", fastmath=True)
def moves(
    saved: Floats,
    extra: Floats,
    choices: Codes,
    shares: Floats,
    due: Floats,
    risk: Risk,
    future: Future,
    penalty: float,
    aversion: float,
) -> Floats:
    """From each amount carried in (a column of `choices`) to each amount carried out.

    A household makes the choice at the flat index `choices[row, start]` of `saved` and `extra`, and
    the next one, with the two `shares[:, row, start]`. With no `aversion` the result is the chance
    of each point, split between neighbours so as to keep the mean. With it, the result is the
    elasticity of consumption to `future` at each point.
    """
    values, nodes = future.consumption, len(risk.weights)
    matrix = np.zeros((choices.shape[1], len(values)))
    # Neighbouring starts share their choices, so the last two are kept.
    lefts, weights = np.empty((2, nodes), np.uint32), np.empty((2, nodes, 2))
    held, totals = np.full(2, -1), np.empty(2)
    for row in range(len(choices)):
        work = _work_for(due[row], risk)
        for start in range(choices.shape[1]):
            for side in range(len(shares)):
                choice = choices[row, start] + side
                slot = choice & 1
                if held[slot] != choice:
                    held[slot], total = choice, 0.0
                    _look_ahead(saved[choice], extra[choice], future, penalty, aversion, work)
                    for node in range(nodes):
                        left, upper = np.uint32(work[_LEFT, node]), work[_SHARE, node]
                        upper *= values[left + np.uint32(1)] / work[_SPENT, node]
                        upper = upper if aversion else min(upper, 1.0)
                        weight = risk.weights[node] * work[_MARGINAL, node]
                        total += weight
                        lefts[slot, node], weights[slot, node, 1] = left, weight * upper
                        weights[slot, node, 0] = weight * (1 - upper)
                    totals[slot] = total
                share = shares[side, row, start] / totals[slot]
                for node in range(nodes):
                    left = lefts[slot, node]
                    matrix[start, left] += share * weights[slot, node, 0]
                    matrix[start, left + np.uint32(1)] += share * weights[slot, node, 1]
    return matrix
