"""The customers and accounts that must never be loaded again.

`forgotten.json` stands beside the snapshots, so that no rollback undoes it. It holds salted
SHA-256 digests, not the IDs. Each ID is of one of these kinds:

    customer_id   a forgotten customer
    account_id    an account that was erased with one
    former_id     a customer number under which such an account once stood
    disputed_id   such an account that a file has listed under another customer, with a warning
"""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from .errors import DamageError
from .files import write_atomically
from .integrity.seals import Record, read_if_sound, read_record, sealed, spare_of

if TYPE_CHECKING:
    import polars as pl

FORGOTTEN = "forgotten.json"


class Tenure(NamedTuple):
    """When an account number was a forgotten customer's, since a bank may give it out again.

    Rows from `since` on and before `until` are hers, and None is no limit. An account that is
    opened after her `last_day` of using it is someone else's.
    """

    since: date | None = None
    until: date | None = None
    last_day: date | None = None


class Forgotten:
    """`erasing` are the digests whose erasure has yet to reach every snapshot and the totals."""

    def __init__(self, root: Path, saved: Record | None = None) -> None:
        self.root, self.path = root, root / FORGOTTEN
        saved = _read(root) if saved is None else saved
        self.revision: int = saved.get("revision", 0)
        self.salt: str = saved.get("salt") or secrets.token_hex(16)
        self.digests: set[str] = set(saved.get("digests", ()))
        self.erasing: set[str] = set(saved.get("erasing", ()))
        self._tenures: dict[str, list[str | None]] = dict(saved.get("tenures", {}))
        self._saved = self._record()
        self._answers: dict[tuple[str, str], str] = {}

    @property
    def pending(self) -> bool:
        return bool(self.erasing)

    def _digest(self, kind: str, identifier: str) -> str:
        if (kind, identifier) not in self._answers:
            text = f"{self.salt}:{kind}:{identifier}"
            self._answers[kind, identifier] = hashlib.sha256(text.encode()).hexdigest()
        return self._answers[kind, identifier]

    def holds(self, kind: str, identifier: str) -> bool:
        return self._digest(kind, identifier) in self.digests

    def is_erasing(self, kind: str, identifier: str) -> bool:
        return self._digest(kind, identifier) in self.erasing

    def add(self, kind: str, identifiers: Iterable[str], again: bool = False) -> None:
        """Have these erased: those that are new or, `again`, all of them."""
        digests = {self._digest(kind, identifier) for identifier in identifiers}
        self.erasing |= digests if again else digests - self.digests
        self.digests |= digests

    def note(self, kind: str, identifier: str) -> bool:
        """Remember an ID without erasing it. True if it is new."""
        is_new = not self.holds(kind, identifier)
        self.digests.add(self._digest(kind, identifier))
        return is_new

    def add_account(self, account: str, tenure: Tenure) -> None:
        if self.holds("account_id", account) and not self.tenure(account).since:
            tenure = tenure._replace(since=None)  # its earlier holder is forgotten too
        self.add("account_id", [account], again=True)
        self.set_tenure(account, tenure)

    def tenure(self, account: str) -> Tenure:
        days = self._tenures.get(self._digest("account_id", account), self._tenures.get("", []))
        return Tenure(*(date.fromisoformat(day) if day else None for day in days))

    def set_tenure(self, account: str, tenure: Tenure) -> None:
        days = [day.isoformat() if day else None for day in tenure]
        self._tenures[self._digest("account_id", account)] = days

    def date_the_rest(self, day: date | None) -> None:
        """Format 1 kept no dates, so its accounts count as in use until this day."""
        if day and self.digests and not self.revision:
            self._tenures[""] = [None, None, day.isoformat()]

    def is_shared(self, account: str) -> bool:
        """Whether an erased account's number has been someone else's too, before or after."""
        tenure = self.tenure(account)
        return bool(tenure.since or tenure.until)

    def rows_of(self, accounts: Iterable[str], day: str | None, named: pl.Expr) -> pl.Expr:
        """Which rows are those of these erased accounts.

        If the number is shared, the column `day` decides or, failing that, if she is `named`.
        """
        import polars as pl

        account, whole, tests = pl.col("account_id"), [], []
        for number in accounts:
            since, until, _ = self.tenure(number)
            if not (since or until):
                whole.append(number)
                continue
            dated = pl.col(day) if day else pl.lit(None, pl.Date)
            during = dated.is_between(since or date.min, until or date.max, closed="left")
            tests.append((account == number) & during.fill_null(named))
        tests.append(account.is_in(pl.Series(whole, dtype=pl.String).implode()))
        return pl.any_horizontal(tests).fill_null(False)

    def _record(self) -> Record:
        return {
            "revision": self.revision,
            "salt": self.salt,
            "digests": sorted(self.digests),
            "erasing": sorted(self.erasing),
            "tenures": dict(self._tenures),
        }

    def save(self, always: bool = False) -> None:
        if always or self._record() != self._saved:
            self.revision += 1
            self._saved = self._record()
            write_atomically(self.path, sealed(self._saved), self.root)
        self.save_spare()

    def save_spare(self) -> None:
        if self.path.exists() and read_spare_list(self.root) != self._saved:
            write_atomically(spare_of(self.root, self.path), sealed(self._saved), self.root)

    def check(self, revision: int) -> None:
        """Refuse a list that is older than the snapshot which was published with `revision`."""
        if self.revision < revision:
            raise DamageError.of(self.root, self.path)


def read_spare_list(root: Path) -> Record | None:
    return read_if_sound(root, spare_of(root, root / FORGOTTEN))


def _read(root: Path) -> Record:
    path, spare = root / FORGOTTEN, read_spare_list(root)
    try:
        saved, is_sealed = read_record(root, path)
    except DamageError:
        if path.exists() or spare_of(root, path).exists():
            raise
        return {}
    is_format_1 = saved.keys() == {"salt", "digests", "pending"}
    is_behind = spare and not (
        saved.get("revision", 0) >= spare["revision"]
        and saved.get("salt") == spare["salt"]
        and set(saved.get("digests", ())) >= set(spare["digests"])
    )
    if is_behind or not (is_sealed or is_format_1):
        raise DamageError.of(root, path)
    return saved if is_sealed else {**saved, "erasing": saved["digests"] * bool(saved["pending"])}
