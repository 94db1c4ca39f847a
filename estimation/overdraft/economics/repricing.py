"""The bank's own days of overdraft, charged again under other rules.

Rules are applied twice to each day: today's to the ledger's balances, and the new ones to those
balances plus the fees saved so far. What today's rules get wrong is the bank's discretion, and is
carried over: a fee that was waived stays waived, and one that no rule explains is charged again.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....store.compiled import kernel
from .problem import Floats

Integers = NDArray[np.int64]

FEE_TYPES = ("overdraft", "continuous", "returned_item", "protection", "interest")
PAID, CONTINUOUS, RETURNED, SWEEP, INTEREST = range(5)
# After the fees of each type, a day's outcome has these. RULED counts the items that today's rules
# would charge for.
REFUNDS, CHARGED_OFF, OVERDRAFTS, RULED = range(5, 9)
# An event's moment is its day times this, plus its sequence.
MOMENTS = 1 << 20
_HALF_CENT = 0.005


class Rules(NamedTuple):
    """A price that is NaN is whatever the ledger charged on the day."""

    per_item: float
    percentage: float
    daily_cap: float
    cushion: float
    continuous_fee: float
    continuous_after: float
    continuous_cap: float
    least_item: float = 0.0
    grace_days: float = 0.0
    nsf_fee: float = math.nan
    sweep_fee: float = math.nan
    cut: float = 0.0  # the share that is taken off the fee for an item
    # A year's first items have prices of their own.
    first_items: float = 0.0
    first_per_item: float = 0.0
    first_percentage: float = 0.0


class Days(NamedTuple):
    """Days on which an account was below zero or had a fee, by account and date."""

    owner: Integers
    date: Integers
    closing: Floats
    is_replayed: NDArray[np.bool_]  # earlier days only say how long an overdraft has lasted
    is_exempt: NDArray[np.bool_]  # its items are card or ATM debits with no opt-in, and were free
    is_written_off: NDArray[np.bool_]
    counts: Floats  # [day, fee type]. A fee on an item is on the item's day
    dollars: Floats  # [day, fee type]
    refunds: Floats
    posted: Floats  # the fees that reached the balance on this day
    begins: Integers  # the moment of its first item
    settles: Integers  # the moment of the last fee for its items


class Items(NamedTuple):
    """Day d's debits are `starts[d]:starts[d + 1]`. `balances` leave out the fees on them."""

    starts: Integers
    amounts: Floats
    balances: Floats


def reprice(
    days: Days, items: tuple[Items, Items], today: Rules, new: Rules, savings_stay: bool = True
) -> Floats:
    """[day, outcome]. `items` are in the ledger's order, and then in the new one."""
    dates = days.date.astype("datetime64[D]")
    old_end, new_end = (
        np.busday_offset(dates, int(rules.grace_days), "backward").astype(np.int64)
        if rules.grace_days
        else days.date
        for rules in (today, new)
    )
    out = np.zeros((len(dates), RULED + 1))
    today, new = (Rules._make(map(float, rules)) for rules in (today, new))
    _reprice(days, *items, today, new, old_end, new_end, savings_stay, out)
    return out


@kernel
def _is_forgiven(days: Days, d: int, end: int, shift: float, cushion: float) -> bool:
    """Whether the holder made the overdraft good, but for its fees, by the day `end`."""
    fees = days.posted[d]
    for later in range(d + 1, len(days.date)):
        if days.owner[later] != days.owner[d] or days.date[later] > end:
            break
        fees += days.posted[later]
        if days.closing[later] + fees + shift > -cushion - _HALF_CENT:
            return True
    return False


@kernel
def _chargeable(
    days: Days, items: Items, d: int, rules: Rules, end: int, shift: float, parts: Floats
) -> tuple[int, int]:
    """How many items overdraw, and how many draw a fee. `parts` gets what each of those lent."""
    overdrawn = charged = 0
    for n in range(items.starts[d], items.starts[d + 1]):
        depth, amount = -items.balances[n] - shift, items.amounts[n]
        overdrawn += depth > _HALF_CENT
        is_due = depth > rules.cushion + _HALF_CENT and amount > rules.least_item - _HALF_CENT
        if is_due and charged < rules.daily_cap:
            parts[charged] = min(amount, depth)
            charged += 1
    if days.is_exempt[d] or (charged and _is_forgiven(days, d, end, shift, rules.cushion)):
        charged = 0
    return overdrawn, charged


@kernel
def _carried(seen: int, ruled: int, due: int, cap: float) -> int:
    """The fees charged where the new rules make `due`, and today's `ruled` for `seen`."""
    if seen > ruled:
        return min(due + seen - ruled, int(cap)) if due or not ruled else 0
    if due <= ruled:
        return min(due, seen)
    return seen + due - ruled if seen or not ruled else 0


@kernel
def _price(stated: float, charged: float, count: float, usual: float) -> float:
    if not math.isnan(stated):
        return stated
    return charged / count if count else usual


@kernel
def _lasting(rules: Rules, fee: float, age: int, depth: float, so_far: float) -> float:
    if age < rules.continuous_after or depth <= rules.cushion + _HALF_CENT:
        return 0.0
    return max(min(fee, rules.continuous_cap - so_far), 0.0)


@kernel
def _reprice(
    days: Days,
    old_items: Items,
    new_items: Items,
    today: Rules,
    new: Rules,
    old_end: Integers,
    new_end: Integers,
    savings_stay: bool,
    out: Floats,
) -> None:
    parts = np.zeros(int(max(today.daily_cap, new.daily_cap)) + 1)
    shift = used = owed = refunded = old_lasting = new_lasting = 0.0
    waiting = old_age = new_age = 0
    for d in range(len(days.date)):
        seen, dollars, row = days.counts[d], days.dollars[d], out[d]
        is_first = d == 0 or days.owner[d] != days.owner[d - 1]
        if is_first:
            shift, used, waiting = 0.0, 0.0, d
            refunded = 1.0 if math.isnan(new.per_item) else new.per_item / max(today.per_item, 0.01)
            refunded *= 1 - new.cut
        while waiting < d and days.settles[waiting] < days.begins[d]:
            shift += days.dollars[waiting, PAID] - out[waiting, PAID]
            waiting += 1
        if is_first or days.closing[d - 1] >= 0:
            # A holder who made an overdraft good is taken to have paid any higher fees with it.
            shift = max(shift, 0.0) if savings_stay else 0.0
            owed, old_lasting, new_lasting, old_age, new_age = 0.0, 0.0, 0.0, 0, 0

        if days.is_replayed[d] or seen[PAID]:
            ruled = _chargeable(days, old_items, d, today, old_end[d], 0.0, parts)[1]
            overdrawn, due = _chargeable(days, new_items, d, new, new_end[d], shift, parts)
            cap = new.daily_cap if new.daily_cap != today.daily_cap else math.inf
            count = _carried(int(seen[PAID]), ruled, due, min(cap, seen[PAID] + due))
            usual = today.per_item + today.percentage * parts[0]
            flat = _price(new.per_item, dollars[PAID], seen[PAID], usual) * (1 - new.cut)
            for n in range(count):
                lent = parts[min(n, due - 1)] if due else 0.0
                if used < new.first_items:
                    row[PAID] += round(new.first_per_item + new.first_percentage * lent, 2)
                else:
                    row[PAID] += flat + round(new.percentage * lent, 2)
                used += 1
            row[OVERDRAFTS], row[RULED] = overdrawn * days.is_replayed[d], ruled
        while waiting <= d and days.settles[waiting] < (days.date[d] + 1) * MOMENTS:
            shift += days.dollars[waiting, PAID] - out[waiting, PAID]
            waiting += 1

        row[RETURNED] = seen[RETURNED] * _price(new.nsf_fee, dollars[RETURNED], seen[RETURNED], 0.0)
        row[SWEEP] = seen[SWEEP] * _price(new.sweep_fee, dollars[SWEEP], seen[SWEEP], 0.0)
        row[INTEREST] = dollars[INTEREST]
        ledger = dollars[PAID] + dollars[RETURNED] + dollars[SWEEP]
        if ledger > 0:
            refunded = (row[PAID] + row[RETURNED] + row[SWEEP]) / ledger
        row[REFUNDS] = days.refunds[d] * refunded
        shift += dollars[RETURNED] - row[RETURNED] + dollars[SWEEP] - row[SWEEP]
        shift += row[REFUNDS] - days.refunds[d]

        depth = -days.closing[d] - dollars[CONTINUOUS]
        old_age = old_age + 1 if depth > _HALF_CENT else 0
        new_age = new_age + 1 if depth - shift > _HALF_CENT else 0
        new_lasting *= new_age > 0
        fee = _price(new.continuous_fee, dollars[CONTINUOUS], 1.0, 0.0) or (
            today.continuous_fee if math.isnan(new.continuous_fee) else 0.0
        )
        ruled_fee = _lasting(today, today.continuous_fee, old_age, depth, old_lasting)
        due_fee = _lasting(new, fee, new_age, depth - shift, new_lasting)
        if seen[CONTINUOUS]:
            # A fee that today's rules do not explain stays, unless they or the balance changed.
            is_same = old_age == new_age and new.cushion <= today.cushion
            is_same &= new.continuous_after <= today.continuous_after
            is_same &= new.continuous_cap >= today.continuous_cap
            is_kept = is_same and (not ruled_fee or math.isnan(new.continuous_fee))
            row[CONTINUOUS] = fee if is_kept else due_fee
        elif days.is_replayed[d] and not ruled_fee:
            row[CONTINUOUS] = due_fee
        # A day that the bank let pass uses up the cap as well, or it would be charged at the end.
        old_lasting += ruled_fee
        new_lasting += due_fee if not seen[CONTINUOUS] else min(row[CONTINUOUS], due_fee)
        shift += dollars[CONTINUOUS] - row[CONTINUOUS]

        owed += row[:REFUNDS].sum() - row[REFUNDS]
        if days.is_written_off[d] and not is_first:
            row[CHARGED_OFF] = max(min(owed, -days.closing[d - 1] - shift), 0.0)
            shift = 0.0
