"""The forward simulation: banks' discounted deposits and spreads along many paths.

Paths are the inner loop, in blocks that fit the cache, in single precision, and with exp and log
written out as polynomials, so that the compiler can use vector instructions throughout.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...store.compiled import kernel
from ..sample import Codes, Floats

Singles = NDArray[np.float32]
F = np.float32
FAST = {"contract", "arcp", "nsz", "nnan", "ninf", "reassoc"}
LANES = 256
# A bank's share enters its policy as if it were at least this.
LEAST_SHARE = 1e-4
MOST_SLEEPINESS = 0.999
# A bank's rate is the sum of these terms times its coefficients, at least zero, plus EXTRA.
LEVEL, RATE, LAST_RATE, SHARE, RATE_SHARE, RIVALS, RATE_RIVALS, SHOCK, RATE_SHOCK, EXTRA = range(10)
# Discounted sums for each tier of depositors: deposits, times the short rate, times the spread,
# and the spread alone as a sleeping depositor expects it.
DEPOSITS, AT_SHORT_RATE, AT_SPREAD, SLEPT_SPREAD = range(4)
# A prime, so that the shocks of different banks, tiers and years come from far apart in the pool.
STRIDE = 4099

# Rows of the scratch space: for the market, then for each bank. Tier 1 follows tier 0.
_SCALE, _LOGS, _TOP, _TOTAL, _PULL, _ASLEEP, _AWAKE, _SIZE, _WEIGHT, _NOW, _LAST = range(11)
_HELD, _LOG, _PAID, _ODDS, _SUMS = 0, 1, 2, 4, 6
_BANK_ROWS = 14
_STEP = {"fastmath": FAST - {"reassoc"}, "error_model": "numpy", "forceinline": True}


@kernel(fastmath={"contract"}, error_model="numpy", forceinline=True)
def fast_exp(x: np.float32) -> np.float32:
    """For x up to 88, within 2e-7 plus the rounding of x. Below -60 it stays at exp(-60)."""
    x = x if x > F(-60) else F(-60)
    whole = np.floor(x * F(1.4426950408889634) + F(0.5))
    x = x - whole * F(0.6931471805599453)
    series = F(1 / 24) + x * (F(1 / 120) + x * F(1 / 720))
    series = F(1) + x * (F(1) + x * (F(1 / 2) + x * (F(1 / 6) + x * series)))
    return F(series * np.int32((np.int32(whole) + 127) << 23).view(np.float32))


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
    replays: Codes,
    holdings: Singles,
    policies: Singles,
    bonuses: Singles | None,
    qualities: Singles,
    sleepiness: Floats,
    sleepiness_slope: float,
    sensitivity: float,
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
    what new depositors are paid on top. If there are `replays[run, market]`, that row pays on each
    path what it paid in run 0, and only its rivals react. Every run of a market meets the same draws, which start
    at its `offsets` in `short_rates[curve, year]` and in `shocks`. Both pools end in a spare block.
    """
    pool, slope, widest = len(shocks) - LANES, F(-sensitivity), 0
    for market in range(len(runs)):
        widest = max(widest, starts[market + 1] - starts[market])
    # Each quantity has a stretch of memory to itself. If the banks' rows were interleaved, the
    # compiled loops would take them to overlap and run one path at a time.
    work = np.empty((11, LANES + 16), np.float32)
    banks = np.empty((_BANK_ROWS, widest, LANES + 16), np.float32)
    replaying = len(replays) > 0
    planned = np.empty((sums.shape[2], widest, len(weights) * replaying, LANES), np.float32)
    for market in range(len(runs)):
        first, count = starts[market], starts[market + 1] - starts[market]
        quality, curve = qualities[first : first + count], short_rates[curves[market]]
        for block in range(0, paths, LANES):
            lanes = min(paths - block, LANES)
            column = (offsets[market, 0] + block) % (curve.shape[1] - LANES)
            for run in range(runs[market]):
                place = (offsets[market, 1] + block) % pool
                _start(work, banks, lanes, holdings[run, first : first + count], curve[0, column:])
                for year in range(len(weights)):
                    played = run if year < duration else 0
                    _wake(work, lanes, F(sleepiness[market]), F(sleepiness_slope))
                    _observe(work, banks, lanes, count, curve[year + 1, column:])
                    for j in range(count):
                        place = (place + STRIDE) % pool
                        policy = policies[played, first + j]
                        _price(work, banks, lanes, count, j, _PAID, policy, shocks[place:])
                        if bonuses is not None:
                            place = (place + STRIDE) % pool
                            policy = bonuses[played, first + j]
                            _price(work, banks, lanes, count, j, _PAID + 1, policy, shocks[place:])
                        if replaying and (run == 0 or replays[run, market] == first + j):
                            _replay(banks, planned, lanes, j, year, run == 0)
                    if bonuses is None:
                        _move(work, banks, lanes, quality, slope, weights[year])
                    else:
                        _move_with_bonuses(work, banks, lanes, quality, slope, weights[year])
                for j in range(count):
                    for k in range(4 * sums.shape[2]):
                        total = 0.0
                        for i in range(lanes):
                            total += banks[_SUMS + k, j, i]
                        sums[run, first + j, k // 4, k % 4] += total / paths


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
        work[_WEIGHT, i] *= asleep
        work[_LAST, i], work[_SCALE, i] = work[_NOW, i], F(1) / work[_SIZE, i]
        work[_LOGS, i] = work[_TOTAL, i] = work[_PULL, i] = F(0)
        work[_TOP, i] = F(-1e30)


@kernel(**_STEP)
def _observe(work: Singles, banks: Singles, lanes: int, count: int, short_rates: Singles) -> None:
    for i in range(lanes):
        work[_NOW, i] = short_rates[i]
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
    level, on_rate, on_last = policy[LEVEL], policy[RATE], policy[LAST_RATE]
    own, own_rate, extra = policy[SHARE], policy[RATE_SHARE], policy[EXTRA]
    shock, shock_rate = policy[SHOCK], policy[RATE_SHOCK]
    other, other_rate = policy[RIVALS] / F(count - 1), policy[RATE_RIVALS] / F(count - 1)
    for i in range(lanes):
        now, log = work[_NOW, i], banks[_LOG, j, i]
        paid = level + on_rate * now + on_last * work[_LAST, i]
        paid += (shock + shock_rate * now) * shocks[i]
        paid += (own + own_rate * now) * log + (other + other_rate * now) * (work[_LOGS, i] - log)
        banks[into, j, i] = _at_least(_at_least(paid, F(0)) + extra, F(0))


@kernel(**_STEP)
def _replay(banks: Singles, planned: Singles, lanes: int, j: int, year: int, note: bool) -> None:
    for tier in range(len(planned)):
        if note:
            for i in range(lanes):
                planned[tier, j, year, i] = banks[_PAID + tier, j, i]
        else:
            for i in range(lanes):
                banks[_PAID + tier, j, i] = planned[tier, j, year, i]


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
) -> None:
    """Equation 4, the year's profit terms, and the interest that is added to each balance."""
    count = len(qualities)
    for j in range(count):
        quality = qualities[j]
        for i in range(lanes):
            work[_TOP, i] = _at_least(quality + slope * banks[_PAID, j, i], work[_TOP, i])
    for j in range(count):
        quality = qualities[j]
        for i in range(lanes):
            odds = fast_exp(quality + slope * banks[_PAID, j, i] - work[_TOP, i])
            banks[_ODDS, j, i] = odds
            work[_TOTAL, i] += odds
    for i in range(lanes):
        work[_PULL, i] = work[_AWAKE, i] * work[_SIZE, i] / work[_TOTAL, i]
        work[_SIZE, i] = F(0)
    for j in range(count):
        for i in range(lanes):
            held = work[_ASLEEP, i] * banks[_HELD, j, i] + work[_PULL, i] * banks[_ODDS, j, i]
            now, paid = work[_NOW, i], banks[_PAID, j, i]
            counted, spread = weight * held, now - paid
            banks[_SUMS + DEPOSITS, j, i] += counted
            banks[_SUMS + AT_SHORT_RATE, j, i] += counted * now
            banks[_SUMS + AT_SPREAD, j, i] += counted * spread
            banks[_SUMS + SLEPT_SPREAD, j, i] += weight * work[_WEIGHT, i] * spread
            banks[_HELD, j, i] = held = held + held * paid
            work[_SIZE, i] += held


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
        quality = qualities[j]
        for i in range(lanes):
            best = quality + slope * (banks[_PAID, j, i] + banks[_PAID + 1, j, i])
            work[_TOP, i] = _at_least(best, work[_TOP, i])
    for j in range(count):
        quality = qualities[j]
        for i in range(lanes):
            utility = quality + slope * banks[_PAID, j, i] - work[_TOP, i]
            banks[_ODDS, j, i] = fast_exp(utility)
            banks[_ODDS + 1, j, i] = fast_exp(utility + slope * banks[_PAID + 1, j, i])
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
