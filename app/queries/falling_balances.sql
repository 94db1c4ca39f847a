/*
question = "Whose checking and savings balances fell most, over the last whole months?"
needs = "customer_months"
defaults = { months = 3, top = 25 }
*/

WITH whole AS (FROM customer_months WHERE NOT is_partial AND average_balance IS NOT NULL)

SELECT
    customer_id,
    earlier.month AS from_month,
    latest.month AS to_month,
    earlier.average_balance AS from_balance,
    latest.average_balance AS to_balance,
    earlier.average_balance - latest.average_balance AS fall
FROM whole AS latest JOIN whole AS earlier USING (customer_id)
WHERE latest.month = (SELECT max(month) FROM whole)
    AND earlier.month = latest.month - to_months($months::INTEGER)
    AND fall > 0
ORDER BY fall DESC, customer_id
LIMIT $top
