"""`fit atm`, from a store or from plain frames."""

from __future__ import annotations

from functools import partial
from typing import Any

import polars as pl

from ...store.reader import Store
from ...store.section import validated
from ...store.workers import run_shards
from ..options import read_options
from ..results.result import Estimate, Result
from ..results.storage import finish
from .data.inputs import Inputs, read_inputs, stored_frames
from .data.region import Region
from .estimator import cautions
from .estimator.identification import gather
from .estimator.inference import Inference, infer
from .estimator.reduced_form import reduced_form
from .estimator.site_values import value_sites
from .options import Options
from .tables import SITE_FEATURES, SITE_VALUES


def fit(store: Store, *, save: bool = True, **options: Any) -> Result:
    """Estimate what the store's entry data allow, and value a machine at every site.

    `options` are those of `Options`, and overrule `[models.atm]` in bankmicro.toml.
    """
    settings = read_options(Options, store, "atm", options)
    return finish(store, _fit(read_inputs(settings, **stored_frames(store)), settings), save)


def fit_frames(
    atm_sites: pl.DataFrame | None,
    population_points: pl.DataFrame,
    atm_markets: pl.DataFrame | None = None,
    branches: pl.DataFrame | None = None,
    **options: Any,
) -> Result:
    """As `fit`, on frames that have the columns of the store's tables."""
    settings = validated(Options, options, "fit atm")
    return _fit(
        read_inputs(settings, atm_sites, population_points, atm_markets, branches), settings
    )


def _fit(inputs: Inputs, options: Options) -> Result:
    region, warnings = inputs.region, inputs.warnings
    found = infer(gather(region, options, warnings), options)
    task = partial(value_sites, found.values, found.draws, options.blocks)
    sites = pl.concat(run_shards(task, region.shards(), "Valuing sites")).with_columns(
        owner_rank=pl.col("net_profit")
        .rank("ordinal", descending=True)
        .over("owner")
        .cast(pl.Int32),
        parameter_source=pl.lit(found.source),
    )
    unsettled, several = (
        sites.filter(trouble)["county_fips"].unique().sort().to_list()
        for trouble in (~pl.col("converged") | ~pl.col("is_valued"), pl.col("has_others"))
    )
    doubts = cautions.about_supplied(found.estimated, options) + found.warnings
    doubts += cautions.about_cities(found.estimated, options, region)
    features = sites.select(SITE_FEATURES.names)
    shown = {"entry": _entry_table(region, sites), "reduced_form": reduced_form(region, features)}
    return Result(
        model="atm",
        estimates=found.estimates,
        findings=_findings(found, sites),
        diagnostics={
            "parameter_source": found.source,
            "specification": options.specification,
            "counties": region.counties.height,
            "counties_with_multiple_equilibria": len(several),
            **found.diagnostics,
            "funnel": inputs.funnel,
            **{name: rows for name, rows in shown.items() if rows},
            "_values": found.values,
            "_draws": found.draws,
            "_doubts": doubts,
        },
        warnings=[*doubts, *cautions.about_equilibria(unsettled, several), *warnings],
        options=options.model_dump(),
        tables={SITE_VALUES.name: sites.select(SITE_VALUES.names), SITE_FEATURES.name: features},
    )


def _entry_table(region: Region, sites: pl.DataFrame) -> list[dict[str, Any]]:
    """The observed rate of entry beside the equilibrium's, where it is known."""
    known = sites.drop_nulls("has_atm").join(region.counties, on="county_fips")
    return (
        known.group_by(
            regime=pl.when("surcharge_ban").then(pl.lit("ban")).otherwise(pl.lit("surcharges")),
            owner=pl.when("is_bank").then(pl.lit("bank")).otherwise(pl.lit("non-bank")),
        )
        .agg(
            sites=pl.len(),
            observed=pl.col("has_atm").mean(),
            predicted=pl.col("entry_probability").mean().round(10),
        )
        .sort("regime", "owner")
        .to_dicts()
    )


def _findings(found: Inference, sites: pl.DataFrame) -> list[str]:
    km = {estimate.name: estimate for estimate in found.estimates}["km_value"]
    empty, net = sites.filter(pl.col("has_atm").not_()), pl.col("net_profit")
    among = empty if empty.height else sites
    paying = (
        f"A machine would cover the mean cost at {len(among.filter(net > 0)):,} of the "
        f"{among.height:,} sites"
    )
    if empty.height:
        paying += " without one, though their own costs are likely to be above the mean"
    findings = [
        f"A kilometre of travel puts customers off as much as a surcharge of {_cents(km)}.",
        f"{paying}.",
    ]
    if found.is_weak:
        advice = "use atm_site_values to rank sites, and not to budget"
        return [*findings, f"These data do not pin down volumes or dollars: {advice}."]
    volume, profit = among.select(pl.col("transactions").median(), net.median()).row(0)
    findings.append(
        f"At the median site it would serve {volume:,.0f} withdrawals and, at the mean cost, "
        f"{'lose' if profit < 0 else 'earn'} ${abs(profit):,.0f} a week."
    )
    return findings if found.estimated else [cautions.NOTHING_ESTIMATED, *findings]


def _cents(value: Estimate) -> str:
    said = f"{100 * value.estimate:,.1f} cents"
    if value.conf_low is None or value.conf_high is None:
        return said
    return f"{said} (95% interval {100 * value.conf_low:,.1f} to {100 * value.conf_high:,.1f})"
