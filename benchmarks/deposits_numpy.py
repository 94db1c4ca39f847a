"""The deposits model's forward simulation in vectorised NumPy, as a baseline for the kernel."""

import numpy as np

from bankmicro.estimation.deposits.economics import kernels as k

# So many runs at a time keep the arrays in the cache, and were the fastest.
RUNS = 12


def sums(simulator, runs, dtype=np.float64):
    """What `simulator.sums(runs)` gives for lasting deviations at a constant sleepiness.

    A market's banks, runs and paths are the axes of one array, and the arithmetic is in place where
    it can be.
    """
    draws, paths = simulator.draws, np.arange(simulator.paths)
    rates = draws.short_rates[..., : -k.LANES].astype(dtype)
    shocks, slope = draws.shocks[: -k.LANES].astype(dtype), dtype(-simulator.depositors.sensitivity)
    found = np.zeros((*runs.holdings.shape, 3))
    parts = [
        (m, slice(at, min(at + RUNS, n)))
        for m, n in enumerate(runs.counts)
        for at in range(0, n, RUNS)
    ]
    for market, some in parts:
        rows = slice(*simulator.starts[market : market + 2])
        banks, asleep = int(rows.stop - rows.start), dtype(simulator.depositors.base[market])
        policy = runs.policies[0, some, rows].T[..., None].astype(dtype, order="C")
        rivals = policy[k.RIVALS : k.RIVALS + 2] / (banks - 1)
        own = policy[k.SHARE : k.SHARE + 2] - rivals
        level, scatter = policy[k.LEVEL : k.LEVEL + 3], policy[k.SHOCK : k.SHOCK + 3]
        # The terms that need no share are one product with the year's paths of rates and shocks.
        outside = (
            np.concatenate([level, policy[[k.LAST]], scatter])[..., 0].transpose(1, 2, 0).copy()
        )
        known = np.ones((banks, 7, len(paths)), dtype)
        quality = simulator.qualities[rows, None, None].astype(dtype)
        held = runs.holdings[some, rows].T[..., None].astype(dtype, order="C") * np.ones(
            len(paths), dtype
        )
        curve = rates[simulator.curves[market]].take(
            draws.offsets[market, 0] + paths, 1, mode="wrap"
        )
        places = (
            draws.offsets[market, 1] + k.STRIDE * np.arange(1, banks + 1)[:, None, None] + paths
        )
        for year, weight in enumerate(simulator.weights):
            last, now, size = curve[year], curve[year + 1], held.sum(axis=0)
            logs = np.log(np.maximum(held / size, k.LEAST_SHARE))
            shock = shocks[(places + year * banks * k.STRIDE) % len(shocks)]
            known[:, 1], known[:, 2], known[:, 3] = now, (now - simulator.knot).clip(0), last
            np.multiply(known[:, :3], shock, out=known[:, 4:])
            paid = outside @ known
            paid += (own[0] + own[1] * now) * logs
            paid += (rivals[0] + rivals[1] * now) * logs.sum(axis=0)
            np.maximum(paid, 0, out=paid)
            odds = slope * paid
            odds += quality
            odds -= odds.max(axis=0)
            np.exp(odds, out=odds)
            odds *= (1 - asleep) * size / odds.sum(axis=0)
            held *= asleep
            held += odds
            interest, at_short_rate = held * paid, held @ now
            terms = (held.sum(axis=2), at_short_rate, at_short_rate - interest.sum(axis=2))
            found[some, rows] += weight / len(paths) * np.array(terms).T
            held += interest
    return found
