"""The checks of a fit's tastes, and what else a reader must be told about them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...results.checks import Check
from ...results.summary import listed
from ..economics.scales import HIGHEST, LOWEST, NAMES, PATIENCE, TASTES
from . import chains
from .population import PRIOR_SPREAD, Population
from .shards import Fitted

_MISFIT = 0.04
_EMULATION_ERROR = 0.03


def checks_of(fitted: Fitted, found: dict[str, Any], populations: Population) -> list[Check]:
    """`found` are the fit's diagnostics. What the checks bear on is left to the caller."""
    r_hat, size, misfit, error = (
        found[name]
        for name in ("max_r_hat", "min_effective_size", "spending_misfit", "emulation_error")
    )
    converged = r_hat <= chains.GOOD_R_HAT and size >= chains.GOOD_SIZE
    is_exact = error <= _EMULATION_ERROR and all(s.summary["is_settled"] for s in fitted.shards)
    centre = populations.centre.mean(axis=0)
    beyond = (centre < LOWEST[:TASTES] + 0.3) | (centre > HIGHEST[:TASTES] - 0.3)
    beyond &= fitted.model.free
    return [
        Check(
            name="spending_deciles",
            observed=misfit,
            predicted=0.0,
            passed=misfit <= _MISFIT,
            meaning="The share of days below a predicted decile of spending is off by up to "
            f"{misfit:.1%}."
            + " The model describes these accounts' spending poorly."
            * (misfit > _MISFIT),
        ),
        Check(
            name="convergence",
            observed=r_hat,
            predicted=1.0,
            passed=converged,
            meaning=f"The chains have {'' if converged else 'not '}converged: R-hat reaches "
            f"{r_hat:.2f}, and the least effective sample size is {size}."
            + " Raise draws. With checkpoint set, finished work is not repeated."
            * (not converged),
        ),
        Check(
            name="shared_solutions",
            observed=error,
            predicted=0.0,
            passed=is_exact,
            meaning=f"Sharing solutions puts a day's log-likelihood off by {error:.3f}, and "
            f"{found['share_at_edge']:.0%} of accounts are at the edge of their group."
            + " They differ too much: raise groups, or try method=full on a sample."
            * (not is_exact),
        ),
        Check(
            name="tastes_at_a_limit",
            observed=beyond.sum(),
            predicted=0.0,
            passed=not beyond.any(),
            meaning=f"{_listed(beyond)} ran to the limit of what the model can be solved for, so "
            "these holders do not follow it."
            if beyond.any()
            else "No taste ran to the limit of what the model can be solved for.",
        ),
    ]


def _listed(chosen: np.ndarray) -> str:
    return listed([NAMES[at] for at in np.flatnonzero(chosen)])


def limits_of(fitted: Fitted, checks: dict[str, Any], populations: Population) -> list[str]:
    model, notes = fitted.model, []
    if not model.has_checks:
        notes.append(
            "The data hold no balance inquiries, so monitoring_cost and inattention were left out, "
            "and holders are taken to know their balances. Load inquiries with the kind `inquiry`."
        )
    if not model.has_closures:
        notes.append(
            "The data hold no closure that a holder chose, so dissatisfaction and outside_option "
            "were left out, and no fee drives anyone away. Load closed_date and close_reason in "
            "accounts."
        )
    if not model.schedule.per_item + model.schedule.percentage:
        also = ", and dissatisfaction was left out" if model.has_closures else ""
        notes.append(
            "No fee on an overdrawn item was found, so overdrafts are taken to be free of "
            f"one{also}. If the bank charges one, set per_item, or name its code under "
            "[overdrafts.codes]."
        )
    if weak := [row for row in checks["identification"] if not row["is_sharp"]]:
        loose = "; ".join(f"{row['parameter']} to within {row['margin']}" for row in weak)
        notes.append(f"By the profile likelihood, the data do not fix {loose}. Read the intervals.")
    spreads = populations.spread
    vague = (np.quantile(spreads, 0.025, axis=0) < 0.25 * np.median(spreads, axis=0)) & model.free
    if vague.any():
        notes.append(
            f"The data do not show that accounts differ in {_listed(vague)}. Those spreads are "
            "upper bounds, and each account's own value is mostly the population's."
        )
    kept, loaded = fitted.funnel[-1][1], fitted.funnel[0][1]
    if kept < loaded / 2 and not (fitted.options.max_accounts or fitted.options.bank_id):
        notes.append(
            f"Only {kept:,} of {loaded:,} accounts could be fitted, and the results are for those."
        )
    if fitted.options.method == "ijc" and populations.centre[:, PATIENCE].mean() > 4:
        notes.append(
            "With holders this patient, one sweep an iteration leaves ijc's value functions near "
            'where they began, and its posterior is too wide. Use method = "full" as the reference.'
        )
    if len(fitted.runs) > 1 and (vague.any() or (spreads.std(axis=0) > 0.3 * PRIOR_SPREAD).any()):
        notes.append(
            "A product of shards' posteriors overstates a spread that no shard can tell from zero. "
            "Use larger shards, or pool them."
        )
    return notes
