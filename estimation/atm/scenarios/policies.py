"""Rules on surcharges: what they do to customers, to owners and to the number of machines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from ....store.errors import FitError
from ....store.workers import run_shards
from ...results import units
from ...results.checks import Finding
from ...results.result import Estimate, Result
from ...sample import Floats
from ..data.inputs import Inputs
from ..data.markets import Markets
from ..data.region import Region
from ..economics.equilibrium import TOLERANCE, Equilibrium, has_others, solve
from ..economics.game import Game, Regime, Values, nearness
from ..economics.outcomes import Outcomes
from ..economics.today import Today
from ..estimator import cautions
from ..estimator.identification import lists_every_site
from ..outline import OUTLINE
from ..tables import POLICY_COUNTIES, POLICY_OWNERS
from .from_today import FromToday
from .options import AgainstToday, Ban, Capped, Policy, Tax
from .parameters import MONEY, Basis, basis_of, in_dollars, is_by_volumes, with_draws
from .posted_fees import levels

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
# Who may respond: whether machines may be removed, and whether empty sites may be filled.
_RESPONSES = {
    (False, False): "Machines stay as they are today.",
    (True, False): "Today's machines may be removed. Empty sites stay empty, as the list has too "
    "few to stand for all that could be filled.",
    (True, True): "Today's machines may be removed, and empty sites filled.",
}
_AFRESH = "Every listed site is decided afresh, so neither side is today's machines."
_DRAW_TOLERANCE = 1e-4


@dataclass(frozen=True)
class _Solved:
    """`totals` has the headlines by draw, for the first two regimes: NaN if one did not settle."""

    counties: pl.DataFrame
    owners: pl.DataFrame
    totals: Floats
    response: str
    # Where one owner's volumes were counted: its owner_id, and the change in its profit.
    planner: tuple[str, Estimate] | None = None


def run_policy(fit: Result | None, inputs: Inputs, name: str, chosen: Policy) -> Result:
    machines = chosen.machines if isinstance(chosen, AgainstToday) else "afresh"
    basis, region = basis_of(fit, inputs, chosen.supplied), inputs.region
    is_posted = region.sites["surcharge"].count() > 0
    lowers_fees = isinstance(chosen, Ban | Capped | Tax) and machines != "afresh"
    if lowers_fees and (basis.by_volumes or (is_posted and basis.fit is None)):
        return _result(_at_posted_fees(inputs, basis, chosen), basis, inputs, name, chosen)
    unused = "posted surcharges" if is_posted else ""
    if fit is not None and is_by_volumes(fit):
        basis, unused = basis_of(None, inputs, chosen.supplied), "the fit to volumes or posted fees"
    if unused:
        said = f"This scenario is the paper's entry game, and does not use {unused}."
        basis = replace(basis, doubts=[said, *basis.doubts])
    moves = None
    if machines != "afresh":
        moves = (machines == "respond", machines == "respond" and lists_every_site(region))
    task = partial(_solve_shard, chosen.regimes(), basis.every, inputs.options.blocks, moves)
    counties, owners, totals = zip(
        *run_shards(task, region.shards(), "Solving equilibria"), strict=True
    )
    response = _AFRESH if moves is None else _RESPONSES[moves]
    if moves and (unknown := region.sites["has_atm"].null_count()):
        response += f" The {unknown:,} sites whose has_atm is not known are decided afresh."
    solved = _Solved(pl.concat(counties), pl.concat(owners), np.sum(totals, axis=0), response)
    return _result(solved, basis, inputs, name, chosen)


def _at_posted_fees(inputs: Inputs, basis: Basis, chosen: Policy) -> _Solved:
    today = Today(inputs, basis.every, basis.by_volumes)
    if today.only is not None:
        raise FitError(
            "Surcharges are paid by other banks' customers, and the fit counted only the bank's "
            "own. Load atm_sites.withdrawals or set foreign_share, and fit again."
        )
    first, *drawn = (
        levels(today, today.demand(n), chosen.regimes()) for n in range(len(basis.every))
    )
    totals = [
        counties.group_by("regime", maintain_order=True)
        .agg(pl.col(_HEADLINES).sum())
        .drop("regime")
        for counties, _ in (first, *drawn)
    ]
    solved = _Solved(*first, np.array([t.to_numpy() for t in totals]), _RESPONSES[False, False])
    if len(counted := today.sites.filter("is_measured")["owner_id"].drop_nulls().unique()) != 1:
        return solved
    change = (pl.col("profit") * pl.when(regime="today").then(-1).otherwise(1)).sum()
    changes = [own.filter(owner_id=counted[0]).select(change).item() for _, own in (first, *drawn)]
    estimate = with_draws("owner_profit_change", np.array(changes))
    return replace(solved, planner=(counted[0], estimate))


def _result(solved: _Solved, basis: Basis, inputs: Inputs, name: str, chosen: Policy) -> Result:
    source = pl.lit(basis.source).alias("parameter_source")
    counties, doubts = solved.counties.with_columns(source), list(basis.doubts)
    settled = ~np.isnan(solved.totals).any(axis=(1, 2))
    estimates = _effects(solved.totals[settled], inputs.region)
    if not settled.all():
        doubts.append(
            f"Best responses did not converge at {(~settled).sum():,} of the {settled.size - 1:,} "
            "draws of the parameters. The intervals leave those out, and may be too narrow."
        )
    unsettled, several = (
        counties.filter(trouble)["county_fips"].unique().sort().to_list()
        for trouble in (~pl.col("converged"), pl.col("has_others"))
    )
    before, after, *_ = chosen.regimes()
    effects = {estimate.name: estimate for estimate in estimates}
    findings = [*_findings(effects, before, after, basis.source), solved.response]
    if solved.planner:
        owner_id, change = solved.planner
        said = f"{_POLICIES[after]} changes the profit of {owner_id} by {in_dollars(change)}."
        estimates, findings = (change, *estimates), [Finding(said, change.name), *findings]
    result = Result(
        model="atm",
        scenario=name,
        estimates=estimates,
        findings=findings,
        diagnostics={
            "parameter_source": basis.source,
            "effects_of": f"{after} against {before}",
            "counties": inputs.region.counties.height,
            "counties_with_multiple_equilibria": len(several),
            "per_1000_people_a_week": _by_regime(counties),
        },
        warnings=[*doubts, *cautions.about_equilibria(unsettled, several), *inputs.warnings],
        options=chosen.model_dump(exclude_none=True),
        tables={
            POLICY_COUNTIES.name: counties.select(POLICY_COUNTIES.names),
            POLICY_OWNERS.name: solved.owners.with_columns(source).select(POLICY_OWNERS.names),
        },
    )
    return basis.grade(result, {"*": (*MONEY, "fixed_cost_sd")})


def _solve_shard(
    regimes: Mapping[str, Regime],
    every: Sequence[Values],
    blocks: int | None,
    moves: tuple[bool, bool] | None,
    region: Region,
) -> tuple[pl.DataFrame, pl.DataFrame, Floats]:
    """The parts of `_Solved`. Given `moves`, the first regime is today's machines and owners."""
    markets = Markets(region, blocks if moves is None else 1)
    firms = markets.sites.unique("firm", keep="first", maintain_order=True)
    counties, owners = [], []
    totals = np.zeros((len(every), 2, len(_HEADLINES)))
    starts: dict[str, Equilibrium] = {}
    for draw, values in enumerate(every):
        near, today = nearness(markets, values["distance"]), None
        tolerance = _DRAW_TOLERANCE if draw else TOLERANCE
        for side, name in enumerate(list(regimes)[: 2 if draw else None]):
            game, start = Game(markets, values, regimes[name], near), starts.get(name)
            if moves is None:
                chances, prices = start.strategies if start else (None, None)
                found = solve(game, chances, prices, tolerance=tolerance)
                outcomes = Outcomes(game, found)
            else:
                today = today or FromToday(game, *moves, start, tolerance)
                found = today.under(game, start, tolerance) if side else today.found
                outcomes = today.outcomes(game, found)
            if side < 2:
                totals[draw, side] = [outcomes.markets[measure].sum() for measure in _HEADLINES]
            if draw:
                totals[draw] += 0 if found.converged.all() else np.nan
                continue
            starts[name], regime = found, pl.lit(name).alias("regime")
            others = has_others(game, found) if moves is None else False
            checks = {"converged": found.converged, "has_others": others}
            counties.append(markets.counties.with_columns(regime, **outcomes.markets, **checks))
            owners.append(
                firms.with_columns(regime, **outcomes.firms)
                .group_by("regime", "county_fips", "owner_id", "owner_name", maintain_order=True)
                .agg(pl.col(outcomes.firms).sum())
            )
    return pl.concat(counties), pl.concat(owners), totals


def _effects(totals: Floats, region: Region) -> tuple[Estimate, ...]:
    """Changes per 1,000 people and, where the level before is positive, as a fraction of it."""
    before, change = totals[:, 0], totals[:, 1] - totals[:, 0]
    thousands = float(region.points["population"].sum()) / 1000
    found = {f"{name}_change": change[:, n] / thousands for n, name in enumerate(_HEADLINES)}
    for n, name in enumerate(_HEADLINES):
        if before[0, n] > 0:
            found[f"{name}_relative_change"] = change[:, n] / np.maximum(abs(before[:, n]), 1e-300)
    return tuple(with_draws(name, values) for name, values in found.items())


def _by_regime(counties: pl.DataFrame) -> list[dict[str, Any]]:
    """Table 5: a row for each measure and a column for each regime."""
    atms = pl.col("atms")
    totals = counties.group_by("regime", maintain_order=True).agg(
        *((pl.col(name).sum() * 1000 / pl.col("people").sum()) for name in _PER_1000),
        mean_surcharge=(atms * pl.col("surcharge")).sum() / atms.sum(),
    )
    rows = totals.transpose(include_header=True, header_name="measure", column_names="regime")
    return [row | {"unit": OUTLINE.unit(row["measure"], "levels")} for row in rows.to_dicts()]


def _findings(effects: Mapping[str, Estimate], before: str, after: str, source: str) -> list[str]:
    def moves(name: str) -> str:
        found = effects.get(f"{name}_relative_change")
        found = found if found and found.estimate > -1 else None  # a profit may become a loss
        is_share = found is not None
        found = found or effects[f"{name}_change"]
        unit = OUTLINE.unit(found.name)

        def signed(value: float) -> str:
            return "+" * (value > 0) + units.figure(value, unit)

        said = signed(found.estimate) + ("" if is_share else f" {units.after(unit)}")
        if found.conf_low is None or found.conf_high is None:
            return said
        return f"{said} (95% interval {signed(found.conf_low)} to {signed(found.conf_high)})"

    against = "today's rules" if before == "today" else "surcharges everywhere"
    findings: list[str] = [
        Finding(
            f"{_POLICIES[after]}, against {against}, changes consumer surplus by "
            f"{moves('consumer_surplus')} and firms' profit by {moves('producer_surplus')}.",
            "consumer_surplus_*",
            "producer_surplus_*",
        ),
        Finding(
            f"The number of machines changes by {moves('atms')}, and total surplus by "
            f"{moves('total_surplus')}."
            if effects["atms_change"].estimate
            else f"Total surplus changes by {moves('total_surplus')}.",
            "atms_change",
            "total_surplus_change",
        ),
    ]
    if source == "supplied":
        findings.append(cautions.NOTHING_ESTIMATED)
    if source == "weak":
        findings.append("The fit leaves the scale of dollars open, so rely on the percentages.")
    return findings
