"""Whether the numbers in a file's total lines tie to its rows. What each means is not stated."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

from ...store.errors import DataError
from ..config import Source
from ..mapping.columns import Plan
from ..readers.records import Record
from ..values.dates import Window, believable
from ..values.numbers import parse_number
from .footers import cells_of
from .row_totals import Totals

_NUMBER = re.compile(r"(?<![\w/:.-])\d(?:[\d.,]*\d)?(?![\w/:-])")
_CLOCK = re.compile(r"([01]\d|2[0-3])[0-5]\d([0-5]\d)?")
_ONE_SIDE = re.compile("debit|credit|deposit|withdraw", re.IGNORECASE)


@dataclass(frozen=True)
class _Claim:
    record: Record
    at: int
    text: str
    number: Decimal

    @property
    def sizes(self) -> set[Decimal]:
        """Bare digits may be cents."""
        size = abs(self.number)
        return {size, size / 100} if self.text.lstrip("+-").isdigit() else {size}


@dataclass(frozen=True)
class Footing:
    """`mark` is the decimal mark. With `has_rejects`, the file's sums are known to be short."""

    source: Source
    plan: Plan
    mark: str
    last_date: date | None
    has_rejects: bool

    def check(self, records: Sequence[Record], counted: Sequence[Totals], file: str) -> list[str]:
        """Refuse the file unless one of `counted` ties. Returns notes on what was not checked."""
        claims = [claim for record in records for claim in self._claims(record)]
        misses, unchecked = min((self._tie(claims, t) for t in counted), key=lambda o: len(o[0]))
        if misses:
            raise DataError(
                f"the total line claims {misses[0].text}, and the file has {counted[0]}. It is "
                "incomplete or was changed: get a fresh copy. If that number means something else, "
                "describe the line with control_trailer in the source.",
                file=file,
                line=misses[0].record.line,
            )
        lines = sorted({claim.record.line for claim in unchecked})
        why = "is under a column that is not added up" + " or has rejects" * self.has_rejects
        return [f"a total on line {line} was not checked, as it {why}." for line in lines]

    def _claims(self, record: Record) -> Iterator[_Claim]:
        for at, cell in enumerate(cell.strip() for cell in cells_of(record, self.source)):
            if at == 0 and re.fullmatch("9{5,}", cell):  # a trailer's mark
                continue
            whole = any(parse_number(cell, either) is not None for either in ".,")
            for text in [cell] if whole else _NUMBER.findall(cell):
                numbers = (parse_number(text, mark) for mark in (self.mark, ".", ","))
                if (number := next((n for n in numbers if n is not None), None)) is not None:
                    yield _Claim(record, at, text, number)

    def _is_run_date(self, claim: _Claim) -> bool:
        """A count can look like a date, but hardly like one of the file's own time."""
        near = [date.today(), *filter(None, [self.last_date])]
        days = believable(claim.text, Window(1950, 2099, date.today().year + 1)).values()
        return len(claim.text) in (6, 8) and any(
            abs(day - anchor) <= timedelta(45) or (self.last_date is None and len(claim.text) == 8)
            for day in days
            for anchor in near
        )

    def _tie(self, claims: Sequence[_Claim], totals: Totals) -> tuple[list[_Claim], list[_Claim]]:
        plan, amount = self.plan, self.plan.fields.get("amount")
        claimed = {size for claim in claims for size in claim.sizes}
        sums = {abs(total / plan.fields[name].scale) for name, total in totals.sums.items()}
        sums |= {totals.gross} if amount else set()
        # One side alone proves nothing, unless the line says that it is one side.
        sides = [
            {totals.credits, totals.debits},
            {Decimal(totals.credit_rows), Decimal(totals.debit_rows)},
        ]
        others = [*plan.unused, *(plan.positions_of("balance") if "balance" in plan.fields else [])]
        may_be_negative = (
            not amount or self.source.flip_signs or amount.scale < 0 or totals.net <= 0
        )
        misses, unchecked, tied, dated = [], [], False, False
        for claim in claims:
            in_place = not claim.record.fault
            sided = (amount and amount.debit_from) or _ONE_SIDE.search(" ".join(claim.record.cells))
            allowed = sums.union(*(side for side in sides if sided or side <= claimed))
            signed_right = claim.number >= 0 or may_be_negative or sided or claim.at in others
            is_count = claim.number == totals.rows and self.mark not in claim.text
            if is_count or (claim.sizes & allowed and signed_right):
                tied = True
            elif self._is_run_date(claim):
                dated = True
                continue
            elif dated and _CLOCK.fullmatch(claim.text) and tied:
                pass
            elif (in_place and claim.at in others) or (
                self.has_rejects and self.mark in claim.text
            ):
                unchecked.append(claim)
            else:
                misses.append(claim)
            dated = False
        return misses + [
            claim for claim in unchecked if claim.text.isdigit() and not tied
        ], unchecked
