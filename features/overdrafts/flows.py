"""Which of the paper's flows a transaction is. It is judged by its own row, and never changes."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
import polars as pl
from numpy.typing import NDArray

from . import wording
from .arrays import row_id

READ = (
    *("account_id", "posted_date", "amount", "description", "channel", "kind", "kind_source"),
    *("mcc", "is_reversal", "load_id", "line"),
)
_NOT_DEPOSITS = rf"re(?:fund|turn|vers)[a-z]*|{wording.CHARGE_OFF}"


class Flow(IntEnum):
    INCOME = 0
    BILLS = 1
    SPENDING = 2
    FEES = 3
    TRANSFERS = 4
    OTHER = 5


_OF_KIND = {
    "income": Flow.INCOME,
    "bill": Flow.BILLS,
    "spending": Flow.SPENDING,
    "fee": Flow.FEES,
    "transfer": Flow.TRANSFERS,
}


def flows_of(rows: pl.DataFrame, events: pl.LazyFrame) -> NDArray[np.int64]:
    """`rows` have the columns READ, and `events` are the `overdraft_events` of their days."""
    kind, is_credit = pl.col("kind"), pl.col("amount") > 0
    flows = rows.select(
        pl.coalesce(
            *(pl.when(kind == k).then(f.value) for k, f in _OF_KIND.items()), Flow.OTHER.value
        )
    ).to_series()
    found = flows.to_numpy().astype(np.int64)

    def chosen(which: pl.Expr) -> tuple[NDArray[np.int64], pl.DataFrame]:
        at = rows.select(which.arg_true()).to_series()
        return at.to_numpy(), rows.select("description", "channel", "mcc", "is_reversal")[at]

    # The paper's bills are checks, ACH and bill payments. A kind that the bank gave outranks that.
    at, debits = chosen(
        (kind == "spending") & (pl.col("kind_source") == "rule") & ~wording.has_merchant()
    )
    is_bill = wording.channels(debits).is_in(["ach", "check", "bill_pay"]).fill_null(False)
    found[at[is_bill.to_numpy()]] = Flow.BILLS

    at, credits = chosen(is_credit & (kind == "other"))
    undoes = pl.col("is_reversal").fill_null(False) | wording.says(_NOT_DEPOSITS)
    is_deposit = credits.select(~undoes | wording.says("tax")).to_series()
    is_deposit &= wording.channels(credits).ne_missing("debit_card")
    found[at[is_deposit.to_numpy()]] = Flow.INCOME

    at, _ = chosen(is_credit & (kind == "spending"))
    found[at] = Flow.OTHER
    fees = events.filter(pl.col("event").is_in(["fee", "refund"])).select(row_id()).collect()
    found[among(rows, fees.to_series())] = Flow.FEES
    return found


def among(rows: pl.DataFrame, row_ids: pl.Series) -> NDArray[np.bool_]:
    return rows.select(row_id().is_in(row_ids.implode())).to_series().to_numpy()
