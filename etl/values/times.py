"""Times of day, alone or after a date, and the zones that they are written in."""

from __future__ import annotations

import polars as pl

from .labels import by_distinct

_ZONES = r"Z|UTC|GMT|[ECMP][SD]T|CES?T|[-+]\d\d(?::?\d\d)?"
_ZONE = rf"(?: ?(?:{_ZONES}))?"
_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2}
_HOURS |= {"EST": -5, "CST": -6, "MST": -7, "PST": -8, "EDT": -4, "CDT": -5, "MDT": -6, "PDT": -7}
_CLOCK = r"\d\d?(?::\d\d(?::\d\d(?:[.,:]\d+)?)?|\.\d\d\.\d\d(?:\.\d+)?)(?: ?[AP]\.?M\.?)?"
_STAMP = rf"(?i)^(?P<date>.{{5,}}?[0-9])(?:[T:-]|,? +)(?P<time>{_CLOCK}){_ZONE}$"
_PACKED_STAMP = r"^(?P<date>[0-9]{8})[T ]?(?P<time>[0-9]{6})Z?$"
_SERIAL_STAMP = r"^(?P<date>[0-9]{5})(?P<time>\.[0-9]+)$"
_PARTS = (
    r"(?i)^(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<part>\d+))?)?"
    rf"(?: ?(?P<half>[AP])\.?M\.?)?{_ZONE}$"
)


def split_stamps(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The date in each text, and the time that follows it, if any."""
    dates, times = texts, texts.clear(len(texts))
    if not texts.str.contains(r":|[0-9]{5}\.|\.[0-9]{2}\.|[0-9]{8}[T ]?[0-9]{6}").any():
        return dates, times
    for pattern in (_STAMP, _PACKED_STAMP, _SERIAL_STAMP):
        left = times.is_null() & texts.is_not_null()
        if texts.filter(left).str.contains(pattern).any():
            parts = texts.str.extract_groups(pattern).struct.unnest()
            dates, times = parts["date"].fill_null(dates), parts["time"].fill_null(times)
    return dates, times


def read_times(texts: pl.Series, has_seconds: bool = True) -> pl.Series:
    """Clock times, HHMMSS or HHMM with its leading zeros lost, or a spreadsheet's part of a day."""
    text = pl.col("text")
    digits = text.str.zfill(6) if has_seconds else text.str.zfill(4) + "00"
    spelled = digits.str.replace(r"^(\d\d)(\d\d)(\d\d)$", "${1}:${2}:${3}")
    packed = text.str.contains(r"^[0-9]+$")
    parts = (
        texts.to_frame("text")
        .with_columns(
            parts=pl.when(packed).then(spelled).otherwise(text).str.extract_groups(_PARTS)
        )
        .unnest("parts")
    )
    hour, minute, second = (
        pl.col(n).cast(pl.Int64, strict=False) for n in ("hour", "minute", "second")
    )
    second, half = second.fill_null(0), pl.col("half").str.to_uppercase()
    valid = (hour <= pl.when(half.is_null()).then(23).otherwise(12)) & (minute < 60) & (second < 60)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "P"))
    micro = pl.col("part").str.pad_end(6, "0").str.head(6).cast(pl.Int64, strict=False).fill_null(0)
    of_day = (
        (text.cast(pl.Float64, strict=False) * 86_400)
        .round()
        .clip(0, 86_399)
        .cast(pl.Int64, strict=False)
    )
    micros = (
        pl.when(text.str.contains(r"^(?:\.[0-9]+|0\.(?:[0-9]|[0-9]{3,}))$"))
        .then(of_day * 10**6)
        .when(valid)
        .then((3600 * hour + 60 * minute + second) * 10**6 + micro)
    )
    return parts.select((micros * 1000).cast(pl.Time)).to_series()


def _minutes(zone: str) -> int:
    if zone.upper() in _HOURS:
        return 60 * _HOURS[zone.upper()]
    digits = zone[1:].replace(":", "")
    return (60 * int(digits[:2]) + int(digits[2:] or 0)) * (-1 if zone[0] == "-" else 1)


def utc_offsets(stamps: pl.Series) -> pl.Series:
    """The minutes by which each stamp is ahead of UTC, where it says."""
    zones = stamps.str.tail(18).str.extract(
        rf"(?i)(?:[:.]\d+|\d{{6}})(?: ?[AP]\.?M\.?)? ?({_ZONES})$"
    )
    return by_distinct(zones, _minutes, pl.Int64)


def in_zone(
    days: pl.Series, times: pl.Series, offsets: pl.Series, written_in: str | None, zone: str
) -> tuple[pl.Series, pl.Series]:
    """The same moments on the clock of `zone`. Those with no offset are `written_in` a zone."""
    stamp = pl.col("day").dt.combine(pl.col("time"))
    utc = (stamp - pl.duration(minutes="offset")).dt.replace_time_zone("UTC")
    if written_in:
        placed = stamp.dt.replace_time_zone(written_in, ambiguous="earliest", non_existent="null")
        utc = utc.fill_null(placed.dt.convert_time_zone("UTC"))
    local = utc.dt.convert_time_zone(zone)
    moved = pl.DataFrame({"day": days, "time": times, "offset": offsets}).select(
        day=local.dt.date().fill_null(pl.col("day")), time=local.dt.time().fill_null(pl.col("time"))
    )
    return moved["day"], moved["time"]


def from_unix(texts: pl.Series) -> pl.Series:
    """Seconds or milliseconds since 1970 as stamps in UTC. Any other text stays as it is."""
    digits = texts.str.extract(r"^([0-9]{9,10})(?:[0-9]{3}|\.[0-9]+)?$").cast(pl.Int64)
    stamps = (digits * 1000).cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%dT%H:%M:%SZ")
    return stamps.fill_null(texts).alias(texts.name)
