"""What awake depositors choose: active shares and logit demand (section 5.2)."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...regression.inference import WEAK_F
from ...regression.regress import regress
from ...results.result import Estimate, Result
from ...sample import Floats
from ..data.panel import MARKET
from ..economics.markets import Depositors, Markets
from .stages import MissingDataError, Report

# The paper quotes elasticities at this market share and deposit rate.
USUAL_SHARE, USUAL_RATE = 0.1, 0.0015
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
    report.add("spread_sensitivity_ols", fits["awake", "least squares"]["spread"])
    if not shifters:
        raise MissingDataError(
            "Banks with more to offer charge wider spreads, so least squares understates how much "
            "depositors mind them. Load call reports with salaries and employees, or premises "
            f"expense and assets, as instruments. {SUPPLY_IT}"
        )
    found = fits["awake", "control function"]
    slope, strength = found["spread"], found.diagnostics["first_stage_f"]["spread"]
    report.diagnostics["demand_first_stage_f"] = strength
    _check(slope, strength, shifters)

    drift = 0.0
    if sleepiness_error:
        sides = []
        for step in (sleepiness_error, -sleepiness_error):
            moved = _active(markets, replace(depositors, base=depositors.base + step))
            sides.append(_logit(markets, moved, shifters)["spread"].estimate)
        drift = (sides[0] - sides[1]) / (2 * sleepiness_error)
    own = slope.std_error or 0.0
    error = float(np.hypot(own, drift * sleepiness_error))
    reach = ((slope.conf_high or 0) - slope.estimate) / own * error if own else 0.0
    low, high = slope.estimate - reach, slope.estimate + reach
    widened = Estimate("spread", slope.estimate, error, low, high)
    _check(widened, strength, shifters)
    report.add("spread_sensitivity", widened)
    ends = (elasticity(value) for value in (slope.estimate, -error, high, low))
    report.add("rate_elasticity", Estimate("", *ends))
    return Demand(slope.estimate, own, drift)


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
        row = {"depositors": "awake, looking ahead", "method": "control function"}
        report.diagnostics["demand"].append(row | _summary(found))
        if (found.diagnostics["first_stage_f"]["spread"] or 0) >= WEAK_F:
            report.add("spread_sensitivity_forward_looking", found["spread"])
            report.add("future_utility_weight", found["future_utility"])


def _active(markets: Markets, depositors: Depositors) -> Floats:
    return markets["deposits"] - markets.sleepiness(depositors) * markets["carried_deposits"]


def _logit(markets: Markets, amounts: Floats, instruments: list[str], **traits: Floats) -> Result:
    """Equation 11. County-year effects absorb the sum that would turn amounts into shares."""
    rows = markets.rows.with_columns(amount=amounts, **traits).filter(pl.col("amount") > 0)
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
