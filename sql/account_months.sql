/*
description = "Each account's balance and rate at each month's end, through its renumberings."
grain = ["account_id", "date"]
inputs = ["account_owners", "account_rates", "daily_balances"]
needs = "transactions, stated_balances, or accounts with current_balance"
sharded = true
date_column = "date"
reach = 0

[columns]
account_id = ["VARCHAR", "The account, under its number on that day."]
original_account_id = ["VARCHAR", "Its first number."]
date = ["DATE", "The month's last day."]
balance = ["DECIMAL(18,2)", "As in daily_balances."]
interest_rate = ["DOUBLE", "The latest stated by then, as a fraction. Null before the first."]
is_carried = ["BOOLEAN", "True where the balance was observed on none of the month's last four days."]
is_anchored = ["BOOLEAN", "As in daily_balances."]

[watches]
account_owners = """
    SELECT account_id, original_account_id, acquired_date, held_from AS date FROM account_owners
    UNION ALL
    SELECT account_id, NULL, NULL, handover_date FROM account_owners"""
*/

-- Four days reach back over a long weekend to the month's last business day.
WITH ends AS (
    SELECT
        account_id,
        last_day(date) AS month_end,
        arg_max(balance, date) AS balance,
        bool_and(is_carried) AS is_carried,
        bool_and(is_anchored) AS is_anchored
    FROM daily_balances
    WHERE date >= $since - 3 AND day(date + 4) <= 4
    GROUP BY account_id, month_end
    HAVING max(date) = month_end
),

rates AS (
    SELECT original_account_id, date, arg_max(interest_rate, (handover_date IS NULL, handover_date)) AS interest_rate
    FROM account_rates JOIN account_owners USING (account_id)
    WHERE (date >= handover_date) IS NOT TRUE
    GROUP BY ALL
)

SELECT account_id, o.original_account_id, month_end AS date, balance, interest_rate, is_carried, is_anchored
FROM ends
JOIN account_owners AS o USING (account_id)
ASOF LEFT JOIN rates ON rates.original_account_id = o.original_account_id AND rates.date <= month_end
WHERE (month_end >= handover_date OR month_end < acquired_date) IS NOT TRUE
ORDER BY account_id, date
