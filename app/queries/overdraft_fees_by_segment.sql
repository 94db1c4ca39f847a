/*
question = "Who pays the overdraft fees, net of refunds and charge-offs?"
needs = "overdraft_segments"
*/

SELECT
    coalesce(segment, 'unknown') AS segment,
    count(*) AS accounts,
    round(accounts / sum(accounts) OVER (), 4) AS share_of_accounts,
    sum(overdrafts) AS overdrafts,
    sum(fees - refunded_fees - uncollected_fees) AS net_fees,
    round(net_fees / nullif(sum(net_fees) OVER (), 0), 4) AS share_of_fees
FROM overdraft_segments
GROUP BY 1
ORDER BY net_fees DESC, segment
