"""Refund season, on simulated wage earners who do not follow the model."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from wage_earners import frames_of, ledger

from bankmicro import FitError
from bankmicro.estimation import withholding

day, amount = pl.col("posted_date"), pl.col("amount")
USES = ["to_cash", "to_cards", "to_purchases", "to_other_banks", "to_other"]


@pytest.fixture(scope="module")
def rows():
    return ledger(600)


@pytest.fixture(scope="module")
def fitted(rows):
    return withholding.fit_frames(**frames_of(rows), income_groups=2, bootstrap_draws=100)


def season_of(rows, **changes):
    """Without paychecks, only the stages about the season run."""
    return withholding.fit_frames(**frames_of(rows) | {"paychecks": rows.clear()} | changes)


def test_refunds_from_credits_fail_the_model_and_all_that_rests_on_it(fitted):
    assert {"refunds_by_pay", "tax_payments", "balance"} <= set(fitted.failures)
    assert [e.name for e in fitted.estimates if e.standing == "failed"] == [
        "risk_scale",
        "mpc_model",
    ]
    assert not any(
        "Caution" in finding or "model's households spend" in finding for finding in fitted.findings
    )
    experiment = withholding.counterfactual_frames(fitted, "penalty")
    assert {found.standing for found in experiment.estimates} == {"failed"}
    assert [finding[:14] for finding in experiment.findings] == ["Do not rely on"]


def test_a_scale_that_meets_the_mean_refund_still_fails(rows):
    frames = frames_of(rows)
    frames["refunds"] = frames["refunds"].with_columns(amount / 8)
    result = withholding.fit_frames(**frames, income_groups=1, bootstrap_draws=100)
    assert result["risk_scale"].std_error and result["risk_scale"].standing == "failed"


def test_neither_a_long_tail_nor_families_holidays_bias_the_event_study(fitted):
    assert fitted["mpc_event_study"].estimate == pytest.approx(0.15, abs=0.015)
    assert fitted["mpc_event_study"].standing == "measured"


def test_what_is_left_of_a_refund_and_where_the_rest_went(fitted):
    table = fitted.tables["refund_runoff"]
    [week] = table.filter(week=13).to_dicts()
    assert week["share_left"] == fitted["share_left_13_weeks"].estimate
    assert week["share_left_low"] < 0.3 < week["share_left_high"] < 0.37
    assert [week[use] for use in USES] == pytest.approx([0.2, 0.1, 0.4, 0, 0], abs=0.035)
    assert table.select(pl.sum_horizontal("share_left", *USES)).to_numpy() == pytest.approx(1)
    assert fitted["share_left_13_weeks"].standing == "measured"


def test_one_season_gives_the_runoff_and_an_untested_forecast():
    result = withholding.fit_frames(**frames_of(ledger(1000, days=230, left=0.5, gifts=0)))
    assert result["share_left_13_weeks"].estimate == pytest.approx(0.5, abs=0.04)
    assert result["season_inflow"].standing == "untested" and "paycheck_mean" not in result
    assert "history is too short" in result.warnings[0]
    assert result.tables["refund_forecast"]["week_start"][0] == date(2023, 1, 1)


def test_a_house_sale_and_a_stimulus_leave_the_runoff_as_it_was(rows, fitted):
    people = rows.filter(what="refund").group_by("customer_id").agg(amount.mean())
    stimulus = people.with_columns(posted_date=date(2023, 4, 15), flow=pl.lit("income"))
    sale = stimulus.head(1).with_columns(amount=pl.lit(5e7))
    usual = frames_of(rows)["transactions"]
    everything = pl.concat([usual, stimulus, sale], how="diagonal_relaxed")
    result = season_of(rows, transactions=everything, stimulus=stimulus)
    for name in ("share_left_13_weeks", "season_inflow"):
        assert result[name].estimate == pytest.approx(fitted[name].estimate, rel=0.05)


def test_those_who_join_after_a_season_do_not_pass_for_the_calendar(rows):
    number = pl.col("customer_id").str.slice(1).cast(int)
    joins = pl.date(2022 + number % 3, 5 + number % 7, 1)
    late = rows.filter((number % 2 == 0) | (day >= joins))
    opening = late.filter(number % 2 == 1).unique("customer_id", keep="first")
    result = season_of(pl.concat([late, opening.with_columns(amount=1500.0, what=pl.lit("gift"))]))
    [week] = result.tables["refund_runoff"].filter(week=26).to_dicts()
    assert [week["share_left"], week["to_purchases"]] == pytest.approx([0.25, 0.45], abs=0.04)


def test_a_ledger_that_ends_in_mid_season_counts_what_came_and_forecasts_the_rest(rows):
    result = season_of(rows.filter(day <= date(2025, 3, 11)))
    taxes = rows.filter(pl.col("what").is_in(["refund", "tax"]), day >= date(2025, 1, 1))
    came, rest = (taxes.filter((day > date(2025, 3, 11)) == later) for later in (False, True))
    so_far, to_come = result["season_inflow_so_far"], result["season_inflow_to_come"]
    assert so_far.estimate == pytest.approx(came["amount"].sum())
    assert to_come.conf_low < rest["amount"].sum() < to_come.conf_high < 1.5 * to_come.estimate
    assert (so_far.standing, to_come.standing) == ("measured", "tested")
    assert "From 12 March to the end of June" in result.findings[0]


def test_balances_that_fall_before_the_refund_fail_the_runoff(rows):
    ahead = rows.filter(what="refund").with_columns(
        -amount / 2, day - pl.duration(weeks=4), what=pl.lit("goods")
    )
    result = season_of(pl.concat([rows, ahead]))
    assert result.failures == ["balance_before_refund"]
    assert result["share_left_13_weeks"].standing == "failed"


def test_the_forecast_holds_a_season_that_it_has_not_seen(rows):
    result = season_of(rows.filter(day < date(2025, 1, 1)))
    table = result.tables["refund_forecast"]
    taxes = rows.filter(pl.col("what").is_in(["refund", "tax"]), day >= date(2025, 1, 1))
    week = taxes.select((day.dt.ordinal_day() - 1) // 7).to_series()
    came = pl.Series(np.bincount(week, taxes["amount"], 26))
    assert ((table["inflow_low"] <= came) & (came <= table["inflow_high"])).sum() >= 24
    assert result["season_inflow"].estimate == pytest.approx(came.sum(), rel=0.03)
    assert result["season_inflow"].standing == "tested"
    assert table["inflow"].sum() == pytest.approx(
        table["refunds"].sum() - table["tax_payments"].sum()
    )


def test_the_forecast_follows_the_number_of_customers(rows):
    leaves = pl.col("customer_id").str.contains("[02468]$") & (day > date(2023, 8, 1))
    check = season_of(rows.filter(~leaves, day < date(2024, 7, 1))).checks[0]
    assert check.is_held_out and check.predicted == pytest.approx(check.observed, rel=0.1)
    assert check.benchmark > 1.7 * check.observed


def test_a_forecast_that_missed_last_season_fails(rows):
    halved = rows.filter(what="refund").with_columns(amount / (1 + (day.dt.year() == 2025)))
    result = season_of(rows, refunds=halved)
    assert "season_inflow" in result.failures and result["season_inflow"].standing == "failed"
    assert not any("expect $" in finding for finding in result.findings)


def test_a_customers_own_refunds_predict_her_next(rows):
    frames = frames_of(rows.filter(day < date(2025, 1, 1)))
    result = withholding.fit_frames(frames["paychecks"], refunds=frames["refunds"])
    came = rows.filter(day >= date(2025, 1, 1), what="refund")
    both = came.join(result.tables["income_risk"], on="customer_id")
    assert 1 - (both["amount"] - both["predicted_refund"]).var() / both["amount"].var() > 0.94


def test_too_few_refunds_and_too_short_a_history_are_refused():
    with pytest.raises(FitError, match="history is too short"):
        withholding.fit_frames(**frames_of(ledger(20, days=200)))


def test_weekly_pay_varies_over_two_weeks_by_the_root_of_two():
    days = pl.date_range(date(2022, 1, 7), date(2024, 12, 27), "7d", eager=True)
    pay = pl.DataFrame({"customer_id": list(map(str, range(30)))}).join(
        days.to_frame("posted_date"), how="cross"
    )
    gross = pay.with_columns(amount=np.random.default_rng(0).normal(1000, 100, pay.height))
    net = withholding.gross_to_net(gross).select("customer_id", "posted_date", amount="net")
    found = withholding.fit_frames(net)["paycheck_sd_biweekly"]
    assert found.estimate == pytest.approx(100 * 2**0.5, rel=0.03)
