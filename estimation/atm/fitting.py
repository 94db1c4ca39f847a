"""`fit atm`, from a store or from plain frames."""

from __future__ import annotations

from typing import Any

import polars as pl

from ...store.errors import FitError
from ...store.reader import Store
from ...store.section import validated
from ..options import read_options
from ..results.checks import graded
from ..results.result import Result
from ..results.storage import finish
from .data.inputs import Inputs, read_inputs, stored_frames
from .economics.today import Today
from .estimator import cautions, checks, findings
from .estimator.identification import calls_for_volumes, gather
from .estimator.inference import Inference, infer
from .estimator.reduced_form import reduced_form
from .estimator.site_values import describe_sites, value_sites
from .estimator.volume_fit import fit_volumes
from .estimator.volume_inference import infer_from_volumes
from .options import Options
from .tables import SITE_FEATURES, SITE_VALUES


def fit(store: Store, *, save: bool = True, **options: Any) -> Result:
    """Estimate what the store's volumes or entry data allow, and value a machine at every site.

    `options` are those of `Options`, and overrule `[models.atm]` in bankmicro.toml.
    """
    store = store.built_in()
    settings = read_options(Options, store, "atm", options)
    return finish(store, _fit(read_inputs(settings, **stored_frames(store))), save)


def fit_frames(
    atm_sites: pl.DataFrame | None,
    population_points: pl.DataFrame,
    atm_markets: pl.DataFrame | None = None,
    branches: pl.DataFrame | None = None,
    **options: Any,
) -> Result:
    """As `fit`, on frames that have the columns of the store's tables."""
    settings = validated(Options, options, "fit atm")
    return _fit(read_inputs(settings, atm_sites, population_points, atm_markets, branches))


def _fit(inputs: Inputs) -> Result:
    region, options = inputs.region, inputs.options
    if options.method == "volumes" and not region.volumes:
        raise FitError(
            "No machine in these counties has a volume. Load withdrawals in atm_sites, or "
            "transactions with a terminal_id that is a site's site_id or terminal_id."
        )
    found, today, sites = (_to_volumes if calls_for_volumes(region, options) else _to_entry)(inputs)
    has_failed = found.source == "failed"
    is_tested = found.by_volumes and bool(found.checks)
    forecast = "failed" if has_failed else "tested" if is_tested else "untested"
    rank = pl.col("net_profit").rank("ordinal", descending=True).over("owner")
    sites = sites.sort("site_id").with_columns(
        owner_rank=pl.when(not has_failed).then(rank).cast(pl.Int32),
        parameter_source=pl.lit(found.source),
        standing=pl.when("is_measured").then(pl.lit("measured")).otherwise(pl.lit(forecast)),
    )
    unsettled = sorted({*today.unsettled, *sites.filter(~pl.col("converged"))["county_fips"]})
    several = sorted(set(sites.filter("has_others")["county_fips"]))
    result = Result(
        model="atm",
        estimates=found.estimates,
        checks=found.checks,
        findings=findings.about_volumes(found, sites, cautions.proviso(today))
        if found.by_volumes
        else findings.about_entry(found, sites),
        diagnostics={
            "parameter_source": found.source,
            "specification": options.specification,
            "counties": region.counties.height,
            "counties_with_multiple_equilibria": len(several),
            **found.diagnostics,
            "funnel": inputs.funnel,
            "_values": today.every[0],
            "_draws": today.every[1:],
            "_doubts": found.warnings,
        },
        warnings=[
            *found.warnings,
            *cautions.about_equilibria(unsettled, several),
            *inputs.warnings,
        ],
        options=options.model_dump(),
        tables={table.name: sites.select(table.names) for table in (SITE_VALUES, SITE_FEATURES)},
    )
    return graded(
        result,
        measured=found.counted,
        borrowed=found.borrowed,
        rests_on={"km_value": ["distance", "price"]},
    )


def _to_volumes(inputs: Inputs) -> tuple[Inference, Today, pl.DataFrame]:
    today = Today(inputs, [inputs.options.starting_values], by_volumes=True)
    fitted = fit_volumes(today)
    today = today.fitted([fitted.values, *fitted.draws])
    found = infer_from_volumes(today, fitted)
    held_out = today.sites[fitted.sites].select(
        "site_id",
        held_out_forecast=pl.lit(None if fitted.held_out is None else fitted.held_out, pl.Float64),
    )
    sites = value_sites(today, fitted.spread).join(held_out, on="site_id", how="left")
    return found, today, sites.join(describe_sites(inputs.region, None, None), on="site_id")


def _to_entry(inputs: Inputs) -> tuple[Inference, Today, pl.DataFrame]:
    region, options = inputs.region, inputs.options
    refusals: list[str] = []
    found = infer(gather(region, options, refusals), options)
    found.warnings[:0] = cautions.about_supplied(found.estimated, options) + refusals
    found.warnings += cautions.about_cities(found.estimated, options, region)
    if region.volumes:
        found.warnings.append(
            f"The volumes of {region.volumes:,} machines are not used. Set method to volumes to "
            "fit demand to them."
        )
    # A teller's cost that comes out below zero fails its check, and is not used.
    wrong = [name for name in checks.MINOR if found.values[name] < 0 and name in found.estimated]
    every = [found.values, *found.draws]
    every = [values | {name: max(values[name], 0.0) for name in wrong} for values in every]
    today = Today(inputs, every, by_volumes=False)
    described = describe_sites(region, found.values, options.blocks)
    sites = value_sites(today).join(described, on="site_id")
    shown = {"entry": _entry_table(sites), "reduced_form": reduced_form(region, described)}
    found.diagnostics |= {name: rows for name, rows in shown.items() if rows}
    if found.estimated:
        regimes = {stage["regime"] for stage in found.diagnostics["stages"]}
        used = _entry_table(sites.filter("is_stated"))
        used = [row for row in used if regimes & {row["regime"], "all"}]
        converged = found.diagnostics["converged"]
        found.checks = checks.of_entry(found.estimated, found.at_limits, converged, used)
    return found, today, sites.with_columns(held_out_forecast=pl.lit(None, pl.Float64))


def _entry_table(sites: pl.DataFrame) -> list[dict[str, Any]]:
    """The observed rate of entry beside the equilibrium's, where it is known."""
    return (
        sites.drop_nulls("has_atm")
        .group_by(
            regime=pl.when("surcharge_ban").then(pl.lit("ban")).otherwise(pl.lit("surcharges")),
            owner=pl.when("is_bank").then(pl.lit("bank")).otherwise(pl.lit("non-bank")),
        )
        .agg(
            sites=pl.len(),
            observed=pl.col("has_atm").mean(),
            predicted=pl.col("entry_probability").mean().round(10),
        )
        .sort("regime", "owner")
        .select(pl.format("{}, {}", "owner", "regime").alias("kind"), pl.all())
        .to_dicts()
    )
