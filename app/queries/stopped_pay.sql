/*
question = "Whose pay stopped in the data's last days, with no other pay still coming?"
needs = "pay_streams"
defaults = { days = 90 }
*/

SELECT customer_id, employer, frequency, last_date AS last_paid, median_amount AS usual_amount
FROM pay_streams
QUALIFY bool_and(is_stopped) OVER (PARTITION BY customer_id)
    AND last_date > (SELECT max(date) FROM daily_totals) - $days::INTEGER
ORDER BY last_paid DESC, customer_id, employer
