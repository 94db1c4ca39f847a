"""One account's overdraft events, a day at a time. Nothing here looks at a later day."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .ordering import Posting, in_order

# How far back a refund finds its fee, and interest its episode. Nothing older is remembered.
REFUND_DAYS = 62
_INTEREST_DAYS = 35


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


class Ledger:
    """`earlier` are the account's events of the last REFUND_DAYS, in order."""

    def __init__(self, rules: Rules, earlier: Sequence[Event], last_start: int | None) -> None:
        self.rules = rules
        self.events: list[Event] = []
        self._start = last_start
        self._cured: int | None = None
        self._uncharged: dict[int, deque[Event]] = defaultdict(deque)
        self._unrefunded: dict[int | None, list[Event]] = defaultdict(list)
        self._last_fee: Event | None = None
        self._resume(earlier)

    def _resume(self, earlier: Sequence[Event]) -> None:
        taken = {(event.for_date, event.for_sequence) for event in earlier}
        for event in earlier:
            is_free = (event.date, event.sequence) not in taken
            if event.event == "item" and is_free:
                self._uncharged[event.date].append(event)
            elif event.event == "fee":
                self._last_fee = event
                if is_free:
                    self._unrefunded[event.amount].append(event)
            elif event.event in ("cure", "charge_off"):
                self._cured = event.date

    def post(self, day: int, opening: int | None, rows: Sequence[Posting]) -> None:
        """A day's rows in file order. `opening` is None if the balance is not known."""
        self._day, self._first = day, len(self.events)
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
            if row.amount > 0:
                self._refund(row, balance, source)
            else:
                self._charge(row, balance, source)

    def _charge(self, row: Posting, balance: int | None, source: str | None) -> None:
        named = row.fee_type
        is_guess = named == "unnamed" and -row.amount >= self.rules.min_unnamed_fee
        item = self._take_item() if is_guess or named in ("overdraft", "either") else None
        fee_type = "overdraft" if item else "returned_item" if named == "either" else named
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
        self._unrefunded[fee.amount].append(fee)

    def _episode_of(self, fee_type: str | None) -> int | None:
        """For a fee with no item: the open episode, or one just cured that can have caused it."""
        lag = _INTEREST_DAYS if fee_type == "interest" else self.rules.max_lag
        is_recent = self._cured is not None and self._day - self._cured <= lag
        follows = is_recent and fee_type not in ("returned_item", "protection")
        return self._start if self._is_open or follows else None

    def _take_item(self) -> Event | None:
        """The first item without a fee, on the latest day that has one."""
        for lag in range(self.rules.min_lag, self.rules.max_lag + 1):
            if items := self._uncharged.get(self._day - lag):
                return items.popleft()
        return None

    def _refund(self, row: Posting, balance: int | None, source: str | None) -> None:
        if row.fee_type in ("other", "charge_off"):
            return
        is_named = row.fee_type != "unnamed"
        equal = self._unrefunded[row.amount]
        fee = equal.pop() if equal and self._day - equal[-1].date <= REFUND_DAYS else None
        if not fee and not is_named:
            return
        # A part of a fee, or several fees at once, go to the latest fee's episode.
        like = fee or self._last_fee
        like = like if like and self._day - like.date <= REFUND_DAYS else None
        own_type = "overdraft" if row.fee_type == "either" else row.fee_type
        refund = self._add("refund", row, balance, source)
        self.events[-1] = refund._replace(
            episode_start=like.episode_start if like else refund.episode_start,
            fee_type=fee.fee_type if fee else own_type,
            by_circumstance=not is_named,
            for_date=fee and fee.date,
            for_sequence=fee and fee.sequence,
        )
