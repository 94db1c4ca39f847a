"""Bertrand-Nash rates when every depositor is awake (appendices C and D)."""

from __future__ import annotations

import numpy as np

from ....store.compiled import kernel
from ...sample import Codes, Floats

_TOLERANCE, _ROUNDS = 1e-11, 200


@kernel(error_model="numpy")
def bertrand(
    starts: Codes, appeal: Floats, room: Floats, lifts: Floats, markups: Floats, shares: Floats
) -> None:
    """Fill in `markups[lift, row]`, in units of 1 / |spread_sensitivity|, and the `shares`.

    `appeal` is a bank's utility at a markup of zero. Its markup is 1 / (1 - share), but at most
    `room + lift`, at which its deposit rate is zero. Given the log of the market's summed odds,
    each bank's condition stands alone, so Newton's method runs on that one number.
    """
    for market in range(len(starts) - 1):
        first, last = starts[market], starts[market + 1]
        level, slack = float(appeal[first:last].max()), False
        for lift in range(len(lifts)):
            if slack and lifts[lift] >= lifts[lift - 1]:
                for row in range(first, last):
                    markups[lift, row], shares[lift, row] = (
                        markups[lift - 1, row],
                        shares[lift - 1, row],
                    )
                continue
            low, high = -np.inf, np.inf
            for _ in range(_ROUNDS):
                total, slope, slack = 0.0, 0.0, True
                for row in range(first, last):
                    odds = _odds(appeal[row] - level)
                    markup, share = 1 + odds, odds / (1 + odds)
                    change = share / (1 + odds * markup)
                    if markup > room[row] + lifts[lift]:
                        markup, slack = room[row] + lifts[lift], False
                        share = change = np.exp(min(appeal[row] - markup - level, 300.0))
                    markups[lift, row], shares[lift, row] = markup, share
                    total += share
                    slope += change
                if abs(total - 1) < _TOLERANCE:
                    break
                low, high = (level, high) if total > 1 else (low, level)
                level += min(max(np.log(total) * total / slope, -20.0), 20.0)
                if not low < level < high:
                    level = (low + high) / 2


@kernel(error_model="numpy")
def _odds(gap: float) -> float:
    """Share over 1 - share, for the share that is exp(gap - 1 / (1 - share))."""
    log = min(gap - 1, np.log(max(gap, 1.0)))
    for _ in range(_ROUNDS):
        odds = np.exp(log)
        step = (log - np.log1p(odds) + 1 + odds - gap) / (1 / (1 + odds) + odds)
        log -= step
        if abs(step) < 1e-7:
            break
    return float(np.exp(log))


def static_equilibrium(
    starts: Codes, quality: Floats, costs: Floats, sensitivity: float, margins: Floats
) -> tuple[Floats, Floats]:
    """Markups and shares for each of `margins`: the short rate less the cost that moves with it.

    `costs` are the rest of each bank's. An infinite margin leaves rates free to go below zero.
    """
    slope = -sensitivity
    markups, shares = np.empty((2, len(margins), len(costs)))
    bertrand(starts, quality - slope * costs, -slope * costs, slope * margins, markups, shares)
    return markups / slope, shares
