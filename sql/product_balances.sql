/*
description = "What the store holds of each product on each day, beside what is stated for its accounts."
grain = ["date", "product"]
inputs = ["account_owners", "accounts", "daily_balances", "stated_balances"]
needs = "transactions, stated_balances, or accounts with current_balance"
date_column = "date"
reach = 0

[columns]
date = ["DATE", "The day."]
product = ["VARCHAR", "As in accounts, or unknown."]
accounts = ["BIGINT", "Account numbers in daily_balances. Those of a bought book count from acquired_date."]
balance = ["DECIMAL(18,2)", "The sum of their balances."]
net_inflow = ["DECIMAL(18,2)", "The day's credits less its debits."]
overdrawn = ["DECIMAL(18,2)", "The sum of the negative balances, as a positive number."]
unanchored_accounts = ["BIGINT", "Those whose level is not known."]
stated_accounts = ["BIGINT", "Accounts with a stated balance for the day."]
stated = ["DECIMAL(18,2)", "The sum of those stated balances."]
computed = ["DECIMAL(18,2)", "What the store holds in the same accounts."]
omitted_accounts = ["BIGINT", "Open accounts for which only earlier masters give a balance."]
omitted = ["DECIMAL(18,2)", "What the store holds in those."]

[watches]
account_owners = """
    SELECT account_id, product, acquired_date, coalesce(held_from, least(held_to, closed_date)) AS date FROM account_owners
    UNION ALL
    SELECT account_id, NULL, NULL, handover_date FROM account_owners"""
accounts = "SELECT account_id, balance_date + 1 AS date FROM accounts WHERE current_balance NOT NULL"
*/

WITH described AS MATERIALIZED (
    SELECT account_id, coalesce(o.product, 'unknown') AS product, o.acquired_date, handover_date,
        if(current_balance IS NULL, NULL, balance_date) AS last_listed
    FROM account_owners AS o LEFT JOIN accounts USING (account_id)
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
    WHERE date >= $since AND (date < acquired_date) IS NOT TRUE
    GROUP BY ALL
),

said AS (
    SELECT date, product, count(*) AS stated_accounts, sum(balance) AS stated
    FROM stated_balances JOIN described USING (account_id)
    WHERE date >= $since AND balance NOT NULL AND (date < acquired_date OR date >= handover_date) IS NOT TRUE
    GROUP BY ALL
)

SELECT date, product, coalesce(COLUMNS(* EXCLUDE (date, product)), 0)
FROM (SELECT * EXCLUDE (total), total AS balance FROM held FULL JOIN said USING (date, product))
ORDER BY date, product
