/*
description = "Each account's interest rate, from the day it was first stated and from each change."
grain = ["account_id", "date"]
inputs = ["stated_balances"]
needs = "accounts or stated_balances with interest_rate"
sharded = true
date_column = "date"
reach = 0

[columns]
account_id = ["VARCHAR", "The account."]
date = ["DATE", "The first day for which this rate was stated."]
interest_rate = ["DOUBLE", "A year, as a fraction: 0.01 is 1%."]
*/

FROM (
    SELECT account_id, date, interest_rate FROM stated_balances WHERE date >= $since AND interest_rate NOT NULL
    UNION ALL
    SELECT account_id, max(date), arg_max(interest_rate, date) FROM previous GROUP BY account_id
)
QUALIFY interest_rate IS DISTINCT FROM lag(interest_rate) OVER (PARTITION BY account_id ORDER BY date)
ORDER BY account_id, date
