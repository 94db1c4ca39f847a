"""The start of a file whose mapping is not known, and what its columns seem to hold."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import polars as pl

from ..checking.cautions import CREDIT_WORDS, DEBIT_WORDS
from ..config import Source
from ..fields import InputTable
from ..mapping.aliases import known_column, spellings
from ..mapping.spelling import window_of
from ..readers import open_reader
from ..readers.records import Reader, plain
from ..readers.streams import Extract
from ..tables import INPUT_TABLES
from ..values.dates import Vote
from ..values.labels import MISSING_VALUES, cleaned
from ..values.numbers import parse_number
from ..values.times import split_stamps

_NAME_HINTS = {
    "transactions": "tran|txn|hist|ledger|activity|posting|statement|stmt|card",
    "accounts": "acc|master|mast|mstr",
    "branches": "branch",
}
# Files about other things also have an account, a date and an amount.
_OTHER_THINGS = "loan|order|mortgage|disp|client"


@dataclass(frozen=True)
class Profile:
    """`columns` holds the cleaned text under each header, or under each position if none."""

    extract: Extract
    reader: Reader
    columns: dict[str, pl.Series]

    @classmethod
    def of(cls, extract: Extract, scratch: Path) -> Profile:
        fields = [name for table in INPUT_TABLES.values() for name in table.fields]
        known = {
            name for field in [*fields, "sign_from", "debit_from"] for name in spellings(field)
        }
        reader = open_reader(
            extract, Source(table="accounts", files=[]), known, "in its source", scratch
        )
        wanted = range(min(len(reader.header), 500))
        rows = pl.concat([chunk().rows for chunk in islice(reader.chunks(wanted), 2)])
        columns = {reader.header[at]: cleaned(rows[str(at)], MISSING_VALUES) for at in wanted}
        return cls(extract, reader, columns)

    @property
    def has_header(self) -> bool:
        return self.reader.settings.get("header", True) is True

    def counts(self, column: str) -> list[tuple[str, int]]:
        """Each value and its rows, commonest first."""
        counts = self.columns[column].drop_nulls().alias("value").value_counts().rows()
        return sorted(counts, key=lambda pair: (-pair[1], pair[0]))

    def share(self, column: str, pattern: str) -> float:
        values = self.columns[column].drop_nulls()
        return float(values.str.contains(pattern).sum()) / max(len(values), 1)

    def date_vote(self, column: str, table: InputTable, field: str) -> Vote:
        vote = Vote(window_of(table.fields[field]), None)
        days = split_stamps(self.columns[column].drop_nulls())[0].alias("day").value_counts()
        for line, (text, rows) in enumerate(days.sort("day").head(20_000).rows()):
            vote.add(text, rows, line)
        return vote

    def holds_dates(self, column: str, table: InputTable, field: str) -> bool:
        vote = self.date_vote(column, table, field)
        return max(vote.rows.values(), default=0) > 0.8 * self.columns[column].count()

    def holds_numbers(self, column: str) -> bool:
        values = self.columns[column].drop_nulls().head(200)
        read = sum(any(parse_number(v, mark) is not None for mark in ".,") for v in values)
        return read > 0.8 * len(values)

    def sign_column(self, taken: set[str]) -> str | None:
        free = [name for name in self.columns if name not in taken]
        for name in free:
            values = {value.upper() for value, _ in self.counts(name)[:5]}
            if values & DEBIT_WORDS and values <= DEBIT_WORDS | CREDIT_WORDS:
                return name
        return known_column("sign_from", free)

    def guess_columns(self, table: InputTable) -> dict[str, str]:
        """The likely column for each field: by its name, or else by what it holds."""
        found: dict[str, str] = {}
        exact = {name for name in self.columns if plain(name) in map(plain, table.fields)}
        for field in table.fields:
            free = [
                n
                for n in self.columns
                if n not in found.values() and (n not in exact or plain(n) == plain(field))
            ]
            if column := known_column(field, free):
                found[field] = column
        in_pair = all(
            known_column(side, list(self.columns)) for side in ("debit_from", "credit_from")
        )
        if table.name != "transactions":
            return found
        by_content = {
            "posted_date": lambda name: self.holds_dates(name, table, "posted_date"),
            "amount": lambda name: (
                not in_pair
                and self.holds_numbers(name)
                and self.share(name, r"[.,]\d\d?\D*$") > 0.3
            ),
            "account_id": lambda name: (
                bool(re.search("acc|konto", name, re.I))
                or (not self.has_header and self.share(name, r"^[\w-]*\d[\w-]*$") > 0.9)
            ),
            "description": lambda name: (
                not self.has_header and self.share(name, r"[A-Za-z]{3}") > 0.6
            ),
        }
        for field, fits in by_content.items():
            free = [name for name in self.columns if name not in found.values()]
            if field not in found and (column := next(filter(fits, free), None)):
                found[field] = column
        return found

    def guess_table(self) -> tuple[InputTable, bool]:
        """The likeliest table, and whether it is likely enough to be loaded unasked."""
        name = self.extract.name.rpartition("/")[2].lower()

        def merit(table: InputTable) -> tuple[bool, bool, int]:
            found = self.guess_columns(table)
            paired = table.name == "transactions" and known_column("debit_from", list(self.columns))
            missing = set(table.required) - set(found) - ({"amount"} if paired else set())
            hinted = bool(re.search(_NAME_HINTS.get(table.name, table.name), name))
            # One column that could be an account says little, and a date and an amount say much.
            if table.name == "accounts":
                return not missing and (hinted or len(found) > 2), hinted, len(found)
            ledger = table.name == "transactions" and missing <= {"account_id"}
            strong = ledger and not re.search("master|mstr|^accounts?\\W", name)
            return not missing or ledger, hinted or strong, len(found) + len(table.required)

        table = max(INPUT_TABLES.values(), key=merit)
        own_name = re.search(_NAME_HINTS.get(table.name, table.name), name)
        return table, merit(table)[0] and bool(own_name or not re.search(_OTHER_THINGS, name))
