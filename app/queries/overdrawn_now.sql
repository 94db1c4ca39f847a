/*
question = "Which accounts are overdrawn at the data's end, and since when?"
needs = "daily_balances"
*/

SELECT
    account_id,
    start_date AS since,
    (SELECT max(date) FROM daily_totals) - start_date AS days,
    closing_balance AS balance,
    fees
FROM overdraft_episodes JOIN opening_balances USING (account_id)
WHERE outcome = 'open' AND account_id NOT IN (SELECT account_id FROM account_closures)
ORDER BY balance, account_id
