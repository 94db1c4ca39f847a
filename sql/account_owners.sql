/*
description = "Every account that is listed or has transactions, with its customer."
grain = ["account_id"]
inputs = ["accounts", "opening_balances"]
needs = "transactions or accounts"
sharded = true
date_column = "first_date"

[columns]
account_id = ["VARCHAR", "The account."]
customer_id = ["VARCHAR", "Its owner. With none, its own ID, or account:ID if a customer has that ID."]
product = ["VARCHAR", "As in accounts."]
first_date = ["DATE", "Its first posting date. Null if it has no transactions."]
*/

SELECT
    account_id,
    CASE
        WHEN customer_id IS NOT NULL THEN customer_id
        WHEN account_id IN (SELECT customer_id FROM accounts) THEN 'account:' || account_id
        ELSE account_id
    END AS customer_id,
    product,
    first_date
FROM accounts FULL JOIN opening_balances USING (account_id)
ORDER BY account_id
