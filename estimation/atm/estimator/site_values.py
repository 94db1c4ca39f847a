"""What a machine at each site is worth to its owner, with the other machines as they are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.special import expit

from ...sample import Floats
from ..data.distance_bands import band_features
from ..data.markets import Markets
from ..data.region import Region
from ..economics.equilibrium import PAPER_START, Equilibrium, has_others, solve
from ..economics.game import Game, Values
from ..economics.network_kernels import AWAY, BLOCK_FOREIGN, BLOCK_HOME, FOREIGN, HOME, TELLER
from .ridge_intervals import interval


def value_sites(
    values: Values, draws: Sequence[Values], blocks: int | None, region: Region
) -> pl.DataFrame:
    """The columns of `atm_site_values` and `atm_site_features`, and each market's equilibrium.

    Owners are always the real ones, so that a site's value is net of what it takes from their
    other sites. `blocks` is the fitted specification's, under which entry is predicted.
    """
    markets = Markets(region, joint_sites=1)
    known = ~np.isnan(markets.has_atm)
    start = markets.independent(np.where(known, markets.has_atm, PAPER_START))
    game = Game(markets, values)
    found = solve(game, start, held=known)
    # Rounded, so that a difference that is zero reads as zero.
    columns = {name: column.round(8) + 0.0 for name, column in _accounts(game, found).items()}
    ends = np.full((2, len(known)), np.nan)
    if draws:
        games = (Game(markets, drawn) for drawn in draws)
        others = ((g, solve(g, found.chances, found.prices, known, 1e-3)) for g in games)
        ends = interval(np.array([_accounts(*other)["net_profit"] for other in others]))
    valued = markets.sites.with_columns(
        **columns,
        net_profit_low=pl.Series(ends[0]).fill_nan(None),
        net_profit_high=pl.Series(ends[1]).fill_nan(None),
        is_valued=found.converged[markets.site_market],
    )
    predicted = _predicted(Game(Markets(region, blocks), values))
    return valued.hstack(band_features(markets)).join(predicted, on="site_id").sort("site_id")


def _accounts(game: Game, found: Equilibrium) -> dict[str, Floats]:
    """Each site's week with a machine, and the change that this makes to its owner's."""
    markets, values, demand = game.markets, game.values, found.demand
    if markets.is_lone:  # the search had no need of the other terms
        demand = game.demand(found.chances, found.prices, in_full=True)
    entered, change = demand[1::2], demand[1::2] - demand[::2]
    margin = game.margins(found.prices)[markets.site_firm]
    transactions = entered[:, BLOCK_FOREIGN] + entered[:, BLOCK_HOME]
    revenue = margin * entered[:, BLOCK_FOREIGN]
    lost = revenue - margin * change[:, FOREIGN]
    interchange = -values["interchange"] * change[:, AWAY]
    tellers = values["deposit_cost"] * markets.site_depositors
    tellers = tellers - values["teller_cost"] * change[:, TELLER]
    cost = game.fixed_costs[markets.site_market]
    net = revenue - lost + interchange + tellers - cost
    return {
        "surcharge": found.prices[markets.site_firm],
        "transactions": transactions,
        "foreign_transactions": entered[:, BLOCK_FOREIGN],
        "taken_from_own": transactions - change[:, FOREIGN] - change[:, HOME],
        "revenue": revenue,
        "lost_revenue": lost,
        "interchange_saved": interchange,
        "teller_savings": tellers,
        "fixed_cost": cost,
        "net_profit": net,
        "chance_profitable": expit(net / values["fixed_cost_sd"]),
    }


def _predicted(game: Game) -> pl.DataFrame:
    markets, found = game.markets, solve(game)
    return markets.sites.select(
        "site_id",
        entry_probability=pl.Series(markets.entry(found.chances)),
        converged=pl.Series(found.converged[markets.site_market]),
        has_others=pl.Series(has_others(game, found)[markets.site_market]),
    )
