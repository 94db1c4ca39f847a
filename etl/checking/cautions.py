"""Signs that a file which parses cleanly still does not mean what it seems to."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...store.errors import DataError
from ..config import Source
from ..mapping.columns import Plan
from ..mapping.convert import latest_day
from ..mapping.kinds import code_key
from ..readers.records import Record
from . import marks
from .line_outcomes import Outcome
from .watched import WORDED, Watched, values_at

_SIGN_STYLES = {"bare", "plus", "minus", "CR", "DR"}
_MANY_ROWS = 20
# Most of a household's rows are debits. On a card statement, refunds and payments are the rest.
_NEARLY_ALL = 0.85


@dataclass(frozen=True)
class Cautions:
    """The guards on one whole file. Each refuses it, or yields warnings."""

    source: Source
    plan: Plan
    watched: Watched
    total: Outcome
    file: str
    where: str

    def __iter__(self) -> Iterator[str]:
        self._one_currency()
        if amount := self.plan.fields.get("amount"):
            if amount.sign_from or amount.debit_from:
                yield from self._parted_signs()
            elif not amount.unsigned:
                yield from self._written_signs()
        yield from self._statuses()
        yield from self._wording()
        yield from self._fees()
        yield from self._dates()
        yield from self._codes()

    @property
    def currencies(self) -> list[str]:
        return marks.currencies_among(values_at(self.total.tally, self.watched.currency))

    def _refusal(self, problem: str, at: int | None) -> DataError:
        column = None if at is None else self.plan.header[at]
        return DataError(problem, file=self.file, column=column)

    def _one_currency(self) -> None:
        if "currencies" in self.source.allow:
            return
        for name in self.plan.fields:
            if len(symbols := sorted(self.total.styles.get(name, set()) - _SIGN_STYLES)) > 1:
                problem = f"{name} mixes the currencies {' and '.join(symbols)}, which cannot be"
                raise self._refusal(f"{problem} added up. Export one currency to a project.", None)
        if len(found := self.currencies) > 1 and (at := self.watched.currency) is not None:
            rule = f'{{ column = "{self.plan.header[at]}", not_equals = ["{found[0]}"] }}'
            raise self._refusal(
                f"it has the currencies {', '.join(found[:10])}, which cannot be added up. Map the "
                f"billed amount if there is one, or keep one currency with skip.other_currencies = "
                f'{rule}, {self.where}. If the amounts are all in one, set allow = ["currencies"].',
                at,
            )

    def _parted_signs(self) -> Iterator[str]:
        amount, styles, written = self.plan.fields["amount"], self.total.styles, self.total.written
        if written["credit", -1] > written["credit", 1] and amount.negative in (None, "debit"):
            raise self._refusal(
                f"{written['credit', -1]:,} of its credits are negative, and "
                f'{written["credit", 1]:,} positive. Set negative = "credit" in the mapping of '
                f'amount if credits are written that way, or "reversal" if these take money back, '
                f"{self.where}.",
                self.plan.positions_of("amount")[1 if amount.debit_from else 0],
            )
        if amount.negative == "debit" and written["debit", 1] > written["debit", -1]:
            yield (
                f'the mapping says negative = "debit", but most values of {amount.debit_from} are '
                "positive. All were read as debits: check that none is a refund."
            )
        debits, others = (sorted(styles.get(f"{side} codes", ())) for side in ("debit", "credit"))
        sides = marks.sides_of([*debits, *others])
        if not amount.credit and (len(others) > 1 or any(sides.get(c) == -1 for c in others)):
            yield (
                f"these values of {amount.sign_from} were all read as credits: "
                f"{', '.join(others[:20])}. If that is right, list them as credit {self.where}."
            )
        if not others and {sides.get(code) for code in debits} >= {-1, 1}:
            yield (
                f"every row was read as a debit, though {amount.sign_from} has both "
                f"{' and '.join(c for c in debits if c in sides)}. Move the one for deposits to "
                f"credit {self.where}."
            )

    def _written_signs(self) -> Iterator[str]:
        at = next(iter(self.plan.positions_of("amount")), None)
        if self.total.styles.get("amount", set()) & _SIGN_STYLES == {"bare", "CR"}:
            raise self._refusal(
                'some amounts are marked CR and the rest have no sign. Set unsigned = "debit" or '
                f'"credit" in the mapping of amount, {self.where}.',
                at,
            )
        if at is not None and self.plan.fields["amount"].scale > 0:
            for marker in self.watched.sides:
                self._heed_sides(marker, at)
        kept = self.total.kept
        rows = kept.credit_rows + kept.debit_rows
        if rows >= _MANY_ROWS and kept.credit_rows >= _NEARLY_ALL * rows:
            share = f"{kept.credit_rows:,} of {rows:,} amounts are credits"
            flip = "take out flip_signs" if self.source.flip_signs else "set flip_signs = true"
            yield (
                f"{share if kept.debit_rows else 'every amount is a credit'}. If purchases are "
                f"positive, {flip}; if another column holds the sign, map it with sign_from; if "
                f'they are credits, set unsigned = "credit" in the mapping of amount, {self.where}.'
            )

    def _heed_sides(self, marker: int, at: int) -> None:
        name, tally = self.plan.header[marker], self.total.tally
        if not marks.gives_sides(name, counts := values_at(tally, marker)):
            return
        sides = marks.sides_of(counts)
        words = {side: sorted(v for v in sides if sides[v] == side) for side in (-1, 1)}

        def mostly(side: int, sign: int) -> bool:
            rows = (sum(values_at(tally, marker, s)[v] for v in words[side]) for s in (sign, -sign))
            return next(rows) > next(rows)

        if not mostly(-1, 1):
            return
        lists = (", ".join(f'"{word}"' for word in words[side]) for side in (-1, 1))
        mapping = f'from = "{self.plan.header[at]}", sign_from = "{name}", debit = [{next(lists)}]'
        mapping += f", credit = [{next(lists)}]" if words[1] else ""
        remedy = "Set flip_signs = true" if mostly(1, -1) else f"Map amount = {{ {mapping} }}"
        raise self._refusal(
            f"the rows that {name} marks as debits have positive amounts. {remedy} {self.where}, "
            'or set unsigned = "credit" in the mapping of amount if they are credits.',
            at,
        )

    def _statuses(self) -> Iterator[str]:
        for at in () if "statuses" in self.source.allow else self.watched.statuses:
            name, counts = self.plan.header[at], values_at(self.total.tally, at)
            if marks.reversal_values(name, counts):
                yield (
                    f"{name} marks some rows as reversals, and they were loaded with the signs "
                    "that they have. Map it as is_reversal and set negate_reversals, or set "
                    f'allow = ["statuses"], {self.where}.'
                )
            words = sorted(marks.unposted_values(name, counts))
            doubt = "" if words else ", though that is not the usual status"
            if words := words or marks.unclear_statuses(name, counts):
                rows, words = sum(counts[word] for word in words), words[:10]
                listed = ", ".join(f'"{word}"' for word in words)
                rule = f'skip.not_posted = {{ column = "{name}", equals = [{listed}] }}'
                yield (
                    f"rows whose {name} is {' or '.join(words)} were loaded as posted ({rows:,})"
                    f"{doubt}. Leave them out with {rule}, or if they did post set allow = "
                    f'["statuses"], {self.where}.'
                )

    def _wording(self) -> Iterator[str]:
        worded = +values_at(self.total.tally, WORDED)
        for name, rows in () if "statuses" in self.source.allow else sorted(worded.items()):
            at = next(iter(self.plan.positions_of("description")), None)
            if at is None:
                return
            column = f'"{self.plan.header[at]}"' if self.plan.header[at] else at + 1
            rule = f'skip.{name} = {{ column = {column}, matches = "^{marks.NO_MOVEMENT[name]}" }}'
            yield (
                f"rows described as {name.replace('_', ' ')} were loaded as posted ({rows:,}). "
                f'Leave them out with {rule}, or if they did post set allow = ["statuses"], '
                f"{self.where}."
            )

    def _fees(self) -> Iterator[str]:
        for at in () if "fees" in self.source.allow else self.watched.fees:
            name, counts = self.plan.header[at], values_at(self.total.tally, at)
            if any(re.search("[1-9]", value) for value in counts):
                yield (
                    f"the fees in {name} were not loaded. If the amount leaves them out, put "
                    f'subtract = "{name}" in its mapping (add, if they are negative); if it '
                    f'includes them, set allow = ["fees"], {self.where}.'
                )

    def _dates(self) -> Iterator[str]:
        last = max(self.total.days, default=None)
        if last and last > latest_day() and "future_dates" not in self.source.allow:
            yield f"it has dates up to {last}, which is in the future. Check how they are read."
        for name in () if "zones" in self.source.allow else self.plan.fields:
            offsets = set(map(int, self.total.styles.get(f"zones of {name}", ())))
            if 0 in offsets or (offsets and max(offsets) - min(offsets) > 60):
                zones = "UTC" if offsets == {0} else "several time zones"
                yield (
                    f"{name} is stamped in {zones}, and was read as written, so evening rows may "
                    "fall on the next day. Set the bank's "
                    f'time_zone, such as "America/New_York", {self.where}.'
                )

    def _codes(self) -> Iterator[str]:
        known = set(map(code_key, self.source.codes))
        ranked = sorted(self.total.codes.items(), key=lambda item: (-item[1], item[0]))
        if unmapped := [f"{code} ({n:,})" for code, n in ranked if code_key(code) not in known]:
            yield (
                f"these tran codes (with their rows) are not in the map, so rules gave their kind: "
                f"{', '.join(unmapped[:50])}{', ...' * (len(unmapped) > 50)}. Add them to codes "
                f"{self.where}."
            )


def cut_in_last_cell(tail: Sequence[Record], plan: Plan) -> bool:
    """Whether a last line with no line end stops short of the cents that those before it show."""
    at = len(tail[-1].cells) - 1
    if not any(
        at in plan.positions_of(name) for name in ("amount", "balance") if name in plan.fields
    ):
        return False
    with_cents = [bool(re.search(r"[.,]\d\d\D*$", record.cells[at])) for record in tail]
    shown_in_full = any(re.search(r"[.,]\d0\D*$", record.cells[at]) for record in tail[:-1])
    return shown_in_full and all(with_cents[:-1]) and len(tail) > 5 and not with_cents[-1]
