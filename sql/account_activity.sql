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

-- Rows within a day come in any order. Each takes the balance from b - a to b, so in a sum of
-- f(b) - f(b - a) all cancels but f(close) - f(open). With squares that is net * (2 * close - net),
-- which gives the close. With hashes it proves that close, so floating point is safe for the guess.
WITH sums AS (
    SELECT
        account_id,
        posted_date AS date,
        count(*) AS transactions,
        sum(greatest(amount, 0))::DECIMAL(18,2) AS inflow,
        -sum(least(amount, 0))::DECIMAL(18,2) AS outflow,
        count(balance) AS stated_rows,
        min(balance) AS lowest,
        max(balance) AS highest,
        sum(amount::DOUBLE * (2 * balance::DOUBLE - amount::DOUBLE)) AS squares,
        bit_xor(xor(hash(balance), hash(balance - amount))) AS ends
    FROM transactions
    WHERE posted_date >= $since
    GROUP BY account_id, posted_date
),

days AS MATERIALIZED (
    SELECT
        * EXCLUDE (lowest, highest, squares, ends),
        inflow - outflow AS net,
        try_cast((squares / nullif(net::DOUBLE, 0) + net::DOUBLE) / 2 AS DECIMAL(17,2))::DECIMAL(18,2) AS guess,
        CASE
            WHEN lowest = highest THEN lowest
            WHEN stated_rows = transactions AND ends = xor(hash(guess), hash(guess - net)) THEN guess
        END AS proven
    FROM sums
),

-- Where the chain is broken, as by rounding, take the stated balance that fits the exact squares best.
broken_rows AS MATERIALIZED (
    SELECT
        account_id,
        date,
        balance,
        (net::DECIMAL(20,2) * 100)::HUGEINT AS net,
        (amount::DECIMAL(20,2) * 100)::HUGEINT AS a,
        (balance::DECIMAL(20,2) * 100)::HUGEINT AS b
    FROM (SELECT account_id, posted_date AS date, amount, balance FROM transactions WHERE posted_date >= $since)
    JOIN (FROM days WHERE proven IS NULL AND stated_rows = transactions AND net <> 0) USING (account_id, date)
),

closes AS (
    SELECT account_id, date, min((abs(squares - net * (2 * b - net)), balance)) AS best
    FROM (SELECT *, sum(a * (2 * b - a)) OVER (PARTITION BY account_id, date) AS squares FROM broken_rows)
    GROUP BY ALL
)

SELECT
    account_id,
    date,
    transactions,
    inflow,
    outflow,
    stated_rows,
    coalesce(proven, best[2]) AS stated_balance,
    coalesce(best[1] = 0, proven IS NOT NULL AND stated_rows = transactions) AS stated_is_certain
FROM days LEFT JOIN closes USING (account_id, date)
ORDER BY account_id, date
