/*
description = "Each active account's balance before its first loaded transaction, and where it comes from."
grain = ["account_id"]
inputs = ["account_lives", "posted_accounts"]
needs = "transactions"
sharded = true

[columns]
account_id = ["VARCHAR", "The account."]
first_date = ["DATE", "Its first posting date."]
last_date = ["DATE", "Its last posting date."]
opening_balance = ["DECIMAL(18,2)", "The balance before the first transaction."]
closing_balance = ["DECIMAL(18,2)", "The balance after the last."]
source = ["VARCHAR", "accounts; stated (running balances); stated_balances; renumbering; ambiguous (running balances fit several, and this is the lowest); or unanchored (zero)."]
is_anchored = ["BOOLEAN", "False where the level of the balance is not known, though its changes are."]
*/

SELECT
    account_id,
    p.first_date,
    last_date,
    l.opening_balance,
    l.opening_balance + p.closing_balance - p.opening_balance AS closing_balance,
    l.source,
    is_anchored
FROM posted_accounts AS p JOIN account_lives AS l USING (account_id)
ORDER BY account_id
