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
from .parquet import ParquetReader
from .records import Reader
from .streams import Extract

_FOREIGN = {b"%PDF": "a PDF", b"7z\xbc\xaf": "a 7-Zip archive", b"Rar!": "a RAR archive"}


def open_reader(
    extract: Extract, source: Source, expected: Collection[str], where: str, scratch: Path
) -> Reader:
    """Open a file by what it holds, whatever it is called.

    `expected` are the plain names that the header may have, and `where` completes a message
    that names a setting, as in "under [sources.history]".
    """
    magic = extract.head(4)
    if magic in _FOREIGN:
        raise DataError(
            f"it is {_FOREIGN[magic]}. Extracts can be text, Excel or Parquet, plain or packed as "
            ".gz, .zip, .zst, .xz or .bz2.",
            file=extract.name,
        )
    if source.layout:
        return FixedReader(extract, source, where)
    found = {b"PAR1": "parquet", b"PK\x03\x04": "excel", b"\xd0\xcf\x11\xe0": "excel"}.get(magic)
    if (source.format or found or "delimited") == "delimited":
        return DelimitedReader(extract, source, expected, where)
    path = extract.on_disk(source.limits.expansion, scratch)
    if magic.startswith(b"PK") and not zipfile.is_zipfile(path):
        raise DataError("it is damaged or cut short. Get a fresh copy.", file=extract.name)
    if (source.format or found) == "parquet":
        return ParquetReader(extract, path, source, where)
    return ExcelReader(extract, path, source, expected, where)
