"""Expected demand and surplus where a firm may have several sites, on or off its premises.

Each block's entry is reduced to a factor, the mean of exp(-t * its part of the denominator), and to
means under the distribution that this exponential tilts. Someone who banks elsewhere sees the
block's machines at their surcharge. Its own depositors see its machines and tellers.
"""

from __future__ import annotations

import numpy as np

from ...sample import Floats
from .kernels import (
    CHUNK,
    MOST_LANES,
    TINY,
    TINY_PRODUCT,
    Layout,
    decay,
    scratch,
    spread,
    start_chunk,
    vectorised,
)
from .quadrature import INVERSE, INVERSE_SQUARE, LOGARITHM

# What `network_demand` finds for each row, when its block enters so and others as believed.
(
    FOREIGN,  # withdrawals at the firm's machines by other banks' depositors
    SLOPE,  # the sum of s(1 - s) over those people, where s is the firm's share
    AWAY,  # withdrawals by its depositors at other firms' machines
    TELLER,  # ... at its tellers
    HOME,  # ... at its machines
    BLOCK_FOREIGN,  # the part of FOREIGN at this block's machines
    BLOCK_HOME,  # the part of HOME at them
    UTILITY,  # the whole market's sum of log denominators
    ALL_TELLERS,  # the whole market's withdrawals at tellers
) = range(9)
TERMS = 9

# A row of scratch holds several quantities, each a run of lanes from one of these offsets.
_OFFSETS = range(0, 7 * MOST_LANES, MOST_LANES)
# By way to enter: the appeal of machines and of tellers, and exp(-t * appeal) as others and as
# depositors see it.
_MACHINES, _TELLERS, _ABROAD, _AT_HOME = _OFFSETS[:4]
# By block or firm: the two factors, then tilted means, and the variance of its appeal to others.
_FACTOR, _HOME_FACTOR, _DRAW, _VARIANCE, _OWN_TELLERS, _OWN_MACHINES = _OFFSETS[:6]
# For the market: the product of factors, sums over firms, and people times the rule's weights.
_PRODUCT, _ALL_DRAW, _HOMES, _HOME_TELLERS, _FIRST, _SECOND, _LOG = _OFFSETS
_TINY_FIRM = 1e-100


@vectorised
def _add_site(
    ways: Floats, first: int, count: int, site: Floats, teller: float, lanes: int
) -> None:
    """Double a block's `count` ways to enter, to those without and with one more machine."""
    for way in range(first, first + count):
        for i in range(lanes):
            ways[way + count, _MACHINES + i] = ways[way, _MACHINES + i] + site[0, i]
            ways[way + count, _TELLERS + i] = ways[way, _TELLERS + i]
            ways[way + count, _ABROAD + i] = ways[way, _ABROAD + i] * site[1, i]
            ways[way + count, _AT_HOME + i] = ways[way, _AT_HOME + i] * site[2, i]
        if teller > 0.0:
            for i in range(lanes):
                ways[way, _TELLERS + i] += teller * site[0, i]
                ways[way, _AT_HOME + i] *= site[3, i]


@vectorised
def _average(
    ways: Floats, first: int, chances: Floats, kept: float, out: Floats, block: int, lanes: int
) -> None:
    """Reduce a block's ways to its factors and tilted means."""
    for i in range(lanes):
        out[block, _FACTOR + i] = out[block, _HOME_FACTOR + i] = TINY
        out[block, _DRAW + i] = out[block, _VARIANCE + i] = 0.0
        out[block, _OWN_TELLERS + i] = out[block, _OWN_MACHINES + i] = 0.0
    for place in range(len(chances)):
        way, chance = first + place, chances[place]
        for i in range(lanes):
            abroad, at_home = chance * ways[way, _ABROAD + i], chance * ways[way, _AT_HOME + i]
            machines, tellers = ways[way, _MACHINES + i], ways[way, _TELLERS + i]
            out[block, _FACTOR + i] += abroad
            out[block, _DRAW + i] += abroad * kept * machines
            out[block, _VARIANCE + i] += abroad * (kept * machines) ** 2
            out[block, _HOME_FACTOR + i] += at_home
            out[block, _OWN_TELLERS + i] += at_home * tellers
            out[block, _OWN_MACHINES + i] += at_home * machines
    for i in range(lanes):
        abroad, at_home = 1.0 / out[block, _FACTOR + i], 1.0 / out[block, _HOME_FACTOR + i]
        draw = out[block, _DRAW + i] * abroad
        out[block, _DRAW + i] = draw
        out[block, _VARIANCE + i] = out[block, _VARIANCE + i] * abroad - draw * draw
        out[block, _OWN_TELLERS + i] *= at_home
        out[block, _OWN_MACHINES + i] *= at_home


@vectorised
def _join(firms: Floats, firm: int, blocks: Floats, first: int, last: int, lanes: int) -> None:
    """Blocks enter independently, so their factors multiply and their moments add."""
    for i in range(lanes):
        firms[firm, _FACTOR + i] = firms[firm, _HOME_FACTOR + i] = 1.0
        firms[firm, _DRAW + i] = firms[firm, _VARIANCE + i] = 0.0
        firms[firm, _OWN_TELLERS + i] = firms[firm, _OWN_MACHINES + i] = 0.0
    for block in range(first, last):
        for i in range(lanes):
            abroad = firms[firm, _FACTOR + i] * blocks[block, _FACTOR + i]
            at_home = firms[firm, _HOME_FACTOR + i] * blocks[block, _HOME_FACTOR + i]
            firms[firm, _FACTOR + i] = max(abroad, _TINY_FIRM)
            firms[firm, _HOME_FACTOR + i] = max(at_home, _TINY_FIRM)
            firms[firm, _DRAW + i] += blocks[block, _DRAW + i]
            firms[firm, _VARIANCE + i] += blocks[block, _VARIANCE + i]
            firms[firm, _OWN_TELLERS + i] += blocks[block, _OWN_TELLERS + i]
            firms[firm, _OWN_MACHINES + i] += blocks[block, _OWN_MACHINES + i]


@vectorised
def _expect(
    way: Floats,
    block: Floats,
    firm: Floats,
    whole: Floats,
    share: float,
    kept: float,
    lanes: int,
    out: Floats,
) -> None:
    """Add one chunk's terms for one way to enter, which takes the place of its block's factor."""
    foreign = squares = block_foreign = utility = tellers = 0.0
    for i in range(lanes):
        mine = share * firm[_HOME_FACTOR + i] / firm[_FACTOR + i]
        base = whole[_PRODUCT + i] / block[_FACTOR + i] * way[_ABROAD + i]
        others = (whole[_HOMES + i] - mine) * base
        draw = kept * way[_MACHINES + i] + (firm[_DRAW + i] - block[_DRAW + i])
        variance = firm[_VARIANCE + i] - block[_VARIANCE + i]
        foreign += whole[_FIRST + i] * others * draw
        squares += whole[_SECOND + i] * others * (draw * draw + variance)
        block_foreign += whole[_FIRST + i] * others * way[_MACHINES + i]
        utility += whole[_LOG + i] * others
        elsewhere = whole[_HOME_TELLERS + i] - mine * firm[_OWN_TELLERS + i]
        tellers += whole[_FIRST + i] * base * elsewhere
    away = teller = home = block_home = 0.0
    if share > 0.0:
        for i in range(lanes):
            own = whole[_PRODUCT + i] * (share * firm[_HOME_FACTOR + i] * way[_AT_HOME + i])
            own /= firm[_FACTOR + i] * block[_HOME_FACTOR + i]
            utility += whole[_LOG + i] * own
            own *= whole[_FIRST + i]
            away += own * (whole[_ALL_DRAW + i] - firm[_DRAW + i])
            teller += own * (way[_TELLERS + i] + firm[_OWN_TELLERS + i] - block[_OWN_TELLERS + i])
            home += own * (firm[_OWN_MACHINES + i] - block[_OWN_MACHINES + i])
            block_home += own * way[_MACHINES + i]
    out[FOREIGN] += foreign
    out[SLOPE] += foreign - squares
    out[AWAY] += away
    out[TELLER] += teller
    out[HOME] += home + block_home
    out[BLOCK_FOREIGN] += kept * block_foreign
    out[BLOCK_HOME] += block_home
    out[UTILITY] += utility
    out[ALL_TELLERS] += tellers + teller


@vectorised
def network_demand(
    layout: Layout,
    nearness: Floats,
    appeal: float,
    deterrence: Floats,
    tellers: Floats,
    chances: Floats,
    rules: Floats,
    market: int,
    out: Floats,
) -> None:
    """Add a market's `TERMS` to its rows of `out`, given the `chances` of each row.

    `tellers` is the appeal of each site's teller beside that of a machine there: 0 off premises,
    and 1 at a branch whose tellers are free. The other arguments are those of `lone_demand`.
    """
    firm_block, block_site, block_row = layout.firm_block, layout.block_site, layout.block_row
    firm0, firm1 = layout.market_firm[market], layout.market_firm[market + 1]
    block0, block1 = firm_block[firm0], firm_block[firm1]
    site0, row0, row1 = block_site[block0], block_row[block0], block_row[block1]
    sites, pair = block_site[block1] - site0, layout.market_pair[market]
    ways, site = scratch(row1 - row0, 4 * MOST_LANES), scratch(np.intp(4), MOST_LANES)
    blocks = scratch(block1 - block0, 6 * MOST_LANES)
    firms, whole = scratch(firm1 - firm0, 6 * MOST_LANES), scratch(np.intp(1), 7 * MOST_LANES)[0]

    for chunk in range(layout.market_chunk[market], layout.market_chunk[market + 1]):
        level, lanes, node = start_chunk(nearness[pair : pair + sites], appeal, whole)
        people = 0.0
        for n in range(lanes // CHUNK):
            for point in range(layout.people.shape[1]):
                count, i = layout.people[chunk, point], n * CHUNK + point
                whole[_FIRST + i] = count * rules[level, INVERSE, n]
                whole[_SECOND + i] = count * rules[level, INVERSE_SQUARE, n]
                whole[_LOG + i] = count * rules[level, LOGARITHM, n]
                people += count if n == 0 else 0.0
        outside = layout.outside_share[market]
        for i in range(lanes):
            whole[_PRODUCT + i], whole[_HOMES + i] = 1.0, outside
            whole[_ALL_DRAW + i] = whole[_HOME_TELLERS + i] = 0.0

        for firm in range(firm0, firm1):
            kept, share, f = deterrence[firm], layout.firm_share[firm], firm - firm0
            for block in range(firm_block[firm], firm_block[firm + 1]):
                first = block_row[block] - row0
                for i in range(lanes):
                    ways[first, _MACHINES + i] = ways[first, _TELLERS + i] = 0.0
                    ways[first, _ABROAD + i] = ways[first, _AT_HOME + i] = 1.0
                for k in range(block_site[block], block_site[block + 1]):
                    near = nearness[pair + k - site0]
                    spread(near, appeal, lanes, site[0])
                    decay(near, node * appeal * kept, lanes, site[1])
                    decay(near, node * appeal, lanes, site[2])
                    if tellers[k] > 0.0:
                        decay(near, node * appeal * tellers[k], lanes, site[3])
                    _add_site(ways, first, 1 << (k - block_site[block]), site, tellers[k], lanes)
                own = chances[block_row[block] : block_row[block + 1]]
                _average(ways, first, own, kept, blocks, block - block0, lanes)
            _join(firms, f, blocks, firm_block[firm] - block0, firm_block[firm + 1] - block0, lanes)
            for i in range(lanes):
                mine = share * firms[f, _HOME_FACTOR + i] / firms[f, _FACTOR + i]
                product = whole[_PRODUCT + i] * firms[f, _FACTOR + i]
                whole[_PRODUCT + i] = max(product, TINY_PRODUCT)
                whole[_ALL_DRAW + i] += firms[f, _DRAW + i]
                whole[_HOMES + i] += mine
                whole[_HOME_TELLERS + i] += mine * firms[f, _OWN_TELLERS + i]

        for firm in range(firm0, firm1):
            kept, share, own = deterrence[firm], layout.firm_share[firm], firms[firm - firm0]
            for block in range(firm_block[firm], firm_block[firm + 1]):
                part = blocks[block - block0]
                for row in range(block_row[block], block_row[block + 1]):
                    _expect(ways[row - row0], part, own, whole, share, kept, lanes, out[row])
                    out[row, UTILITY] += people * rules[level, LOGARITHM, rules.shape[2] - 1]
        pair += sites
