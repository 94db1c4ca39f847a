/*
question = "What did each product hold at each month's end? Accounts with no known level are left out."
needs = "daily_balances"
*/

SELECT
    date,
    coalesce(product, 'unknown') AS product,
    count(*) AS accounts,
    sum(balance) AS balance,
    median(balance) AS median_balance
FROM account_months JOIN account_owners USING (account_id)
WHERE is_anchored
GROUP BY ALL
ORDER BY ALL
