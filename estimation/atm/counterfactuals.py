"""`counterfactual atm`: equilibria under other rules, from a fit or from supplied parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from ...store.errors import FitError, UsageError
from ...store.reader import Store
from ...store.workers import run_shards
from ..options import read_options, read_scenario
from ..results.result import Estimate, Result
from ..results.storage import finish, last_fit
from ..sample import Floats
from .data.inputs import Inputs, read_inputs, stored_frames
from .data.markets import Markets
from .data.region import Region
from .economics.equilibrium import has_others, solve
from .economics.game import Game, Regime, Values, nearness
from .economics.outcomes import Outcomes
from .estimator import cautions
from .estimator.identification import gather
from .estimator.inference import infer
from .estimator.ridge_intervals import interval
from .estimator.search_space import is_group_cost
from .options import Options
from .scenarios.options import SCENARIOS, Scenario
from .tables import POLICY_COUNTIES, POLICY_OWNERS

_PER_1000 = (
    "consumer_surplus",
    "producer_surplus",
    "total_surplus",
    "atms",
    "bank_atms",
    "nonbank_atms",
    "transactions",
)
_HEADLINES = ("consumer_surplus", "producer_surplus", "total_surplus", "atms", "transactions")
_POLICIES = {
    "ban": "A ban on surcharges",
    "surcharges": "Allowing surcharges",
    "tax": "The tax on surcharges",
    "cap": "The cap on surcharges",
    "first_best": "The first best",
    "free_tellers": "The first best with free tellers",
}


def counterfactual(
    store: Store, scenario: str | None = None, *, save: bool = True, **options: Any
) -> Result:
    """Run one of `SCENARIOS` on the last fit. A store with no entry data needs no fit."""
    name, chosen = read_scenario(SCENARIOS, scenario, options)
    try:
        fit = last_fit(store, "atm")
    except FitError:
        settings = read_options(Options, store, "atm", {})
        inputs = read_inputs(settings, **stored_frames(store))
        if gather(inputs.region, settings.model_copy(update=chosen.supplied), []):
            raise
        return finish(store, _run(None, inputs, settings, name, chosen), save)
    settings = Options.model_validate(fit.options)
    inputs = read_inputs(settings, **stored_frames(store))
    return finish(store, _run(fit, inputs, settings, name, chosen), save, fit)


def counterfactual_frames(
    fit: Result | None,
    atm_sites: pl.DataFrame | None,
    population_points: pl.DataFrame,
    atm_markets: pl.DataFrame | None = None,
    branches: pl.DataFrame | None = None,
    scenario: str | None = None,
    **options: Any,
) -> Result:
    """As `counterfactual`, on any counties' frames. With `fit` None, parameters are supplied."""
    name, chosen = read_scenario(SCENARIOS, scenario, options)
    if fit is not None and not (isinstance(fit, Result) and "_values" in fit.diagnostics):
        raise UsageError("The first argument must be the result of an atm fit, or None.")
    settings = Options.model_validate(fit.options if fit else {"method": "supplied"})
    inputs = read_inputs(settings, atm_sites, population_points, atm_markets, branches)
    return _run(fit, inputs, settings, name, chosen)


def _parameters(
    fit: Result | None, settings: Options, given: dict[str, float], region: Region
) -> tuple[list[Values], str, list[str]]:
    """The parameters followed by their draws, where they come from, and the doubts about them."""
    if fit is None or fit.diagnostics["parameter_source"] == "supplied":
        settings = settings.model_copy(update=given)
        said = cautions.about_supplied((), settings) + cautions.about_cities((), settings, region)
        return [infer(None, settings).values], "supplied", said
    source, doubts = fit.diagnostics["parameter_source"], list(fit.diagnostics["_doubts"])
    every = [fit.diagnostics["_values"], *fit.diagnostics["_draws"]]
    if given:
        source = "partly supplied" if source == "estimated" else source
        doubts.append(
            f"Supplied values of {', '.join(given)} replace the fit's, and the other estimates "
            "were not adjusted to them. To adjust them, supply the same values to the fit."
        )
    if "fixed_cost" in given:
        every = [{n: v for n, v in values.items() if not is_group_cost(n)} for values in every]
    return [values | given for values in every], source, doubts


def _run(
    fit: Result | None, inputs: Inputs, settings: Options, name: str, chosen: Scenario
) -> Result:
    every, source, doubts = _parameters(fit, settings, chosen.supplied, inputs.region)
    regimes = chosen.regimes()
    task = partial(_solve_shard, regimes, every, settings.blocks)
    solved = run_shards(task, inputs.region.shards(), "Solving equilibria")
    *frames, sums = zip(*solved, strict=True)
    counties, owners = (pl.concat(f).with_columns(parameter_source=pl.lit(source)) for f in frames)
    totals = np.sum(sums, axis=0)
    settled = ~np.isnan(totals).any(axis=(1, 2))
    estimates = _effects(totals[settled], inputs.region)
    if not settled.all():
        doubts.append(
            f"Best responses did not converge at {(~settled).sum():,} of the {len(settled) - 1:,} "
            "draws of the parameters. The intervals leave those out, and may be too narrow."
        )
    unsettled, several = (
        counties.filter(trouble)["county_fips"].unique().sort().to_list()
        for trouble in (~pl.col("converged"), pl.col("has_others"))
    )
    before, after, *_ = regimes
    return Result(
        model="atm",
        scenario=name,
        estimates=estimates,
        findings=_findings({e.name: e for e in estimates}, before, after, source),
        diagnostics={
            "parameter_source": source,
            "effects_of": f"{after} against {before}",
            "counties": inputs.region.counties.height,
            "counties_with_multiple_equilibria": len(several),
            "per_1000_people_a_week": _by_regime(counties),
        },
        warnings=[*doubts, *cautions.about_equilibria(unsettled, several), *inputs.warnings],
        options=chosen.model_dump(exclude_none=True),
        tables={
            POLICY_COUNTIES.name: counties.select(POLICY_COUNTIES.names),
            POLICY_OWNERS.name: owners.select(POLICY_OWNERS.names),
        },
    )


def _solve_shard(
    regimes: Mapping[str, Regime], every: Sequence[Values], blocks: int | None, region: Region
) -> tuple[pl.DataFrame, pl.DataFrame, Floats]:
    """Tables by county and by owner, and headline totals by draw, regime and measure.

    The totals are for the first two regimes, and NaN for a draw at which one does not settle.
    """
    markets = Markets(region, blocks)
    firms = markets.sites.unique("firm", keep="first", maintain_order=True)
    counties, owners, solved = [], [], {}
    totals = np.zeros((len(every), 2, len(_HEADLINES)))
    for name, regime in regimes.items():
        game = Game(markets, every[0], regime)
        solved[name] = found = solve(game)
        outcomes = Outcomes(game, found)
        checks = {"converged": found.converged, "has_others": has_others(game, found)}
        by_county = markets.counties.with_columns(**outcomes.markets, **checks)
        counties.append(by_county.with_columns(regime=pl.lit(name)))
        owners.append(
            firms.with_columns(**outcomes.firms, regime=pl.lit(name))
            .group_by("regime", "county_fips", "owner_id", "owner_name", maintain_order=True)
            .agg(pl.col(outcomes.firms).sum())
        )
    for draw, values in enumerate(every):
        near = nearness(markets, values["distance"])
        for side, name in enumerate(list(regimes)[:2]):
            game, start = Game(markets, values, regimes[name], near), solved[name]
            found = solve(game, start.chances, start.prices, tolerance=1e-4)
            by_market = Outcomes(game, found).markets
            totals[draw, side] = [by_market[measure].sum() for measure in _HEADLINES]
            if draw and not found.converged.all():
                totals[draw] = np.nan
                break
    return pl.concat(counties), pl.concat(owners), totals


def _effects(totals: Floats, region: Region) -> tuple[Estimate, ...]:
    """Changes per 1,000 people and, where the level before is positive, as a fraction of it."""
    before, change = totals[:, 0], totals[:, 1] - totals[:, 0]
    thousands = float(region.points["population"].sum()) / 1000
    found = {f"{name}_change": change[:, n] / thousands for n, name in enumerate(_HEADLINES)}
    for n, name in enumerate(_HEADLINES):
        if before[0, n] > 0:
            found[f"{name}_relative_change"] = change[:, n] / np.maximum(abs(before[:, n]), 1e-300)
    return tuple(
        Estimate(name, value, np.std(draws, ddof=1), *interval(np.array(draws)))
        if len(draws) > 1
        else Estimate(name, value)
        for name, (value, *draws) in found.items()
    )


def _by_regime(counties: pl.DataFrame) -> list[dict[str, Any]]:
    """Table 5: a row for each measure and a column for each regime."""
    atms = pl.col("atms")
    totals = counties.group_by("regime", maintain_order=True).agg(
        *((pl.col(name).sum() * 1000 / pl.col("people").sum()) for name in _PER_1000),
        mean_surcharge=(atms * pl.col("surcharge")).sum() / atms.sum(),
    )
    return totals.transpose(
        include_header=True, header_name="measure", column_names="regime"
    ).to_dicts()


def _findings(effects: Mapping[str, Estimate], before: str, after: str, source: str) -> list[str]:
    def moves(name: str) -> str:
        found = effects.get(f"{name}_relative_change")
        style = "+.1%" if found else "+,.2f"
        unit = "" if found else " per 1,000 people"
        found = found or effects[f"{name}_change"]
        said = f"{found.estimate:{style}}{unit}"
        if found.conf_low is None:
            return said
        return f"{said} (95% interval {found.conf_low:{style}} to {found.conf_high:{style}})"

    against = "today's rules" if before == "today" else "surcharges everywhere"
    findings = [
        f"{_POLICIES[after]}, against {against}, changes consumer surplus by "
        f"{moves('consumer_surplus')} and firms' profit by {moves('producer_surplus')}.",
        f"The number of machines changes by {moves('atms')}, and total surplus by "
        f"{moves('total_surplus')}.",
    ]
    if source == "supplied":
        findings.append(cautions.NOTHING_ESTIMATED)
    if source == "weak":
        findings.append("The fit leaves the scale of dollars open, so rely on the percentages.")
    return findings
