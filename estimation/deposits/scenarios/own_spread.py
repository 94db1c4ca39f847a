"""What one bank's own change of spread does to its deposits and its franchise value."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ....store.errors import UsageError
from ...results.checks import Check, Finding, within
from ...results.units import dollars
from ...sample import Floats
from ..economics.forward_simulation import Runs
from ..economics.kernels import AT_SPREAD, DEPOSITS, EXTRA
from ..economics.market_game import Banks, present_values
from ..economics.pass_through import RATE_TOLERANCE, held_out_rates, own_policies
from ..estimator.costs import Supply, with_spread
from ..estimator.stages import Report, basis_points
from ..tables import DEPOSIT_SCENARIOS
from .options import OwnSpread

_SHOWN_YEARS = (1, 2, 3, 5, 10)
# One bank has few markets for simulation error to average over.
_PATHS = 1024
# Beyond this change in utility, the estimates are stretched far past the data.
_LARGE = 1.0


def own_spread(report: Report, supply: Supply, given: OwnSpread) -> None:
    markets, year = supply.markets, supply.markets.years[-1]
    latest = markets.rows.filter(year=year)
    sizes = latest.group_by("bank_id").agg(pl.col("deposits").sum()).sort("deposits", "bank_id")
    bank = given.bank or sizes["bank_id"][-1]
    if bank not in sizes["bank_id"]:
        raise UsageError(
            f'Bank "{bank}" is not in the fit\'s sample for {year}. Those that are have rows in '
            f"bank_franchise_values, and the largest is {sizes['bank_id'][-1]}."
        )
    own = ((markets.rows["bank_id"] == bank) & (markets.rows["year"] == year)).to_numpy()
    first = int(markets.market[markets.year == markets.year.max()][0])
    touched = np.isin(markets.market, markets.market[own])
    duration = given.years or supply.options.horizon
    statistics: dict[str, list[float]] = {}
    for draw, banks in supply.games():
        if draw.number >= 0:  # The others differ in their costs alone.
            playing = banks.playing(own_policies(markets, banks.policies[0]))
            play = _Change(playing, own, first, given.change, duration)
            sums = banks.this_year(markets.rate, banks.bonus)[0] + play.sums(None)
            held = play.deposits(min(5, play.horizon))
        before, after = (
            present_values(run, banks.cost_terms(), np.array(draw.costs), markets.dollars)
            for run in sums
        )
        gain = after.franchise - before.franchise
        found = {
            "franchise_value_change": gain[own].sum(),
            "relative_value_change": gain[own].sum() / abs(before.franchise[own].sum()),
            "deposit_change_5_years": held[1] / held[0] - 1,
            "rivals_value_change": gain[~own].sum(),
        }
        for name, value in found.items():
            statistics.setdefault(name, []).append(float(value))
        if not draw.number:
            _check_forecast(report, banks, bank)
            path = [play.year(ahead) for ahead in _SHOWN_YEARS if ahead <= play.horizon]
            wider = after.expected_markup - before.expected_markup
            rows = markets.rows.with_columns(
                scenario=pl.lit("own_spread"),
                scenario_expected_markup=markets["expected_markup"] + wider,
                scenario_franchise_value=markets["franchise_value"] + gain,
            ).filter(touched)
    for name, values in statistics.items():
        report.add(name, with_spread(values))
    report.tables[DEPOSIT_SCENARIOS.name] = rows.select(DEPOSIT_SCENARIOS.names)
    report.diagnostics |= {
        "bank": bank,
        "year": str(year),
        "counties": int(own.sum()),
        "path": path,
    }

    value = report.estimates["franchise_value_change"]
    lasting = {None: "for good", 1: "for a year"}.get(given.years, f"for {given.years} years")
    unsure = value.conf_low is not None and value.conf_low < 0 < (value.conf_high or 0)
    sentences = [
        f"If bank {bank} paid {basis_points(abs(given.change))} "
        f"{'less' if given.change > 0 else 'more'} {lasting}, its "
        f"deposits would differ by {statistics['deposit_change_5_years'][0]:+.1%} after "
        f"{min(5, play.horizon)} years.",
        f"Its franchise value would change by {dollars(value.estimate)}, or "
        f"{statistics['relative_value_change'][0]:+.1%}"
        f"{', which cannot be told from zero' if unsure else ''}.",
    ]
    report.findings += [Finding(sentence, "*") for sentence in sentences]
    if abs(given.change * supply.draws[0].sensitivity) > _LARGE:
        report.borrowed["*"] = (
            "This is a large change. In the model no rate wakes a sleeping depositor, so deep cuts "
            "look safer than they are."
        )


def _check_forecast(report: Report, banks: Banks, bank: str) -> None:
    """One bank's year is mostly chance, so the test is on the fifth of banks that paid like it."""
    rates, year = held_out_rates(banks), banks.markets.years[-1]
    if rates is None or bank not in rates["bank_id"]:
        report.borrowed["*"] = "There are too few years to test the forecast of this bank's rate."
        return
    rates = rates.with_columns(fifth=(pl.col("before").rank("ordinal") - 1) * 5 // pl.len() + 1)
    changes = (pl.col("observed", "predicted", "policy") - pl.col("before")).mean()
    fifths = rates.group_by("fifth").agg(pl.col("before").mean(), changes).sort("fifth")
    report.diagnostics["held_out_rate_changes"] = fifths.select(
        "fifth", (pl.exclude("fifth") * 1e4).name.suffix("_bp")
    ).to_dicts()
    fifth = rates.filter(bank_id=bank)["fifth"].item()
    observed, predicted = fifths.filter(fifth=fifth).select("observed", "predicted").row(0)
    report.checks.append(
        Check(
            name="like_banks_rates",
            observed=observed,
            predicted=predicted,
            benchmark=0,
            is_held_out=True,
            passed=within(observed, predicted, amount=RATE_TOLERANCE),
            meaning=f"The fifth of banks that paid most like this one changed their rates by "
            f"{basis_points(observed)} in {year}. From the years before, the model gives "
            f"{basis_points(predicted)}, and a miss of {basis_points(RATE_TOLERANCE)} is allowed.",
            bears_on=("*",),
        )
    )


class _Change:
    """The last year's markets, played with and without the change."""

    def __init__(
        self, banks: Banks, own: NDArray[np.bool_], first: int, change: float, years: int
    ) -> None:
        markets, whole = banks.markets, banks.simulator(1, years)
        part = slice(first, len(markets))
        self.rows, self.own, self.dollars = whole.rows(part), own, markets.dollars
        self.simulator = replace(whole.within(part), paths=max(_PATHS, banks.paths))
        self.horizon = len(whole.weights)
        policies = np.repeat(banks.coefficients[:, None], 2, axis=1)
        policies[0, 1, own, EXTRA] -= change
        carried = banks.this_year(markets.rate, banks.bonus)[1]
        counts = 2 * np.isin(np.arange(len(markets)), markets.market[own]).astype(np.intp)
        self.runs = Runs(
            counts[part], np.array([carried[self.rows]] * 2), policies[:, :, self.rows]
        )

    def sums(self, weights: Floats | None) -> Floats:
        simulator = self.simulator if weights is None else replace(self.simulator, weights=weights)
        found = simulator.sums(self.runs)
        return np.pad(found, ((0, 0), (self.rows.start, 0), (0, 0), (0, 0)))

    def totals(self, ahead: int) -> Floats:
        """The bank's sums in that year alone, in dollars, by run and kind."""
        sums = self.sums(np.eye(ahead)[-1])[:, self.own].sum(axis=2)
        return np.asarray(self.dollars[self.own] @ sums, np.float64)

    def deposits(self, ahead: int) -> Floats:
        return self.totals(ahead)[:, DEPOSITS]

    def year(self, ahead: int) -> dict[str, float]:
        totals = self.totals(ahead)
        held, spread = totals[:, DEPOSITS], totals[:, AT_SPREAD] / totals[:, DEPOSITS]
        return {
            "years_ahead": ahead,
            "deposits": held[0],
            "scenario_deposits": held[1],
            "spread_bp": 1e4 * spread[0],
            "scenario_spread_bp": 1e4 * spread[1],
        }
