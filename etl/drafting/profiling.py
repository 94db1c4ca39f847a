"""The start of files whose mapping is not known, and what their columns seem to hold."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import polars as pl

from ..config import ColumnName, Source
from ..fields import Field
from ..mapping.aliases import known_columns
from ..mapping.spelling import window_of
from ..readers import open_reader
from ..readers.records import Reader, plain
from ..readers.streams import Extract
from ..tables import INPUT_TABLES, TRANSACTIONS
from ..values.dates import Vote, believable, is_placeholder
from ..values.labels import MISSING_VALUES, cleaned
from ..values.numbers import Reading, mark_evidence, parse_number, read_exact
from ..values.times import split_stamps

_ROWS, _COLUMNS, _VALUES_TRIED = 200_000, 500, 300
# Enough to pick the sheet, the separator and the header in most files. Their shape does the rest.
_USUAL_NAMES = {plain(name) for table in INPUT_TABLES.values() for name in table.fields}
_USUAL_NAMES |= {"account", "acctno", "acctnbr", "accountnumber", "postdate", "transactiondate"}
_USUAL_NAMES |= {"debit", "credit", "tranamt", "type", "memo", "payee", "merchantname"}
_POSTED = TRANSACTIONS.fields["posted_date"]


@dataclass(frozen=True)
class Opened:
    """A file whose header has been found. `skip_lines` is what that took."""

    extract: Extract
    reader: Reader
    skip_lines: int = 0

    @classmethod
    def of(cls, extract: Extract, scratch: Path) -> Opened:
        def opened(expected: set[str], **settings: object) -> Reader:
            source = Source.model_validate({"table": "transactions", "files": [], **settings})
            return open_reader(extract, source, expected, "in its source", scratch)

        named = opened(_USUAL_NAMES)
        if named.settings["format"] == "parquet":
            return cls(extract, named)
        # A title such as "Account:, 12, Balance:, 5.00" can have more usual names than the header.
        sheet = {"sheet": named.settings["sheet"]} if "sheet" in named.settings else {}
        reader = max(named, opened(set(), **sheet), key=lambda r: sum(map(bool, r.header)))
        if reader.settings["header"]:
            return cls(extract, reader)
        # With no header, titles are the lines above the first full row.
        batch = next(reader.chunks([]))()
        lines = [*batch.rows["line"].head(20)]
        fills = [len(batch.record(line).filled) for line in lines]
        first = next((n for n, fill in zip(lines, fills, strict=True) if 2 * fill > max(fills)), 1)
        if 1 < first <= 20:
            return cls(
                extract, opened(set(), **sheet, header=False, skip_lines=first - 1), first - 1
            )
        return cls(extract, reader)

    @property
    def has_header(self) -> bool:
        return self.reader.settings.get("header", True) is True

    @cached_property
    def names(self) -> list[str]:
        """A column with no name of its own goes by its position."""
        header, times = self.reader.header[:_COLUMNS], Counter(self.reader.header)
        return [n if plain(n) and times[n] == 1 else str(at) for at, n in enumerate(header, 1)]

    @cached_property
    def is_table(self) -> bool:
        """Fixed-width records may have a comma here and there, which does not make them one."""
        if len(self.names) < 2 or self.reader.settings["format"] != "delimited":
            return len(self.names) > 1
        batch = next(self.reader.chunks([]))()
        misfits = sum(bool(record.filled) for record in batch.others)
        is_padded = any(re.search(r"\d{9}.*   ", name) for name in self.names)
        return not is_padded and misfits <= max(2 * batch.rows.height, 10)

    @cached_property
    def headings(self) -> dict[int, str]:
        """The first lines that hold only some words, such as "Posted transactions"."""
        batch = next(self.reader.chunks([]))()
        records = [*batch.others[:50], *map(batch.record, batch.rows["line"].head(50))]
        lone = (r for r in records if len(r.filled) == 1 and r.filled[0] == r.cells[0].strip())
        return {r.line: r.filled[0] for r in lone if re.fullmatch(r"[^\W\d]\D*", r.filled[0])}

    def texts(self, rows: int) -> pl.DataFrame:
        """Columns go by position here, since Polars would take some names for patterns."""
        wanted = range(len(self.names))
        found = pl.concat([chunk().rows for chunk in islice(self.reader.chunks(wanted), 2)])
        frame = pl.DataFrame([cleaned(found[str(at)].head(rows), MISSING_VALUES) for at in wanted])
        is_header = pl.all_horizontal(pl.nth(at) == n for at, n in enumerate(self.names[:2]))
        is_filled = pl.any_horizontal(pl.all().str.contains(r"[^\W_]").fill_null(False))
        return frame.filter(is_filled, ~(is_header.fill_null(False) & self.has_header))


@dataclass(frozen=True)
class Profile:
    """The cleaned text of files with one header. `files` numbers the file of each row."""

    first: Opened
    rows: pl.DataFrame
    files: pl.Series
    _counts: dict[str, Counter[str]] = field(default_factory=dict, repr=False)
    _cents: dict[str, pl.Series] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, files: Sequence[Opened]) -> Profile:
        frames = [file.texts(_ROWS // len(files)) for file in files]
        numbers = (pl.repeat(n, frame.height, eager=True) for n, frame in enumerate(frames))
        return cls(files[0], pl.concat(frames), pl.concat(numbers))

    def where(self, kept: pl.Series) -> Profile:
        rows, files = self.rows.filter(kept), self.files.filter(kept)
        return replace(self, rows=rows, files=files, _counts={}, _cents={})

    def __getitem__(self, column: str) -> pl.Series:
        return self.rows.to_series(self.names.index(column))

    @property
    def names(self) -> list[str]:
        return self.first.names

    @property
    def file_name(self) -> str:
        return self.first.extract.name.rpartition("/")[2]

    def reference(self, column: str) -> ColumnName:
        """The column as a mapping names it."""
        is_named = self.first.has_header and column in self.first.reader.header
        return column if is_named else int(column)

    def named(self, field: str, table: str = "") -> list[str]:
        return known_columns(field, self.names, table)

    def counts(self, column: str) -> Counter[str]:
        """Each value's rows, commonest first."""
        if column not in self._counts:
            counted = self[column].drop_nulls().alias("value").value_counts(name="rows")
            ranked = counted.sort("rows", "value", descending=[True, False])
            self._counts[column] = Counter(dict(ranked.head(20_000).rows()))
        return self._counts[column]

    def filled(self, column: str) -> float:
        return self[column].count() / self.rows.height if self.rows.height else 1

    def share(self, column: str, pattern: str) -> float:
        """Of the column's values, those in which the pattern is found."""
        values = self[column].drop_nulls()
        return float(values.str.contains(pattern).sum()) / max(len(values), 1)

    def is_key(self, columns: Sequence[str]) -> bool:
        """Whether no file has two rows that are alike in these columns."""
        keys = pl.DataFrame([self[name].alias(str(n)) for n, name in enumerate(columns)])
        return not keys.with_columns(file=self.files).drop_nulls("0").is_duplicated().any()

    def _some(self, column: str) -> pl.Series:
        values = self[column].drop_nulls()
        return values.gather_every(len(values) // _VALUES_TRIED + 1)

    def date_vote(self, column: str, of: Field) -> Vote:
        vote = Vote(window_of(of), None)
        days = split_stamps(self[column].drop_nulls())[0].alias("day").value_counts()
        for line, (text, rows) in enumerate(days.sort("day").head(20_000).rows()):
            vote.add(text, rows, line)
        return vote

    def holds_dates(self, column: str, of: Field = _POSTED) -> bool:
        """An empty column passes, as it does for numbers."""
        window = window_of(of)
        days = [d for d in split_stamps(self._some(column))[0] if not is_placeholder(d, window)]
        return sum(bool(believable(day, window)) for day in days) >= 0.6 * len(days)

    def holds_numbers(self, column: str) -> bool:
        values = self._some(column).str.strip_suffix("%")
        read = sum(any(parse_number(v, mark) is not None for mark in ".,") for v in values)
        return read >= 0.7 * len(values)

    def holds_money(self, column: str) -> bool:
        return self.share(column, r"[.,]\d\d?\D*$") > 0.3 and self.holds_numbers(column)

    def cents(self, column: str) -> pl.Series:
        """The amounts as they are written. What is no number is null."""
        if column not in self._cents:
            votes = mark_evidence(self[column])
            reading = Reading("," if votes[","] > votes["."] else ".", round=True)
            amounts = read_exact(self[column], reading, 2)[0]
            self._cents[column] = amounts.to_physical().cast(pl.Int64)
        return self._cents[column]
