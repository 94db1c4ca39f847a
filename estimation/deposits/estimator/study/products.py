"""Each product's estimates and the whole bank's, and what their standing rests on."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import stdtrit

from ....results.checks import Check
from ....results.result import Estimate
from ....sample import Floats
from ...data.book import Product
from ..stages import Report
from . import core
from .betas import Betas, betas, held_out
from .forecasts import Forecast, check_rate, check_runoff, pooled, spoken
from .runoff import HORIZON, Runoff, past_survivors, runoff

# The largest products have estimates of their own, and the bank's figures stand or fall with those
# that hold this share of its deposits.
NAMED, MATERIAL = 10, 0.1
PROJECTED = ("average_life", "beta_up", "beta_down", "core_share")
BLANK_RATES = "Load interest_rate, or set blank_rates_are_zero if they bear no interest."
# A beta whose interval is wider than this is not settled, and one outside these is no pass-through.
_WIDEST, _PLAUSIBLE = 0.3, (-0.1, 1.25)
_FEW_CLOSURES = 20


@dataclass(frozen=True)
class Studied:
    """Run-off leaves out the months before `survivors_until`, which lack closed accounts."""

    product: Product
    runoff: Runoff | None
    betas: Betas | None
    rate_forecast: Forecast | None
    estimates: dict[str, Estimate]
    core_life: float | None
    survivors_until: date | None

    @property
    def is_partly_rated(self) -> bool:
        blank = self.product.balances[-1] @ np.isnan(self.product.account_rates)
        return bool(blank > MATERIAL * self.product.balance)


def studied(whole: Product, short: Floats) -> Studied:
    product = past_survivors(whole)
    ran, followed = runoff(product), betas(product.rates_set, short)
    found = {f"beta_{name}": beta for name, beta in followed.estimates.items()} if followed else {}
    core_life = None
    if ran:
        found = {"decay_rate": _decay([ran]), "average_life": ran.life, **found}
        share = 0.0
        if not product.is_term:
            beta = followed.responses[0, -1] if followed else 0
            share, core_life = core.core(product, ran.stable, beta, ran.life.estimate)
        found["core_share"] = Estimate("", share)
    forecast = held_out(product, short) if followed else None
    until = None if product is whole else product.months[product.stated.argmax()]
    return Studied(product, ran, followed, forecast, found, core_life, until)


def _decay(runs: list[Runoff]) -> Estimate:
    """Where a few large accounts make most of the error, it has few degrees of freedom."""
    held, gone = np.sum([(run.held, run.gone) for run in runs], axis=0)
    squares = (np.concatenate([run.errors for run in runs]) / held) ** 2 + 1e-100
    error = np.sqrt(squares.sum())
    reach = stdtrit(max(squares.sum() ** 2 / (squares @ squares), 2), 0.975) * error
    return Estimate("", gone / held, error, gone / held - reach, gone / held + reach)


def add_estimates(
    report: Report, parts: list[Studied], retired: list[Runoff], closures: int
) -> None:
    """Decay is counted over all accounts, those of `retired` products too."""
    runs = [part.runoff for part in parts if part.runoff] + retired
    report.add("decay_rate", _decay(runs))
    report.measured.append("decay_rate*")
    _add_totals(report, parts)
    for part in parts[:NAMED]:
        for kind, estimate in part.estimates.items():
            report.add(f"{kind}_{part.product.name}", estimate)
        _judge_runoff(report, part)
        _judge_betas(report, part)
    if not any(run.closed for run in runs):
        _judge_survivors(report, closures)


def _add_totals(report: Report, parts: list[Studied]) -> None:
    """The products' figures, at today's mix."""
    total = sum(part.product.balance for part in parts)
    for name in PROJECTED:
        if not (known := [part for part in parts if name in part.estimates]):
            continue
        weights = np.array([part.product.balance for part in known])
        found = [part.estimates[name] for part in known]
        figures = np.array(
            [(e.estimate, e.std_error, e.conf_low, e.conf_high) for e in found], float
        )
        # The products' errors are added, since one committee sets all their rates.
        report.add(name, Estimate(name, *(weights @ figures / weights.sum())))
        large = [part for part in known if part.product.balance >= MATERIAL * total] or known[:1]
        report.rests_on[name] = [f"{name}_{part.product.name}" for part in large]
        if (share := weights.sum() / total) < 1 - MATERIAL:
            report.borrowed[name] = f"It covers only {share:.0%} of deposits: see deposit_study."
    for check, forecasts in (
        (check_runoff, [part.runoff.forecast if part.runoff else None for part in parts]),
        (check_rate, [part.rate_forecast for part in parts]),
    ):
        balances = [p.product.balance for p, each in zip(parts, forecasts, strict=True) if each]
        if len(balances) > 1:
            check(report, pooled(list(filter(None, forecasts)), balances), None)
    if rests := report.rests_on.get("core_share"):
        report.rests_on["core_share"] = [*rests, *missed(report)]


def missed(report: Report) -> list[str]:
    """The bank's estimates whose forecast for all products together failed."""
    pools = (check for check in report.checks if check.name in ("runoff", "rate"))
    return [name for check in pools if not check.passed for name in check.bears_on]


def _judge_runoff(report: Report, part: Studied) -> None:
    if not part.runoff:
        return
    name = part.product.name
    life, share = f"average_life_{name}", f"core_share_{name}"
    if part.runoff.forecast:
        check_runoff(report, part.runoff.forecast, name)
    else:
        report.borrowed[life] = "It takes 25 months of balances to test run-off on a later year."
    if part.runoff.curve[-1] > 0.5:
        report.borrowed[life] = f"Balances hardly run off, so the limit of {HORIZON} years sets it."
    elif (part.estimates["decay_rate"].conf_low or 0) <= 0:
        report.borrowed[life] = (
            f"The run-off of {spoken(name)} cannot be told from none. Closures set its life."
        )
    report.rests_on[share] = [life, f"beta_up_{name}"]
    if part.product.is_term:
        report.rests_on[share] = []
        report.measured.append(share)
    elif "beta_up" not in part.estimates:
        report.borrowed[share] = "No rise in rates shows how much of the balance would reprice."


def _judge_betas(report: Report, part: Studied) -> None:
    name, forecast = part.product.name, part.rate_forecast
    if forecast:
        check_rate(report, forecast, name)
    for direction, beta in part.betas.estimates.items() if part.betas else ():
        key = f"beta_{direction}_{name}"
        if forecast is None or f"beta_{direction}" not in forecast.of:
            report.borrowed[key] = "The history has no earlier move of its kind to forecast from."
        if (beta.conf_high or 0) - (beta.conf_low or 0) > _WIDEST:
            report.borrowed[key] = "The history cannot tell a small response from a slow one."
        if part.is_partly_rated:
            report.borrowed[key] = f"Over a tenth of {spoken(name)} has no rate. {BLANK_RATES}"
        if not _PLAUSIBLE[0] <= beta.estimate <= _PLAUSIBLE[1]:
            report.checks.append(
                Check(
                    name=f"{key}_range",
                    observed=None,
                    predicted=beta.estimate,
                    passed=False,
                    meaning=f"{key} is {beta.estimate:.2f}, which is no pass-through. Something "
                    "other than the short rate has moved the rate paid, such as the product's mix.",
                    bears_on=(key,),
                )
            )


def _judge_survivors(report: Report, listed: int) -> None:
    """A history that was pulled for today's accounts alone hides most of the run-off."""
    remedy = "Load the past balances of the accounts that have since closed."
    if listed < _FEW_CLOSURES:
        why = f"No account with a balance ever closes. {remedy}"
        report.borrowed |= {"decay_rate*": why, "average_life_*": why}
        return
    report.checks.append(
        Check(
            name="closed_accounts",
            observed=listed,
            predicted=0,
            passed=False,
            meaning=f"The master lists {listed:,} closures, and the balances have none. {remedy}",
            bears_on=("decay_rate*", "average_life*", "core_share*"),
        )
    )
