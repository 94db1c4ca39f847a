/*
description = "The working table behind customer_months: the sums that do not depend on finding pay."
grain = ["customer_id", "month"]
inputs = ["transaction_flows", "spending", "daily_balances", "account_owners"]
needs = "transactions"
sharded = true
date_column = "month"
reach = 30

[columns]
customer_id = ["VARCHAR", "The customer."]
month = ["DATE", "The month's first day."]
days_observed = ["INTEGER", "As in customer_months."]
transactions = ["INTEGER", "As in customer_months."]
credits = ["DECIMAL(18,2)", "The income of customer_months."]
spending = ["DECIMAL(18,2)", "As in customer_months."]
nondurable_spending = ["DECIMAL(18,2)", "As in customer_months."]
fees = ["DECIMAL(18,2)", "As in customer_months."]
transfers_in = ["DECIMAL(18,2)", "Credits in unlinked_transfers."]
transfers_out = ["DECIMAL(18,2)", "Debits in unlinked_transfers, as a positive number."]
average_balance = ["DECIMAL(18,2)", "As in customer_months."]
lowest_balance = ["DECIMAL(18,2)", "As in customer_months."]
balance_volatility = ["DOUBLE", "As in customer_months."]
person_income = ["DECIMAL(18,2)", "As in customer_months."]
interest_income = ["DECIMAL(18,2)", "As in customer_months."]
unexplained_credits = ["DECIMAL(18,2)", "Cash, checks and credits of no known source, in a stream or not."]
uncategorised_spending = ["DECIMAL(18,2)", "As in customer_months."]
debt_payments = ["DECIMAL(18,2)", "As in customer_months."]
other_flows = ["DECIMAL(18,2)", "As in customer_months."]
net_flow = ["DECIMAL(18,2)", "As in customer_months."]

[watches]
account_owners = "SELECT account_id, customer_id, product, held_from AS date FROM account_owners"

[audits]
"every transaction is counted once" = """
    SELECT coalesce(sum(transactions), 0) FROM monthly_totals WHERE month >= $since
    EXCEPT
    SELECT count(*) FROM transaction_flows WHERE posted_date > last_day($since - 1)"""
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
        END AS class,
        count(*) OVER (PARTITION BY customer_id) = 1 AS is_only
    FROM account_owners
),

-- Rows that are alike are added up before they are sorted into income, spending and the rest.
alike AS (
    SELECT
        account_id,
        date_trunc('month', posted_date)::DATE AS month,
        counts_as,
        flow,
        amount > 0 AS is_credit,
        count(*) AS transactions,
        sum(amount) AS total
    FROM transaction_flows
    WHERE posted_date > last_day($since - 1)
    GROUP BY ALL
),

flows AS (
    SELECT
        customer_id,
        month,
        sum(transactions) AS transactions,
        sum(if(counts_as IN ('income', 'interest'), total, 0)) AS credits,
        sum(if(counts_as = 'income' AND flow = 'person', total, 0)) AS person_income,
        sum(if(counts_as = 'interest', total, 0)) AS interest_income,
        sum(if(counts_as = 'income' AND flow IN ('cash', 'check', 'unexplained'), total, 0))
            AS unexplained_credits,
        -sum(if(counts_as IN ('spending', 'bills', 'refunds', 'debt_payments'), total, 0)) AS spending,
        -sum(if(counts_as = 'debt_payments', total, 0)) AS debt_payments,
        -sum(if(counts_as = 'fees', total, 0)) AS fees,
        sum(if(counts_as = 'transfers' AND is_credit, total, 0)) AS transfers_in,
        -sum(if(counts_as = 'transfers' AND NOT is_credit, total, 0)) AS transfers_out,
        sum(if(counts_as IN ('internal', 'other'), total, 0)) AS other_flows,
        sum(total) AS net_flow
    FROM alike JOIN owners USING (account_id)
    GROUP BY ALL
),

purchases AS (
    SELECT customer_id, month, sum(nondurable) AS nondurable, sum(unknown) AS unknown, sum(known) AS known
    FROM (
        SELECT
            account_id,
            date_trunc('month', posted_date)::DATE AS month,
            -sum(if(is_nondurable, amount, 0)) AS nondurable,
            -sum(if(is_nondurable IS NULL, amount, 0)) AS unknown,
            count(is_nondurable) AS known
        FROM spending
        WHERE posted_date > last_day($since - 1)
        GROUP BY ALL
    )
    JOIN owners USING (account_id)
    GROUP BY ALL
),

-- A customer is observed while any account posts, and the quiet accounts count on those days.
-- Those with only one account are spared the adding up.
active_days AS (
    SELECT
        customer_id,
        date,
        sum(if(class = 'cash', balance, NULL))::DECIMAL(18,2) AS balance,
        bool_and(is_anchored OR class <> 'cash') AS is_known
    FROM daily_balances JOIN (FROM owners WHERE NOT is_only) USING (account_id)
    WHERE date > last_day($since - 1)
    GROUP BY ALL
    HAVING bool_or(is_posted)
    UNION ALL
    SELECT customer_id, date, if(class = 'cash', balance, NULL), is_anchored OR class <> 'cash'
    FROM daily_balances JOIN (FROM owners WHERE is_only) USING (account_id)
    WHERE date > last_day($since - 1) AND is_posted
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
    coalesce(person_income, 0) AS person_income,
    coalesce(interest_income, 0) AS interest_income,
    coalesce(unexplained_credits, 0) AS unexplained_credits,
    coalesce(debt_payments, 0) AS debt_payments,
    coalesce(other_flows, 0) AS other_flows,
    coalesce(net_flow, 0) AS net_flow,
    coalesce(unknown, 0) AS uncategorised_spending,
    -- In whole cents, with halves rounded away from zero.
    if(is_known, ((total * 200)::HUGEINT + sign(total) * days) // (2 * days) * 0.01, NULL) AS average_balance,
    if(is_known, lowest, NULL) AS lowest_balance,
    if(is_known, round(deviation, 4), NULL) AS balance_volatility
FROM balances
LEFT JOIN flows USING (customer_id, month)
LEFT JOIN purchases USING (customer_id, month)
ORDER BY customer_id, month
