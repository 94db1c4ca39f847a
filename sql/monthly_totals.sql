/*
description = "The working table behind customer_months: the sums that do not depend on finding pay."
grain = ["customer_id", "month"]
inputs = [
    "transactions", "spending", "account_links", "unlinked_transfers", "daily_balances",
    "account_owners",
]
needs = "transactions"
sharded = true
date_column = "month"
reach = 30

[columns]
customer_id = ["VARCHAR", "The customer."]
month = ["DATE", "The month's first day."]
days_observed = ["INTEGER", "As in customer_months."]
transactions = ["INTEGER", "As in customer_months."]
credits = ["DECIMAL(18,2)", "Income, less any that arrived as a transfer."]
spending = ["DECIMAL(18,2)", "As in customer_months."]
nondurable_spending = ["DECIMAL(18,2)", "As in customer_months."]
fees = ["DECIMAL(18,2)", "As in customer_months."]
transfers_in = ["DECIMAL(18,2)", "Credits in unlinked_transfers."]
transfers_out = ["DECIMAL(18,2)", "Debits in unlinked_transfers, as a positive number."]
average_balance = ["DECIMAL(18,2)", "As in customer_months."]
lowest_balance = ["DECIMAL(18,2)", "As in customer_months."]
balance_volatility = ["DOUBLE", "As in customer_months."]

[watches]
account_links = "SELECT *, least(from_date, to_date) AS date FROM account_links"
account_owners = "SELECT account_id, customer_id, product, held_from AS date FROM account_owners"

[audits]
"every transaction is counted once" = """
    SELECT coalesce(sum(transactions), 0) FROM monthly_totals WHERE month >= $since
    EXCEPT
    SELECT count(*) FROM transactions WHERE posted_date > last_day($since - 1)"""
*/

WITH owners AS (
    SELECT
        account_id,
        customer_id,
        CASE
            WHEN product = 'credit_card' THEN 'card'
            WHEN regexp_matches(product, '(^|_)(credit|loan|mortgage|heloc|loc|lease)(_|$)') THEN 'loan'
            WHEN regexp_matches(product, '(^|_)(time|term|cds?|certificates?)(_|$)') THEN 'term'
            ELSE 'cash'
        END AS class
    FROM account_owners
),

moved AS (
    SELECT unnest([from_load_id, to_load_id]) AS load_id, unnest([from_line, to_line]) AS line, 'linked' AS part
    FROM account_links WHERE linked_date > last_day($since - 1)
    UNION ALL
    SELECT load_id, line, 'unlinked' FROM unlinked_transfers WHERE posted_date > last_day($since - 1)
),

singled_out AS (
    FROM moved
    UNION ALL
    SELECT load_id, line, 'refund'
    FROM (FROM spending WHERE posted_date > last_day($since - 1) AND amount > 0)
    ANTI JOIN moved USING (load_id, line)
),

-- Rows that are alike are added up before they are sorted into income, spending and the rest.
alike AS (
    SELECT
        account_id,
        date_trunc('month', posted_date)::DATE AS month,
        kind,
        part,
        amount > 0 AS is_credit,
        coalesce(is_reversal, false) AS undoes,
        count(*) AS transactions,
        sum(amount) AS total
    FROM transactions LEFT JOIN singled_out USING (load_id, line)
    WHERE posted_date > last_day($since - 1)
    GROUP BY ALL
),

flows AS (
    SELECT
        customer_id,
        month,
        sum(transactions) AS transactions,
        sum(if(flow = 'income', total, 0)) AS credits,
        -sum(if(flow = 'spending', total, 0)) AS spending,
        -sum(if(flow = 'fees', total, 0)) AS fees,
        sum(if(flow = 'transfer' AND is_credit, total, 0)) AS transfers_in,
        -sum(if(flow = 'transfer' AND NOT is_credit, total, 0)) AS transfers_out
    FROM (
        SELECT
            *,
            CASE
                WHEN part = 'linked' OR class = 'loan' THEN NULL
                WHEN part = 'unlinked' THEN 'transfer'
                WHEN kind = 'fee' THEN 'fees'
                WHEN kind = 'interest' AND (class = 'card' OR is_credit = undoes) THEN 'fees'
                WHEN part = 'refund' OR class = 'card' THEN 'spending'
                WHEN kind = 'income' OR (undoes AND NOT is_credit AND kind <> 'bill') THEN 'income'
                WHEN is_credit AND NOT undoes AND kind NOT IN ('spending', 'bill') THEN 'income'
                ELSE 'spending'
            END AS flow
        FROM alike JOIN owners USING (account_id)
    )
    GROUP BY ALL
),

purchases AS (
    SELECT customer_id, month, sum(nondurable) AS nondurable, sum(known) AS known
    FROM (
        SELECT
            account_id,
            date_trunc('month', posted_date)::DATE AS month,
            -sum(if(is_nondurable, amount, 0)) AS nondurable,
            count(is_nondurable) AS known
        FROM spending ANTI JOIN moved USING (load_id, line)
        WHERE posted_date > last_day($since - 1)
        GROUP BY ALL
    )
    JOIN (FROM owners WHERE class <> 'loan') USING (account_id)
    GROUP BY ALL
),

-- A customer is observed while any account posts, and the quiet accounts count on those days.
active_days AS (
    SELECT
        customer_id,
        date,
        sum(if(class = 'cash', balance, NULL))::DECIMAL(18,2) AS balance,
        bool_and(is_anchored OR class <> 'cash') AS is_known
    FROM daily_balances JOIN owners USING (account_id)
    WHERE date > last_day($since - 1)
    GROUP BY ALL
    HAVING bool_or(is_posted)
),

balances AS (
    SELECT
        customer_id,
        date_trunc('month', date)::DATE AS month,
        count(*) AS days_observed,
        bool_and(is_known) AS is_known,
        sum(balance) AS total,
        count(balance) AS days,
        min(balance) AS lowest,
        stddev_pop(balance) AS deviation
    FROM active_days
    GROUP BY ALL
)

SELECT
    customer_id,
    month,
    days_observed,
    coalesce(transactions, 0) AS transactions,
    coalesce(credits, 0) AS credits,
    coalesce(flows.spending, 0) AS spending,
    CASE WHEN known > 0 THEN nondurable WHEN coalesce(flows.spending, 0) = 0 THEN 0 END
        AS nondurable_spending,
    coalesce(fees, 0) AS fees,
    coalesce(transfers_in, 0) AS transfers_in,
    coalesce(transfers_out, 0) AS transfers_out,
    -- In whole cents, with halves rounded away from zero.
    if(is_known, ((total * 200)::HUGEINT + sign(total) * days) // (2 * days) * 0.01, NULL) AS average_balance,
    if(is_known, lowest, NULL) AS lowest_balance,
    if(is_known, round(deviation, 4), NULL) AS balance_volatility
FROM balances
LEFT JOIN flows USING (customer_id, month)
LEFT JOIN purchases USING (customer_id, month)
ORDER BY customer_id, month
