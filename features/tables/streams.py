"""The tables of the stream detector: income, pay, and recurring bills and subscriptions."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import MONEY, Column, Schema
from ..streams import bills, candidates, income, summary

_ROW = ("load_id", "line")
_CUSTOMER = Column("customer_id", "VARCHAR", "The customer.")
_STREAM = Column("stream_id", "VARCHAR", "The stream. It is made of its type, party and customer.")
_TRANSACTION = (
    Column("account_id", "VARCHAR", "The account."),
    Column("posted_date", "DATE", "The day it posted."),
    Column("amount", MONEY, "As in transactions: credits are positive and debits negative."),
    Column("load_id", "INTEGER", "With line, the row of transactions."),
    Column("line", "BIGINT", "With load_id, the row of transactions."),
)
_FLOW = (
    Column("flow", "VARCHAR", "As in transaction_flows, on its own day."),
    Column(
        "detail", "VARCHAR", "As in transaction_flows: federal, preparer or state for a refund."
    ),
)
_BONUS = Column("is_bonus", "BOOLEAN", "Pay that is called a bonus, or is far above the usual.")
_EVIDENCE = Column("evidence", "VARCHAR", "keyword, or pattern (channel, timing and amount).")
_PAYER = Column("payer", "VARCHAR", "The name in the description. Null if it has none.")
_PAYEE = Column("payee", "VARCHAR", _PAYER.description)
_TYPE = Column("type", "VARCHAR", "bill or subscription.")
_COURSE = (
    Column(
        "next_expected_date", "DATE", "Null if irregular or stopped. In the past if it is late."
    ),
    Column("is_stopped", "BOOLEAN", "Whether it was long overdue at the data's end."),
    Column("first_date", "DATE", "Its first payment, bonuses aside."),
    Column("last_date", "DATE", "Its latest payment, bonuses aside."),
    Column("median_amount", MONEY, "The median payment, with the parts of a split one added up."),
    Column("last_amount", MONEY, "The latest payment, with its parts added up."),
    Column("account_id", "VARCHAR", "The account with the largest part of the latest payment."),
    Column("accounts", "INTEGER", "How many accounts it has used."),
)
_INCOME = (
    Column("frequency", "VARCHAR", "weekly, biweekly, semimonthly, monthly or irregular."),
    Column("is_regular", "BOOLEAN", "Whether it passes the withholding paper's four tests (A.2)."),
    *_COURSE,
    Column("paydays", "INTEGER", "Payments, bonuses aside. A split deposit counts once."),
    Column("median_gap", "DOUBLE", "The median number of days between paydays."),
    Column("gap_deviation", "DOUBLE", "The median absolute deviation of those gaps."),
    Column("amount_variation", "DOUBLE", "The paydays' standard deviation over their mean."),
    _EVIDENCE,
)
_DETECTED_FROM = ("payment_candidates", "account_owners")
_FORECAST_USES = ("data_end", "pay_holidays")


def _schema(
    name: str, description: str, grain: tuple[str, ...], *columns: Column, dated: str | None = None
) -> Schema:
    needs = "transactions, best with description and channel"
    return Schema(name, description, grain, columns, needs, sharded=True, date_column=dated)


def _next_is_later(table: str) -> dict[str, str]:
    return {
        "the next payment is expected after the first, and only of a running stream": f"""
            FROM {table} WHERE next_expected_date <= first_date
                OR (is_stopped AND next_expected_date IS NOT NULL)"""
    }


TABLES = [
    Definition(
        _schema(
            "payment_candidates",
            "The stream detector's working table: transactions that could be income or recur.",
            _ROW,
            *_TRANSACTION,
            Column(
                "seen_date", "DATE", "posted_date, or the day a card charge was first repeated."
            ),
            Column("name", "VARCHAR", "The other party's name, as far as the text shows it."),
            Column("party", "VARCHAR", "The start of name. With none, ? and what else is known."),
            Column("hint", "VARCHAR", "What its words and codes suggest, such as pay or person."),
            Column("route", "VARCHAR", "electronic, card, check, cash or person, where known."),
            Column("has_paper_keyword", "BOOLEAN", "A credit that the paper's keywords select."),
            *_FLOW,
            Column("receiver", "VARCHAR", "As in transaction_flows."),
            Column("stands", "BOOLEAN", "False once it is returned, or linked as a transfer."),
            dated="seen_date",
        ),
        ("transactions", "transaction_flows"),
        compute=candidates.payment_candidates,
        uses=("pay_not_keywords",),
        reach=0,
    ),
    Definition(
        _schema(
            "income_payments",
            "Credits that are pay, benefits, pensions, tax refunds or other regular income.",
            _ROW,
            _CUSTOMER,
            *_TRANSACTION,
            Column("stream_id", "VARCHAR", "See income_streams. Null for a tax refund."),
            Column("income_type", "VARCHAR", "pay, benefit, pension, tax_refund or other_regular."),
            _PAYER,
            _BONUS,
            _EVIDENCE,
            *_FLOW,
            dated="posted_date",
        ),
        _DETECTED_FROM,
        compute=income.income_payments,
        uses=("pay_rule", "pay_min_amount"),
        audits={
            "each is a credit, and in a stream unless it is a tax refund": """
                FROM income_payments
                WHERE amount <= 0 OR (stream_id IS NULL) <> (income_type = 'tax_refund')"""
        },
    ),
    Definition(
        _schema(
            "income_streams",
            "Each customer's sources of pay, benefits, pensions and other regular income.",
            ("stream_id",),
            _STREAM,
            _CUSTOMER,
            Column("income_type", "VARCHAR", "pay, benefit, pension or other_regular."),
            _PAYER,
            *_INCOME,
        ),
        ("income_payments",),
        compute=summary.income_streams,
        uses=(*_FORECAST_USES, "pay_rule"),
        audits=_next_is_later("income_streams"),
    ),
    Definition(
        _schema(
            "paychecks",
            "Credits that are pay from an employer. Each part of a split deposit is a row.",
            _ROW,
            _CUSTOMER,
            *_TRANSACTION,
            Column("stream_id", "VARCHAR", "See pay_streams."),
            _BONUS,
            dated="posted_date",
        ),
        ("income_payments",),
        compute=summary.paychecks,
        audits={"each is in a stream": "FROM paychecks WHERE stream_id IS NULL"},
    ),
    Definition(
        _schema(
            "pay_streams",
            "Each job of each customer.",
            ("stream_id",),
            _STREAM,
            _CUSTOMER,
            Column("employer", "VARCHAR", _PAYER.description),
            *_INCOME,
            Column("paid_share", "DOUBLE", "The customer's observed months with pay from any job."),
            Column("is_stable", "BOOLEAN", "Whether paid_share is 2/3 or more (the paper's A.3)."),
            Column("previous_stream_id", "VARCHAR", "A job that ended up to 92 days before it."),
        ),
        ("income_streams", "paychecks", "account_owners", "opening_balances"),
        compute=summary.pay_streams,
        audits={
            "each paycheck has its stream": "FROM paychecks ANTI JOIN pay_streams USING (stream_id)"
        },
    ),
    Definition(
        _schema(
            "recurring_payments",
            "Debits that are recurring bills or subscriptions.",
            _ROW,
            _CUSTOMER,
            *_TRANSACTION,
            Column("stream_id", "VARCHAR", "See recurring_streams."),
            _TYPE,
            _PAYEE,
            dated="posted_date",
        ),
        _DETECTED_FROM,
        compute=bills.recurring_payments,
        audits={"each is a debit": "FROM recurring_payments WHERE amount >= 0"},
    ),
    Definition(
        _schema(
            "recurring_streams",
            "Each customer's recurring bills and subscriptions.",
            ("stream_id",),
            _STREAM,
            _CUSTOMER,
            _TYPE,
            _PAYEE,
            Column(
                "frequency",
                "VARCHAR",
                "weekly, biweekly, semimonthly, monthly, bimonthly (every two months), quarterly, "
                "semiannual, annual or irregular.",
            ),
            *_COURSE,
            Column("payments", "INTEGER", "How many there have been. Those of one day count once."),
        ),
        ("recurring_payments",),
        compute=summary.recurring_streams,
        uses=_FORECAST_USES,
        audits=_next_is_later("recurring_streams"),
    ),
]
