"""A shard's transactions, sorted into cases that are alike in all that decides their flow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from ...classify.reader.distinct import Index, distinct, shapes
from ...classify.reader.phrases import by_overrides
from ...store.derivation import Inputs
from ..overdrafts.arrays import cents
from .judging import judge

SETTINGS = (
    "flows_overrides",
    "flows_codes",
    "overdrafts_codes",
    "pay_keywords",
    "categories_names",
)
# A renumbered account's closing entry is within this many days of the handover.
_HANDOVER_DAYS = 7
OWNERS_WATCH = f"""
    SELECT account_id, customer_id, product, first_date AS date FROM account_owners
    UNION ALL
    SELECT account_id, brought_forward::VARCHAR, NULL, renumbered_date FROM account_owners
    UNION ALL
    SELECT account_id, NULL, carried_out::VARCHAR, handover_date - {_HANDOVER_DAYS}
    FROM account_owners"""

_KEPT = ("account_id", "posted_date", "amount", "load_id", "line", "description", "transaction_id")
_OF_FEE_TYPE = {"interest": "interest.overdraft", "charge_off": "bookkeeping.charge_off"}
_product = pl.col("product")
_ACCOUNT_CLASS = (
    pl.when(_product == "credit_card")
    .then(pl.lit("card"))
    .when(_product.str.contains("(^|_)(credit|loan|mortgage|heloc|loc|lease)(_|$)"))
    .then(pl.lit("loan"))
    .when(_product.str.contains("(^|_)(time|term|cds?|certificates?)(_|$)"))
    .then(pl.lit("term"))
    .when(_product.is_not_null())
    .then(pl.lit("cash"))
)


@dataclass(frozen=True)
class Judged:
    """The `rows` from the day `first` on, each with the number of its row of `cases`."""

    first: date
    rows: pl.DataFrame
    cases: pl.DataFrame

    def where(self, chosen: pl.Expr, *columns: str | pl.Expr) -> pl.DataFrame:
        """The rows of the `chosen` cases, with these columns of their cases."""
        is_chosen = self.cases.select(chosen.fill_null(False)).to_series()
        rows = self.rows.filter(is_chosen.gather(self.rows["case"]))
        return rows.hstack(self.cases.select(columns)[rows["case"]]) if columns else rows


def judged(inputs: Inputs, first: date) -> Judged:
    """The tables of one task share the work, as long as their days are among the same ones."""
    known: Judged | None = inputs.notes.get("judged")
    if known is None or known.first > first:
        known = inputs.notes["judged"] = _judged(inputs, first)
    if known.first == first or known.rows.select((pl.col("posted_date") >= first).all()).item():
        return known
    return Judged(first, known.rows.filter(pl.col("posted_date") >= first), known.cases)


def _judged(inputs: Inputs, first: date) -> Judged:
    rows = (
        inputs.scan("transactions")
        .filter(pl.col("posted_date") >= first)
        .select(*_KEPT, "tran_code", "channel", "kind", "kind_source", "mcc", "is_reversal")
        .collect()
    )
    described, texts = distinct(rows["description"])
    shaped, masked = distinct(shapes(texts))
    owned, accounts = distinct(rows["account_id"])
    listed = inputs.scan("account_owners").with_columns(account_class=_ACCOUNT_CLASS)
    owners = accounts.to_frame().join(listed.collect(), "account_id", "left", maintain_order="left")
    classed, classes = distinct(owners["account_class"])
    traits = {"text": (shaped[described], masked), "account_class": (classed[owned], classes)}
    for name, told in _told_by_words(texts, inputs.values).items():
        index, values = distinct(told)
        traits[name] = index[described], values
    amount = cents(pl.col("amount"))
    has_codes = bool(inputs.values["flows_codes"] or inputs.values["overdrafts_codes"])
    plain = rows.select(
        "channel",
        "mcc",
        kind=pl.when(pl.col("kind_source") != "rule").then("kind"),
        tran_code=pl.when(has_codes).then("tran_code"),
    )
    traits |= {column.name: distinct(column) for column in plain}
    signs = rows.select((amount.sign() + 1).cast(pl.Int32)).to_series().to_numpy()
    traits["sign"] = signs, pl.Series([-1, 0, 1])
    flags = rows.select(
        pl.col("is_reversal").fill_null(False),
        is_round=amount % 500 == 0,
        is_relief=_is_relief(),
        is_handover=_is_handover(owners, owned),
    )
    traits |= {f.name: (f.cast(pl.Int32).to_numpy(), pl.Series([False, True])) for f in flags}
    case, cases = _combinations(traits, rows.height)
    cases = cases.with_columns(coded=_coded(cases["tran_code"], inputs.values))
    verdicts = judge(cases, has_fee_codes=bool(inputs.values["overdrafts_codes"]))
    return Judged(first, rows.select(*_KEPT, case=case), verdicts)


def _combinations(
    traits: Mapping[str, tuple[Index, pl.Series]], height: int
) -> tuple[Index, pl.DataFrame]:
    """Each row's case, and the traits of each case. A trait is an index, and its values."""
    key, size = np.zeros(height, np.int64), 1
    for index, values in traits.values():
        if size * len(values) >= 1 << 62:
            key, size = distinct(pl.Series(key))[0].astype(np.int64), height
        if len(values) > 1:
            key *= len(values)
            key += index
            size *= len(values)
    case, keys = distinct(pl.Series(key))
    example = np.zeros(len(keys), np.int64)
    example[case] = np.arange(height)
    return case, pl.DataFrame({n: v.gather(index[example]) for n, (index, v) in traits.items()})


def _is_handover(owners: pl.DataFrame, owned: Index) -> pl.Expr:
    """The rows that carry a renumbered account's balance over, whatever they are called."""
    if not owners["brought_forward"].count() + owners["carried_out"].count():
        return pl.lit(False)
    came, came_on, went, went_on = owners.select(
        "brought_forward", "renumbered_date", "carried_out", "handover_date"
    )[owned]
    day, amount = pl.col("posted_date"), pl.col("amount")
    is_near = (day - went_on).dt.total_days().abs() <= _HANDOVER_DAYS
    return (((amount == came) & (day == came_on)) | ((amount == went) & is_near)).fill_null(False)


def _is_relief() -> pl.Expr:
    """The first stimulus of 2020 was worded as a tax refund, so its date and amount tell it.

    It was $1,200 for each adult and $500 for each child, less for high incomes, and most of it was
    paid on 15 April.
    """
    day, amount = pl.col("posted_date"), cents(pl.col("amount"))
    children = [500_00 * count for count in range(9)]
    in_full = amount.is_in([adults + more for adults in (1200_00, 2400_00) for more in children])
    in_time = day.is_between(date(2020, 4, 10), date(2020, 12, 31))
    return (in_full & in_time) | ((day == date(2020, 4, 15)) & (amount <= 2400_00 + children[-1]))


def _code_key(code: str) -> str:
    """Codes match whatever their letter case and leading zeros, as in a source's code map."""
    return code.strip().upper().lstrip("0")


def _looked_up(codes: pl.Series, meanings: Mapping[str, str]) -> pl.Series:
    if not meanings:
        return codes.clear(len(codes))
    keys = codes.str.strip_chars().str.to_uppercase().str.strip_chars_start("0")
    known = {_code_key(code): meaning for code, meaning in meanings.items()}
    return keys.replace_strict(known, default=None, return_dtype=pl.String)


def _fee_codes(values: Mapping[str, Any]) -> dict[str, str]:
    codes = values["overdrafts_codes"]
    return {code: _OF_FEE_TYPE.get(fee, f"fee.{fee}") for code, fee in codes.items()}


def _coded(codes: pl.Series, values: Mapping[str, Any]) -> pl.Series:
    return _looked_up(codes, values["flows_codes"] | _fee_codes(values))


def _told_by_words(texts: pl.Series, values: Mapping[str, Any]) -> dict[str, pl.Series]:
    """What the bank's settings say of each description."""
    return {
        "override": by_overrides(texts, values["flows_overrides"]),
        # Some cores put their code in the description.
        "coded_text": _looked_up(texts, _fee_codes(values)),
        "pay_word": by_overrides(texts, dict.fromkeys(values["pay_keywords"], "income.pay")),
        "own_name": by_overrides(texts, values["categories_names"]),
    }
