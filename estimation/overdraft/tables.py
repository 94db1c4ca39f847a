"""The model's tables in the store."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...store.derivation import Definition
from ...store.schema import MONEY, Column, Schema

if TYPE_CHECKING:
    import polars as pl

_NEEDS = "`bankmicro fit overdraft`"
_TASTES = {
    "discount_factor": ("The weight of tomorrow against today.", "logit"),
    "shock_sd": ("How much the need to spend varies from day to day.", "logarithm"),
    "monitoring_cost": ("The cost of checking the balance, in utility.", "value"),
    "inattention": ("Dollars of perception error for each day since a check.", "logarithm"),
    "dissatisfaction": ("Utility lost for a fee that equals the amount overdrawn.", "logarithm"),
    "outside_option": ("The daily log-odds of closing, with no grievance.", "value"),
}

ACCOUNTS = Schema(
    "overdraft_accounts",
    "Each account in the last fit of the overdraft model, with its holder's estimated tastes.",
    ("account_id",),
    (
        Column("account_id", "VARCHAR", "The account."),
        Column("segment", "VARCHAR", "heavy, light or non_overdrafter."),
        *(
            column
            for name, (meaning, scale) in _TASTES.items()
            for column in (
                Column(name, "DOUBLE", f"{meaning} Null if it was left out of the fit."),
                Column(f"{name}_error", "DOUBLE", f"The posterior s.d. of its {scale}."),
            )
        ),
        Column("days", "INTEGER", "Days that the fit could use."),
        Column("pay_cycle_days", "INTEGER", "7, 14, 15, 28 or 30."),
        Column("pay", "DOUBLE", "Income and net transfers in one cycle."),
        Column("bill_chance", "DOUBLE", "The share of days with bills."),
        Column("bill_size", "DOUBLE", "Their mean total on such a day."),
        Column("bill_spread", "DOUBLE", "The standard deviation of that total, over its mean."),
        Column("spending_chance", "DOUBLE", "The share of days with an occasion to spend."),
        Column("recent_segment", "VARCHAR", "The segment by its last period's overdrafts alone."),
        Column("declines", "BOOLEAN", "Whether purchases beyond its balance are declined."),
        Column("cover", "DOUBLE", "The chance that a bill which would overdraw is met in time."),
        Column("overdraft_cost", "DOUBLE", "What overdrawing costs its segment, fees apart."),
        Column("lapses", "DOUBLE", "Its segment's share of fortnights with no heed to balances."),
        Column("spending_ceiling", "DOUBLE", "The most that it spends in a day, if there is one."),
        Column("fee_closure_rate", "DOUBLE", "Its segment's yearly rate of closing over fees."),
    ),
    _NEEDS,
)

RISK = Schema(
    "overdraft_risk",
    "Each open, fitted account's chance of overdrawing in the week after its last fitted day.",
    ("account_id",),
    (
        Column("account_id", "VARCHAR", "The account."),
        Column("date", "DATE", "Its last day in the data that were fitted."),
        Column("overdraft_probability", "DOUBLE", "Learnt from the bank's own past weeks."),
        Column("balance", "DOUBLE", "At the end of that day."),
        Column("days_to_payday", "INTEGER", "From that day."),
        Column("days_since_check", "INTEGER", "On the next morning, up to 45."),
        Column("worst_fee_ratio", "DOUBLE", "The highest fee ratio so far."),
        Column(
            "recent_overdraft_weeks", "DOUBLE", "The share of its last 13 weeks with an overdraft."
        ),
    ),
    _NEEDS,
)

REPLAY = Schema(
    "overdraft_replay",
    "Each account's overdraft fees of the last 365 days, and their change in the latest replay. "
    "A fit empties it.",
    ("account_id",),
    (
        Column("account_id", "VARCHAR", "The account."),
        Column("segment", "VARCHAR", "heavy, light, non_overdrafter or unknown."),
        Column("cfpb_tier", "VARCHAR", "As in overdraft_segments, or unknown."),
        Column("opt_in", "BOOLEAN", "Its overdraft_opt_in."),
        Column("fee_revenue_today", MONEY, "The fees in the ledger, before refunds."),
        Column("fee_revenue_change", MONEY, "Under the new schedule, less that."),
        Column("net_revenue_today", MONEY, "The fees, less those refunded or charged off."),
        Column("net_revenue_change", MONEY, "Under the new schedule, less that."),
    ),
    "`bankmicro counterfactual overdraft replay`",
)

OUTPUTS: list[Schema] = [ACCOUNTS, RISK, REPLAY]
TABLES: list[Definition] = []


def conformed(schema: Schema, rows: pl.DataFrame) -> pl.DataFrame:
    """The schema's columns in its types. One that `rows` lack is null."""
    absent = dict.fromkeys(name for name in schema.names if name not in rows.columns)
    return rows.with_columns(**absent).select(schema.names).cast(schema.polars())  # type: ignore[arg-type]
