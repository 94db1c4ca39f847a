"""Fixed-width records: lines of text, or binary records with or without descriptor words."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...store.errors import DataError, UsageError
from ..config import Source
from . import text as text_files
from .descriptors import Framing, framing_of
from .mainframe import as_texts, numbers_in, place_point, unpunch
from .records import HAS_NUL, Batch, Chunk, Record, line_numbers, plain
from .streams import Extract
from .text import Block, TextFile, is_ebcdic


class FixedReader:
    """Positions count characters in lines of text, and bytes in binary records."""

    def __init__(self, extract: Extract, source: Source, where: str) -> None:
        self.extract, self.source, self.layout = extract, source, source.layout
        self.header = [field.name for field in self.layout]
        self.spans: list[tuple[int, int]] = []
        for field in self.layout:
            start = field.start - 1 if field.start else self.spans[-1][1] if self.spans else 0
            self.spans.append((start, start + field.width))
        end = max(end for _, end in self.spans)
        self.length = source.record_length or end
        if not end <= self.length <= source.limits.line_bytes:
            raise UsageError(
                f"The layout {where} ends at position {end}, and record_length is {self.length}. "
                "It must be at least that, and within limits.line_bytes."
            )
        self.where, self.text = where, TextFile(extract, source, where)
        self.encoding = self.text.encoding or "cp1252"
        head = extract.head(8 * self.length + (1 << 17))
        self.framing = self._framing(head)
        self.ending = b"" if self.framing else self._line_ending(head)
        self.above = self._leading_records()

    @property
    def settings(self) -> dict[str, object]:
        return {"format": "fixed", "encoding": self.text.encoding or "utf-8", "header": False}

    @property
    def notes(self) -> list[str]:
        return self.text.notes

    def _framing(self, head: bytes) -> Framing | None:
        setting = self.source.descriptor_words
        framing = None if setting is False else framing_of(head)
        if setting and not framing:
            raise DataError(
                "it does not start with record descriptor words. Have it sent as binary with them "
                f"(in FTP, `quote site rdw`), or take out descriptor_words {self.where}.",
                file=self.extract.name,
            )
        if framing and not setting:
            # Where all records are as long as the layout, that has made room for the word itself.
            lengths = {len(record) + 4 for record in framing.split(head)[0]}
            if lengths == {self.length} and self._leaves_out_word():
                return None
        return framing

    def _leaves_out_word(self) -> bool:
        """Whether the layout passes over the first four bytes, or lists them as a spare field."""
        used = {plain(str(n)) for m in self.source.columns.values() for n in m.names}
        used |= set(map(plain, self.source.target.fields))
        early = (f for f, (start, _) in zip(self.layout, self.spans, strict=True) if start < 4)
        return not any(plain(field.name) in used for field in early)

    def _line_ending(self, head: bytes) -> bytes | None:
        """What follows each binary record, or None if the file is lines of text."""
        if self.encoding.startswith(("utf-16", "utf-32")):
            return None
        has_bytes, ebcdic = any(f.is_bytes for f in self.layout), is_ebcdic(self.encoding)
        if not has_bytes and not ebcdic and len(head) < self.length:
            return None
        if has_bytes or ebcdic or b"\0" in head:
            for ending in (b"\r\x25", b"\r\n", b"\n", b"\x25", b"\x15"):
                places = range(self.length, len(head) - len(ending) + 1, self.length + len(ending))
                if places and all(head.startswith(ending, place) for place in places):
                    return ending
        # Where the layout lists no field, a byte of a packed number can look like a line end.
        breaks = re.finditer(b"[\x15\x25]" if ebcdic else b"[\r\n]", head)
        offsets = {found.start() % self.length for found in breaks}
        listed = any(start <= at < end for at in offsets for start, end in self.spans)
        in_step = len(head) % self.length == 0 or len(head) >= 1 << 17
        only_text = not ebcdic and not re.search(b"[\x00-\x08\x0c\x0e-\x19]", head)
        return (
            b"" if has_bytes or not offsets or (in_step and not listed and not only_text) else None
        )

    def _leading_records(self) -> list[Record]:
        count = self.source.skip_lines + (self.source.header is True)
        batch = next(self._chunks([], 1))() if count else None
        if batch is None:
            return []
        others = {record.line: record for record in batch.others}
        lines = range(1, min(count, batch.lines) + 1)
        return [others.get(line) or batch.record(line) for line in lines]

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        return self._chunks(wanted, len(self.above) + 1)

    def _chunks(self, wanted: Sequence[int], first_line: int) -> Iterator[Chunk]:
        if self.framing:
            yield from self._framed_chunks(self.framing, wanted, first_line)
            return
        if self.ending is None:
            for block in self.text.blocks():
                yield partial(self._read_lines, block.from_line(first_line), wanted)
            return
        stride, held, line = self.length + len(self.ending), b"", 1
        for piece in self.extract.pieces(self.source.limits.expansion):
            held += piece
            if len(held) > text_files.BLOCK_BYTES and (count := len(held) // stride - 16) > 0:
                block = Block(held[: count * stride], line, count)
                yield partial(self._read_records, block, wanted, first_line)
                held, line = held[count * stride :], line + count
        if len(held) % stride == 1:
            held = held.removesuffix(b"\x1a")
        if self.ending and len(held) % stride == self.length:
            held += self.ending
        block = Block(held, line, -(-len(held) // stride), is_last=True)
        yield partial(self._read_records, block, wanted, first_line)

    def _framed_chunks(
        self, framing: Framing, wanted: Sequence[int], first_line: int
    ) -> Iterator[Chunk]:
        held: list[bytes] = []
        line, pieces = 1, self.extract.pieces(self.source.limits.expansion)
        for records in framing.records(pieces, self.extract.name):
            held += records
            if len(held) * self.length > text_files.BLOCK_BYTES and (count := len(held) - 16) > 0:
                yield partial(self._read_framed, held[:count], line, False, wanted, first_line)
                held, line = held[count:], line + count
        yield partial(self._read_framed, held, line, True, wanted, first_line)

    def _read_framed(
        self, records: list[bytes], line: int, is_last: bool, wanted: Sequence[int], first_line: int
    ) -> Batch:
        """A record may stop early, but not inside a number or before a binary one."""
        blank = " ".encode(self.encoding)
        data = b"".join(record[: self.length].ljust(self.length, blank) for record in records)
        batch = self._read_records(Block(data, line, len(records), is_last), wanted, first_line)
        lengths = np.fromiter(map(len, records), np.int64, len(records))
        faults: dict[int, str] = {}
        for field, (start, end) in zip(self.layout, self.spans, strict=True):
            if field.type != "text" or field.decimals:
                cut = (lengths < end) & ((lengths > start) | field.type.endswith("binary"))
                why = f"the record ends before the number {field.name} does"
                faults |= {n: why for n in (np.flatnonzero(cut) + line).tolist() if n >= first_line}
        batch.others = [replace(batch.record(n), fault=why) for n, why in sorted(faults.items())]
        batch.rows = batch.rows.filter(~pl.col("line").is_in(list(faults)))
        return batch

    def _read_lines(self, block: Block, wanted: Sequence[int]) -> Batch:
        lines = pl.Series([block.data.decode()]).str.split("\n").explode().head(block.lines)
        length = lines.str.len_chars()
        faults = pl.Series([None], dtype=pl.String).new_from_index(0, block.lines)
        # Editors trim trailing blanks, so a line may stop early, but not inside a number.
        for field, (start, end) in zip(self.layout, self.spans, strict=True):
            inside = ((length > start) & (length < end)).arg_true()
            if field.type == "text" and not field.decimals:  # a number that is set to the right
                inside = inside.filter(
                    lines[inside].str.slice(start).str.contains(r"^ +[-+]?[0-9.,]+$")
                )
            faults = faults.scatter(inside, f"the line ends inside the number {field.name}")
        if (
            b"\0" in block.data
        ):  # low values count as blanks where they fill a field, or are in none
            for start, end in self.spans:
                spoiled = lines.str.slice(start, end - start).str.contains("\0[^\0]|[^\0]\0")
                faults = faults.scatter(spoiled.arg_true(), HAS_NUL)
            lines = lines.str.replace_all("\0", " ", literal=True)
        beyond = (lines.str.slice(self.length).str.strip_chars() != "").arg_true()
        faults = faults.scatter(beyond, f"the line runs on past the layout's {self.length} places")
        untrimmed = lines.head(-1).str.ends_with(" ").any() or block.lines > 20
        if block.unended and untrimmed and length[-1] < length.head(-1).min() == length.max():
            faults = faults.scatter(block.lines - 1, "the line is shorter than the others")

        def record(line: int) -> Record:
            text = lines[line - block.first_line]
            cells = [text[start:end] for start, end in self.spans]
            return Record(line, cells, text, faults[line - block.first_line])

        def cells(at: int) -> pl.Series:
            return lines.str.slice(self.spans[at][0], self.layout[at].width)

        batch = self._batch(block, wanted, cells, record)
        if not faults.is_null().all():
            batch.others = [record(block.first_line + at) for at in faults.is_not_null().arg_true()]
            batch.rows = batch.rows.filter(faults.is_null())
        return batch

    def _read_records(self, block: Block, wanted: Sequence[int], first_line: int) -> Batch:
        stride = self.length + len(self.ending or b"")
        skipped = min(max(first_line - block.first_line, 0), block.lines)
        data, first = block.data[skipped * stride :], block.first_line + skipped
        whole, partial_bytes = divmod(len(data), stride)
        if partial_bytes and self.source.record_length is None:
            raise DataError(
                f"its size is no multiple of the layout's {self.length} bytes. Either it is cut "
                f"short, or the records are longer: set record_length {self.where}.",
                file=self.extract.name,
            )
        matrix = np.frombuffer(data, np.uint8, whole * stride).reshape(whole, stride)
        broken = (matrix[:, self.length :] != np.frombuffer(self.ending or b"", np.uint8)).any(1)
        if broken.any():
            raise DataError(
                f"the record is not {self.length} bytes long, so those after it are out of step. "
                f"Get a fresh copy, sent as binary, or correct record_length {self.where}.",
                file=self.extract.name,
                line=first + int(broken.argmax()),
            )

        def record(line: int) -> Record:
            raw = data[(line - first) * stride :][: self.length]
            text = raw.decode(self.encoding, "replace").replace("\0", " ")
            return Record(line, [text[start:end] for start, end in self.spans], text, raw=raw)

        def cells(at: int) -> pl.Series:
            field = matrix[:, slice(*self.spans[at])]
            kind = self.layout[at]
            return numbers_in(field, kind.type) if kind.is_bytes else self._decoded(field)

        batch = self._batch(replace(block, first_line=first, lines=whole), wanted, cells, record)
        if partial_bytes:
            fault = f"the record has {partial_bytes} of its {self.length} bytes"
            batch.others = [replace(record(first + whole), fault=fault)]
            batch.lines, batch.unended = whole + 1, True
        return batch

    def _decoded(self, field: NDArray[np.uint8]) -> pl.Series:
        table = [bytes([code]).decode(self.encoding, "replace") for code in range(256)]
        codes = np.array([min(ord(mark), 128) or ord(" ") for mark in table], np.uint8)[field]
        accented = np.flatnonzero((codes > 127).any(axis=1))
        codes[accented] = ord(" ")
        texts = [field[row].tobytes().decode(self.encoding, "replace") for row in accented]
        return as_texts(codes).scatter(accented, pl.Series(texts, dtype=pl.String))

    def _batch(
        self,
        block: Block,
        wanted: Sequence[int],
        cells: Callable[[int], pl.Series],
        record: Callable[[int], Record],
    ) -> Batch:
        columns = [line_numbers(block.first_line, block.lines)]
        for at in wanted:
            texts = cells(at).str.strip_chars().replace("", None)
            texts = unpunch(texts) if self.layout[at].type == "zoned" else texts
            columns.append(place_point(texts, self.layout[at].decimals).alias(str(at)))
        rows = pl.DataFrame(columns)
        return Batch(rows, block.lines, record, is_last=block.is_last, unended=block.unended)
