/*
description = "What the store holds of each product on each day, beside what is stated for its accounts."
grain = ["date", "product"]
inputs = ["account_history", "account_lives", "accounts", "daily_balances", "loads", "stated_balances"]
needs = "transactions, stated_balances, or accounts with current_balance"
date_column = "date"
reach = 0

[columns]
date = ["DATE", "The day."]
product = ["VARCHAR", "As the masters had it on that day, or unknown."]
accounts = ["BIGINT", "Account numbers in daily_balances. Those of a bought book count from acquired_date."]
balance = ["DECIMAL(18,2)", "The sum of their balances."]
net_inflow = ["DECIMAL(18,2)", "The day's credits less its debits."]
overdrawn = ["DECIMAL(18,2)", "The sum of the negative balances, as a positive number."]
unanchored_accounts = ["BIGINT", "Those whose level is not known."]
stated_accounts = ["BIGINT", "Accounts with a stated balance for the day."]
stated = ["DECIMAL(18,2)", "The sum of those stated balances."]
computed = ["DECIMAL(18,2)", "What the store holds in the same accounts."]
omitted_accounts = ["BIGINT", "Open accounts for which only earlier masters give a balance, or that have nothing but balances of other days."]
omitted = ["DECIMAL(18,2)", "What the store holds in those."]

[watches]
account_history = "SELECT account_id, product, as_of_date AS date FROM account_history"
account_lives = """
    SELECT account_id, product, acquired_date, NOT is_in_master AND first_date IS NULL AS is_only_stated,
        coalesce(held_from, held_to) AS date
    FROM account_lives
    UNION ALL
    SELECT account_id, NULL, NULL, NULL, handover_date FROM account_lives"""
accounts = "SELECT account_id, balance_date + 1 AS date FROM accounts WHERE current_balance NOT NULL"
loads = "SELECT NULL::DATE AS date FROM loads"
*/

-- A dated master that gives another product moves the account from that day. Any other corrects it.
WITH moves AS MATERIALIZED (
    SELECT account_id, was AS product, lag(as_of_date) OVER by_version AS first_day, as_of_date AS until
    FROM (
        SELECT *, lag(product) OVER (PARTITION BY account_id ORDER BY version) AS was
        FROM account_history
        SEMI JOIN (FROM account_history WHERE version > 1) USING (account_id)
    )
    WHERE product <> was AND load_id IN (SELECT load_id FROM loads WHERE regexp_matches(fields, 'as_of_date|current_balance'))
    WINDOW by_version AS (PARTITION BY account_id ORDER BY version)
),

described AS MATERIALIZED (
    SELECT
        account_id,
        coalesce(p.product, 'unknown') AS product,
        coalesce(greatest(first_day, l.acquired_date), DATE '1800-01-01') AS first_day,
        coalesce(until, DATE '9999-01-01') AS until,
        handover_date,
        CASE
            WHEN current_balance NOT NULL THEN balance_date
            WHEN NOT is_in_master AND first_date IS NULL THEN DATE '1800-01-01'
        END AS last_listed
    FROM (
        FROM moves
        UNION ALL
        SELECT account_id, l.product, max(until), NULL FROM account_lives AS l LEFT JOIN moves USING (account_id) GROUP BY ALL
    ) AS p
    JOIN account_lives AS l USING (account_id)
    LEFT JOIN accounts USING (account_id)
),

held AS (
    SELECT
        date,
        product,
        count(*) AS accounts,
        sum(balance) AS total,
        sum(inflow - outflow) AS net_inflow,
        -sum(least(balance, 0)) AS overdrawn,
        count_if(NOT is_anchored) AS unanchored_accounts,
        sum(if(is_stated, balance, 0)) AS computed,
        count_if((date > last_listed AND NOT is_stated AND balance <> 0) IS TRUE) AS omitted_accounts,
        sum(if(date > last_listed AND NOT is_stated, balance, 0)) AS omitted
    FROM daily_balances JOIN described USING (account_id)
    WHERE date >= $since AND date >= first_day AND date < until
    GROUP BY ALL
),

said AS (
    SELECT date, product, count(*) AS stated_accounts, sum(balance) AS stated
    FROM stated_balances JOIN described USING (account_id)
    WHERE date >= $since AND balance NOT NULL AND date >= first_day AND date < least(until, handover_date)
    GROUP BY ALL
)

SELECT date, product, coalesce(COLUMNS(* EXCLUDE (date, product)), 0)
FROM (SELECT * EXCLUDE (total), total AS balance FROM held FULL JOIN said USING (date, product))
ORDER BY date, product
