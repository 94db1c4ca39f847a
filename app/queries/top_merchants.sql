/*
question = "Which merchants took most in the data's last days?"
needs = "spending"
defaults = { days = 365, top = 25 }
*/

SELECT merchant, count(DISTINCT account_id) AS accounts, count(*) AS items, -sum(amount) AS spent
FROM spending
WHERE merchant IS NOT NULL AND posted_date > (SELECT max(date) FROM daily_totals) - $days::INTEGER
GROUP BY merchant
ORDER BY spent DESC, merchant
LIMIT $top
