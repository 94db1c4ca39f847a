"""The replay and the model on a bank of rule-followers, whose response to a fee is known."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
import rule_followers
from rule_followers import LAST_DAY, Policy, last_years_fees, ledger

import bankmicro
from bankmicro.estimation import overdraft
from bankmicro.estimation.overdraft.data.inputs import census
from bankmicro.estimation.overdraft.data.sources import (
    FeeChange,
    Source,
    read_fee_change,
    read_schedule,
)
from bankmicro.estimation.overdraft.economics.scales import Model
from bankmicro.estimation.overdraft.economics.schedule import Schedule, Terms
from bankmicro.estimation.overdraft.estimator.forecasts import held_out
from bankmicro.estimation.overdraft.estimator.forecasts.fee_change import check_change
from bankmicro.estimation.overdraft.estimator.forecasts.trial import MEASURES, Lived, Period

SIZE, DAYS = 60, 730
QUICK = {"groups": 1, "draws": 200, "chains": 2, "evidence": False, "save": False}


def fees_under(policy):
    return last_years_fees(ledger(SIZE, 0, policy, DAYS)[0])


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    rule_followers.write(folder, *ledger(SIZE, 0, days=DAYS))
    bankmicro.refresh(folder, workers=1)
    return bankmicro.open(folder)


@pytest.fixture(scope="module")
def fit(store):
    return overdraft.fit(store, checked_accounts=30, **QUICK)


@pytest.mark.parametrize("policy", [Policy(fee=10), Policy(fee=25), Policy(cushion=50)])
def test_the_replay_gives_the_mechanical_change(store, policy):
    terms = {"per_item": policy.fee, "cushion": policy.cushion}
    found = overdraft.counterfactual(store, "replay", save=False, **terms)
    rows = ledger(SIZE, 0, days=DAYS)[0]
    assert found["fee_revenue_today"].estimate == last_years_fees(rows)
    mechanical = rule_followers.fees_on_the_same_items(rows, policy) - last_years_fees(rows)
    assert found["fee_revenue_change"].estimate == pytest.approx(mechanical, rel=0.01)


def test_a_cut_is_priced_from_the_ledger_and_fails_with_a_forecast_that_missed(fit):
    # Sixty accounts are too few: their overdrafts leap in the held-out months.
    check = next(check for check in fit.checks if check.name == "overdrafts")
    assert check.observed > 1.25 * check.predicted and not check.passed
    assert fit.tables["overdraft_accounts"]["declines"].any()
    assert fit["overdraft_cost_non_overdrafter"].estimate > 100
    cut = overdraft.counterfactual_frames(fit, "flat", fee=10, accounts=30, paths=10)
    today = cut["fee_revenue_today"].estimate
    true = fees_under(Policy(fee=10, response=0.4)) - today
    assert abs(cut["fee_revenue_change"].estimate - true) < today / 4
    assert cut["fee_revenue_change"].standing == "failed"
    # They gain about what they save, in the lapses that they do not foresee as well.
    assert 0.7 < -cut["consumer_surplus_change"].estimate / cut["fee_revenue_change"].estimate < 2
    assert all(row.unit for run in (fit, cut) for row in (*run.estimates, *run.checks))
    # Holders leave here only when they move.
    closures = next(x for x in cut.diagnostics["effects_in_a_year"] if x["measure"] == "closures")
    assert abs(closures["change"]) <= 0.3 * closures["today"]


@pytest.mark.parametrize(
    ("has_frictions", "seen", "passed"),
    [(True, 60, False), (True, 90, True), (False, 60, True), (False, 10, False)],
)
def test_luck_excuses_a_large_miss_only_in_the_papers_holder(has_frictions, seen, passed):
    """The model foretells 100 overdrafts of ten heavy accounts, which had 150 the year before."""

    def period(overdrafts):
        rows = pl.DataFrame({"segment": ["heavy"] * 10, "is_seen": True, "days": 365})
        rows = rows.with_columns(**dict.fromkeys(MEASURES, overdrafts / 10))
        return Period(rows, np.full(365, 35.0))

    values = np.full((10, 2, 1 + has_frictions, 1, len(MEASURES)), 10.0)
    lived = Lived(np.arange(10), np.ones(10), values, 0)
    table = held_out._table(lived, [period(150), period(seen)], None)
    assert table[0][:5] == ("overdrafts", "all", 10, seen, 100)
    assert table[0].is_near(table) == passed


def test_a_change_of_fee_is_found_with_its_date_and_a_mixture_of_fees_is_not(store):
    events = store.sql("FROM overdraft_events")
    day, amount = LAST_DAY - timedelta(200), pl.col("amount")
    is_fee = pl.col("fee_type") == "overdraft"

    def with_fees_of_15(where):
        changed = events.with_columns(amount=pl.when(is_fee & where).then(15).otherwise(amount))
        return Source({"overdraft_events": changed}), events["account_id"].unique()

    change = read_fee_change(*with_fees_of_15(pl.col("date") >= day))
    assert change[1:] == (35, 15) and 0 <= (change.date - day).days < 14
    assert read_schedule(*with_fees_of_15(pl.col("date") >= day), Terms())[0].per_item == 15
    assert read_fee_change(*with_fees_of_15(pl.int_range(pl.len()) % 2 == 0)) is None


@pytest.mark.parametrize(("factor", "passed"), [(1, True), (4, False)])
def test_a_change_of_fee_tests_the_response(store, fit, factor, passed):
    """The ledger's holders took no notice of the change, unless their overdrafts are multiplied."""

    change = FeeChange(LAST_DAY - timedelta(364), 45.0, 35.0)
    times = pl.when(pl.col("date") >= change.date).then(factor).otherwise(1)
    days = store.sql("FROM account_days").with_columns(pl.col("overdrafts") * times)
    source, model = (
        Source.of_frames(account_days=days),
        Model(Schedule(**fit.diagnostics["schedule"])),
    )
    accounts = fit.tables["overdraft_accounts"].join(fit.tables["overdraft_risk"], "account_id")
    found, few = (
        census(source, overdraft.Options()),
        overdraft.SCENARIOS["flat"](accounts=12, paths=10),
    )
    checks, tested = check_change(
        source, found, model, accounts.with_columns(is_open=True), change, 1e-4, few
    )
    assert checks[0].name == "overdrafts_after_fee_change" and checks[0].passed == passed
    # Most of these overdrafts come in lapses, which do not respond to the fee.
    assert 0 < abs(checks[0].predicted / checks[0].benchmark - 1) < 0.15
    assert "closures" not in tested
