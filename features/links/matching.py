"""One-to-one matching of debits with credits, a day at a time.

A day's rows are matched with each other and with those still waiting from earlier days, and a
match is never undone. So later transactions change no link, and time grows in step with rows.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from itertools import groupby
from operator import itemgetter


class Role(IntEnum):
    """The part that a row can play in a link. A named transfer says who is on its other side."""

    TRANSFER_OUT = 0
    NAMED_OUT = 1
    PAYS_CARD = 2
    PAYS_LOAN = 3
    PAYS_BILL = 4
    PLAIN_DEBIT = 5
    TRANSFER_IN = 6
    NAMED_IN = 7
    CARD_PAID = 8
    LOAN_PAID = 9
    PLAIN_CREDIT = 10


SAME_DAY, MAX_DAYS, CARD_DAYS = range(3)
# The roles that pair, best evidence first, and how far apart they may post.
PAIRINGS = (
    (Role.TRANSFER_OUT, Role.TRANSFER_IN, MAX_DAYS),
    (Role.NAMED_OUT, Role.NAMED_IN, SAME_DAY),
    (Role.NAMED_OUT, Role.TRANSFER_IN, MAX_DAYS),
    (Role.TRANSFER_OUT, Role.NAMED_IN, MAX_DAYS),
    (Role.PAYS_CARD, Role.CARD_PAID, CARD_DAYS),
    (Role.TRANSFER_OUT, Role.CARD_PAID, MAX_DAYS),
    (Role.NAMED_OUT, Role.CARD_PAID, MAX_DAYS),
    (Role.PAYS_LOAN, Role.LOAN_PAID, MAX_DAYS),
    (Role.TRANSFER_OUT, Role.LOAN_PAID, MAX_DAYS),
    (Role.NAMED_OUT, Role.LOAN_PAID, MAX_DAYS),
    (Role.PAYS_BILL, Role.CARD_PAID, MAX_DAYS),
    (Role.PLAIN_DEBIT, Role.CARD_PAID, MAX_DAYS),
    (Role.TRANSFER_OUT, Role.PLAIN_CREDIT, SAME_DAY),
    (Role.NAMED_OUT, Role.PLAIN_CREDIT, SAME_DAY),
    (Role.PLAIN_DEBIT, Role.TRANSFER_IN, SAME_DAY),
    (Role.PLAIN_DEBIT, Role.NAMED_IN, SAME_DAY),
    (Role.PLAIN_DEBIT, Role.PLAIN_CREDIT, SAME_DAY),
)


@dataclass(slots=True)
class _Run:
    """The rows not yet matched among those of one account, day, role and amount."""

    day: int
    account: str
    start: int
    stop: int


Queues = defaultdict[int, deque[_Run]]
Matches = tuple[list[int], list[int]]


def match(
    runs: Iterable[tuple[int, int, int, str, int, int]], max_days: int, card_days: int
) -> Matches:
    """The row numbers of the matched debits, and those of their credits.

    A run is (group, day, role, account, first row, row after its last), where a group is one
    customer and amount. Runs come in order of group and day.
    """
    matches: Matches = ([], [])
    for _, group in groupby(runs, itemgetter(0)):
        waiting: Queues = defaultdict(deque)
        for day, posted in groupby(group, itemgetter(1)):
            for queue in waiting.values():
                while queue and queue[0].day < day - card_days:
                    queue.popleft()
            today: Queues = defaultdict(deque)
            for _, _, role, account, start, stop in posted:
                today[role].append(_Run(day, account, start, stop))
            _match_day(today, waiting, (day, day - max_days, day - card_days), matches)
            for role, queue in today.items():
                if queue:
                    waiting[role] += queue
    return matches


def _match_day(today: Queues, waiting: Queues, firsts: tuple[int, ...], matches: Matches) -> None:
    for debit, credit, span in PAIRINGS:
        if debit in today and credit in today:
            _pair(today[debit], today[credit], matches)
        if span == SAME_DAY:
            continue
        for early, late in ((debit, credit), (credit, debit)):
            if early in waiting and late in today:
                queue, too_old = waiting[early], []
                while queue and queue[0].day < firsts[span]:
                    too_old.append(queue.popleft())
                sides = (queue, today[late]) if early == debit else (today[late], queue)
                _pair(*sides, matches)
                queue.extendleft(reversed(too_old))


def _pair(debits: deque[_Run], credits: deque[_Run], matches: Matches) -> None:
    """Give each debit the first credit in another account, and leave the rest in their queues."""
    unmatched = []
    while debits and credits:
        debit, own = debits.popleft(), []
        while credits and debit.start < debit.stop:
            credit = credits[0]
            if credit.account == debit.account:
                own.append(credits.popleft())
                continue
            count = min(debit.stop - debit.start, credit.stop - credit.start)
            for run, rows in zip((debit, credit), matches, strict=True):
                rows.extend(range(run.start, run.start + count))
                run.start += count
            if credit.start == credit.stop:
                credits.popleft()
        credits.extendleft(reversed(own))
        if debit.start < debit.stop:
            unmatched.append(debit)
    debits.extendleft(reversed(unmatched))
