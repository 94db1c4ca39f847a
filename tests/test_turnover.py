import random
from datetime import date, timedelta

import polars as pl

import bankmicro

WORDINGS = {
    "inactivity": ["DORMANT", "Closed due to inactivity", "escheated to state"],
    "moved": ["Customer moved", "relocating; new bank there", "MOVED OUT OF STATE"],
    "died": ["Deceased", "cust passed away, funds moved to estate"],
    "better_terms": ["moved funds for a better rate", "Fees too high", "moved to another bank"],
    "no_longer_needed": ["no_longer_needed", "Doesn't need it", "not using"],
    "charged_off": ["CHARGE-OFF", "charged_off", "C/O", "overdrawn 60 days, unpaid fees"],
    "closed_by_bank": ["Fraud"],
    "internal_transfer": ["moved to new account", "Product change", "internal_transfer"],
    "other": ["divorce", "removed signer", "real estate purchase"],
    "unknown": ["", "17", "no reason given"],
}


def test_reasons_come_from_codes_and_from_text(project):
    texts = [(text, reason) for reason, some in WORDINGS.items() for text in some]
    texts += [("007", "charged_off"), ("mv", "moved")]
    project.configure('[turnover.reasons]\n7 = "charged_off"\nMV = "moved"')
    accounts = pl.DataFrame({"close_reason": [text for text, _ in texts]})
    project.put(
        "accounts.csv",
        accounts.with_row_index("account_id", 100).with_columns(closed_date=date(2024, 1, 5)),
    )
    project.refresh()
    found = project.sql("SELECT reason FROM account_closures ORDER BY account_id")["reason"]
    assert list(zip(accounts["close_reason"], found, strict=True)) == texts
    assert project.rows(
        "SELECT DISTINCT reason FROM account_closures WHERE is_forced ORDER BY 1"
    ) == [
        "charged_off",
        "closed_by_bank",
        "died",
        "inactivity",
    ]
    assert project.rows("SELECT DISTINCT reason FROM account_closures WHERE is_forced IS NULL") == [
        "unknown"
    ]
    for settings, complaint in [
        ('reasons = { 7 = "gone" }', "charged_off"),
        ('reasons = { 7 = "moved", 07 = "died" }', "two reasons"),
        ("observed_from = 2024-01-01\nobserved_to = 2023-01-01", "is after"),
    ]:
        project.configure(f"[turnover]\n{settings}")
        assert complaint in project.refused(bankmicro.UsageError)


def test_a_new_account_near_a_closure_is_an_internal_transfer(project):
    project.put(
        "accounts.csv",
        "account_id,customer_id,product,opened_date,closed_date,close_reason\n"
        "a1,a,checking,2020-01-01,2024-03-10,\na2,a,checking,2024-03-01,,\n"
        "a3,a,savings,2024-03-12,,\n"
        "b1,b,checking,2020-01-01,2024-03-10,charged off\nb2,b,checking,2024-03-11,,\n"
        "c1,c,checking,2020-01-01,2024-03-10,\nc2,c,credit_card,2024-03-10,,\n"
        "d1,d,checking,2020-01-01,2024-03-10,\nd2,d,checking,2024-04-10,,\n"
        "e1,e,checking,2024-03-01,2024-03-10,\ne2,e,savings,2024-03-01,,\n",
    )
    project.refresh()
    assert project.rows(
        "SELECT account_id, reason, successor_account_id FROM account_closures ORDER BY 1"
    ) == ["a1|internal_transfer|a3", "b1|charged_off|", "c1|unknown|", "d1|unknown|", "e1|unknown|"]
