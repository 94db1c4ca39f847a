/*
description = "Every calendar day on which the bank holds an account, whether or not it has transactions."
grain = ["account_id", "date"]
inputs = ["account_activity", "account_lives", "opening_balances", "stated_balances"]
needs = "transactions, stated_balances, or accounts with current_balance"
sharded = true
date_column = "date"
reach = 0

[columns]
account_id = ["VARCHAR", "The account."]
date = ["DATE", "The day."]
balance = ["DECIMAL(18,2)", "At the end of the day."]
inflow = ["DECIMAL(18,2)", "Sum of the day's credits."]
outflow = ["DECIMAL(18,2)", "Sum of the day's debits, as a positive number."]
is_anchored = ["BOOLEAN", "False where no opening balance is known: see opening_balances."]
is_posted = ["BOOLEAN", "True from its first transaction to the last posting date: the balance is the opening one plus all amounts so far."]
is_stated = ["BOOLEAN", "True where stated_balances has a balance for the day."]
is_carried = ["BOOLEAN", "True where neither is: the balance is carried from another day, and was not observed."]

[watches]
account_lives = """
    SELECT account_id, unnest([held_from, first_date, held_to, settled_date, emptied_date]) AS date,
        unnest([start_balance, NULL, NULL, opening_balance, NULL]) AS level, unnest(range(5)) AS event, is_anchored
    FROM account_lives"""
opening_balances = "SELECT NULL::DATE AS date FROM opening_balances"

[audits]
"each account's balance after its last posting is its opening balance plus its flows" = """
    SELECT account_id
    FROM (FROM opening_balances WHERE last_date >= $since) AS o
    ANTI JOIN (FROM account_lives WHERE emptied_date <= held_to) USING (account_id)
    ANTI JOIN (FROM daily_balances WHERE date >= $since AND is_posted) AS d
        ON d.account_id = o.account_id AND d.date = o.last_date AND d.balance = o.closing_balance"""
*/

WITH spans AS MATERIALIZED (
    SELECT *, least(held_to, $book_end) AS final_date
    FROM account_lives WHERE held_from <= final_date AND final_date >= $since
),

-- A day may set the level as it begins (`morning`) or as it ends (`evening`). A stated balance does
-- so only on days that the postings do not cover. On the others it is compared: see balance_breaks.
events AS (
    SELECT account_id, date, inflow, outflow FROM account_activity WHERE date >= $since
    UNION ALL BY NAME
    SELECT account_id, $since - 1 AS date, arg_max(balance, date) AS evening
    FROM previous WHERE date >= $since - if($since > $daily_start, 1, 32)
    GROUP BY account_id
    UNION ALL BY NAME
    SELECT account_id, held_from AS date, start_balance AS morning
    FROM spans WHERE held_from >= $since AND held_from IS DISTINCT FROM settled_date
    UNION ALL BY NAME
    SELECT account_id, settled_date AS date, opening_balance AS morning FROM spans WHERE settled_date >= $since
    UNION ALL BY NAME
    SELECT account_id, emptied_date AS date, true AS is_emptied FROM spans WHERE emptied_date >= $since
    UNION ALL BY NAME
    SELECT account_id, date, balance AS stated FROM stated_balances WHERE date >= $since AND balance NOT NULL
),

days AS (
    SELECT
        account_id,
        date,
        first_date,
        final_date,
        is_anchored,
        inflow,
        outflow,
        stated NOT NULL AS is_stated,
        coalesce(
            evening,
            if(date >= first_date AND date <= $posted_end, NULL, stated),
            if(is_emptied, 0, NULL),
            morning + inflow - outflow
        ) AS level,
        sum(inflow - outflow) OVER by_date::DECIMAL(18,2) AS moved
    FROM (
        SELECT
            account_id,
            date,
            coalesce(max(inflow), 0) AS inflow,
            coalesce(max(outflow), 0) AS outflow,
            max(morning) AS morning,
            max(evening) AS evening,
            max(stated) AS stated,
            bool_or(is_emptied) AS is_emptied
        FROM events GROUP BY ALL
    )
    JOIN spans USING (account_id)
    WHERE date BETWEEN held_from AND final_date
    WINDOW by_date AS (PARTITION BY account_id ORDER BY date ROWS UNBOUNDED PRECEDING)
),

-- Each day with an event stands for itself and the quiet days after it.
stretches AS (
    SELECT
        *,
        (moved + last_value(level - moved IGNORE NULLS) OVER by_date)::DECIMAL(18,2) AS balance,
        coalesce(lead(date) OVER by_date, final_date + 1) - date AS length
    FROM days
    WINDOW by_date AS (PARTITION BY account_id ORDER BY date ROWS UNBOUNDED PRECEDING)
),

-- Before $daily_start, the quiet days are the months' last only.
spread AS (
    SELECT
        *,
        unnest(CASE
            WHEN date >= $daily_start THEN range(length)
            WHEN date + length::INTEGER <= least(last_day(date + 1), $daily_start) THEN [0]
            ELSE [
                n FOR n IN range(length)
                IF n = 0 OR date + n::INTEGER >= $daily_start OR day(date + n::INTEGER + 1) = 1
            ]
        END)::INTEGER AS later
    FROM stretches
)

SELECT
    account_id,
    date + later AS date,
    balance,
    if(later = 0, inflow, 0) AS inflow,
    if(later = 0, outflow, 0) AS outflow,
    is_anchored,
    coalesce(spread.date + later BETWEEN first_date AND $data_end, false) AS is_posted,
    later = 0 AND spread.is_stated AS is_stated,
    NOT is_posted AND NOT (later = 0 AND spread.is_stated) AS is_carried
FROM spread
