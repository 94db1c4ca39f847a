"""What awake depositors choose: active shares and logit demand (section 5.2)."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ....store.errors import FitError
from ...regression import inference
from ...regression.fixed_effects import absorb
from ...regression.inference import WEAK_F
from ...regression.least_squares import least_squares
from ...regression.regress import regress
from ...results.checks import Check, within
from ...results.result import Estimate, Result
from ...sample import Floats, select_sample
from ..data.panel import MARKET
from ..economics.markets import Depositors, Markets
from .stages import NORMAL, MissingDataError, Report, beside, with_method_error

# The paper quotes elasticities at this market share and deposit rate.
USUAL_SHARE, USUAL_RATE = 0.1, 0.0015
# With more of the active shares than this at or below zero, balances are too noisy for logs.
_NOISY = 0.002
# On simulated markets the slope errs by this share of itself, in logs and in levels. The mean of a
# share is a little flatter in the spread than the logit is.
_METHOD_ERROR = (0.01, 0.04)
_TOLERANCE, _MOST_STEPS = 0.25, 30
SUPPLY_IT = (
    "To go on with a coefficient from elsewhere, set it: the paper's is "
    "`--set spread_sensitivity=-388.7`."
)


@dataclass(frozen=True)
class Demand:
    """`own_error` is the standard error at a known sleepiness, and `drift` the slope in that."""

    sensitivity: float
    own_error: float = 0.0
    drift: float = 0.0


def elasticity(sensitivity: float, share: float = USUAL_SHARE, rate: float = USUAL_RATE) -> float:
    """Of a bank's active share, by its deposit rate."""
    return -sensitivity * rate * (1 - share)


def estimate_demand(
    report: Report, markets: Markets, depositors: Depositors, sleepiness_error: float
) -> Demand:
    """The paper's Table 4. A control function that is linear equals two-stage least squares."""
    active, shifters = _active(markets, depositors), markets.shifters
    report.diagnostics["active_demand_not_positive"] = float(np.mean(active <= 0))
    methods = {"least squares": [], **({"control function": shifters} if shifters else {})}
    fits = {}
    report.diagnostics["demand"] = table = []
    for who, amounts in (("awake", active), ("all", markets["deposits"])):
        for method, instruments in methods.items():
            try:
                fits[who, method] = found = _logit(markets, amounts, instruments)
            except FitError as cause:
                raise FitError(
                    "Demand needs banks whose rates and costs move apart from their rivals' over "
                    f"the years. {SUPPLY_IT} The cause: {cause}"
                ) from None
            table.append({"depositors": who, "method": method, **_summary(found)})
    plain = fits["awake", "least squares"]["spread"]
    report.add("spread_sensitivity_ols", plain)
    report.borrowed["spread_sensitivity_ols"] = (
        "It is for comparison alone. Banks with more to offer charge wider spreads, and bias it."
    )
    if not shifters:
        raise MissingDataError(
            "Banks with more to offer charge wider spreads, so least squares understates how much "
            "depositors mind them. Load call reports with salaries and employees, or premises "
            f"expense and assets, as instruments. {SUPPLY_IT}"
        )
    found = fits["awake", "control function"]
    slope, strength = found["spread"], found.diagnostics["first_stage_f"]["spread"]
    report.diagnostics["demand_first_stage_f"] = strength
    # The log of a small active share is as much at the mercy of an error in sleepiness.
    sleepier = replace(depositors, base=depositors.base + 2 * sleepiness_error)
    noisy = bool(np.mean(_active(markets, sleepier) <= 0) > _NOISY)
    if not noisy or (strength or 0) < WEAK_F:
        _check(slope, strength, shifters)

    def refit(amounts: Floats) -> Estimate:
        return (
            _in_levels(markets, amounts) if noisy else _logit(markets, amounts, shifters)["spread"]
        )

    report.diagnostics["demand_in"] = "levels" if noisy else "logs"
    slope, drift = refit(active) if noisy else slope, 0.0
    if sleepiness_error:
        # Downward, where no more of the active shares fall below zero.
        moved = replace(depositors, base=depositors.base - sleepiness_error)
        drift = (slope.estimate - refit(_active(markets, moved)).estimate) / sleepiness_error
    own = float(np.hypot(slope.std_error or 0, slope.estimate * _METHOD_ERROR[noisy]))
    error = float(np.hypot(own, drift * sleepiness_error))
    reach = ((slope.conf_high or 0) - slope.estimate) / (slope.std_error or 1) * error
    low, high = slope.estimate - reach, slope.estimate + reach
    widened = Estimate("spread", slope.estimate, error, low, high)
    _check(widened, strength, shifters)
    report.add("spread_sensitivity", widened)
    report.add("spread_sensitivity_ols", beside(plain, widened))
    ends = elasticity(-error), elasticity(high), elasticity(low)
    report.add("rate_elasticity", Estimate("", elasticity(slope.estimate), *ends))
    with suppress(FitError):
        early = _earlier_half(markets)
        halves = (refit(np.where(half, active, np.nan)) for half in (early, ~early))
        _check_halves(report, *halves)
    return Demand(slope.estimate, own, drift)


def _earlier_half(markets: Markets) -> NDArray[np.bool_]:
    """The years that hold half of the differences between rivals' rates."""
    apart = np.bincount(markets.year, (markets.rate - markets.rivals(markets.rate)) ** 2).cumsum()
    return np.asarray(markets.year <= np.abs(apart / apart[-1] - 0.5).argmin())


def _check_halves(report: Report, early: Estimate, late: Estimate) -> None:
    noise = NORMAL * float(np.hypot(early.std_error or 0, late.std_error or 0))
    if noise > max(abs(early.estimate), abs(late.estimate)):
        return  # Halves this uncertain could not disagree.
    report.checks.append(
        Check(
            name="later_demand",
            observed=late.estimate,
            predicted=early.estimate,
            is_held_out=True,
            passed=within(late.estimate, early.estimate, share=_TOLERANCE, amount=1.5 * noise),
            meaning=f"The earlier years give a spread_sensitivity of {early.estimate:,.0f}, and "
            f"the later ones {late.estimate:,.0f}. They may differ by {_TOLERANCE:.0%}, or by "
            "three standard errors.",
            bears_on=("spread_sensitivity", "rate_elasticity"),
        )
    )


def _check(slope: Estimate, strength: float | None, shifters: list[str]) -> None:
    """Markups are about the inverse of the slope, so one that may be zero bounds nothing."""
    faults = []
    if strength is None or strength < WEAK_F:
        measured = "cannot be measured" if strength is None else f"is {strength:.1f}"
        faults.append(
            f"The instruments ({', '.join(shifters)}) are weak: their first-stage F {measured}, "
            f"and {WEAK_F} is needed. Costs must move a bank's rate to show how depositors react."
        )
    if slope.estimate >= 0:
        faults.append(
            f"Demand slopes upward ({slope.estimate:+,.1f}), as if depositors liked lower rates."
        )
    elif (slope.conf_high or 0) >= 0:
        faults.append(
            f"The slope of demand ({slope.estimate:,.1f}, standard error {slope.std_error:,.1f}) "
            "cannot be told from zero."
        )
    if faults:
        raise FitError(f"{' '.join(faults)} {SUPPLY_IT}")


def forward_looking(
    report: Report, markets: Markets, depositors: Depositors, future_utility: Floats
) -> None:
    """Section 5.4.2: the utility expected while asleep is one more trait of a bank."""
    with suppress(FitError):
        active = _active(markets, depositors)
        found = _logit(markets, active, markets.shifters, future_utility=future_utility)
        weight = found["future_utility"]
        row = {"depositors": "awake, looking ahead", "method": "control function"}
        report.diagnostics["demand"].append(row | _summary(found))
        if (found.diagnostics["first_stage_f"]["spread"] or 0) >= WEAK_F:
            myopic = report.estimates["spread_sensitivity"]
            added = {
                "spread_sensitivity_forward_looking": beside(found["spread"], myopic),
                "future_utility_weight": with_method_error(weight, weight.estimate),
            }
            for name, estimate in added.items():
                report.add(name, estimate)
                report.borrowed[name] = (
                    "Its measure of future utility is built from the estimated qualities, so it "
                    "is no test of foresight."
                )


def _active(markets: Markets, depositors: Depositors) -> Floats:
    """In shares of the whole county, so that its growth is not taken for depositors who shop."""
    return markets["share"] - markets.sleepiness(depositors) * markets["carried_share"]


def _in_levels(markets: Markets, active: Floats) -> Estimate:
    """Equation 11 by quasi-likelihood, in iterated weighted least squares.

    Noise in balances has a mean of zero in active shares, but not in their logs, and the rows that
    it takes below zero are mostly those of the dearest banks. So the mean share itself is fitted,
    with every row. A bank or county-year whose sum is not positive has no effect that fits it.
    """
    rows = markets.rows.with_columns(active=active, spread=-markets.rate).drop_nans("active")
    total, count = pl.col("active").sum(), -1
    while count != rows.height:
        count = rows.height
        rows = rows.filter(
            total.over("bank_id") > 0, total.over(MARKET) > 0, pl.len().over(MARKET) > 1
        )
        rows = rows.filter(pl.len().over("bank_id") > 1)
    names = ["active", "spread", *markets.shifters]
    sample = select_sample(rows, names, ["bank_id", MARKET], None, "bank_id")
    shares, market = sample.columns["active"], list(sample.effects.values())[1]
    first = absorb(sample)
    control = least_squares(first, first.columns["spread"], markets.shifters).residuals
    traits = {"spread": sample.columns["spread"], "control": control}
    utility, last = np.zeros(sample.rows), np.inf
    for _ in range(_MOST_STEPS):
        odds = np.exp(utility)
        fitted = odds * (np.bincount(market, shares) / np.bincount(market, odds))[market]
        working = utility + shares / fitted - 1
        design = absorb(replace(sample, columns=traits | {"working": working}, weights=fitted))
        step = least_squares(design, design.columns["working"], list(traits))
        found = inference.estimates(step, inference.covariance(design.sample, step))[0]
        if abs(found.estimate - last) < 0.02 * (found.std_error or 0) + 1e-6:
            return found
        utility += (working - step.residuals / np.sqrt(fitted) - utility).clip(-2, 2)
        last = found.estimate
    raise FitError(f"Balances are too noisy to show how depositors react to rates. {SUPPLY_IT}")


def _logit(markets: Markets, amounts: Floats, instruments: list[str], **traits: Floats) -> Result:
    """Equation 11. County-year effects absorb the sum that would turn amounts into shares."""
    rows = markets.rows.with_columns(amount=amounts, **traits).filter(amounts > 0)
    rows = rows.with_columns(pl.col("amount").log(), spread=-pl.col("deposit_rate"))
    return regress(
        rows,
        "amount",
        list(traits) if instruments else ["spread", *traits],
        effects=["bank_id", MARKET],
        endogenous=["spread"] if instruments else [],
        instruments=instruments,
        cluster="bank_id",
    )


def _summary(found: Result) -> dict[str, float | None]:
    slope = found["spread"]
    return {
        "estimate": slope.estimate,
        "std_error": slope.std_error,
        "elasticity": elasticity(slope.estimate),
        "first_stage_f": found.diagnostics["first_stage_f"].get("spread"),
        "rows": found.diagnostics["observations"],
    }
