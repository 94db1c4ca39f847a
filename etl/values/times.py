"""Times of day, alone or after a date. A time zone is dropped: the bank's own clock counts."""

from __future__ import annotations

import polars as pl

_ZONE = r"(?: ?(?:Z|UTC|GMT|[ECMP][SD]T|CES?T|[-+]\d\d(?::?\d\d)?))?"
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
