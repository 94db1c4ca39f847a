import random
from collections import Counter, defaultdict
from datetime import date, timedelta

import polars as pl
import pytest
from ledgers import assert_equals_rebuild, deliver_by_nights

from bankmicro.features.overdrafts import panel

START, DAYS = date(2025, 1, 1), 60
# Each kind of row: its description, channel, sign and flow.
KINDS = [
    ("CHECK DEPOSIT", "branch", 1, "income"),
    ("SHOP", "card", -1, "spending"),
    ("SHOP", "card", -1, "spending"),
    ("CASH", "atm", -1, "spending"),
    ("CITY WATER", "ach", -1, "bills"),
    ("1042", "check", -1, "bills"),
    ("SHOP REFUND", "card", 1, "other"),
    ("INTEREST", None, 1, "other"),
    ("MONTHLY FEE", None, -1, "fees"),
    ("TRANSFER FROM BROKER", None, 1, "transfers"),
    ("BALANCE INQUIRY", "online", 0, "checks"),
]
COLUMNS = ["account_id", "posted_date", "amount", "description", "channel", "flow"]
FLOWS = {"income": 1, "bills": -1, "spending": -1, "fees": -1, "transfers": 1, "other": 1}


def random_rows(seed):
    dice, rows = random.Random(seed), [("lone", START, 5, "INTEREST", None, "other")]
    for name in (f"A{number}" for number in range(12)):
        balance = 100
        for offset in range(dice.randrange(20), DAYS):
            day = START + timedelta(offset)
            if dice.random() < 0.7:
                text, channel, sign, flow = dice.choice(KINDS)
                amount = sign * dice.randint(1, 90)
                balance += amount
                rows.append((name, day, amount, text, channel, flow))
                if balance < 0 and flow in ("spending", "bills") and dice.random() < 0.5:
                    rows.append((name, day, -30, "OD ITEM CHG", None, "fees"))
                    balance -= 30
    return rows


def slow_panel(rows):
    days, panel = defaultdict(list), []
    for row in rows:
        days[row[:2]].append(row)
    for name in sorted({row[0] for row in rows}):
        day, balance, checked, worst = min(r[1] for r in rows if r[0] == name), 100, None, 0.0
        while day < START + timedelta(DAYS):
            opening, sums, ratio = balance, Counter(), 0.0
            for _, _, amount, text, _, flow in days[name, day]:
                if text == "OD ITEM CHG":
                    ratio = 30 / -balance
                sums[flow] += amount * FLOWS[flow] if amount else 1
                balance += amount
            gap = checked and (day - checked).days
            flows = (sums[flow] for flow in FLOWS)
            panel.append((name, day, opening, *flows, sums["checks"], gap, pytest.approx(worst)))
            checked, worst = day if sums["checks"] else checked, max(worst, ratio)
            day += timedelta(1)
    return panel


def frame(rows):
    return pl.DataFrame(rows, COLUMNS, orient="row", infer_schema_length=None).drop("flow")


def test_against_a_slow_panel_and_night_by_night(project):
    rows = random_rows(0)
    names = sorted({row[0] for row in rows})
    project.put("accounts.csv", pl.DataFrame({"account_id": names, "opening_balance": 100}))
    deliver_by_nights(project, frame(rows), 3)
    found = project.sql(f"""
        SELECT account_id, date, opening_balance, {", ".join(FLOWS)}, balance_checks,
            days_since_check, worst_fee_ratio
        FROM account_days ORDER BY account_id, date""")
    assert found.rows() == slow_panel(rows)
    assert found["worst_fee_ratio"].n_unique() > 5

    project.put(
        "transactions_late.csv", f"account_id,posted_date,amount\nA1,{START + timedelta(40)},-7\n"
    )
    project.put("accounts_2.csv", "account_id,closed_date\nA2,2025-02-20\nlone,2025-02-25\n")
    project.refresh()
    assert_equals_rebuild(project)


def test_links_and_closures(project):
    project.put(
        "accounts.csv",
        "account_id,customer_id,product,closed_date,close_reason\n"
        "chk,C,checking,2025-03-06,charged off\n"
        "sav,C,savings,2025-03-05,moved\ncard,C,credit_card,,\n",
    )
    rows = [
        ("chk", date(2025, 3, 3), -40, "WITHDRAWAL", None, None),
        ("sav", date(2025, 3, 3), 40, "DEPOSIT", None, None),
        ("chk", date(2025, 3, 4), -70, "CREDIT CARD PAYMENT", None, None),
        ("card", date(2025, 3, 6), 70, "PAYMENT THANK YOU", None, None),
        ("card", date(2025, 3, 5), -9, "SHOP", None, None),
    ]
    deliver_by_nights(project, frame(rows), 1)
    assert project.rows("""
        SELECT account_id, day(date), income, bills, spending, transfers, closure, worst_fee_ratio
        FROM account_days WHERE opening_balance <> closing_balance OR closure NOT NULL ORDER BY ALL
    """) == [
        "chk|3|0.00|0.00|0.00|-40.00||",
        "chk|4|0.00|70.00|0.00|0.00||",
        "chk|6|0.00|0.00|0.00|0.00|forced|",
        "sav|3|0.00|0.00|0.00|40.00||",
        "sav|5|0.00|0.00|0.00|0.00|voluntary|",
    ]


def moved_back(day):
    while day.weekday() > 4:
        day -= timedelta(1)
    return day


def test_paydays_are_foreseen_from_earlier_pay_alone(project):
    year = [date(2023, 1, 1) + timedelta(n) for n in range(380)]
    calendars = {
        "weekly": year[5::7],
        "biweekly": year[4::14],
        "semimonthly": [moved_back(d) for d in year if d.day == 15 or (d + timedelta(1)).day == 1],
        "monthly": [moved_back(d) for d in year if d.day == 25],
        "wednesday": [d for d in year if d.weekday() == 2 and 8 <= d.day <= 14],
        "stopped": year[4:200:14],
    }
    dice, last = random.Random(0), date(2023, 11, 30)
    rows = [
        (name, day, round(dice.uniform(900, 1100), 2), f"ACME {dice.randrange(10**6)}", "ach", None)
        for name, days in calendars.items()
        for day in days
    ]
    rows += [("irregular", day, 700, "ACME", "ach", None) for day in dice.sample(year, 9)]
    rows += [("biweekly", day, 60.5, "SIDE JOB", "ach", None) for day in year[2::7]]
    project.configure("[pay]\nholidays = []")
    deliver_by_nights(project, frame([row for row in rows if row[1] <= last]), 2)
    found = project.sql("""
        SELECT account_id, date, days_to_payday, days_since_payday FROM account_days
        WHERE date >= '2023-05-01'""")
    for name, day, ahead, since in found.rows():
        if name == "irregular" or (name == "stopped" and day > date(2023, 8, 15)):
            assert (ahead, since) == (None, None)
        elif name != "stopped":
            assert ahead == min((d - day).days for d in calendars[name] if d > day), (name, day)
            assert since == min((day - d).days for d in calendars[name] if d <= day), (name, day)
    assert project.rows(
        "SELECT min(date) FROM account_days WHERE account_id = 'weekly' AND days_to_payday NOT NULL"
    ) == [str(calendars["weekly"][2])]
    assert_equals_rebuild(project)


def test_the_audit_catches_a_lost_flow(project, monkeypatch):
    right = panel._flows
    monkeypatch.setattr(
        panel, "_flows", lambda *given: right(*given) | {"bills": right(*given)["spending"]}
    )
    project.put("transactions.csv", "account_id,posted_date,amount\nA,2025-03-03,-5\n")
    assert "flows add up" in project.refused()


def test_an_early_payment_before_a_five_week_wait(project):
    """Pay is due on second Mondays. October's, a holiday, moves back to Friday the 7th."""
    days = [date(2022, 6, 13), date(2022, 7, 11), date(2022, 8, 8), date(2022, 9, 12)]
    rows = [("A", day, 900, "ACME PAYROLL", "ach", None) for day in [*days, date(2022, 10, 4)]]
    project.put("transactions.csv", frame(rows))
    project.refresh()
    assert project.rows("SELECT max(next_payday) FROM expected_paydays") == ["2022-11-14"]
