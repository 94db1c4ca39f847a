"""Vectorised NumPy versions of the one-site profit kernel, and its speed beside theirs."""

import time

import numpy as np

from bankmicro.estimation.atm import Options
from bankmicro.estimation.atm.data.inputs import read_inputs
from bankmicro.estimation.atm.data.markets import Markets
from bankmicro.estimation.atm.economics import quadrature
from bankmicro.estimation.atm.economics.equilibrium import solve
from bankmicro.estimation.atm.economics.game import SURCHARGES, Game
from bankmicro.estimation.atm.economics.network_kernels import FOREIGN, SLOPE, TELLER
from bankmicro.estimation.atm.parameters import INTERCHANGE, PAPER


def by_quadrature(appeal, people, kept, entry, share):
    """The kernel's own method, on arrays of sites by nodes by points."""
    level = max(1, int(np.ceil(np.log2(1 + appeal.sum(axis=0).max()))))
    nodes, banks = quadrature.nodes(level)[:, None], share > 0
    first, second = quadrature.rules()[level, :2, : len(nodes), None]
    draw = appeal * kept[:, None]
    rival = np.exp(-nodes * draw[:, None])
    factor = 1 - entry[:, None, None] + entry[:, None, None] * rival
    mass = people * factor.prod(axis=0)
    rival /= factor
    home = share[banks, None, None] * np.exp(-nodes * appeal[banks, None]) / factor[banks]
    others = rival * (1 - share.sum() + home.sum(axis=0))
    others[banks] -= rival[banks] * home
    foreign = np.einsum("kni,ni,ki->k", others, mass * first, draw)
    squares = np.einsum("kni,ni,ki->k", others, mass * second, draw**2)
    own = np.zeros(len(share))
    own[banks] = np.einsum("kni,ni,ki->k", home, mass * first, appeal[banks])
    return np.column_stack([foreign, foreign - squares, own])


def by_draws(appeal, people, kept, entry, share):
    """The paper's method: equation 2 for each site, home bank and point, over 20 draws of entry."""
    banks, sites = np.flatnonzero(share > 0), np.arange(len(share))
    draw, is_foreign = appeal * kept[:, None], sites[:, None] != banks
    weights = share[banks, None] * people
    total = np.zeros((len(share), 3))
    for entered in np.random.default_rng(0).random((20, len(share))) < entry:
        present = draw * entered[:, None]
        sums = 1 + present.sum(axis=0) - present[banks] + appeal[banks]
        chosen = draw[:, None] / (sums + (draw - present)[:, None])
        total[:, 0] += (np.einsum("khi,hi->kh", chosen, weights) * is_foreign).sum(axis=1)
        total[:, 1] -= (np.einsum("khi,khi,hi->kh", chosen, chosen, weights) * is_foreign).sum(
            axis=1
        )
        total[banks, 2] += (weights * appeal[banks] / sums).sum(axis=1)
    total[:, 1] += total[:, 0]
    return total / 20


def _best_of(run, times):
    """The least core-seconds of several runs, and the result."""
    spent = []
    for _ in range(times):
        started = time.process_time()
        result = run()
        spent.append(time.process_time() - started)
    return min(spent), result


def compare(frames):
    """Every version starts from exp(distance * km), in the layout that suits it."""
    markets = Markets(read_inputs(Options(), *frames).region, None)
    game, layout = Game(markets, {**PAPER, "interchange": INTERCHANGE}, SURCHARGES), markets.layout
    found = solve(game)
    kept, entry, arguments = np.exp(PAPER["price"] * found.prices), found.chances[1::2], []
    for market in range(markets.count):
        sites = slice(*markets.market_site[market : market + 2])
        people = layout.people[slice(*layout.market_chunk[market : market + 2])]
        near = game.near[slice(*layout.market_pair[market : market + 2])]
        near = near.reshape(len(people), -1, near.shape[1]).transpose(1, 0, 2)
        appeal = np.exp(PAPER["benefit"]) * near.reshape(len(near), -1)
        arguments.append(
            (appeal, people.ravel(), kept[sites], entry[sites], markets.site_share[sites])
        )

    seconds, demand = _best_of(lambda: game.demand(found.chances, found.prices), 20)
    compiled = np.column_stack([demand[1::2, FOREIGN], demand[1::2, SLOPE], demand[::2, TELLER]])
    print(f"{'numba':24}{1000 * seconds:8.1f} core-ms")
    for version, times in ((by_quadrature, 10), (by_draws, 2)):
        spent, parts = _best_of(lambda f=version: [f(*given) for given in arguments], times)
        gap = np.abs(np.concatenate(parts) - compiled) / np.maximum(compiled, 1e-9)
        print(
            f"{'NumPy, ' + version.__name__:24}{1000 * spent:8.1f} core-ms, "
            f"{spent / seconds:5.1f} times as long; the largest relative gap is {gap.max():.1e}"
        )
