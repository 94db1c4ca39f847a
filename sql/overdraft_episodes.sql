/*
description = "Each spell of a deposit account below zero, from its trigger to its cure."
grain = ["account_id", "start_date"]
inputs = ["balance_breaks", "overdraft_events"]
needs = "transactions with balances, or accounts with opening_balance"
sharded = true

[columns]
account_id = ["VARCHAR", "The account."]
start_date = ["DATE", "The day it went below zero, or its first day if it was already there."]
end_date = ["DATE", "The first day from then on that closed at zero or above. Null if none has."]
outcome = ["VARCHAR", "cured, charged_off, or open."]
days_to_cure = ["INTEGER", "end_date less start_date, if it was cured."]
depth = ["DECIMAL(18,2)", "The lowest balance, fees included, as a positive number."]
items = ["INTEGER", "Debits that were paid below zero, fees and returned items aside."]
item_amount = ["DECIMAL(18,2)", "Their sum."]
fee_count = ["INTEGER", "Overdraft, returned-item and continuous fees, and interest charges."]
fees = ["DECIMAL(18,2)", "Their sum before refunds, with those that posted after the cure."]
refunded_fees = ["DECIMAL(18,2)", "What has been given back."]
written_off = ["DECIMAL(18,2)", "What the bank charged off."]
uncollected_fees = ["DECIMAL(18,2)", "The fees in that, which it never collected."]
trigger_amount = ["DECIMAL(18,2)", "The debit that began it. Null if that was before the data."]
trigger_channel = ["VARCHAR", "atm, debit_card, ach, check, bill_pay, fee, or as stated."]
trigger_description = ["VARCHAR", "Its statement text."]
trigger_load_id = ["INTEGER", "With trigger_line, its row in transactions."]
trigger_line = ["BIGINT", "Its line in that load."]
order_source = ["VARCHAR", "What ordered that day's rows: only_row, balances, times or assumed."]
has_balance_break = ["BOOLEAN", "The bank stated another balance on start_date: see balance_breaks."]

[audits]
"each episode goes below zero" = "FROM overdraft_episodes WHERE NOT coalesce(depth > 0, false)"
*/

-- A fee that posts after the cure belongs to the episode, but its balance does not.
WITH events AS (
    SELECT *, event = 'fee' AND fee_type <> 'protection' AS is_fee
    FROM overdraft_events
    WHERE episode_start IS NOT NULL
),

totals AS (
    SELECT
        account_id,
        episode_start AS start_date,
        max(date) FILTER (event IN ('cure', 'charge_off')) AS end_date,
        CASE WHEN bool_or(event = 'cure') THEN 'cured' WHEN end_date IS NULL THEN 'open' ELSE 'charged_off' END
            AS outcome,
        count(*) FILTER (event = 'item') AS items,
        coalesce(sum(amount) FILTER (event = 'item'), 0) AS item_amount,
        count(*) FILTER (is_fee) AS fee_count,
        coalesce(sum(amount) FILTER (is_fee), 0) AS fees,
        coalesce(sum(amount) FILTER (event = 'refund' AND fee_type <> 'protection'), 0)
            AS refunded_fees,
        coalesce(sum(amount) FILTER (event = 'written_off'), 0) AS written_off,
        max(returned_date) AS returned_date,
        min(sequence) FILTER (date = episode_start AND balance < 0 AND event <> 'refund') AS opener
    FROM events
    GROUP BY ALL
),

depths AS (
    SELECT e.account_id, start_date, -min(balance) AS depth
    FROM events AS e
    JOIN totals AS t ON t.account_id = e.account_id AND start_date = episode_start
    WHERE date <= coalesce(end_date, date)
    GROUP BY ALL
)

SELECT
    t.*,
    if(outcome = 'cured', end_date - t.start_date, NULL) AS days_to_cure,
    depth,
    greatest(least(fees - refunded_fees, written_off), 0) AS uncollected_fees,
    amount AS trigger_amount,
    if(event IN ('fee', 'charge'), 'fee', channel) AS trigger_channel,
    description AS trigger_description,
    load_id AS trigger_load_id,
    line AS trigger_line,
    order_source,
    b.date IS NOT NULL AS has_balance_break
FROM totals AS t
JOIN depths USING (account_id, start_date)
LEFT JOIN (FROM overdraft_events WHERE date = episode_start) AS e
    ON e.account_id = t.account_id AND e.date = t.start_date AND sequence = opener
LEFT JOIN balance_breaks AS b ON b.account_id = t.account_id AND b.date = t.start_date
-- A dip that is made good on its own day, and draws no fee, is no overdraft. Nor is one
-- that only lasted until its items were returned.
WHERE (end_date IS DISTINCT FROM t.start_date OR fee_count > 0 OR event = 'brought_forward')
    AND NOT coalesce(event = 'returned' AND items = 0 AND end_date <= t.returned_date, false)
ORDER BY t.account_id, t.start_date
