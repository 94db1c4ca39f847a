/*
description = "Each day on which an account has transactions."
grain = ["account_id", "date"]
inputs = ["transactions"]
needs = "transactions"
sharded = true
date_column = "date"
reach = 0

[columns]
account_id = ["VARCHAR", "The account."]
date = ["DATE", "The posting date."]
transactions = ["INTEGER", "Rows posted that day, inquiries included."]
inflow = ["DECIMAL(18,2)", "Sum of the credits."]
outflow = ["DECIMAL(18,2)", "Sum of the debits, as a positive number."]
stated_rows = ["INTEGER", "Rows that state a running balance."]
stated_balance = ["DECIMAL(18,2)", "The closing balance that the day's running balances point to."]
stated_is_certain = ["BOOLEAN", "Whether the day's rows prove that stated_balance came last."]

[audits]
"every transaction is counted" = """
    SELECT sum(transactions), sum(inflow - outflow) FROM account_activity WHERE date >= $since
    EXCEPT
    SELECT nullif(count(*), 0), sum(amount) FROM transactions WHERE posted_date >= $since"""
*/

-- Rows within a day come in any order. Each takes the balance from b - a to b, so in the sum of
-- b^2 - (b - a)^2 all cancels but close^2 - open^2 = net * (2 * close - net), which gives the close.
-- The sum is in whole cents, so that it is exact.
WITH days AS (
    SELECT
        account_id,
        posted_date AS date,
        count(*) AS transactions,
        sum(greatest(amount, 0)) AS inflow,
        -sum(least(amount, 0)) AS outflow,
        count(balance) AS stated_rows,
        min(balance) AS lowest,
        max(balance) AS highest
    FROM transactions
    WHERE posted_date >= $since
    GROUP BY ALL
),

-- Only days that state different balances need the chain.
chained_rows AS (
    SELECT
        account_id,
        date,
        balance,
        stated_rows = transactions AS complete,
        ((inflow - outflow) * 100)::BIGINT AS net,
        (amount::DECIMAL(20,2) * 100)::BIGINT AS a,
        (balance::DECIMAL(20,2) * 100)::BIGINT AS b
    FROM (SELECT account_id, posted_date AS date, amount, balance FROM transactions WHERE posted_date >= $since)
    JOIN (FROM days WHERE lowest < highest) USING (account_id, date)
),

squares AS (
    SELECT account_id, date, sum(a::HUGEINT * (2 * b - a)) AS squares
    FROM chained_rows
    WHERE complete AND net <> 0
    GROUP BY ALL
),

closes AS (
    SELECT account_id, date, min((miss, balance)) AS best
    FROM (
        SELECT account_id, date, balance, abs(squares - net::HUGEINT * (2 * b - net)) AS miss
        FROM chained_rows JOIN squares USING (account_id, date)
    )
    GROUP BY ALL
)

SELECT
    account_id,
    date,
    transactions,
    inflow,
    outflow,
    stated_rows,
    CASE WHEN lowest = highest THEN lowest ELSE best[2] END AS stated_balance,
    coalesce(best[1] = 0 OR (lowest = highest AND stated_rows = transactions), false)
        AS stated_is_certain
FROM days LEFT JOIN closes USING (account_id, date)
ORDER BY account_id, date
