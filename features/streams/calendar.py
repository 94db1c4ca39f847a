"""Business days, as arrays indexed by the number of days since FIRST_DAY."""

from __future__ import annotations

from datetime import date
from functools import cache

import numpy as np
from numpy.typing import NDArray

# A Monday, so that a day's number modulo 7 is its weekday. Posting dates are 1950 to 2099.
FIRST_DAY = date(1949, 1, 3)
OFFSET = (date(1970, 1, 1) - FIRST_DAY).days
_YEARS = np.arange("1949", "2103", dtype="datetime64[Y]")
_MONTH, _DAY = np.timedelta64(1, "M"), np.timedelta64(1, "D")

# The rows of a calendar. The first five say where a payment that is due on each day lands: some
# banks credit pay one or two business days before the day to which it moves.
EARLIER, LATER, UNMOVED, ONE_DAY_EARLY, TWO_DAYS_EARLY, DAY_OF_MONTH, MONTH_LENGTH = range(7)


def federal_reserve_holidays() -> NDArray[np.datetime64]:
    """One on a Sunday is kept on the Monday. One on a Saturday closes no weekday."""

    def on(month: int, day: int, since: int = 1949) -> NDArray[np.datetime64]:
        months = _YEARS[since - 1949 :].astype("datetime64[M]") + (month - 1) * _MONTH
        return np.asarray(months.astype("datetime64[D]") + (day - 1) * _DAY)

    fixed = np.concatenate([on(1, 1), on(6, 19, 2021), on(7, 4), on(11, 11), on(12, 25)])
    mondays = np.concatenate([on(1, 15, 1986), on(2, 15), on(5, 25), on(9, 1), on(10, 8)])
    holidays: NDArray[np.datetime64] = np.concatenate(
        [
            np.busday_offset(fixed, 0, "forward", weekmask="1111110"),
            np.busday_offset(mondays, 0, "forward", weekmask="Mon"),
            np.busday_offset(on(11, 22), 0, "forward", weekmask="Thu"),
        ]
    )
    return holidays


@cache
def calendar(holidays: tuple[date, ...] | None) -> NDArray[np.int64]:
    closed = federal_reserve_holidays() if holidays is None else np.array(holidays, "datetime64[D]")
    days = np.arange(np.datetime64(FIRST_DAY), np.datetime64("2103-01-01"))
    months = days.astype("datetime64[M]")
    starts, ends = months.astype("datetime64[D]"), (months + _MONTH).astype("datetime64[D]")
    rows = [
        np.busday_offset(days, 0, "backward", holidays=closed) - days[0],
        np.busday_offset(days, 0, "forward", holidays=closed) - days[0],
        days - days[0],
        *(np.busday_offset(days, -n, "backward", holidays=closed) - days[0] for n in (1, 2)),
        days - starts + _DAY,
        ends - starts,
    ]
    return np.stack(rows).astype(np.int64)
