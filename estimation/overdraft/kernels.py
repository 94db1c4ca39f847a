"""The daily Bellman operator.

Values are indexed [balance, grievance, lane]. Lane 0 is a holder who has checked today, and the
others are days since a check. Grievance 0 has no bad memory, and 1 remembers the worst ratio.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...store.compiled import kernel
from .lanes import (
    WIDTH,
    every,
    exp,
    get,
    larger,
    largest,
    log,
    normal_cdf,
    put,
    smaller,
    smallest,
    softplus,
    where_above,
)
from .problem import RATIO_CAP, Floats

# A fee costs what the same sum would, at the mean marginal value of the last so many dollars.
FEE_SPAN = 50.0
_FORBIDDEN = 1e6
# For kernels that allocate nothing. Counting references to their arrays would double their time.
bare = kernel(_nrt=False, error_model="numpy")


class Operator(NamedTuple):
    """All that stays the same from one day to the next."""

    amounts: Floats  # [balance, choice]
    starts: NDArray[np.int64]  # [balance, choice]: the first of four nodes about what is left
    weights: Floats  # [balance, choice, 4]. The last choice is FEE_SPAN, and is never made
    risks: Floats  # [balance, choice, (fee, ratio over its cap, chance of a fee, overdrawn), lane]
    moves: Floats  # [payday, (all, those that aggrieve), balance, balance after pay and bills]
    hurts: Floats  # [payday, balance, grievance]: the expected ratio felt for a bill's fee
    ageing: Floats  # [lane]: the chance of being in the next lane tomorrow
    dollar: Floats  # scratch: [balance, lane]


class Utility(NamedTuple):
    """On each segment, utility is level + t * (slope - bend * t) for t from 0 to 1."""

    terms: Floats  # [balance, segment, (level, slope, bend, 1 / (2 bend)), shock]
    aversions: Floats
    weights: Floats
    held: Floats  # scratch: [grievance, shock, (best value, its segment's ends, its fall), lane]


@bare
def planned_fees(terms: tuple[float, ...], amount: float, depth: float, most: float) -> float:
    """The fee that a holder expects on debits of `amount` that end `depth` below zero.

    She knows only how many items a sum makes on average. At most `most` are charged for.
    """
    if amount <= 0 or depth <= terms[3]:
        return 0.0
    overdrawn = min(amount, depth)
    return terms[0] * min(most, max(overdrawn / terms[7] + 0.5, 1.0)) + terms[1] * overdrawn


@bare
def stencil(nodes: Floats, x: float, weights: Floats) -> int:
    """Cubic interpolation, and a straight line beyond the ends. Gives the first of four nodes."""
    last, low, high = len(nodes) - 1, 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle] <= x else (low, middle)
    start = min(max(low - 1, 0), last - 3)
    for a in range(4):
        weight = 1.0
        if low == 0 or high == last:
            share = (x - nodes[low]) / (nodes[high] - nodes[low])
            weight = share if start + a == high else 1 - share if start + a == low else 0.0
        else:
            for b in range(4):
                if b != a:
                    weight *= (x - nodes[start + b]) / (nodes[start + a] - nodes[start + b])
        weights[a] = weight
    return start


@bare
def fill_spending(
    operator: Operator, balances: Floats, errors: Floats, depths: Floats, terms: tuple[float, ...]
) -> None:
    """What each choice leaves, and what it risks for a holder who is unsure of her balance."""
    amounts, starts, weights = operator.amounts, operator.starts, operator.weights
    risks = operator.risks
    sharpness, choices = 1.0 / get(errors, (0,)), amounts.shape[1]
    for i in range(len(balances)):
        starts[i, choices] = stencil(balances, balances[i] - FEE_SPAN, weights[i, choices])
        for j in range(choices):
            left = balances[i] - amounts[i, j]
            starts[i, j] = stencil(balances, left, weights[i, j])
            fee = ratio = chance = every(0.0)
            beyond = overdrawn = normal_cdf((-left - depths[0] - 1e-4) * sharpness)
            for b in range(len(depths) - 1):
                if left + depths[b] > 6 * errors[0, WIDTH - 1]:
                    break
                deeper = normal_cdf((-left - depths[b + 1] - 1e-4) * sharpness)
                depth = 0.5 * (depths[b] + min(depths[b + 1], 2 * depths[b] + 12))
                if depths[b] < -left <= depths[b + 1] + 1e-4:
                    depth = min(-left, depths[b + 1])
                charge = planned_fees(terms, amounts[i, j], depth, terms[2])
                if charge > 0:
                    fee += (beyond - deeper) * charge
                    ratio += (beyond - deeper) * min(charge / depth / RATIO_CAP, 1.0)
                    chance += beyond - deeper
                beyond = deeper
            put(risks, (i, j, 0), fee)
            put(risks, (i, j, 1), ratio)
            put(risks, (i, j, 2), chance)
            put(risks, (i, j, 3), overdrawn)


@bare
def _above(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2))


@bare
def fill_mornings(
    operator: Operator,
    balances: Floats,
    pay: float,
    bills: tuple[float, float, float],
    depths: Floats,
    terms: tuple[float, ...],
    weights: Floats,
) -> None:
    """Where pay, bills and the fee on a bill that overdraws take each balance overnight.

    Bills are cut into slices, each taken at its mean. The cuts follow the fee's jumps, or the value
    function would have ripples that move with every parameter.
    """
    moves, hurts = operator.moves, operator.hurts
    chance, mean, shape = bills
    middle = math.log(mean) - shape**2 / 2
    for payday in range(2):
        for i in range(len(balances)):
            have, bill, share = balances[i] + payday * pay, 0.0, 1 - chance
            even, b, beyond, sum_beyond = -2.5, 0, 1.0, 1.0
            while True:
                after = have - bill
                fee = planned_fees(terms, bill, -after, 1.0)
                ratio = min(fee / -after / RATIO_CAP, 1.0) if fee > 0 else 0.0
                start = stencil(balances, after - fee, weights)
                for a in range(4):
                    moves[payday, 0, i, start + a] += share * weights[a]
                    moves[payday, 1, i, start + a] += share * weights[a] * ratio
                hurts[payday, i, 0] += share * ratio * RATIO_CAP
                hurts[payday, i, 1] += share * (fee > 0) * RATIO_CAP
                if beyond == 0:
                    break
                share = 0.0
                while share < 1e-13 and beyond > 0:
                    jump = (math.log(max(have + depths[b], 1e-9)) - middle) / shape
                    cut = min(jump, even) if even < 4.6 else math.inf
                    b, even = (
                        (min(b + 1, len(depths) - 1), even) if jump < even else (b, even + 0.35)
                    )
                    share = chance * (beyond - _above(cut))
                    bill = chance * mean * (sum_beyond - _above(cut - shape)) / max(share, 1e-13)
                    beyond, sum_beyond = _above(cut), _above(cut - shape)


@bare
def fill_utility(amounts: Floats, aversions: Floats, terms: Floats) -> None:
    """`aversions` and the last axis of `terms` are split into blocks of eight shocks."""
    for block in range(len(aversions)):
        power = 1.0 - get(aversions, (block,))
        power = where_above(power * power, 1e-12, power, 1e-6)
        for i in range(len(amounts)):
            left = every(0.0)
            for j in range(amounts.shape[1] - 2):
                low, high = amounts[i, j + 1], amounts[i, j + 2]
                middle = (exp(power * math.log(0.5 * (low + high))) - 1.0) / power
                right = (exp(power * math.log(high)) - 1.0) / power
                bend = larger(4.0 * middle - 2.0 * (left + right), 1e-12)
                put(terms, (i, j, 0, block), left - (_FORBIDDEN if amounts[i, -1] <= 1 else 0.0))
                put(terms, (i, j, 1, block), right - left + bend)
                put(terms, (i, j, 2, block), bend)
                put(terms, (i, j, 3, block), 0.5 / bend)
                left = right


@bare
def evening(
    operator: Operator,
    value: Floats,
    payday: int,
    tastes: tuple[float, ...],
    outside: Floats,
    is_fixed: bool,
    closing: Floats,
    kept: Floats,
) -> None:
    """From tomorrow's `value`: the log-odds of `closing`, and the value `kept` before that choice.

    Unless `outside` is fixed, it is filled with the value of staying with no grievance.
    """
    discount, dissatisfaction, option = tastes[0], tastes[4], tastes[5]
    moves, hurts, ageing = operator.moves, operator.hurts, operator.ageing
    for i in range(len(value)):
        for s in range(2):
            for lane in range(WIDTH):
                older = value[i, s, min(lane + 1, WIDTH - 1)]
                closing[i, s, lane] = value[i, s, lane] + ageing[lane] * (older - value[i, s, lane])
    for i in range(len(value)):
        calm = every(-dissatisfaction * hurts[payday, i, 0])
        sore = every(-dissatisfaction * hurts[payday, i, 1])
        for n in range(len(value)):
            if moves[payday, 0, i, n] != 0:
                good, bad = get(closing, (n, 0)), get(closing, (n, 1))
                calm += moves[payday, 0, i, n] * good + moves[payday, 1, i, n] * (bad - good)
                sore += moves[payday, 0, i, n] * bad
        put(kept, (i, 0), discount * calm)
        put(kept, (i, 1), discount * sore)
    for i in range(len(value)):
        if not is_fixed:
            put(outside, (i,), get(kept, (i, 0)))
        for s in range(2):
            odds = option + get(outside, (i,)) - get(kept, (i, s))
            put(closing, (i, s), odds)
            put(kept, (i, s), get(kept, (i, s)) + softplus(odds))


@bare
def prospects(
    operator: Operator, kept: Floats, dissatisfaction: float, lasting_fee: float, out: Floats
) -> None:
    """The value of what each choice leaves, less its expected fees and dissatisfaction."""
    starts, weights, risks = operator.starts, operator.weights, operator.risks
    choices, worst = risks.shape[1], dissatisfaction * RATIO_CAP
    dollar = operator.dollar
    for i in range(len(kept)):
        drop = get(kept, (i, 0))
        for a in range(4):
            drop -= weights[i, choices, a] * get(kept, (starts[i, choices] + a, 0))
        put(dollar, (i,), drop / FEE_SPAN)
    for i in range(len(kept)):
        for j in range(choices):
            calm = sore = worth = every(0.0)
            for a in range(4):
                weight, n = weights[i, j, a], starts[i, j] + a
                calm += weight * get(kept, (n, 0))
                sore += weight * get(kept, (n, 1))
                worth += weight * get(dollar, (n,))
            fees = worth * (get(risks, (i, j, 0)) + lasting_fee * get(risks, (i, j, 3)))
            put(out, (i, 0, j), calm - fees - get(risks, (i, j, 1)) * (worst + calm - sore))
            put(out, (i, 1, j), sore - fees - get(risks, (i, j, 2)) * worst)


@kernel(_nrt=False, forceinline=True, error_model="numpy")
def _contenders(terms: Floats, left: Floats, i: int, j: int, shocks: int) -> tuple[int, int]:
    """The shocks at which segment j can hold the best spending in some lane.

    At the others, the objective falls from its start, or rises through it and into the next.
    """
    calm, sore = get(left, (i, 0, j + 2)), get(left, (i, 1, j + 2))
    calm_fall, sore_fall = calm - get(left, (i, 0, j + 1)), sore - get(left, (i, 1, j + 1))
    first, stop, gentlest = 0, shocks, largest(larger(calm_fall, sore_fall))
    while stop > 0 and gentlest + terms[i, j, 1, stop - 1] <= 0:
        stop -= 1
    if j + 1 < terms.shape[1]:
        here = smallest(smaller(calm_fall, sore_fall))
        after = smallest(smaller(get(left, (i, 0, j + 3)) - calm, get(left, (i, 1, j + 3)) - sore))
        while (
            first < stop
            and here + terms[i, j, 1, first] > 2 * terms[i, j, 2, first]
            and after + terms[i, j + 1, 1, first] > 0
        ):
            first += 1
    return first, stop


@bare
def daytime(
    utility: Utility, left: Floats, chance: float, cost: float, checking: Floats, value: Floats
) -> None:
    """The best spending for each shock, and the log-odds of `checking` before the shock is seen."""
    terms, weights = utility.terms, utility.weights
    best = utility.held
    for i in range(len(value)):
        for k in range(len(weights)):
            put(best, (0, k, 0), get(left, (i, 0, 0)))
            put(best, (1, k, 0), get(left, (i, 1, 0)))
        for j in range(terms.shape[1]):
            calm, sore = get(left, (i, 0, j + 1)), get(left, (i, 1, j + 1))
            calm_fall, sore_fall = get(left, (i, 0, j + 2)) - calm, get(left, (i, 1, j + 2)) - sore
            first, stop = _contenders(terms, left, i, j, len(weights))
            for k in range(first, stop):
                level, slope = terms[i, j, 0, k], terms[i, j, 1, k]
                bend, reach = terms[i, j, 2, k], terms[i, j, 3, k]
                rise = calm_fall + slope
                t = smaller(larger(rise * reach, 0.0), 1.0)
                put(
                    best,
                    (0, k, 0),
                    larger(calm + level + t * (rise - bend * t), get(best, (0, k, 0))),
                )
                rise = sore_fall + slope
                t = smaller(larger(rise * reach, 0.0), 1.0)
                put(
                    best,
                    (1, k, 0),
                    larger(sore + level + t * (rise - bend * t), get(best, (1, k, 0))),
                )
        for s in range(2):
            total = (1 - chance) * get(left, (i, s, 0))
            for k in range(len(weights)):
                total += chance * weights[k] * get(best, (s, k, 0))
            put(value, (i, s), total)
            odds = value[i, s, 0] - cost - total
            put(checking, (i, s), odds)
            put(value, (i, s), total + softplus(odds))


@bare
def best_spending(utility: Utility, amounts: Floats, left: Floats, out: Floats) -> None:
    """Spending at each shock, from the least. In its segment it meets the first-order condition."""
    terms, aversions = utility.terms, utility.aversions
    shocks = len(aversions)
    held = utility.held
    for i in range(len(left)):
        for s in range(2):
            for k in range(shocks):
                put(held, (s, k, 0), get(left, (i, s, 0)))
                for part in range(1, 4):
                    put(held, (s, k, part), every(0.0))
        for j in range(terms.shape[1]):
            first, stop = _contenders(terms, left, i, j, shocks)
            for s in range(2):
                start = get(left, (i, s, j + 1))
                fall = get(left, (i, s, j + 2)) - start
                for k in range(first, stop):
                    rise, best = fall + terms[i, j, 1, k], get(held, (s, k, 0))
                    t = smaller(larger(rise * terms[i, j, 3, k], 0.0), 1.0)
                    found = start + terms[i, j, 0, k] + t * (rise - terms[i, j, 2, k] * t)
                    low, high = amounts[i, j + 1], amounts[i, j + 2]
                    put(held, (s, k, 0), larger(found, best))
                    put(held, (s, k, 1), where_above(found, best, low, get(held, (s, k, 1))))
                    put(held, (s, k, 2), where_above(found, best, high, get(held, (s, k, 2))))
                    put(held, (s, k, 3), where_above(found, best, fall, get(held, (s, k, 3))))
        for s in range(2):
            for k in range(shocks):
                least, most = get(held, (s, k, 1)), get(held, (s, k, 2))
                price = larger(get(held, (s, k, 3)) / smaller(least - most, -1e-9), 1e-30)
                wanted = exp(log(price) * (-1 / aversions[k]))
                put(out, (i, s, shocks - 1 - k), smaller(larger(wanted, least), most))
