"""What a fit says first, in the bank's terms."""

from __future__ import annotations

import polars as pl

from ...results.checks import Finding
from ...results.result import Estimate
from . import cautions
from .identification import REFUSED
from .inference import Inference


def about_entry(found: Inference, sites: pl.DataFrame) -> list[str]:
    km = {estimate.name: estimate for estimate in found.estimates}["km_value"]
    empty, net = sites.filter(pl.col("has_atm").not_()), pl.col("net_profit")
    among = empty if empty.height else sites
    paying = (
        f"A machine would cover its cost at {len(among.filter(net > 0)):,} of the "
        f"{among.height:,} sites"
    )
    if empty.height:
        paying += " without one"
        if empty["quoted"].has_nulls():
            paying += ", if it had the mean cost. Their own costs are likely to be higher"
    volume, profit = among.select(pl.col("transactions").median(), net.median()).row(0)
    typical = (
        f"At the median site it would serve {volume:,.0f} withdrawals and "
        f"{'lose' if profit < 0 else 'earn'} ${abs(profit):,.0f} a week."
    )
    if found.is_weak:
        advice = "use atm_site_values to rank sites, and not to budget"
        typical = f"These data do not pin down volumes or dollars: {advice}."
    deterrence = f"A kilometre of travel puts customers off as much as a surcharge of {_cents(km)}."
    findings: list[str] = [
        *(Finding(said, "distance", "price", "fixed_cost") for said in (f"{paying}.", typical)),
        Finding(deterrence, "km_value"),
    ]
    if found.estimated:
        return findings
    if refusals := [said for said in found.warnings if said.startswith(REFUSED)]:
        return [*refusals, cautions.NOTHING_ESTIMATED]
    return [cautions.NOTHING_ESTIMATED, *findings]


def about_volumes(found: Inference, sites: pl.DataFrame, proviso: str) -> list[str]:
    counted, net = sites.filter("is_measured"), pl.col("net_profit")
    volumes = counted.select(pl.coalesce("withdrawals", "own_withdrawals")).to_series().to_numpy()
    whose = " by its own customers" if counted["withdrawals"].count() == 0 else ""
    the = "The bank's" if counted["owner"].n_unique() == 1 else "The"
    said = (
        f"{the} {counted.height:,} counted machines serve {volumes.sum():,.0f} withdrawals a "
        f"week{whose}, from {volumes.min():,.0f} at the quietest to {volumes.max():,.0f} at the "
        "busiest."
        if counted.height > 1
        else f"The bank's one counted machine serves {volumes[0]:,.0f} withdrawals a week{whose}."
    )
    findings: list[str] = [Finding(said, "withdrawals_counted", "machines_counted")]
    said = (
        f"Taken one at a time, machines that cost more than they add: "
        f"{len(counted.filter(net < 0)):,} of {counted.height:,}."
    )
    if (empty := sites.filter(chance=0).join(counted, on="owner", how="semi")).height:
        paying = len(empty.filter(net > 0))
        said += f" Empty sites at which one would pay: {paying:,} of {empty.height:,}."
    findings.append(Finding(f"{said} {proviso}".strip(), "visits", "foreign_share"))
    if found.checks:
        median, nearby = found.checks[:2]
        said = (
            f"Forecasts of machines that were left out of the fit miss by "
            f"{found.counted['forecast_error']:.0%} at the median, and {median.predicted:.0%} on "
            f"average. The median machine misses by {median.benchmark:.0%} on average, and nearby "
            f"population by {nearby.benchmark:.0%}."
        )
        findings.append(Finding(said, "forecast_error"))
    return findings


def _cents(value: Estimate) -> str:
    said = f"{100 * value.estimate:,.1f} cents"
    if value.conf_low is None or value.conf_high is None:
        return said
    return f"{said} (95% interval {100 * value.conf_low:,.1f} to {100 * value.conf_high:,.1f})"
