/*
question = "What did customers buy in the data's last days, net of refunds?"
needs = "spending"
defaults = { days = 365 }
*/

SELECT
    coalesce(category, 'unknown') AS category,
    count(*) AS items,
    -sum(amount) AS spent,
    round(spent / sum(spent) OVER (), 4) AS share
FROM spending
WHERE posted_date > (SELECT max(date) FROM daily_totals) - $days::INTEGER
GROUP BY 1
ORDER BY spent DESC, category
