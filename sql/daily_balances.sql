/*
description = "Every calendar day from an account's first activity to its closure or the data's end."
grain = ["account_id", "date"]
inputs = ["account_activity", "accounts", "opening_balances"]
needs = "transactions"
sharded = true
date_column = "date"
reach = 0

[columns]
account_id = ["VARCHAR", "The account."]
date = ["DATE", "The day."]
balance = ["DECIMAL(18,2)", "At the end of the day: the opening balance plus all amounts so far."]
inflow = ["DECIMAL(18,2)", "Sum of the day's credits."]
outflow = ["DECIMAL(18,2)", "Sum of the day's debits, as a positive number."]
is_anchored = ["BOOLEAN", "False where no opening balance is known: see opening_balances."]

[watches]
accounts = """
    SELECT account_id, closed_date AS date FROM accounts SEMI JOIN opening_balances USING (account_id)"""
opening_balances = """
    SELECT account_id, o.opening_balance, is_anchored, first_date AS date FROM opening_balances AS o
    UNION ALL
    SELECT account_id || last_date, NULL, NULL, closed_date
    FROM opening_balances JOIN accounts USING (account_id) WHERE last_date > closed_date"""

[audits]
"each account's last balance is its opening balance plus its flows" = """
    SELECT account_id
    FROM (
        SELECT account_id, arg_max(balance, date) AS closing
        FROM daily_balances WHERE date >= $since GROUP BY ALL
    )
    FULL JOIN (FROM opening_balances WHERE last_date >= $since) USING (account_id)
    WHERE closing_balance IS NOT NULL AND closing IS DISTINCT FROM closing_balance"""
*/

-- A transaction after the closing date extends the account, so that no amount is lost.
WITH spans AS (
    SELECT
        account_id,
        coalesce(eve.balance, o.opening_balance) AS start_balance,
        o.is_anchored,
        greatest(last_date, least(closed_date, $data_end)) AS final_date
    FROM opening_balances AS o
    LEFT JOIN accounts USING (account_id)
    LEFT JOIN (FROM previous WHERE date = $since - 1) AS eve USING (account_id)
),

-- An account that is already running starts from the eve of the first day to be computed.
active_days AS (
    SELECT account_id, date, inflow, outflow FROM account_activity WHERE date >= $since
    UNION ALL
    SELECT account_id, date, 0, 0 FROM previous WHERE date = $since - 1
),

-- Each active day stands for itself and the quiet days after it.
stretches AS (
    SELECT
        account_id,
        date,
        inflow,
        outflow,
        is_anchored,
        (start_balance + sum(inflow - outflow) OVER by_date)::DECIMAL(18,2) AS balance,
        coalesce(lead(date) OVER by_date, final_date + 1) - date AS days
    FROM active_days JOIN spans USING (account_id)
    WINDOW by_date AS (PARTITION BY account_id ORDER BY date ROWS UNBOUNDED PRECEDING)
)

SELECT
    account_id,
    date + day::INTEGER AS date,
    balance,
    if(day = 0, inflow, 0) AS inflow,
    if(day = 0, outflow, 0) AS outflow,
    is_anchored
FROM (SELECT *, unnest(range(days)) AS day FROM stretches)
