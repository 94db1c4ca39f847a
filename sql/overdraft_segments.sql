/*
description = "Each deposit account's overdraft use, with the paper's segment and the CFPB's tier."
grain = ["account_id"]
inputs = ["account_owners", "opening_balances", "overdraft_events", "overdraft_episodes", "overdraft_frequencies"]
needs = "transactions"
sharded = true

[columns]
account_id = ["VARCHAR", "The account."]
customer_id = ["VARCHAR", "Its owner."]
is_anchored = ["BOOLEAN", "If false, only the overdrafts that drew a named fee can be seen."]
days_observed = ["INTEGER", "Its days in daily_balances from its first posting on."]
overdrafts = ["INTEGER", "Items paid into overdraft, with or without a fee."]
returned_items = ["INTEGER", "Items returned unpaid, as their fees or their postings show."]
fees = ["DECIMAL(18,2)", "Overdraft, returned-item and continuous fees and interest, before refunds."]
refunded_fees = ["DECIMAL(18,2)", "What has been given back."]
segment = ["VARCHAR", "heavy, light or non_overdrafter, over all of the data. Null if that cannot be seen."]
yearly_occurrences = ["DOUBLE", "Overdrafts and returned items in its last 365 days, scaled up if it has fewer. Null under 90 days."]
cfpb_tier = ["VARCHAR", "non_overdrafter, infrequent (up to 3), occasional (10), moderately_frequent (20) or very_frequent."]
uncollected_fees = ["DECIMAL(18,2)", "Fees that were charged off, and so never collected."]

[audits]
"each account with an overdraft is heavy or light" = """
    FROM overdraft_segments
    WHERE overdrafts + returned_items > 0 AND coalesce(segment, '') NOT IN ('heavy', 'light')"""
*/

WITH spans AS (
    SELECT
        account_id,
        owners.customer_id,
        is_anchored,
        least(held_to, $data_end) AS final_date,
        final_date - owners.first_date + 1 AS days_observed
    FROM account_owners AS owners
    JOIN opening_balances USING (account_id)
    WHERE NOT list_contains($overdrafts_skip_products::VARCHAR[], coalesce(owners.product, ''))
),

totals AS (
    SELECT
        account_id,
        count(*) FILTER (is_counted) AS occurrences,
        count(*) FILTER (is_counted AND fee_type = 'returned_item') AS returned,
        count(*) FILTER (is_counted AND date > final_date - 365) AS recent,
        sum(amount) FILTER (event = 'fee' AND fee_type <> 'protection') AS charged,
        sum(amount) FILTER (event = 'refund' AND fee_type <> 'protection') AS refunded
    FROM overdraft_events JOIN spans USING (account_id)
    GROUP BY ALL
)

SELECT
    account_id,
    customer_id,
    is_anchored,
    days_observed,
    coalesce(occurrences - returned, 0) AS overdrafts,
    coalesce(returned, 0) AS returned_items,
    coalesce(charged, 0) AS fees,
    coalesce(refunded, 0) AS refunded_fees,
    coalesce(uncollected, 0) AS uncollected_fees,
    if(coalesce(occurrences, 0) = 0 AND is_anchored, 'non_overdrafter', f.segment) AS segment,
    CASE WHEN days_observed >= 90 AND (is_anchored OR recent > 0)
        THEN coalesce(recent, 0) * 365 / least(days_observed, 365)
    END AS yearly_occurrences,
    CASE
        WHEN yearly_occurrences = 0 THEN 'non_overdrafter'
        WHEN yearly_occurrences <= 3 THEN 'infrequent'
        WHEN yearly_occurrences <= 10 THEN 'occasional'
        WHEN yearly_occurrences <= 20 THEN 'moderately_frequent'
        WHEN yearly_occurrences > 20 THEN 'very_frequent'
    END AS cfpb_tier
FROM spans
LEFT JOIN totals USING (account_id)
LEFT JOIN (SELECT account_id, sum(uncollected_fees) AS uncollected FROM overdraft_episodes GROUP BY ALL)
    USING (account_id)
LEFT JOIN overdraft_frequencies AS f USING (occurrences)
ORDER BY account_id
