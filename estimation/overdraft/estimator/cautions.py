"""What a reader must be told about a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ...results.summary import listed
from ..economics.scales import HIGHEST, LOWEST, NAMES, PATIENCE, TASTES
from . import chains
from .fitted import Fitted
from .population import PRIOR_SPREAD, Population

_MISFIT = 0.04
_EMULATION_ERROR = 0.03
# With fewer days, sampling error is the larger.
_MANY_DAYS = 10_000


def doubts_about(
    fitted: Fitted, checks: dict[str, Any], populations: Population, risk: pl.DataFrame
) -> list[str]:
    """Reasons not to set a price from this fit. A counterfactual repeats them."""
    doubts = []
    if checks["max_r_hat"] > chains.GOOD_R_HAT or checks["min_effective_size"] < chains.GOOD_SIZE:
        doubts.append(
            f"The chains have not converged: R-hat reaches {checks['max_r_hat']:.2f}, and the "
            f"least effective sample size is {checks['min_effective_size']}. Raise draws. With "
            "checkpoint set, finished work is not repeated."
        )
    if checks["spending_misfit"] > _MISFIT:
        doubts.append(
            "The model describes these accounts' spending poorly: the share of days below a "
            f"predicted decile is off by up to {checks['spending_misfit']:.0%}. The intervals "
            "assume that the model is right, so they are too narrow."
        )
    if risk.height:
        predicted, seen = risk.select(
            pl.mean("overdraft_probability", "recent_overdraft_weeks")
        ).row(0)
        noise = float(
            np.std(
                np.diff(risk.select("overdraft_probability", "recent_overdraft_weeks").to_numpy())
            )
        )
        if abs(predicted - seen) > 0.3 * seen + 3 * noise / risk.height**0.5:
            doubts.append(
                f"The model expects {predicted:.1%} of open accounts to overdraw next week, but "
                f"{seen:.1%} did in a recent week. Its overdrafts and fee revenue are not this "
                "bank's."
            )
    is_settled = all(shard.summary["is_settled"] for shard in fitted.shards)
    if not is_settled or checks["emulation_error"] > _EMULATION_ERROR:
        doubts.append(
            f"The accounts differ too much to share {fitted.options.groups} groups of solutions: "
            f"{checks['share_at_edge']:.0%} are at the edge of their group, and a day's "
            f"log-likelihood is off by {checks['emulation_error']:.3f}. Raise groups, or try "
            "method=full on a sample."
        )
    centre = populations.centre.mean(axis=0)
    beyond = (
        (centre < LOWEST[:TASTES] + 0.3) | (centre > HIGHEST[:TASTES] - 0.3)
    ) & fitted.model.free
    if beyond.any():
        doubts.append(
            f"{_listed(beyond)} ran to the limit of what the model can be solved for, which "
            "suggests that these holders do not follow it."
        )
    return doubts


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
    if checks["account_days"] >= _MANY_DAYS:
        notes.append(
            "The intervals hold sampling error alone. Reading each budget from its ledger adds an "
            "error that more accounts do not shrink. In simulations of holders who live near a "
            "zero balance it reached a tenth of a mean, and more of dissatisfaction or a spread."
        )
    if len(fitted.runs) > 1 and (vague.any() or (spreads.std(axis=0) > 0.3 * PRIOR_SPREAD).any()):
        notes.append(
            "A product of shards' posteriors overstates a spread that no shard can tell from zero. "
            "Use larger shards, or pool them."
        )
    return notes
