"""The stretch of time over which an account master lists every opening and closure.

A core drops closed accounts after some years, so the early part of a master shows survivors only,
and a few closures may be dated ahead. Both show as a stretch with far too few closures.
"""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

Days = NDArray[np.int64]

# A stretch at either end is not covered if its closures come at under this share of the rate in the
# rest, with a Poisson log likelihood ratio above the second figure.
_STRAY_RATE = 1 / 3
_EVIDENCE = 8.0
# It may hold more than this share of the closures only if it is at the start, and leaves this many
# days: the few that a core never purges add up over the decades.
_STRAY_SHARE, _FEWEST_DAYS = 0.1, 180
# A quiet gap at the edge of a year is covered if fewer events than this were due in it.
_QUIET_EVENTS = 4.0


@dataclass(frozen=True)
class Window:
    first: date
    last: date


def find_window(opened: Days, closed: Days, starts: Days, latest: date) -> Window:
    """Days are date ordinals. `opened` and `closed` are the dated events up to `latest`, the date
    of the master, and `starts` has every account's opening day, or 0 if it has none.
    """
    events = np.concatenate([opened, closed])
    first, last = int(events.min()), int(events.max())
    days = np.arange(first, last + 1)
    closures = np.bincount(closed - first, minlength=days.size)
    at_risk = np.searchsorted(np.sort(starts), days, "right") - np.cumsum(closures) + closures
    # A day on which the bank closed a batch of accounts must not make the others look purged.
    usual = np.quantile(closures[closures > 0], 0.95, method="higher") if closed.size else 0
    closures = np.minimum(closures, 3 * usual)
    start = lead = _uncovered(closures, at_risk, _FEWEST_DAYS)
    tail = _uncovered(closures[lead:][::-1], at_risk[lead:][::-1], days.size)
    # Decades ago the few accounts that were kept look like a whole, small bank. So the search
    # closes in on the present, where the purge shows against the years just before it.
    while (end := days.size - tail) - start > _FEWEST_DAYS:
        if cut := _uncovered(closures[start:end], at_risk[start:end], _FEWEST_DAYS):
            start = lead = start + cut
        else:
            start += (end - start) // 2
    first, last = first + lead, max(last - tail, int(opened.max()))

    span = min(last - first + 1, 365)
    opening = closed if lead else events
    early = np.count_nonzero((opening >= first) & (opening < first + span)) / span
    late = np.count_nonzero((events <= last) & (events > last - span)) / span
    since, until = date.fromordinal(first), date.fromordinal(last)
    new_year, year_end = date(since.year, 1, 1), min(date(until.year, 12, 31), latest)
    return Window(
        new_year if (since - new_year).days * early < _QUIET_EVENTS else since,
        year_end if (year_end - until).days * late < _QUIET_EVENTS else until,
    )


def _uncovered(closures: Days, at_risk: Days, fewest_days: int) -> int:
    """How many of the first days have too few closures to be believed."""
    days = np.flatnonzero(closures)
    total, whole = closures.sum(), int(at_risk.sum())
    before = (np.cumsum(closures) - closures)[days]
    share = (np.cumsum(at_risk) - at_risk)[days] / max(whole, 1)
    after = total - before
    allowed = (before <= _STRAY_SHARE * total) | (closures.size - days >= fewest_days)
    thin = allowed & (before * (1 - share) < _STRAY_RATE * after * share)
    if not thin.any():
        return 0
    days, before, after, share = days[thin], before[thin], after[thin], share[thin]
    evidence = before * np.log(np.maximum(before, 1) / (total * share))
    evidence += after * np.log(after / (total * (1 - share)))
    return int(days[evidence.argmax()]) if evidence.max() > _EVIDENCE else 0
