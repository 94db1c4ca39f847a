/*
question = "Which employers pay the most customers today?"
needs = "pay_streams"
defaults = { top = 25 }
*/

SELECT employer, count(DISTINCT customer_id) AS customers, median(median_amount) AS median_paycheck
FROM pay_streams
WHERE NOT is_stopped
GROUP BY employer
ORDER BY customers DESC, employer
LIMIT $top
