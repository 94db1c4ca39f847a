"""The forward simulation: banks' discounted deposits and spreads along many paths.

Paths are the inner loop, in blocks that fit the cache, in single precision, and with exp and log
written out as polynomials, so that the compiler can use vector instructions throughout.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ....store.compiled import kernel
from ...sample import Codes, Floats

Singles = NDArray[np.float32]
F = np.float32
FAST = {"contract", "arcp", "nsz", "nnan", "ninf", "reassoc"}
LOG2_E = F(1.4426950408889634)
LANES = 128
# A bank's share enters its policy as if it were at least this.
LEAST_SHARE = 1e-4
MOST_SLEEPINESS = 0.999
# A policy has a coefficient on each of these states, and next to it one on the state times the
# short RATE. The level and the shock have a third, for the short rate's EXCESS over a knot. The
# sum, with the LAST short rate's part, is held at zero or above, and then EXTRA is added.
LEVEL, SHARE, RIVALS, LAST, SHOCK, EXTRA = 0, 3, 5, 7, 8, 11
RATE, EXCESS = 1, 2
# Discounted sums for each tier of depositors: deposits, times the short rate, times the spread,
# and the spread alone as a sleeping depositor expects it.
DEPOSITS, AT_SHORT_RATE, AT_SPREAD, SLEPT_SPREAD = range(4)
# A prime, so that a path goes right round the pool of shocks before it meets one again.
STRIDE = 4099

# Rows of the scratch space: for the market, then for each bank. Tier 1 follows tier 0.
_SCALE, _LOGS, _TOP, _TOTAL, _PULL, _SIZE = range(6)
_ASLEEP, _AWAKE, _WEIGHT, _NOW, _LAST, _EXCESS = range(6, 12)
_HELD, _LOG, _PAID, _ODDS, _SUMS = 0, 1, 2, 4, 6
_BANK_ROWS, _WIDTH = 14, LANES + 16
_STEP = {
    "fastmath": FAST - {"reassoc"},
    "error_model": "numpy",
    "forceinline": True,
    "no_cpython_wrapper": True,
}


@kernel(fastmath={"contract"}, error_model="numpy", forceinline=True)
def fast_exp2(x: np.float32) -> np.float32:
    """2 to the power x, within 3e-7, for x up to 127. Below -90 it stays as it is there."""
    x = x if x > F(-90) else F(-90)
    whole = np.floor(x)
    x = x - whole
    series = F(0.055823604) + x * (F(0.008992584) + x * F(0.0018762329))
    series = F(0.99999993) + x * (F(0.69315297) + x * (F(0.24015453) + x * series))
    bits = F(series).view(np.int32) + (np.int32(whole) << 23)
    return F(np.int32(bits).view(np.float32))


@kernel(fastmath={"contract"}, error_model="numpy", forceinline=True)
def fast_log(x: np.float32) -> np.float32:
    """For a normal positive x: its exponent, and the series of atanh for what is left."""
    bits = F(x).view(np.int32)
    whole = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    rest = np.int32(bits - (whole << 23)).view(np.float32)
    z = (rest - F(1)) / (rest + F(1))
    square = z * z
    series = F(2) + square * (F(2 / 3) + square * (F(2 / 5) + square * F(2 / 7)))
    return F(F(whole) * F(0.6931471805599453) + z * series)


@kernel(fastmath=FAST, error_model="numpy")
def simulate_markets(
    starts: Codes,
    runs: Codes,
    watched: Codes,
    holdings: Singles,
    policies: Singles,
    bonuses: Singles | None,
    qualities: Singles,
    sleepiness: Floats,
    sleepiness_slope: float,
    sensitivity: float,
    knot: float,
    curves: Codes,
    offsets: Codes,
    short_rates: Singles,
    shocks: Singles,
    weights: Singles,
    duration: int,
    paths: int,
    sums: Floats,
) -> None:
    """Add to `sums[run, row, tier, :]` the means over paths, for each run of each market.

    A market's banks are the rows from its `starts`. A run starts from `holdings[run]`, and plays
    `policies[run]` for `duration` years and `policies[0]` after. `bonuses` are the policies for
    what new depositors are paid on top. Where `watched[run, market]` is a row and not -1,
    only that row's sums are wanted. Every run of a market meets the same draws, which start
    at its `offsets` in `short_rates[curve, year]` and in `shocks`. Both pools end in a spare block.
    """
    pool, slope, widest = len(shocks) - LANES, F(-sensitivity * LOG2_E), 0
    for market in range(len(runs)):
        widest = max(widest, starts[market + 1] - starts[market])
    # Each quantity has a stretch of memory to itself. If the banks' rows were interleaved, the
    # compiled loops would take them to overlap and run one path at a time.
    work = _aligned(12 * _WIDTH).reshape((12, _WIDTH))
    banks = _aligned(_BANK_ROWS * widest * _WIDTH).reshape((_BANK_ROWS, widest, _WIDTH))
    for market in range(len(runs)):
        first, count = starts[market], starts[market + 1] - starts[market]
        quality, curve = qualities[first : first + count], short_rates[curves[market]]
        for block in range(0, paths, LANES):
            lanes = min(paths - block, LANES)
            column = (offsets[market, 0] + block) % (curve.shape[1] - LANES)
            for run in range(runs[market]):
                place, only = (offsets[market, 1] + block) % pool, watched[run, market] - first
                _start(work, banks, lanes, holdings[run, first : first + count], curve[0, column:])
                for year in range(len(weights)):
                    played = run if year < duration else 0
                    _wake(work, lanes, F(sleepiness[market]), F(sleepiness_slope))
                    _observe(work, banks, lanes, count, curve[year + 1, column:], F(knot))
                    for j in range(count):
                        place += STRIDE - (pool if place + STRIDE >= pool else 0)
                        policy = policies[played, first + j]
                        _price(work, banks, lanes, count, j, _PAID, policy, shocks[place:])
                        if bonuses is not None:
                            place += STRIDE - (pool if place + STRIDE >= pool else 0)
                            policy = bonuses[played, first + j]
                            _price(work, banks, lanes, count, j, _PAID + 1, policy, shocks[place:])
                    if run == 0:
                        _sleep(work, banks, lanes, count, weights[year])
                    if bonuses is None:
                        _move(work, banks, lanes, quality, slope, weights[year], only)
                    else:
                        _move_with_bonuses(work, banks, lanes, quality, slope, weights[year])
                for j in range(count):
                    for k in range(4 * sums.shape[2]):
                        total = 0.0
                        for i in range(lanes):
                            total += banks[_SUMS + k, j, i]
                        sums[run, first + j, k // 4, k % 4] += total / paths


@kernel(**_STEP)
def _aligned(size: int) -> Singles:
    """Scratch space that starts on a cache line."""
    space = np.empty(size + 16, np.float32)
    skip = (64 - np.intp(space.ctypes.data) % 64) // 4
    return space[skip : skip + size]


@kernel(**_STEP)
def _start(work: Singles, banks: Singles, lanes: int, held: Singles, short_rates: Singles) -> None:
    size = F(0)
    for j in range(len(held)):
        size += held[j]
        for k in range(_BANK_ROWS):
            value = held[j] if k == _HELD else F(0)
            for i in range(lanes):
                banks[k, j, i] = value
    for i in range(lanes):
        work[_SIZE, i], work[_WEIGHT, i], work[_NOW, i] = size, F(1), short_rates[i]


@kernel(**_STEP)
def _wake(work: Singles, lanes: int, base: np.float32, slope: np.float32) -> None:
    for i in range(lanes):
        asleep = _at_least(base + slope * work[_NOW, i], F(0))
        asleep = asleep if asleep < F(MOST_SLEEPINESS) else F(MOST_SLEEPINESS)
        work[_ASLEEP, i], work[_AWAKE, i] = asleep, F(1) - asleep
        work[_LAST, i], work[_SCALE, i] = work[_NOW, i], F(1) / work[_SIZE, i]
        work[_LOGS, i] = work[_TOTAL, i] = work[_PULL, i] = F(0)
        work[_TOP, i] = F(-1e30)


@kernel(**_STEP)
def _observe(
    work: Singles, banks: Singles, lanes: int, count: int, short_rates: Singles, knot: np.float32
) -> None:
    for i in range(lanes):
        work[_NOW, i] = short_rates[i]
        work[_EXCESS, i] = _at_least(short_rates[i] - knot, F(0))
    for j in range(count):
        for i in range(lanes):
            log = fast_log(_at_least(banks[_HELD, j, i] * work[_SCALE, i], F(LEAST_SHARE)))
            banks[_LOG, j, i] = log
            work[_LOGS, i] += log


@kernel(**_STEP)
def _price(
    work: Singles,
    banks: Singles,
    lanes: int,
    count: int,
    j: int,
    into: int,
    policy: Singles,
    shocks: Singles,
) -> None:
    extra, each = policy[EXTRA], F(1) / F(count - 1)
    level, on_rate, on_excess = policy[LEVEL] + extra, policy[LEVEL + RATE], policy[LEVEL + EXCESS]
    shock, shock_rate, shock_excess = policy[SHOCK], policy[SHOCK + RATE], policy[SHOCK + EXCESS]
    # The rivals' mean is the market's sum less the bank's own, over their number.
    market, market_rate = policy[RIVALS] * each, policy[RIVALS + RATE] * each
    own, own_rate = policy[SHARE] - market, policy[SHARE + RATE] - market_rate
    on_last, floor = policy[LAST], _at_least(extra, F(0))
    for i in range(lanes):
        now, excess = work[_NOW, i], work[_EXCESS, i]
        paid = level + on_rate * now + on_excess * excess + on_last * work[_LAST, i]
        paid += (own + own_rate * now) * banks[_LOG, j, i]
        paid += (market + market_rate * now) * work[_LOGS, i]
        paid += (shock + shock_rate * now + shock_excess * excess) * shocks[i]
        banks[into, j, i] = _at_least(paid, floor)


@kernel(**_STEP)
def _sleep(work: Singles, banks: Singles, lanes: int, count: int, weight: np.float32) -> None:
    for i in range(lanes):
        work[_WEIGHT, i] *= work[_ASLEEP, i]
    for j in range(count):
        for i in range(lanes):
            spread = work[_NOW, i] - banks[_PAID, j, i]
            banks[_SUMS + SLEPT_SPREAD, j, i] += weight * work[_WEIGHT, i] * spread


@kernel(**_STEP)
def _at_least(value: np.float32, floor: np.float32) -> np.float32:
    return value if value > floor else floor


@kernel(**_STEP)
def _move(
    work: Singles,
    banks: Singles,
    lanes: int,
    qualities: Singles,
    slope: np.float32,
    weight: np.float32,
    only: int,
) -> None:
    """Equation 4, the year's profit terms, and the interest that is added to each balance."""
    count = len(qualities)
    for j in range(count):
        quality = qualities[j] * LOG2_E
        for i in range(lanes):
            work[_TOP, i] = _at_least(quality + slope * banks[_PAID, j, i], work[_TOP, i])
    for j in range(count):
        quality = qualities[j] * LOG2_E
        for i in range(lanes):
            odds = fast_exp2(quality + slope * banks[_PAID, j, i] - work[_TOP, i])
            banks[_ODDS, j, i] = odds
            work[_TOTAL, i] += odds
    for i in range(lanes):
        work[_PULL, i] = work[_AWAKE, i] * work[_SIZE, i] / work[_TOTAL, i]
        work[_SIZE, i] = F(0)
    for j in range(count):
        if only < 0 or only == j:
            for i in range(lanes):
                counted, now = weight * _held(work, banks, j, i), work[_NOW, i]
                banks[_SUMS + DEPOSITS, j, i] += counted
                banks[_SUMS + AT_SHORT_RATE, j, i] += counted * now
                banks[_SUMS + AT_SPREAD, j, i] += counted * (now - banks[_PAID, j, i])
        for i in range(lanes):
            held = _held(work, banks, j, i)
            banks[_HELD, j, i] = held = held + held * banks[_PAID, j, i]
            work[_SIZE, i] += held


@kernel(**_STEP)
def _held(work: Singles, banks: Singles, j: int, i: int) -> np.float32:
    return F(work[_ASLEEP, i] * banks[_HELD, j, i] + work[_PULL, i] * banks[_ODDS, j, i])


@kernel(**_STEP)
def _move_with_bonuses(
    work: Singles,
    banks: Singles,
    lanes: int,
    qualities: Singles,
    slope: np.float32,
    weight: np.float32,
) -> None:
    """Appendix E: those awake compare their own bank's rate with the others' rate and bonus.

    The odds of a bank's rivals are summed from both ends, since a total less its own would lose
    them to rounding where it is far ahead.
    """
    count = len(qualities)
    for j in range(count):
        quality = qualities[j] * LOG2_E
        for i in range(lanes):
            best = quality + slope * (banks[_PAID, j, i] + banks[_PAID + 1, j, i])
            work[_TOP, i] = _at_least(best, work[_TOP, i])
    for j in range(count):
        quality = qualities[j] * LOG2_E
        for i in range(lanes):
            utility = quality + slope * banks[_PAID, j, i] - work[_TOP, i]
            banks[_ODDS, j, i] = fast_exp2(utility)
            banks[_ODDS + 1, j, i] = fast_exp2(utility + slope * banks[_PAID + 1, j, i])
            banks[_LOG, j, i] = work[_TOTAL, i]
            work[_TOTAL, i] += banks[_ODDS + 1, j, i]
    for i in range(lanes):
        work[_TOTAL, i] = work[_SIZE, i] = F(0)
    for j in range(count - 1, -1, -1):
        for i in range(lanes):
            choices = banks[_LOG, j, i] + work[_TOTAL, i] + banks[_ODDS, j, i]
            work[_TOTAL, i] += banks[_ODDS + 1, j, i]
            awake = work[_AWAKE, i] * banks[_HELD, j, i] / choices
            banks[_HELD, j, i] = work[_ASLEEP, i] * banks[_HELD, j, i] + awake * banks[_ODDS, j, i]
            banks[_ODDS, j, i], banks[_LOG, j, i] = awake, work[_PULL, i]
            work[_PULL, i] += awake
    for i in range(lanes):
        work[_PULL, i] = F(0)
    for j in range(count):
        for i in range(lanes):
            joined = banks[_ODDS + 1, j, i] * (banks[_LOG, j, i] + work[_PULL, i])
            work[_PULL, i] += banks[_ODDS, j, i]
            now, stayed, paid = work[_NOW, i], banks[_HELD, j, i], banks[_PAID, j, i]
            offered = paid + banks[_PAID + 1, j, i]
            banks[_SUMS + DEPOSITS, j, i] += weight * stayed
            banks[_SUMS + AT_SHORT_RATE, j, i] += weight * stayed * now
            banks[_SUMS + AT_SPREAD, j, i] += weight * stayed * (now - paid)
            banks[_SUMS + 4 + DEPOSITS, j, i] += weight * joined
            banks[_SUMS + 4 + AT_SHORT_RATE, j, i] += weight * joined * now
            banks[_SUMS + 4 + AT_SPREAD, j, i] += weight * joined * (now - offered)
            banks[_HELD, j, i] = held = stayed * (F(1) + paid) + joined * (F(1) + offered)
            work[_SIZE, i] += held
