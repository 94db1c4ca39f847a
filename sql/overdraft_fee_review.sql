/*
description = "Overdraft fees on ATM and one-time debit card items of accounts that had not opted in. A list to review, not a finding."
grain = ["account_id", "fee_date", "sequence"]
inputs = ["account_history", "overdraft_events"]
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
    SELECT
        *,
        coalesce(channel IN ('atm', 'debit_card'), false)
            AND NOT regexp_matches(coalesce(description, ''), '(?i)\brecur') AS needs_opt_in
    FROM overdraft_events SEMI JOIN (FROM choices WHERE NOT opted_in) USING (account_id)
),

-- The days on which a fee could be for an item that needs no opt-in, and that has no fee.
excused AS (
    SELECT DISTINCT account_id, date + lag::INTEGER AS date
    FROM (
        SELECT DISTINCT i.account_id, i.date
        FROM events AS i
        ANTI JOIN events AS f
            ON f.account_id = i.account_id AND f.for_date = i.date AND f.for_sequence = i.sequence
        WHERE i.event = 'item' AND NOT i.needs_opt_in
    ), range($overdrafts_min_fee_lag_days, $overdrafts_max_fee_lag_days + 1) AS lags(lag)
)

SELECT
    f.account_id,
    f.date AS fee_date,
    f.sequence,
    f.amount AS fee,
    r.date IS NOT NULL AS is_refunded,
    i.date AS item_date,
    i.amount AS item_amount,
    i.channel AS item_channel,
    i.description AS item_description,
    x.date IS NOT NULL AS could_be_other_item,
    f.by_circumstance,
    f.load_id,
    f.line
FROM events AS f
JOIN (FROM events WHERE needs_opt_in) AS i
    ON i.account_id = f.account_id AND i.date = f.for_date AND i.sequence = f.for_sequence
ASOF JOIN choices AS c ON c.account_id = i.account_id AND c.from_date <= i.date
LEFT JOIN events AS r
    ON r.account_id = f.account_id AND r.for_date = f.date AND r.for_sequence = f.sequence
LEFT JOIN excused AS x ON x.account_id = f.account_id AND x.date = f.date
WHERE NOT opted_in
ORDER BY f.account_id, f.date, f.sequence
