"""Next season's weekly inflow of tax refunds, net of tax payments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...results.checks import Check, Finding, within
from ...results.gathering import Report
from ...results.result import Estimate
from ...results.units import dollars
from ...sample import Floats
from ..data.panel import Frames
from ..data.weeks import WEEK, YEAR
from ..tables import REFUND_FORECAST
from .regressions import LEAST_REFUNDS

SEASON_WEEKS = 26
FORECASTS = ("season_inflow", "season_inflow_to_come")
# The least that is assumed of the change between two seasons, in the mean refund and in one
# week's share of the season. A longer history can only raise them.
_LEVEL_CHANGE, _TIMING_CHANGE = 0.06, 0.2
_MOST_MISS, _MOST_MISTIMED = 0.15, 0.25
# A season is under way once this share of its refunds should have come.
_UNDER_WAY = 0.05


@dataclass(frozen=True)
class _Season:
    """`flows` has a row of refunds and one of tax payments. `squares` sums their squares, and
    `people` counts those with either in each week."""

    year: int
    customers: int
    flows: Floats
    squares: Floats
    people: Floats

    @property
    def net(self) -> Floats:
        return np.asarray(self.flows[0] - self.flows[1])


@dataclass(frozen=True)
class _Forecast:
    flows: Floats
    errors: Floats
    level_error: float
    sampling_error: float

    @property
    def net(self) -> Floats:
        return np.asarray(self.flows[0] - self.flows[1])


def forecast(report: Report, frames: Frames) -> None:
    """A season is the year's first 26 weeks. One counts if it is loaded from January to May."""
    months = frames.months["month"].unique().sort().to_list()
    years = sorted({month.year for month in months})
    whole = [y for y in years if all(date(y, m, 1) in months for m in range(1, 6))]
    seasons = [season for year in whole if (season := _season(frames, year))]
    if not seasons:
        raise FitError(
            f"There is no refund_forecast. It needs a season with {LEAST_REFUNDS} refunds, loaded "
            "from January to May."
        )
    year = max(seasons[-1].year + 1, months[-1].year + (months[-1].month >= 6))
    found = _forecast(seasons, _customers(frames, months[-1]))
    starts = [date(year, 1, 1) + timedelta(weeks=week) for week in range(SEASON_WEEKS)]
    table = report.tables[REFUND_FORECAST.name] = pl.DataFrame(
        {
            "week": range(1, SEASON_WEEKS + 1),
            "week_start": starts,
            "inflow": found.net,
            "inflow_low": found.net - 1.96 * found.errors,
            "inflow_high": found.net + 1.96 * found.errors,
            "refunds": found.flows[0],
            "tax_payments": found.flows[1],
        }
    )
    people = np.max([season.people for season in seasons], axis=0)
    shown = table.select("week_start", "^inflow.*$", n=pl.Series(people, dtype=pl.Int64))
    report.diagnostics["refund_forecast"] = shown.to_dicts()
    error = float(np.hypot(found.level_error, found.sampling_error))
    report.estimates.append(total := Estimate.normal("season_inflow", found.net.sum(), error))
    dated = (frames.refunds, frames.tax_payments, frames.transactions)
    last = pl.concat(rows["posted_date"] for rows in dated).sort()[-1]
    done = min(max(((last - starts[0]).days + 1) // 7, 0), SEASON_WEEKS - 1)
    if found.flows[0, :done].sum() > _UNDER_WAY * found.flows[0].sum():
        _rest_of_season(report, frames, found, starts[done])
    else:
        peak = starts[int(found.flows[0].argmax())]
        sentence = (
            f"From January to June {year}, expect {dollars(found.flows[0].sum())} of tax refunds, "
            f"most heavily in the week of {peak.day} {peak:%B}. Net of tax payments, {_net(total)}."
        )
        report.findings.append(Finding(sentence, total.name))
    if len(seasons) > 1:
        _backtest(report, frames, seasons)


def _net(flow: Estimate) -> str:
    reach = dollars(float(f"{1.96 * (flow.std_error or 0):.2g}"))
    way = "comes in" if flow.estimate >= 0 else "goes out"
    return f"{dollars(abs(flow.estimate))} {way}, give or take {reach}"


def _rest_of_season(report: Report, frames: Frames, found: _Forecast, start: date) -> None:
    """Where the ledger ends in mid-season, what has come is counted, and the rest is forecast."""
    done = (start - start.replace(month=1, day=1)).days // 7
    so_far = sum(
        float(rows.filter(YEAR.eq(start.year), WEEK.lt(done))["amount"].sum())
        for rows in (frames.refunds, frames.tax_payments)
    )
    level = found.level_error * found.flows[:, done:].sum() / found.flows.sum()
    error = float(np.linalg.norm([level, *found.errors[done:]]))
    rest = Estimate.normal("season_inflow_to_come", found.net[done:].sum(), error)
    report.estimates += [Estimate("season_inflow_so_far", so_far), rest]
    sentence = (
        f"Tax refunds less payments have brought {dollars(so_far)} so far in {start.year}, against "
        f"a forecast of {dollars(found.net[:done].sum())}. From {start.day} {start:%B} to the end "
        f"of June, another {_net(rest)}."
    )
    report.findings.append(Finding(sentence, "season_inflow*"))


def _customers(frames: Frames, last_month: date) -> int:
    """Those with a transaction in the three months to this one."""
    recent = pl.col("month").is_between(last_month - timedelta(70), last_month)
    return frames.months.filter(recent)["customer_id"].n_unique()


def _season(frames: Frames, year: int) -> _Season | None:
    flows, squares = np.zeros((2, SEASON_WEEKS)), np.zeros(SEASON_WEEKS)
    payees = []
    for place, (rows, sign) in enumerate(((frames.refunds, 1), (frames.tax_payments, -1))):
        rows = rows.filter(YEAR.eq(year), WEEK.lt(SEASON_WEEKS)).with_columns(week=WEEK)
        payees.append(rows.select("customer_id", "week"))
        if sign > 0 and rows.height < LEAST_REFUNDS:
            return None
        week, amount = rows["week"].to_numpy(), rows["amount"].to_numpy()
        flows[place] = sign * np.bincount(week, amount, SEASON_WEEKS)
        squares += np.bincount(week, amount**2, SEASON_WEEKS)
    people = np.bincount(pl.concat(payees).unique()["week"], minlength=SEASON_WEEKS).astype(float)
    return _Season(year, _customers(frames, date(year, 3, 1)), flows.round(2), squares, people)


def _forecast(seasons: Sequence[_Season], customers: int) -> _Forecast:
    """The last season's dollars per customer, timed as in all, each weighing half the next."""
    each = np.array([season.flows / season.customers for season in seasons])
    totals = each.sum(axis=2, keepdims=True)
    shares = each / np.maximum(totals, 1e-9)
    weights = 0.5 ** np.arange(len(seasons))[::-1, None, None] * (totals > 0)
    timing = (weights * shares).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-9)
    flows = customers * totals[-1] * timing

    # Who gets what in which week is partly chance, in the past seasons as in the next.
    chance = customers * np.mean([s.squares / s.customers for s in seasons], axis=0)
    sampling = np.sqrt(2 * chance.sum())
    chance = np.convolve(chance, [0.25, 0.5, 0.25], "same") * (1 + 1 / len(seasons))
    chance += (seasons[-1].squares.sum() / seasons[-1].flows.sum()) ** 2 / 4  # a stray payment
    level = _change(totals[:, 0, 0], _LEVEL_CHANGE) * flows.sum()
    # Shifted dollars arrive in the weeks on either side.
    near = np.convolve(flows.sum(axis=0), [0.25, 0.5, 0.25], "same")
    noise = np.array([s.squares / s.flows[0].sum() ** 2 for s in seasons])
    timing_change = _change(shares[:, 0], _TIMING_CHANGE, noise)
    errors = np.sqrt(chance + (timing_change * near) ** 2 + (level * near / near.sum()) ** 2)
    return _Forecast(flows, errors, float(level), float(sampling))


def _change(values: Floats, least: float, noise: Floats | None = None) -> float:
    """The typical change from one season to the next, beyond its `noise`, as a share."""
    if len(values) < 2:
        return least
    chance = 0 if noise is None else (noise[1:] + noise[:-1]).sum()
    moved = (np.diff(values, axis=0) ** 2).sum() - chance
    return float(np.sqrt(max(moved / (values[:-1] ** 2).sum(), least**2)))


def _backtest(report: Report, frames: Frames, seasons: list[_Season]) -> None:
    """The last season, forecast in the December before it."""
    *earlier, last = seasons
    before = date(last.year - 1, 12, 1)
    found = _forecast(earlier, _customers(frames, before) or earlier[-1].customers)
    observed, predicted, benchmark = last.net, found.net, earlier[-1].net
    gross, chance = last.flows[0].sum(), 3 * found.sampling_error
    gaps = (predicted - observed).cumsum()
    worst = int(np.abs(gaps).argmax())
    for name, weeks, most in (
        ("season_inflow", SEASON_WEEKS, _MOST_MISS),
        ("season_timing", worst + 1, _MOST_MISTIMED),
    ):
        seen, said, simple = (x[:weeks].sum() for x in (observed, predicted, benchmark))
        report.checks.append(
            Check(
                name=name,
                observed=seen,
                predicted=said,
                benchmark=simple,
                is_held_out=True,
                passed=within(seen, said, amount=max(most * gross, chance)),
                meaning=f"Made a year ago, the forecast of net inflow in the first {weeks} weeks "
                f"of {last.year} was off by {abs(said - seen) / gross:.0%} of its refunds, "
                f"and the year before's figure by {abs(simple - seen) / gross:.0%}.",
                bears_on=FORECASTS,
            )
        )
    report.diagnostics["forecast_backtest"] = [
        {"week": week, "observed": seen, "forecast": said, "year_before": simple, "n": int(n)}
        for week, (seen, said, simple, n) in enumerate(
            zip(observed, predicted, benchmark, last.people, strict=True), 1
        )
    ]
