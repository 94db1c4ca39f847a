/*
description = "Days on which the bank's stated balance and the computed one differ by more than the tolerance."
grain = ["account_id", "date"]
inputs = ["account_activity", "account_lives", "daily_balances", "posted_products", "stated_balances", "transactions"]
needs = "transactions with a balance column or stated balances; it stays empty while the balances agree"
sharded = true
date_column = "date"
reach = 0

[columns]
account_id = ["VARCHAR", "The account."]
date = ["DATE", "The day."]
stated_balance = ["DECIMAL(18,2)", "The closing balance that the bank states."]
computed_balance = ["DECIMAL(18,2)", "The balance that the transactions lead to."]
difference = ["DECIMAL(18,2)", "Stated less computed. A missing row shows as its amount from that day on."]

[watches]
account_lives = """
    SELECT account_id, product, checked_after, held_from AS date FROM account_lives
    UNION ALL
    SELECT account_id, next_account_id, held_from, if(held_from IS NULL, DATE '1800-01-01', held_to) FROM account_lives
    WHERE held_to NOT NULL"""
posted_products = "SELECT product, DATE '1800-01-01' AS date FROM posted_products"
*/

WITH suspects AS MATERIALIZED (
    SELECT account_id, date, stated_balance, stated_is_certain, balance AS computed_balance
    FROM account_activity JOIN daily_balances USING (account_id, date)
    WHERE date >= $since AND stated_rows > 0
        AND (stated_balance IS NULL OR abs(stated_balance - balance) > $balances_tolerance)
),

-- Where the day's order is not certain, it agrees if any stated balance can be its last, or would
-- be once the rows that state no balance have posted.
uncertain_rows AS (
    SELECT
        s.account_id,
        s.date,
        t.balance,
        computed_balance,
        sum(if(t.balance IS NULL, t.amount, 0)) OVER (PARTITION BY s.account_id, s.date) AS unstated
    FROM (FROM suspects WHERE NOT stated_is_certain) AS s
    JOIN transactions AS t ON t.account_id = s.account_id AND t.posted_date = s.date
    WHERE t.posted_date >= $since
),

nearest AS (
    SELECT
        account_id,
        date,
        arg_min(balance, (abs(balance - computed_balance), balance)) AS nearest_balance,
        min(least(abs(balance - computed_balance), abs(balance + unstated - computed_balance))) AS gap
    FROM uncertain_rows
    WHERE balance IS NOT NULL
    GROUP BY ALL
),

running AS (
    SELECT account_id, date, coalesce(suspects.stated_balance, nearest_balance) AS stated_balance, computed_balance
    FROM suspects LEFT JOIN nearest USING (account_id, date)
    WHERE stated_is_certain OR gap > $balances_tolerance
),

statements AS MATERIALIZED (
    SELECT account_id, date, balance AS stated_balance, product, first_date, held_from, held_to, checked_after, start_balance
    FROM stated_balances JOIN account_lives USING (account_id)
    WHERE date >= $since AND balance NOT NULL AND (date >= handover_date) IS NOT TRUE
        AND (date BETWEEN $posted_start AND $posted_end OR date > held_to)
),

-- Until an account first posts, its balance follows the stated ones, so the day before is compared.
compared AS (
    SELECT account_id, date, stated_balance, date AS day, 0 AS otherwise
    FROM statements WHERE date >= first_date OR date > held_to
    UNION ALL
    SELECT account_id, date, stated_balance, date - 1, start_balance
    FROM statements
    WHERE (date >= first_date OR date > held_to) IS NOT TRUE AND date > checked_after
        AND coalesce(product, 'unknown') IN (FROM posted_products)
),

stated AS MATERIALIZED (
    SELECT c.account_id, c.date, stated_balance, coalesce(balance, otherwise) AS computed_balance
    FROM compared AS c
    LEFT JOIN (FROM daily_balances WHERE date >= $since - 1) AS d ON d.account_id = c.account_id AND d.date = c.day
    WHERE abs(stated_balance - computed_balance) > $balances_tolerance
)

SELECT *, stated_balance - computed_balance AS difference
FROM (FROM stated UNION ALL FROM running ANTI JOIN stated USING (account_id, date))
ORDER BY account_id, date
