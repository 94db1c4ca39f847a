/*
description = "Every calendar day from an account's first activity to its closure or the data's end."
grain = ["account_id", "date"]
inputs = ["account_activity", "accounts", "opening_balances"]
needs = "transactions"
sharded = true
date_column = "date"

[columns]
account_id = ["VARCHAR", "The account."]
date = ["DATE", "The day."]
balance = ["DECIMAL(18,2)", "At the end of the day: the opening balance plus all amounts so far."]
inflow = ["DECIMAL(18,2)", "Sum of the day's credits."]
outflow = ["DECIMAL(18,2)", "Sum of the day's debits, as a positive number."]
is_anchored = ["BOOLEAN", "False where no opening balance is known: see opening_balances."]

[audits]
"each account's last balance is its opening balance plus its flows" = """
    SELECT account_id
    FROM (SELECT account_id, arg_max(balance, date) AS closing FROM daily_balances GROUP BY ALL)
    FULL JOIN (SELECT account_id, sum(inflow - outflow) AS net FROM account_activity GROUP BY ALL)
        USING (account_id)
    FULL JOIN opening_balances USING (account_id)
    WHERE closing IS DISTINCT FROM opening_balance + net"""
*/

-- A transaction after the closing date extends the account, so that no amount is lost.
WITH spans AS (
    SELECT
        account_id,
        o.opening_balance,
        is_anchored,
        greatest(last_date, least(closed_date, $data_end)) AS final_date
    FROM opening_balances AS o LEFT JOIN accounts USING (account_id)
),

-- Each active day stands for itself and the quiet days after it.
stretches AS (
    SELECT
        account_id,
        date,
        inflow,
        outflow,
        is_anchored,
        opening_balance + sum(inflow - outflow) OVER by_date AS balance,
        coalesce(lead(date) OVER by_date, final_date + 1) - date AS days
    FROM account_activity JOIN spans USING (account_id)
    WINDOW by_date AS (PARTITION BY account_id ORDER BY date)
    ORDER BY account_id, date
)

SELECT
    account_id,
    date + day::INTEGER AS date,
    balance,
    if(day = 0, inflow, 0) AS inflow,
    if(day = 0, outflow, 0) AS outflow,
    is_anchored
FROM (SELECT *, unnest(range(days)) AS day FROM stretches)
