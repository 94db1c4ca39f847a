"""A change of network in the bank's terms: what to close, what to open, and on what that turns."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import polars as pl

from ...results.checks import Finding
from ...results.result import Estimate
from ...results.summary import few
from ...results.units import dollars
from ...sample import Floats
from ..economics.kernels import Flags
from .parameters import in_dollars

# Of one site, and of several.
_DOING = {
    "open": ("opening a machine at", "opening machines at"),
    "close": ("closing the machine at", "closing the machines at"),
    "open_branch": ("opening a branch at", "opening branches at"),
    "close_branch": ("closing the branch at", "closing the branches at"),
}
_MOST_NAMED = 5
# Each case multiplies some parts of the profit.
_CASES: dict[str, dict[str, float]] = {
    "as estimated": {},
    "fee revenue a quarter lower": {"revenue": 0.75},
    "fee revenue a quarter higher": {"revenue": 1.25},
    "running costs a quarter lower": {"fixed_cost": 0.75},
    "running costs a quarter higher": {"fixed_cost": 1.25},
    "no saving on tellers": {"teller_savings": 0.0},
    "twice the saving on tellers": {"teller_savings": 2.0},
}
_SIGNS = {"revenue": 1, "interchange_saved": 1, "teller_savings": 1, "fixed_cost": -1}


def findings(
    effects: Mapping[str, Estimate], steps: pl.DataFrame, idle: Mapping[str, str], proviso: str
) -> list[str]:
    """`idle` says why a search took no step. The `proviso` is part of every sum of money."""
    found: list[str] = []
    for side, action in (("closing", "close"), ("opening", "open")):
        name, taken = f"{side}_profit_change", steps.filter(pl.col("action").str.contains(action))
        if taken.height:
            done = _done(taken)
            said = f"{done[0].upper()}{done[1:]} would {_worth(effects[name])}."
            found.append(Finding(f"{said} {proviso}".strip(), name))
        elif action in idle:
            found.append(Finding(f"{idle[action]} {proviso}".strip(), name))
    if steps.is_empty():
        return found
    served, today = effects["transactions_change"].estimate, effects["transactions_today"].estimate
    said = (
        f"Withdrawals at the bank's machines go from {today:,.0f} to {today + served:,.0f} a week."
    )
    found.append(Finding(said, "transactions_change"))
    if steps["action"].str.contains("open").n_unique() > 1:
        said = f"Together, with the closings first, these steps {_worth(effects['profit_change'])}."
        found.append(Finding(said, "profit_change"))
    if steps.height > 1 and (losing := steps.filter(pl.col("profit_change") < 0)).height:
        said = f"These steps lose money, after those before them: {_named(losing)}."
        found.append(Finding(said, "profit_change"))
    return found


def labels(sites: pl.DataFrame) -> list[str]:
    """What a manager calls each site: its name where that tells it apart, or else its site_id."""
    name = pl.col("site_name")
    told_apart = pl.when(name.is_unique()).then(name)
    both = pl.format("{} ({})", name, "site_id")
    return sites.select(pl.coalesce(told_apart, both, "site_id")).to_series().to_list()


def _named(sites: pl.DataFrame) -> str:
    """In a list, "2 Main St, Avoca" would read as two places."""
    parts = (name.partition(", ") for name in labels(sites))
    return few([f"{first} ({rest})" if rest else first for first, _, rest in parts], _MOST_NAMED)


def _done(steps: pl.DataFrame) -> str:
    return ", and ".join(
        f"{_DOING[action][alike.height > 1]} {_named(alike)}"
        for (action,), alike in steps.group_by("action", maintain_order=True)
    )


def _worth(change: Estimate) -> str:
    return f"{'add' if change.estimate >= 0 else 'change profit by'} {in_dollars(change)}"


def nothing_gains(action: str, site: pl.DataFrame, profit: float) -> str:
    """`site` is the best that the search found, and `profit` what its step would add."""
    [name], amount = labels(site), dollars(abs(profit))
    if action == "close":
        return f"No machine is worth closing: the weakest, {name}, adds {amount} a week."
    return f"No new machine would pay: the best site, {name}, would lose {amount} a week."


def sensitivity(by_step: Mapping[str, Floats], opens: Flags) -> list[dict[str, object]]:
    """The same steps' profit if its parts were other than estimated."""
    rows: list[dict[str, object]] = []
    for case, by in _CASES.items():
        parts = [sign * by.get(part, 1.0) * by_step[part][0] for part, sign in _SIGNS.items()]
        profit = np.sum(parts, axis=0)
        sides = {"closings": ~opens, "openings": opens}
        rows.append(
            {"case": case}
            | {side: profit[among].sum() for side, among in sides.items() if among.any()}
            | {"steps_that_gain": int((profit > 0).sum())}
        )
    return rows
