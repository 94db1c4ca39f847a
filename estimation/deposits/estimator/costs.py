"""The cost stage, its bootstrap, and the markups and franchise values that follow."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ....store.errors import FitError
from ...results.result import Estimate
from ...sample import Floats
from ..data.rates import forward_rates
from ..economics.forward_simulation import rate_paths
from ..economics.kernels import SLEPT_SPREAD, Singles
from ..economics.market_game import Banks, Values
from ..economics.markets import Depositors, Markets
from ..economics.short_rates import RateProcess
from ..options import Options
from .inequalities import least_violation, observed_inequalities, paper_inequalities
from .stages import NORMAL, MissingDataError

log = logging.getLogger("bankmicro")

# Costs' response to the short rate is read from years that differ by at least this much.
_RATE_RANGE, _FEWEST_YEARS = 0.005, 3
# What the method itself gets wrong on simulated markets, as root mean squares that no more counties
# would reduce: the level of cost, its slope in the short rate, and the share of its other slopes.
_METHOD_ERRORS = (0.00075, 0.03, 0.25)
# The same for one bank's value, as a share of it, apart from what errors in costs explain.
_BANK_VALUE_ERROR = 0.08


@dataclass(frozen=True)
class Draw:
    """A replication's parameters. It moves sleepiness by `shift` at the mean short rate.

    A draw with a negative `number` is the estimate, with its costs moved by a method error.
    """

    number: int
    shift: float
    slope: float
    sensitivity: float
    costs: list[list[float]]


@dataclass(frozen=True)
class Supply:
    """All that is needed to set up the fitted game again. Draw 0 is the estimate itself.

    `curves` has, for each year, last year's short rate, its own, and those then expected.
    """

    markets: Markets
    options: Options
    curves: Floats
    draws: list[Draw]

    def short_rates(self) -> Singles:
        return rate_paths(process_of(self.options), self.curves, self.options.seed)

    def games(self) -> Iterator[tuple[Draw, Banks]]:
        """The estimate, then its method errors if there are intervals, then the replications."""
        paths, markets = self.short_rates(), self.markets
        for draw in _with_progress(self.draws):
            banks = Banks(markets, self.depositors(draw), paths, self.options, draw.number)
            for each in self.with_method_errors(draw, banks):
                yield each, banks

    def with_method_errors(self, draw: Draw, banks: Banks) -> list[Draw]:
        if draw.number or len(self.draws) < 3:
            return [draw]
        costs, means = np.array(draw.costs), banks.cost_terms().mean(axis=0)
        moves = np.zeros((len(_METHOD_ERRORS), *costs.shape))
        moves[1, :, 1], moves[2, :, 2:] = 1, costs[:, 2:]
        moves[..., 0] = -(moves @ means)  # A slope moves and the mean cost stays.
        moves[0, :, 0] = 1
        moved = costs + np.reshape(_METHOD_ERRORS, (-1, 1, 1)) * moves
        return [draw, *(replace(draw, number=-1, costs=each.tolist()) for each in moved)]

    def depositors(self, draw: Draw) -> Depositors:
        last, first = self.markets.last_short_rate, self.markets.first
        base = self.markets["sleepiness"] - self.draws[0].slope * last + draw.shift
        base -= (draw.slope - self.draws[0].slope) * last.mean()
        return Depositors(base[first], draw.slope, draw.sensitivity)


def errors(values: ArrayLike) -> tuple[Floats, Floats] | None:
    """From a figure in each of the `games`: its standard error, and half its interval's width."""
    found, split = np.asarray(values, np.float64), 1 + len(_METHOD_ERRORS)
    if (count := len(found) - split) < 2:
        return None
    method = np.linalg.norm(found[1:split] - found[0], axis=0)
    sampling = found[split:].std(axis=0, ddof=1)
    reach = np.hypot(NORMAL * method, stdtrit(count - 1, 0.975) * sampling)
    return np.hypot(method, sampling), reach


def with_spread(values: ArrayLike) -> Estimate:
    """The estimate and its interval, from a figure in each of the `games`."""
    value = float(np.asarray(values)[0])
    if (found := errors(values)) is None:
        return Estimate("", value)
    error, reach = map(float, found)
    return Estimate("", value, error, value - reach, value + reach)


def bank_intervals(values: Floats) -> dict[str, Floats]:
    """From `Solved.bank_values`. Nothing is known of the ends where there were no replications."""
    found, own = errors(values), NORMAL * _BANK_VALUE_ERROR * values[0]
    reach = np.full_like(own, np.nan) if found is None else np.hypot(found[1], own)
    return {"franchise_value_low": values[0] - reach, "franchise_value_high": values[0] + reach}


def process_of(options: Options) -> RateProcess:
    return RateProcess(options.rate_reversion, options.rate_mean, options.rate_volatility)


def expected_rates(markets: Markets, curve: pl.DataFrame, options: Options) -> tuple[Floats, int]:
    """Each year's curve for `Supply`, and the number of years that had a forward curve."""
    years = markets.rows.unique("year").sort("year").select("year", "last_short_rate", "short_rate")
    if years.height < _FEWEST_YEARS or np.ptp(markets.short_rate) < _RATE_RANGE:
        raise MissingDataError(
            f"Load more years. Costs need {_FEWEST_YEARS} after the first, with short rates at "
            f"least {_RATE_RANGE * 1e4:.0f} bp apart."
        )
    forwards, process = forward_rates(curve, options.horizon), process_of(options)
    curves = [
        [last, rate, *forwards.get(year, process.expected(max(rate, 0), options.horizon))]
        for year, last, rate in years.iter_rows()
    ]
    return np.array(curves), len(forwards.keys() & set(markets.years))


@dataclass(frozen=True)
class Solved:
    """The estimate's own game, and each statistic and bank-year's value in each of the `games`."""

    supply: Supply
    banks: Banks
    statistics: dict[str, list[float]]
    bank_values: Floats
    diagnostics: dict[str, Any]


def estimate_costs(supply: Supply) -> Solved:
    """Fill in each draw's costs. A replication that cannot be fitted is dropped and counted."""
    paper = supply.options.inequalities == "paper"
    build = paper_inequalities if paper else observed_inequalities
    paths, draws, diagnostics, bank_values = supply.short_rates(), [], {}, []
    statistics: dict[str, list[float]] = {}
    for draw in _with_progress(supply.draws):
        try:
            banks = Banks(
                supply.markets, supply.depositors(draw), paths, supply.options, draw.number
            )
            inequalities = build(banks, None if draw.number else "Simulating deviations")
            found = least_violation(inequalities)
        except FitError:
            if draw.number:
                continue
            raise
        costs = found.reshape(len(banks.policies), -1)
        draws.append(replace(draw, costs=costs.tolist()))
        for each in supply.with_method_errors(draws[-1], banks):
            values = banks.values(np.array(each.costs))
            bank_values.append(np.bincount(supply.markets.bank_year, values.franchise))
            for name, value in _statistics(banks, np.array(each.costs), values).items():
                statistics.setdefault(name, []).append(value)
        if not draw.number:
            fitted = banks
            diagnostics = {
                "deviations": inequalities.deviations,
                "inequalities": len(inequalities.revenue),
                "violated": float(np.mean(inequalities.revenue < inequalities.exposure @ found)),
            }
    diagnostics["replications"] = len(draws) - 1
    return Solved(
        replace(supply, draws=draws), fitted, statistics, np.array(bank_values), diagnostics
    )


def _with_progress(draws: list[Draw]) -> Iterator[Draw]:
    for done, draw in enumerate(draws):
        yield draw
        if len(draws) > 1:
            note = log.debug if done else log.info
            note("Bootstrap", extra={"progress": (done, len(draws) - 1)})


def _statistics(banks: Banks, costs: Floats, values: Values) -> dict[str, float]:
    markets = banks.markets
    shifters = (f"cost_{name.partition('_')[0]}" for name in markets.shifters)
    names = ["cost_intercept", "cost_short_rate", *shifters]
    marginal, latest = banks.cost_terms() @ costs.T, markets.year == markets.year.max()
    spread = markets.short_rate - markets.rate
    found = dict(zip(names, costs[0], strict=True))
    found |= {
        "mean_marginal_cost": marginal[:, 0].mean(),
        "mean_markup": np.mean(spread - marginal[:, 0]),
        "mean_expected_markup": values.expected_markup.mean(),
        "franchise_value": values.franchise[latest].sum(),
        "franchise_value_per_dollar": values.franchise[latest].sum()
        / markets["deposits"][latest].sum(),
    }
    if banks.bonus is not None:
        found |= {f"{name}_new": value for name, value in zip(names, costs[1], strict=True)}
        found["mean_markup_new"] = np.mean(spread - banks.bonus - marginal[:, 1])
    return {name: float(value) for name, value in found.items()}


def markup_rows(banks: Banks, costs: Floats) -> pl.DataFrame:
    """The table `deposit_markups`."""
    markets, values = banks.markets, banks.values(costs)
    marginal, spread = banks.cost_terms() @ costs.T, markets.short_rate - markets.rate
    nothing = pl.lit(None, pl.Float64)
    return markets.rows.with_columns(
        spread=spread,
        active_share=banks.choices.sum(axis=0),
        quality=banks.quality,
        marginal_cost=marginal[:, 0],
        markup=spread - marginal[:, 0],
        new_depositor_markup=nothing
        if banks.bonus is None
        else spread - banks.bonus - marginal[:, 1],
        expected_markup=values.expected_markup,
        franchise_value=values.franchise,
    )


def future_utility(banks: Banks) -> Floats:
    """What a depositor who joins each bank expects from it in the years of sleep that follow."""
    kept = banks.options.discount * banks.asleep
    years = kept * (1 - kept ** (banks.options.horizon - 1)) / (1 - kept)
    spreads = banks.sums[:, 0, SLEPT_SPREAD]
    return np.asarray(banks.depositors.sensitivity * spreads + years * banks.quality, np.float64)
