"""Who stayed when a fixed period ended, counted from the snapshots."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ...results.checks import Check, Finding
from ...results.gathering import Report
from ...results.result import Estimate
from ..data.expiries import OUTCOMES
from ..data.features import Features
from ..data.months import label
from .intervals import jackknife_error

# The allowance for what happened outside the window is rough, so it may not be more than this.
MOST_ALLOWANCE = 0.1
# A book in which fewer than this share stay, of this many or more, is not showing its renewals.
LEAST_STAYING, _ENOUGH = 0.05, 20
_COUNTS = ("retention_rate", "retention_rate_by_balance", "share_*")
_OUTCOME = pl.col("outcome")


def stayed_share(rows: pl.DataFrame) -> float:
    return min(float(rows["stayed"].sum()) / float(rows["survival"].sum()), 1.0)


def add_retention(found: Report, features: Features) -> None:
    due, ended = features.decided, features.in_months(features.expiries.ended)
    judged = ended.filter("is_judged")
    rate, seen = _share(due, "retention_rate"), float(due["stayed"].to_numpy().mean())
    by_balance = due.with_columns(
        stayed=pl.col("stayed") * pl.col("balance_due") * (_OUTCOME != "part_repaid"),
    ).with_columns(pl.col("survival", "survival_error") * pl.col("balance_due"))
    found.estimates.append(rate)
    if by_balance["survival"].sum() > 0:
        found.estimates.append(_share(by_balance, "retention_rate_by_balance"))
    outcomes = _outcomes(judged, due, rate.estimate / seen if seen else 1)
    shares = {row["outcome"]: row["share"] for row in outcomes}
    found.estimates += [Estimate(f"share_{name}", shares[name]) for name in shares]
    first, last = judged["month"].sort().gather([0, -1])
    found.diagnostics |= {
        "households_due": due.height,
        "expiries_judged": f"{label(first)} to {label(last)}",
        "expiries_not_judged": ended.height - judged.height,
        "leaving_mid_period": 1 - np.exp(-12 * features.expiries.attrition),
        "expiry_outcomes": outcomes,
        "retention_by_year": _by(due.with_columns(year=pl.col("month") // 12), "year"),
    }
    if due["lender_id"].n_unique() > 1:
        found.diagnostics["retention_by_lender"] = _by(due, "lender_id")
    rest = 1 - shares["matured"]
    matured = judged.height - due.height
    found.findings.append(
        Finding(
            f"{rate.estimate:.1%} of {due.height:,} households stayed when their fixed period "
            f"ended: {shares['refixed'] / rest:.1%} fixed again and {shares['lapsed'] / rest:.1%} "
            "lapsed to a variable rate."
            + (f" Another {matured:,} had reached the end of their loan." if matured else ""),
            rate.name,
        )
    )
    found.checks.append(
        Check(
            name="snapshot_spacing",
            observed=seen,
            predicted=rate.estimate,
            passed=rate.estimate - seen <= MOST_ALLOWANCE,
            meaning=_spacing(seen, rate.estimate),
            bears_on=_COUNTS,
        )
    )
    for lender, day, share in features.book.sudden_losses()[:1]:
        found.checks.append(
            Check(
                name="complete_snapshots",
                observed=share,
                predicted=None,
                passed=False,
                meaning=f"{share:.0%} of {lender}'s households in mid-period are gone for good at "
                f"{day}. If that file is incomplete, load it whole. If those loans were sold, "
                "leave them out of the earlier ones.",
                bears_on=_COUNTS,
            )
        )
    if seen < LEAST_STAYING and due.height >= _ENOUGH:
        meaning = (
            "Hardly any household is on the book after its fixed period ends. Check that each "
            "snapshot is the whole book, and that account_id or customer_id outlasts a renewal."
        )
        found.checks.append(
            Check(
                name="renewals_seen",
                observed=seen,
                predicted=None,
                passed=False,
                meaning=meaning,
                bears_on=_COUNTS,
            )
        )
    if (unseen := float(due["unseen_expiry"].to_numpy().mean())) > 0.02:
        found.warnings.append(
            f"The snapshots are so far apart that about {unseen:.0%} of those who fixed again "
            "reached that period's end unseen. They count as lapsed. Load more snapshots."
        )


def _spacing(seen: float, rate: float) -> str:
    if rate - seen < 0.0005:
        return "No allowance was needed for the time between snapshots."
    words = f"{seen:.1%} are seen to stay, or {rate:.1%} with those who left later, unseen."
    remedy = " So large an allowance needs snapshots that are complete and closer together."
    return words + remedy * (rate - seen > MOST_ALLOWANCE)


def _share(rows: pl.DataFrame, name: str) -> Estimate:
    """The error is the jackknife's over months, or that of independent households if larger."""
    share = stayed_share(rows)
    misses = rows["stayed"].to_numpy() - share * rows["survival"].to_numpy()
    error = float(np.linalg.norm(misses) / float(rows["survival"].sum()))
    months = rows.group_by("month").agg(pl.col("stayed", "survival").sum()).sort("month")
    stayed, due = months.filter(pl.col("survival") > 0).drop("month").to_numpy().T
    if len(due) > 1:
        error = max(error, float(jackknife_error((stayed.sum() - stayed) / (due.sum() - due))))
    doubt = float(rows["survival_error"].sum()) / float(rows["survival"].sum())
    error = float(np.hypot(error, share * doubt))
    # Where all did alike, the interval is the rule of three's.
    found = Estimate.normal(name, share, error if 0 < share < 1 else 3 / 1.96 / rows.height)
    return replace(
        found, conf_low=max(found.conf_low or 0, 0), conf_high=min(found.conf_high or 0, 1)
    )


def _outcomes(judged: pl.DataFrame, due: pl.DataFrame, allowance: float) -> list[dict[str, Any]]:
    """Counts are as seen. Shares allow for the snapshots' spacing, and add up to 1."""
    rows = {name: judged.filter(outcome=name) for name in OUTCOMES}
    counts = {name: float(some.height) for name, some in rows.items()}
    stayed = allowance * float(due["stayed"].sum())
    counts["part_repaid"] *= allowance
    lapsed = counts["lapsed"] / due["lapse_survival"].to_numpy().mean()
    counts["lapsed"] = min(lapsed, stayed - counts["part_repaid"])
    counts["refixed"] = max(stayed - counts["lapsed"] - counts["part_repaid"], 0)
    counts["left"] = max(due.height - stayed, 0)
    return [
        {
            "outcome": name,
            "n": some.height,
            "balance": round(some["balance_due"].sum()),
            "share": counts[name] / judged.height,
        }
        for name, some in rows.items()
        if some.height or name != "part_repaid"
    ]


def _by(due: pl.DataFrame, name: str) -> list[dict[str, object]]:
    return [
        {name: rows[name][0], "n": rows.height, "retention": stayed_share(rows)}
        for rows in due.sort(name).partition_by(name)
    ]
