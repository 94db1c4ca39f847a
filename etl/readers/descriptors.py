"""Mainframe records of varying length, each led by a word that gives its length.

A record descriptor word is two bytes of length, highest first, and two of zeros. Blocks of records
may have such a word too. IBM counts the word in the length, and some transfer programs do not.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ...store.errors import DataError

_WORD = 4


@dataclass(frozen=True)
class Framing:
    uncounted: int = 0  # bytes of the word that its length leaves out
    blocked: bool = False

    def split(self, data: bytes) -> tuple[list[bytes], int, bool]:
        """The whole records at the start, where they end, and whether a bad word follows."""
        records: list[bytes] = []
        at = 0
        while at + _WORD <= len(data):
            end = at + int.from_bytes(data[at : at + 2]) + self.uncounted
            if end < at + _WORD or data[at + 2] or data[at + 3]:
                return records, at, True
            if end > len(data):
                break
            if self.blocked:
                inside, used, _ = Framing().split(data[at + _WORD : end])
                if at + _WORD + used != end:
                    return records, at, True
                records += inside
            else:
                records.append(data[at + _WORD : end])
            at = end
        return records, at, False

    def records(self, pieces: Iterable[bytes], file: str) -> Iterator[list[bytes]]:
        held, count = b"", 0
        for piece in pieces:
            held += piece
            records, used, is_broken = self.split(held)
            held, count = held[used:], count + len(records)
            yield records
            if is_broken:
                break
        if held:
            raise DataError(
                "the record is cut short, or its descriptor word is damaged. Get a fresh copy, "
                "sent as binary.",
                file=file,
                line=count + 1,
            )


def framing_of(head: bytes) -> Framing | None:
    """The framing under which the start of a file is an unbroken chain of records, if any."""
    for framing in (Framing(blocked=True), Framing(), Framing(uncounted=_WORD)):
        records, _, is_broken = framing.split(head)
        if any(records) and not is_broken:
            return framing
    return None
