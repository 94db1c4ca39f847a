"""From a fit to volumes to named estimates, with their checks and what they take on trust."""

from __future__ import annotations

import numpy as np
import polars as pl

from ...results.result import Estimate
from ...results.summary import listed
from ...sample import Floats
from ..economics.today import Today
from ..parameters import PAPER, PLAIN
from . import cautions, checks
from .inference import Inference
from .ridge_intervals import interval
from .volume_fit import FEWEST_SPOTS, VolumeFit

_FIFTHS = ("quietest fifth", "second", "middle", "fourth", "busiest fifth")


def infer_from_volumes(today: Today, found: VolumeFit) -> Inference:
    """`today` is at the fit's values."""
    values = dict(found.values)
    if today.options.fixed_cost is None and today.sites["fixed_cost"].count():
        values["fixed_cost"] = today.sites.select(pl.col("fixed_cost").median()).item()
    at, cloud = values | {"km_value": values["distance"] / values["price"]}, dict(found.cloud)
    if cloud.keys() & {"distance", "price"}:
        distance, price = (np.asarray(cloud.get(n, values[n])) for n in ("distance", "price"))
        cloud["km_value"] = distance / price
    estimated = {
        name: Estimate(name, at[name], float(draws.std()), *interval(draws))
        for name, draws in cloud.items()
    }
    inferred = Inference(values, estimated, by_volumes=True)
    inferred.checks = checks.of_volumes(today, found)
    inferred.counted = {
        "machines_counted": len(found.sites),
        "withdrawals_counted": found.observed.sum(),
    }
    if found.held_out is not None:
        inferred.counted["forecast_error"] = checks.median_error(found.held_out, found.observed)
    demand = today.demand()
    counted = today.scales(demand) * demand.flows.at_sites[:, :2]
    foreign, home = counted[found.sites].sum(axis=0)
    share = foreign / max(foreign + home, 1e-300)
    if today.only is None:
        inferred.estimated["foreign_share"] = Estimate("foreign_share", share)
    inferred.borrowed = _borrowed(today, found, {check.name for check in inferred.checks})
    inferred.warnings = _doubts(today, found, share)
    inferred.diagnostics = {
        "method": "volumes",
        "converged": found.converged,
        "volumes": "own customers'" if today.only is not None else "everyone's",
        "_spread": found.spread,
    }
    if found.held_out is not None:
        inferred.diagnostics["forecasts"] = _by_forecast(found.observed, found.held_out)
        inferred.diagnostics["largest_misses"] = _largest_misses(today, found)
    return inferred


def _borrowed(today: Today, found: VolumeFit, checked: set[str]) -> dict[str, str]:
    options = today.options
    borrowed = cautions.not_estimated(found.cloud, options)
    if options.fixed_cost is None and today.sites["fixed_cost"].count():
        borrowed["fixed_cost"] = "A site with no cost of its own takes the median in atm_sites."
    if "distance_curve" not in found.cloud:
        borrowed["distance_curve"] = "A supplied distance is taken as the paper's, with no curve."
    apart = "Volumes do not tell a surcharge's effect from a liking for one's own bank."
    borrowed = dict.fromkeys(("price", "own_bank", "km_value"), apart) | borrowed
    if options.foreign_share is not None:
        borrowed["foreign_share"] = "The value of foreign_share was supplied."
    elif "foreign_share" not in checked:
        borrowed["foreign_share"] = (
            "The counts do not show how much of the use pays a fee: load both withdrawals and "
            "own_withdrawals, or set foreign_share."
        )
    if found.held_out is None:
        few = f"Testing needs the volumes of machines at {FEWEST_SPOTS} spots or more."
        borrowed = dict.fromkeys((*PAPER, *PLAIN), few) | borrowed
    return borrowed


def _doubts(today: Today, found: VolumeFit, foreign_share: float) -> list[str]:
    sites, doubts = today.sites, []
    if found.held_out is None:
        doubts.append(
            f"Only {len(found.sites)} machines' volumes are known. They set the level of demand, "
            "and the rest is mostly assumed."
        )
    if not found.converged:
        doubts.append("The search for the best fit to volumes did not converge.")
    if today.only is not None:
        doubts.append(
            "Only withdrawals by the bank's own customers were counted, as in any ledger. Other "
            "banks' customers, and the fees that they pay, are left out of every figure, so "
            "machines are worth more than shown. Load atm_sites.withdrawals, or set foreign_share."
        )
    elif not sites["surcharge"].count() and not sites["surcharge_ban"].all():
        fee = today.demand().outlets.surcharges.max()
        doubts.append(
            f"No surcharge is posted in atm_sites, so revenue assumes ${fee:.2f}, from the paper's "
            "2002. Load your surcharge."
        )
    measured = sites.filter("is_measured")
    branchless = measured.drop_nulls("owner_id").join(
        sites.filter("is_branch"), on="owner", how="anti"
    )
    if branchless.height and today.only is None:
        doubts.append(
            f"The owner of site {branchless['site_id'][0]} has no branches here, so everyone at "
            "its machines is taken to pay the surcharge. If it is a bank or a credit union, load "
            "its branches, with its owner_id as their bank_id."
        )
    elif (wanted := today.options.foreign_share) and abs(foreign_share - wanted) > 0.05:
        doubts.append(
            f"foreign_share was set to {wanted:.0%}, but with these branches and counts the model "
            f"gives {foreign_share:.0%}, which revenue uses."
        )
    theirs = sites.filter("is_chosen").join(measured, on="owner", how="semi")
    if (unknown := theirs.filter(pl.col("has_atm").is_null() & pl.col("is_branch"))).height:
        doubts.append(
            f"The bank's branches that are taken to have no machine, since none is listed: "
            f"{unknown.height:,}, such as {listed(unknown['site_id'].head(2).to_list())}. If one "
            "has, list it, or give its site that branch's branch_id."
        )
    if sites.filter(pl.col("chance") > 0)["owner"].n_unique() == 1:
        doubts.append(
            "No rival's machine or branch is loaded, so a site's competition is unknown. Load the "
            "Summary of Deposits."
        )
    return doubts


def _by_forecast(observed: Floats, held_out: Floats) -> list[dict[str, object]]:
    """The mean machine of each fifth, from the lowest held-out forecasts to the highest."""
    fifths = np.array_split(np.argsort(held_out, kind="stable"), len(_FIFTHS))
    return [
        {
            "forecast_as": name,
            "machines": len(among),
            "counted": observed[among].mean(),
            "forecast": held_out[among].mean(),
        }
        for name, among in zip(_FIFTHS, fifths, strict=True)
    ]


def _largest_misses(today: Today, found: VolumeFit) -> list[dict[str, object]]:
    assert found.held_out is not None
    misses = np.abs(np.log((found.observed + 1) / (found.held_out + 1)))
    return [
        {
            "site_id": today.sites["site_id"][int(found.sites[place])],
            "counted": round(found.observed[place]),
            "forecast": round(found.held_out[place]),
        }
        for place in np.argsort(-misses, kind="stable")[:5]
    ]
