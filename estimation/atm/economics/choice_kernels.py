"""Where people take out cash when the machines are known: the inner loops of `demand`.

A site has three weights in a person's logit: that of its machine to other banks' customers, that of
its machine to its owner's, and that of its tellers. Each is multiplied by the site's nearness.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....store.compiled import kernel
from ...sample import Codes, Floats

# The columns of weights, and of the withdrawals that they draw.
FOREIGN, HOME, TELLER = range(3)
# An owner's week has two more: what foreign withdrawals pay, and its customers' at rivals.
REVENUE, AWAY = 3, 4


class People(NamedTuple):
    """Point i has `visits[i]` occasions to take out cash in a week.

    Its sites are entries `site_starts[i]` to `site_starts[i + 1]` of `site` and `near`, and its
    banks likewise in `bank` and `share`. The share `unbanked[i]` is no listed owner's customers.
    """

    visits: Floats
    site_starts: Codes
    site: Codes
    near: Floats
    bank_starts: Codes
    bank: Codes
    share: Floats
    unbanked: Floats


@kernel(error_model="numpy")
def _gather(
    people: People, point: int, owner: Codes, weights: Floats, margins: Floats, sums: Floats
) -> float:
    """Add the appeal of a point's sites to their owners' `sums`, and give all foreign appeal."""
    total = 0.0
    for pair in range(people.site_starts[point], people.site_starts[point + 1]):
        site, near = people.site[pair], people.near[pair]
        foreign, firm = near * weights[site, FOREIGN], owner[site]
        total += foreign
        sums[firm, FOREIGN] += foreign
        sums[firm, HOME] += near * weights[site, HOME]
        sums[firm, TELLER] += near * weights[site, TELLER]
        sums[firm, REVENUE] += foreign * margins[site]
    return total


@kernel(error_model="numpy")
def _clear(people: People, point: int, owner: Codes, sums: Floats) -> None:
    for pair in range(people.site_starts[point], people.site_starts[point + 1]):
        for term in range(sums.shape[1]):
            sums[owner[people.site[pair]], term] = 0.0


@kernel(error_model="numpy")
def withdrawals(
    people: People, owner: Codes, weights: Floats, at_sites: Floats, away: Floats, utility: Floats
) -> None:
    """Fill in each site's withdrawals, and each point's utility.

    `away` is for each point's banks: their customers' withdrawals at other owners' machines.
    """
    sums, own = np.zeros((len(owner), 4)), np.zeros(len(owner))
    margins = np.zeros(len(owner))
    for point in range(len(people.visits)):
        total, count = _gather(people, point, owner, weights, margins, sums), people.visits[point]
        everyone = count * people.unbanked[point] / (1.0 + total)
        utility[point] = count * people.unbanked[point] * np.log1p(total)
        for entry in range(people.bank_starts[point], people.bank_starts[point + 1]):
            bank, customers = people.bank[entry], count * people.share[entry]
            rivals = max(total - sums[bank, FOREIGN], 0.0)
            choices = 1.0 + rivals + sums[bank, HOME] + sums[bank, TELLER]
            own[bank] = customers / choices
            everyone += own[bank]
            away[entry] = own[bank] * rivals
            utility[point] += customers * np.log(choices)
        for pair in range(people.site_starts[point], people.site_starts[point + 1]):
            site, near = people.site[pair], people.near[pair]
            mine = own[owner[site]]
            at_sites[site, FOREIGN] += near * weights[site, FOREIGN] * (everyone - mine)
            at_sites[site, HOME] += near * weights[site, HOME] * mine
            at_sites[site, TELLER] += near * weights[site, TELLER] * mine
        for entry in range(people.bank_starts[point], people.bank_starts[point + 1]):
            own[people.bank[entry]] = 0.0
        _clear(people, point, owner, sums)


@kernel(error_model="numpy", fastmath=True)
def _per_appeal(shares: Floats, extras: Floats, total: float, own: int) -> tuple[float, float]:
    """The shares of a point that a unit of appeal draws, of others' customers and of bank `own`'s.

    A bank's customers see the `total` of foreign appeal, and its `extras`.
    """
    everyone = 0.0
    for bank in range(len(shares)):
        everyone += shares[bank] / (1.0 + max(total + extras[bank], 0.0))
    mine = shares[own] / (1.0 + max(total + extras[own], 0.0))
    return everyone - mine, mine


@kernel(error_model="numpy", inline="always")
def _add_week(
    sums: Floats, firm: int, total: float, others: float, mine: float, out: Floats, row: int
) -> None:
    out[row, FOREIGN] += others * sums[firm, FOREIGN]
    out[row, HOME] += mine * sums[firm, HOME]
    out[row, TELLER] += mine * sums[firm, TELLER]
    out[row, REVENUE] += others * sums[firm, REVENUE]
    out[row, AWAY] += mine * (total - sums[firm, FOREIGN])


@kernel(error_model="numpy")
def changes(
    people: People,
    owner: Codes,
    weights: Floats,
    margins: Floats,
    starts: Codes,
    moved: Codes,
    by: Floats,
    weeks: Floats,
    at_sites: Floats,
) -> None:
    """What each site's change, made alone, does to its owner's week.

    Site j's change adds rows `starts[j]` to `starts[j + 1]` of `by` to the weights of the sites in
    `moved`, of which j is the first. `at_sites` gets j's own withdrawals after it.
    """
    sums, nearness = np.zeros((len(owner), 4)), np.zeros(len(owner))
    seen, before = np.full(len(owner), -1), np.zeros((len(owner), 5))
    # In `shares`, place 0 is for owners with no customers at the point, and 1 for the unbanked.
    place = np.zeros(len(owner), np.intp)
    for point in range(len(people.visits)):
        total, count = _gather(people, point, owner, weights, margins, sums), people.visits[point]
        first, last = people.site_starts[point], people.site_starts[point + 1]
        banks = people.bank[people.bank_starts[point] : people.bank_starts[point + 1]]
        shares, extras = np.zeros(len(banks) + 2), np.zeros(len(banks) + 2)
        shares[1] = count * people.unbanked[point]
        for n, bank in enumerate(banks):
            place[bank], shares[n + 2] = n + 2, count * people.share[people.bank_starts[point] + n]
            extras[n + 2] = sums[bank, HOME] + sums[bank, TELLER] - sums[bank, FOREIGN]
        for pair in range(first, last):
            nearness[people.site[pair]] = people.near[pair]
        for pair in range(first, last):
            site = people.site[pair]
            if starts[site] == starts[site + 1]:
                continue
            firm = owner[site]
            if seen[firm] != point:
                seen[firm], before[firm] = point, 0.0
                others, mine = _per_appeal(shares, extras, total, place[firm])
                _add_week(sums, firm, total, others, mine, before, firm)
            after = total
            for sign in (1.0, -1.0):  # make the change, and then take it back
                for row in range(starts[site], starts[site + 1]):
                    near, theirs = sign * nearness[moved[row]], owner[moved[row]]
                    after += near * by[row, FOREIGN]
                    for term in range(3):
                        sums[theirs, term] += near * by[row, term]
                    sums[theirs, REVENUE] += near * by[row, FOREIGN] * margins[moved[row]]
                    extra = by[row, HOME] + by[row, TELLER] - by[row, FOREIGN]
                    extras[place[theirs]] += near * extra
                if sign > 0:
                    others, mine = _per_appeal(shares, extras, after, place[firm])
                    _add_week(sums, firm, after, others, mine, weeks, site)
                    for term in range(5):
                        weeks[site, term] -= before[firm, term]
                    own, near = starts[site], people.near[pair]
                    foreign = weights[site, FOREIGN] + by[own, FOREIGN]
                    at_sites[site, FOREIGN] += others * near * foreign
                    at_sites[site, HOME] += mine * near * (weights[site, HOME] + by[own, HOME])
        for pair in range(first, last):
            nearness[people.site[pair]] = 0.0
        for bank in banks:
            place[bank] = 0
        _clear(people, point, owner, sums)
