/*
description = "The whole bank's postings on each day that has any."
grain = ["date"]
inputs = ["account_activity"]
needs = "transactions"
date_column = "date"
reach = 0

[columns]
date = ["DATE", "The posting date."]
accounts = ["BIGINT", "Accounts with a transaction."]
transactions = ["BIGINT", "Rows posted."]
inflow = ["DECIMAL(18,2)", "Sum of the credits."]
outflow = ["DECIMAL(18,2)", "Sum of the debits, as a positive number."]
*/

SELECT
    date,
    count(*) AS accounts,
    sum(transactions) AS transactions,
    sum(inflow) AS inflow,
    sum(outflow) AS outflow
FROM account_activity
WHERE date >= $since
GROUP BY ALL
ORDER BY date
