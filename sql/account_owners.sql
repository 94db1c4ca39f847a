/*
description = "Every account number that is listed or has a transaction or a balance, with its customer and its life."
grain = ["account_id"]
inputs = ["account_lives"]
needs = "transactions or accounts"
sharded = true
date_column = "first_date"

[columns]
account_id = ["VARCHAR", "The account."]
customer_id = ["VARCHAR", "Its owner: the primary one, under its latest number. With none, its own ID, or account:ID if a customer has that ID."]
product = ["VARCHAR", "As in accounts."]
first_date = ["DATE", "Its first posting date. Null if it has no transactions."]
holder_type = ["VARCHAR", "As in accounts."]
owners = ["INTEGER", "More than 1 for a joint account: see account_holders."]
opened_date = ["DATE", "The day it opened, under its first number."]
acquired_date = ["DATE", "The day the bank bought it, if it did."]
closed_date = ["DATE", "The day it closed, or left a full master. Null for a number that was renumbered."]
is_dated = ["BOOLEAN", "False where it left the master with no closing date."]
held_from = ["DATE", "Its first day in daily_balances. Null if it has none."]
held_to = ["DATE", "Its last, if it has ended."]
original_account_id = ["VARCHAR", "Its first number, which follows it through every renumbering."]
previous_account_id = ["VARCHAR", "The number that this one took over from."]
is_inferred = ["BOOLEAN", "True where that was matched, and not given by the master."]
renumbered_date = ["DATE", "The day it took over."]
brought_forward = ["DECIMAL(18,2)", "The amount of the transaction that brought the balance in, if one did."]
next_account_id = ["VARCHAR", "The number that took over from this one."]
handover_date = ["DATE", "The day that one did."]
carried_out = ["DECIMAL(18,2)", "The amount of the transaction that took the balance out, if one did."]
*/

FROM account_lives ORDER BY account_id
