import random
from collections import Counter
from datetime import date, timedelta

import polars as pl
import pytest
from ledgers import assert_equals_rebuild, deliver_by_nights

import bankmicro
from bankmicro.features.overdrafts.ordering import Posting, in_order

HEADER = "account_id,posted_date,amount,balance,description\n"
# The two worked ledgers of Liu, Montgomery and Srinivasan.
TABLE_1 = """\
T,2012-11-14,-80.00,63.15,ATM withdrawal
T,2012-11-15,-130.41,-67.26,Check cashed for electric payment
T,2012-11-15,-31.00,-98.26,Overdraft item fee
T,2012-11-16,287.42,189.16,Salary from direct deposit
T,2012-11-17,0,189.16,Balance inquiry
T,2012-11-17,-97.84,91.32,Debit card purchase at supermarket
"""
FIGURE_2 = """\
F,2012-08-17,734.11,1705.34,SALARY
F,2012-08-17,-535,1170.34,BILLPAY RENT
F,2012-08-17,-96.85,1073.49,PURCHASE DEPARTMENT STORE
F,2012-08-17,-87,986.49,PURCHASE ELECTRONICS
F,2012-08-18,-56.99,929.5,PURCHASE CLOTHING
F,2012-08-18,-15.23,914.27,PURCHASE RESTAURANT
F,2012-08-18,-585.05,329.22,BILLPAY MORTGAGE
F,2012-08-19,-106.3,222.92,PURCHASE HOME
F,2012-08-19,-92.52,130.4,PURCHASE GROCERY
F,2012-08-20,-38.59,91.81,PURCHASE RESTAURANT
F,2012-08-20,-37.13,54.68,PURCHASE ONLINE SPORTS
F,2012-08-20,-33.52,21.16,PURCHASE CLOTHING
F,2012-08-21,-25,-3.84,PURCHASE RESTAURANT
F,2012-08-21,-17.12,-20.96,PURCHASE BEAUTY
F,2012-08-22,-6.31,-27.27,PURCHASE GAME STORE
F,2012-08-22,-4.95,-32.22,PURCHASE COFFEE
F,2012-08-23,180,147.78,ATM DEPOSIT
F,2012-08-23,-31,116.78,OVERDRAFT FEE
F,2012-08-23,-31,85.78,OVERDRAFT FEE
F,2012-08-23,-31,54.78,OVERDRAFT FEE
F,2012-08-23,-31,23.78,OVERDRAFT FEE
"""
EPISODES = """
    SELECT account_id, start_date, days_to_cure, depth, items, fees, refunded_fees, trigger_amount,
        trigger_channel
    FROM overdraft_episodes ORDER BY ALL"""


@pytest.mark.parametrize("step", [1, -1], ids=["as printed", "newest first"])
def test_the_papers_ledgers(project, step):
    project.put("transactions.csv", HEADER + "".join((FIGURE_2 + TABLE_1).splitlines(True)[::step]))
    project.refresh()
    assert project.rows(EPISODES) == [
        "F|2012-08-21|2|32.22|4|124.00|0.00|25.00|debit_card",
        "T|2012-11-15|1|98.26|1|31.00|0.00|130.41|check",
    ]
    assert project.rows("SELECT item_amount FROM overdraft_episodes ORDER BY 1")[0] == "53.38"
    days = """
        SELECT closing_balance, income, bills, spending, fees, balance_checks, round(fee_ratio, 2)
        FROM account_days WHERE account_id = 'T' OR date < '2012-08-24' ORDER BY date"""
    assert project.rows(days) == [
        "986.49|734.11|535.00|183.85|0.00|0|",
        "329.22|0.00|585.05|72.22|0.00|0|",
        "130.40|0.00|0.00|198.82|0.00|0|",
        "21.16|0.00|0.00|109.24|0.00|0|",
        "-20.96|0.00|0.00|42.12|0.00|0|",
        "-32.22|0.00|0.00|11.26|0.00|0|",
        "23.78|180.00|0.00|0.00|124.00|0|3.85",
        "63.15|0.00|0.00|80.00|0.00|0|",
        "-98.26|0.00|130.41|0.00|31.00|0|0.46",
        "189.16|287.42|0.00|0.00|0.00|0|",
        "91.32|0.00|0.00|97.84|0.00|1|",
    ]


def test_running_balances_order_a_shuffled_day():
    dice = random.Random(1)
    for _ in range(300):
        balance, rows = 10, []
        for position in range(dice.randint(2, 9)):
            amount = dice.choice([-10, -5, 5, 10])
            balance += amount
            rows.append(Posting(position, amount, balance, None, None))
        dice.shuffle(rows)
        ordered, source = in_order(rows, 10, "credits_first")
        assert source == "balances" and sorted(ordered) == sorted(rows)
        balance = 10
        for row in ordered:
            balance += row.amount
            assert balance == row.stated_balance


CASES = """\
account_id,posted_date,posted_time,amount,description,channel,tran_code
card,2025-03-03,,-500,SHOP,card,
coded,2025-03-03,,-110,X,ach,1
coded,2025-03-04,,-30,X,,0910
coded,2025-03-05,,-25,FEE,,7
coded,2025-03-06,,30,X,,910
dip,2025-03-03,08:00,-150,SHOP,card,
dip,2025-03-03,09:00,200,PAY,,
dip_fee,2025-03-03,08:00,-150,SHOP,card,
dip_fee,2025-03-03,09:00,200,PAY,,
dip_fee,2025-03-04,,-35,OVERDRAFT FEE,,
early,2025-03-03,,5,CASH,,
lost,2025-03-03,,-110,SHOP,card,
lost,2025-03-08,,10,CHARGE OFF NEGATIVE BALANCE,,
timed,2025-03-03,10:00,-60,LATER,atm,
timed,2025-03-03,09:00,-70,EARLIER,check,
twice,2025-03-03,,-110,SHOP,card,
twice,2025-03-04,,20,CASH,,
twice,2025-03-05,,-35,OVERDRAFT FEE,,
unanchored,2025-03-03,,-500,SHOP,card,
unanchored,2025-03-04,,-35,OVERDRAFT FEE,,
unknown,2025-03-03,,-500,SHOP,card,
unnamed,2025-03-03,,-110,SHOP,card,
unnamed,2025-03-03,,-3,FEE,,
unnamed,2025-03-04,,-35,FEE,,
unnamed,2025-03-04,,-20,MONTHLY FEE,,
unnamed,2025-03-09,,35,FEE REFUND,,
unordered,2025-03-03,,-150,SHOP,card,
unordered,2025-03-03,,200,PAY,,
"""


def test_circumstances(project):
    anchored = ["coded", "dip", "dip_fee", "lost", "timed", "twice", "unnamed", "unordered"]
    project.put("transactions.csv", CASES)
    project.put(
        "accounts.csv",
        "account_id,product,opening_balance\ncard,Credit Card,0\nearly,checking,-40\n"
        + "".join(f"{name},checking,100\n" for name in anchored),
    )
    project.configure('[overdrafts.codes]\n910 = "overdraft"')
    project.refresh()
    assert project.rows(EPISODES) == [
        "coded|2025-03-03||65.00|1|30.00|30.00|110.00|ach",
        "dip_fee|2025-03-03|0|50.00|1|35.00|0.00|150.00|debit_card",
        "early|2025-03-03||40.00|0|0.00|0.00||",
        "lost|2025-03-03||10.00|1|0.00|0.00|110.00|debit_card",
        "timed|2025-03-03||30.00|1|0.00|0.00|60.00|atm",
        "twice|2025-03-03|1|10.00|1|35.00|0.00|110.00|debit_card",
        "twice|2025-03-05||25.00|0|0.00|0.00|35.00|fee",
        "unnamed|2025-03-03||68.00|1|35.00|35.00|110.00|debit_card",
    ]
    assert project.rows("SELECT outcome FROM overdraft_episodes WHERE account_id = 'lost'") == [
        "charged_off"
    ]
    assert project.rows("SELECT sum(income) FROM account_days WHERE account_id = 'lost'") == [
        "0.00"
    ]
    counts = dict(project.sql("SELECT account_id, overdrafts FROM overdraft_segments").rows())
    assert "card" not in counts
    assert {name for name, count in counts.items() if count == 1} == {
        *("coded", "dip_fee", "lost", "timed", "twice", "unanchored", "unnamed")
    }
    assert project.rows("SELECT account_id FROM overdraft_segments WHERE segment IS NULL") == [
        "unknown"
    ]


def test_the_review_list_follows_the_choice_in_force(project):
    items = {
        "atm": ["CASH,atm"],
        "card": ["SHOP,card"],
        "check": ["1001,check"],
        "in": ["SHOP,card"],
        "joined": ["SHOP,card"],
        "left": ["SHOP,card"],
        "mixed": ["SHOP,card", "1001,check"],
        "recurring": ["RECURRING GYM,card"],
        "unstated": ["SHOP,card"],
    }
    lines = [
        "account_id,posted_date,amount,description,channel",
        "atm,2025-03-09,35,OD FEE REFUND,",
    ]
    for name, debits in items.items():
        lines += [f"{name},2025-03-03,-20,{debit}" for debit in debits]
        lines.append(f"{name},2025-03-04,-35,OVERDRAFT FEE,")
    project.put("transactions.csv", "\n".join(lines) + "\n")
    choices = dict.fromkeys(items, "N") | {"in": "Y", "left": "Y", "unstated": ""}
    header = "account_id,opening_balance,overdraft_opt_in,as_of_date\n"
    project.put(
        "accounts_1.csv", header + "".join(f"{n},0,{c},2025-01-31\n" for n, c in choices.items())
    )
    project.refresh()
    project.put("accounts_2.csv", header + "joined,0,Y,2025-03-31\nleft,0,N,2025-03-31\n")
    project.refresh()
    found = "SELECT account_id, item_channel, is_refunded, could_be_other_item"
    assert project.rows(f"{found} FROM overdraft_fee_review ORDER BY ALL") == [
        "atm|atm|True|False",
        "card|debit_card|False|False",
        "joined|debit_card|False|False",
        "mixed|debit_card|False|True",
    ]


# Each account starts with 50, and has not opted in. A row is its day in June, amount and text.
AWKWARD = {
    "next_day": [(2, -80, "CHECK 71"), (3, -30, "OVERDRAFT FEE")],
    "card_after": [(2, -80, "CHECK 72"), (3, -5, "POS OAK CAFE"), (3, -30, "OVERDRAFT FEE")],
    "check_after": [(2, -80, "POS OAK CAFE"), (3, -5, "CHECK 73"), (3, -30, "OVERDRAFT FEE")],
    "twice_back": [
        *((2, -300, "ACH OAK HOMES"), (3, 300, "ACH RETURN OAK HOMES"), (3, -20, "NSF FEE")),
        *((9, -300, "ACH OAK HOMES RETRY PYMT"), (10, 300, "RETURNED ITEM"), (10, -20, "NSF FEE")),
    ],
    "fee_first": [(2, -300, "CHECK 74"), (2, -20, "OD/NSF FEE"), (3, 300, "RETURN CHECK 74")],
    "paid": [(2, -80, "CHECK 75"), (3, -30, "INSUFFICIENT FUNDS FEE")],
    "one_row": [
        (2, -80, "CHECK 76"),
        (2, -9, "CHECK 77"),
        (3, -60, "OVERDRAFT FEE 2 ITEMS AT 30.00"),
    ],
    "refunded": [
        *((2, -80, "CHECK 78"), (3, -30, "OVERDRAFT PD"), (4, -9, "CHECK 79"), (4, -9, "CHECK 80")),
        *((5, -60, "OVERDRAFT FEE"), (6, 60, "FEE REVERSAL"), (9, 30, "COURTESY REFUND")),
    ],
    "lost": [
        *((2, -80, "CHECK 81"), (3, -30, "OVERDRAFT FEE")),
        *((10, 30, "CHARGE OFF FEES"), (11, 30, "FORCE CLOSED ACCOUNT")),
    ],
    "sustained": [(2, -80, "POS OAK CAFE"), (9, -25, "EXTENDED OVERDRAFT FEE")],
    "held": [(2, -10, "POS OAK CAFE"), (3, -30, "OVERDRAFT FEE")],
}


def test_returns_refunds_charge_offs_and_the_banks_lag(project):
    rows = [(n, date(2025, 6, d), a, text) for n, own in AWKWARD.items() for d, a, text in own]
    rows = pl.DataFrame(rows, ["account_id", "posted_date", "amount", "description"], orient="row")
    accounts = {"account_id": list(AWKWARD), "opening_balance": 50, "overdraft_opt_in": False}
    project.put("accounts.csv", pl.DataFrame(accounts))
    for number, days in enumerate([(1, 2), (3, 9), (10, 30)]):
        piece = rows.filter(pl.col("posted_date").dt.day().is_between(*days))
        project.put(f"transactions_{number}.csv", piece)
        project.refresh()
    assert project.rows("""
        SELECT account_id, overdrafts, returned_items, fees::INT, refunded_fees::INT,
            uncollected_fees::INT, outcome, reason
        FROM overdraft_segments
        LEFT JOIN (SELECT account_id, outcome FROM overdraft_episodes) USING (account_id)
        LEFT JOIN (SELECT account_id, reason FROM overdraft_fee_review) USING (account_id)
        ORDER BY ALL""") == [
        "card_after|2|0|30|0|0|open|",
        "check_after|2|0|30|0|0|open|item",
        "fee_first|0|1|20|0|0||",
        "held|1|0|30|0|0||available_balance",
        "lost|1|0|30|0|30|charged_off|",
        "next_day|1|0|30|0|0|open|",
        "one_row|2|0|60|0|0|open|",
        "paid|1|0|30|0|0|open|",
        "refunded|3|0|90|90|0|open|",
        "sustained|1|0|25|0|0|open|continuous",
        "twice_back|0|2|40|0|0||",
    ]
    sizes = "SELECT DISTINCT amount FROM overdraft_events WHERE fee_type = 'overdraft'"
    assert project.rows(sizes) == ["30.00"]
    assert project.rows("SELECT sum(bills) FROM account_days WHERE account_id = 'twice_back'") == [
        "0.00"
    ]
    assert_equals_rebuild(project)


START = date(2024, 1, 1)


def random_ledger(seed, accounts=100, days=420):
    """Rows, and each account's episodes and overdraft days as its bookkeeper noted them."""
    dice, rows, episodes, overdrafts = random.Random(seed), [], [], {}
    for number in range(accounts):
        name, balance, episode = f"A{number:02}", 50, None
        overdrafts[name], pace = [], dice.choice([0.004, 0.01, 0.03, 0.2])
        for offset in range(days):
            if (
                offset
                and (number < 3 or dice.random() > pace)
                and (number, offset) != (5, days - 1)
            ):
                continue
            day = START + timedelta(offset)
            posted = [(dice.randint(20, 400), "DEPOSIT")] if dice.random() < 0.5 else []
            if episode and episode["fees"] > episode["refunded"] and dice.random() < 0.2:
                posted.append((35, "OVERDRAFT FEE REFUND"))
                episode["refunded"] += 35
            balance += sum(amount for amount, _ in posted)
            items = 0
            for _ in range(dice.randint(0 if posted else 1, 3)):
                amount = dice.randint(1, 60)
                posted.append((-amount, "SHOP"))
                balance -= amount
                if balance < 0:
                    items += 1
                    episode = episode or Counter(depth=0, trigger=amount, start=offset)
            posted += [(-35, "OVERDRAFT FEE")] * items
            balance -= 35 * items
            overdrafts[name] += [offset] * items
            rows += [(name, day, amount, text) for amount, text in posted]
            if episode:
                episode.update(items=items, fees=35 * items)
                episode["depth"] = max(episode["depth"], -balance)
                if balance >= 0:
                    episodes.append((name, episode, offset - episode["start"]))
                    episode = None
        if episode:
            episodes.append((name, episode, None))
    columns = ["account_id", "posted_date", "amount", "description"]
    return pl.DataFrame(rows, columns, orient="row"), episodes, overdrafts


def test_against_a_bookkeeper_and_night_by_night(project):
    rows, episodes, overdrafts = random_ledger(0)
    project.put(
        "accounts.csv", pl.DataFrame({"account_id": list(overdrafts), "opening_balance": 50})
    )
    deliver_by_nights(project, rows, 2)
    found = project.sql(EPISODES).drop("trigger_channel").rows()
    assert len(found) > 50
    figures = ("depth", "items", "fees", "refunded", "trigger")
    assert found == [
        (name, START + timedelta(episode["start"]), days, *(episode[key] for key in figures))
        for name, episode, days in episodes
    ]
    counts = [len(days) for days in overdrafts.values() if days]
    tiers = {0: "non_overdrafter", 3: "infrequent", 10: "occasional", 20: "moderately_frequent"}
    expected = []
    for name, days in overdrafts.items():
        is_heavy = sum(count >= len(days) for count in counts) <= 0.2 * len(counts)
        segment = "heavy" if is_heavy else "light" if days else "non_overdrafter"
        yearly = sum(day >= 420 - 365 for day in days)
        tier = next((tier for most, tier in tiers.items() if yearly <= most), "very_frequent")
        expected.append((name, len(days), segment, tier))
    query = "SELECT account_id, overdrafts, segment, cfpb_tier FROM overdraft_segments ORDER BY ALL"
    assert project.sql(query).rows() == expected
    assert len({row[2] for row in expected}) == 3 and len({row[3] for row in expected}) == 5

    late = rows.sample(40, seed=1).with_columns(posted_date=START + timedelta(300))
    project.put("transactions_late.csv", late)
    project.put("accounts_2.csv", "account_id,product\nA07,credit_card\n")
    project.refresh()
    assert_equals_rebuild(project)
    project.put("transactions_later.csv", late.with_columns(posted_date=START + timedelta(350)))
    project.refresh()
    assert_equals_rebuild(project)


def test_accounts_alone_give_empty_tables(project):
    project.put("accounts.csv", "account_id,overdraft_opt_in\nA,N\n")
    project.refresh()
    for table in ("events", "episodes", "frequencies", "segments", "fee_review"):
        assert project.rows(f"FROM overdraft_{table}") == []
    assert project.rows("FROM account_days") == []


def test_lags_out_of_order_are_refused(project):
    project.configure("[overdrafts]\nmin_fee_lag_days = 9")
    assert "more than max_fee_lag_days" in project.refused(bankmicro.UsageError)


def test_berkas_penalty_interest_follows_an_episode(project, data):
    rows = pl.read_csv(
        (data / "berka" / "trans.asc").read_bytes().rsplit(b"\r\n", 1)[0], separator=";"
    ).filter(pl.col("date") < 940331)
    project.put(
        "transactions.csv",
        rows.select(
            "account_id",
            "balance",
            posted_date=pl.col("date") + 19_000_000,
            amount=pl.when(type="PRIJEM").then("amount").otherwise(-pl.col("amount")),
            description="k_symbol",
        ),
    )
    project.configure('[balances]\ntolerance = 1\n[overdrafts.codes]\n"SANKC. UROK" = "interest"')
    project.refresh()
    # The bank also charged two accounts that came close to zero without passing it.
    charges = project.sql("""
        SELECT episode_start IS NOT NULL AS has_episode, min(d.balance) < 0 AS went_under
        FROM overdraft_events AS e JOIN daily_balances AS d USING (account_id)
        WHERE fee_type = 'interest' AND d.date BETWEEN e.date - 35 AND e.date
        GROUP BY e.account_id, e.date, sequence, has_episode""")
    assert charges.height == rows.filter(k_symbol="SANKC. UROK").height == 55
    assert charges["has_episode"].to_list() == charges["went_under"].to_list()
    assert charges["has_episode"].sum() == 48
