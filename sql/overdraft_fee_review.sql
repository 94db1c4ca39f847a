/*
description = "Overdraft fees on ATM and one-time debit card items of accounts that had not opted in. A list to review, not a finding."
grain = ["account_id", "fee_date", "sequence"]
inputs = ["account_history", "overdraft_events", "transaction_flows", "transactions"]
needs = "accounts with overdraft_opt_in, and balances; it stays empty while no such fee is found"
sharded = true

[columns]
account_id = ["VARCHAR", "The account."]
fee_date = ["DATE", "The day the fee posted."]
sequence = ["INTEGER", "The fee's place in that day's overdraft_events."]
fee = ["DECIMAL(18,2)", "The fee."]
is_refunded = ["BOOLEAN", "Whether a refund of the same amount followed."]
item_date = ["DATE", "The day the item posted."]
item_amount = ["DECIMAL(18,2)", "The item."]
item_channel = ["VARCHAR", "atm or debit_card."]
item_description = ["VARCHAR", "Its statement text."]
could_be_other_item = ["BOOLEAN", "Whether a check, ACH or other item with no fee of its own could have drawn it."]
by_circumstance = ["BOOLEAN", "True where no code or word says that it is an overdraft fee."]
load_id = ["INTEGER", "With line, the fee's row in transactions."]
line = ["BIGINT", "Its line in that load."]
reason = ["VARCHAR", "item; continuous (such items alone kept it below zero); or available_balance (the ledger's stayed above)."]

[audits]
"no fee comes before its item" = "FROM overdraft_fee_review WHERE fee_date < item_date"
*/

-- A choice holds from the master that first shows it, and the first master's from the beginning.
WITH choices AS (
    SELECT
        account_id,
        if(version = 1, DATE '1800-01-01', as_of_date) AS from_date,
        arg_max_null(overdraft_opt_in, version) AS opted_in
    FROM account_history
    SEMI JOIN (FROM overdraft_events WHERE event = 'fee') USING (account_id)
    GROUP BY ALL
),

events AS MATERIALIZED (
    FROM overdraft_events SEMI JOIN (FROM choices WHERE NOT opted_in) USING (account_id)
),

fees AS MATERIALIZED (
    FROM events WHERE event = 'fee' AND fee_type IN ('overdraft', 'continuous')
),

debits AS MATERIALIZED (
    SELECT
        account_id, posted_date AS date, -amount AS amount, load_id, line, rail,
        coalesce(rail IN ('atm', 'card'), false) AS needs_opt_in
    FROM transaction_flows SEMI JOIN fees USING (account_id)
    WHERE amount < 0 AND flow NOT IN ('fee', 'interest', 'bookkeeping')
),

items AS MATERIALIZED (
    SELECT e.*, needs_opt_in FROM events AS e JOIN debits USING (load_id, line) WHERE event = 'item'
),

lags AS (
    SELECT lag::INTEGER AS lag FROM range($overdrafts_min_fee_lag_days, $overdrafts_max_fee_lag_days + 1) AS r(lag)
),

-- The days on which a fee could be for an item that needs no opt-in, and that has no fee.
excused AS (
    SELECT DISTINCT account_id, date + lag AS date
    FROM (
        SELECT DISTINCT i.account_id, i.date
        FROM items AS i
        ANTI JOIN fees AS f
            ON f.account_id = i.account_id AND f.for_date = i.date AND f.for_sequence = i.sequence
        WHERE NOT i.needs_opt_in
    ), lags
),

suspects AS (
    SELECT
        f.account_id, f.date, f.sequence, {'load_id': i.load_id, 'line': i.line} AS item,
        x.date IS NOT NULL AS could_be_other_item, 'item' AS reason
    FROM fees AS f
    JOIN (FROM items WHERE needs_opt_in) AS i
        ON i.account_id = f.account_id AND i.date = f.for_date AND i.sequence = f.for_sequence
    LEFT JOIN excused AS x ON x.account_id = f.account_id AND x.date = f.date

    UNION ALL
    SELECT f.account_id, f.date, f.sequence, item, false, 'continuous'
    FROM (FROM fees WHERE fee_type = 'continuous') AS f
    JOIN (
        SELECT
            account_id, episode_start,
            arg_min({'load_id': load_id, 'line': line}, (date, sequence)) AS item,
            min(date) AS first_date,
            min(date) FILTER (NOT needs_opt_in) AS other_date
        FROM items GROUP BY account_id, episode_start
    ) USING (account_id, episode_start)
    WHERE first_date <= f.date AND coalesce(other_date > f.date, true)

    -- A fee with no item below zero was charged on the available balance, which holds had lowered.
    UNION ALL
    SELECT
        f.account_id, f.date, f.sequence,
        arg_max({'load_id': d.load_id, 'line': d.line}, (d.date, d.amount, d.load_id, d.line)) FILTER (needs_opt_in),
        NOT bool_and(needs_opt_in), 'available_balance'
    FROM (FROM fees WHERE fee_type = 'overdraft' AND for_date IS NULL AND balance IS NOT NULL) AS f
    CROSS JOIN lags
    JOIN debits AS d ON d.account_id = f.account_id AND d.date = f.date - lag
    GROUP BY f.account_id, f.date, f.sequence
    HAVING bool_or(needs_opt_in)
),

-- The list tells the planner that these are few, so that with none it reads no transaction.
texts AS (
    SELECT load_id, line, description FROM items
    UNION
    SELECT load_id, line, description FROM transactions
    SEMI JOIN (
        SELECT unnest(list(item), recursive := true) FROM suspects WHERE reason = 'available_balance'
    ) USING (load_id, line)
)

SELECT
    f.account_id,
    f.date AS fee_date,
    f.sequence,
    f.amount AS fee,
    r.date IS NOT NULL AS is_refunded,
    i.date AS item_date,
    i.amount AS item_amount,
    if(i.rail = 'atm', 'atm', 'debit_card') AS item_channel,
    t.description AS item_description,
    could_be_other_item,
    f.by_circumstance,
    f.load_id,
    f.line,
    reason
FROM suspects AS s
JOIN fees AS f USING (account_id, date, sequence)
JOIN debits AS i ON i.load_id = s.item.load_id AND i.line = s.item.line
JOIN texts AS t ON t.load_id = i.load_id AND t.line = i.line
ASOF JOIN choices AS c ON c.account_id = i.account_id AND c.from_date <= i.date
LEFT JOIN events AS r
    ON r.account_id = f.account_id AND r.for_date = f.date AND r.for_sequence = f.sequence
WHERE NOT opted_in
ORDER BY f.account_id, f.date, f.sequence
