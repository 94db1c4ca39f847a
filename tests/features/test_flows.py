"""Households whose money is not what it first seems, and that every table agrees about it."""

from datetime import date, timedelta

import polars as pl
import pytest
from ledgers import assert_equals_rebuild
from polars.testing import assert_frame_equal

import bankmicro

START, CUT = date(2025, 1, 1), 63
FRIDAYS, MONTHS = range(2, 180, 14), (5, 36, 64, 95, 125, 156)
PAY = [(day, 1000.25, "ZORK MILLS PAYROLL") for day in FRIDAYS]


def each(days, amount, text):
    return [(day, amount, text) for day in days]


# An account is customer:product. A row is its day, amount and text.
LEDGERS = {
    "cd:checking": [(60, 9000, "CD MATURITY 1"), (62, -9000, "CD PURCHASE 2")],
    "cd:time_deposit": [(60, -9000, "REDEEMED")],
    "borrower:checking": [(40, 8000, "LOAN PROCEEDS"), *each(MONTHS[2:], -300, "ZORK AUTO LOAN")],
    "member:checking": [(40, 8000, "LOAN DISBURSEMENT"), *each(MONTHS[2:], -300, "LOAN PMT 5")],
    "member:loan": [(40, -8000, "NEW NOTE"), *each(MONTHS[2:], 300, "SCHEDULED")],
    "advance:checking": [
        *each(range(9, 150, 14), 75, "BRIGIT"),
        *each(range(16, 157, 14), -75, "BRIGIT"),
    ],
    "investor:checking": [
        *each(MONTHS, -400, "E*TRADE ACH"),
        (90, 700, "FID BKG SVC LLC MONEYLINE"),
    ],
    "cards:checking": [*each(MONTHS, -50, "AMEX EPAYMENT"), *each(MONTHS, -60, "CITI AUTOPAY")],
    "slow_card:checking": [(66, -120, "CREDIT CARD PAYMENT")],
    "slow_card:credit_card": [(50, -120, "OAK GROCERY"), (60, 120, "PAYMENT THANK YOU")],
    "bounced:checking": [
        *((61, 500, "MOBILE DEPOSIT"), (66, -500, "RETURNED DEPOSITED ITEM")),
        *((62, -700, "ELM APARTMENTS"), (64, 700, "ACH RETURN"), (68, -700, "ELM APARTMENTS")),
    ],
    "reversed:checking": [
        *PAY,
        (60, 1000.25, "ZORK MILLS PAYROLL"),
        (65, -1000.25, "ZORK REVERSAL"),
    ],
    "people:checking": [
        (70, -80, "Zelle Transfer Conf# a9; JO"),
        (71, 30, "Zelle payment from AL"),
    ],
    "wallet:checking": [(70, -45, "PAYPAL INST XFER 250312 LOWES PAT DOE"), (80, 15, "LOWES 0412")],
    "driver:checking": each(
        range(3, 90, 9), 41.5, "MONEY TRANSFER AUTHORIZED ON 01/05 FROM Lyft CA"
    ),
    "strangers:checking": [(70, -200, "TRANSFER TO AUNT MAE")],
    "strangers:savings": [(72, 200, "TRANSFER FROM COUSIN BO")],
    "moved:checking": [
        (0, 2500, "BALANCE FORWARD"),
        (70, 90, "QUORN"),
        (71, -20, None),
        (72, 3, "INTEREST"),
    ],
    "told:checking": [
        (70, -300, "ZED HOLDINGS 4401"),
        (71, -8, "POS JOES PZA 12"),
        (72, -12, "MONTHLY FEE"),
    ],
    "couple:checking": [
        *each(FRIDAYS, 900.11, "ELM CLINIC DES:PAYROLL ID:1 INDN:PAT DOE CO ID:9 PPD"),
        *each(FRIDAYS, 800.22, "ELM CLINIC DES:PAYROLL ID:2 INDN:SAM DOE CO ID:9 PPD"),
    ],
    # The 1st and 15th of each month, two business days early.
    "early:checking": each(
        (12, 28, 42, 56, 70, 85, 100, 118, 132, 147, 161, 177), 700.5, "DFAS-IN"
    ),
    "bills:checking": [
        *each((1, 40, 62, 104, 127, 165), -71, "OAK ELECTRIC CO ONLINE PMT"),
        *((day, -400.25 - day % 3 / 100, "ELM MTG") for day in FRIDAYS),
        *each((3, 62, 123), -90, "AMES WATER UTILITY"),
        *each(MONTHS * 2, -25, "IRON GYM"),
        *each(MONTHS, -9.99, "RECURRING PAYMENT AUTHORIZED ON 01/05 SPOTIFY NY S1234567 CARD 1111"),
    ],
}
SETTINGS = """
    [flows.overrides]
    "zed holdings" = "investment"
    [categories.names]
    "joes pza" = "JOE'S PIZZA"
    """


@pytest.fixture(scope="module")
def bank(new_project):
    """Its first snapshot ends on the day CUT, before some of the returns and second sides."""
    project = new_project()
    rows = pl.DataFrame(
        [
            (a, START + timedelta(d), f"{size:.2f}", t)
            for a, own in LEDGERS.items()
            for d, size, t in own
        ],
        ["account_id", "posted_date", "amount", "description"],
        orient="row",
    )
    accounts = "".join(f"{name},{name.replace(':', ',')},20000\n" for name in LEDGERS)
    project.put("accounts.csv", "account_id,customer_id,product,opening_balance\n" + accounts)
    project.configure(SETTINGS)
    is_early = pl.col("posted_date") <= START + timedelta(CUT)
    for number, piece in enumerate((rows.filter(is_early), rows.filter(~is_early))):
        project.put(f"transactions_{number}.csv", piece)
        project.refresh()
    return project


def test_each_household_has_its_right_sums(bank):
    names = (
        "income spending debt_payments transfers_in transfers_out person_income unexplained_income"
    )
    sums = ", ".join(f"sum({name})::INT" for name in names.split())
    assert bank.rows(f"""
        SELECT customer_id, {sums} FROM customer_months
        WHERE customer_id NOT IN ('couple', 'early', 'bills') GROUP BY ALL ORDER BY ALL""") == [
        "advance|0|0|0|0|0|0|0",
        "borrower|0|1200|1200|0|0|0|0",
        "bounced|0|700|0|0|0|0|0",
        "cards|0|660|660|0|0|0|0",
        "cd|0|0|0|0|9000|0|0",
        "driver|415|0|0|0|0|0|0",
        "investor|0|0|0|700|2400|0|0",
        "member|0|0|0|0|0|0|0",
        "moved|93|20|0|0|0|0|90",
        "people|30|80|0|0|0|30|0",
        "reversed|13003|0|0|0|0|0|0",
        "slow_card|0|120|0|0|0|0|0",
        "strangers|0|0|0|200|200|0|0",
        "told|0|8|0|0|300|0|0",
        "wallet|0|30|0|0|0|0|0",
    ]


def test_flows_say_what_decided_them(bank):
    assert bank.rows("""
        SELECT flow, counterparty, flow_source FROM transaction_flows
        WHERE regexp_matches(account_id, 'told|wallet|bounced|moved')
        ORDER BY account_id, posted_date
    """) == [
        *("returned||return", "returned|ELM APARTMENTS|return", "returned||return"),
        *("returned||return", "bill|ELM APARTMENTS|text"),
        *(
            "bookkeeping||text",
            "unexplained|QUORN|default",
            "unexplained||default",
            "interest||text",
        ),
        *("investment|ZED HOLDINGS|override", "purchase|JOE'S PIZZA|rail", "fee||text"),
        *("purchase|LOWE'S|text", "purchase|LOWE'S|history"),
    ]


def test_streams(bank):
    assert bank.rows("""
        SELECT customer_id, income_type, frequency, median_amount, next_expected_date
        FROM income_streams WHERE customer_id <> 'driver' ORDER BY ALL""") == [
        "couple|pay|biweekly|800.22|2025-07-03",
        "couple|pay|biweekly|900.11|2025-07-03",
        "early|pay|semimonthly|700.50|2025-07-11",
        "reversed|pay|biweekly|1000.25|2025-07-03",
    ]
    assert bank.rows("""
        SELECT payee, type, frequency, payments FROM recurring_streams
        WHERE customer_id IN ('bills', 'advance', 'investor', 'member') ORDER BY ALL""") == [
        "AMES WATER UTILITY|bill|bimonthly|3",
        "ELM MTG|bill|biweekly|13",
        *["IRON GYM|subscription|monthly|6"] * 2,
        "LOAN|bill|monthly|4",
        "OAK ELECTRIC|bill|monthly|6",
        "SPOTIFY|subscription|monthly|6",
    ]


def test_the_query_lists_what_is_left(bank):
    found = bankmicro.query("unexplained_counterparties", bank.root)
    assert found.select("counterparty", "lacks", "total").rows()[0] == ("QUORN", "flow", 90)
    assert found.filter(lacks="category")["counterparty"].to_list() == ["JOE'S PIZZA"]


def test_a_later_return_or_link_changes_no_earlier_answer(bank):
    customers = sorted({name.split(":")[0] for name in LEDGERS})
    asked = [(name, START + timedelta(day)) for name in customers for day in range(58, CUT)]
    then, now = (bankmicro.features_at(bank.root, asked, as_of=n) for n in (1, None))
    assert_frame_equal(then, now)
    assert now.filter(customer_id="bounced")["income_30d"].max() == 500


def test_an_unknown_flow_is_refused(project):
    project.configure('[flows.overrides]\nzed = "invest"')
    assert 'Did you mean "investment"?' in project.refused(bankmicro.UsageError)


MONTH = "date_trunc('month', {})::DATE AS month"
# Pairs of queries that count the same thing for each customer and month, from different tables.
AGREEMENTS = {
    "flows and the change in balance": (
        """SELECT customer_id, month,
            income - spending - fees + transfers_in - transfers_out + other_flows
        FROM customer_months""",
        f"""SELECT customer_id, {MONTH.format("date")}, sum(change) FROM (
            SELECT *, coalesce(balance - lag(balance) OVER days, inflow - outflow) AS change
            FROM daily_balances WINDOW days AS (PARTITION BY account_id ORDER BY date)
        ) JOIN account_owners USING (account_id) GROUP BY ALL""",
    ),
    "spending": (
        "SELECT customer_id, month, spending - debt_payments FROM customer_months",
        f"""SELECT customer_id, {MONTH.format("posted_date")}, -sum(amount)
        FROM spending JOIN account_owners USING (account_id) GROUP BY ALL""",
    ),
    "income": (
        "SELECT customer_id, month, income - interest_income FROM customer_months",
        f"""SELECT customer_id, {MONTH.format("date")}, sum(income)
        FROM account_days JOIN account_owners USING (account_id) GROUP BY ALL""",
    ),
    "the panel's spending": (
        f"""SELECT customer_id, {MONTH.format("date")}, sum(spending + bills)
        FROM account_days JOIN account_owners USING (account_id) GROUP BY ALL""",
        f"""SELECT customer_id, {MONTH.format("posted_date")}, -sum(amount) FROM (
            SELECT account_id, posted_date, amount FROM spending WHERE amount < 0
            UNION ALL SELECT account_id, posted_date, amount FROM transaction_flows
            WHERE flow IN ('card_payment', 'loan') AND amount < 0
                AND counts_as IN ('debt_payments', 'internal')
        ) JOIN account_owners USING (account_id) SEMI JOIN account_days USING (account_id)
        GROUP BY ALL""",
    ),
}


@pytest.mark.parametrize("which", ["bank", "demo_bank"])
def test_every_table_agrees(request, which):
    project = request.getfixturevalue(which)
    for claim, queries in AGREEMENTS.items():
        one, other = ({row for row in project.sql(query).rows() if row[2]} for query in queries)
        assert len(one) > 10 and one == other, claim
    # A month of 30 days is a window of the features, if nothing in it was settled after its end.
    months = project.sql("""
        SELECT customer_id, last_day(month) AS date, income - interest_income AS income, fees,
            spending + coalesce(refunds, 0) AS paid
        FROM customer_months LEFT JOIN (
            SELECT customer_id, date_trunc('month', posted_date)::DATE AS month,
                sum(amount) FILTER (counts_as = 'refunds') AS refunds,
                max(settled_date) AS settled
            FROM transaction_flows JOIN account_owners USING (account_id) GROUP BY ALL
        ) USING (customer_id, month)
        WHERE day(date) = 30 AND NOT is_partial AND coalesce(settled <= date, true)""")
    found = bankmicro.features_at(project.root, months)
    assert found.height > 10
    assert found["income_30d"].to_list() == found["income"].to_list()
    assert found["fees_30d"].to_list() == found["fees"].to_list()
    assert (found["spending_30d"] + found["bills_30d"]).to_list() == found["paid"].to_list()


def test_the_nights_equal_a_rebuild(bank):
    assert_equals_rebuild(bank)


def test_a_renumbered_account_keeps_its_pay_calendar_and_earns_no_balance(project):
    project.put(
        "accounts.csv",
        "account_id,previous_account_id,opened_date,opening_balance\nold,,,0\nnew,old,2025-03-03,\n",
    )
    rows = [("old" if day < 61 else "new", day, *rest) for day, *rest in PAY[:6]]
    rows += [("old", 61, -5001.25, "MISC DEBIT"), ("new", 61, 5001.25, "MISC CREDIT")]
    lines = "".join(f"{a},{START + timedelta(day)},{size},{text}\n" for a, day, size, text in rows)
    project.put("transactions.csv", "account_id,posted_date,amount,description\n" + lines)
    project.refresh()
    assert project.rows("SELECT sum(income), sum(spending) FROM customer_months") == [
        "6001.50|0.00"
    ]
    query = "SELECT next_payday FROM expected_paydays WHERE account_id = 'new'"
    assert project.rows(query) == ["2025-03-28"]
