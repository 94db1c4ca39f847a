"""The frames that a fit reads, from a store."""

from __future__ import annotations

import polars as pl

from ....store.errors import FitError
from ....store.reader import Store
from ...banks import OWNING_BANKS, accounts_of
from ..options import Options

_NO_CASH = r"(^|_)(credit|loan|mortgage|heloc|loc|lease)(_|$)"
_TERM = r"(^|_)(time|term|cds?|certificates?)(_|$)"
_WEEK = "year(posted_date), (dayofyear(posted_date) - 1) // 7"

# Each query reads only the `chosen` customers.
_OWNERS = f"""
    WITH owners AS (
        SELECT account_id, customer_id, coalesce(product, '') AS product
        FROM account_owners SEMI JOIN chosen USING (customer_id)
    ), flows AS (
        SELECT customer_id, f.* EXCLUDE (amount), amount::DOUBLE AS amount
        FROM transaction_flows AS f JOIN owners USING (account_id)
        WHERE NOT regexp_matches(product, '{_NO_CASH}')
    )"""
_DATED = "SELECT customer_id, posted_date, amount"

_OF_EVERYONE = {
    "refunds": f"""
        {_DATED}, detail IS DISTINCT FROM 'state' AS is_federal
        FROM flows WHERE flow = 'tax_refund' AND amount > 0""",
    "stimulus": f"{_DATED} FROM flows WHERE detail = 'stimulus' AND amount > 0",
    "tax_payments": f"""
        {_DATED}, detail = 'federal_tax' AS is_federal
        FROM flows WHERE detail IN ('federal_tax', 'state_tax') AND amount < 0""",
    # A customer's first month counts if it starts within a week, and the data's last likewise.
    "months": """
        SELECT customer_id, month FROM customer_months SEMI JOIN chosen USING (customer_id)
        WHERE transactions > 0 AND days_observed >= day(last_day(month)) - 7""",
}
_OF_RECIPIENTS = {
    "transactions": f"""
        SELECT customer_id, max(posted_date) AS posted_date, sum(amount) AS amount, flow
        FROM flows WHERE flow <> 'bookkeeping' GROUP BY customer_id, flow, {_WEEK}""",
}
_OF_EARNERS = {
    "other_income": f"""
        {_DATED} FROM flows ANTI JOIN paychecks USING (load_id, line)
        WHERE counts_as = 'income' AND flow <> 'tax_refund'
            AND detail IS DISTINCT FROM 'stimulus'""",
    "spending": f"""
        SELECT customer_id, max(posted_date) AS posted_date, sum(amount)::DOUBLE AS amount
        FROM spending JOIN owners USING (account_id)
        WHERE is_nondurable GROUP BY customer_id, {_WEEK}""",
    "balances": f"""
        SELECT customer_id, date, sum(balance)::DOUBLE AS balance
        FROM daily_balances JOIN owners USING (account_id)
        WHERE month(date) = 12 AND day(date) = 31
            AND NOT regexp_matches(product, '{_NO_CASH}|{_TERM}')
        GROUP BY ALL HAVING bool_and(is_anchored)""",
}


def read_frames(store: Store, options: Options) -> dict[str, pl.DataFrame]:
    """The arguments of `fit_frames`."""

    def read(queries: dict[str, str], customers: pl.DataFrame) -> dict[str, pl.DataFrame]:
        chosen = customers.select("customer_id").unique()
        return {name: store.sql(f"{_OWNERS} {sql}", chosen=chosen) for name, sql in queries.items()}

    if "transaction_flows" not in store.manifest.tables:
        raise FitError("This snapshot has no transaction_flows. Run `bankmicro refresh` first.")
    owners = store.sql("SELECT account_id, customer_id FROM account_owners")
    paychecks = store.sql(
        """
        SELECT
            p.customer_id, p.account_id, posted_date, amount::DOUBLE AS amount, stream_id, is_bonus,
            frequency, is_regular
        FROM paychecks AS p JOIN pay_streams USING (stream_id)
        ORDER BY p.account_id"""
    )
    if options.bank_id is not None:
        own = accounts_of(options.bank_id, store.sql(OWNING_BANKS)).implode()
        is_own = pl.col("account_id").is_in(own).any().over("customer_id")
        owners, paychecks = owners.filter(is_own), paychecks.filter(is_own)
    frames = read(_OF_EVERYONE, owners)
    lengths = frames["months"].join(paychecks, "customer_id", "semi").group_by("customer_id").len()
    frames |= read(_OF_EARNERS, lengths.filter(pl.col("len") >= 12 * options.min_years))
    frames |= read(_OF_RECIPIENTS, frames["refunds"])
    laws = {name: store.sql(f"FROM {name}") for name in ("tax_years", "tax_brackets")}
    return {"paychecks": paychecks, **frames, **laws}
