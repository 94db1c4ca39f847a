/*
description = "How much of each customer's money can be followed from one account to another."
grain = ["customer_id"]
inputs = ["account_owners", "account_links", "unlinked_transfers"]
needs = "transactions, and accounts with customer_id and product"
sharded = true

[columns]
customer_id = ["VARCHAR", "The customer."]
accounts = ["INTEGER", "The customer's accounts, open or closed."]
card_payments = ["INTEGER", "Payments that the customer's credit cards received."]
linked_card_payments = ["INTEGER", "Those that were matched with a debit in another account."]
linked_ratio = ["DOUBLE", "linked_card_payments / card_payments. Null if there are none."]

[audits]
"a customer with a linked payment has two accounts" = """
    FROM customer_linkage WHERE linked_card_payments > 0 AND accounts < 2"""
*/

SELECT
    customer_id,
    count_if(item = 'account') AS accounts,
    count_if(item <> 'account') AS card_payments,
    count_if(item = 'linked') AS linked_card_payments,
    linked_card_payments / nullif(card_payments, 0) AS linked_ratio
FROM (
    SELECT customer_id, 'account' AS item FROM account_owners
    UNION ALL
    SELECT customer_id, 'linked' FROM account_links WHERE link_type = 'card_payment'
    UNION ALL
    SELECT customer_id, 'unlinked' FROM unlinked_transfers WHERE is_card_payment
)
GROUP BY customer_id
ORDER BY customer_id
