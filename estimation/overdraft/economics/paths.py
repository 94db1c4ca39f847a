"""Days in the life of an account under a solved policy, with the bank's fees charged exactly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .kernels import bare
from .problem import (
    LONGEST_GAP,
    QUANTILE_LEVELS,
    QUANTILE_TILTS,
    RATIO_CAP,
    Budget,
    Floats,
    Problem,
)
from .schedule import Schedule
from .solver import Policy

(
    SPENT,
    CHECKED,
    BILL_FEE,
    ITEMS,
    ITEM_FEES,
    LASTING_FEE,
    BALANCE,
    LEAVING,
    OVERDRAFTS,
    DAYS_UNDER,
    BILL_DEPTH,
    SPENT_DEPTH,
) = range(12)
# A lapse of attention lasts this many days, in which spending is log-normal with this shape.
_LAPSE_DAYS, _LAPSE_SHAPE = 14, 0.8


class State(NamedTuple):
    """An evening's balance, and the next morning's days since a check and worst fee ratio."""

    balance: float
    gap: float
    worst_ratio: float


class Luck(NamedTuple):
    """Indexed [path, day]. `draws` has a standard normal, then four uniforms."""

    bills: Floats
    draws: Floats


def draws(random: np.random.Generator, paths: int, days: int) -> Floats:
    drawn = random.random((paths, days, 5))
    drawn[..., 0] = random.standard_normal((paths, days))
    return drawn


def believed_bills(problem: Problem, uniforms: Floats) -> Floats:
    """Bills from the distribution that the holder plans with."""
    chance, mean, shape = problem.bills()
    bills, due = np.zeros(uniforms.shape), uniforms < chance
    bills[due] = mean * np.exp(shape * ndtri(uniforms[due] / chance) - shape**2 / 2)
    return bills


def even_calendar(budget: Budget, to_payday: int, days: int) -> tuple[np.ndarray, Floats]:
    """Days to payday, and pay, on the days after one that was `to_payday` from it."""
    ahead = (min(to_payday, budget.cycle_days) - 2 - np.arange(days)) % budget.cycle_days + 1
    return ahead, np.where(ahead == budget.cycle_days, budget.pay, 0.0)


def live(
    regimes: Sequence[tuple[Problem, Policy]],
    to_payday: np.ndarray,
    pay: Floats,
    start: State,
    luck: Luck,
    allowance: int = 0,
) -> Floats:
    """Each path's days. It never closes: LEAVING is the chance that it would, if still open.

    Of two regimes, the first lasts until `allowance` items have been charged for.
    """
    problem = regimes[0][0]
    out = np.zeros((*luck.bills.shape, SPENT_DEPTH + 1))
    first, last = (
        (policy.spending, policy.checking, policy.closing, own.schedule.terms())
        for own, policy in (regimes[0], regimes[-1])
    )
    frictions = np.array([*problem.frictions, problem.unit, problem.grid.limit], float)
    _live(
        first, last, allowance, problem.balances, np.array(problem.grid.gaps, float),
        QUANTILE_LEVELS, float(problem.tastes.inattention), float(problem.budget.spending_chance),
        np.minimum(to_payday, problem.budget.cycle_days).astype(np.int64) - 1, pay,
        np.array(start, float), frictions, *luck, out,
    )  # fmt: skip
    return out


def fees_of(life: Floats) -> Floats:
    return np.asarray(life[..., BILL_FEE] + life[..., ITEM_FEES] + life[..., LASTING_FEE])


def repriced(
    life: Floats, bills: Floats, first: Schedule, last: Schedule, allowance: int
) -> Floats:
    """[path, day]: the fees on the same overdrafts under other schedules, taken as in `live`."""
    out = np.zeros(bills.shape)
    _repriced(life, bills, first.terms(), last.terms(), allowance, out)
    return out


@bare
def _repriced(
    life: Floats,
    bills: Floats,
    first: tuple[float, ...],
    last: tuple[float, ...],
    allowance: int,
    out: Floats,
) -> None:
    for p in range(len(life)):
        charged, lasting = 0.0, 0.0
        for t in range(life.shape[1]):
            terms = first if charged < allowance else last
            bill_fee = item_fees(terms, bills[p, t], life[p, t, BILL_DEPTH] - 1e-6, 1.0)
            room = terms[2] - (bill_fee > 0)
            fees = item_fees(terms, life[p, t, SPENT], life[p, t, SPENT_DEPTH] - 1e-6, room)
            out[p, t] = bill_fee + fees * (room > 0)
            charged += life[p, t, OVERDRAFTS] * (out[p, t] > 0)
            lasting *= life[p, t, DAYS_UNDER] > 0
            if life[p, t, DAYS_UNDER] >= terms[5] and -life[p, t, BALANCE] > terms[3]:
                out[p, t] += min(terms[4], terms[6] - lasting)
                lasting += min(terms[4], terms[6] - lasting)


@bare
def item_fees(terms: tuple[float, ...], amount: float, depth: float, most: float) -> float:
    """The fee on debits of `amount` that end `depth` below zero, in at most `most` items."""
    if amount <= 0 or depth <= terms[3]:
        return 0.0
    overdrawn = min(amount, depth)
    return terms[0] * min(most, math.ceil(overdrawn / terms[7])) + terms[1] * overdrawn


@bare
def place(nodes: Floats, x: float) -> tuple[int, float]:
    """The node below x, and how far x is towards the next, from 0 to 1."""
    low, high = 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle] <= x else (low, middle)
    return low, min(max((x - nodes[low]) / (nodes[high] - nodes[low]), 0.0), 1.0)


@bare
def _chance(odds: Floats, d: int, i: int, up: float, sore: float, lane: int, on: float) -> float:
    chance = 0.0
    for n in range(2):
        total = 0.0
        for s in range(2):
            here, there = odds[d, i + n, s, lane], odds[d, i + n, s, lane + 1]
            total += (sore if s else 1 - sore) * (here + on * (there - here))
        chance += (up if n else 1 - up) / (1 + math.exp(-total))
    return chance


@bare
def _between(low: float, high: float, share: float, low_free: float, high_free: float) -> float:
    """Halfway from spending to none, or to overdrawing, is no plan. There the nearer one holds."""
    low_over, high_over = low > max(low_free, 0.0) + 0.01, high > max(high_free, 0.0) + 0.01
    if low_over == high_over and (low > 0) == (high > 0):
        return low + share * (high - low)
    chosen, is_over = (low, low_over) if share < 0.5 else (high, high_over)
    return chosen if is_over else min(chosen, max(low_free + share * (high_free - low_free), 0.0))


@bare
def _quantile(low: float, high: float, k: int, along: float, free: float) -> float:
    tilt = min(QUANTILE_TILTS[k] + (high - low) / (high + low + 1e-9), 1.0)
    if (low > 0) != (high > 0) or (low > max(free, 0.0) + 0.01) != (high > max(free, 0.0) + 0.01):
        return low if along < 0.5 else high
    return low + (high - low) * 2 * along / (
        1 + tilt + math.sqrt((1 + tilt) ** 2 - 4 * tilt * along)
    )


Regime = tuple[Floats, Floats, Floats, tuple[float, ...]]


@bare
def _live(
    first: Regime,
    last: Regime,
    allowance: int,
    balances: Floats,
    gaps: Floats,
    levels: Floats,
    inattention: float,
    occasions: float,
    calendar: np.ndarray,
    pay: Floats,
    start: Floats,
    frictions: Floats,
    bills: Floats,
    luck: Floats,
    out: Floats,
) -> None:
    declines, cover, lapses = frictions[0], frictions[1], frictions[3]
    ceiling, unit, limit = frictions[4], frictions[5], frictions[6]
    for p in range(len(bills)):
        balance, gap, worst = start[0], start[1], start[2]
        charged, under, lasting, is_out = 0.0, 0.0, 0.0, balance < 0
        for t in range(len(calendar)):
            spending, checking, closing, terms = first if charged < allowance else last
            d, cushion = calendar[t], terms[3]
            balance += pay[t] - bills[p, t]
            # The low digits of a uniform draw are another.
            is_lapsed = 1024 * luck[p, t - t % _LAPSE_DAYS, 3] % 1 < lapses
            is_covered = not is_lapsed and 1024 * luck[p, t, 4] % 1 < cover
            if bills[p, t] > 0 and balance < -1e-6 and not is_covered:
                out[p, t, BILL_DEPTH] = -balance
            bill_fee = item_fees(terms, bills[p, t], out[p, t, BILL_DEPTH] - 1e-6, 1.0)
            depth = -balance if bill_fee > 0 else 0.0
            gap, sore = min(gap, LONGEST_GAP), min(worst / RATIO_CAP, 1.0)
            believed = balance + inattention * gap * luck[p, t, 0]
            i, up = place(balances, believed)
            lane, on = place(gaps, gap)
            if luck[p, t, 1] < _chance(checking, d, i, up, sore, lane, on):
                out[p, t, CHECKED], believed, gap, lane, on = 1.0, balance, 0.0, 0, 0.0
                i, up = place(balances, believed)
            spent = 0.0
            if luck[p, t, 2] < occasions:
                k, along = place(levels, luck[p, t, 2] / occasions)
                s, at = int(luck[p, t, 3] < sore), lane + int(luck[p, t, 4] < on)
                low, high = balances[i] + cushion, balances[i + 1] + cushion
                less = _quantile(
                    spending[d, i, s, k, at], spending[d, i, s, k + 1, at], k, along, low
                )
                more = _quantile(
                    spending[d, i + 1, s, k, at], spending[d, i + 1, s, k + 1, at], k, along, high
                )
                spent = math.floor(100 * _between(less, more, up, low, high) + 1e-6) / 100
                if is_lapsed:
                    heedless = unit * math.exp(_LAPSE_SHAPE * (luck[p, t, 0] - _LAPSE_SHAPE / 2))
                    spent = min(heedless, ceiling) if balance > -limit * unit else 0.0
                spent = min(spent, max(balance, 0.0)) if declines else spent
            balance -= spent
            room = terms[2] - (bill_fee > 0)
            fees = item_fees(terms, spent, -balance - 1e-6, room) if room > 0 else 0.0
            fees, bill_fee = (
                math.floor(100 * fees + 0.5) / 100,
                math.floor(100 * bill_fee + 0.5) / 100,
            )
            items = 0.0
            if spent > 0 and balance < -1e-6:
                items = max(min(room, math.ceil((min(spent, -balance) - 1e-6) / terms[7])), 1.0)
                out[p, t, SPENT_DEPTH] = -balance
            depth = -balance if fees > 0 else depth
            if depth > 0:
                worst = max(worst, (fees + bill_fee) / depth)
            out[p, t, OVERDRAFTS] = items + (out[p, t, BILL_DEPTH] > 0)
            charged += items * (fees > 0) + (bill_fee > 0)
            balance -= fees + bill_fee
            is_out = balance < -1e-6 and (is_out or out[p, t, OVERDRAFTS] > 0)
            under, lasting = (under + 1, lasting) if is_out else (0.0, 0.0)
            if under >= terms[5] and -balance > cushion:
                out[p, t, LASTING_FEE] = min(terms[4], terms[6] - lasting)
                lasting += out[p, t, LASTING_FEE]
                balance -= out[p, t, LASTING_FEE]
            i, up = place(balances, balance)
            out[p, t, LEAVING] = _chance(closing, d, i, up, min(worst / RATIO_CAP, 1.0), lane, on)
            out[p, t, SPENT], out[p, t, BILL_FEE], out[p, t, ITEMS] = spent, bill_fee, items
            out[p, t, ITEM_FEES], out[p, t, BALANCE], out[p, t, DAYS_UNDER] = fees, balance, under
            gap += 1
