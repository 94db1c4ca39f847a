SELECT account_id, sum(amount) AS net FROM transactions GROUP BY ALL
