"""Guards that set each new file beside the store, and beside the night's other files."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import polars as pl

from ...store.errors import DataError
from ...store.writer import Draft
from ..finding.inbox import Claim
from ..mapping.privacy import ID_FIELDS, Privacy
from ..report import Load
from ..tables import ACCOUNTS, TRANSACTIONS
from ..values.labels import bare_ids
from .line_outcomes import Outcome

_DECIMAL_ID = r"^[0-9]+\.0$"
# The newest transactions show how the store spells the accounts that are in use.
_RECENT_ROWS = 1_000_000
_IDS_TRIED = 500
_WIDEST_ID = 20
# A mistyped year moves a row by a year, less the span of its file.
_YEAR_OFF = 300
_SLACK = 3
_BUSY_DAY = 5
_FEW = 3  # rows in a file that is too small to vouch for its own dates
Span = tuple[date, date]


@dataclass(frozen=True)
class Reading:
    """A file that has been read tonight."""

    claim: Claim
    load: Load
    outcome: Outcome


def check_currencies(readings: Iterable[Reading], earlier: pl.DataFrame) -> Iterable[DataError]:
    """`earlier` is the table's part of `loads`, without the files that are being read again."""
    stated = ((file, json.loads(how or "{}")) for file, how in earlier["file", "read_as"].rows())
    first = next(((file, how["currency"]) for file, how in stated if "currency" in how), None)
    for reading in readings:
        load, claim = reading.load, reading.claim
        if "currencies" in claim.source.allow or not (own := load.read_as.get("currency")):
            continue
        first = first or (load.file, own)
        if own != first[1] and str(own).isalpha() == str(first[1]).isalpha():
            yield DataError(
                f"it is in {own}, and {first[0]} in {first[1]}, which cannot be added up. Give "
                f'each currency a project of its own, or set allow = ["currencies"] {claim.where}.',
                file=load.file,
            )


def far_days(readings: Sequence[Reading], stored: Sequence[Span]) -> Iterator[list[date]]:
    """For each file, the days that must be mistyped. Those that only may be get a warning.

    They are a few rows far beyond the file's other rows, and beyond the table's other files.
    `stored` are the spans of the earlier loads.
    """
    calendars = [_Calendar(reading.outcome.days) for reading in readings]
    spans = [*stored, *(own.body for own in calendars if own.body)]
    first = min((start for start, _ in spans), default=date.min)
    last = max((end for _, end in spans), default=date.max)
    for reading, own in zip(readings, calendars, strict=True):
        is_judged = own.body or (0 < own.counts.total() <= _FEW and len(spans) >= 5)
        if not is_judged or "far_dates" in reading.claim.source.allow:
            yield []
            continue
        # A long history starts with a trickle, and an early row stretches it little.
        early = max(own.far, (last - first).days // 8)
        strays = [d for d in own.days if (first - d).days > early or (d - last).days > own.far]
        mistyped = [day for day in strays if _is_year_off(day, own.body or (first, last))]
        if strays and not (own.is_busy and mistyped):
            reading.load.warnings.append(
                f"it has rows dated {', '.join(map(str, strays[:5]))}, far from all the others, "
                f"which run from {first} to {last}. A mistyped date stretches every account's "
                f'history. Correct the file, or set allow = ["far_dates"] {reading.claim.where}.'
            )
        yield mistyped if own.is_busy else []


def _is_year_off(day: date, body: Span) -> bool:
    """Whether it would lie among the others in another year, or is years from any of them."""
    start, end = body
    away = max((start - day).days, (day - end).days)
    fits = ((day - start).days + _SLACK) % 365.25 <= (end - start).days + 2 * _SLACK
    return away > _YEAR_OFF and (fits or away > 5 * 365)


class _Calendar:
    """One file's rows by day. Its `body` leaves out a few rows that are `far` from the rest."""

    def __init__(self, counts: Counter[date]) -> None:
        self.counts, self.days, total = counts, sorted(counts), counts.total()
        gaps = [(late - early).days for early, late in pairwise(self.days)]
        usual = sorted(gaps)[(len(gaps) - 1) * 3 // 4] if len(gaps) > 4 else 1
        self.is_busy = total >= max(20, _BUSY_DAY * len(self.days))
        self.far = max(25 if self.is_busy else _YEAR_OFF, 10 * usual)
        starts = [0, *(n for n, gap in enumerate(gaps, 1) if gap > self.far), len(self.days)]
        runs = [self.days[start:end] for start, end in pairwise(starts)]
        few = max(total // 50, min(total // 4, 2))
        body = [day for run in runs if sum(counts[day] for day in run) > few for day in run]
        body = body if total - sum(counts[day] for day in body) <= few else self.days
        self.body = (body[0], body[-1]) if total > _FEW else None


def _stored_ids(draft: Draft, name: str) -> pl.Series:
    space, recent, rows = draft.workspace, [], 0
    parts = draft.table(TRANSACTIONS.schema).parts
    for part in sorted(parts, key=lambda part: part.last_date or "", reverse=True):
        if rows < _RECENT_ROWS:
            recent.append(part)
            rows += part.rows
    scans = [space.scan(ACCOUNTS.schema, draft.table(ACCOUNTS.schema).parts)]
    scans += [space.scan(TRANSACTIONS.schema, recent)] if name in TRANSACTIONS.fields else []
    return pl.concat(scan.select(name) for scan in scans).unique().drop_nulls().collect()[name]


def _behind_pseudonyms(stored: pl.Series, ids: pl.Series, privacy: Privacy) -> pl.Series:
    """The spellings of some of `ids` that the store has, found by trying each."""
    plain = bare_ids(ids.head(_IDS_TRIED))
    tried = {*ids, *(f"{text}.0" for text in plain)}
    tried |= {text.zfill(width) for text in plain for width in range(_WIDEST_ID + 1)}
    spellings = pl.Series(list(tried), dtype=pl.String)
    pseudonyms = pl.Series([privacy.stored_id(text) for text in spellings], dtype=pl.String)
    return spellings.filter(pseudonyms.is_in(stored.implode()))


def _twins(tonight: pl.Series, known: pl.Series) -> pl.DataFrame:
    """Each new `id` that is another spelling of one met `first`."""
    new = tonight.filter(~tonight.is_in(known.implode()))
    spelled = pl.concat([known, new]) if len(new) else new
    return (
        pl.DataFrame({"id": spelled, "bare": bare_ids(spelled)})
        .with_columns(first=pl.col("id").first().over("bare"))
        .filter(pl.col("id") != pl.col("first"), pl.col("id").is_in(new.implode()))
    )


def check_ids(
    readings: Sequence[Reading], draft: Draft, privacy: Privacy, is_afresh: bool
) -> Iterator[DataError]:
    """IDs that are new only in how they are spelled. With `is_afresh`, the store's do not count."""
    readings = [r for r in readings if "similar_ids" not in r.claim.source.allow]
    for name in ID_FIELDS:
        if not (having := [r for r in readings if name in r.outcome.ids]):
            continue
        tonight = pl.concat(r.outcome.ids[name] for r in having).unique(maintain_order=True)
        known = tonight.clear() if is_afresh else _stored_ids(draft, name)
        twins = _twins(
            tonight, _behind_pseudonyms(known, tonight, privacy) if privacy.key else known
        )
        for reading in having:
            own = twins.filter(pl.col("id").is_in(reading.outcome.ids[name].implode()))
            yield from _judge_twins(reading, name, own)
    for reading in readings:
        reading.load.warnings += [
            f'its values of {name} end in ".0", as numbers from a spreadsheet or a data frame do, '
            'so they will not match those of other files. Put trim = ".0" in its mapping '
            f"{reading.claim.where}."
            for name, values in reading.outcome.ids.items()
            if len(values) and values.str.contains(_DECIMAL_ID).all()
        ]


def _judge_twins(reading: Reading, name: str, twins: pl.DataFrame) -> Iterator[DataError]:
    what = name.removesuffix("_id")
    overrule = f'If they are different {what}s, set allow = ["similar_ids"] {reading.claim.where}.'
    if (twins["id"].str.ends_with(".0") != twins["first"].str.ends_with(".0")).any():
        yield DataError(
            f'its {what} IDs differ from earlier ones only in a final ".0", which a spreadsheet or '
            'a data frame adds to numbers. Export them as text, or put trim = ".0" in the mapping '
            f"of {name}. {overrule}",
            file=reading.load.file,
        )
    elif twins.height:
        width = max(map(len, [*twins["id"], *twins["first"]]))
        reading.load.warnings.append(
            f"some of its {what} IDs differ from earlier ones only in their leading zeros, and "
            f"were loaded as other {what}s, so their rows may count twice. Export them as text, or "
            f"put pad = {width} in the mapping of {name}. {overrule}"
        )
