"""The frames that a fit reads, from a store."""

from __future__ import annotations

import polars as pl

from ....store.reader import Store
from ...banks import OWNING_BANKS, accounts_of
from ..options import Options

_FEDERAL = r"\b(IRS|U ?S TREAS\w*|TREAS 310|FED|FEDERAL)\b"
_LOCAL = (
    r"\b(STATE|ST|DEPT|DEPARTMENT|REVENUE|REV|TAXATION|DOR|FTB|FRANCHISE|COMMONWEALTH|COMPTROLLER"
    r"|TREASURY|CITY|COUNTY)\b|TAXRFD"
)
# The IRS also paid out the stimulus of 2020 and 2021, and child credits in advance.
_NO_REFUND = r"EIP\d?\b|CHILDCTC"
_PAYS_TAX = r"\bIRS\b|USATAXPYMT|\bEFTPS\b|\bU ?S TREAS\w*\b.*\bTAX"
_NO_CASH = r"(^|_)(credit|loan|mortgage|heloc|loc|lease)(_|$)"
_TERM = r"(^|_)(time|term|cds?|certificates?)(_|$)"

# Only customers who could enter the sample have their other transactions read.
_OWNERS = """
    WITH owners AS (
        SELECT account_id, customer_id, coalesce(product, '') AS product
        FROM account_owners SEMI JOIN candidates USING (customer_id)
    )"""

_QUERIES = {
    # What customer_months counts as income, less pay, tax refunds and interest.
    "other_income": f"""{_OWNERS}
        SELECT customer_id, posted_date, amount::DOUBLE AS amount
        FROM (
            FROM transactions
            WHERE CASE WHEN coalesce(is_reversal, false)
                THEN kind = 'income' OR (amount < 0 AND kind NOT IN ('bill', 'fee', 'interest'))
                ELSE amount > 0 AND kind NOT IN ('spending', 'bill', 'fee', 'interest') END
        ) AS t
        JOIN (FROM owners WHERE NOT regexp_matches(product, '{_NO_CASH}')) USING (account_id)
        ANTI JOIN (FROM income_payments WHERE income_type IN ('pay', 'tax_refund'))
            USING (load_id, line)
        ANTI JOIN (FROM spending WHERE amount > 0) USING (load_id, line)
        ANTI JOIN (FROM unlinked_transfers ANTI JOIN income_payments USING (load_id, line))
            USING (load_id, line)
        ANTI JOIN (
            SELECT
                unnest([from_load_id, to_load_id]) AS load_id,
                unnest([from_line, to_line]) AS line
            FROM account_links
        ) USING (load_id, line)""",
    "refunds": f"""
        SELECT
            customer_id,
            p.posted_date,
            p.amount::DOUBLE AS amount,
            regexp_matches(text, '{_FEDERAL}') OR NOT regexp_matches(text, '{_LOCAL}') AS is_federal
        FROM (FROM income_payments SEMI JOIN candidates USING (customer_id)) AS p
        JOIN (
            SELECT load_id, line, upper(coalesce(description, '')) AS text
            FROM transactions WHERE amount > 0
        ) USING (load_id, line)
        WHERE income_type = 'tax_refund' AND NOT regexp_matches(text, '{_NO_REFUND}')""",
    "tax_payments": f"""{_OWNERS}
        SELECT customer_id, posted_date, amount::DOUBLE AS amount
        FROM transactions JOIN owners USING (account_id)
        WHERE amount < 0 AND regexp_matches(description, '{_PAYS_TAX}', 'i')""",
    "spending": f"""{_OWNERS}
        SELECT customer_id, posted_date, amount
        FROM (
            SELECT
                account_id,
                posted_date - ((dayofyear(posted_date) - 1) % 7)::INTEGER AS posted_date,
                sum(amount)::DOUBLE AS amount
            FROM spending WHERE is_nondurable GROUP BY ALL
        ) JOIN owners USING (account_id)""",
    "balances": f"""{_OWNERS}
        SELECT customer_id, date, sum(balance)::DOUBLE AS balance
        FROM daily_balances JOIN owners USING (account_id)
        WHERE month(date) = 12 AND day(date) = 31
            AND NOT regexp_matches(product, '{_NO_CASH}|{_TERM}')
        GROUP BY ALL HAVING bool_and(is_anchored)""",
}


def read_frames(store: Store, options: Options) -> dict[str, pl.DataFrame]:
    """The arguments of `fit_frames`."""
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
        paychecks = paychecks.filter(pl.col("account_id").is_in(own).any().over("customer_id"))
    # A customer's first month counts if it starts within a week, and the data's last likewise.
    months = store.sql(
        """
        SELECT customer_id, month FROM customer_months SEMI JOIN pay_streams USING (customer_id)
        WHERE transactions > 0 AND days_observed >= day(last_day(month)) - 7"""
    ).join(paychecks, "customer_id", "semi")
    lengths = months.group_by("customer_id").len()
    candidates = lengths.filter(pl.col("len") >= 12 * options.min_years).select("customer_id")
    frames = {name: store.sql(query, candidates=candidates) for name, query in _QUERIES.items()}
    for name in ("tax_years", "tax_brackets"):
        if name in store.manifest.tables:
            frames[name] = store.sql(f"FROM {name}")
    return {"paychecks": paychecks, "months": months, **frames}
