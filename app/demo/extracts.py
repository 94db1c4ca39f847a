"""The files as a core processor would write them, and the configuration that maps them."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import polars as pl
from polars import col

from .days import as_date, speller
from .dice import either
from .items import Code
from .people import BANK_ID

_PRODUCTS = {"checking": "DDA", "savings": "SAV", "time_deposit": "CD", "credit_card": "CC"}
_HOLDERS = {"individual": "P", "business": "B", "trust": "T"}
_MEANINGS = {
    Code.DEPOSIT: ("other", "branch"),
    Code.CHECK_DEPOSIT: ("other", "check"),
    Code.ACH_CREDIT: ("other", "ach"),
    Code.P2P_CREDIT: ("other", "p2p"),
    Code.CARD_CREDIT: ("spending", "card"),
    Code.TRANSFER_CREDIT: ("transfer", "online"),
    Code.PAYMENT_RECEIVED: ("other", "online"),
    Code.INTEREST_PAID: ("interest", "internal"),
    Code.FEE_REVERSAL: ("fee", "internal"),
    Code.CHARGE_OFF: ("other", "internal"),
    Code.WITHDRAWAL: ("other", "branch"),
    Code.CHECK: ("spending", "check"),
    Code.ACH_DEBIT: ("bill", "ach"),
    Code.P2P_DEBIT: ("spending", "p2p"),
    Code.CARD_DEBIT: ("spending", "card"),
    Code.ATM_WITHDRAWAL: ("spending", "atm"),
    Code.FOREIGN_ATM_WITHDRAWAL: ("spending", "atm"),
    Code.TRANSFER_DEBIT: ("transfer", "online"),
    Code.INTEREST_CHARGED: ("interest", "internal"),
    Code.OVERDRAFT_FEE: ("fee", "internal"),
    Code.RETURNED_ITEM_FEE: ("fee", "internal"),
    Code.MONTHLY_FEE: ("fee", "internal"),
    Code.ATM_FEE: ("fee", "internal"),
    Code.ONLINE_INQUIRY: ("inquiry", "online"),
    Code.ATM_INQUIRY: ("inquiry", "atm"),
}
_CONFIG = """\
# How the files of this simulated bank map to bankmicro's input tables.
# A file that is named for its table, and uses bankmicro's own columns, needs no entry.

[report]
title = "The demo bank"
simulated = true

[sources.history]
table = "transactions"
files = "inbox/DDHIST_*"
date_order = "mdy"
# A file is refused unless it ties to its last line. The numbers are field positions.
control_trailer = {{ starts_with = "TRAILER", rows = 2, credits = 3, debits = 4 }}

[sources.history.columns]
account_id = "TRACCT"
transaction_id = "TRSEQ"
posted_date = "TRDATE"
effective_date = "EFFDATE"
tran_code = "TRCODE"
# Amounts have no sign: DORC says which way the money went. An inquiry has neither.
amount = {{ from = "AMT", sign_from = "DORC", debit = ["D"], credit = ["C"] }}
balance = "RUNBAL"
mcc = "SIC"
description = "MEMO"
{terminal}
# A code says how money moved, not why: pay and a transfer from another bank are both 120.
[sources.history.codes]
{codes}

[sources.master]
table = "accounts"
files = "inbox/ACCTMAST_*"
date_order = "mdy"
mode = "full"  # each file lists every account
control_trailer = {{ starts_with = "TRAILER", rows = 2 }}

[sources.master.columns]
account_id = "ACCTNO"
customer_id = "CIFNO"
bank_id = "BANKNO"
branch_id = "BRANCH"
product = {{ from = "APPL", map = {{ {products} }} }}
holder_type = {{ from = "OWNER", map = {{ {holders} }} }}
opened_date = "DATOPN"
closed_date = "DATCLS"
close_reason = "CLSRSN"
birth_year = "BIRTHYR"
online_banking = "OLBFLAG"
overdraft_opt_in = "REGEOPT"
initial_balance = "OPENDEP"
opening_balance = "BALFWD"
current_balance = "CURBAL"
interest_rate = {{ from = "INTRATE", scale = 0.01 }}  # the file has percentages
maturity_date = "MATDATE"
as_of_date = "RUNDATE"
"""


def configuration(has_terminals: bool) -> str:
    codes = (
        f'{code} = {{ kind = "{kind}", channel = "{channel}" }}  # '
        + code.name.lower().replace("_", " ")
        for code, (kind, channel) in _MEANINGS.items()
    )
    products, holders = (
        ", ".join(f'{code} = "{name}"' for name, code in names.items())
        for names in (_PRODUCTS, _HOLDERS)
    )
    terminal = 'terminal_id = "TERMID"\n' if has_terminals else ""
    return _CONFIG.format(
        codes="\n".join(codes), products=products, holders=holders, terminal=terminal
    )


@dataclass
class Extract:
    """A file that grows by parts, and ends with a trailer of control totals."""

    path: Path
    rows: int = 0
    totals: tuple[int, int] | None = None

    def add_transactions(self, rows: pl.DataFrame) -> None:
        cents, dates = col("cents"), speller("%m/%d/%Y")
        credits, debits = self.totals or (0, 0)
        self.totals = (
            credits + int(rows["cents"].clip(lower_bound=0).sum()),
            debits - int(rows["cents"].clip(upper_bound=0).sum()),
        )
        self._add(
            rows.select(
                TRACCT="account_id",
                TRSEQ="transaction_id",
                TRDATE=dates.gather(col("day")),
                EFFDATE=dates.gather(col("made")),
                TRCODE="code",
                DORC=either(cents > 0, "C", either(cents < 0, "D")),
                AMT=_dollars(either(cents != 0, cents.abs())),
                RUNBAL=_dollars(col("balance")),
                SIC=either(~col("hides_mcc"), col("mcc")),
                MEMO="text",
                **({"TERMID": "terminal"} if "terminal" in rows else {}),
            )
        )

    def add_accounts(self, accounts: pl.DataFrame, night: int) -> None:
        """The accounts as the core knew them on that night, with their `balance`."""
        dates, is_closed = speller("%m/%d/%Y"), col("closed") <= night
        self._add(
            accounts.filter(col("opened") <= night).select(
                ACCTNO="account_id",
                CIFNO=either(~col("is_unlinked"), col("customer_id")),
                BANKNO=pl.repeat(BANK_ID, pl.len()),
                BRANCH="branch",
                APPL=col("product").replace(_PRODUCTS),
                OWNER=col("holder").replace(_HOLDERS),
                DATOPN=dates.gather(col("opened")),
                DATCLS=dates.gather(either(is_closed, col("closed"))),
                CLSRSN=either(is_closed, col("stated_reason")),
                BIRTHYR="birth_year",
                OLBFLAG=either(col("online"), "Y", "N"),
                REGEOPT=either(col("opt_in") & (col("product") == "checking"), "Y", "N"),
                OPENDEP=_dollars(col("deposit")),
                BALFWD=_dollars(col("opening")),
                CURBAL=_dollars(col("balance")),
                INTRATE=100 * col("rate"),
                MATDATE=col("matures").cast(pl.Date).dt.strftime("%m/%d/%Y"),
                RUNDATE=pl.repeat(f"{as_date(night):%m/%d/%Y}", pl.len()),
            )
        )

    def _add(self, rows: pl.DataFrame) -> None:
        is_new = not self.path.exists()
        self.path.parent.mkdir(exist_ok=True)
        with self.path.open("ab") as file:
            rows.write_csv(file, include_header=is_new, float_precision=2)
        self.rows += rows.height

    def finish(self) -> None:
        totals = (str(Decimal(cents).scaleb(-2)) for cents in self.totals or ())
        with self.path.open("ab") as file:
            file.write(",".join(["TRAILER", str(self.rows), *totals]).encode() + b"\n")


def _dollars(cents: pl.Expr) -> pl.Expr:
    return cents / 100
