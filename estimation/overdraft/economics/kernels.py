"""The daily Bellman operator.

Values are indexed [balance, grievance, lane]. Lane 0 is a holder who has checked today, and the
others are days since a check. Grievance 0 has no bad memory, and 1 remembers the worst ratio.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....store.compiled import kernel
from .problem import RATIO_CAP, Floats
from .vector_lanes import (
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
    qualms: Floats  # [payday, balance]: the utility lost to a bill that overdraws, fees apart
    ageing: Floats  # [lane]: the chance of being in the next lane tomorrow
    dollar: Floats  # scratch: [balance, lane]


class Utility(NamedTuple):
    """Shocks run from the strongest need to the weakest."""

    terms: Floats  # [balance, choice, (utility, marginal utility), shock]
    exponents: Floats  # [shock, (-1 / aversion, 1 / (1 - aversion))]
    weights: Floats
    best: Floats  # scratch: [grievance, shock, (value, spending), lane]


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
    for i in range(len(amounts)):
        for j in range(1, amounts.shape[1]):
            logarithm, barred = math.log(amounts[i, j]), _FORBIDDEN if amounts[i, -1] <= 1 else 0.0
            for block in range(len(aversions)):
                power = 1.0 - get(aversions, (block,))
                raised = exp(power * logarithm)
                put(terms, (i, j, 0, block), (raised - 1.0) / power - barred)
                put(terms, (i, j, 1, block), raised * (1 / amounts[i, j]))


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
        calm = every(-dissatisfaction * hurts[payday, i, 0] - operator.qualms[payday, i])
        sore = every(-dissatisfaction * hurts[payday, i, 1] - operator.qualms[payday, i])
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
    operator: Operator,
    kept: Floats,
    dissatisfaction: float,
    lasting_fee: float,
    qualm: float,
    out: Floats,
) -> None:
    """The value of what each choice leaves, less its expected fees, dissatisfaction and qualm."""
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
            fees += (qualm if j else 0.0) * get(risks, (i, j, 3))
            put(out, (i, 0, j), calm - fees - get(risks, (i, j, 1)) * (worst + calm - sore))
            put(out, (i, 1, j), sore - fees - get(risks, (i, j, 2)) * worst)


@bare
def _choose(utility: Utility, amounts: Floats, left: Floats, i: int) -> None:
    """Fill `utility.best` at one balance.

    Between two amounts a dollar has one price, so the best of that segment has a closed form. A
    shock is passed over if in every lane its objective falls from the segment's start, or rises
    through the segment and into the next.
    """
    terms, exponents, best = utility.terms, utility.exponents, utility.best
    last = amounts.shape[1] - 1
    for s in range(2):
        for k in range(len(exponents)):
            put(best, (s, k, 0), get(left, (i, s, 0)))
            put(best, (s, k, 1), every(0.0))
    dearest_after = math.inf
    for j in range(last - 1, 0, -1):
        low, high = amounts[i, j], amounts[i, j + 1]
        steepness = 1 / max(high - low, 1e-9)
        calm = (get(left, (i, 0, j)) - get(left, (i, 0, j + 1))) * steepness
        sore = (get(left, (i, 1, j)) - get(left, (i, 1, j + 1))) * steepness
        cheapest, dearest = smallest(smaller(calm, sore)), largest(larger(calm, sore))
        first = stop = 0
        bar, dearest_after = max(dearest, dearest_after), dearest
        for k in range(len(exponents)):
            first += terms[i, j + 1, 1, k] > bar
            stop += terms[i, j, 1, k] > cheapest
        if first >= stop:
            continue
        for s in range(2):
            price, start = sore if s else calm, get(left, (i, s, j))
            logarithm = log(larger(price, 1e-30))
            for k in range(first, stop):
                wanted = exp(logarithm * exponents[k, 0])
                gain = where_above(
                    low, wanted, terms[i, j, 0, k], (price * wanted - 1.0) * exponents[k, 1]
                )
                gain = where_above(wanted, high, terms[i, j + 1, 0, k], gain)
                spent = smaller(larger(wanted, low), high)
                found, held = start + gain - price * (spent - low), get(best, (s, k, 0))
                put(best, (s, k, 0), larger(found, held))
                put(best, (s, k, 1), where_above(found, held, spent, get(best, (s, k, 1))))


@bare
def daytime(
    utility: Utility,
    amounts: Floats,
    left: Floats,
    chance: float,
    cost: float,
    checking: Floats,
    value: Floats,
) -> None:
    """The morning's `value`, and the log-odds of `checking` before the day's shock is seen."""
    weights, best = utility.weights, utility.best
    for i in range(len(value)):
        _choose(utility, amounts, left, i)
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
    """Spending at each shock, from the least."""
    shocks, best = len(utility.exponents), utility.best
    for i in range(len(left)):
        _choose(utility, amounts, left, i)
        for s in range(2):
            for k in range(shocks):
                put(out, (i, s, shocks - 1 - k), get(best, (s, k, 1)))
