"""A rule on surcharges at today's machines, starting from the fees that they post."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import polars as pl

from ...sample import Floats
from ..economics.choice_kernels import FOREIGN, HOME, TELLER
from ..economics.demand import Demand, scaled
from ..economics.game import Regime
from ..economics.today import Today

_BY = ("county_fips", "owner_id", "owner_name")


def levels(
    today: Today, demand: Demand, regimes: Mapping[str, Regime]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The tables by county and by owner, with machines as they are and fees cut to any cap."""
    scales = today.scales(demand)
    both = [_week(today, demand, scales, name, regime) for name, regime in regimes.items()]
    counties, owners = zip(*both, strict=True)
    return pl.concat(counties), pl.concat(owners)


def _week(
    today: Today, demand: Demand, scales: Floats, name: str, regime: Regime
) -> tuple[pl.DataFrame, pl.DataFrame]:
    area, values = today.area, demand.values
    fees = np.minimum(demand.outlets.surcharges, regime.cap)
    demand = demand.at(surcharges=fees)
    machines, flows = demand.outlets.machines, demand.flows
    foreign, home, tellers = scaled(flows.at_sites, scales)[:, [FOREIGN, HOME, TELLER]].T
    # A bank's interchange is put down to its branches, by their depositors.
    away = np.bincount(demand.people.bank, flows.away, len(fees))[area.owner]
    away = (
        away
        * area.depositors
        / np.maximum(np.bincount(area.owner, area.depositors), 1e-300)[area.owner]
    )
    paid = values["interchange"] * (foreign - away)
    rest = (1 - regime.tax) * fees * foreign - values["teller_cost"] * tellers
    rest += values["deposit_cost"] * area.depositors * (1 - demand.untended)
    rest -= today.costs(values) * machines
    sites = today.sites.with_columns(
        regime=pl.lit(name),
        atms=machines,
        transactions=foreign + home,
        profit=paid + rest,
        producer_surplus=rest,
        rebate=regime.tax * fees * foreign,
        fee=fees,
    ).filter("is_chosen")
    atms = pl.col("atms")
    homes = area.points.with_columns(worth=flows.utility / -values["price"])
    counties = (
        sites.group_by("regime", "county_fips", maintain_order=True)
        .agg(
            pl.col("atms", "transactions", "producer_surplus", "rebate").sum(),
            bank_atms=atms.filter("is_bank").sum(),
            nonbank_atms=atms.filter(~pl.col("is_bank")).sum(),
            surcharge=((atms * pl.col("fee")).sum() / atms.sum()).fill_nan(0.0),
        )
        .join(
            homes.group_by("county_fips").agg(
                pl.col("worth").sum(), people=pl.col("population").sum()
            ),
            on="county_fips",
            maintain_order="left",
        )
        .with_columns(consumer_surplus=pl.col("worth") + pl.col("rebate"))
        .with_columns(
            total_surplus=pl.col("consumer_surplus") + pl.col("producer_surplus"),
            converged=True,
            has_others=False,
        )
    )
    owners = sites.group_by("regime", *_BY, maintain_order=True)
    return counties, owners.agg(pl.col("atms", "transactions", "profit").sum())
