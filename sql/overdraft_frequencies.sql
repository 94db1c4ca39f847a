/*
description = "How many accounts have each number of overdrafts and returned items, and where heavy use begins."
grain = ["occurrences"]
inputs = ["overdraft_events"]
needs = "overdraft_events"

[columns]
occurrences = ["INTEGER", "Overdrafts and returned items in all of the data."]
accounts = ["INTEGER", "Accounts with that many."]
share_at_least = ["DOUBLE", "The share of all overdrafters that have that many or more."]
segment = ["VARCHAR", "heavy where that share is at most a fifth, and otherwise light."]
*/

SELECT
    occurrences,
    accounts,
    at_least / total AS share_at_least,
    if(5 * at_least <= total, 'heavy', 'light') AS segment
FROM (
    SELECT
        occurrences,
        count(*) AS accounts,
        sum(count(*)) OVER (ORDER BY occurrences DESC) AS at_least,
        sum(count(*)) OVER () AS total
    FROM (SELECT count(*) AS occurrences FROM overdraft_events WHERE is_counted GROUP BY account_id)
    GROUP BY occurrences
)
ORDER BY occurrences
