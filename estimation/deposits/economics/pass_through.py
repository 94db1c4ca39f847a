"""Each bank's own way of following the short rate, on top of the policy that all banks share."""

from __future__ import annotations

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...sample import Floats
from .kernels import LAST, LEVEL, RATE
from .market_game import Banks
from .markets import Markets
from .policy import Policy, fit_policy

# A forecast of rates may miss by one usual step of the central bank.
RATE_TOLERANCE = 0.0025
# The policy has two slopes in the short rate and a constant, which as many years only just fix.
_FEWEST_YEARS = 4
_PAIR = ("bank_id", "county_fips")


def own_policies(markets: Markets, policy: Policy, year: int | None = None) -> Floats:
    """The policy's coefficients, with each bank starting from its own rate at its own beta.

    A bank's beta is its departure from the common pass-through up to `year`, by default the last,
    shrunk by how little its history says. It starts from its rate in that year, so far as such gaps
    from the policy have lasted. Only the rows of that year and later are changed.
    """
    year = year or markets.years[-1]
    states = np.column_stack(
        [np.ones(len(markets.rate)), markets.short_rate, markets.last_short_rate]
    )
    known = markets["year"] <= year
    common = np.linalg.lstsq(states[known], policy.mean[known])[0]
    rows = markets.rows.select("year", *_PAIR).with_columns(
        common=states @ common, gap=markets.rate - policy.mean, habit=policy.habit
    )
    steps = rows.filter(known).join(
        rows.with_columns(pl.col("year") + 1), on=["year", *_PAIR], suffix="_before"
    )
    now, before = ((steps[name] + steps["habit"]).to_numpy() for name in ("gap", "gap_before"))
    lasting = float(np.clip(now @ before / max(before @ before, 1e-20), 0, 1))
    starts = rows.filter(year=year).join(_extra_betas(steps), on="bank_id", how="left")
    own = rows.select(_PAIR).join(starts, on=_PAIR, how="left", maintain_order="left")
    gap, extra, start = own.select("gap", "extra", "common").fill_null(0).to_numpy().T
    # Where rates are often zero, the policy must move further to move their mean as much.
    reach = (markets["year"] >= year) / policy.expected(markets, policy.rows)[1].clip(0.25)
    coefficients = policy.rows.copy()
    coefficients[:, LEVEL] += reach * (lasting * gap + extra * (common[0] - start))
    coefficients[:, LEVEL + RATE] += reach * extra * common[1]
    coefficients[:, LAST] += reach * extra * common[2]
    return coefficients


def _extra_betas(steps: pl.DataFrame) -> pl.DataFrame:
    """Random slopes of each bank's gap on the common rate, from yearly changes. A bank's counties
    are averaged first, since call reports give them all one rate.
    """
    x, y = pl.col("x"), pl.col("y")
    banks = (
        steps.group_by("bank_id", "year")
        .agg(
            x=(pl.col("common") - pl.col("common_before")).mean(),
            y=(pl.col("gap") - pl.col("gap_before")).mean(),
        )
        .with_columns(y - y.mean().over("year"))
        .group_by("bank_id")
        .agg(xx=(x * x).sum(), xy=(x * y).sum(), yy=(y * y).sum(), spare=pl.len() - 1)
        .filter(pl.col("xx") > 0)
        .sort("bank_id")
    )
    xx, xy, yy, spare = banks.drop("bank_id").to_numpy().T
    if not spare.sum():
        return banks.select("bank_id", extra=0.0)
    noise = max(np.sum(yy - xy**2 / xx) / spare.sum(), 1e-20)
    spread = max(np.sum(xy**2 / xx - noise) / xx.sum(), 0)
    return banks.select("bank_id", extra=np.maximum(spread * xy / (spread * xx + noise), -1))


def held_out_rates(banks: Banks) -> pl.DataFrame | None:
    """Each bank's rate `before` the last year and as `observed` in it, with two forecasts from the
    earlier years' rates: by the common `policy`, and as `predicted` from its own rate and beta.
    """
    markets = banks.markets
    if len(markets.years) <= _FEWEST_YEARS:
        return None
    *_, earlier, last = markets.years
    known = np.where(markets["year"] < last, markets.rate, np.nan)
    try:
        policy = fit_policy(markets, banks.quality, known, banks.weights)
    except FitError:
        return None
    predicted = policy.expected(markets, own_policies(markets, policy, earlier))[0]
    rows = markets.rows.select("year", *_PAIR, observed="deposit_rate")
    before = rows.filter(year=earlier).select(*_PAIR, before="observed")
    rates = (
        rows.with_columns(policy=policy.mean, predicted=predicted)
        .filter(year=last)
        .join(before, on=_PAIR)
        .group_by("bank_id")
        .agg(pl.col("before", "observed", "policy", "predicted").mean())
        .sort("bank_id")
    )
    return None if rates.is_empty() else rates
