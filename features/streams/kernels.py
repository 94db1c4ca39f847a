"""Loops over the dates of each group of payments. Import this only where it is used."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...store.compiled import kernel
from .calendar import (
    DAY_OF_MONTH,
    EARLIER,
    LATER,
    MONTH_LENGTH,
    ONE_DAY_EARLY,
    TWO_DAYS_EARLY,
    UNMOVED,
)

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

IRREGULAR, WEEKLY, BIWEEKLY, SEMIMONTHLY, MONTHLY = range(5)
BIMONTHLY, QUARTERLY, SEMIANNUAL, ANNUAL = range(5, 9)
# For each frequency, its usual gap in days and the range that weekends and holidays allow.
# Gaps alone cannot tell semimonthly from biweekly: `forecast` does that.
_GAPS = np.array(
    [
        *((0, 0, 0), (7, 4, 10), (14, 11, 19), (15, 11, 19), (30, 25, 36)),
        *((61, 54, 68), (91, 84, 98), (182, 172, 193), (365, 355, 375)),
    ]
)
# Income that fits no calendar is irregular if its gaps miss their mean by more, on average.
_WOBBLE = np.array([0.0, 1.2, 1.6, 1.6, 2.5])
_SPLIT_DAYS = 3
_RECENT = 12
# An amount repeats the one before it if they differ by a cent and one part in this many.
_ROUNDING = 2000
_CYCLE, _DATES, _WEEKDAY = range(3)
# Days of the month, with the likelier first, since they win ties. 31 stands for the last.
_USUAL = np.array([31, 15, 1, 5, 20, 10, 25, *(d for d in range(2, 31) if d % 5 or d == 30)])


@kernel
def payday_starts(group: Ints, day: Ints, account: Ints) -> Ints:
    """The first row of each payday. A deposit's other part may reach its account days later."""
    starts = np.empty(len(day), np.int64)
    count = first = 0
    for row in range(len(day)):
        if row and group[row] == group[first]:
            late_part = day[row] - day[first] <= _SPLIT_DAYS and account[row] != account[first]
            if day[row] == day[row - 1] or late_part:
                continue
        starts[count] = first = row
        count += 1
    return starts[:count]


@kernel
def _chain(day: Ints, frequency: int, work: Ints) -> int:
    """The most gaps of this frequency that any subsequence of the days has.

    Of equal ones it takes that with gaps nearest the usual. `work` is left holding, for each day,
    the best score that ends there, the day linked before it, and the best end so far.
    """
    usual, shortest, longest = _GAPS[frequency]
    score, before, leader = work[0], work[1], work[2]
    unit, oldest = 1 << 24, 0
    for i in range(len(day)):
        score[i], before[i] = (score[leader[i - 1]] if i else 0), -1
        while day[i] - day[oldest] > longest:
            oldest += 1
        for j in range(oldest, i):
            gap = day[i] - day[j]
            if gap < shortest:
                break
            linked = score[j] + unit - abs(gap - usual)
            if linked > score[i]:
                score[i], before[i] = linked, j
        leader[i] = i if i == 0 or score[i] > score[leader[i - 1]] else leader[i - 1]
    return int(score[leader[len(day) - 1]] + unit - 1) // unit


@kernel
def find_beats(bounds: Ints, days: Ints, cents: Ints, slowest: int) -> tuple[Ints, Flags, Flags]:
    """Each group's frequency, beats, median amount, amounts repeated and amounts near the median.

    Then which days are on a beat, and which are extra: between two that are one beat apart.
    """
    found = np.zeros((5, len(bounds) - 1), np.int64)
    on_beat, extra = np.zeros(len(days), np.bool_), np.zeros(len(days), np.bool_)
    work = np.empty((3, len(days)), np.int64)
    for group in range(len(bounds) - 1):
        start, end = bounds[group], bounds[group + 1]
        day, best, beats, tried = days[start:end], IRREGULAR, 0, IRREGULAR
        for frequency in (MONTHLY, BIWEEKLY, WEEKLY, BIMONTHLY, QUARTERLY, SEMIANNUAL, ANNUAL):
            if frequency <= slowest and beats < len(day) - 1:
                count, tried = _chain(day, frequency, work), frequency
                if count > beats:
                    best, beats = frequency, count
        if beats:
            if tried != best:
                _chain(day, best, work)
            i = work[2, len(day) - 1]
            while i > 0:
                if work[1, i] >= 0:
                    on_beat[start + i] = on_beat[start + work[1, i]] = True
                    extra[start + work[1, i] + 1 : start + i] = True
                    i = work[1, i]
                else:
                    i = work[2, i - 1]
        found[0, group], found[1, group] = best, beats
        found[2, group] = cents[start] if len(day) == 1 else np.median(cents[start:end])
        for i in range(start + 1, end):
            found[3, group] += abs(cents[i] - cents[i - 1]) <= 1 + cents[i] // _ROUNDING
        for i in range(start, end):
            found[4, group] += 4 * abs(cents[i] - found[2, group]) <= found[2, group]
    return found, on_beat, extra


@kernel
def _vote(day: Ints, cycle: int, move: int, calendar: Ints, votes: Ints) -> None:
    """Each day votes for every due date that `move` would have landed on it."""
    votes[:] = 0
    for landed in day:
        for due in range(landed - 4, landed + (5 if move <= UNMOVED else 8)):
            if calendar[move, due] == landed:
                date = calendar[DAY_OF_MONTH, due]
                votes[_CYCLE, due % cycle] += 1
                votes[_WEEKDAY, (date - 1) // 7 * 7 + due % 7] += 1
                for same in range(date, 32 if date == calendar[MONTH_LENGTH, due] else date + 1):
                    votes[_DATES, same] += 1


@kernel
def _schedule(
    day: Ints, frequency: int, usual_move: int, calendar: Ints, votes: Ints
) -> tuple[int, int, int, int, int]:
    """The schedule that gives most of the days exactly: hits, form, two slots and the move."""
    cycle = 28 if frequency == MONTHLY else _GAPS[frequency, 0]
    best = (0, _CYCLE, 0, 0, UNMOVED)
    best_rank = 0
    for move in (usual_move, EARLIER + LATER - usual_move, UNMOVED, ONE_DAY_EARLY, TWO_DAYS_EARLY):
        if move > UNMOVED and (usual_move != EARLIER or len(day) <= 5):
            break
        _vote(day, cycle, move, calendar, votes)
        # A tie goes to dates if monthly, and otherwise to a cycle, best of all one of Fridays.
        for slot in range(cycle):
            rank = 4 * votes[_CYCLE, slot] + (frequency != MONTHLY) * (1 + (slot % 7 == 4))
            if rank > best_rank:
                best_rank, best = rank, (votes[_CYCLE, slot], _CYCLE, slot, cycle, move)
        if frequency == MONTHLY:
            for date in _USUAL:
                if 4 * votes[_DATES, date] + 2 > best_rank:
                    best = (votes[_DATES, date], _DATES, date, date, move)
                    best_rank = 4 * best[0] + 2
            for slot in range(28):
                if 4 * votes[_WEEKDAY, slot] + 1 > best_rank:
                    best = (votes[_WEEKDAY, slot], _WEEKDAY, slot, slot, move)
                    best_rank = 4 * best[0] + 1
        elif frequency == BIWEEKLY:
            for date in _USUAL:
                for apart in (16, 15, 14) if date in (1, 15) else (15, 15, 15):
                    other = date + apart if date + apart != 17 or date != 1 else 15
                    if other <= 31 and 4 * (votes[_DATES, date] + votes[_DATES, other]) > best_rank:
                        hits = votes[_DATES, date] + votes[_DATES, other]
                        best_rank, best = 4 * hits, (hits, _DATES, date, other, move)
        if best[0] >= len(day) and len(day) > 5:
            break
    return best


@kernel
def _is_due(due: int, form: int, one: int, other: int, calendar: Ints) -> bool:
    date, length = calendar[DAY_OF_MONTH, due], calendar[MONTH_LENGTH, due]
    if form == _CYCLE:
        return due % other == one
    if form == _WEEKDAY:
        return bool((date - 1) // 7 * 7 + due % 7 == one)
    return bool(date == min(one, length) or date == min(other, length))


@kernel
def forecast(
    bounds: Ints, days: Ints, on_beat: Flags, frequencies: Ints, usual_move: int, calendar: Ints
) -> tuple[Ints, Ints]:
    """Each group's frequency, with semimonthly told apart, and its next day (0 if irregular)."""
    frequencies, following = frequencies.copy(), np.zeros(len(frequencies), np.int64)
    votes = np.zeros((3, 35), np.int64)
    for group, frequency in enumerate(frequencies):
        if frequency == IRREGULAR:
            continue
        start, end = bounds[group], bounds[group + 1]
        day = days[start:end][on_beat[start:end]][-_RECENT:]
        usual, shortest, longest = _GAPS[frequency]
        # A payday after a missed one is on no beat, yet the next is counted from it.
        last = day[-1]
        for later in days[start:end]:
            if later - last >= shortest:
                last = later
        if frequency > MONTHLY:
            following[group] = last + usual
            continue
        hits, form, one, other, move = _schedule(day, frequency, usual_move, calendar, votes)
        if 3 * hits >= 2 * len(day):
            due = last + usual // 2 + 1
            while not _is_due(due, form, one, other, calendar) or calendar[move, due] <= last:
                due += 1
            following[group], by_dates = calendar[move, due], form == _DATES
        else:
            gaps = np.diff(day)
            gaps = gaps[gaps <= longest]
            gap = gaps.mean() if len(gaps) else usual
            if usual_move == EARLIER and np.abs(gaps - gap).sum() > _WOBBLE[frequency] * len(gaps):
                frequencies[group] = IRREGULAR
                continue
            move = EARLIER if usual_move == EARLIER else UNMOVED
            following[group], by_dates = calendar[move, last + round(gap)], gap > 14.6
            following[group] = max(following[group], last + 1)
        if frequency == BIWEEKLY and by_dates:
            frequencies[group] = SEMIMONTHLY
    return frequencies, following
