import random
from datetime import date, timedelta

import polars as pl
from ledgers import assert_equals_rebuild, deliver_by_nights

import bankmicro

ACCOUNTS = "account_id,customer_id,product\nchk,c,checking\nsav,c,savings\ncard,c,credit_card\n"
HEADER = "account_id,posted_date,amount,description,mcc\n"
LINKS = """
    SELECT link_type, amount, from_account_id, from_date, to_account_id, to_date
    FROM account_links ORDER BY amount, from_date, from_account_id"""


def load(project, rows, accounts=ACCOUNTS):
    project.put("accounts.csv", accounts)
    project.put("transactions.csv", HEADER + "".join(f"{row}\n" for row in rows))
    project.refresh()


def test_what_links_and_what_does_not(project):
    load(
        project,
        [
            "chk,2024-03-01,-1,ONLINE TRANSFER TO SAV 1234,",
            "sav,2024-03-04,1,ONLINE TRANSFER FROM CHK 9876,",
            "card,2024-03-01,2,PAYMENT - THANK YOU,",
            "chk,2024-03-03,-2,CITI CARD ONLINE PMT,",
            "chk,2024-03-01,-3,,",
            "sav,2024-03-01,3,,",
            # A purchase, with or without its code, and a credit of the same amount.
            "chk,2024-03-01,-10,CORNER GROCER,",
            "sav,2024-03-01,10,TRANSFER FROM BROKER,",
            "chk,2024-03-01,-11,ACE TRANSFER AND STORAGE,4214",
            "sav,2024-03-01,11,TRANSFER FROM BROKER,",
            "chk,2024-03-01,-12,DEBIT CARD PAYMENT CORNER GROCER,",
            "card,2024-03-01,12,PAYMENT - THANK YOU,",
            # A refund to the card, other people's money, too late, one account, another customer.
            "chk,2024-03-01,-13,VISA PAYMENT,",
            "card,2024-03-01,13,SHOE SHOP,",
            "chk,2024-03-01,-14,ZELLE TRANSFER TO ANN,",
            "sav,2024-03-01,14,ZELLE TRANSFER FROM BO,",
            "chk,2024-03-01,-15,TRANSFER,",
            "sav,2024-03-06,15,TRANSFER,",
            "chk,2024-03-01,-16,TRANSFER,",
            "chk,2024-03-01,16,TRANSFER,",
            "chk,2024-03-01,-17,TRANSFER,",
            "stranger,2024-03-01,17,TRANSFER,",
            "chk,2024-03-01,-18,,",
            "sav,2024-03-02,18,,",
        ],
    )
    assert project.rows(LINKS) == [
        "transfer|1.00|chk|2024-03-01|sav|2024-03-04",
        "card_payment|2.00|chk|2024-03-03|card|2024-03-01",
        "transfer|3.00|chk|2024-03-01|sav|2024-03-01",
    ]
    assert project.rows("SELECT amount FROM account_links WHERE NOT is_stated") == ["3.00"]
    project.configure("[links]\nmax_days = 5")
    project.refresh()
    assert project.rows(LINKS)[3:] == ["transfer|15.00|chk|2024-03-01|sav|2024-03-06"]
    project.configure("[links]\nmax_days = -1")
    assert "links.max_days" in project.refused(bankmicro.UsageError)


def test_money_that_passes_through_an_account_makes_two_links(project):
    moves = [("a", -5), ("c", 5), ("c", -5), ("b", 5)]
    load(
        project,
        [f"{account},2024-03-01,{amount},TRANSFER," for account, amount in moves],
        "account_id,customer_id\na,x\nb,x\nc,x\n",
    )
    assert project.rows("SELECT from_account_id, to_account_id FROM account_links ORDER BY 1") == [
        "a|c",
        "c|b",
    ]


# Each text's role as a debit, as a credit to a deposit account, and as a credit to a card.
ROLES = {
    "TRANSFER": ("out", "in", "paid"),
    "VISA PAYMENT": ("card", None, "paid"),
    "AUTOPAY": ("bill", None, "paid"),
    "": ("debit", "credit", "paid"),
    "CORNER GROCER": (None, None, None),
}
RULES = [("out", "in", 4), ("card", "paid", 7)]
RULES += [(role, "paid", 4) for role in ("out", "bill", "debit")]
RULES += [("out", "credit", 0), ("debit", "in", 0), ("debit", "credit", 0)]


def random_ledger(seed):
    rng = random.Random(seed)
    accounts, rows = [], []
    for customer in range(200):
        own = rng.sample(["checking", "savings", "market", "credit_card"], rng.randint(1, 4))
        accounts += [(f"{customer}{product}", f"c{customer}", product) for product in own]
        for _ in range(rng.choice([0, 1, 20, 80])):
            day = date(2024, 1, 20) + timedelta(rng.randrange(20))
            amount, text = rng.choice([-20, -10, 10, 20]), rng.choice(list(ROLES))
            rows.append((f"t{len(rows):05}", f"{customer}{rng.choice(own)}", day, amount, text))
    names = ["transaction_id", "account_id", "posted_date", "amount", "description"]
    return (
        pl.DataFrame(accounts, ["account_id", "customer_id", "product"], orient="row"),
        pl.DataFrame(rows, names, orient="row"),
    )


def slow_links(accounts, transactions):
    links = []
    for _, own in transactions.join(accounts, on="account_id").group_by(
        "customer_id", pl.col("amount").abs()
    ):
        legs = []
        for name, account, day, amount, text, _, product in own.rows():
            role = ROLES[text][0 if amount < 0 else 2 if product == "credit_card" else 1]
            if role and (product != "credit_card" or role in ("out", "paid")):
                legs.append((day, account, text, name, role, amount))
        signs = {(leg[0], leg[1], leg[5]) for leg in legs}
        legs.sort(key=lambda leg: (leg[0], (leg[0], leg[1], -leg[5]) not in signs, *leg[1:4]))
        for today in sorted({leg[0] for leg in legs}):
            for out, into, days in RULES:
                now, before = [today], [today - timedelta(n + 1) for n in range(days)]
                for debit_days, credit_days in ((now, now), (before, now), (now, before)):
                    for debit in [x for x in legs if x[4] == out and x[0] in debit_days]:
                        for credit in legs:
                            if (
                                credit[4] == into
                                and credit[0] in credit_days
                                and credit[1] != debit[1]
                            ):
                                links.append((debit[3], credit[3]))
                                legs.remove(debit)
                                legs.remove(credit)
                                break
    return sorted(links)


def stored_links(project):
    return project.sql("""
        SELECT d.transaction_id AS debit, c.transaction_id AS credit FROM account_links
        JOIN transactions d ON (d.load_id, d.line) = (from_load_id, from_line)
        JOIN transactions c ON (c.load_id, c.line) = (to_load_id, to_line) ORDER BY ALL""").rows()


def test_nightly_links_equal_a_slow_matching_through_corrections(project):
    accounts, transactions = random_ledger(1)
    project.put("accounts.csv", accounts)
    deliver_by_nights(project, transactions, 2)
    expected = slow_links(accounts, transactions)
    assert len(expected) > 100
    assert stored_links(project) == expected
    cut = date(2024, 1, 30)
    early = slow_links(accounts, transactions.filter(pl.col("posted_date") <= cut))
    assert set(early) < set(expected), "later rows undo no link"

    late = (pl.col("posted_date") > cut) & (pl.int_range(pl.len()) % 7 == 0)
    transactions = transactions.with_columns(
        amount=pl.when(late).then(-pl.col("amount")).otherwise("amount")
    )
    project.put("transactions_fix.csv", transactions.filter(late))
    project.refresh()
    assert stored_links(project) == slow_links(accounts, transactions)

    accounts = accounts.with_columns(pl.col("customer_id").str.head(2))
    project.put("accounts.csv", accounts)
    project.refresh()
    assert stored_links(project) == slow_links(accounts, transactions)
    assert_equals_rebuild(project)


def test_many_rows_of_one_amount_link_one_to_one(project):
    rows = ["chk,2024-03-01,-5,TRANSFER,"] * 30_000 + ["sav,2024-03-02,5,TRANSFER,"] * 20_000
    load(project, rows)
    assert project.rows(
        "SELECT count(*), count(DISTINCT from_line), count(DISTINCT to_line) FROM account_links"
    ) == ["20000|20000|20000"]
