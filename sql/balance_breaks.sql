/*
description = "Days on which the bank's stated balance and the computed one differ by more than the tolerance."
grain = ["account_id", "date"]
inputs = ["account_activity", "daily_balances", "transactions"]
needs = "transactions with a balance column; it stays empty while the balances agree"
sharded = true
date_column = "date"
reach = 0

[columns]
account_id = ["VARCHAR", "The account."]
date = ["DATE", "The day."]
stated_balance = ["DECIMAL(18,2)", "The closing balance according to the day's running balances."]
computed_balance = ["DECIMAL(18,2)", "The balance in daily_balances."]
difference = ["DECIMAL(18,2)", "Stated less computed. A missing row shows as its amount from that day on."]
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
)

SELECT
    account_id,
    date,
    coalesce(suspects.stated_balance, nearest_balance) AS stated_balance,
    computed_balance,
    coalesce(suspects.stated_balance, nearest_balance) - computed_balance AS difference
FROM suspects LEFT JOIN nearest USING (account_id, date)
WHERE stated_is_certain OR gap > $balances_tolerance
ORDER BY account_id, date
