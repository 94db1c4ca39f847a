/*
description = "The bank's own totals beside the store's: the general ledger's, and after its last date the masters' sums."
grain = ["date", "covers"]
inputs = ["accounts", "ledger_totals", "product_balances"]
needs = "ledger_totals, or accounts with current_balance"
date_column = "date"

[columns]
date = ["DATE", "The day."]
product = ["VARCHAR", "The product. Null for a total of all deposits."]
stated = ["DECIMAL(18,2)", "The bank's total."]
computed = ["DECIMAL(18,2)", "The store's. Null for a day that the store does not cover."]
difference = ["DECIMAL(18,2)", "Stated less computed."]
ties = ["BOOLEAN", "Whether the difference is within ledger_tolerance."]
covers = ["VARCHAR", "The product, or all deposits."]
source = ["VARCHAR", "ledger_totals, or stated_balances for the sum of a master or a trial balance."]
overdrawn = ["DECIMAL(18,2)", "What the store's overdrawn accounts owe, which a ledger may show as loans."]
unanchored_accounts = ["BIGINT", "Accounts in the store's total whose level is not known."]
omitted = ["DECIMAL(18,2)", "The part of the store's total that is in open accounts which the masters no longer list."]
*/

WITH books AS MATERIALIZED (
    SELECT
        *,
        regexp_matches(product, '(^|_)(credit|card|loan|mortgage|heloc|loc|lease)(_|$)') AS is_debt,
        date >= $daily_start OR date = last_day(date) OR stated_accounts > 0 AS is_whole
    FROM product_balances
),

-- A ledger may be dated on the eve of the first day, or over the weekend after the last.
ledger AS (
    SELECT
        date,
        product,
        coalesce(product, 'all deposits') AS covers,
        product IS NULL OR regexp_matches(product, '^(all|total|(all_|total_)?deposits)$') AS is_total,
        balance AS stated,
        date < $book_start AS is_eve,
        CASE
            WHEN date = $book_start::DATE - 1 AND $book_start >= $posted_start THEN $book_start
            WHEN date > $book_end AND date <= greatest($book_end::DATE + 3, $posted_end) THEN $book_end
            ELSE date
        END AS day
    FROM ledger_totals
),

by_ledger AS (
    SELECT
        l.date,
        l.product,
        l.stated,
        if(day IN (SELECT date FROM books WHERE is_whole), coalesce(sum(
            balance - if(is_eve, net_inflow, 0) + if($balances_overdrafts_are_loans AND NOT is_debt, overdrawn, 0)
        ), 0), NULL) AS computed,
        covers,
        'ledger_totals' AS source,
        coalesce(sum(overdrawn), 0) AS overdrawn,
        coalesce(sum(unanchored_accounts), 0) AS unanchored_accounts,
        0 AS omitted
    FROM ledger AS l LEFT JOIN books AS b ON b.date = l.day AND if(is_total, NOT is_debt, b.product = l.product)
    GROUP BY l.date, l.product, l.stated, covers, day
),

-- A master that gives most of a product's accounts is taken to be meant as all of them.
by_masters AS (
    SELECT
        *,
        if(date > last_master OR $balances_partial_masters, 0, omitted) AS left_out
    FROM books
    LEFT JOIN (
        SELECT coalesce(product, 'unknown') AS product, max(balance_date) AS last_master FROM accounts GROUP BY ALL
    ) USING (product)
    WHERE stated_accounts > 0 AND 2 * stated_accounts >= accounts
        AND (date <= (SELECT max(date) FROM ledger_totals)) IS NOT TRUE
)

SELECT *, stated - computed AS difference, abs(difference) <= $balances_ledger_tolerance AS ties
FROM (
    FROM by_ledger
    UNION ALL
    SELECT date, product, stated, computed + left_out, product, 'stated_balances', overdrawn, 0, left_out FROM by_masters
)
ORDER BY date, covers
