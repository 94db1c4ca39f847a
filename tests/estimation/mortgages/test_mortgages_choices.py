"""The logit on real purchases: supermarket panels from R's Ecdat package."""

import numpy as np
import polars as pl
import pytest

from bankmicro.estimation.mortgages.economics.logit import CONTROL, RATE, SWITCH, Choices, maximise
from bankmicro.estimation.mortgages.estimator.demand import free_coefficients


def fitted(panel):
    """Brands are lenders, prices are rates, and purchases at the same prices are one month.

    The column `last` is the brand that a household had, and a brand's display is the control.
    """
    brands = [name.removeprefix("price.") for name in panel.columns if name.startswith("price.")]
    count, shelf = len(brands), panel.select(pl.col("^(price|feat).*$")).columns
    panel = panel.sort(shelf)
    starts = panel.select(pl.struct(shelf).is_first_distinct().arg_true()).to_numpy()[:, 0]

    def by_month(prefix):
        values = panel[starts].select(f"{prefix}.{brand}" for brand in brands).to_numpy()
        return np.repeat(values[:, None], 2, axis=1).astype(float)

    def coded(name):
        codes = panel[name].replace_strict(brands, range(count), default=count).fill_null(count)
        return codes.to_numpy().astype(np.intp)

    choices = Choices(
        starts=np.append(starts, panel.height).astype(np.intp),
        income=np.zeros(panel.height),
        previous=coded("last"),
        choice_set=np.zeros(panel.height, np.intp),
        choice=coded("choice"),
        weight=np.ones(panel.height),
        doubt=np.zeros(panel.height),
        owner=np.arange(count),
        traits=np.eye(count),
        open=np.tile(np.arange(count + 1) < count, (len(starts), 1, 1)),
        rates=by_month("price"),
    )
    has_displays = len(shelf) > count
    free = free_coefficients(choices, has_displays)
    free[0, SWITCH] = panel["last"].is_not_null().any()
    controls = by_month("feat") if has_displays else 0 * choices.rates
    coefficients, top, _ = maximise(choices, controls, np.zeros(free.shape), free)
    return coefficients[0], top.value.sum()


def with_last_brand(panel):
    return panel.with_columns(last=pl.col("choice").shift().over("hid")).drop_nulls("last")


def repeat_purchases(data, name):
    panel = pl.read_csv(data / "choices" / f"{name}.csv.gz", infer_schema_length=None)
    return panel.rename(lambda column: column.removeprefix(f"{name.title()}."))


def test_the_published_fit_to_yogurt(data):
    """The figures are those that logitr's documentation prints."""
    panel = pl.read_csv(data / "choices" / "yogurt.csv.gz", infer_schema_length=None)
    panel = panel.with_columns(pl.col("^price.*$").round(4), last=pl.lit(None, pl.String))
    coefficients, log_likelihood = fitted(panel)
    assert -np.exp(coefficients[RATE]) == pytest.approx(-0.366584, abs=2e-6)
    assert log_likelihood == pytest.approx(-2656.8879, abs=2e-4)
    assert coefficients[CONTROL] > 0


@pytest.mark.parametrize("name", ["ketchup", "tuna"])
def test_repeat_purchases_agree_with_xlogit_and_much_of_the_cost_is_taste(data, name):
    xlogit = pytest.importorskip("xlogit")
    purchases = repeat_purchases(data, name)
    panel = with_last_brand(purchases)
    coefficients, log_likelihood = fitted(panel)

    prices = panel.select(pl.col("^price.*$"))
    brands = np.array([column.removeprefix("price.") for column in prices.columns])
    dummies = np.tile(np.eye(len(brands))[:, 1:], (panel.height, 1, 1))
    moves = panel["last"].to_numpy()[:, None] != brands
    design = np.dstack([-prices.to_numpy(), -1.0 * moves, dummies])
    peer = xlogit.MultinomialLogit()
    peer.fit(
        X=design.reshape(-1, design.shape[2]),
        y=(panel["choice"].to_numpy()[:, None] == brands).ravel(),
        varnames=[f"x{k}" for k in range(design.shape[2])],
        alts=np.tile(np.arange(len(brands)), panel.height),
        ids=np.repeat(np.arange(panel.height), len(brands)),
        tol_opts={"ftol": 1e-15, "gtol": 1e-8},
        skip_std_errs=True,
        verbose=0,
    )
    assert np.exp(coefficients[[RATE, SWITCH]]) == pytest.approx(peer.coeff_[:2], abs=1e-4)
    assert log_likelihood == pytest.approx(peer.loglikelihood, abs=1e-4)

    # In a shuffled order the last brand can have no effect. What is left is lasting taste.
    shuffled = purchases[np.random.default_rng(0).permutation(purchases.height)]
    taste, _ = fitted(with_last_brand(shuffled))
    left = np.exp(taste[SWITCH] - taste[RATE]) / np.exp(coefficients[SWITCH] - coefficients[RATE])
    assert 0.35 < left < 0.55
