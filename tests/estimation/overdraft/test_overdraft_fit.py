"""Simulating, fitting and repricing overdrafts, as an analyst would."""

import json
import pickle
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.special import logit

import bankmicro
from bankmicro.app.cli import main
from bankmicro.estimation import overdraft
from bankmicro.estimation.overdraft.data.inputs import read_panel
from bankmicro.estimation.overdraft.data.sources import Source, read_schedule
from bankmicro.estimation.overdraft.economics.scales import Model
from bankmicro.estimation.overdraft.economics.schedule import Schedule, Terms
from bankmicro.estimation.overdraft.economics.solver import UnsolvedError
from bankmicro.estimation.overdraft.estimator import paper_sampler as ijc
from bankmicro.estimation.overdraft.estimator import search, shards
from bankmicro.estimation.overdraft.outline import OUTLINE
from bankmicro.estimation.overdraft.scenarios import experiment, outcomes
from bankmicro.store.errors import FitError, UsageError
from bankmicro.store.workers import Workers, using

# Holders this impatient overdraw often, so that few accounts say much, and are quick to solve.
DESIGN = {
    "discount_factor": 0.97,
    "monitoring_cost": 3.5,
    "dissatisfaction": 2,
    "outside_option": -8,
    "pay_cycle": "weekly",
    "types": 40,
}
NEAR = {"discount_factor": 0.98, "shock_sd": 0.3, "monitoring_cost": 3, "inattention": 10}
QUICK = {"groups": 1, "draws": 200, "chains": 2, "evidence": False, "start": NEAR}
QUICK |= {"specification": "paper", "checked_accounts": 12}
FEW = {"accounts": 12, "paths": 10}


def command(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    assert ended.value.code == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("overdraft") / "bank"
    values = [word for name, value in DESIGN.items() for word in ("--set", f"{name}={value}")]
    command("simulate", "overdraft", root, "--size", 240, *values)
    command("refresh", "-C", root)
    command("fit", "overdraft", "-C", root, "--set", "groups=2")
    return root


@pytest.fixture(scope="module")
def fit(folder):
    return bankmicro.estimation.last_fit(bankmicro.open(folder), "overdraft")


@pytest.fixture(scope="module")
def days(folder):
    return bankmicro.open(folder).sql("FROM account_days ORDER BY account_id, date")


@pytest.fixture
def hasty(monkeypatch):
    """From NEAR, one round of each kind is enough where recovery is not the point."""
    monkeypatch.setattr(search, "_PILOT_ROUNDS", 1)
    monkeypatch.setattr(search, "_FINE_ROUNDS", 1)


def first(days, count):
    return days.filter(pl.col("account_id") < f"OD{count:07}")


def reprice(folder, scenario, **options):
    return overdraft.counterfactual(bankmicro.open(folder), scenario, save=False, **FEW, **options)


def test_the_fit_finds_the_truth_from_far_away(folder, fit):
    truth = json.loads((folder / "truth.json").read_text())
    truth = truth.get("parameters", truth)
    assert abs(logit(fit["discount_factor"].estimate) - logit(truth["discount_factor"])) < 0.3
    for name in ("shock_sd", "monitoring_cost", "inattention", "outside_option", "dissatisfaction"):
        margin = 0.3 if name == "dissatisfaction" else 0.15
        assert fit[name].estimate == pytest.approx(truth[name], rel=margin), name
        assert fit.options["start"][name] != pytest.approx(truth[name], rel=0.2)
    assert fit.diagnostics["max_r_hat"] < 1.05 and fit.diagnostics["min_effective_size"] > 200
    assert fit.failures == [] and fit.diagnostics["left_out"] == []


def test_the_papers_holder_is_kept_where_she_foretells_the_held_out_months(fit):
    checks = {check.name: check for check in fit.checks}
    for name in ("overdrafts", "fee_revenue", "spending_tail"):
        assert checks[name].is_held_out
        assert checks[name].predicted == pytest.approx(checks[name].observed, rel=0.25)
    assert fit["overdraft_cost_heavy"].estimate == fit["lapses_heavy"].estimate == 0
    assert fit["discount_factor"].standing == "tested"


def test_an_empty_account_does_not_pass_for_a_lack_of_occasions_to_spend(days):
    # Paid 400 every ten days, she spends on all four days that it lasts.
    cycle = np.arange(100) % 10
    own = days.clear(100).with_columns(
        pl.col("bills", "fees", "transfers", "other", "overdraft_fees").fill_null(0),
        pl.col("overdrafts", "balance_checks").fill_null(0),
        account_id=pl.lit("A"),
        date=pl.date_range(date(2024, 1, 1), date(2024, 4, 9)),
        opening_balance=np.where((cycle > 0) & (cycle < 4), 400 - 100.0 * cycle, 0),
        income=400.0 * (cycle == 0),
        spending=100.0 * (cycle < 4),
        days_since_payday=cycle,
        days_to_payday=10 - cycle,
        pay_cycle_days=10,
        is_anchored=True,
    )
    model = Model(Schedule(), has_checks=False)
    panel = read_panel(Source.of_frames(account_days=own), own["account_id"].unique(), model)
    assert panel.column("spending_chance")[0] > 0.95


def test_accounts_estimates_follow_their_truths(folder, fit):
    truth = pl.read_parquet(folder / "truth" / "overdraft_accounts.parquet")
    both = bankmicro.open(folder).sql("FROM overdraft_accounts").join(truth, "account_id")
    assert both.height == fit.diagnostics["accounts"] > 200
    for name, least in (("shock_sd", 0.8), ("discount_factor", 0.6), ("monitoring_cost", 0.4)):
        assert both.select(pl.corr(name, f"{name}_right")).item() > least, name


def test_next_weeks_risk_beats_the_simple_predictors_on_held_out_weeks(folder, fit):
    own, *simple = fit.diagnostics["risk_scores"]
    assert own["predicted"] == pytest.approx(own["observed"], rel=0.2)
    assert len(simple) == 3 and all(own["brier_score"] < row["brier_score"] for row in simple)
    chance, recent = (
        bankmicro.open(folder)
        .sql("SELECT sum(overdraft_probability), sum(recent_overdraft_weeks) FROM overdraft_risk")
        .row(0)
    )
    assert chance == pytest.approx(recent, rel=0.4)


def test_the_evidence_shows_the_papers_patterns(fit):
    _, light, heavy = fit.diagnostics["spending_by_day_since_pay"]
    assert all(row["slope"] < -3 * row["std_error"] for row in (light, heavy))
    closures = [
        row for row in fit.diagnostics["closures_by_fee_ratio"] if row["segment"] == "light"
    ]
    assert closures[-1]["chose_to_close"] > closures[0]["chose_to_close"]
    assert "OD0" not in json.dumps(fit.to_dict())


def test_the_fees_are_read_from_the_data(folder, days):
    source, accounts = Source(bankmicro.open(folder)), days["account_id"].unique()
    schedule, warnings = read_schedule(source, accounts, Terms())
    assert (schedule.per_item, schedule.daily_cap, schedule.continuous_fee) == (31, 4, 6)
    assert schedule.continuous_after == 5 and not warnings
    assert "Only 0%" in read_schedule(source, accounts, Terms(per_item=35))[1][0]


def test_a_lower_fee_from_the_command_line(folder, run):
    arguments = ("schedule", "--set", "per_item=5", "--set", "accounts=12", "--format", "json")
    status, printed, _ = run("counterfactual", "overdraft", "-C", folder, *arguments)
    found = {row["name"]: row for row in json.loads(printed)["estimates"]}
    assert status == 0
    assert found["overdrafts_change"]["conf_low"] > 0 >= found["closures_change"]["estimate"]
    replayed = overdraft.counterfactual(bankmicro.open(folder), "replay", save=False, per_item=5)
    level, mechanical, response, change = (
        found[f"fee_revenue_{line}"]
        for line in ("today", "change_mechanical", "change_behavioural", "change")
    )
    assert level["estimate"] == replayed["fee_revenue_today"].estimate
    assert mechanical["estimate"] == replayed["fee_revenue_change"].estimate
    assert change["estimate"] == pytest.approx(mechanical["estimate"] + response["estimate"])
    assert [row["standing"] for row in (level, mechanical, response, change)] == [
        *("measured", "measured", "untested", "untested")
    ]
    assert found["consumer_surplus_change"]["conf_low"] > 0
    assert "A fee of $5 an item in place of $31 would" in printed


def test_todays_fee_changes_nothing_and_segments_add_up(folder):
    same = reprice(folder, "flat", fee=31)
    assert all(same[name].estimate == 0 for name in same if "change" in name)
    rows = pl.DataFrame(reprice(folder, "quantity_premium").diagnostics["effects_in_a_year"])
    parts = rows.filter(pl.col("segment") != "all").group_by("measure").agg(pl.sum("change"))
    both = rows.filter(segment="all").join(parts, "measure")
    assert both.height == 8 and np.allclose(both["change"], both["change_right"])


def test_the_two_answers_price_the_same_change(folder):
    store = bankmicro.open(folder)
    counted, modelled = (
        overdraft.counterfactual(store, x.scenario, save=False, **x.options | few)
        for x, few in zip(OUTLINE.answers, ({}, FEW), strict=True)
    )
    mechanical = modelled["fee_revenue_change_mechanical"].estimate
    assert mechanical == counted["fee_revenue_change"].estimate < 0
    for run, answer in zip((counted, modelled), OUTLINE.answers, strict=True):
        assert run.findings[0].startswith("A fee of $15.50 an item in place of $31 would")
        assert answer.about in run.diagnostics["_stated"][run.findings[0]]


def test_a_small_fee_cut_is_worth_about_the_fees_that_it_saves(days, hasty):
    """The envelope theorem, where nobody is aggrieved and fees cost only money."""
    unclosed = first(days, 60).with_columns(closure=None)
    fit = overdraft.fit_frames(unclosed, per_item=31, **QUICK)
    assert fit.diagnostics["left_out"] == ["dissatisfaction", "outside_option"]
    cut = overdraft.counterfactual_frames(fit, "flat", fee=30, **FEW)
    saved = next(
        row for row in cut.diagnostics["effects_in_a_year"] if row["measure"] == "fee_revenue"
    )
    # Fees fall when money is scarcest, so they hurt more than the same sum spread evenly.
    assert 0.7 < cut["consumer_surplus_change"].estimate / (saved["today"] / 31) < 3
    assert "closures_change" not in cut and "no closures" in cut.warnings[-1]


def test_the_best_rate_beats_the_others_tried(folder, monkeypatch):
    monkeypatch.setattr(experiment, "_LEVELS", 3)
    found = overdraft.counterfactual(
        bankmicro.open(folder), "percentage", save=False, optimise=True, accounts=12, paths=10
    )
    curve = {
        row["level"]: row["total_value_change"] for row in found.diagnostics["revenue_by_level"]
    }
    best = found["best_rate"]
    assert best.conf_low <= best.estimate == max(curve, key=curve.get) <= best.conf_high
    assert found["total_value_change"].estimate == pytest.approx(curve[best.estimate], rel=0.02)
    # No change of fee has tested closures, so lifetime value is no part of the aim.
    revenue = found["fee_revenue_change"].estimate + found["interest_revenue_change"].estimate
    assert found["total_value_change"].estimate == pytest.approx(revenue)


def test_a_holder_who_cannot_be_solved_is_counted_and_left_out(folder, monkeypatch):
    solve = outcomes._outcomes

    def failing(holder, *rest):
        if holder.number == 3:
            raise UnsolvedError("No solution.")
        return solve(holder, *rest)

    monkeypatch.setattr(outcomes, "_outcomes", failing)
    found = reprice(folder, "flat", fee=20)
    assert found.diagnostics["accounts_unsolved"] == 1 and "1 of the" in found.warnings[0]
    assert found["consumer_surplus_change"].estimate > 0


def test_without_inquiries_the_fit_says_what_it_left_out(days, hasty):
    blind = first(days, 40).with_columns(balance_checks=0, days_since_check=None)
    fit = overdraft.fit_frames(blind, per_item=31, **QUICK)
    assert fit.diagnostics["left_out"] == ["monitoring_cost", "inattention"]
    assert "inattention" not in fit and any("no balance inquiries" in w for w in fit.warnings)
    assert fit.tables["overdraft_accounts"]["inattention"].is_null().all()


def test_the_full_model_predicts_held_out_days_best(days, hasty, monkeypatch):
    monkeypatch.setattr(search, "_PILOT_ROUNDS", 3)
    fit = overdraft.fit_frames(
        first(days, 80), per_item=31, continuous_fee=6, compare=True, **QUICK
    )
    full, *rivals = fit.diagnostics["held_out_log_likelihood"]
    assert full["model"] == "full" and len(rivals) == 4
    assert all(row["against_full"] < 0 for row in rivals)
    assert fit.diagnostics["held_out_hit_rates"][0]["overdraft_auc"] > 0.7


def test_shards_resume_and_do_not_depend_on_the_workers(days, hasty, tmp_path, monkeypatch):
    def pickled(task, items):
        return (pickle.loads(pickle.dumps(task))(pickle.loads(pickle.dumps(x))) for x in items)

    options = {**QUICK, "per_item": 31, "shard_accounts": 30, "checkpoint": str(tmp_path)}
    with using(Workers(2)):
        pooled = overdraft.fit_frames(first(days, 60), **options)
    next(tmp_path.glob("shard-*")).write_bytes(b"cut short")
    with using(Workers(1, remote=pickled)):
        assert overdraft.fit_frames(first(days, 60), **options).estimates == pooled.estimates
    monkeypatch.setattr(search, "one_round", None)
    product = overdraft.fit_frames(first(days, 60), combine="gaussian", **options)
    assert product.diagnostics["shards"] == 2
    for name in ("discount_factor", "shock_sd", "monitoring_cost"):
        assert abs(product[name].estimate - pooled[name].estimate) < pooled[name].std_error


def test_the_papers_sampler_resumes_and_fails_on_short_chains(days, hasty, tmp_path, monkeypatch):
    few = days.filter(pl.len().over("account_id") == 450)
    few = few.filter(pl.col("account_id").rank("dense") <= 5)
    options = {**QUICK, "per_item": 31, "method": "ijc", "checkpoint": str(tmp_path), "draws": 20}
    sweeps, evaluate = [], ijc.Chain._log_likelihoods

    def counted(chain, points):
        sweeps.append(1)
        return evaluate(chain, points)

    monkeypatch.setattr(ijc.Chain, "_log_likelihoods", counted)
    short = overdraft.fit_frames(few, **options)
    assert short["shock_sd"].standing == "failed" and "not converged" in short["shock_sd"].basis
    assert short["shock_sd"].estimate == pytest.approx(0.258, rel=0.3)
    sweeps.clear()
    monkeypatch.setattr(shards, "refine", None)
    longer = overdraft.fit_frames(few, **options | {"draws": 22})
    assert longer.diagnostics["draws"] == 44 and len(sweeps) == 2 * 4  # 3 more iterations


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.drop("bills"), "lacks bills"),
        (lambda d: d.clear(), "account_days, which is empty"),
        (lambda d: pl.concat([d, d.head(1)]), "more than one row"),
        (lambda d: d.with_columns(spending=float("nan")), "spending has missing"),
        (lambda d: d.with_columns(pl.col("date").cast(pl.String)), "Cast it to Date"),
        (lambda d: d.with_columns(is_anchored=False), "0 whose balance is known"),
        (lambda d: d.with_columns(days_to_payday=pl.lit(None, pl.Int32)), "0 with 14 days on"),
        (lambda d: d.with_columns(spending=0), "0 that spend on 5 days"),
        (lambda d: d.with_columns(bills=500), "0 with income left after bills"),
    ],
)
def test_unusable_frames_are_refused_with_the_reason(days, change, message):
    with pytest.raises(FitError, match=message):
        overdraft.fit_frames(change(first(days, 20)), per_item=31)


def test_wrong_requests_are_refused(folder, days, fit):
    store = bankmicro.open(folder)
    with pytest.raises(FitError, match="set per_item"):
        overdraft.fit_frames(first(days, 20))
    with pytest.raises(FitError, match='Did you mean "OD"'):
        overdraft.fit(store, bank_id="ODD")
    with pytest.raises(UsageError, match="each shard alone"):
        overdraft.fit(store, method="ijc", combine="pooled")
    with pytest.raises(UsageError, match="at least one of per_item"):
        overdraft.counterfactual(store, "schedule")
    with pytest.raises(UsageError, match="rate"):
        overdraft.counterfactual(store, "percentage", rate=15.8)
    with pytest.raises(UsageError, match="one or the other"):
        overdraft.counterfactual(store, "flat", fee=20, optimise=True)
    with pytest.raises(UsageError, match="with its tables"):
        overdraft.counterfactual_frames(fit)
    with pytest.raises(UsageError, match="discount_factor"):
        overdraft.simulate(10, discount_factor=1)


def test_a_simulation_repeats_and_can_hide_checks_and_closures():
    values = {**DESIGN, "types": 2, "record_checks": False, "record_closures": False}
    one, two = (overdraft.simulate(6, 3, **values).files for _ in range(2))
    assert all(one[name].equals(two[name]) for name in one)
    assert "inquiry" not in one["transactions_overdraft.parquet"]["kind"].cast(pl.String)
    assert "closed_date" not in one["accounts_overdraft.csv"].columns


def test_berka_is_fitted_without_what_it_cannot_show(project, data, hasty):
    raw = (data / "berka" / "trans.asc").read_bytes()
    project.put("trans.asc", raw[: raw.rindex(b"\n") + 1])
    project.configure("""
        [sources.trans]
        table = "transactions"
        files = "inbox/trans.asc"
        date_order = "ymd"
        [sources.trans.columns]
        account_id = "account_id"
        posted_date = "date"
        amount = { from = "amount", sign_from = "type", debit = ["VYDAJ", "VYBER"] }
        balance = "balance"
        description = "k_symbol"
    """)
    project.refresh()
    store = bankmicro.open(project.root)
    fit = overdraft.fit(store, max_accounts=40, **QUICK)
    assert len(fit.diagnostics["left_out"]) == 4 and fit["shock_sd"].standing == "failed"
    assert not next(check for check in fit.checks if check.name == "overdrafts").passed
    assert not any("typical holder" in finding for finding in fit.findings)
    best = overdraft.counterfactual_frames(fit, "flat", optimise=True, accounts=12, paths=10)
    assert best["best_fee"].standing == "failed" and "revenue_by_level" not in best.diagnostics
