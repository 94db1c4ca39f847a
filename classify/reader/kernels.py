"""The loop over every description's bytes. Import this only where it is used."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...store.compiled import kernel

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.int64]

_DIGIT, _LETTER, _JOINS = 1, 2, 3
_CLASS = np.zeros(256, np.uint8)
_CLASS[list(b"0123456789")] = _DIGIT
_CLASS[[*range(ord("A"), ord("Z") + 1), *range(ord("a"), ord("z") + 1)]] = _LETTER
_CLASS[list(b"/:.-")] = _JOINS
_UPPER = np.frombuffer(bytes(range(256)).upper(), np.uint8)
_ZERO = ord("0")


@kernel
def mask_numbers(text: Bytes, offsets: Offsets, out: Bytes, ends: Offsets) -> None:
    """Copy each text in capitals, with what varies between postings as 000 and YYMMDD as 000000.

    A number of one or two digits stays unless it is part of a date, a time or a sum, and so does a
    word such as P2P or 7ELEVEN. `out` needs room for three times the bytes.
    """
    size = 0
    for row in range(len(offsets) - 1):
        first, stop = offsets[row], offsets[row + 1]
        at = first
        while at < stop:
            if _CLASS[text[at]] != _DIGIT:
                out[size] = _UPPER[text[at]]
                size += 1
                at += 1
                continue
            letters = 0
            while at - letters > first and _CLASS[text[at - letters - 1]] == _LETTER:
                letters += 1
            after = at
            while after < stop and _CLASS[text[after]] == _DIGIT:
                after += 1
            end, is_mixed = after, False
            while end < stop and _DIGIT <= _CLASS[text[end]] <= _LETTER:
                is_mixed |= _CLASS[text[end]] == _DIGIT
                end += 1
            digits, zeros = after - at, 0
            is_inside = letters > 0 and end > after and letters + end - at > 4
            if is_mixed or (is_inside and letters < 4):
                size -= letters if letters < 5 else 0
                after, zeros = end, 3
            elif digits >= 3:
                size -= letters if letters < 3 else 0
                zeros = 3
                if digits == 6 and letters == 0 and _ZERO < text[at] <= _ZERO + 3:
                    month = 10 * (text[at + 2] - _ZERO) + text[at + 3] - _ZERO
                    day = 10 * (text[at + 4] - _ZERO) + text[at + 5] - _ZERO
                    zeros = 6 if 1 <= month <= 12 and 1 <= day <= 31 else 3
            elif (
                at - 2 >= first
                and _CLASS[text[at - 1]] == _JOINS
                and _CLASS[text[at - 2]] == _DIGIT
            ) or (
                after + 1 < stop
                and _CLASS[text[after]] == _JOINS
                and _CLASS[text[after + 1]] == _DIGIT
            ):
                zeros = 3
            for place in range(zeros or digits):
                out[size] = _ZERO if zeros else text[at + place]
                size += 1
            at = after
        ends[row + 1] = size
