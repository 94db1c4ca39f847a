"""What a machine at each site is worth to its owner, with the other machines as they are."""

from __future__ import annotations

from functools import partial

import numpy as np
import polars as pl
from scipy.special import expit, ndtr

from ....store.workers import run_shards
from ...sample import Floats
from ..data.distance_bands import band_features
from ..data.markets import Markets
from ..data.region import Region
from ..economics.choice_kernels import AWAY, FOREIGN, HOME, REVENUE, TELLER
from ..economics.demand import Demand, rediverted
from ..economics.equilibrium import has_others, solve
from ..economics.game import Game, Values
from ..economics.kernels import Flags
from ..economics.today import Today
from .ridge_intervals import interval


def value_sites(today: Today, spread: float = 0.0) -> pl.DataFrame:
    """The chosen counties' sites, with the figures of `atm_site_values`.

    `spread` is the standard deviation of the log of a forecast's miss, where that is known.
    """
    wanted = today.sites["is_chosen"].to_numpy()
    found, errors = _accounts(today, today.demand(), wanted), today.errors(spread)
    traffic, owed = found.pop("traffic"), found.pop("owed")
    ends = np.full((2, len(traffic)), np.nan)
    if len(shocks := today.shocks(2)):
        if today.by_volumes:  # the misses of one bank's forecasts say little about its rivals'
            is_ours = np.isin(today.area.owner, today.area.owner[today.is_measured])
            wanted = wanted & (is_ours | today.sites["owner_id"].is_null().to_numpy())
        # A sample of the people is enough to show how far a draw moves each site's figure.
        sample = today.area.thinned()
        rest = traffic - _accounts(today, today.demand(area=sample), wanted)["traffic"]
        nets = []
        for demand, (diversion, luck) in zip(today.drawn(sample), shocks, strict=True):
            at = _accounts(today, demand, wanted, diversion)
            nets.append((rest + at["traffic"]) * np.exp(errors * luck) - at["owed"])
        ends[:, wanted] = interval(np.array(nets)[:, wanted])
    if today.by_volumes:
        with np.errstate(divide="ignore", invalid="ignore"):
            margin = np.log(traffic / owed) / errors
        chance = np.where(np.isnan(margin), traffic > owed, ndtr(np.sign(owed) * margin))
    else:
        chance = expit((traffic - owed) / today.every[0]["fixed_cost_sd"])
    reach = np.exp(1.96 * errors) if today.by_volumes else np.nan
    found |= {
        "net_profit": traffic - owed,
        "net_profit_low": ends[0],
        "net_profit_high": ends[1],
        "transactions_low": found["transactions"] / reach,
        "transactions_high": found["transactions"] * reach,
        "chance_profitable": chance,
    }
    # Rounded, so that a difference that is zero reads as zero.
    columns = {name: pl.Series(at.round(8) + 0.0).fill_nan(None) for name, at in found.items()}
    return today.sites.with_columns(**columns).filter("is_chosen")


def _accounts(
    today: Today, demand: Demand, wanted: Flags, diversion: float = 0.0
) -> dict[str, Floats]:
    """Each site's week with a machine, and the change that this makes to its owner's.

    Its net profit is `traffic`, which goes with its volume, less `owed`, which does not.
    """
    values = demand.values
    machines = demand.values_of_machines(wanted)
    at_sites, change, depositors = machines.scaled(today.scales(demand))
    change = rediverted(change, at_sites, diversion)
    transactions = at_sites[:, FOREIGN] + at_sites[:, HOME]
    revenue = demand.margins * at_sites[:, FOREIGN]
    interchange = -values["interchange"] * change[:, AWAY]
    tellers = -values["teller_cost"] * change[:, TELLER]
    deposits, cost = values["deposit_cost"] * depositors, today.costs(values)
    return {
        "surcharge": demand.outlets.surcharges,
        "transactions": transactions,
        "foreign_transactions": at_sites[:, FOREIGN],
        "taken_from_own": transactions - change[:, FOREIGN] - change[:, HOME],
        "revenue": revenue,
        "lost_revenue": revenue - change[:, REVENUE],
        "interchange_saved": interchange,
        "teller_savings": tellers + deposits,
        "fixed_cost": cost,
        "traffic": change[:, REVENUE] + interchange + tellers,
        "owed": cost - deposits,
    }


def describe_sites(region: Region, values: Values | None, blocks: int | None) -> pl.DataFrame:
    """The columns of `atm_site_features`, and with `values` each market's entry equilibrium."""
    task = partial(_described, values, blocks)
    return pl.concat(run_shards(task, region.shards(), "Describing sites")).sort("site_id")


def _described(values: Values | None, blocks: int | None, region: Region) -> pl.DataFrame:
    markets = Markets(region, blocks)
    sites = markets.sites.select("site_id", "county_fips").hstack(band_features(markets))
    if values is None:
        unknown = pl.lit(None, pl.Float64)
        return sites.with_columns(entry_probability=unknown, converged=True, has_others=False)
    game = Game(markets, values)
    found = solve(game)
    return sites.with_columns(
        entry_probability=pl.Series(markets.entry(found.chances)),
        converged=pl.Series(found.converged[markets.site_market]),
        has_others=pl.Series(has_others(game, found)[markets.site_market]),
    )
