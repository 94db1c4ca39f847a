"""Sleepiness or lasting tastes? How fast new banks gain their share (section 5.1.4)."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ...sample import Floats
from ..data.panel import MARKET, PAIR
from ..economics.equilibrium import LEVELS, Game, solve
from .stages import MissingDataError

_HORIZONS = range(10, 2, -1)
_FEWEST = 20
_MARKETS = 200
# The ladder of rates is too coarse if it must span more utility than this.
_WIDEST = 80


def entrant_paths(
    shares: pl.DataFrame, transfers: pl.DataFrame, sleepiness: float
) -> list[dict[str, Any]]:
    """The median part of its gain in share that an entrant has made, by years since it came.

    If only tastes lasted, it would have its share at once. If depositors sleep, it closes the
    gap to a steady active share by 1 - sleepiness a year. The horizon is ten years, as in the
    paper, or the longest that enough entrants reach. One that came by buying branches is left out.
    """
    rows = shares.filter(pl.col("deposits") > 0).with_columns(
        share=pl.col("deposits") / pl.col("deposits").sum().over(MARKET),
        age=pl.col("year") - pl.col("year").min().over(PAIR),
    )
    loaded = rows.select("county_fips", year=pl.col("year") + 1)
    came = rows.filter(age=0).join(loaded, on=MARKET, how="semi")
    bought = transfers.filter(pl.col("bought") > 0)
    rows = rows.join(came.select(*PAIR, first="share"), on=PAIR).join(bought, on=PAIR, how="anti")
    for horizon in _HORIZONS:
        last = rows.filter(pl.col("age") == horizon, pl.col("share") > pl.col("first"))
        if last.height >= _FEWEST:
            break
    else:
        raise MissingDataError(
            f"Load more counties or years: {_FEWEST} banks must enter a county and gain share "
            f"there over {_HORIZONS[-1]} years."
        )
    part = (pl.col("share") - pl.col("first")) / (pl.col("last") - pl.col("first"))
    paths = (
        rows.join(last.select(*PAIR, last="share"), on=PAIR)
        .filter(pl.col("age").is_between(1, horizon))
        .group_by("age")
        .agg(entrants=pl.len(), observed=part.median())
        .sort("age")
    )
    gained = np.cumsum(np.clip(sleepiness, 0, 1) ** np.arange(horizon))
    return [
        {
            "years": age,
            "entrants": count,
            "observed": observed,
            "if_sleepy": gained[age - 1] / gained[-1],
            "if_tastes_last": 1.0,
        }
        for age, count, observed in paths.iter_rows()
    ]


def equilibrium_path(game: Game, cost: float, short_rate: float, horizon: int) -> Floats | None:
    """The same medians for a third bank that joins two like it, or None if no equilibrium is found.

    An entrant has no sleepers to lose by, so it bids high, and gains faster than at a steady
    active share.
    """
    most_margin = max(1 - game.cost_short_rate, 0) * LEVELS[-1] - cost
    if most_margin * -game.spread_sensitivity > _WIDEST:
        return None
    equilibrium = solve(game, np.zeros((1, 3)), np.full((1, 3), cost))
    if not equilibrium.settled:
        return None
    rng, kinds = np.random.default_rng(0), np.zeros(_MARKETS, np.intp)
    carried, shares = np.tile([0.0, 0.5, 0.5], (_MARKETS, 1)), []
    for _ in range(horizon + 1):
        rates = equilibrium.play(short_rate, kinds, carried).draw(rng)
        odds = np.exp(-game.spread_sensitivity * (rates - rates.max(axis=1, keepdims=True)))
        active = odds / odds.sum(axis=1, keepdims=True)
        held = game.sleepiness * carried + (1 - game.sleepiness) * active
        shares.append(held[:, 0])
        carried = held * (1 + rates) / np.sum(held * (1 + rates), axis=1, keepdims=True)
    gains = np.array(shares[1:]) - shares[0]
    gains = gains[:, gains[-1] > 0]
    return np.median(gains / gains[-1], axis=1) if gains.size else None
