"""The customers and accounts that must never be loaded again.

`forgotten.json` stands beside the snapshots, so that no rollback undoes it. It holds salted
SHA-256 digests, not the IDs. `pending` is true while an erasure has yet to reach every snapshot.
"""

from __future__ import annotations

import hashlib
import json
import secrets
from collections.abc import Iterable
from pathlib import Path

from .errors import StoreError
from .files import write_atomically


class Forgotten:
    def __init__(self, root: Path) -> None:
        self.path = root / "forgotten.json"
        self._saved = {"salt": secrets.token_hex(16), "digests": [], "pending": False}
        try:
            if self.path.exists():
                self._saved = json.loads(self.path.read_text(encoding="utf-8"))
            self.salt, self.pending = str(self._saved["salt"]), bool(self._saved["pending"])
            self.digests: set[str] = set(self._saved["digests"])  # type: ignore[call-overload]
        except (ValueError, KeyError, TypeError):
            raise StoreError(f"{self.path} is damaged. Restore it from a backup.") from None
        self._answers: dict[tuple[str, str], str] = {}

    def _digest(self, column: str, identifier: str) -> str:
        if (column, identifier) not in self._answers:
            text = f"{self.salt}:{column}:{identifier}"
            self._answers[column, identifier] = hashlib.sha256(text.encode()).hexdigest()
        return self._answers[column, identifier]

    def holds(self, column: str, identifier: str) -> bool:
        """`column` is "account_id" or "customer_id"."""
        return self._digest(column, identifier) in self.digests

    def add(self, column: str, identifiers: Iterable[str]) -> None:
        if new := {self._digest(column, identifier) for identifier in identifiers} - self.digests:
            self.digests |= new
            self.pending = True

    def save(self) -> None:
        now = {"salt": self.salt, "digests": sorted(self.digests), "pending": self.pending}
        if now != self._saved:
            write_atomically(self.path, json.dumps(now))
            self._saved = now
