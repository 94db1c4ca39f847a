/*
description = "Each customer's income, spending and balances, month by month, net of own transfers."
grain = ["customer_id", "month"]
inputs = ["monthly_totals", "income_payments"]
needs = "transactions"
sharded = true
date_column = "month"

[columns]
customer_id = ["VARCHAR", "The customer."]
month = ["DATE", "The month's first day."]
days_observed = ["INTEGER", "Its days on which the customer has an account in daily_balances."]
is_partial = ["BOOLEAN", "True where that is not all of them. The sums are not scaled up."]
transactions = ["INTEGER", "Rows posted to the customer's accounts."]
income = ["DECIMAL(18,2)", "Credits to deposit accounts, other than transfers, loans, refunds and returned items."]
paycheck_income = ["DECIMAL(18,2)", "The part of income that is in paychecks."]
tax_refunds = ["DECIMAL(18,2)", "The part of income that is tax refunds."]
paycheck_share = ["DOUBLE", "paycheck_income / income, at most 1. Null with no income."]
spending = ["DECIMAL(18,2)", "The table spending and debt_payments together, as a positive number."]
nondurable_spending = ["DECIMAL(18,2)", "The part known to be nondurable. Null if no spending has a category."]
fees = ["DECIMAL(18,2)", "Fees and interest charged, less those refunded."]
transfers_in = ["DECIMAL(18,2)", "Transfers, investments and card payments from outside the loaded accounts."]
transfers_out = ["DECIMAL(18,2)", "Transfers and investments to outside them, as a positive number."]
average_balance = ["DECIMAL(18,2)", "Of checking and savings together, over the days. Null if one is not anchored."]
lowest_balance = ["DECIMAL(18,2)", "The lowest of those daily balances."]
cash_buffer_days = ["DOUBLE", "The days of that month's spending that the average balance would pay for."]
balance_volatility = ["DOUBLE", "The standard deviation of the daily balances, in dollars."]
income_volatility = ["DOUBLE", "Standard deviation over mean, in the whole months among the last 12. Null under 3."]
spending_volatility = ["DOUBLE", "The same for spending."]
person_income = ["DECIMAL(18,2)", "The part of income that came from people, by Zelle and the like."]
interest_income = ["DECIMAL(18,2)", "The part of income that is interest."]
unexplained_income = ["DECIMAL(18,2)", "The part of income of no known source: cash, checks and other credits in no stream."]
uncategorised_spending = ["DECIMAL(18,2)", "The part of spending of which no category is known."]
debt_payments = ["DECIMAL(18,2)", "The part of spending that repays cards and loans which are not loaded."]
other_flows = ["DECIMAL(18,2)", "Loans, advances, returned items, bookkeeping and money on its way between own accounts, net."]
net_flow = ["DECIMAL(18,2)", "The sum of all its transactions: income - spending - fees + transfers_in - transfers_out + other_flows."]

[audits]
"the lowest balance is not above the average, and a month has 1 to 31 days" = """
    FROM customer_months WHERE lowest_balance > average_balance OR days_observed NOT BETWEEN 1 AND 31"""
"each month's flows add up to its transactions" = """
    FROM customer_months WHERE net_flow <> income - spending - fees + transfers_in - transfers_out + other_flows"""
*/

WITH recognised AS (
    SELECT
        customer_id,
        date_trunc('month', posted_date)::DATE AS month,
        sum(if(income_type = 'pay', amount, 0)) AS pay,
        sum(if(income_type = 'tax_refund', amount, 0)) AS refunded,
        sum(if(flow IN ('cash', 'check', 'unexplained'), amount, 0)) AS explained
    FROM income_payments
    GROUP BY ALL
),

months AS (
    SELECT
        monthly_totals.*,
        days_observed < day(last_day(month)) AS is_partial,
        credits AS income,
        unexplained_credits - coalesce(explained, 0) AS unexplained_income,
        coalesce(pay, 0) AS paycheck_income,
        coalesce(refunded, 0) AS tax_refunds,
        if(is_partial, NULL, income::DOUBLE) AS whole_income,
        if(is_partial, NULL, spending::DOUBLE) AS whole_spending
    FROM monthly_totals LEFT JOIN recognised USING (customer_id, month)
)

SELECT
    *,
    if(income > 0, least(paycheck_income / income, 1), NULL) AS paycheck_share,
    if(spending > 0, if(average_balance < 0, 0, average_balance) / spending * days_observed, NULL)
        AS cash_buffer_days,
    CASE WHEN count(whole_income) OVER year >= 3 AND avg(whole_income) OVER year > 0
        THEN round(stddev(whole_income) OVER year / avg(whole_income) OVER year, 9)
    END AS income_volatility,
    CASE WHEN count(whole_income) OVER year >= 3 AND avg(whole_spending) OVER year > 0
        THEN round(stddev(whole_spending) OVER year / avg(whole_spending) OVER year, 9)
    END AS spending_volatility
FROM months
WINDOW year AS (PARTITION BY customer_id ORDER BY year(month) * 12 + month(month) RANGE 11 PRECEDING)
ORDER BY customer_id, month
