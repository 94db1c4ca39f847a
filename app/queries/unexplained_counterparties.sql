/*
question = "Which counterparties hold the most money that is unexplained or has no category?"
needs = "transaction_flows"
defaults = { days = 365, top = 50 }
*/

WITH open_rows AS (
    SELECT 'flow' AS lacks, load_id, line, counterparty
    FROM transaction_flows ANTI JOIN income_payments USING (load_id, line)
    WHERE flow = 'unexplained'
    UNION ALL
    SELECT 'category', load_id, line, merchant FROM spending WHERE confidence = 0 AND flow <> 'unexplained'
)

SELECT
    coalesce(counterparty, nullif(trim(regexp_replace(upper(description), '[0-9]+', '', 'g')), '')) AS counterparty,
    lacks,
    if(amount > 0, 'in', 'out') AS direction,
    count(DISTINCT account_id) AS accounts,
    count(*) AS items,
    sum(abs(amount)) AS total,
    min(description) AS example
FROM open_rows JOIN transactions USING (load_id, line)
WHERE posted_date > (SELECT max(date) FROM daily_totals) - $days::INTEGER
GROUP BY 1, 2, 3
ORDER BY total DESC, 1, 2, 3
LIMIT $top
