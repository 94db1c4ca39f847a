"""Sleepiness from a master with a bank's mess: purges, purchases, renewals, second accounts."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import bankmicro
from bankmicro.estimation import deposits

TODAY, SHARE = np.datetime64("2024-12-31"), 0.1
CASES = {
    "tail": {"purge": 2, "kept": 0.1, "asleep": 0.8},
    "two_systems": {"purge": 2, "cd_purge": 7, "cds": 0.2},
    "second_accounts": {"extra": 0.5, "cds": 0.2, "asleep": 0.85},
    "no_customers": {"extra": 0.5, "cds": 0.2, "named": False},
    "growing": {"growth": 0.08, "asleep": 0.97},
    "churn": {"brief": 0.5},
    "bought": {"bought": 1.5},
    "bought_and_dated": {"bought": 0.2, "dated": True},
    "just_bought": {"bought": 0.2},
}


def master(bank, asleep=0.935, purge=7, cd_purge=None, kept=0, cds=0, extra=0, **more):
    """Times are in years before today. `bought` is when half of the customers were bought."""
    rng, count = np.random.default_rng(0), 30_000
    hazard = -np.log(1 - (1 - asleep) * (1 - SHARE))
    came = (
        rng.exponential(1 / more["growth"], count) % 60
        if "growth" in more
        else rng.uniform(0, 60, count)
    )
    brief = rng.random(count) < more.get("brief", 0)
    left = came - rng.exponential(np.where(brief, 0.25, 1 / hazard))
    starts = np.arange(1, purge + 1)[:, None]
    gone = ((came > starts) & (left <= starts) & (left > starts - 1)).sum()
    truth = 1 - gone / ((came > starts) & (left <= starts)).sum() / (1 - SHARE)

    people = np.arange(count)
    second = people[rng.random(count) < extra]
    opened = rng.uniform(left.clip(0), came)[second]
    parts = [
        ("checking", people, came, left),
        (
            "savings",
            second,
            opened,
            np.maximum(opened - rng.exponential(3, len(second)), left[second]),
        ),
    ]
    savers = people[rng.random(count) < cds]
    for term in range(60):
        who = savers[came[savers] - term > left[savers].clip(0)]
        parts.append(("cd", who, came[who] - term, np.maximum(came[who] - term - 1, left[who])))
    frames = []
    for product, who, opened, closed in parts:
        keep = (cd_purge if product == "cd" else None) or purge
        bought = np.where(who % 2, more.get("bought", np.inf), np.inf)
        listed = ((closed < keep) | (rng.random(len(who)) < kept)) & (closed < bought)
        days = {
            "opened_date": opened,
            "closed_date": closed,
            "acquired_date": np.where(opened > bought, bought, -1),
        }
        days = {name: TODAY - (365.25 * years).astype("m8[D]") for name, years in days.items()}
        frames.append(pl.DataFrame({"customer": who, "product": product, **days}).filter(listed))
    past = pl.col("^.*_date$")
    rows = pl.concat(frames).with_columns(pl.when(past <= date(2024, 12, 31)).then(past))
    return truth, rows.with_columns(
        account_id=pl.format(f"{bank}-{{}}", pl.int_range(pl.len())),
        customer_id=pl.when(more.get("named", True)).then(pl.format(f"{bank}:{{}}", "customer")),
        acquired_date=pl.when(more.get("dated", False)).then("acquired_date"),
        bank_id=pl.lit(bank),
        as_of_date=date(2024, 12, 31),
    ).drop("customer")


@pytest.fixture(scope="module")
def banks(new_project):
    project, masters = new_project(), {name: master(name, **case) for name, case in CASES.items()}
    project.put("accounts.csv", pl.concat(rows for _, rows in masters.values()))
    project.refresh()
    store, found = bankmicro.open(project.root), {}
    for name, (truth, _) in masters.items():
        tables = ("turnover_panel", "customer_turnover")
        frames = {table: store.sql(f"FROM {table} WHERE bank_id = ?", [name]) for table in tables}
        found[name] = truth, deposits.fit_frames(**frames, market_share=SHARE), frames
    return found


@pytest.mark.parametrize("name", list(CASES)[:-1])
def test_sleepiness_is_the_customers(banks, name):
    truth, result, _ = banks[name]
    assert result["sleepiness"].estimate == pytest.approx(truth, abs=0.01)
    assert result["sleepiness"].standing == "tested"
    assert (result.diagnostics["customers"]["break"] is not None) == (name == "bought")


def test_the_count_of_accounts_stands_beside_it(banks):
    truth, result, _ = banks["second_accounts"]
    assert result["sleepiness_accounts"].estimate < truth - 0.05
    assert result["sleepiness_accounts"].standing == "untested"


def test_each_product_has_its_own_window(banks):
    first = banks["two_systems"][2]["turnover_panel"].group_by("product").agg(pl.min("year"))
    assert dict(first.rows()) == {"checking": 2023, "time_deposit": 2018}
    assert banks["tail"][2]["turnover_panel"]["year"].min() == 2023


def test_accounts_that_cannot_be_followed_are_left_out_and_named(banks):
    assert any("(CDs) name no customer" in text for text in banks["no_customers"][1].warnings)


def test_a_purchase_too_recent_to_see_past_fails(banks):
    result = banks["just_bought"][1]
    assert result["sleepiness"].standing == "failed"
    assert "acquired_date" in result["sleepiness"].basis
    assert not any("do not shop" in finding for finding in result.findings)


@pytest.mark.parametrize("batch", [1, 4, 8, 12])
def test_a_yearly_batch_of_dormant_accounts_is_no_break(batch):
    months = pl.date_range(date(2020, 1, 1), date(2024, 12, 1), "1mo", eager=True)
    chances = np.where(months.dt.month() == batch, 0.025, 0.003)
    left = pl.col("left_in_month")
    cells = pl.DataFrame(
        {
            "bank_id": "1",
            "month": months,
            "customers": 100_000,
            "left_in_month": np.random.default_rng(0).poisson(100_000 * chances),
        }
    ).with_columns(left_in_year=left.rolling_sum(12).shift(-11))
    found = deposits.fit_frames(customer_turnover=cells)["sleepiness"]
    assert found.estimate == pytest.approx(1 - 0.025 - 11 * 0.003, abs=0.002)
    assert found.standing == "tested"
