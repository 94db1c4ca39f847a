"""Zoned, packed and binary numbers, rewritten as plain ones. What is invalid stays unreadable."""

from __future__ import annotations

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

# The last character holds a digit and the sign. ASCII COBOL compilers write negatives as p to y.
_PUNCHES = {
    **{mark: str(digit) for digit, mark in enumerate("{ABCDEFGHI")},
    **{mark: f"{digit}-" for digit, mark in enumerate("}JKLMNOPQR")},
    **{mark: f"{digit}-" for digit, mark in enumerate("pqrstuvwxy")},
}


def as_texts(characters: NDArray[np.uint8]) -> pl.Series:
    """Each row of a matrix of ASCII codes as a string."""
    rows, width = characters.shape
    buffer = pa.py_buffer(np.ascontiguousarray(characters).tobytes())
    array = pa.Array.from_buffers(pa.binary(width), rows, [None, buffer])
    return pl.Series(array.cast(pa.large_string()))


def unpunch(texts: pl.Series) -> pl.Series:
    """ "0919}" becomes "09190-"."""
    text = pl.first()
    digits = text.str.head(-1) + text.str.tail(1).replace(_PUNCHES)
    punched = text.str.contains(r"^[0-9]*[{}A-Rp-y]$")
    return texts.to_frame().select(pl.when(punched).then(digits).otherwise(text)).to_series()


def place_point(texts: pl.Series, decimals: int) -> pl.Series:
    """Write out an implied decimal point. A number that shows its own keeps it."""
    if not decimals:
        return texts
    text = pl.first()
    digits = text.str.strip_chars("+- ").str.zfill(decimals + 1)
    sign = pl.when(text.str.contains("-", literal=True)).then(pl.lit("-")).otherwise(pl.lit(""))
    number = pl.concat_str(sign, digits.str.head(-decimals), pl.lit("."), digits.str.tail(decimals))
    whole = text.str.contains(r"^(?:[-+] *[0-9]+|[0-9]+ *[-+]?)$")
    # Anything else, such as "1,234" or "1234CR", must not pass for a whole number of dollars.
    unclear = text.str.contains("[0-9]") & ~text.str.contains(".", literal=True)
    result = pl.when(whole).then(number).when(unclear).then(text + " (implied decimals)")
    return texts.to_frame().select(result.otherwise(text).alias(texts.name)).to_series()


def unpack(packed: NDArray[np.uint8]) -> pl.Series:
    """COMP-3: two digits to a byte, and the sign in the last half byte. Blanks are missing."""
    nibbles = np.empty((len(packed), 2 * packed.shape[1]), np.uint8)
    nibbles[:, 0::2], nibbles[:, 1::2] = packed >> 4, packed & 15
    digits, sign = nibbles[:, :-1], nibbles[:, -1]
    invalid = np.flatnonzero((digits > 9).any(axis=1) | (sign < 10))
    characters = np.column_stack(
        [np.where(np.isin(sign, (11, 13)), ord("-"), ord(" ")), np.minimum(digits, 9) + ord("0")]
    )
    texts = as_texts(characters.astype(np.uint8)).str.strip_chars()
    shown = [
        None if set(raw) in ({0x00}, {0x20}, {0x40}) else f"X'{raw.hex().upper()}' (not packed.)"
        for raw in (packed[row].tobytes() for row in invalid)
    ]
    return texts.scatter(invalid, pl.Series(shown, dtype=pl.String)) if shown else texts


def numbers_in(field: NDArray[np.uint8], kind: str) -> pl.Series:
    """Each row of bytes as a number. COMP has the highest byte first, in two's complement."""
    if kind == "packed":
        return unpack(field)
    words = np.zeros((len(field), 8), np.uint8)
    if kind == "binary":
        words[field[:, 0] > 127] = 255
    words[:, 8 - field.shape[1] :] = field
    values = words.view(">i8").astype("i8") if kind == "binary" else words.view(">u8").astype("u8")
    return pl.Series(values[:, 0]).cast(pl.String)
