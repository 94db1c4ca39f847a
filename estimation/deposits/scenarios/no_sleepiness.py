"""Markups and franchise values if no depositor slept (section 6), and the risk of default."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from ....store.errors import UsageError
from ...results.checks import Finding
from ...results.result import Estimate
from ...results.units import dollars
from ...sample import Floats
from ..data.rates import YEAR_TO_JUNE
from ..economics.kernels import LANES
from ..economics.market_game import Banks
from ..economics.short_rates import interpolation
from ..economics.static_equilibrium import static_equilibrium
from ..estimator.costs import Supply, with_spread
from ..estimator.markup_summaries import Table, by_concentration, by_year
from ..estimator.stages import Report, basis_points
from ..tables import DEFAULT_PROBABILITIES, DEPOSIT_SCENARIOS
from .options import DefaultRisk

# The static game is solved at these short rates, and interpolated between them.
_LEVELS = np.array(
    [-0.01, *np.arange(0, 0.03, 0.0025), *np.arange(0.03, 0.06, 0.005), 0.06, 0.08, 0.12, 0.5]
)


@dataclass(frozen=True)
class Awake:
    """For each row, with this year's `markup` and `spread`."""

    franchise: Floats
    expected_markup: Floats
    markup: Floats
    spread: Floats


def awake_values(banks: Banks, costs: Floats, zero_bound: bool, fixed: bool = False) -> Awake:
    """Markets grow at the mean deposit rate, as in the paper. With a `fixed` spread, a bank sets
    the markup over the present value of its cost, which is equation A2.
    """
    markets, options, on_rate = banks.markets, banks.options, costs[1]
    base = banks.cost_terms() @ costs - on_rate * markets.short_rate
    weights = (options.discount * (1 + markets.rate.mean())) ** np.arange(options.horizon)
    paths = banks.draws.short_rates[:, 1 : options.horizon + 1, :-LANES].astype(np.float64)
    margins = (1 - on_rate) * _LEVELS if zero_bound else np.array([np.inf])
    game = (markets.starts, banks.quality, base, banks.depositors.sensitivity)
    markups, shares = static_equilibrium(*game, margins)
    if zero_bound:
        time = np.array([_time_at_levels(rates, weights) for rates in paths])[markets.year].T
        now = (interpolation(markets.short_rate, _LEVELS).T * markups).sum(axis=0)
    else:
        time, now = np.full((1, 1), weights.sum()), markups[0]
    value, deposits = (time * shares * markups).sum(axis=0), (time * shares).sum(axis=0)
    if fixed:
        usual = paths.mean(axis=2) @ weights / weights.sum()
        now = now + on_rate * (usual[markets.year] - markets.short_rate)
    expected = np.divide(value, deposits, out=markups[-1].copy(), where=deposits > 0)
    return Awake(markets.dollars * value, expected, now, now + base + on_rate * markets.short_rate)


def _time_at_levels(paths: Floats, weights: Floats) -> Floats:
    """The discounted years that the short rate spends at each level."""
    place = np.interp(paths.ravel(), _LEVELS, np.arange(len(_LEVELS)))
    below, each = place.astype(np.intp), np.repeat(weights / paths.shape[1], paths.shape[1])
    time = np.bincount(below, each * (1 + below - place), len(_LEVELS) + 1)
    time[1:] += np.bincount(below, each * (place - below), len(_LEVELS))
    return np.asarray(time[:-1], np.float64)


def all_awake(report: Report, supply: Supply, scenario: str, zero_bound: bool) -> None:
    markets, fixed = supply.markets, scenario == "full_pass_through"
    latest, bank_year = markets.year == markets.year.max(), markets.bank_year
    statistics: dict[str, list[float]] = {}
    for draw, banks in supply.games():
        costs = np.array(draw.costs)
        before, after = banks.values(costs), awake_values(banks, costs[0], zero_bound, fixed)
        kept, had = (np.bincount(bank_year, v.franchise) for v in (after, before))
        lost = 1 - kept[had > 0] / had[had > 0]
        found = {
            "expected_markup": before.expected_markup.mean(),
            "scenario_expected_markup": after.expected_markup.mean(),
            "markup_change": np.mean(after.expected_markup - before.expected_markup),
            "franchise_value_change": np.sum((after.franchise - before.franchise)[latest]),
            "share_of_value_lost": 1 - after.franchise.sum() / before.franchise.sum(),
            "median_bank_share_lost": np.median(lost) if lost.size else 0,
            "mean_bank_share_lost": _winsorised(lost).mean() if lost.size else 0,
        }
        for name, value in found.items():
            statistics.setdefault(name, []).append(float(value))
        if not draw.number:
            negative = float(np.mean(after.spread > markets.short_rate + 1e-9))
            rows = markets.rows.with_columns(
                scenario=pl.lit(scenario),
                scenario_markup=after.markup,
                scenario_expected_markup=after.expected_markup,
                scenario_franchise_value=after.franchise,
            )
    for name, values in statistics.items():
        report.add(name, with_spread(values))
    markups = ("expected_markup", "scenario_expected_markup")
    report.tables[DEPOSIT_SCENARIOS.name] = rows.select(DEPOSIT_SCENARIOS.names)
    report.diagnostics |= {
        "negative_rates": negative,
        "markups_by_year": by_year(rows, "markup", "scenario_markup"),
        "markups_by_concentration": by_concentration(rows, *markups),
        "value_lost_by_bank_trait": _by_trait(rows),
    }
    value = {name: values[0] for name, values in statistics.items()}
    change, cause = value["franchise_value_change"], "fixed spreads" if fixed else "no sleepiness"
    sentences = [
        f"With {cause}, the mean expected markup would be "
        f"{basis_points(value['scenario_expected_markup'])} in place of "
        f"{basis_points(value['expected_markup'])}.",
        f"Banks would {_gain_or_lose(-value['share_of_value_lost'])} "
        f"{abs(value['share_of_value_lost']):.0%} of their deposits' franchise value over all "
        f"years, and {_gain_or_lose(change)} {dollars(abs(change))} in {markets.years[-1]}.",
    ]
    report.findings += [Finding(sentence, "*") for sentence in sentences]
    if supply.options.promotions:
        report.warnings.append(
            "In this scenario there are no bonuses, and every depositor costs what an existing one "
            "does. It does not charge for winning the many more who would switch."
        )
    if negative > 0.01:
        report.warnings.append(
            f"In {negative:.0%} of rows this scenario has a deposit rate below zero. "
            "no_sleepiness keeps rates at zero or above, unless zero_bound is turned off."
        )


def _gain_or_lose(change: float) -> str:
    return "gain" if change > 0 else "lose"


def _winsorised(values: Floats) -> Floats:
    """A bank whose value is next to nothing can gain thousands of times as much."""
    return values.clip(*np.quantile(values, [0.01, 0.99]))


def _by_trait(rows: pl.DataFrame) -> Table:
    """Figure 7: quarters of the banks, by their quality and cost against their own markets'."""
    traits, market = ["quality", "marginal_cost"], ("year", "county_fips")
    values = pl.col("franchise_value", "scenario_franchise_value").sum()
    banks = rows.with_columns(pl.col(traits) - pl.col(traits).mean().over(market))
    banks = banks.group_by("bank_id").agg(pl.col(traits).mean(), values).sort("bank_id")
    lost = 1 - pl.col("scenario_franchise_value") / pl.col("franchise_value")
    table = pl.DataFrame({"quarter": range(1, 5)})
    for trait in traits:
        quarter = ((pl.col(trait).rank("ordinal") - 1) * 4 // pl.len() + 1).cast(pl.Int64)
        found = (
            banks.group_by(quarter=quarter).agg(values).select("quarter", lost.alias(f"by_{trait}"))
        )
        table = table.join(found, on="quarter", how="left")
    return table.sort("quarter").to_dicts()


def default_risk(report: Report, supply: Supply, quotes: pl.DataFrame, given: DefaultRisk) -> None:
    """Equation 12. A bank defaults if this year's shock to its assets is more than its value."""
    markets = supply.markets
    spreads = _cds_spreads(quotes, given, markets.years[-1])
    keys = markets.rows.select("year", "bank_id", "deposits")
    chances = []
    for draw, banks in supply.games():
        costs = np.array(draw.costs)
        rows = (
            keys.with_columns(
                before=banks.values(costs).franchise,
                after=awake_values(banks, costs[0], given.zero_bound).franchise,
            )
            .group_by("year", "bank_id")
            .sum()
            .join(spreads, on=["year", "bank_id"])
            .sort("year", "bank_id")
        )
        chance = -np.expm1(-rows["cds_spread"].to_numpy() / (1 - given.recovery))
        rows = rows.with_columns(default_probability=chance, distance=-ndtri(chance))
        if not draw.number:
            usable = rows.select((pl.col("before") > 0) & (pl.col("distance") > 0)).to_series()
            usable &= rows["cds_spread"] > 0
            if not usable.any():
                raise UsageError(
                    "No bank has a CDS spread in a year in which the fit gives it a positive "
                    "franchise value. Check that cds_spreads uses the branches' bank_id."
                )
        rows = rows.filter(usable)
        kept = (rows["after"] / rows["before"].clip(1e-9)).to_numpy()
        chances.append(ndtr(-rows["distance"].to_numpy() * kept))
        if not draw.number:
            table = rows.with_columns(
                asset_volatility=pl.col("before") / pl.col("deposits") / pl.col("distance"),
                value_lost=1 - kept,
                scenario_default_probability=chances[0],
            ).select(DEFAULT_PROBABILITIES.names)
    before, after = float(table["default_probability"].to_numpy().mean()), np.mean(chances, axis=1)
    report.add("default_probability", Estimate("", before))
    report.add("scenario_default_probability", with_spread(after))
    report.borrowed["*default_probability"] = (
        "It takes the deposit franchise in the loaded counties for all of a bank's cushion, and "
        "CDS spreads for a risk-neutral chance of default. These data test neither."
    )
    report.tables[DEFAULT_PROBABILITIES.name] = table
    latest = table.filter(pl.col("year") == pl.col("year").max())
    report.diagnostics |= {
        "bank_years": table.height,
        "bank_years_left_out": spreads.height - table.height,
        "latest_year": latest.drop("year").sort("cds_spread", descending=True).head(20).to_dicts(),
    }
    sentence = (
        f"CDS spreads imply a risk-neutral chance of default within a year of {before:.1%} on "
        f"average. With no sleepy depositors it would be {after[0]:.1%}."
    )
    report.findings.append(Finding(sentence, "*"))


def _cds_spreads(quotes: pl.DataFrame, given: DefaultRisk, last_year: int) -> pl.DataFrame:
    if given.cds_spread is not None:
        if given.bank is None:
            raise UsageError("cds_spread is one bank's. Set bank too.")
        year = pl.lit(last_year, pl.Int32)
        return pl.select(year=year, bank_id=pl.lit(given.bank), cds_spread=given.cds_spread)
    quotes = quotes if given.bank is None else quotes.filter(bank_id=given.bank)
    if quotes.is_empty():
        raise UsageError(
            f"No CDS spreads are loaded{f' for bank {given.bank}' if given.bank else ''}. Put "
            "cds_spreads.csv in inbox/, with bank_id, date and spread, or set bank and cds_spread."
        )
    return quotes.group_by("bank_id", year=YEAR_TO_JUNE).agg(cds_spread=pl.col("spread").mean())
