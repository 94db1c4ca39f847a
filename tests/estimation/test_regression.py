"""The shared regression against hand values, pyfixest and explicit dummies."""

import warnings

import numpy as np
import polars as pl
import pyfixest
import pytest

from bankmicro.estimation import regress
from bankmicro.estimation.regression import fixed_effects as absorb
from bankmicro.estimation.regression.control_function import control_function
from bankmicro.estimation.sample import select_sample
from bankmicro.store.errors import FitError, UsageError


@pytest.fixture(scope="module")
def data():
    """Simulated and unbalanced, with singletons. `firm` is nested in `state`."""
    rng, n = np.random.default_rng(1), 1500
    firm, year, kind = rng.geometric(0.015, n), rng.integers(0, 9, n), rng.integers(0, 4, n)
    z1, z2, z3, x1, x2, u = rng.normal(size=(6, n))
    x1 = x1 + np.sin(firm) + 0.1 * year
    p = z1 + 0.5 * z2 + 0.3 * x1 + u + rng.normal(size=n)
    q = z3 - 0.5 * z2 + u + rng.normal(size=n)
    y = 2 * x1 - x2 + 0.5 * p + q + np.cos(firm) + 0.3 * year + u * (1 + np.abs(x2))
    numbers = {"y": y, "x1": x1, "x2": x2, "p": p, "q": q, "z1": z1, "z2": z2, "z3": z3}
    groups = {"firm": firm, "year": year, "kind": kind, "state": firm % 40}
    return pl.DataFrame({**numbers, **groups, "w": rng.lognormal(size=n)})


def oracle(formula, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        demeaner = pyfixest.MapDemeaner(fixef_tol=1e-12, fixef_maxiter=1_000_000)
        return pyfixest.feols(formula, data.to_pandas(), demeaner=demeaner, **options)


def assert_agrees(result, peer):
    expected = peer.tidy().rename(index={"Intercept": "intercept"})
    assert sorted(result) == sorted(expected.index)
    expected = expected.loc[list(result), ["Estimate", "Std. Error", "2.5%", "97.5%"]]
    np.testing.assert_allclose(result.tidy().drop("name").to_numpy(), expected, rtol=1e-6)
    assert result.diagnostics["observations"] == peer._N


def test_a_line_worked_by_hand():
    # Sxx = 5, Sxy = 7, Syy = 10; the residuals' squares sum to 0.2 on 2 degrees of freedom.
    points = pl.DataFrame({"x": [0, 1, 2, 3], "y": [1, 2, 4, 5]})
    result = regress(points, "y", "x", errors="iid")
    assert result["intercept"].estimate == pytest.approx(0.9)
    assert result["x"].estimate == pytest.approx(1.4)
    assert result["x"].std_error == pytest.approx((0.1 / 5) ** 0.5)
    assert result["x"].conf_high == pytest.approx(1.4 + 4.302653 * 0.02**0.5)
    assert result.diagnostics["within_r_squared"] == pytest.approx(0.98)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("instrumented", [False, True])
@pytest.mark.parametrize(
    ("effects", "written"),
    [
        ([], ""),
        (["firm"], "| firm"),
        (["firm", "year", "kind"], "| firm + year + kind"),
        (["firm", ("kind", "year")], "| firm + kind^year"),
    ],
)
def test_agrees_with_pyfixest(data, effects, written, instrumented, weights):
    formula = f"y ~ x1 + x2 {written}" + (" | p ~ z1 + z2" if instrumented else "")
    roles = {"endogenous": "p", "instruments": ["z1", "z2"]} if instrumented else {}
    for ours, theirs in [
        ({"errors": "iid"}, "iid"),
        ({}, "hetero"),
        ({"cluster": "firm"}, {"CRV1": "firm"}),
        ({"cluster": "state"}, {"CRV1": "state"}),
        ({"cluster": "year"}, {"CRV1": "year"}),
    ]:
        result = regress(data, "y", ["x1", "x2"], effects=effects, weights=weights, **roles, **ours)
        assert_agrees(result, oracle(formula, data, weights=weights, vcov=theirs))


def test_first_stage_f_is_the_wald_test_of_the_instruments(data):
    roles = {"endogenous": "p", "instruments": ["z1", "z2"]}
    result = regress(data, "y", "x1", effects="firm", weights="w", cluster="state", **roles)
    first = oracle("p ~ x1 + z1 + z2 | firm", data, weights="w", vcov={"CRV1": "state"})
    slopes, spread = first.coef().to_numpy()[1:], first._vcov[1:, 1:]
    wald = slopes @ np.linalg.solve(spread, slopes)
    assert result.diagnostics["first_stage_f"]["p"] == pytest.approx(wald / 2, rel=1e-6)
    assert result.warnings == []


def test_two_endogenous_regressors_match_the_textbook_formula(data):
    result = regress(data, "y", "x1", endogenous=["p", "q"], instruments=["z1", "z2", "z3"])
    x, z = (
        data.select(pl.lit(1.0), "x1", *names).to_numpy()
        for names in (["p", "q"], ["z1", "z2", "z3"])
    )
    fitted = z @ np.linalg.lstsq(z, x)[0]
    bread = np.linalg.inv(fitted.T @ fitted)
    slopes = bread @ fitted.T @ data["y"].to_numpy()
    scores = fitted * (data["y"].to_numpy() - x @ slopes)[:, None]
    variances = np.diag(bread @ scores.T @ scores @ bread) * len(x) / (len(x) - 4)
    np.testing.assert_allclose(result.tidy()["estimate"], slopes, rtol=1e-9)
    np.testing.assert_allclose(result.tidy()["std_error"], np.sqrt(variances), rtol=1e-9)


def test_instruments_that_move_two_regressors_together_are_weak(data):
    twins = data.with_columns(a=pl.col("z1") + pl.col("x1"), b=pl.col("z1") + pl.col("x2"))
    alone = regress(twins, "y", endogenous="a", instruments=["z1", "z3"])
    both = regress(twins, "y", endogenous=["a", "b"], instruments=["z1", "z3"])
    assert alone.diagnostics["first_stage_f"]["a"] > 100
    assert max(both.diagnostics["first_stage_f"].values()) < 10
    assert "instruments for a are weak" in both.warnings[0]


def chain(links):
    """Simulated banks in a line, each sharing a county with the next and with no other."""
    rng = np.random.default_rng(2)
    bank = np.repeat(np.arange(links), rng.integers(4, 9, links))
    county = bank + (np.diff(bank, append=links) > 0)
    x = rng.normal(size=len(bank)) + 0.5 * bank
    y = 0.7 * x + np.sqrt(county) - bank + rng.normal(size=len(bank))
    weights = rng.lognormal(size=len(bank))
    return pl.DataFrame({"y": y, "x": x, "bank": bank, "county": county, "w": weights})


def test_weakly_connected_effects_agree_with_pyfixest():
    rows = chain(40)
    result = regress(rows, "y", "x", effects=["bank", "county"], weights="w", cluster="bank")
    assert_agrees(result, oracle("y ~ x | bank + county", rows, weights="w", vcov={"CRV1": "bank"}))


def test_a_long_chain_of_effects_matches_explicit_dummies():
    rows = chain(300)
    dummies = rows.select("bank", "county").to_dummies().to_numpy()
    root = np.sqrt(rows["w"].to_numpy())
    matrix = np.column_stack([rows["x"], dummies]) * root[:, None]
    expected = np.linalg.lstsq(matrix, rows["y"].to_numpy() * root)[0][0]
    result = regress(rows, "y", "x", effects=["bank", "county"], weights="w")
    assert result["x"].estimate == pytest.approx(expected, rel=1e-9)


def test_effects_that_do_not_converge_are_refused(monkeypatch):
    monkeypatch.setattr(absorb, "MAX_ITERATIONS", 20)
    with pytest.raises(FitError, match=r"\(bank, county\).*did not converge in 20 iterations"):
        regress(chain(100), "y", "x", effects=["bank", "county"])


def test_an_effect_nested_in_another_changes_no_coefficient(data):
    both = regress(data, "y", "x1", effects=["firm", "state"], cluster="state")
    assert both["x1"].estimate == pytest.approx(
        regress(data, "y", "x1", effects="firm")["x1"].estimate, rel=1e-10
    )
    assert_agrees(both, oracle("y ~ x1 | firm + state", data, vcov={"CRV1": "state"}))


@pytest.mark.parametrize("effects", [[], ["firm", "year"]])
def test_units_and_row_order_do_not_matter(data, effects):
    scaled = data.reverse().with_columns(
        pl.col("x1") * 1e12, pl.col("x2") * 1e-9 + 1e-3, pl.col("w") * 1e9, pl.col("firm").cast(str)
    )
    before, after = (
        regress(rows, "y", ["x1", "x2"], effects=effects, weights="w", cluster="firm")
        for rows in (data, scaled)
    )
    for name, scale in [("x1", 1e12), ("x2", 1e-9)]:
        assert after[name].estimate * scale == pytest.approx(before[name].estimate, rel=1e-7)
        assert after[name].std_error * scale == pytest.approx(before[name].std_error, rel=1e-7)


def test_every_dropped_row_is_counted(data):
    row = pl.int_range(pl.len())
    holed = data.with_columns(
        y=pl.when(row >= 10).then("y"),
        x1=pl.when(row.is_between(5, 19)).then(float("nan")).otherwise("x1"),
        year=pl.when(row == 20).then(float("nan")).when(row != 21).then("year"),
        state=pl.when(row != 22).then("state"),
        w=pl.when(row.is_between(23, 29)).then(0.0).otherwise("w"),
    )
    result = regress(holed, "y", "x1", effects="year", weights="w", cluster="state")
    assert result.diagnostics["dropped"] == {"missing": 23, "zero_weight": 7, "singleton": 0}
    assert result.warnings == ["23 of 1,500 rows lack a value and were left out."]
    assert_agrees(result, oracle("y ~ x1 | year", data[30:], weights="w", vcov={"CRV1": "state"}))


def test_dropping_a_singleton_can_make_another(data):
    # Year 98 holds one row. Without it firm 900 has one, and then year 99 has one.
    tail = data[:3].with_columns(firm=pl.Series([900, 900, 1]), year=pl.Series([98, 99, 99]))
    before, after = (
        regress(rows, "y", "x1", effects=["firm", "year"]).diagnostics
        for rows in (data, pl.concat([data, tail]))
    )
    assert after["dropped"]["singleton"] == before["dropped"]["singleton"] + 3
    assert after["observations"] == before["observations"]


def test_few_clusters_are_named(data):
    assert "only 9 clusters (year)" in regress(data, "y", "x1", cluster="year").warnings[0]
    halves = data.with_columns(half=pl.col("kind") > 1)
    result = regress(halves, "y", endogenous="p", instruments=["z1", "z2"], cluster="half")
    assert result.diagnostics["first_stage_f"] == {"p": None}
    assert "too few clusters to measure" in result.warnings[0]


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        (pl.col("x1") * 3 - pl.col("x2"), {}, '"v" is collinear with x1, x2,'),
        (pl.col("x2") + pl.col("year"), {"effects": "year"}, '"v" is collinear with x2, given'),
        (pl.lit(0.1), {}, '"v" is collinear with intercept,'),
        (pl.lit(0.0), {}, '"v" does not vary'),
        (pl.lit(0.1), {"effects": "firm", "weights": "w"}, '"v" does not vary apart'),
        (pl.col("firm").sin() + pl.col("year"), {"effects": ["firm", "year"]}, "does not vary"),
        (1 / pl.col("kind"), {}, '"v" is infinite'),
        (pl.lit(None), {}, '1,500 lack a value in "v"'),
        (pl.col("z1"), {"weights": "z2"}, "Weights cannot be negative"),
        (pl.col("z1"), {"effects": "z2"}, "1,500 are alone"),
        (pl.col("z1"), {"endogenous": "p", "instruments": "z1"}, '"z1" is collinear with v'),
    ],
)
def test_data_that_cannot_identify_a_coefficient_are_refused(data, column, options, message):
    with pytest.raises(FitError, match=message):
        regress(data.with_columns(v=column), "y", ["x1", "x2", "v"], **options)


def test_samples_with_nothing_to_learn_from_are_refused(data):
    with pytest.raises(FitError, match="one cluster"):
        regress(data.filter(year=1), "y", "x1", cluster="year")
    with pytest.raises(FitError, match="2 usable rows"):
        regress(data[:2], "y", "x1")
    with pytest.raises(FitError, match="None of the 0 rows"):
        regress(data[:0], "y", "x1", effects="firm")
    with pytest.raises(FitError, match="nothing to explain"):
        regress(data, "state", "x1", effects="firm")
    square = pl.DataFrame({"y": [1, 2, 4, 8], "x": [1, 1, 0, 0], "z": [1, 0, 1, 0]})
    with pytest.raises(FitError, match="do not identify the effect of x"):
        regress(square, "y", endogenous="x", instruments="z")
    with pytest.raises(FitError, match="too few for 4 coefficients and fixed effects"):
        regress(square.with_columns(v=pl.col("x") * pl.col("z")), "y", "v", effects=["x", "z"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regressors": "X1"}, 'Did you mean "x1"'),
        ({"regressors": "text"}, "Cast it to a number"),
        ({"regressors": ["x1", "y"]}, '"y" is named twice'),
        ({"endogenous": "p"}, "needs an instrument"),
        ({"instruments": "z1"}, "nothing to instrument"),
        ({"effects": "firm"}, "at least one regressor"),
        ({"errors": "HC3"}, "not 'HC3'"),
        ({"errors": "iid", "cluster": "firm"}, "not iid"),
    ],
)
def test_wrong_calls_say_what_to_change(data, options, message):
    with pytest.raises(UsageError, match=message):
        regress(data.with_columns(text=pl.lit("1")), "y", **options)


def test_a_pandas_frame_is_refused_with_the_remedy(data):
    with pytest.raises(UsageError, match="from_pandas"):
        regress(data.to_pandas(), "y", "x1")


def test_control_function_errors_match_the_stacked_moments_by_finite_differences(data):
    sample = select_sample(data, ["y", "x1", "p", "z1", "z2"], ["year"], cluster="state")
    design = absorb.absorb(sample)
    solution, spread = control_function(design, "y", ["x1"], "p", ["z1", "z2"])
    y, x1, p = (design.columns[name] for name in ("y", "x1", "p"))
    z = design.matrix(["z1", "z2"])

    def moments(theta):
        residual = p - z @ theta[:2]
        x = np.column_stack([x1, p, residual])
        return np.hstack([z * residual[:, None], x * (y - x @ theta[2:])[:, None]])

    theta = np.concatenate([np.linalg.lstsq(z, p)[0], solution.coefficients])
    np.testing.assert_allclose(moments(theta).mean(0), 0, atol=1e-10)
    slopes = [(moments(theta + h) - moments(theta - h)).sum(0) / 2e-5 for h in np.eye(5) * 1e-5]
    sums = np.array([moments(theta)[sample.clusters == c].sum(0) for c in range(40)])
    influence = np.linalg.solve(np.column_stack(slopes), sums.T)[2:]
    small_sample = 40 / 39 * 1499 / (1500 - 3 - 9)
    np.testing.assert_allclose(spread.matrix, small_sample * influence @ influence.T, rtol=1e-6)
