"""From sleepiness on to demand, costs, markups and franchise values."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...results.checks import Check, Finding, within
from ...results.result import Estimate
from ...results.units import dollars
from ...sample import Floats
from ..data.inputs import DEMOGRAPHICS, Frames
from ..data.panel import MARKET, MIN_COVERAGE, Panel, winsorised
from ..data.rates import ALL_SHIFTERS, OVERHEAD, with_short_rates
from ..economics.equilibrium import Game
from ..economics.kernels import MOST_SLEEPINESS
from ..economics.market_game import Banks
from ..economics.markets import Depositors, Markets
from ..economics.pass_through import RATE_TOLERANCE, held_out_rates
from ..options import Options
from ..tables import BANK_FRANCHISE_VALUES, DEPOSIT_MARKUPS
from . import markup_summaries
from .costs import (
    Draw,
    Supply,
    bank_intervals,
    estimate_costs,
    expected_rates,
    future_utility,
    markup_rows,
    process_of,
    with_spread,
)
from .demand import Demand, forward_looking
from .entrants import equilibrium_path
from .ranges import add_ranges
from .sleepiness_stages import Sleepiness
from .stages import MissingDataError, Report, basis_points

_MOST_ODD = 0.1
# The county's trait that stands for each of an account's.
_COUNTY_TRAITS = {
    "over_65": "over_65",
    "large_initial_balance": "high_income",
    "online_banking": "internet",
}


def market_rows(
    report: Report, panel: Panel, frames: Frames, yearly: pl.DataFrame, options: Options
) -> pl.DataFrame:
    """The panel with the states of the game. A shifter or trait that is not used is null."""
    if not panel.has_rates:
        raise MissingDataError(
            "Load deposit_rates, or call reports with deposits and interest expense."
        )
    rows = with_short_rates(panel.rows, yearly)
    rows = rows.join(frames.county_demographics, on="county_fips", how="left")
    rate = pl.col("deposit_rate")
    rows, above = rows.with_columns(above=rate - rate.median().over("year")), pl.col("above").max()
    rules = {
        "branches_kept": pl.col("carried_deposits") > 0,
        "rate_like_a_deposit_rate": (above.over("bank_id") <= options.rate_gap)
        | panel.posted_rates,
        "rival_left": pl.len().over(MARKET) > 1,
    }
    report.diagnostics["later_funnel"] = funnel = {}
    for rule, condition in rules.items():
        rows = rows.filter(condition)
        funnel[rule] = rows.height
    if rows.is_empty():
        raise MissingDataError(
            "No county has two banks left. Load more counties, or raise rate_gap."
        )
    covered = [
        n for n in (OVERHEAD, *DEMOGRAPHICS) if rows[n].count() >= MIN_COVERAGE * rows.height
    ]
    shifters = panel.shifters or [name for name in covered if name == OVERHEAD]
    traits = [name for name in covered if name in DEMOGRAPHICS]
    unused = {*ALL_SHIFTERS, *DEMOGRAPHICS} - {*shifters, *traits}
    unused |= set() if options.promotions else {"promotional_rate"}
    used = pl.col([*shifters, *traits])
    rows = rows.with_columns(used.fill_null(used.median()))
    return rows.with_columns(
        *(winsorised(pl.col(name)) for name in shifters if name not in panel.shifters),
        *(pl.lit(None, pl.Float64).alias(name) for name in unused),
    )


def depositors_in(markets: Markets, sleepiness: Sleepiness, options: Options) -> Depositors:
    """With `varying_sleepiness`, its effects are centred so that the mean stays as estimated."""
    level = sleepiness.level.estimate
    if not 0 <= level < MOST_SLEEPINESS:
        raise FitError(
            f"Sleepiness is {level:.4f}, and must be from 0 to {MOST_SLEEPINESS} for any depositor "
            "to be seen choosing. Load accounts, or set it: the paper's is "
            "`--set sleepiness=0.935`."
        )
    base, slope = np.full(len(markets.rate), level), 0.0
    for name, effect in sleepiness.effects.items() if options.varying_sleepiness else ():
        if name == "short_rate":
            slope = effect.estimate
            base -= slope * markets.last_short_rate.mean()
        elif (trait := _COUNTY_TRAITS[name]) in markets.demographics:
            base += effect.estimate * (markets[trait] - markets[trait].mean())
    return Depositors(base[markets.first], slope, 0.0)


def estimate_supply(
    report: Report,
    markets: Markets,
    depositors: Depositors,
    sleepiness: Sleepiness,
    demand: Demand,
    frames: Frames,
    options: Options,
) -> None:
    if options.promotions and not markets.rows["promotional_rate"].count():
        raise FitError("promotions is set, but deposit_rates has no promotional_rate. Load it.")
    curves, with_curve = expected_rates(markets, frames.forward_curve, options)
    markets = Markets(markets.rows.with_columns(sleepiness=markets.sleepiness(depositors)))
    draws = _draws(sleepiness, depositors.slope, demand, options)
    solved = estimate_costs(Supply(markets, options, curves, draws))
    for name, values in solved.statistics.items():
        report.add(name, with_spread(values))
        report.rests_on[name] = ("sleepiness", "spread_sensitivity")
    banks, draws = solved.banks, solved.supply.draws
    if "spread_sensitivity" in report.estimates and not (
        options.promotions or options.spread_sensitivity
    ):
        forward_looking(report, markets, banks.depositors, future_utility(banks))

    if "entrants" in report.diagnostics:
        _add_equilibrium(report.diagnostics["entrants"], banks, np.array(draws[0].costs[0]))

    rows = markup_rows(banks, np.array(draws[0].costs)).select(DEPOSIT_MARKUPS.names)
    year, policy = markets.years[-1], banks.policies[0]
    sampled = float(rows.filter(year=year)["deposits"].sum())
    report.tables |= markup_summaries.tables(rows)
    report.tables[BANK_FRANCHISE_VALUES.name] = (
        report.tables[BANK_FRANCHISE_VALUES.name]
        .with_columns(**bank_intervals(solved.bank_values), range_low=np.nan, range_high=np.nan)
        .fill_nan(None)
    )
    report.diagnostics |= {
        "costs": {
            "rows": rows.height,
            "markets": len(markets),
            "share_of_deposits": sampled
            / float(frames.bank_county_shares.filter(year=year)["deposits"].sum()),
            "rates_at_zero": float(np.mean(markets.rate <= 0)),
            "policy_method": "Tobit" if policy.censored else "least squares",
            "policy_r_squared": policy.r_squared,
            "years_with_forward_curve": with_curve,
            **solved.diagnostics,
        },
        "policy_function": markup_summaries.policy_table(banks.policies),
        "markups_by_year": markup_summaries.by_year(rows, "markup", "expected_markup"),
        "markups_by_concentration": markup_summaries.by_concentration(
            rows, "markup", "expected_markup"
        ),
        "_supply": {"curves": curves.tolist(), "draws": [asdict(draw) for draw in draws]},
    }
    found, value = report.estimates, report.estimates["franchise_value"].estimate
    sentence = (
        f"Banks earn a markup of {basis_points(found['mean_markup'].estimate)} over marginal cost "
        f"on average{_interval(found['mean_markup'])}. In {year} the {dollars(sampled)} of "
        f"deposits in the sample had a franchise value of {dollars(value)}, or "
        f"{found['franchise_value_per_dollar'].estimate:.1%} of them, before fixed costs."
    )
    report.findings.append(Finding(sentence, "mean_markup", "franchise_value"))
    if options.ranges and options.replications > 1:
        add_ranges(report, solved)
    _check_rates(report, banks, tuple(solved.statistics))
    _check_values(report, rows)
    report.warnings += _about_costs(report, options, len(markets.years), with_curve)


def _check_rates(report: Report, banks: Banks, names: tuple[str, ...]) -> None:
    """Costs and values are sums along paths of the policy, so it must forecast rates."""
    if (rates := held_out_rates(banks)) is None:
        why = "There are too few years to test the forecast of banks' rates on one held out."
        report.borrowed |= dict.fromkeys(names, why)
        return
    before, observed, predicted = rates.select("before", "observed", "policy").mean().row(0)
    report.checks.append(
        Check(
            name="market_rates",
            observed=observed,
            predicted=predicted,
            benchmark=before,
            is_held_out=True,
            passed=within(observed, predicted, amount=RATE_TOLERANCE),
            meaning=f"From the years before it, the model has banks pay {basis_points(predicted)} "
            f"on average in {banks.markets.years[-1]}. They paid {basis_points(observed)}, and a "
            f"miss of {basis_points(RATE_TOLERANCE)} is allowed.",
            bears_on=names,
        )
    )


def _check_values(report: Report, rows: pl.DataFrame) -> None:
    size = pl.col("franchise_value").abs()
    odd = (pl.col("franchise_value") < 0) | (size > pl.col("deposits"))
    share = rows.select(size.filter(odd).sum() / size.sum()).item()
    cause = " The model expects those banks to keep losing money, or to grow many times over."
    cause *= share > _MOST_ODD
    report.checks.append(
        Check(
            name="plausible_values",
            observed=share,
            predicted=0,
            passed=share <= _MOST_ODD,
            meaning=f"{share:.0%} of the franchise value is in rows of deposit_markups that are "
            f"valued below zero or above their deposits, and {_MOST_ODD:.0%} is allowed.{cause}",
            bears_on=("franchise_value*", "mean_expected_markup"),
        )
    )


def _add_equilibrium(entrants: markup_summaries.Table, banks: Banks, costs: Floats) -> None:
    """The paper's Figure 3, at the fit's mean sleepiness, cost and short rate."""
    options, short_rate = banks.options, max(float(banks.markets.short_rate.mean()), 0)
    estimates = (float(banks.asleep.mean()), banks.depositors.sensitivity, float(costs[1]))
    game = Game(*estimates, options.discount, process=process_of(options))
    cost = float(np.mean(banks.cost_terms() @ costs - costs[1] * banks.markets.short_rate))
    if (path := equilibrium_path(game, cost, short_rate, len(entrants))) is not None:
        for row, part in zip(entrants, path, strict=False):
            row["in_equilibrium"] = part


def _interval(estimate: Estimate) -> str:
    if estimate.conf_low is None or estimate.conf_high is None:
        return ""
    return f" (95% interval {estimate.conf_low * 1e4:,.0f} to {estimate.conf_high * 1e4:,.0f})"


def _draws(sleepiness: Sleepiness, slope: float, demand: Demand, options: Options) -> list[Draw]:
    """The earlier stages' estimates, and then draws from their sampling distribution."""
    count = options.replications if options.replications > 1 else 0
    noise = np.random.default_rng([options.seed, 2]).standard_normal((count, 3))
    if count:
        noise = (noise - noise.mean(axis=0)) / noise.std(axis=0, ddof=1)
    slope_error = (sleepiness.effects["short_rate"].std_error or 0) if slope else 0
    draws = [Draw(0, 0.0, slope, demand.sensitivity, [])]
    for number, (level, tilt, own) in enumerate(noise.tolist(), 1):
        shift = level * (sleepiness.level.std_error or 0)
        # In logs, so that demand slopes downward in every draw.
        error = (own * demand.own_error + shift * demand.drift) / demand.sensitivity
        sensitivity = demand.sensitivity * float(np.exp(error))
        draws.append(Draw(number, shift, slope + tilt * slope_error, sensitivity, []))
    return draws


def _about_costs(report: Report, options: Options, years: int, with_curve: int) -> list[str]:
    costs, warnings = report.diagnostics["costs"], []
    if supplied := [
        n for n in ("sleepiness", "spread_sensitivity") if getattr(options, n) is not None
    ]:
        warnings.append(
            f"The intervals do not cover any error in the supplied {' and '.join(supplied)}. "
            "Markups are about inversely proportional to spread_sensitivity."
        )
    if report.diagnostics["sleepiness_from"] == "panel":
        warnings.append(
            "Markups and values rest on the panel estimate of sleepiness, and rise steeply with "
            "it. Load accounts, or compare with the paper's `--set sleepiness=0.935`."
        )
    if with_curve < years:
        warnings.append(
            f"{years - with_curve} of {years} years have no forward curve, so banks are taken to "
            f"expect the short rate to return to {options.rate_mean:.1%}. Load the Federal "
            "Reserve's feds200628.csv, or set rate_mean."
        )
    if years < 10:
        warnings.append(
            f"How rates and costs follow the short rate is read from only {years} years, and the "
            "intervals do not cover what was special to them. Load earlier years."
        )
    if options.replications > 1 and costs["replications"] < options.replications:
        warnings.append(
            f"Only {costs['replications']} of {options.replications} bootstrap runs could be "
            "fitted, so the intervals may be too narrow. Load more counties."
        )
    return warnings
