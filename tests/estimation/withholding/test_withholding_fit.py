"""The income process, the event study and the fit, on frames and through the commands."""

import json
from dataclasses import replace
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from withholding_oracles import frames_of

import bankmicro
from bankmicro import FitError, UsageError
from bankmicro.estimation import withholding
from bankmicro.estimation.withholding.data.inputs import read_frames
from bankmicro.estimation.withholding.data.panel import Panel
from bankmicro.estimation.withholding.estimator.event_study import EventStudy, propensity

FEW_GROUPS = {"income_groups": 2, "bootstrap_draws": 200}
day, amount = pl.col("posted_date"), pl.col("amount")


@pytest.fixture(scope="module")
def drawn():
    return withholding.simulate(600, 1, risk_scale=0.4, paycheck_spread=0, other_income_spread=0.3)


@pytest.fixture(scope="module")
def frames(drawn):
    return frames_of(drawn)


@pytest.fixture(scope="module")
def fitted(frames):
    return withholding.fit_frames(**frames, **FEW_GROUPS)


def near(estimate, truth):
    return abs(estimate.estimate - truth) < 3 * estimate.std_error


def test_the_parameters_are_recovered(drawn, fitted):
    for name in (
        "paycheck_mean",
        "paycheck_sd",
        "other_income_mean",
        "other_income_sd",
        "risk_scale",
    ):
        assert near(fitted[name], drawn.truth[name])
        assert fitted[name].std_error < 0.05 * drawn.truth[name]
    lives = drawn.details["withholding_years"]
    mpc = lives["refund_spent"].sum() / lives["settlement"].clip(0).sum()
    assert fitted["mpc_model"].estimate == pytest.approx(mpc, rel=0.15)
    assert near(fitted["mpc_event_study"], mpc)
    for row in fitted.diagnostics["table_of_fit"]:
        assert row["model"] == pytest.approx(row["data"], rel=0.001 if row["fitted"] else 0.1)
    low, middle, high = (row["model_mpc"] for row in fitted.diagnostics["mpc_by_liquidity"])
    assert low > middle > high
    assert [fitted[name].standing for name in ("risk_scale", "mpc_model")] == ["untested", "tested"]


def test_a_small_sample_across_tax_brackets_is_still_split_by_pay():
    """One household at the mean pay, in the 22% bracket, would give 0.47 here."""
    frames = frames_of(withholding.simulate(150, 0))
    for years in (2, 3):
        assert near(withholding.fit_frames(**frames, min_years=years)["risk_scale"], 0.57)


def test_the_discount_factor_is_recovered_from_far_away(frames):
    result = withholding.fit_frames(
        **frames, fit_discount_factor=True, discount_factor=0.9, income_groups=1
    )
    assert result["discount_factor"].estimate == pytest.approx(0.985, abs=0.002)
    assert 0 < result["discount_factor"].std_error < 0.002
    assert near(result["risk_scale"], 0.4)


def test_balances_that_no_patience_gives_leave_the_assumed_discount_factor(frames):
    poor = frames | {"balances": frames["balances"].with_columns(pl.col("balance") / 20)}
    result = withholding.fit_frames(**poor, fit_discount_factor=True, income_groups=1)
    assert "discount_factor" not in result and "assumed one was kept" in result.warnings[0]
    assert near(result["risk_scale"], 0.4)


def test_the_extracts_add_up_to_the_households_budgets(drawn, frames):
    lives = drawn.details["withholding_years"]
    closing = frames["balances"].sort("customer_id", "date")["balance"]
    planned = lives["saving"] + lives["interest"] + lives["other_income"]
    assert (closing - planned).abs().max() < 3


def test_the_income_process_is_appendix_gs(drawn, frames):
    result = withholding.fit_frames(frames["paychecks"], frames["other_income"], detrend=False)
    lives = drawn.details["withholding_years"].group_by("customer_id", maintain_order=True)
    people = result.tables["income_risk"]
    # The true pay leaves out the 27th payday that some customers have in some year.
    for name, column in (("paycheck", "pay"), ("other_income", "other_income")):
        true = lives.agg(mean=pl.col(column).mean(), sd=pl.col(column).std(ddof=1))
        assert people[f"{name}_mean"].to_numpy() == pytest.approx(true["mean"].to_numpy(), abs=0.3)
        assert people[f"{name}_sd"].to_numpy() == pytest.approx(true["sd"].to_numpy(), abs=0.3)
        assert result[f"{name}_sd"].estimate == pytest.approx(
            (true["sd"] ** 2).mean() ** 0.5, abs=0.1
        )
        error = true["mean"].std() / len(true) ** 0.5
        assert result[f"{name}_mean"].std_error == pytest.approx(error, rel=0.1)
    assert result["paycheck_sd_biweekly"].estimate == pytest.approx(0.05 * 60_000 / 26, rel=0.03)
    assert "risk_scale" not in result and "Only 0 federal tax refunds" in result.warnings[0]
    with pytest.raises(FitError, match="no risk_scale"):
        withholding.counterfactual_frames(result)


def test_growth_that_all_share_is_no_risk(frames, fitted):
    grown = frames["other_income"].with_columns(amount * 1.3 ** (day.dt.year() - 2022.5))
    level = fitted["other_income_sd"].estimate / fitted["other_income_mean"].estimate
    for detrend, least, most in ((True, 0.99, 1.01), (False, 1.2, 2)):
        result = withholding.fit_frames(frames["paychecks"], grown, detrend=detrend)
        variation = result["other_income_sd"].estimate / result["other_income_mean"].estimate
        assert least < variation / level < most


def test_the_refund_regressions_are_pyfixests(fitted):
    pyfixest = pytest.importorskip("pyfixest")
    years, people = fitted.tables["income_years"], fitted.tables["income_risk"]
    data = (
        years.with_columns(excess=pl.col("excess_withholding").shift().over("customer_id").log1p())
        .join(people.filter(income_tercile=2), on="customer_id")
        .filter(pl.col("refund_received") > 0, pl.col("excess").is_not_null())
        .with_columns(
            y=pl.col("refund_received").log(), risk=(pl.col("other_income_sd") ** 2).log1p()
        )
    )
    formula = "y ~ paycheck_share + risk + excess + C(year)"
    peer = pyfixest.feols(formula, data.to_pandas(), vcov={"CRV1": "customer_id"})
    table = pl.DataFrame(fitted.diagnostics["refund_regressions"], infer_schema_length=None)
    [row] = table.filter(income="middle", column=5).to_dicts()
    for ours, theirs in (
        ("pay_share", "paycheck_share"),
        ("log_var_other", "risk"),
        ("log_excess", "excess"),
    ):
        assert row[ours] == pytest.approx(peer.coef()[theirs])
        assert row[f"{ours}_se"] == pytest.approx(peer.se()[theirs])
    *fifths, everyone = fitted.diagnostics["predicted_refunds"]
    assert [row["n"] for row in fifths] == pytest.approx([120] * 5, abs=2)  # ties share a fifth
    assert fifths[-1]["actual_mean"] > 1.5 * fifths[0]["actual_mean"]
    assert everyone["mean"] == pytest.approx(everyone["actual_mean"], rel=0.03)


def test_the_event_study_is_least_squares_with_all_its_dummies():
    random, people, years = np.random.default_rng(0), 40, (2021, 2022)
    level = np.repeat(random.uniform(100, 900, people), 2)
    refunds = np.zeros((2 * people, 52))
    refunds[np.arange(2 * people), random.integers(5, 20, 2 * people)] = 3 * level
    spans = [(-4, 0), (0, 2), (2, 4), (4, 8), (8, 13), (13, 26), (26, 39), (39, 52)]
    lags = [sum(refunds @ np.eye(52, k=k) for k in range(a, b)) / (b - a) for a, b in spans]
    # Spending peaks when refunds come, and by more for those whose refunds are large.
    spending = level[:, None] * (1 + 0.5 * np.exp(-((np.arange(52) - 12) ** 2) / 50))
    spending += np.tensordot([0, 0.1, 0.05, 0.03, 0.02, 0.06, 0.04, 0], lags, 1) + random.normal(
        0, 20, refunds.shape
    )
    spending = spending.round(2)
    rows = pl.DataFrame({"customer": np.repeat(np.arange(people), 2), "year": years * people})
    rows = rows.cast({"customer": pl.UInt32, "year": pl.Int32})
    ids = (
        rows.select("customer")
        .unique()
        .with_columns(customer_id=pl.col("customer").cast(pl.String))
    )
    cells = rows.join(pl.DataFrame({"week": range(52)}), how="cross", maintain_order="left_right")
    cells = cells.select(
        customer_id=pl.col("customer").cast(pl.String),
        posted_date=pl.date("year", 1, 3) + pl.duration(weeks="week"),
    )
    flows = (cells.with_columns(amount=values.ravel()) for values in (-spending, refunds))
    given = SimpleNamespace(
        spending=next(flows), refunds=(paid := next(flows)), stimulus=paid.clear()
    )
    study = EventStudy(Panel(ids, rows), given, 13)
    response, usual = study.response(), study.usual

    unrefunded = (spending - 0.3 * refunds).sum(axis=1).reshape(people, 2)[:, ::-1].ravel()
    assert usual == pytest.approx(unrefunded, rel=0.01)
    seasons = np.eye(104)[(52 * (np.arange(2 * people) % 2)[:, None] + np.arange(52)).ravel()]
    design = np.column_stack(
        [
            *(lag.ravel() for lag in lags),
            np.repeat(np.eye(2 * people), 52, axis=0),
            seasons * np.repeat(usual / 1e4, 52)[:, None],
        ]
    )
    loadings = np.linalg.pinv(design, 1e-10)
    coefficients = loadings @ spending.ravel()
    scores = (
        (loadings[:8] * (spending.ravel() - design @ coefficients)).reshape(8, people, -1).sum(2)
    )
    assert response.effects == pytest.approx(coefficients[:8], abs=1e-6)
    assert response.covariance == pytest.approx(people / (people - 1) * scores @ scores.T, rel=1e-3)
    mpc, error = propensity(response)
    assert abs(mpc - 0.2) < 3 * error < 0.06


def test_refunds_that_the_model_cannot_reach_get_no_interval(frames):
    large = frames | {"refunds": frames["refunds"].with_columns(amount * 6)}
    result = withholding.fit_frames(**large, income_groups=1)
    assert (result["risk_scale"].estimate, result["risk_scale"].std_error) == (1, None)
    assert "Do not rely on risk_scale and mpc_model. No risk_scale from 0" in result.findings[-1]
    experiment = withholding.counterfactual_frames(result, "penalty")
    assert "Do not rely" in experiment.findings[0]
    assert experiment["mean_refund_change"].std_error is None


def test_of_two_scales_that_give_the_mean_refund_the_right_one_is_taken():
    """Before 2018 the assumed W-4 withholds too much, so a little risk makes refunds smaller."""
    alike = {"paycheck_spread": 0, "other_income_spread": 0, "last_year": 2016}
    for scale in (0.05, 0.6):
        frames = frames_of(withholding.simulate(300, 0, risk_scale=scale, **alike))
        result = withholding.fit_frames(**frames, income_groups=1)
        assert near(result["risk_scale"], scale)
        assert any("gives the mean refund too" in warning for warning in result.warnings)


def test_the_order_of_the_rows_does_not_matter(frames, fitted):
    shuffled = {
        name: frame.sample(fraction=1, shuffle=True, seed=0) for name, frame in frames.items()
    }
    again = withholding.fit_frames(**shuffled, **FEW_GROUPS)
    for column in ("estimate", "std_error"):
        assert again.tidy()[column].to_list() == pytest.approx(
            fitted.tidy()[column].to_list(), 1e-5
        )


def test_years_without_a_table_are_left_out_by_name(frames):
    def moved(years):
        return frames["paychecks"].with_columns(day - timedelta(round(365.25 * years)))

    result = withholding.fit_frames(moved(9))
    assert result.diagnostics["years"] == "2013 to 2015"
    assert "no tax table for 2012." in result.warnings[0]
    with pytest.raises(FitError, match="no tax table for 2011 to 2012"):
        withholding.fit_frames(moved(10))
    with pytest.raises(FitError, match="no tax table for 1993 to 1996"):
        withholding.fit_frames(moved(28))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (
            lambda f: f.filter(day < date(2023, 7, 1)),
            FitError,
            "3 whole calendar years .* 30 months",
        ),
        (lambda f: f.filter(pl.col("customer_id") < "WC0000011"), FitError, "Only 10 customers"),
        (lambda f: f.clear(), FitError, "No paychecks"),
        (lambda f: f.with_columns(-amount), FitError, "amounts of 0 or less"),
        (lambda f: f.with_columns(amount.shift()), FitError, "no amount in 1 of"),
        (lambda f: f.with_columns(day.cast(pl.String)), UsageError, "Parse it as a date"),
        (lambda f: f.rename({"amount": "amt"}), UsageError, 'no column "amount"'),
    ],
)
def test_unusable_paychecks_are_refused(frames, change, error, message):
    with pytest.raises(error, match=message):
        withholding.fit_frames(change(frames["paychecks"]))


def test_wrong_settings_are_refused(frames, fitted):
    with pytest.raises(FitError, match="debits negative"):
        withholding.fit_frames(frames["paychecks"], spending=frames["other_income"])
    for values, message in (
        ({"discount_factor": 0.995}, "does not settle"),
        ({"penalty_rate": 0.005}, "must be above interest_rate"),
        ({"risk_scal": 1}, 'Did you mean "risk_scale"'),
        ({"last_year": 2014}, "no tax table for 2011 to 2012"),
    ):
        with pytest.raises(UsageError, match=message):
            withholding.simulate(10, **values)
    with pytest.raises(UsageError, match="bank_id needs a store"):
        withholding.fit_frames(frames["paychecks"], bank_id="A")
    with pytest.raises(UsageError, match="must stay above 0"):
        withholding.counterfactual_frames(fitted, "interest_rate", change=-0.01)
    with pytest.raises(UsageError, match="settles only at"):
        withholding.counterfactual_frames(fitted, "grid", interest_rate=0.01)


@pytest.mark.parametrize(
    ("scenario", "options", "refunds", "saving"),
    [
        ("interest_rate", {}, -1, 1),
        ("penalty", {}, 1, -1),
        ("income_risk", {"other_income": 0.5}, -1, -1),
    ],
)
def test_each_policy_moves_refunds_and_saving_the_right_way(
    fitted, scenario, options, refunds, saving
):
    result = withholding.counterfactual_frames(fitted, scenario, **options)
    for name, sign in (("mean_refund", refunds), ("saving", saving)):
        for effect in (result[f"{name}_change"], result[f"{name}_change_long_run"]):
            assert sign * effect.estimate > 3 * effect.std_error > 0


def test_no_change_changes_nothing_and_high_interest_has_no_long_run(fitted):
    fitted = replace(fitted, diagnostics=fitted.diagnostics | {"_covariance": None})  # no errors
    unchanged = withholding.counterfactual_frames(fitted, "penalty", change=0)
    assert unchanged.tidy()["estimate"].abs().max() < 0.01
    result = withholding.counterfactual_frames(fitted, "interest_rate", change=0.04)
    assert "mean_refund_change_long_run" not in result
    [extra] = (row for row in result.diagnostics["outcomes"] if row["mean"] == "extra_withholding")
    assert extra["first_year"] == pytest.approx(0, abs=1)


def test_from_simulate_to_counterfactual_through_the_commands(tmp_path, run):
    bank = tmp_path / "bank"
    settings = ["--set", "risk_scale=0.8", "--set", "years=3", "--set", "paycheck_spread=0"]
    assert run("simulate", "withholding", bank, "--size", 60, *settings)[0] == 0
    texts = {
        "ST DEPT REVENUE TAXRFD": 300,
        "IRS TREAS 310 TAXEIP3": 1400,
        "TRANSFER FROM BROKERAGE": 9000,
        "MOBILE DEPOSIT": 77,
    }
    extra = {"account_id": "WA0000001", "posted_date": date(2023, 3, 7)}
    extra = pl.DataFrame(extra | {"description": list(texts), "amount": list(texts.values())})
    extra.write_parquet(bank / "inbox" / "transactions_more.parquet")
    (bank / "bankmicro.toml").write_text(
        "[categories]\nmin_labelled_rows = 1000000\n[models.withholding]\nincome_groups = 1\n"
    )
    master = bank / "inbox" / "accounts_withholding.csv"
    pl.read_csv(master).with_columns(bank_id=pl.Series(["A", "B", "B"] * 20)).write_csv(master)
    assert run("refresh", "-C", bank)[0] == 0
    status, printed, _ = run("fit", "withholding", "-C", bank, "--format", "json")
    assert status == 0
    estimates = {row["name"]: row for row in json.loads(printed)["estimates"]}
    assert abs(estimates["risk_scale"]["estimate"] - 0.8) < 3 * estimates["risk_scale"]["std_error"]

    # Of the four credits, only the check is income, and none is a federal refund.
    store = bankmicro.open(bank)
    lives = pl.read_parquet(bank / "truth" / "withholding_years.parquet")
    years = store.sql("FROM income_years ORDER BY ALL")
    gaps = (years["other_income"] - lives["other_income"]).round()
    assert gaps.filter(gaps != 0).to_list() == [77]
    assert (years["pay"] - lives["pay"]).abs().max() < 0.3
    assert (years["refund_received"] - lives["settlement"].clip(0)).abs().max() < 0.01
    assert years.filter(year=2024)["refund"].null_count() == 60
    frames = read_frames(store, withholding.Options())
    paid = lives["extra_withholding"].sum() - lives["settlement"].clip(upper_bound=0).sum()
    assert -frames["tax_payments"]["amount"].sum() == pytest.approx(paid, abs=1)

    own = withholding.fit(store, bank_id="B", save=False)
    assert (own.options["bank_id"], own.tables["income_risk"].height) == ("B", 40)
    with pytest.raises(FitError, match='No account has the bank_id "C"'):
        withholding.fit(store, bank_id="C")

    grid = ["grid", "--set", "risk_scales=0.3,0.8", "--set", "discount_factors=[0.975,0.995]"]
    status, printed, _ = run("counterfactual", "withholding", *grid, "-C", bank, "--format", "json")
    low, high = json.loads(printed)["diagnostics"]["mean_refund"]
    assert low["0.975"] < low["0.995"] < high["0.975"] < high["0.995"]
    status, printed, _ = run("fit", "withholding", "-C", bank, "--set", "min_years=4")
    assert status == 0 and "4 whole calendar years" in " ".join(printed.split())
    assert bankmicro.open(bank).sql("FROM refund_forecast").height == 26
