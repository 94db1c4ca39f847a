"""One account's overdraft events, a day at a time.

A later day decides only whether an item is called paid or returned, and never what is counted.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import NamedTuple

from .ordering import Posting, in_order

# How far back a refund finds its fee, and interest its episode. Nothing older is remembered.
REFUND_DAYS = 62
_INTEREST_DAYS = 35
# The most items of one day, and fees of an account, among which a match is looked for.
_SEARCHED = 50


@dataclass(frozen=True)
class Rules:
    posting_order: str
    min_lag: int
    max_lag: int
    min_unnamed_fee: int


class Event(NamedTuple):
    """A row of `overdraft_events`. Days are counted from 1970, and money is in cents."""

    date: int
    sequence: int
    event: str
    position: int | None
    balance: int | None
    episode_start: int | None
    order_source: str | None = None
    is_counted: bool = False
    amount: int | None = None
    fee_type: str | None = None
    by_circumstance: bool = False
    for_date: int | None = None
    for_sequence: int | None = None
    item_balance: int | None = None
    returned_date: int | None = None


class Ledger:
    """`earlier` are the account's events of the last REFUND_DAYS, in order."""

    def __init__(self, rules: Rules, earlier: Sequence[Event], last_start: int | None) -> None:
        self.rules = rules
        self.events: list[Event] = []
        self._start = last_start
        self._cured: int | None = None
        self._uncharged: dict[int, deque[Event]] = defaultdict(deque)
        self._unrefunded: deque[Event] = deque()
        self._last_fee: Event | None = None
        self._resume(earlier)

    def _resume(self, earlier: Sequence[Event]) -> None:
        taken = {(event.for_date, event.for_sequence) for event in earlier}
        for event in earlier:
            is_free = (event.date, event.sequence) not in taken
            if event.event in ("item", "returned") and is_free:
                self._uncharged[event.date].append(event)
            elif event.event == "fee":
                self._last_fee = event
                if is_free:
                    self._unrefunded.append(event)
            elif event.event in ("cure", "charge_off"):
                self._cured = event.date

    def post(
        self, day: int, opening: int | None, fees_follow: bool, rows: Sequence[Posting]
    ) -> None:
        """A day's rows in file order. `opening` is None if the balance is not known.

        `fees_follow` says that the bank has so far posted its fees after their items' day.
        """
        self._day, self._first = day, len(self.events)
        self._lags = list(range(self.rules.min_lag, self.rules.max_lag + 1))
        if fees_follow and self._lags[0] == 0:
            self._lags.append(self._lags.pop(0))
        while self._unrefunded and day - self._unrefunded[0].date > REFUND_DAYS:
            self._unrefunded.popleft()
        if opening is None:
            self._is_open = False
            self._fees((row, None) for row in rows if row.fee_type)
            return
        self._is_open = opening < 0
        if self._is_open and self._start is None:
            self._start = day
            self._add("brought_forward", None, opening)
        rows, source = in_order(rows, opening, self.rules.posting_order)
        closing = opening + sum(row.amount for row in rows)
        balance, waiting = opening, []
        for row in rows:
            balance += row.amount
            if balance < 0 and row.amount < 0 and not self._is_open:
                self._is_open, self._start = True, day
            if row.fee_type:
                waiting.append((row, balance))
                # Fees are often stamped midnight, so only balances put one before the day's items.
                is_trigger = self._start == day and self._first == len(self.events)
                if source == "balances" or is_trigger:
                    self._fees([waiting.pop()], source)
            elif balance < 0 and row.amount < 0:
                item = self._add("item", row, balance, source, closing < 0)
                if row.returned_date is not None:
                    self.events[-1] = item = item._replace(
                        event="returned",
                        fee_type="returned_item",
                        is_counted=closing < 0 or row.returned_date == day,
                        returned_date=row.returned_date,
                    )
                self._uncharged[day].append(item)
        self._fees(waiting, source)
        if self._is_open and closing >= 0:
            self._cured = day
            is_lost = any(row.fee_type == "charge_off" and row.amount > 0 for row in rows)
            self._add("charge_off" if is_lost else "cure", None, closing)

    def _add(
        self,
        event: str,
        row: Posting | None,
        balance: int | None,
        source: str | None = None,
        is_counted: bool = False,
    ) -> Event:
        sequence = len(self.events) - self._first + 1
        position, amount = (row.position, abs(row.amount)) if row else (None, None)
        start = self._start if self._is_open else None
        added = Event(
            self._day, sequence, event, position, balance, start, source, is_counted, amount
        )
        self.events.append(added)
        return added

    def _fees(self, rows: Iterable[tuple[Posting, int | None]], source: str | None = None) -> None:
        for row, balance in rows:
            if row.amount < 0:
                count = self._fees_in(row)
                for place in reversed(range(count)):
                    part = row._replace(amount=row.amount // count)
                    after = None if balance is None else balance - place * part.amount
                    self._charge(part, after, source)
            elif row.fee_type == "charge_off":
                self._add("written_off", row, balance, source)
            elif row.fee_type != "other":
                self._refund(row, balance, source)

    def _fees_in(self, row: Posting) -> int:
        """One row may be several fees: by its text, or as a multiple of the last one."""
        if row.fee_type not in ("overdraft", "either", "returned_item"):
            return 1
        if row.items:
            return row.items if row.amount % row.items == 0 else 1
        last = self._last_fee
        if last and last.amount and last.for_date and self._day - last.date <= REFUND_DAYS:
            count, rest = divmod(-row.amount, last.amount)
            if not rest and count <= sum(len(self._uncharged[self._day - n]) for n in self._lags):
                return count
        return 1

    def _charge(self, row: Posting, balance: int | None, source: str | None) -> None:
        named, item = row.fee_type, None
        is_guess = named == "unnamed" and -row.amount >= self.rules.min_unnamed_fee
        if named == "overdraft":
            item = self._take_item(is_back=False) or self._take_item(is_back=True)
        elif named == "returned_item":
            item = self._take_item(is_back=True)
        elif named == "either" or is_guess:
            item = self._take_item(is_back=True) or self._take_item(is_back=False)
        fee_type = "returned_item" if named == "either" else named
        if item and named != "overdraft":
            fee_type = item.fee_type or "overdraft"
        is_ours = fee_type not in ("unnamed", "other", "charge_off")
        start = item.episode_start if item else self._episode_of(fee_type)
        if balance is not None and balance < 0 and not (is_ours and start == self._start):
            self._add("charge", row, balance, source)
        if not is_ours:
            return
        is_counted = fee_type in ("overdraft", "returned_item") and not (item and item.is_counted)
        fee = self._add("fee", row, balance, source, is_counted)
        self.events[-1] = self._last_fee = fee = fee._replace(
            episode_start=start,
            fee_type=fee_type,
            by_circumstance=named == "unnamed",
            for_date=item and item.date,
            for_sequence=item and item.sequence,
            item_balance=item and item.balance,
        )
        self._unrefunded.append(fee)

    def _episode_of(self, fee_type: str | None) -> int | None:
        """For a fee with no item: the open episode, or one just cured that can have caused it."""
        lag = _INTEREST_DAYS if fee_type == "interest" else self.rules.max_lag
        is_recent = self._cured is not None and self._day - self._cured <= lag
        follows = is_recent and fee_type not in ("returned_item", "protection")
        return self._start if self._is_open or follows else None

    def _take_item(self, is_back: bool) -> Event | None:
        """The first item with no fee, on the likeliest day: one returned by now, or one not."""
        for lag in self._lags:
            items = self._uncharged[self._day - lag]
            for place, item in enumerate(islice(items, _SEARCHED)):
                if (item.returned_date is not None and item.returned_date <= self._day) == is_back:
                    del items[place]
                    return item
        return None

    def _refunded(self, amount: int) -> list[Event]:
        """The latest fee of that amount, or else the latest few that add up to it."""
        latest = list(islice(reversed(self._unrefunded), _SEARCHED))
        places = [place for place, fee in enumerate(latest) if fee.amount == amount][:1]
        sums = list(accumulate(fee.amount or 0 for fee in latest))
        if not places and amount in sums:
            places = list(range(sums.index(amount) + 1))
        for place in reversed(places):
            del self._unrefunded[-1 - place]
        return [latest[place] for place in reversed(places)]

    def _refund(self, row: Posting, balance: int | None, source: str | None) -> None:
        is_named = row.fee_type != "unnamed"
        fees = self._refunded(row.amount)
        for fee in fees:
            refund = self._add("refund", row, balance, source)
            self.events[-1] = refund._replace(
                amount=fee.amount,
                episode_start=fee.episode_start,
                fee_type=fee.fee_type,
                by_circumstance=not is_named,
                for_date=fee.date,
                for_sequence=fee.sequence,
            )
        if is_named and not fees:
            # A part of a fee goes to the latest fee's episode.
            refund, last = self._add("refund", row, balance, source), self._last_fee
            like = last if last and self._day - last.date <= REFUND_DAYS else refund
            self.events[-1] = refund._replace(
                episode_start=like.episode_start,
                fee_type="returned_item" if row.fee_type == "either" else row.fee_type,
            )
