"""Expected demand where every firm has one site: the inner loop of the paper's Models 1 and 2.

Consumers come in chunks of `CHUNK` points. A lane is one node of the quadrature at one point, and
every inner loop runs over a chunk's lanes, so that it compiles to vector instructions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....store.compiled import kernel
from ...sample import Codes, Floats
from .quadrature import INVERSE, INVERSE_SQUARE, LEVELS, SPARE_NODES, TOP_NODE

CHUNK = 32
MOST_LANES = CHUNK * (LEVELS + SPARE_NODES)
# Floors that change no result, and keep products clear of zero and of slow subnormal numbers.
TINY, TINY_PRODUCT = 1e-30, 1e-250

Flags = NDArray[np.bool_]
vectorised = kernel(fastmath=True, error_model="numpy")


class Layout(NamedTuple):
    """Markets hold firms, firms hold blocks of sites, and a block has a row for each way to enter.

    `a_b[n]` is the first b of the nth a, and `a_b[n + 1]` is one past its last. In a block's nth
    row, site k has a machine if bit k of n is set. Arrays of pairs have a row for each chunk and
    site, in that order, and a column for each of the chunk's points.
    """

    market_firm: Codes
    firm_block: Codes
    block_site: Codes
    block_row: Codes
    market_chunk: Codes
    market_pair: Codes
    people: Floats
    firm_share: Floats
    outside_share: Floats


@vectorised
def scratch(rows: int | np.intp, width: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    space = np.empty(rows * width + 8)
    skip = (64 - np.intp(space.ctypes.data) % 64) % 64 // 8
    return space[skip : skip + rows * width].reshape((rows, width))


@vectorised
def start_chunk(nearness: Floats, appeal: float, sums: Floats) -> tuple[int, int, float]:
    """The rule that covers a chunk's largest denominator: its level, lanes and smallest node."""
    sites, points = nearness.shape
    for point in range(points):
        sums[point] = 0.0
    for site in range(sites):
        for point in range(points):
            sums[point] += nearness[site, point]
    largest = 0.0
    for point in range(points):
        largest = max(largest, sums[point])
    level, reach, node = 1, 2.0, TOP_NODE / 2.0**SPARE_NODES
    while reach < 1.0 + appeal * largest and level < LEVELS:
        level, reach, node = level + 1, reach * 2.0, node / 2.0
    return level, CHUNK * (level + SPARE_NODES), node


@vectorised
def decay(nearness: Floats, rate: float, lanes: int, out: Floats) -> None:
    """Fill `out` with exp(-rate * nearness), and with its square at each later node.

    The first exponent is under a half, where ten terms of the series are exact to 1e-11.
    """
    for point in range(len(nearness)):
        x = -rate * nearness[point]
        tail = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x / 3628800)))
        out[point] = 1 + x * (
            1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * tail))))
        )
    for lane in range(lanes - CHUNK):
        out[lane + CHUNK] = max(out[lane] * out[lane], TINY)


@vectorised
def spread(nearness: Floats, scale: float, lanes: int, out: Floats) -> None:
    """Fill `out` with scale * nearness, the same at every node."""
    for point in range(len(nearness)):
        out[point] = scale * nearness[point]
    for lane in range(lanes - CHUNK):
        out[lane + CHUNK] = out[lane]


@vectorised
def lone_demand(
    layout: Layout,
    nearness: Floats,
    appeal: float,
    deterrence: Floats,
    entry: Floats,
    rules: Floats,
    active: Flags,
    out: Floats,
) -> None:
    """Fill `out` with three weekly figures for each site of the `active` markets, if it enters.

    They are the withdrawals of other banks' depositors, the sum of s(1 - s) over those people,
    and the withdrawals of its own depositors there. `appeal` is exp(benefit), `nearness` is
    exp(distance * km), `deterrence` is exp(price * surcharge), and `entry` the chance of entry.
    """
    widest = 0
    for market in range(len(active)):
        widest = max(widest, layout.market_firm[market + 1] - layout.market_firm[market])
    rivals, owns = scratch(widest, MOST_LANES), scratch(widest, MOST_LANES)
    work = scratch(np.intp(5), MOST_LANES)
    product, homes, near, first, second = work[0], work[1], work[2], work[3], work[4]
    people, shares = layout.people, layout.firm_share

    for market in range(len(active)):
        if not active[market]:
            continue
        start = layout.market_firm[market]
        sites = layout.market_firm[market + 1] - start
        for site in range(start, start + sites):
            out[site, 0] = out[site, 1] = out[site, 2] = 0.0
        outside, pair = layout.outside_share[market], layout.market_pair[market]
        for chunk in range(layout.market_chunk[market], layout.market_chunk[market + 1]):
            level, lanes, node = start_chunk(nearness[pair : pair + sites], appeal, first)
            for lane in range(lanes):
                product[lane], homes[lane] = 1.0, outside

            # `product` is the mean of exp(-t D) for someone with no branch here. Multiplying it by
            # `home` puts a bank's own branch in place of its machine, and by `rival` makes a
            # machine's entry certain.
            for k in range(sites):
                chance, share, kept = entry[start + k], shares[start + k], deterrence[start + k]
                stays_out, rival, home = 1.0 - chance, rivals[k], owns[k]
                decay(nearness[pair + k], node * appeal * kept, lanes, rival)
                if share > 0.0:
                    decay(nearness[pair + k], node * appeal, lanes, home)
                    for lane in range(lanes):
                        factor = stays_out + chance * rival[lane]
                        inverse = 1.0 / factor
                        product[lane] = max(product[lane] * factor, TINY_PRODUCT)
                        rival[lane] *= inverse
                        home[lane] *= share * inverse
                        homes[lane] += home[lane]
                else:
                    for lane in range(lanes):
                        factor = stays_out + chance * rival[lane]
                        product[lane] = max(product[lane] * factor, TINY_PRODUCT)
                        rival[lane] /= factor
            for n in range(lanes // CHUNK):
                inverse, square = rules[level, INVERSE, n], rules[level, INVERSE_SQUARE, n]
                for point in range(people.shape[1]):
                    mass = people[chunk, point] * product[n * CHUNK + point]
                    first[n * CHUNK + point] = mass * inverse
                    second[n * CHUNK + point] = mass * square

            for k in range(sites):
                spread(nearness[pair + k], appeal, lanes, near)
                rival, home = rivals[k], owns[k]
                foreign = squares = own = 0.0
                if shares[start + k] > 0.0:
                    for lane in range(lanes):
                        others = near[lane] * rival[lane] * (homes[lane] - home[lane])
                        foreign += first[lane] * others
                        squares += second[lane] * others * near[lane]
                        own += first[lane] * near[lane] * home[lane]
                else:
                    for lane in range(lanes):
                        others = near[lane] * rival[lane] * homes[lane]
                        foreign += first[lane] * others
                        squares += second[lane] * others * near[lane]
                kept = deterrence[start + k]
                out[start + k, 0] += kept * foreign
                out[start + k, 1] += kept * (foreign - kept * squares)
                out[start + k, 2] += own
            pair += sites
