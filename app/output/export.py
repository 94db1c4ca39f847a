"""A query's result as a table, CSV, JSON, Parquet or Excel."""

from __future__ import annotations

import codecs
import csv
import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from duckdb import DuckDBPyRelation

from ...store.access import create_private
from ...store.errors import UsageError
from ...store.files import partial_beside, rename
from ..commands.options import ResultFormat, warn
from ..project.folder import Project
from .text import counted, is_number, looks_like_formula, printable, printable_json, text_table

_PIECE_BYTES = 1 << 20
_NESTED = {"list", "array", "struct", "map", "union"}


def _rows(result: DuckDBPyRelation, expressions: list[str]) -> Iterator[tuple[str | None, ...]]:
    """DuckDB writes the text, so that money is exact and every type has its usual spelling."""
    texts = result.project(", ".join(f"{e} AS c{n}" for n, e in enumerate(expressions)))
    yield from texts.iter_rows()


def _texts(result: DuckDBPyRelation) -> Iterator[tuple[str | None, ...]]:
    return _rows(result, [f"#{n + 1}::VARCHAR" for n in range(len(result.columns))])


def write_table(result: DuckDBPyRelation, out: TextIO, max_rows: int) -> None:
    if result.columns == ["explain_key", "explain_value"]:
        out.writelines(f"{printable(plan)}\n" for _, plan in result.fetchall())
        return
    shown = [
        f"octet_length(#{n + 1}) || ' bytes'" if dtype.id == "blob" else f"#{n + 1}::VARCHAR"
        for n, dtype in enumerate(result.types)
    ]
    rows = list(_rows(result.limit(max_rows + 1) if max_rows else result, shown))
    numeric = [is_number(dtype.id) for dtype in result.types]
    print(text_table(result.columns, rows[: max_rows or None], numeric), file=out)
    if max_rows and len(rows) > max_rows:
        print(f"These are the first {counted(max_rows, 'row')}. --max-rows 0 shows all.", file=out)


def write_csv(result: DuckDBPyRelation, out: TextIO, exact_text: bool) -> None:
    """CSV has no types, so only an apostrophe keeps a spreadsheet from computing a text."""
    guarded = 0

    def safe(row: Sequence[str | None], places: Iterable[int]) -> list[str | None]:
        nonlocal guarded
        cells = list(row)
        for place in places:
            if text := cells[place]:
                if not exact_text and looks_like_formula(text):
                    guarded, text = guarded + 1, f"'{text}"
                cells[place] = printable(text) if on_terminal else text
        return cells

    on_terminal, rows = out.isatty(), _texts(result)
    texts = [n for n, dtype in enumerate(result.types) if not is_number(dtype.id)]
    first = list(islice(rows, 1))  # a query that fails prints no header
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(safe(result.columns, range(len(result.columns))))
    writer.writerows(safe(row, texts) for row in chain(first, rows))
    if guarded:
        warn(
            [
                f"An apostrophe was put before {counted(guarded, 'text')} that a spreadsheet would "
                "take for a formula. --exact-text leaves it out, and other formats need none."
            ]
        )


def _mark_as_utf8(path: Path) -> None:
    """Excel reads accents only after a byte-order mark. A file with none has no need of it."""
    with path.open("r+b") as file:
        if all(piece.isascii() for piece in iter(lambda: file.read(_PIECE_BYTES), b"")):
            return
        place, carried = file.seek(0), codecs.BOM_UTF8
        while carried:
            piece = file.read(_PIECE_BYTES)
            file.seek(place)
            whole = carried + piece
            written, carried = (whole[: len(piece)], whole[len(piece) :]) if piece else (whole, b"")
            place += file.write(written)


def _as_json(column: str, type_id: str) -> str:
    if type_id in ("double", "float"):
        return f"if(isfinite({column}), {column}::VARCHAR, NULL)"
    if is_number(type_id) or type_id == "boolean":
        return f"regexp_replace({column}::VARCHAR, '^(-?)\\.', '\\10.')"
    if type_id.startswith("timestamp"):
        return f"to_json(replace({column}::VARCHAR, ' ', 'T'))::VARCHAR"
    return f"to_json({column if type_id in _NESTED else f'{column}::VARCHAR'})::VARCHAR"


def write_json(result: DuckDBPyRelation, out: TextIO) -> None:
    names = result.columns
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise UsageError(
            f'Two columns are called "{twice}", which JSON cannot hold. Rename one with AS.'
        )
    keys = [json.dumps(name) for name in names]
    expressions = [_as_json(f"#{n + 1}", dtype.id) for n, dtype in enumerate(result.types)]
    opening = "["
    for row in _rows(result, expressions):
        pairs = ", ".join(f"{key}: {value or 'null'}" for key, value in zip(keys, row, strict=True))
        out.write(f"{opening}{{{printable_json(pairs)}}}")
        opening = ",\n "
    out.write("[]\n" if opening == "[" else "]\n")


def write_parquet(result: DuckDBPyRelation, path: Path) -> None:
    import pyarrow.parquet as pq

    reader = result.to_arrow_reader()
    with pq.ParquetWriter(path, reader.schema, compression="zstd") as writer:
        for batch in reader:
            writer.write_batch(batch)


@contextmanager
def output_file(path: Path, project: Project) -> Iterator[Path]:
    """Where to write, as privately as the store, so that only a whole result replaces `path`."""
    path = path.expanduser().resolve()
    guarded = (project.store, project.inbox, project.config)
    if any(path.is_relative_to(place.resolve()) for place in guarded):
        raise UsageError(
            f"{path} belongs to the store, the inbox or the settings. Name another file."
        )
    is_device = path.exists() and not path.is_file() and not path.is_dir()
    partial = path if is_device else partial_beside(path)
    try:
        if not is_device:
            create_private(partial, project.store)
        yield partial
        if not is_device:
            rename(partial, path)
    except OSError as error:
        held = " Close any program that has it open." if path.is_file() and os.name == "nt" else ""
        raise UsageError(f"{path} cannot be written: {error.strerror or error}.{held}") from None
    finally:
        if not is_device:
            partial.unlink(missing_ok=True)


def deliver(
    result: DuckDBPyRelation,
    project: Project,
    shown: ResultFormat | None,
    output: Path | None,
    max_rows: int,
    exact_text: bool = False,
) -> None:
    """Print the result, or write it to `output`, whose name gives the default format."""
    suffix = output.suffix.lower() if output else ".txt"
    if suffix in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise UsageError(f"Workbooks are not written as {suffix}. Name an .xlsx file.")
    by_suffix = {f".{form}": form for form in ResultFormat} | {".txt": ResultFormat.TABLE}
    shown = shown or by_suffix.get(suffix, ResultFormat.CSV)
    with ExitStack() as stack:
        path = stack.enter_context(output_file(output, project)) if output else None
        if shown in (ResultFormat.PARQUET, ResultFormat.XLSX):
            if path is None:
                raise UsageError(f"The format {shown} cannot be printed. Add --output FILE.")
            if shown is ResultFormat.PARQUET:
                write_parquet(result, path)
            else:
                from .workbook import write_workbook

                write_workbook(result, path)
            return
        out = (
            stack.enter_context(path.open("w", encoding="utf-8", newline=""))
            if path
            else sys.stdout
        )
        if shown is ResultFormat.TABLE:
            write_table(result, out, 0 if path else max_rows)
        elif shown is ResultFormat.CSV:
            write_csv(result, out, exact_text)
            if path and path.is_file() and not exact_text:
                out.close()
                _mark_as_utf8(path)
        else:
            write_json(result, out)
