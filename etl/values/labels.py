"""Identifiers, codes and flags."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from typing import get_args

import polars as pl

from ..tables import Kind

KINDS = get_args(Kind)
MISSING_CODES = ("NULL", "(NULL)", "NA", "N/A", "#N/A", "NAN", "\\N")
MISSING_VALUES = (*MISSING_CODES, "NONE", "NAT", ".", "-")
_TRUE = {"Y", "YES", "T", "TRUE", "1", "1.0", "-1", "X"}
_FALSE = {"N", "NO", "F", "FALSE", "0", "0.0"}
_E_NOTATION = r"[0-9](?:[.,][0-9]+E\+?|E\+)[0-9]+"
_NO_ID = r"(?:grand |sub-?)?totals?:?|trailer|#(?:REF!|VALUE!|NAME\?|DIV/0!|NUM!|#+)"
# A spreadsheet keeps leading zeros in ="000123" and in '000123.
_WRAPPED = r'^(?:="(.*)"|\'([0-9]+))$'


def by_distinct(
    texts: pl.Series, read: Callable[[str], object], dtype: pl.DataType | type[pl.DataType]
) -> pl.Series:
    """Apply a Python function to a column that has few different values."""
    return by_distinct_column(texts, lambda some: pl.Series(list(map(read, some)), dtype=dtype))


def by_distinct_column(texts: pl.Series, read: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Apply a costly function of columns to each different value once."""
    encoded = texts.rechunk().to_arrow(compat_level=pl.CompatLevel.newest()).dictionary_encode()
    distinct = pl.Series(texts.name, encoded.dictionary)
    values = read(distinct)
    if values.dtype == distinct.dtype and values.equals(distinct):
        return texts
    if distinct.is_empty():
        return values.clear(len(texts))
    return values.gather(pl.Series(encoded.indices).cast(pl.UInt32)).alias(texts.name)


def cleaned(texts: pl.Series, missing: Collection[str]) -> pl.Series:
    """Trimmed, and null where blank or one of the words for a missing value."""
    nothing = "(?i:" + "|".join(map(pl.escape_regex, ["", *missing])) + ")"
    untrimmed = texts.str.strip_chars_end().str.len_bytes().sum() != texts.str.len_bytes().sum()
    # Only a value that sorts before the digits or after them can start oddly, or be a word.
    low, high = texts.min(), texts.max()
    by_digits = low is None or (str(low) >= "0" and str(high) < ":")
    if not untrimmed and (
        (by_digits and not any(word[:1].isdigit() for word in missing))
        or not texts.str.contains(rf"^(?:[\s=']|{nothing}$)").any()
    ):
        return texts
    texts = texts.str.strip_chars().str.replace(_WRAPPED, "${1}${2}")
    return texts.set(texts.str.contains(f"^{nothing}$"), None)


def joined_key(parts: Sequence[pl.Series]) -> pl.Series:
    """Join the parts of a key with "-". Later parts escape it, so that no two keys run together."""
    key = parts[0]
    for part in parts[1:]:
        key = key + "-" + part.str.replace_many(["%", "-"], ["%25", "%2D"])
    return key


def bare_ids(ids: pl.Series) -> pl.Series:
    """Without what a spreadsheet or a data frame adds to numbers or takes from them."""
    whole = ids.str.replace_all(r"\.0($|-)", "${1}")
    return whole.str.replace_all(r"(^|[^0-9.])0+([0-9])", "${1}${2}")


def undamaged(texts: pl.Series) -> pl.Series:
    damaged = texts.str.contains(f"(?i-u)^(?:{_E_NOTATION}|{_NO_ID})$")
    return texts.set(damaged, None) if damaged.any() else texts


def why_not_id(text: str) -> str:
    if re.fullmatch(_E_NOTATION, text, re.IGNORECASE):
        return (
            "is an identifier that a spreadsheet turned into E notation, losing digits. Export the "
            "file again with this column as text"
        )
    return "is not an identifier"


def read_flag(text: str, true_values: Collection[str] | None) -> bool | None:
    if true_values is not None:
        return text.upper() in {value.upper() for value in true_values}
    return True if text.upper() in _TRUE else False if text.upper() in _FALSE else None


def read_word(text: str) -> str:
    """ "Time Deposit" becomes "time_deposit"."""
    return re.sub(r"[\s-]+", "_", text.lower())


def read_kind(text: str) -> str | None:
    return text.lower() if text.lower() in KINDS else None


def read_digits(text: str, width: int, fewest: int) -> str | None:
    """A code of `width` digits, with the leading zeros that a spreadsheet dropped."""
    found = re.fullmatch(rf"([0-9]{{{fewest},{width}}})(\.0)?", text)
    return found[1].zfill(width) if found else None


def read_county(text: str) -> str | None:
    """Five digits, or a state's code and a county's from two columns, which come joined by "-"."""
    if parts := re.fullmatch(r"([0-9]{1,2})-([0-9]{1,3})", text):
        return parts[1].zfill(2) + parts[2].zfill(3)
    return read_digits(text, width=5, fewest=4)
