"""Exact numbers in any usual spelling.

A column has few shapes, such as "(9,999.90)". Each is parsed once, and tells where the sign and
the decimal mark stand among the digits of every value that has it.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

import polars as pl

CENTS = pl.Decimal(18, 2)
_PLAIN = r"^-?[0-9]{1,15}(?:\.[0-9]{1,2})?$"
_CURRENCY = re.compile(r"US\$|[$€£¥₹]|USD|EUR|GBP|CAD|AUD|NZD|CHF|CZK|KČ|MXN|JPY")
_SAME_CURRENCY = {"US$": "$", "USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "KČ": "CZK"}
_SIGNS = {
    ("", ""): "bare",
    ("+", ""): "plus",
    ("", "+"): "plus",
    ("-", ""): "minus",
    ("", "-"): "minus",
    ("(", ")"): "minus",
    ("<", ">"): "minus",
    ("", "CR"): "CR",
    ("CR", ""): "CR",
    ("", "DR"): "DR",
    ("DR", ""): "DR",
    ("", "DB"): "DR",
}
_EXPONENT = re.compile(r"[-+]?\d([.,]\d+)?E[-+]?\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Shape:
    sign: str
    places: int
    currency: str | None


@dataclass(frozen=True)
class Reading:
    """How to take a column's digits. With implied `decimals`, no value may show a mark."""

    mark: str = "."
    decimals: int = 0
    scale: Decimal = Decimal(1)
    round: bool = False
    bare_is_negative: bool = False


@lru_cache(maxsize=1 << 16)
def parse_shape(text: str, mark: str) -> Shape | None:
    """What a value or its shape means, given the decimal mark."""
    text = re.sub("[\u2212\u2013]", "-", text.upper())
    symbols = _CURRENCY.findall(text)
    currency = _SAME_CURRENCY.get(symbols[0], symbols[0]) if symbols else None
    if len(symbols) == 1 and _CURRENCY.sub("", text).strip() == "-":
        return Shape("plus", 0, currency)  # zero, in a spreadsheet's accounting format
    found = re.fullmatch(r"([^0-9.,]*)([0-9.,](?:.*[0-9.,])?)([^0-9]*)", text)
    if not found or len(symbols) > 1 or not 0 < len(re.findall("[0-9]", text)) <= 30:
        return None
    before, after = (re.sub(r"\s|\.$", "", _CURRENCY.sub("", found[n])) for n in (1, 3))
    whole, _, fraction = found[2].partition(mark)
    group = "[" + ("," if mark == "." else ".") + "'\u2019 \xa0\u202f]"
    grouped = rf"[1-9]\d{{0,2}}({group})\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    if not re.fullmatch(rf"\d*|{grouped}", whole, re.ASCII) or not re.fullmatch("[0-9]*", fraction):
        return None
    sign = _SIGNS.get((before, after))
    return Shape(sign, len(fraction) if mark in found[2] else -1, currency) if sign else None


def parse_number(text: str, mark: str) -> Decimal | None:
    if (shape := parse_shape(text.strip(), mark)) is None:
        return None
    number = Decimal(re.sub("[^0-9]", "", text) or 0).scaleb(-max(shape.places, 0))
    return -number if shape.sign in ("minus", "DR") else number


def _shapes(texts: pl.Series) -> pl.Series:
    return texts.str.replace_many(list("12345678"), ["9"] * 8)


def mark_evidence(texts: pl.Series) -> Counter[str]:
    """How many values need "." as the mark, need ",", or mean something else with each ("?")."""
    if texts.str.contains(_PLAIN).all():
        return +Counter({".": int(texts.str.contains(".", literal=True).sum())})
    votes: Counter[str] = Counter()
    for shape, count in _shapes(texts.drop_nulls().alias("shape")).value_counts().iter_rows():
        point, comma = parse_shape(shape, "."), parse_shape(shape, ",")
        if point != comma:
            votes["?" if point and comma else "." if point else ","] += count
    return votes


def read_exact(texts: pl.Series, reading: Reading, places: int) -> tuple[pl.Series, set[str]]:
    """Decimals with 2 `places` or 0, and the sign styles and currencies that were met."""
    dtype = pl.Decimal(18, places)
    if reading == Reading() and places == 2 and texts.str.contains(_PLAIN).all():
        values = texts.cast(dtype)
        met = {"bare": (values > 0).any(), "minus": (values < 0).any()}
        return values, {style for style, is_met in met.items() if is_met}
    shapes = _shapes(texts)
    known, styles = [], set()
    for text in shapes.unique().drop_nulls():
        shape = parse_shape(text, reading.mark)
        if shape is None or (reading.decimals and shape.places >= 0):
            continue
        shown = shape.places if shape.places >= 0 else reading.decimals
        factor = Fraction(reading.scale) * Fraction(10) ** (places - shown)
        if shape.sign in ("minus", "DR") or (shape.sign == "bare" and reading.bare_is_negative):
            factor = -factor
        largest = int(re.sub("[^0-9]", "", text) or 0) * abs(factor.numerator)
        if largest < min(10**18 * factor.denominator, 10**37) and factor.denominator < 10**37:
            known.append((text, abs(factor.numerator), factor.denominator, -1 if factor < 0 else 1))
            styles |= {shape.sign, shape.currency or shape.sign} if largest else set()
    factors = pl.DataFrame(
        known,
        {"shape": pl.String, "times": pl.Int128, "over": pl.Int128, "sign": pl.Int128},
        orient="row",
    )
    digits = ("0" + texts.str.replace_all("[^0-9]+", "")).cast(pl.Int128, strict=False)
    scaled, over = pl.col("digits") * pl.col("times"), pl.col("over")
    units = (scaled + over // 2) // over * pl.col("sign")
    exact = pl.lit(True) if reading.round else scaled % over == 0
    values = (
        pl.DataFrame({"shape": shapes, "digits": digits})
        .join(factors, on="shape", how="left", maintain_order="left")
        .select(pl.when(exact).then(units).cast(pl.Decimal(38, places)) / 10**places)
    ).to_series()
    return values.cast(dtype, strict=False), styles


def why_not_exact(text: str, reading: Reading, places: int) -> str:
    if _EXPONENT.fullmatch(text):
        return "is in E notation, which drops digits. Export the column in full"
    number = parse_number(text, reading.mark)
    if number is None and parse_number(text, "," if reading.mark == "." else ".") is not None:
        return f'does not use "{reading.mark}" as its decimal mark, as this column does'
    if number is None:
        return "is not a number"
    if reading.decimals and reading.mark in text:
        return f"shows its decimal mark, though the mapping says decimals = {reading.decimals}"
    if abs(number * reading.scale) >= 10**15:
        return "is too large"
    unit = "is not a whole number" if places == 0 else "has fractions of a cent"
    return f"{unit}. To round such values, set round = true in the column's mapping"


def read_real(texts: pl.Series, reading: Reading) -> pl.Series:
    """A value with a percent sign is in hundredths, whatever the scale."""
    if reading.mark == ",":
        texts = texts.str.replace_many([",", "."], [".", ","])
    if (grouped := texts.str.contains(r"^-?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?$")).any():
        texts = texts.str.replace_all(",", "", literal=True).zip_with(grouped, texts)
    texts, in_percent = texts.str.replace("\u2212", "-"), texts.str.ends_with("%")
    written = texts.str.strip_suffix("%").str.strip_chars_end().cast(pl.Float64, strict=False)
    values = written
    if reading.decimals:
        values = values.zip_with(texts.str.contains(r"\."), values / 10**reading.decimals)
    scale = Fraction(reading.scale)
    values = (written / 100).zip_with(in_percent, values * scale.numerator / scale.denominator)
    # So that 3.6 percent is the same float as 0.036 in another file.
    values = values.zip_with(values == written, values.round_sig_figs(15))
    return values.set(~values.is_finite(), None)
