"""What is done to customers' data on its way in: masking, pseudonyms, and forgetting."""

from __future__ import annotations

import hashlib
import hmac
import os
import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from ...store.errors import UsageError
from ...store.forgotten import Forgotten, Tenure
from ...store.manifest import Manifest
from ...store.section import Section
from ..values.labels import by_distinct

ID_FIELDS = ("account_id", "customer_id")
_PREVIOUS = "previous_account_id"
# The first of these that a table has says when its account began, and when its row held.
_OPENED = ("opened_date", "origination_date")
_DATED = ("posted_date", "date", "snapshot_date", "opened_date")
_SHORTEST_KEY = 16
_MAYBE_CARD = r"[0-9]{14}|[0-9]{4}[ .-]{1,2}[0-9]{4,6}[ .-]{1,2}[0-9]{4}"
# Unbroken, in fours, or as American Express and Diners print them.
_CARD = re.compile(
    r"(?<![0-9])(?=([2-6][0-9]{13,18}|[2-6][0-9]{3}(?:[ .-]{1,2}[0-9]{4}){3}"
    r"|3[0-9]{3}[ .-][0-9]{6}[ .-][0-9]{4,5})(?![0-9]))"
)
_ISSUED = re.compile(
    r"(?:2[2-7]|5[0-8])\d{14}|(?:4\d|6\d|35)(?:\d{14}|\d{17})|3[47]\d{13}|3[0689]\d{12}"
)


class PrivacySettings(Section):
    mask_cards: bool = True
    pseudonymise: bool = False
    key_variable: str = "BANKMICRO_KEY"


def _is_card(digits: str) -> bool:
    """Whether a network issues such numbers, and its Luhn check digit is right."""
    weighted = (int(digit) * (1 + at % 2) for at, digit in enumerate(reversed(digits)))
    return bool(_ISSUED.fullmatch(digits)) and sum(n // 10 + n % 10 for n in weighted) % 10 == 0


def mask_cards(text: str) -> str:
    """All but the last four digits of each card number become X."""
    for found in list(_CARD.finditer(text)):
        if _is_card(re.sub("[ .-]", "", found[1])):
            start, end = found.span(1)
            text = text[:start] + re.sub("[0-9]", "X", text[start : end - 4]) + text[end - 4 :]
    return text


def _among(name: str, values: list[str]) -> pl.Expr:
    """With no values, the column need not be there."""
    return pl.col(name).is_in(values).fill_null(False) if values else pl.repeat(False, pl.len())


@dataclass
class Privacy:
    """`owned` are the stored accounts that have a customer."""

    settings: PrivacySettings
    forgotten: Forgotten
    key: bytes | None = field(default=None, repr=False)
    owned: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))
    _seen: Counter[str] = field(default_factory=Counter)
    _pseudonyms: dict[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, settings: PrivacySettings, forgotten: Forgotten) -> Privacy:
        key = os.environ.get(settings.key_variable, "").strip()
        if settings.pseudonymise and len(key) < _SHORTEST_KEY:
            raise UsageError(
                f"pseudonymise is on, so the environment variable {settings.key_variable} must "
                "hold "
                f"a secret key of at least {_SHORTEST_KEY} characters. Keep it safe: the store "
                "cannot be refreshed without it."
            )
        return cls(settings, forgotten, key.encode() if settings.pseudonymise else None)

    def start(self, forgotten: Forgotten) -> None:
        """Begin an attempt at a refresh."""
        self.forgotten = forgotten
        self._seen.clear()

    @property
    def key_check(self) -> str:
        """Kept in the manifest, to notice another key. It is empty with no key."""
        return self.stored_id("\0") if self.key else ""

    def check(self, manifest: Manifest) -> None:
        """One account must not be stored under two IDs."""
        if manifest.snapshot and manifest.key_check != self.key_check:
            state = "pseudonyms from another key" if self.key else "pseudonyms"
            raise UsageError(
                f"The store holds {state if manifest.key_check else 'real IDs'}, and that cannot "
                f"change. Restore pseudonymise under [privacy] and {self.settings.key_variable}, "
                "or "
                "load the extracts into a new project."
            )

    def stored_id(self, identifier: str) -> str:
        """The first 96 bits of HMAC-SHA-256, in hexadecimal: part of the store's format."""
        if self.key is None:
            return identifier
        if identifier not in self._pseudonyms:
            digest = hmac.digest(self.key, identifier.encode(), hashlib.sha256)
            self._pseudonyms[identifier] = digest[:12].hex()
        return self._pseudonyms[identifier]

    def masked(self, text: str) -> str:
        return mask_cards(text) if self.settings.mask_cards else text

    def is_forgotten(self, row: dict[str, str | None]) -> bool:
        """Whether a line that could not be read is a forgotten customer's."""
        account, customer = (
            row.get(name) and self.stored_id(row[name] or "") for name in ID_FIELDS
        )
        if customer and self.forgotten.holds("customer_id", customer):
            return True
        held = account and self.forgotten.holds("account_id", account)
        return bool(held and not self.forgotten.tenure(account or "").until)

    def warnings(self) -> list[str]:
        """What this run's files have shown of forgotten customers' account numbers."""
        texts = {
            "reissued": (
                "Account numbers that were a forgotten customer's and have been opened again for "
                "someone else: {}. Their rows from that day on are loaded. If any came in earlier "
                "files, `refresh --reload` loads them."
            ),
            "disputed": (
                "Accounts of a forgotten customer that are now listed under another customer: {}. "
                "Their rows are still skipped. A number that was given out again loads once its "
                "opened_date is later than its last use."
            ),
        }
        return [texts[what].format(count) for what, count in self._seen.items() if count]

    def _held(self, rows: pl.DataFrame, name: str, kind: str) -> list[str]:
        values: list[str] = rows[name].unique().drop_nulls().to_list() if name in rows else []
        return [value for value in values if self.forgotten.holds(kind, value)]

    def _without_forgotten(self, rows: pl.DataFrame, table: str) -> pl.DataFrame:
        """Drop their rows, blank their IDs in others' rows, and take note of their new accounts."""
        erased = self._held(rows, "account_id", "account_id")
        named = _among("customer_id", self._held(rows, "customer_id", "customer_id"))
        former = self._held(rows, _PREVIOUS, "account_id")
        follows = _among(_PREVIOUS, [n for n in former if not self.forgotten.is_shared(n)])
        opened = next((pl.col(n) for n in _OPENED if n in rows), pl.lit(None, pl.Date))
        customer = pl.col("customer_id") if "customer_id" in rows else pl.lit(None, pl.String)
        facts = [pl.col("account_id"), customer.alias("customer_id"), opened.alias("opened")]
        claims = named | (follows & customer.is_null())
        if table == "account_holders":  # any other role says nothing of whose the account is
            role = pl.col("role") if "role" in rows else pl.lit("")
            claims &= role.str.contains("prim|sole") & pl.col("account_id").is_unique()
        elif "customer_id" in rows or any(name in rows for name in _OPENED):
            listed = rows.filter(_among("account_id", erased), ~named).with_columns(facts)
            self._look_for_reissues(listed)
        # An account that someone else owns now only loses its former owner.
        new = rows.filter(claims, ~pl.col("account_id").is_in(self.owned.implode()))
        for account, day in new.with_columns(facts).select("account_id", "opened").iter_rows():
            if not self.forgotten.holds("account_id", account):
                self.forgotten.add_account(account, Tenure(last_day=day or date.today()))
                erased.append(account)
        day = next((name for name in _DATED if name in rows), None)
        theirs = self.forgotten.rows_of(erased, day, named)
        blanks = {"customer_id": named, _PREVIOUS: follows}
        rows = rows.filter(~(theirs | named if table == "account_holders" else theirs))
        return rows.with_columns(pl.when(~t).then(n) for n, t in blanks.items() if n in rows)

    def _look_for_reissues(self, listed: pl.DataFrame) -> None:
        """`listed` are a master's rows for erased accounts, that name no forgotten customer."""
        forgotten = self.forgotten
        for account, customer, opened in listed.select(*ID_FIELDS, "opened").iter_rows():
            tenure = forgotten.tenure(account)
            if tenure.until or (customer and forgotten.holds("former_id", customer)):
                continue
            if opened and opened > (tenure.last_day or date.min):
                forgotten.set_tenure(account, tenure._replace(until=opened))
                self._seen["reissued"] += 1
            elif customer and not tenure.since:
                self._seen["disputed"] += forgotten.note("disputed_id", account)

    def apply(self, rows: pl.DataFrame, table: str = "") -> pl.DataFrame:
        """The rows as they may be stored in the table."""
        if self.key:
            ids = [name for name in (*ID_FIELDS, _PREVIOUS) if name in rows.columns]
            rows = rows.with_columns(
                by_distinct(rows[n], self.stored_id, pl.String).alias(n) for n in ids
            )
        if self.forgotten.digests and "account_id" in rows:
            rows = self._without_forgotten(rows, table)
        for name in ("description", "close_reason") if self.settings.mask_cards else ():
            if name in rows.columns and len(at := rows[name].str.contains(_MAYBE_CARD).arg_true()):
                masked = by_distinct(rows[name][at], mask_cards, pl.String)
                rows = rows.with_columns(rows[name].clone().scatter(at, masked))
        return rows
