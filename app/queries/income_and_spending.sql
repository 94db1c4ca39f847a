/*
question = "What does the median customer take in, spend and keep in hand each whole month?"
needs = "customer_months"
*/

SELECT
    month,
    count(*) AS customers,
    median(income) AS income,
    median(spending) AS spending,
    median(average_balance) AS balance,
    round(median(cash_buffer_days), 1) AS cash_buffer_days
FROM customer_months
WHERE NOT is_partial
GROUP BY ALL
ORDER BY month
