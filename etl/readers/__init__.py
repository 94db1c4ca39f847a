"""Files of any format, as batches of text cells."""

from __future__ import annotations

import zipfile
from collections.abc import Collection
from pathlib import Path

from ...store.errors import DataError
from ..config import Source
from .delimited import DelimitedReader
from .excel import ExcelReader
from .fixed import FixedReader
from .foreign import foreign_binary, foreign_text
from .html import is_html
from .parquet import ParquetReader
from .records import Reader
from .streams import Extract
from .text import marked_encoding


def _start(extract: Extract) -> tuple[bytes, str]:
    head = extract.head(4096)
    text = head.decode(marked_encoding(head) or "latin-1", "replace")
    return head, text.lstrip("\ufeff \t\r\n")


def foreign_format(extract: Extract) -> str | None:
    """What the file is and what to do with it, if it is in a known format that is not read."""
    head, text = _start(extract)
    return foreign_binary(head) or foreign_text(text)


def open_reader(
    extract: Extract, source: Source, expected: Collection[str], where: str, scratch: Path
) -> Reader:
    """Open a file by what it holds, whatever it is called.

    `expected` are the plain names that the header may have, and `where` completes a message
    that names a setting, as in "under [sources.history]".
    """
    head, text = _start(extract)
    # A source that describes the records reads them, whatever standard they follow.
    described = source.layout or source.format or source.separator or source.header is not None
    if problem := foreign_binary(head) or (None if described else foreign_text(text)):
        raise DataError(problem, file=extract.name)
    if source.layout:
        return FixedReader(extract, source, where)
    if source.format in (None, "excel") and is_html(text):
        return ExcelReader(extract, None, source, expected, where)
    magic = head[:4]
    found = {b"PAR1": "parquet", b"PK\x03\x04": "excel", b"\xd0\xcf\x11\xe0": "excel"}.get(magic)
    if (source.format or found or "delimited") == "delimited":
        return DelimitedReader(extract, source, expected, where)
    path = extract.on_disk(source.limits.expansion, scratch)
    if magic.startswith(b"PK") and not zipfile.is_zipfile(path):
        raise DataError("it is damaged or cut short. Get a fresh copy.", file=extract.name)
    if (source.format or found) == "parquet":
        return ParquetReader(extract, path, source, where)
    return ExcelReader(extract, path, source, expected, where)
