"""The order in which one day's rows posted to one account."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple


class Posting(NamedTuple):
    """A transaction. Money is in cents, and `position` finds the rest of its row.

    `items` is the number of fees that its text says it is.
    """

    position: int
    amount: int
    stated_balance: int | None
    time: int | None
    fee_type: str | None
    items: int | None = None
    returned_date: int | None = None


def _stage(row: Posting) -> int:
    return 0 if row.amount > 0 else 2 if row.fee_type else 1


_ASSUMED: dict[str, Callable[[Posting], tuple[int, int] | int]] = {
    "credits_first": _stage,
    "largest_first": lambda row: (_stage(row), row.amount),
    "smallest_first": lambda row: (_stage(row), -row.amount),
    "file": lambda row: 0,
}


def in_order(rows: Sequence[Posting], opening: int, assumed: str) -> tuple[Sequence[Posting], str]:
    """Takes the rows in file order. Gives them as they posted, and what shows that order."""
    if len(rows) == 1:
        return rows, "only_row"
    if chained := _by_balances(rows, opening):
        return chained, "balances"
    rows = sorted(rows, key=_ASSUMED[assumed])
    times = {row.time for row in rows}
    if len(times) > 1 and None not in times:
        return sorted(rows, key=lambda row: row.time or 0), "times"
    return rows, "assumed"


def _by_balances(rows: Sequence[Posting], opening: int) -> Sequence[Posting] | None:
    """The order in which each row starts from the balance that the one before it left.

    Rows are edges between balances, so this is an Euler path, found by Hierholzer's method.
    """
    steps = [
        (row.stated_balance - row.amount, row.stated_balance)
        for row in rows
        if row.stated_balance is not None
    ]
    if len(steps) < len(rows):
        return None
    if steps[0][0] == opening and all(a[1] == b[0] for a, b in pairwise(steps)):
        return rows
    leaving: dict[int, list[int]] = defaultdict(list)
    surplus: dict[int, int] = defaultdict(int)
    for at in reversed(range(len(steps))):
        before, after = steps[at]
        leaving[before].append(at)
        surplus[before] += 1
        surplus[after] -= 1
    starts = [balance for balance, count in surplus.items() for _ in range(count)]
    if len(starts) > 1:
        return None
    # A day that ends where it began could start at any of its balances.
    start = starts[0] if starts else min(leaving, key=lambda balance: abs(balance - opening))
    trail, path = [(start, -1)], []
    while trail:
        if unused := leaving[trail[-1][0]]:
            at = unused.pop()
            trail.append((steps[at][1], at))
        else:
            path.append(trail.pop()[1])
    return [rows[at] for at in reversed(path[:-1])] if len(path) > len(rows) else None
