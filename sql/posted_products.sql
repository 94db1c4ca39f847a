/*
description = "The products whose transactions are loaded. A change in another's stated balances is no break."
grain = ["product"]
inputs = ["account_owners"]
needs = "transactions"

[columns]
product = ["VARCHAR", "As in accounts, or unknown."]
*/

SELECT DISTINCT coalesce(product, 'unknown') AS product FROM account_owners WHERE first_date NOT NULL ORDER BY ALL
