"""Signs that a file which parses cleanly still does not mean what it seems to."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from ...store.errors import DataError
from ..config import Source
from ..mapping.aliases import known_column
from ..mapping.columns import Plan
from ..readers.records import Record
from .row_totals import Totals

DEBIT_WORDS = {"D", "DR", "DB", "DEBIT", "DBIT", "W", "WITHDRAWAL", "-"}
CREDIT_WORDS = {"C", "CR", "CREDIT", "CRDT", "DEPOSIT", "+"}
UNPOSTED_WORDS = {"PENDING", "MEMO", "VOID", "VOIDED", "DECLINED", "CANCELLED", "CANCELED", "HOLD"}
_SIGN_STYLES = {"bare", "plus", "minus", "CR", "DR"}
_MANY_ROWS = 20


def _values(sample: Sequence[Record], at: int) -> set[str]:
    return {record.cells[at].strip().upper() for record in sample} - {""}


def check_signs(
    source: Source,
    plan: Plan,
    styles: dict[str, set[str]],
    totals: Totals,
    sample: Sequence[Record],
    file: str,
    where: str,
) -> Iterator[str]:
    """Refuse amounts whose signs are probably wrong, and yield a note where they may be."""
    for name in plan.fields:
        if len(currencies := sorted(styles.get(name, set()) - _SIGN_STYLES)) > 1:
            problem = f"{name} mixes the currencies {' and '.join(currencies)}, which cannot be"
            raise DataError(f"{problem} added up. Export one currency to a project.", file=file)
    amount = plan.fields.get("amount")
    if amount is None or amount.debit_from is not None or amount.unsigned:
        return
    if amount.sign_from is not None:
        others = sorted(styles.get("credit codes", ()))
        if not amount.credit and (
            len(others) > 1 or {c.upper() for c in others} & DEBIT_WORDS - {"-"}
        ):
            yield (
                f"these values of {amount.sign_from} were all read as credits: "
                f"{', '.join(others[:20])}. If that is right, list them as credit {where}."
            )
        return
    met = styles.get("amount", set()) & _SIGN_STYLES
    column = next((plan.header[at] for at in plan.positions_of("amount")), None)
    if met == {"bare", "CR"}:
        raise DataError(
            'some amounts are marked CR and the rest have no sign. Set unsigned = "debit" or '
            f'"credit" in the mapping of amount, {where}.',
            file=file,
            column=column,
        )
    for at, name in enumerate(plan.header) if column and not source.flip_signs else ():
        values, marks = _values(sample, at), DEBIT_WORDS - {"-", "W"}
        if not (
            values <= DEBIT_WORDS | CREDIT_WORDS or name == known_column("sign_from", plan.header)
        ):
            continue
        debits = [
            r.cells[plan.positions_of("amount")[0]]
            for r in sample
            if r.cells[at].strip().upper() in marks
        ]
        unsigned = sum(
            bool(re.fullmatch(r"[\s\d.,$+]*[1-9][\s\d.,{A-I]*", text)) for text in debits
        )
        if 2 * unsigned > len(debits) and amount.scale > 0:
            raise DataError(
                f"the rows that {name} marks as debits have positive amounts. Map amount = "
                f'{{ from = "{column}", sign_from = "{name}", debit = ["{min(values & marks)}"] }} '
                f'{where}, or set unsigned = "credit" there if they are credits.',
                file=file,
                column=column,
            )
    if met == {"bare"} and totals.rows >= _MANY_ROWS and not source.flip_signs:
        yield (
            "every amount is a credit. If another column holds the sign, map it with sign_from; "
            f'if all are credits, set unsigned = "credit" in the mapping of amount, {where}.'
        )


def unposted_rows(
    source: Source, plan: Plan, sample: Sequence[Record], where: str
) -> Iterator[str]:
    for at in plan.unused if source.table == "transactions" else ():
        name = plan.header[at]
        if re.search("stat|type|flag|ind", name, re.I) and (
            words := _values(sample, at) & UNPOSTED_WORDS
        ):
            yield (
                f"rows whose {name} is {' or '.join(sorted(words))} were loaded as posted. To "
                f"leave them out, add a skip rule {where}."
            )


def future_dates(last: date | None) -> Iterator[str]:
    if last and last > date.today() + timedelta(days=7):
        yield f"it has dates up to {last}, which is in the future. Check how its dates are read."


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
