"""Dates. One spelling holds for a column, and the column's values vote on which."""

from __future__ import annotations

import calendar
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
ORDERS = {
    **dict.fromkeys(("MM/DD/YYYY", "MM/DD/YY", "MMDDYYYY", "MMDDYY"), "mdy"),
    **dict.fromkeys(("DD/MM/YYYY", "DD/MM/YY", "DDMMYYYY", "DDMMYY", "DD-MON-YY"), "dmy"),
    **dict.fromkeys(("YY/MM/DD", "YYMMDD", "YY-MON-DD"), "ymd"),
}
_UNORDERED = ("YYYY-MM-DD", "YYYYMMDD", "month names", "YYYYDDD", "CYYDDD", "CYYMMDD", "excel")
# The days from which spreadsheets, SAS and Stata, and R count.
_EPOCHS = {"excel": date(1899, 12, 30), "sas": date(1960, 1, 1), "unix days": date(1970, 1, 1)}
# Five digits fit too many spellings for this one to be inferred.
_ONLY_IF_NAMED = ("YYDDD", "YY-MON-DD", "unix days")
SPELLINGS = (*_UNORDERED, *ORDERS, "YYDDD", "sas", "unix days")
# What cores and databases write for "no date".
_PLACEHOLDERS = {date(1, 1, 1), date(1753, 1, 1), date(1899, 12, 30), date(1899, 12, 31)}
_PLACEHOLDERS |= {date(1900, 1, 1), *(date(year, 12, 31) for year in (2099, 2999, 4712, 9999))}


@dataclass(frozen=True)
class Window:
    """The years that are believable. A two-digit year is the latest that is not past `pivot`."""

    first: int
    last: int
    pivot: int

    def year(self, digits: str | int) -> int:
        return self.pivot - (self.pivot - int(digits)) % 100


def _day_of_year(year: int, day: str) -> tuple[int, int, int]:
    if not (0 < year <= 9999 and 1 <= int(day) <= 365 + calendar.isleap(year)):
        return 0, 0, 0
    return (date(year, 1, 1) + timedelta(int(day) - 1)).timetuple()[:3]


def _of_digits(text: str, window: Window) -> Iterator[tuple[str, tuple[int, int, int]]]:
    if len(text) in (7, 8):
        t = text.zfill(8)
        yield "YYYYMMDD", (int(t[:4]), int(t[4:6]), int(t[6:]))
        yield "MMDDYYYY", (int(t[4:]), int(t[:2]), int(t[2:4]))
        yield "DDMMYYYY", (int(t[4:]), int(t[2:4]), int(t[:2]))
    if len(text) == 7:
        yield "YYYYDDD", _day_of_year(int(text[:4]), text[4:])
    if len(text) in (6, 7):
        yield "CYYMMDD", (1900 + int(text[:-4]), int(text[-4:-2]), int(text[-2:]))
    if 3 <= len(text) <= 6:
        a, b, c = (int(text.zfill(6)[at : at + 2]) for at in (0, 2, 4))
        yield "YYMMDD", (window.year(a), b, c)
        yield "MMDDYY", (window.year(c), a, b)
        yield "DDMMYY", (window.year(c), b, a)
    if 4 <= len(text) <= 7:
        yield "CYYDDD", _day_of_year(1900 + int(text[:-3]), text[-3:])
        yield "YYDDD", _day_of_year(window.year(text[:-3]) * (len(text) < 6), text[-3:])
    if len(text) <= 7 and text[0] != "0" and 61 <= int(text) <= 2_958_465:
        yield "excel", _counted("excel", text)


def _counted(spelling: str, days: str) -> tuple[int, int, int]:
    return (_EPOCHS[spelling] + timedelta(int(days))).timetuple()[:3]


def _of_words(text: str, window: Window) -> Iterator[tuple[str, tuple[int, int, int]]]:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(st|nd|rd|th)\b", "", text)
    words = re.findall(r"[a-z]+|[0-9]+", text)
    named = [word for word in words if word.isalpha()]
    months = [n for n, name in enumerate(_MONTHS, 1) if named and name.startswith(named[0])]
    if len(words) != 3 or len(named) != 1 or len(named[0]) < 3 or not months:
        return
    first, second = (word for word in words if word.isdigit())
    if len(first) == 4:
        yield "month names", (int(first), months[0], int(second))
    elif len(second) == 4:
        yield "month names", (int(second), months[0], int(first))
    elif len(second) == 2 and words[0] == named[0]:
        yield "month names", (window.year(second), months[0], int(first))
    elif len(second) == 2:
        yield "DD-MON-YY", (window.year(second), months[0], int(first))
        yield "YY-MON-DD", (window.year(first), months[0], int(second))


def _candidates(text: str, window: Window) -> Iterator[tuple[str, tuple[int, int, int]]]:
    if days := re.fullmatch(r"(-?[1-9][0-9]{0,4})(\.0*)?", text):
        yield from ((name, _counted(name, days[1])) for name in ("sas", "unix days"))
    if digits := re.fullmatch(r"([0-9]{1,8})(\.0*)?", text):
        yield from _of_digits(digits[1], window)
    elif found := re.fullmatch(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?", text, re.ASCII):
        first, last = found[1], found[4]
        a, b, c = int(first), int(found[3]), int(last)
        if len(first) == 4:
            yield "YYYY-MM-DD", (a, b, c)
        elif len(last) == 4:
            yield from [("MM/DD/YYYY", (c, a, b)), ("DD/MM/YYYY", (c, b, a))]
        elif len(first) <= 2 and len(last) <= 2:
            if len(last) == 2:
                yield "MM/DD/YY", (window.year(c), a, b)
                yield "DD/MM/YY", (window.year(c), b, a)
            if len(first) == 2:
                yield "YY/MM/DD", (window.year(a), b, c)
    elif len(text) < 40:
        yield from _of_words(text.lower(), window)


@lru_cache(maxsize=1 << 16)
def readings(text: str, window: Window) -> dict[str, date]:
    """The date that the text is in each spelling that fits it, believable or not."""
    found = {}
    for spelling, (year, month, day) in _candidates(text, window):
        if (
            1 <= year <= 9999
            and 1 <= month <= 12
            and 1 <= day <= calendar.monthrange(year, month)[1]
        ):
            found[spelling] = date(year, month, day)
    return found


def believable(text: str, window: Window) -> dict[str, date]:
    """The readings that may be inferred. Bare numbers have many, so they must be more likely."""
    earliest = {"excel": 1980 if window.first >= 1950 else 1910, "CYYDDD": 2000, "CYYMMDD": 2000}
    earliest["sas"] = 1980
    return {
        spelling: day
        for spelling, day in readings(text, window).items()
        if earliest.get(spelling, window.first) <= day.year
        and day.year <= (window.pivot if spelling in earliest else window.last)
        and spelling not in _ONLY_IF_NAMED
        and (len(text) > 4 or not text.isdigit())
    }


def is_placeholder(text: str, window: Window) -> bool:
    if re.fullmatch(r"[0/. -]+|9{6,8}|99/99/9+|9999-99-99|0?1/0?0/1900", text):
        return True
    spelled = [
        day
        for name, day in readings(text, window).items()
        if "YYYY" in name or name in ("excel", "month names")
    ]
    return not _PLACEHOLDERS.isdisjoint(spelled)


def parse_date(text: str, spelling: str, window: Window) -> date | None:
    """`spelling` is one of SPELLINGS or a strptime format."""
    if spelling in SPELLINGS:
        return readings(text, window).get(spelling)
    try:
        if re.fullmatch(r"(%[yYmdjHMS])+", spelling):
            # With no separators, strptime would guess at which part a lost zero belongs to.
            width = len(datetime(2001, 2, 3).strftime(spelling))
            text = text.zfill(width) if len(text) >= width - 3 else ""
        day = datetime.strptime(text, spelling).date()
        return day.replace(year=window.year(day.year % 100)) if "%y" in spelling else day
    except ValueError, re.error:
        return None


def in_words(day: date) -> str:
    return f"{day.day} {_MONTHS[day.month - 1].title()} {day.year}"


class Vote:
    """Counts the rows that each spelling reads. `order` is the source's date_order, if set."""

    def __init__(self, window: Window, order: str | None) -> None:
        self.window, self.order = window, order
        self.rows: Counter[str] = Counter()
        self.first_lines: dict[str, int] = {}

    def add(self, text: str, rows: int, line: int) -> None:
        if not is_placeholder(text, self.window):
            self.first_lines.setdefault(text, line)
            self.rows.update(dict.fromkeys(self._allowed(text), rows))

    def _allowed(self, text: str) -> dict[str, date]:
        found = believable(text, self.window)
        if self.order is None:
            return found
        ordered = {
            spelling: day
            for spelling, day in readings(text, self.window).items()
            if ORDERS.get(spelling) == self.order and day.year >= self.window.first
        }
        if "DD-MON-YY" in found and self.order == "mdy":
            return found
        return ordered | {name: day for name, day in found.items() if name not in ORDERS}

    def leaders(self) -> list[str]:
        """SAS day numbers count only as a rival to Excel's, or where nothing else comes near."""
        rows = self.rows.copy()
        sas = rows.pop("sas", 0)
        most = max(rows.values(), default=0)
        leaders = [spelling for spelling in SPELLINGS if rows[spelling] == most > 0]
        if sas and most < 0.8 * sas:
            return ["sas"]
        leaders += ["sas"] * ("excel" in leaders and sas >= most)
        return [name for name in leaders if self.order and ORDERS.get(name)] or leaders

    def spans(self) -> dict[str, int]:
        """The days from the first date to the last, in each leading spelling."""
        spans = {}
        for spelling in self.leaders():
            days = [day for text in self.first_lines if (day := self._allowed(text).get(spelling))]
            spans[spelling] = (max(days) - min(days)).days
        return spans

    def drop_far_flung(self) -> None:
        """Give up a spelling that scatters over years what another keeps within weeks."""
        spans = self.spans()
        for spelling, span in spans.items():
            if span > max(360, 20 * min(spans.values())):
                del self.rows[spelling]

    def doubt(self) -> tuple[int, str] | None:
        """The line that best shows why no spelling is certain, and what it shows."""
        leaders = self.leaders()
        if not leaders:
            return None
        if leaders == ["sas"]:
            text = min(
                (t for t in self.first_lines if "sas" in self._allowed(t)),
                key=self.first_lines.__getitem__,
            )
            day = in_words(self._allowed(text)["sas"])
            return self.first_lines[
                text
            ], f'"{text}" can be {day}, if days count as in SAS or Stata'
        swapped = leaders[0].replace("MM", "_").replace("DD", "MM").replace("_", "DD")
        texts = sorted(self.first_lines, key=self.first_lines.__getitem__)
        found = {text: self._allowed(text) for text in texts}
        only = {
            spelling: next((t for t in texts if spelling in found[t] and other not in found[t]), "")
            for spelling, other in [(leaders[0], swapped), (swapped, leaders[0])]
        }
        if all(only.values()):
            early, late = sorted(only.values(), key=texts.index)
            return self.first_lines[late], (
                f'"{late}" and "{early}" (line {self.first_lines[early]}) put the day and the '
                "month in opposite orders"
            )
        for text in texts:
            days = sorted({day for name, day in found[text].items() if name in leaders})
            if len(days) > 1:
                return self.first_lines[text], f'"{text}" can be {" or ".join(map(in_words, days))}'
        return None
