"""What is done to customers' data on its way in: masking, pseudonyms, and forgetting."""

from __future__ import annotations

import hashlib
import hmac
import os
import re
from dataclasses import dataclass, field

import polars as pl

from ...store.errors import UsageError
from ...store.forgotten import Forgotten
from ...store.manifest import Manifest
from ...store.section import Section
from ..values.labels import by_distinct

ID_FIELDS = ("account_id", "customer_id")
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


@dataclass
class Privacy:
    """`owned` are the stored accounts that have a customer."""

    settings: PrivacySettings
    forgotten: Forgotten
    key: bytes | None = field(default=None, repr=False)
    owned: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))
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
        ids = ((name, row.get(name)) for name in ID_FIELDS)
        return any(
            self.forgotten.holds(name, self.stored_id(value)) for name, value in ids if value
        )

    def _among_forgotten(self, rows: pl.DataFrame, name: str) -> pl.Expr:
        gone = [
            value for value in rows[name].unique().drop_nulls() if self.forgotten.holds(name, value)
        ]
        return pl.col(name).is_in(gone).fill_null(False)

    def apply(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows as they may be stored."""
        ids = [name for name in ID_FIELDS if name in rows.columns]
        if self.key:
            rows = rows.with_columns(
                by_distinct(rows[n], self.stored_id, pl.String).alias(n) for n in ids
            )
        if self.forgotten.digests and "customer_id" in ids:
            named = self._among_forgotten(rows, "customer_id")
            # An account that someone else owns now only loses its former owner.
            theirs = rows.filter(named, ~pl.col("account_id").is_in(self.owned.implode()))
            self.forgotten.add("account_id", theirs["account_id"])
            rows = rows.with_columns(pl.when(~named).then("customer_id"))
        if self.forgotten.digests and "account_id" in ids:
            rows = rows.filter(~self._among_forgotten(rows, "account_id"))
        for name in ("description", "close_reason") if self.settings.mask_cards else ():
            if name in rows.columns and len(at := rows[name].str.contains(_MAYBE_CARD).arg_true()):
                masked = by_distinct(rows[name][at], mask_cards, pl.String)
                rows = rows.with_columns(rows[name].clone().scatter(at, masked))
        return rows
