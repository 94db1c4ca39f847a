/*
question = "Why do accounts close?"
needs = "account_closures"
*/

SELECT reason, count(*) AS accounts, round(accounts / sum(accounts) OVER (), 4) AS share
FROM account_closures
GROUP BY reason
ORDER BY accounts DESC, reason
