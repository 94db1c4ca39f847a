/*
question = "What was one account's balance, day by day?"
needs = "daily_balances"
required = ["account"]
*/

SELECT date, balance, inflow, outflow, is_anchored
FROM daily_balances
WHERE account_id = $account
ORDER BY date
