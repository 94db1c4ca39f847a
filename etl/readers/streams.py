"""A file's bytes, whatever it is packed in. A zip archive counts as a folder of files."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from compression import zstd
from contextlib import ExitStack
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from ...store.errors import DataError

PIECE_BYTES = 1 << 22
# Small files compress so well that the limit on expansion starts only here.
_FREE_BYTES = 64 << 20
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, zstd.ZstdError)


@dataclass(frozen=True)
class Extract:
    """A file, or a `member` of a zip archive. `name` is how messages spell it."""

    path: Path
    name: str
    member: str | None = None

    def stamp(self) -> list[int]:
        """Numbers that change whenever the file does."""
        try:
            stat = self.path.stat()
        except FileNotFoundError:
            return [0, 0, 0, 0]
        return [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino]

    def size_guess(self) -> int:
        """Roughly how many bytes of text it holds."""
        if self.member is not None:
            with zipfile.ZipFile(self.path) as archive:
                return archive.getinfo(self.member).file_size
        packed = self.path.suffix.lower() in {".gz", ".zst", ".xz", ".bz2", ".parquet", ".xlsx"}
        return self.path.stat().st_size * (5 if packed else 1)

    def pieces(self, expansion: int, size: int = PIECE_BYTES) -> Iterator[bytes]:
        """The content, unpacked."""
        try:
            allowed, total = max(_FREE_BYTES, expansion * self.path.stat().st_size), 0
            for piece in self._unpacked(size):
                total += len(piece)
                check_expansion(self.name, total, allowed, expansion)
                yield piece
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            raise DataError(
                f"it cannot be opened: {error.strerror}. Check its permissions, and that no other "
                "program holds it.",
                file=self.name,
            ) from None
        except _DAMAGE as error:
            raise damaged(self.name, error) from None

    def head(self, size: int = 1 << 16) -> bytes:
        found = b""
        for piece in self.pieces(1, size):
            found += piece
            if len(found) >= size:
                break
        return found[:size]

    def digest(self, expansion: int) -> str:
        """SHA-256 of the content, so that packing a file again does not make it new."""
        digest = hashlib.sha256()
        for piece in self.pieces(expansion):
            digest.update(piece)
        return digest.hexdigest()

    def on_disk(self, expansion: int, scratch: Path) -> Path:
        """A path that holds the content itself, for formats that are not read from start to end."""
        with self.path.open("rb") as file:
            if self.member is None and file.read(8) == self.head(8):
                return self.path
        copy = scratch / hashlib.sha256(self.name.encode()).hexdigest()
        with copy.open("wb") as out:
            out.writelines(self.pieces(expansion))
        return copy

    def _unpacked(self, size: int) -> Iterator[bytes]:
        with ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(self.path.open("rb"))
            if self.member is not None:
                archive = stack.enter_context(zipfile.ZipFile(file))
                try:
                    file = stack.enter_context(archive.open(self.member))
                except RuntimeError as error:
                    raise DataError(
                        f"it cannot be unzipped ({error}). Unpack it into the inbox.",
                        file=self.name,
                    ) from None
            magic = file.read(10)
            file.seek(0)
            stream: IO[bytes] | BufferedIOBase = file
            if magic.startswith(b"\x28\xb5\x2f\xfd") or magic[1:4] == b"\x2a\x4d\x18":
                stream = stack.enter_context(zstd.ZstdFile(file))
            elif magic.startswith(b"\x1f\x8b"):
                stream = stack.enter_context(gzip.GzipFile(fileobj=file))
            elif magic.startswith(b"\xfd7zXZ\x00"):
                stream = stack.enter_context(lzma.LZMAFile(file))
            elif magic.startswith(b"BZh") and magic[4:] == b"1AY&SY":
                stream = stack.enter_context(bz2.BZ2File(file))
            while piece := stream.read(size):
                yield piece


def check_expansion(name: str, size: int, allowed: int, expansion: int) -> None:
    if size > max(allowed, _FREE_BYTES):
        raise DataError(
            f"it unpacks to more than {expansion} times its size, which real extracts do not. If "
            "it is genuine, unpack it, or raise limits.expansion in its source.",
            file=name,
        )


def damaged(name: str, error: Exception) -> DataError:
    return DataError(f"it is damaged or cut short ({error}). Get a fresh copy.", file=name)


def extracts_in(path: Path, name: str) -> list[Extract]:
    """The file itself or, for a zip archive that is not a workbook, its members."""
    try:
        with path.open("rb") as file:
            if file.read(4) != b"PK\x03\x04":
                return [Extract(path, name)]
        with zipfile.ZipFile(path) as archive:
            members = [info.filename for info in archive.infolist() if not info.is_dir()]
    except OSError, zipfile.BadZipFile:
        return [Extract(path, name)]  # whoever reads it reports the fault
    if "[Content_Types].xml" in members or "mimetype" in members:
        return [Extract(path, name)]
    return [Extract(path, f"{name}/{m}", m) for m in members if not m.startswith("__MACOSX/")]
