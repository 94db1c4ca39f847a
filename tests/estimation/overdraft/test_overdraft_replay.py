"""Last year's ledger under other rules, against fees worked by hand."""

from datetime import date, timedelta

import polars as pl
import pytest
import rule_followers

import bankmicro
from bankmicro.estimation import overdraft
from bankmicro.estimation.overdraft.outline import OUTLINE
from bankmicro.store.errors import UsageError

FEE, LASTING = ("OVERDRAFT ITEM FEE", -30), ("CONTINUOUS OVERDRAFT FEE", -5)
# Each account opens with $100. Days count from Monday 3 March 2025.
LEDGERS = {
    # 20, 23 and 83 below zero, after a small purchase that was covered. Made good the next day.
    "three": {0: [-10, -110, -3, -60, FEE, FEE, FEE], 1: [500]},
    # The second overdraft is there only because of the first one's fee.
    "knock_on": {0: [-140, FEE], 7: [100], 14: [-45, FEE], 21: [200]},
    "waived": {0: [-170], 7: [200]},
    "refunded": {0: [-200, FEE], 7: [300], 8: [("OVERDRAFT FEE REFUND", 30)]},
    "lost": {0: [-300, FEE], 4: [LASTING], 5: [LASTING], 20: [("CHARGE OFF", 240)]},
    "returned": {2: [("NSF RETURNED ITEM FEE", -25), ("OVERDRAFT PROTECTION TRANSFER FEE", -10)]},
    "quiet": {30: [-5]},
}
TODAY = 7 * 30 + 10 + 25 + 10


def bank_of(folder, ledgers):
    rows = []
    for account, days in ledgers.items():
        balance = 0
        for day, postings in {-3: [100], **days}.items():
            for posting in postings:
                plain = "CASH DEPOSIT" if isinstance(posting, int) and posting > 0 else "CHECK"
                text, amount = (plain, posting) if isinstance(posting, int) else posting
                balance += amount
                rows.append((account, date(2025, 3, 3) + timedelta(day), text, amount, balance))
    columns = ["account_id", "posted_date", "description", "amount", "balance"]
    accounts = pl.DataFrame({"account_id": list(ledgers), "product": "checking"})
    accounts = accounts.with_columns(overdraft_opt_in=pl.col("account_id") == "three")
    rule_followers.write(
        folder,
        pl.DataFrame(rows, columns, orient="row").cast({"amount": float, "balance": float}),
        accounts,
    )
    bankmicro.refresh(folder, workers=1)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return bank_of(tmp_path_factory.mktemp("replay"), LEDGERS)


def replay(folder, **terms):
    return overdraft.counterfactual(bankmicro.open(folder), "replay", save=False, **terms)


def changes(found):
    rows = found.tables["overdraft_replay"].filter(pl.col("fee_revenue_change") != 0)
    return {
        account: float(change)
        for account, change in rows["account_id", "fee_revenue_change"].rows()
    }


def test_todays_schedule_gives_the_ledger_and_says_what_its_rules_miss(folder):
    found = replay(folder)
    assert found["fee_revenue_today"].estimate == TODAY and changes(found) == {}
    assert found["net_revenue_today"].estimate == TODAY - 30 - 40
    assert found.diagnostics["reproduction"] == {
        "item_fees_in_ledger": 210,
        "item_fees_by_todays_rules": 240,
        "due_and_not_charged": 30,
        "charged_and_not_due": 0,
    }
    assert {estimate.standing for estimate in found.estimates} == {"measured"}
    assert "not a year" in found.warnings[0]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"per_item": 10}, {"three": -60, "knock_on": -50, "refunded": -20, "lost": -20}),
        ({"per_item": 40}, {"three": 30, "knock_on": 20, "refunded": 10, "lost": 10}),
        ({"cut": 0.5}, {"three": -45, "knock_on": -45, "refunded": -15, "lost": -15}),
        ({"daily_cap": 1}, {"three": -60}),
        ({"cushion": 50}, {"three": -60, "knock_on": -60}),
        ({"least_item": 5}, {"three": -30}),
        ({"grace_days": 1}, {"three": -90}),
        ({"grace_days": 5}, {"three": -90, "knock_on": -60, "refunded": -30}),
        ({"free_items": 1}, {"three": -30, "knock_on": -60, "refunded": -30, "lost": -30}),
        ({"nsf_fee": 0, "sweep_fee": 4}, {"returned": -31}),
        ({"continuous_fee": 0}, {"lost": -10}),
        ({"continuous_cap": 5}, {"lost": -5}),
        ({"continuous_after": 30}, {"lost": -10}),
        ({"posting_order": "smallest_first"}, {"three": -60}),
        ({"posting_order": "largest_first", "daily_cap": 4}, {"three": 30}),
        ({"posting_order": "chronological"}, {}),
        (
            {"per_item": 0, "percentage": 0.1},
            {"three": 8.3 - 90, "knock_on": 4 - 60, "refunded": -20, "lost": -10},
        ),
    ],
)
def test_each_term_changes_the_fees_as_worked_by_hand(folder, terms, expected):
    found = replay(folder, **terms)
    assert changes(found) == pytest.approx(expected)
    assert found["fee_revenue_change"].estimate == pytest.approx(sum(expected.values()))


def test_a_cut_is_shown_gross_and_net_by_group_and_along_a_curve(folder):
    found = replay(folder, per_item=10, fees=[30, 0], elasticity=-0.3)
    assert found["fee_revenue_change_mechanical"].estimate == -150
    assert found["fee_revenue_change_if_spent"].estimate == -140
    # The price falls by two thirds, so a fifth more is paid on the six items that are left.
    assert found["fee_revenue_change"].estimate == pytest.approx(-150 + 0.2 * 60)
    assert found["fee_revenue_change"].standing == "untested"
    assert replay(folder, per_item=10)["net_revenue_change"].estimate == -150 + 20 + 20
    assert (found["accounts_paying_less"].estimate, found["overdrafts_change"].estimate) == (4, -1)
    opted = {row["opt_in"]: row["change"] for row in found.diagnostics["by_opt_in"]}
    assert opted == {"all": -150, "yes": -60, "no": -90}
    curve = [(row["fee"], row["fee_revenue"]) for row in found.diagnostics["revenue_by_fee"]]
    assert curve == [(0, 45), (30, TODAY)]


@pytest.mark.parametrize(
    ("terms", "opening"),
    [
        (
            {"cut": 0.5},
            "A fee of $15 an item in place of $30 would have cost $105 to $120, on $255 of fees in "
            "the ledger's 34 days. 4 of 7 accounts would have paid less.",
        ),
        ({"per_item": 32.5}, "A fee of $32.50 an item in place of $30 would have raised $18, on"),
        (
            {"nsf_fee": 0, "posting_order": "smallest_first"},
            "A returned-item fee of $0 in place of $25 and smallest-first posting would have cost",
        ),
        ({"daily_cap": 3}, "A daily cap on items of 3 would have cost nothing, on $255"),
    ],
)
def test_the_first_finding_is_the_decision(folder, terms, opening):
    assert replay(folder, **terms).findings[0].startswith(opening)


def test_the_first_answer_halves_each_accounts_own_fee_or_says_that_there_is_none(tmp_path):
    answer = OUTLINE.answers[0]
    fees = {"plain": 35, "other": 35, "student": 20}
    two = {name: {0: [-400, (FEE[0], -fee)], 3: [500]} for name, fee in fees.items()}
    halved = replay(bank_of(tmp_path / "two", two), **answer.options)
    assert changes(halved) == {name: -fee / 2 for name, fee in fees.items()}
    assert all(row.unit for row in (*halved.estimates, *halved.checks))
    none = replay(bank_of(tmp_path / "none", {"a": LEDGERS["returned"]}), **answer.options)
    assert none[answer.about].estimate == 0 and "none to cut" in none.findings[0]
    assert answer.about in none.diagnostics["_stated"][none.findings[0]]


def test_it_is_saved_with_no_fit_and_refuses_what_it_cannot_use(folder):
    bankmicro.counterfactual("overdraft", folder, "replay", cushion=50)
    saved = bankmicro.open(folder).sql("SELECT sum(fee_revenue_change) FROM overdraft_replay")
    assert saved.item() == -120
    with pytest.raises(UsageError, match="elasticity"):
        replay(folder, per_item=10, elasticity=0.3)
    with pytest.raises(UsageError, match="cut sets the fee"):
        replay(folder, per_item=10, cut=0.5)


def test_a_cushion_is_read_from_the_ledger_and_fees_that_no_rule_explains_fail_a_rule(tmp_path):
    shallow = {f"S{n}": {0: [-104 - n], 3: [50]} for n in range(6)}
    deep = {f"D{n}": {0: [-111 - n, FEE], 3: [90]} for n in range(6)}
    on_holds = {f"H{n}": {0: [-20, FEE]} for n in range(2)}
    bank_of(tmp_path, shallow | deep | on_holds)
    found = replay(tmp_path, cushion=0)
    terms = {row["term"]: (row["today"], row["new"]) for row in found.diagnostics["schedules"]}
    assert terms["cushion"] == (10, 0) and "continuous_cap" not in terms
    assert changes(found) == dict.fromkeys(shallow, 30)
    assert found["fee_revenue_change"].standing == "failed"
    free = replay(tmp_path, per_item=0)["fee_revenue_change"]
    assert (free.estimate, free.standing) == (-240, "measured")
