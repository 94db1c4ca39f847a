/*
description = "The working table behind opening_balances: what each account's postings and master row say alone."
grain = ["account_id"]
inputs = ["account_activity", "accounts", "transactions"]
needs = "transactions"
sharded = true

[columns]
account_id = ["VARCHAR", "The account."]
first_date = ["DATE", "Its first posting date."]
last_date = ["DATE", "Its last posting date."]
opening_balance = ["DECIMAL(18,2)", "The balance before the first transaction."]
closing_balance = ["DECIMAL(18,2)", "The balance after the last."]
source = ["VARCHAR", "accounts; stated (running balances); ambiguous (they fit several, and this is the lowest); or unanchored (zero)."]
*/

WITH totals AS MATERIALIZED (
    SELECT
        account_id,
        min(date) AS first_date,
        max(date) AS last_date,
        sum(inflow - outflow) AS net,
        min(if(stated_is_certain, date, NULL)) AS certain_date,
        arg_min(stated_balance - inflow + outflow, if(stated_is_certain, date, NULL)) AS certain_start,
        max(stated_rows) > 0 AS states_balances
    FROM account_activity
    GROUP BY ALL
),

unknown AS (
    FROM totals ANTI JOIN (FROM accounts WHERE opening_balance IS NOT NULL) USING (account_id)
),

-- The earliest certain day anchors the account, so a row that is missing later shows as a break
-- from its own day on, and does not move the days before it.
spans AS (
    SELECT *, certain_start - coalesce(change, 0) AS certain_opening
    FROM totals
    LEFT JOIN (
        SELECT account_id, sum(inflow - outflow) AS change
        FROM account_activity JOIN (FROM unknown WHERE certain_date > first_date) USING (account_id)
        WHERE date < certain_date
        GROUP BY ALL
    ) USING (account_id)
),

-- The list tells the planner that these are few, so that with none it reads no transaction.
uncertain AS (
    SELECT unnest(list(account_id)) AS account_id
    FROM unknown WHERE certain_date IS NULL AND states_balances
),

running AS MATERIALIZED (
    SELECT
        account_id,
        date,
        stated_balance,
        sum(inflow - outflow) OVER (PARTITION BY account_id ORDER BY date) AS change
    FROM account_activity SEMI JOIN uncertain USING (account_id)
),

-- With no certain day, any stated balance may be its day's last. Take the opening balance that
-- the most days allow, then the one that the most days point to, then the earliest.
candidates AS (
    SELECT
        t.account_id,
        t.balance - r.change AS opening,
        count(DISTINCT r.date) AS days_allowing,
        count(DISTINCT r.date) FILTER (t.balance = r.stated_balance) AS days_pointing,
        min(r.date) AS earliest
    FROM (FROM transactions SEMI JOIN uncertain USING (account_id)) AS t
    JOIN running AS r ON r.account_id = t.account_id AND r.date = t.posted_date
    WHERE t.balance IS NOT NULL
    GROUP BY ALL
),

voted AS (
    SELECT account_id, min(opening) AS voted_opening, count(*) > 1 AS tied
    FROM (
        FROM candidates
        QUALIFY rank() OVER (
            PARTITION BY account_id ORDER BY days_allowing DESC, days_pointing DESC, earliest
        ) = 1
    )
    GROUP BY ALL
)

SELECT
    account_id,
    first_date,
    last_date,
    coalesce(accounts.opening_balance, certain_opening, voted_opening, 0) AS opening_balance,
    coalesce(accounts.opening_balance, certain_opening, voted_opening, 0) + net AS closing_balance,
    CASE
        WHEN accounts.opening_balance IS NOT NULL THEN 'accounts'
        WHEN certain_opening IS NOT NULL OR NOT tied THEN 'stated'
        WHEN tied THEN 'ambiguous'
        ELSE 'unanchored'
    END AS source
FROM spans
LEFT JOIN voted USING (account_id)
LEFT JOIN accounts USING (account_id)
ORDER BY account_id
