/*
description = "How many customers pass each filter of the withholding paper's Table A.1, in turn."
grain = ["step"]
inputs = ["monthly_totals", "customer_linkage", "pay_streams"]
needs = "transactions"

[columns]
step = ["INTEGER", "The order of the filters, from 1 for the full sample."]
rule = ["VARCHAR", "The filter."]
customers = ["BIGINT", "Those who pass it and all before it."]
share = ["DOUBLE", "As a share of the full sample."]
passing_alone = ["BIGINT", "Those who pass it, whatever the others say."]

[audits]
"the sample only shrinks" = """
    FROM sample_funnel QUALIFY customers > least(passing_alone, lag(customers) OVER (ORDER BY step))"""
*/

WITH observed AS (
    SELECT customer_id, count(*) AS months FROM monthly_totals WHERE transactions > 0 GROUP BY ALL
),

pay AS (
    SELECT
        customer_id,
        bool_or(is_regular AND frequency = 'biweekly') AS regular,
        bool_or(is_stable) AS stable
    FROM pay_streams
    GROUP BY ALL
),

-- A customer with no card payments has no ratio, and is judged by the number of accounts.
verdicts AS (
    SELECT
        [
            true,
            months >= $links_sample_months,
            coalesce(linked_ratio >= 0.8, true),
            accounts BETWEEN 3 AND 15,
            coalesce(regular, false),
            coalesce(stable, false)
        ] AS passes,
        count(*) AS people
    FROM observed JOIN customer_linkage USING (customer_id) LEFT JOIN pay USING (customer_id)
    GROUP BY ALL
)

SELECT
    step,
    rule,
    sum(if(false IN passes[:step], 0, people)) AS customers,
    customers / sum(people) AS share,
    sum(if(passes[step], people, 0)) AS passing_alone
FROM verdicts, (
    VALUES
        (1, 'Full sample'),
        (2, 'Long time series (' || $links_sample_months || ' months or more)'),
        (3, 'Linked ratio of 0.8 or more'),
        (4, 'From 3 to 15 accounts'),
        (5, 'Regular biweekly paycheck'),
        (6, 'Stable paycheck')
) AS rules (step, rule)
GROUP BY step, rule
ORDER BY step
