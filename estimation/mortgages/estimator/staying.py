"""One lender's model of who stays: a logit in the gap to rivals' rates, by segment."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.special import expit

from ....store.errors import FitError
from ...results.checks import Check, within
from ...sample import Codes, Floats
from ..data.menu import LEAST_MONTHS
from ..data.offers import SEGMENTS, Offers
from .intervals import interval, jackknife_error
from .retention import LEAST_STAYING, MOST_ALLOWANCE, stayed_share

LEAST_EACH_WAY = 20
LEAST_IN_SEGMENT = 30
# How far a segment is expected to be from the rest, in log odds and in log odds per point.
_LEVEL_SD, _SLOPE_SD = 0.5, 0.4
_LEAST_GAP_SD = 0.005
# What would change a decision: retention this far out, or a sensitivity out by this share.
_MOST_MISS, _MOST_SLOPE_MISS = 0.03, 0.25
RATE_EFFECTS = ("retention_rate_sensitivity", "retention_lost_per_point")


@dataclass(frozen=True)
class Terms:
    """The model's columns. `centre` is the mean gap and level, or None if rates are left out."""

    segments: list[tuple[str, str]]
    classes: list[tuple[str, str]]
    centre: tuple[float, float] | None
    has_trend: bool = False

    def slopes(self, rows: pl.DataFrame) -> Floats:
        """What each row's sensitivity is made of. These are the first coefficients."""
        return _dummies(rows, self.segments)

    def columns(self, rows: pl.DataFrame) -> tuple[Floats, Floats]:
        """With each one's penalty, which shrinks a segment towards the rest."""
        parts = [(_dummies(rows, self.segments + self.classes), _LEVEL_SD)]
        if self.centre:
            gap, level = (rows.select("gap", "level").to_numpy() - self.centre).T
            parts = [(-gap[:, None] * self.slopes(rows), _SLOPE_SD), *parts, (level[:, None], 1)]
        if self.has_trend:
            parts.append(((rows["month"].to_numpy()[:, None] - rows["month"][0]) / 12, 1))
        penalties = [np.append(1e-6, np.full(part.shape[1] - 1, sd**-2.0)) for part, sd in parts]
        return np.hstack([part for part, _ in parts]), np.concatenate(penalties)


@dataclass(frozen=True)
class Staying:
    """`replicates` are the coefficients with each block of months left out."""

    terms: Terms
    coefficients: Floats
    replicates: Floats

    def chances(self, rows: pl.DataFrame) -> Floats:
        return np.asarray(expit(self.terms.columns(rows)[0] @ self.coefficients), np.float64)

    def mean_chance(
        self, rows: pl.DataFrame, weights: Floats | None = None
    ) -> tuple[float, Floats]:
        columns = self.terms.columns(rows)[0]
        mean, *others = (
            np.average(expit(columns @ each), weights=weights)
            for each in (self.coefficients, *self.replicates)
        )
        return float(mean), np.array(others)

    def sensitivities(self, rows: pl.DataFrame) -> Floats:
        slopes = self.terms.slopes(rows)
        return np.asarray(slopes @ self.coefficients[: slopes.shape[1]], np.float64)

    def sensitivity(self, rows: pl.DataFrame) -> tuple[float, Floats]:
        """The mean over these households, and its replicates."""
        mean = self.terms.slopes(rows).mean(axis=0)
        return float(mean @ self.coefficients[: len(mean)]), self.replicates[:, : len(mean)] @ mean


@dataclass(frozen=True)
class Forecast:
    """The `model`, the `rows` that it was fitted on, and why it `lacks` the rate, if it does."""

    model: Staying | None
    rows: pl.DataFrame
    checks: list[Check]
    last_year: float | None
    lacks: str

    @property
    def is_trusted(self) -> bool:
        failed = any(c.name == "retention_held_out" and not c.passed for c in self.checks)
        return self.model is not None and not failed


def forecast_staying(offers: Offers) -> Forecast:
    rows, lacks = offers.past, ""
    allowance = stayed_share(rows) - rows["stayed"].to_numpy().mean() if rows.height else 0
    if allowance > MOST_ALLOWANCE or not offers.is_complete:
        return Forecast(None, rows, [], None, "snapshots that are complete and closer together")
    recent = stayed_share(last_months(rows, 12)) if rows.height else 0
    last_year = recent if recent >= LEAST_STAYING else None
    if offers.reference is None:
        lacks = (
            f"{LEAST_MONTHS} months or more of renewal rates, and of inbox/market_rates* or "
            "inbox/funding_rate* with date and rate"
        )
    elif _unexplained_gap(priced := rows.drop_nulls(["gap", "level"])) < _LEAST_GAP_SD:
        lacks = f"a renewal rate that moves apart from {offers.reference}"
    else:
        rows = priced
    # Rivals' unseen moves last for months, so without their rates a quarter is one observation.
    block = 3 if offers.reference != "market_rates" and rows["month"].n_unique() >= 24 else 1
    try:
        model = fit_staying(rows, _terms(rows, not lacks), block)
    except FitError as error:
        return Forecast(None, rows, [], last_year, str(error))
    checks = _held_out(rows, model.terms, block)
    checks += [] if lacks else [_trend_check(rows, model, block), *_sign_check(rows, model)]
    return Forecast(model, rows, checks, last_year, lacks)


def last_months(rows: pl.DataFrame, count: int) -> pl.DataFrame:
    return rows.filter(pl.col("month") > pl.col("month").max() - count)


def _unexplained_gap(rows: pl.DataFrame) -> float:
    if rows["month"].n_unique() < LEAST_MONTHS:
        return 0.0
    gap, level = rows.select("gap", "level").to_numpy().T
    on = np.column_stack([np.ones(len(gap)), level])
    return float((gap - on @ np.linalg.lstsq(on, gap)[0]).std())


def _terms(rows: pl.DataFrame, with_rates: bool) -> Terms:
    def labels(name: str) -> list[tuple[str, str]]:
        counts = rows.drop_nulls(name).group_by(name).len().sort(name)
        common = counts.filter(pl.col("len").is_between(LEAST_IN_SEGMENT, rows.height - 1))
        return [(name, label) for label in common[name]]

    centre = rows.select("gap", "level").mean().row(0) if with_rates else None
    return Terms([pair for name in SEGMENTS for pair in labels(name)], labels("risk_class"), centre)


def _dummies(rows: pl.DataFrame, labels: list[tuple[str, str]]) -> Floats:
    flags = (rows[name].eq_missing(label).to_numpy() for name, label in labels)
    return np.column_stack([np.ones(rows.height), *flags])


def fit_staying(rows: pl.DataFrame, terms: Terms, block: int = 1) -> Staying:
    stayed, survival = rows["stayed"].to_numpy(), rows["survival"].to_numpy()
    if min(stayed.sum(), (survival - stayed).sum()) < LEAST_EACH_WAY:
        raise FitError(f"{LEAST_EACH_WAY} households that stayed, and as many that left")
    if rows["month"].n_unique() < LEAST_MONTHS:
        raise FitError(f"fixed periods that ended in {LEAST_MONTHS} different months or more")
    months = rows["month"].rank("dense").to_numpy().astype(np.intp) - 1
    columns, penalty = terms.columns(rows)
    return Staying(terms, *binary_logit(columns, stayed, survival, penalty, months // block))


def binary_logit(
    columns: Floats, outcome: Floats, survival: Floats, penalty: Floats, blocks: Codes
) -> tuple[Floats, Floats]:
    """The outcome's chance is `survival` times the logit's. Returns the penalised maximum, and a
    scoring step from it with each block left out."""
    coefficients = np.zeros(columns.shape[1])
    for _ in range(100):
        chance = np.clip(expit(columns @ coefficients), 1e-9, 1 - 1e-9)
        seen, pull = survival * chance, (1 - chance) / (1 - survival * chance)
        surprise, weight = pull * (outcome - seen), pull * seen * (1 - chance)
        information = columns.T * weight @ columns + np.diag(penalty)
        step = np.linalg.solve(information, columns.T @ surprise - penalty * coefficients)
        coefficients = coefficients + step / max(1, np.abs(columns @ step).max() / 4)
        if np.abs(columns @ step).max() < 1e-7:
            break
    else:
        raise FitError("more months in which some households stay and some leave")
    replicates = []
    for block in np.unique(blocks):
        some = columns[out := blocks == block]
        rest = information - some.T * weight[out] @ some
        replicates.append(coefficients - np.linalg.solve(rest, some.T @ surprise[out]))
    return coefficients, np.array(replicates)


def _held_out(rows: pl.DataFrame, terms: Terms, block: int) -> list[Check]:
    """Fit on the earlier months and predict the last twelve, or the last third of a short book."""
    count = rows["month"].n_unique()
    later = last_months(rows, months := 12 if count >= 24 else count // 3)
    earlier = rows.join(later, on="row", how="anti", maintain_order="left")
    try:
        if terms.centre and _unexplained_gap(earlier) < _LEAST_GAP_SD:
            terms = replace(terms, centre=None)
        model = fit_staying(earlier, terms, block)
    except FitError:
        return []
    observed, (predicted, others) = stayed_share(later), model.mean_chance(later)
    noise = float(np.hypot(_chance_error(later, model), jackknife_error(others)))
    before = stayed_share(last_months(earlier, 12))
    level = Check(
        name="retention_held_out",
        observed=observed,
        predicted=predicted,
        benchmark=before,
        is_held_out=True,
        passed=within(observed, predicted, amount=max(_MOST_MISS, 3 * noise)),
        meaning=f"Fitted without the last {months} months, the model expects {predicted:.1%} to "
        f"stay in them, and {observed:.1%} did. The year before, {before:.1%} had.",
        bears_on=(*RATE_EFFECTS, "expected_retention", "balance_at_risk"),
    )
    is_dear = pl.col("gap") > pl.col("gap").median()
    cheap, dear = later.filter(~is_dear), later.filter(is_dear)
    if not terms.centre or min(cheap.height, dear.height) < LEAST_IN_SEGMENT:
        return [level]
    (low, lows), (high, highs) = model.mean_chance(cheap), model.mean_chance(dear)
    observed, predicted = stayed_share(cheap) - stayed_share(dear), low - high
    errors = [_chance_error(half, model) for half in (cheap, dear)]
    reach = max(
        _MOST_MISS, 3 * float(np.linalg.norm([*errors, float(jackknife_error(lows - highs))]))
    )
    response = Check(
        name="rate_response_held_out",
        observed=observed,
        predicted=predicted,
        benchmark=0,
        is_held_out=True,
        passed=within(observed, predicted, share=_MOST_SLOPE_MISS, amount=reach),
        meaning=f"In the last {months} months, retention was {100 * observed:+.1f} points for the "
        "half with the keener offers, against the other half. Fitted without those months, the "
        f"model expects {100 * predicted:+.1f}.",
        bears_on=RATE_EFFECTS,
    )
    return [level, response]


def _chance_error(rows: pl.DataFrame, model: Staying) -> float:
    """Of the share that stayed. A month's households share whatever moved it unseen."""
    misses = rows["stayed"].to_numpy() - rows["survival"].to_numpy() * model.chances(rows)
    by_month = np.bincount(rows["month"].rank("dense").to_numpy(), misses - misses.mean())
    return float(max(np.linalg.norm(misses), np.linalg.norm(by_month)) / rows.height)


def _sign_check(rows: pl.DataFrame, model: Staying) -> list[Check]:
    slope = interval("", *model.sensitivity(rows))
    if (slope.conf_high or 0) >= 0:
        return []
    check = Check(
        name="sensitivity_sign",
        observed=slope.estimate,
        predicted=None,
        passed=False,
        meaning="Clearly more households stay when the offer is dearer. So the rate was raised "
        "when, or for whom, they were likeliest to stay, and its own effect cannot be seen.",
        bears_on=RATE_EFFECTS,
    )
    return [check]


def _trend_check(rows: pl.DataFrame, model: Staying, block: int) -> Check:
    """Two things that merely drift together must not pass for cause and effect."""
    ours, our_replicates = model.sensitivity(rows)
    other, replicates = fit_staying(rows, replace(model.terms, has_trend=True), block).sensitivity(
        rows
    )
    reach = 3 * float(jackknife_error(replicates - our_replicates))
    return Check(
        name="sensitivity_with_trend",
        observed=other,
        predicted=ours,
        passed=within(other, ours, share=_MOST_SLOPE_MISS, amount=reach),
        meaning=f"The sensitivity is {ours:.2f}, and {other:.2f} once a steady drift in retention "
        "is allowed for. A wide difference means that something else moved with the offers.",
        bears_on=RATE_EFFECTS,
    )
