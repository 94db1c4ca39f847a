"""Text in any encoding and with any line ends, as UTF-8 blocks of whole lines."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...store.errors import DataError
from ..config import Source
from .streams import Extract

BLOCK_BYTES = 16 << 20
# The last block is kept small, because its foot is read line by line, but large enough for it.
FOOT_BYTES = 1 << 16
_BLOCK_LINES = 500_000
# A run of this many NUL bytes is a lost sector, which may have held any number of lines.
_LOST_SECTOR = bytes(256)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class Block:
    """Whole lines, each ending in a newline. `unended` says that the file's last did not."""

    data: bytes
    first_line: int
    lines: int
    is_last: bool = False
    unended: bool = False

    def split(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def from_line(self, line: int) -> Block:
        """The block without the lines before `line`."""
        skipped, start = min(max(line - self.first_line, 0), self.lines), 0
        for _ in range(skipped):
            start = self.data.index(b"\n", start) + 1
        first_line, lines = self.first_line + skipped, self.lines - skipped
        return replace(self, data=self.data[start:], first_line=first_line, lines=lines)


def _newlines(data: bytes, end: int | None = None) -> int:
    """Several times as fast as bytes.count, and other threads run meanwhile."""
    codes = np.frombuffer(data, np.uint8)[:end]
    pieces = (codes[at : at + (1 << 18)] for at in range(0, len(codes), 1 << 18))
    return sum(int(np.count_nonzero(piece == 10)) for piece in pieces)


def is_ebcdic(encoding: str) -> bool:
    return "0".encode(encoding) == b"\xf0"


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the pattern of the bytes, leaves no doubt about."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > 0.3 * len(sample) and min(even, odd) < 0.02 * len(sample):
        return "utf-16-le" if odd > even else "utf-16-be"
    in_ebcdic = sum(map(sample.count, "0123456789 ".encode("cp037")))
    in_ascii = sum(map(sample.count, b"0123456789 "))
    return "cp037" if in_ebcdic > 0.2 * len(sample) and in_ebcdic > 4 * in_ascii else None


class TextFile:
    """With no mark and no setting, a file is UTF-8 if it can be, and Windows-1252 otherwise."""

    def __init__(self, extract: Extract, source: Source, where: str) -> None:
        self.extract, self.limits, self.where = extract, source.limits, where
        self.has_layout, head = bool(source.layout), extract.head()
        marked = marked_encoding(head)
        has_mark = any(head.startswith(mark) for mark, _ in _MARKS)
        self.encoding = marked if has_mark else source.encoding or marked
        self.guessed = self.encoding == "cp037" and source.encoding is None

    @property
    def notes(self) -> list[str]:
        if not self.guessed:
            return []
        name = "EBCDIC (cp037)" if self.encoding == "cp037" else "Windows-1252"
        return [f"it is not UTF-8, and was read as {name}. For another, set encoding {self.where}."]

    def blocks(self, cut: Callable[[bytes, int], int] | None = None) -> Iterator[Block]:
        """`cut(data, limit)` gives a place no later than `limit` at which a record ends."""
        held, line = b"", 1

        def take(limit: int) -> Iterator[Block]:
            nonlocal held, line
            while (lines := _newlines(held, limit)) > _BLOCK_LINES:
                limit //= 2
            end = held.rfind(b"\n", 0, limit) + 1
            if cut and end:
                end, whole = cut(held, end), end
                lines -= held.count(b"\n", end, whole)
            if end:
                yield Block(held[:end], line, lines)
                held, line = held[end:], line + lines

        gathered: list[bytes] = []
        for piece in self._lines():
            gathered.append(piece)
            if len(held) + sum(map(len, gathered)) > BLOCK_BYTES + FOOT_BYTES:
                held, gathered = b"".join([held, *gathered]), []
                yield from take(len(held) - FOOT_BYTES)
                while len(held) > BLOCK_BYTES and (block := list(take(BLOCK_BYTES))):
                    yield from block
        held = b"".join([held, *gathered])
        while len(held) > 2 * FOOT_BYTES and (block := list(take(len(held) - FOOT_BYTES))):
            yield from block
        held = held.rstrip(b"\x1a")
        unended = bool(held) and not held.endswith(b"\n")
        held += b"\n" * unended
        yield Block(held, line, held.count(b"\n"), True, unended)

    def head(self, size: int = 1 << 18) -> list[str]:
        """The first whole lines."""
        found = b""
        for piece in self._lines(size):
            found += piece
            if len(found) >= size:
                found = found[: found.find(b"\n", size - 1) + 1 or None]
                break
        return found.decode().rstrip("\x1a").removesuffix("\n").split("\n") if found else []

    def pieces(self) -> Iterator[str]:
        """The text, for formats whose lines mean nothing and may have any length."""
        return (piece.decode() for piece in self._lines(1 << 18, any_length=True))

    def _lines(self, size: int = 1 << 22, any_length: bool = False) -> Iterator[bytes]:
        """Runs of whole lines in UTF-8, and at the end whatever has no line end."""
        rest, line, seen_utf8 = b"", 1, False
        pieces = self._transcoded(size)
        while True:
            piece = next(pieces, None)
            data = rest + (piece or b"")
            # A carriage return at the very end may be half of a pair.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1 if piece else len(data)
            data, rest = data[:end], data[end:]
            if b"\r" in data:
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if piece is None:
                data = data.rstrip(b"\0")
            self._check_nuls(data, line)
            if not any_length:
                self._check_lengths(data, rest, line)
            if not data.isascii():
                data, seen_utf8 = self._as_utf8(data, line, seen_utf8)
                data = data.replace(codecs.BOM_UTF8, b"")
            yield data
            if piece is None:
                return
            line += _newlines(data)

    def _transcoded(self, size: int) -> Iterator[bytes]:
        pieces = self.extract.pieces(self.limits.expansion, size)
        if self.encoding in (None, "utf-8") or (self.guessed and self.encoding == "cp1252"):
            yield from pieces
            return
        assert self.encoding is not None
        decoder, line = codecs.getincrementaldecoder(self.encoding)(), 1
        try:
            for piece in pieces:
                text = decoder.decode(piece)
                text = text.replace("\x85", "\n") if is_ebcdic(self.encoding) else text
                line += text.count("\n")
                if text:
                    yield text.encode()
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            line += before.decode(self.encoding, "replace").count("\n")
            raise self._unreadable(
                f"it is not valid {self.encoding}, or is cut short", line
            ) from None

    def _as_utf8(self, data: bytes, line: int, seen_utf8: bool) -> tuple[bytes, bool]:
        try:
            data.decode()
        except UnicodeDecodeError as error:
            line += data.count(b"\n", 0, error.start)
            if self.encoding is not None and not self.guessed:
                raise self._unreadable("it is not valid UTF-8", line) from None
            # Windows-1252 is seldom valid UTF-8 by chance, so much of both means a mixture.
            text = data.decode(errors="replace")
            invalid = text.count("\ufffd")
            if seen_utf8 or len(text) - len(text.encode("ascii", "ignore")) > 1.2 * invalid:
                raise self._unreadable("it is UTF-8 elsewhere, but not here", line) from None
        else:
            if not (self.guessed and self.encoding == "cp1252"):
                return data, True
        # Western text has accents here and there. Whole words of high bytes are another script.
        if re.search(rb"[\x80-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
            raise self._unreadable("it is neither UTF-8 nor Windows-1252", line)
        self.encoding, self.guessed = "cp1252", True
        return data.decode("cp1252").encode(), False

    def _check_nuls(self, data: bytes, line: int) -> None:
        """A few are left to spoil their own lines. A layout may leave out any number."""
        if (nul := data.find(b"\0")) < 0:
            return
        line += data.count(b"\n", 0, nul)
        spoiled = sum(b"\0" in text for text in data.split(b"\n"))
        is_binary = line == 1 or spoiled > max(_newlines(data) // 2, 3)
        if _LOST_SECTOR in data or (is_binary and not self.has_layout):
            raise DataError(
                "it holds NUL bytes, so it is damaged or is not text. For packed fields give a "
                f"layout, and for another encoding set encoding, {self.where}.",
                file=self.extract.name,
                line=line,
            )

    def _check_lengths(self, data: bytes, rest: bytes, line: int) -> None:
        limit, start = self.limits.line_bytes, 0
        while (
            len(data) - start > limit and (end := data.rfind(b"\n", start, start + limit + 1)) >= 0
        ):
            start = end + 1
        if len(data) - start > limit or len(rest) > limit:
            raise DataError(
                f"the line is longer than {limit:,} bytes. If the records have no line ends, give "
                f"a layout; if the line is genuine, raise limits.line_bytes, {self.where}.",
                file=self.extract.name,
                line=line + data.count(b"\n", 0, start if len(data) - start > limit else None),
            )

    def _unreadable(self, problem: str, line: int) -> DataError:
        return DataError(
            f'{problem}. Save it as UTF-8, or set its encoding, such as "cp1250", {self.where}.',
            file=self.extract.name,
            line=line,
        )
