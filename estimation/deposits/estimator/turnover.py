"""From turnover to sleepiness (equation 8), and the turnover regression (equation 1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...regression.collinearity import independent
from ...regression.fixed_effects import absorb
from ...regression.regress import regress
from ...results.result import Estimate, Result
from ...sample import select_sample
from ..data.inputs import ACCOUNT_TRAITS
from ..data.panel import MARKET, PAIR

# A year seen for less than this is not scaled up.
MIN_COVERAGE = 28 / 366
# Errors are clustered by bank with this many banks, and else by year with this many years.
_MANY_BANKS, _MANY_YEARS = 10, 4
# Yearly growth in customers and in the share of dollars can differ by this much by interest alone.
_SAME_GROWTH = 0.01
_BANK_YEAR = ["bank_id", "year"]
_STAYED = (1 - pl.col("woke") / pl.col("at_risk")).alias("stayed")
_KINDS = {"product": ("savings", "time_deposit"), "holder_type": ("business", "trust")}


@dataclass(frozen=True)
class TurnoverFit:
    """`rows` are the cells, with the share that `stayed` asleep and the accounts `at_risk`."""

    sleepiness: Estimate
    rows: pl.DataFrame


def turnover_regression(cells: pl.DataFrame) -> Result:
    """Turnover on the profile's traits with bank-year effects, weighted by accounts."""
    rows = cells.filter(pl.col("existing") > 0, pl.col("coverage") >= MIN_COVERAGE).with_columns(
        turnover=pl.col("opened") / pl.col("coverage") / pl.col("existing"),
        accounts=pl.col("existing") * pl.col("coverage"),
        **{kind: pl.col(name) == kind for name, kinds in _KINDS.items() for kind in kinds},
        **{f"{name}_unknown": pl.col(name).is_null() for name in (*_KINDS, *ACCOUNT_TRAITS)},
    )
    names = [*ACCOUNT_TRAITS, *(kind for kinds in _KINDS.values() for kind in kinds)]
    names += [f"{name}_unknown" for name in (*_KINDS, *ACCOUNT_TRAITS)]
    rows = rows.with_columns(pl.col(names).cast(pl.Float64).fill_null(0))
    design = absorb(select_sample(rows, names, [tuple(_BANK_YEAR)], "accounts"))
    varying = {n: c for n, c in design.columns.items() if np.linalg.norm(c) > design.floors[n]}
    if not varying:
        raise FitError("No trait varies among a bank's accounts.")
    effects = [tuple(_BANK_YEAR)]
    return regress(rows, "turnover", independent(varying), effects=effects, weights="accounts")


def turnover_sleepiness(cells: pl.DataFrame, shares: pl.DataFrame, share: float) -> TurnoverFit:
    """Equation 8 with each cell's own growth. `share` is that of a bank that `shares` lacks.

    Some who wake choose their own bank again and open nothing, and the bank's market share tells
    how many. That share is weighted by where it wins depositors, which depends on sleepiness.
    """
    cells = cells.filter(pl.col("coverage") >= MIN_COVERAGE)
    opened = (pl.col("opened") - pl.col("opened_internally")) / pl.col("coverage")
    closed = (pl.col("closed") - pl.col("closed_internally")) / pl.col("coverage")
    # A master with no closures shows no growth either, so as many are taken to close as open.
    accounts = pl.when(closed.is_null()).then("existing").otherwise("existing_before")
    local = pl.col("local_share")
    woke = closed.fill_null(opened) + opened * local / (1 - local)
    return _fit(cells, shares, share, woke * pl.col("coverage"), accounts * pl.col("coverage"))


def customer_sleepiness(cohorts: pl.DataFrame, shares: pl.DataFrame, share: float) -> TurnoverFit:
    """Those who left, and those who woke and chose their own bank again.

    As in equation 8, the second follow from the customers won from rivals: as many as left, plus
    the bank's growth. But its usual growth counts only so far as its share in the panel grew too.
    The rest is its market's, and is no sign of depositors who shop.
    """
    local, at_risk, growth = pl.col("local_share"), pl.col("customers"), pl.col("growth")
    usual = ((growth * at_risk).sum() / at_risk.sum()).over("bank_id")
    gain = pl.col("share_growth")
    won = usual.clip(gain - _SAME_GROWTH, gain + _SAME_GROWTH).clip(
        usual.clip(upper_bound=0), usual.clip(0)
    )
    net = (growth - usual + pl.when(gain.is_not_null()).then(won).otherwise(0)) * at_risk
    return _fit(cohorts, shares, share, (pl.col("left") + net * local) / (1 - local), at_risk)


def balance_sleepiness(rows: pl.DataFrame) -> Estimate | None:
    """The same for the customers' opening deposits, from the rows of their fit."""
    rows = rows.filter(pl.col("balance") > 0).with_columns(
        at_risk="balance", woke=pl.col("balance_left") / (1 - pl.col("usual_share"))
    )
    if not (total := float(rows["woke"].sum())):
        return None
    # A few large customers make a dollar figure far noisier than a count.
    squares = float((rows["balance_squared"] * rows["weight"]).sum())
    noise = total * np.sqrt(
        squares / float(rows["balance"].sum()) / float(rows["balance_left"].sum())
    )
    return _with_error(_bank_years(rows), noise)


def _fit(
    cells: pl.DataFrame, shares: pl.DataFrame, share: float, woke: pl.Expr, at_risk: pl.Expr
) -> TurnoverFit:
    sleepiness, markets = 0.9, _with_last_share(shares)
    for _ in range(3):
        rows = _with_local_shares(cells, markets, sleepiness, share)
        rows = rows.with_columns(woke=woke, at_risk=at_risk)
        years = _bank_years(rows)
        if not years["woke"].sum():
            raise FitError("No account opens or closes in a period that the master covers.")
        sleepiness = 1 - float(years["woke"].sum()) / float(years["at_risk"].sum())
    found = _with_error(years, np.sqrt(abs(float(years["woke"].sum()))))
    return TurnoverFit(found, rows.filter(pl.col("at_risk") > 0).with_columns(_STAYED))


def _bank_years(rows: pl.DataFrame) -> pl.DataFrame:
    years = rows.group_by(_BANK_YEAR).agg(pl.col("woke", "at_risk").sum()).sort(_BANK_YEAR)
    return years.filter(pl.col("at_risk") > 0)


def _with_error(years: pl.DataFrame, noise: float) -> Estimate:
    """The error is that among banks or years, and at least the `noise` in the count who woke."""
    woke, at_risk = years.select("woke", "at_risk").sum().row(0)
    found = Estimate.normal("sleepiness", 1 - woke / at_risk, noise / at_risk)
    if years.height >= _MANY_YEARS and years.select(_STAYED.n_unique()).item() > 1:
        rows = years.with_columns(_STAYED)
        spread = regress(rows, "stayed", weights="at_risk", cluster=_cluster(rows))["intercept"]
        return spread if (spread.std_error or 0) > noise / at_risk else found
    return found


def turnover_effects(rows: pl.DataFrame, yearly: pl.DataFrame) -> list[Estimate]:
    """How sleepiness moves with the depositor's traits and the short rate a year earlier."""
    # The calendar year before is half of each of two years to June.
    both = pl.concat([yearly, yearly.with_columns(pl.col("year") + 1)])
    rates = both.group_by("year").agg(pl.col("short_rate").mean())
    rows = rows.join(rates, on="year", how="left", maintain_order="left")
    known = [n for n in ("short_rate", *ACCOUNT_TRAITS) if rows[n].null_count() < rows.height / 2]
    if rows.drop_nulls("short_rate")["year"].n_unique() < _MANY_YEARS:
        known = [name for name in known if name != "short_rate"]
    rows = rows.drop_nulls(known) if known else rows
    columns = {"constant": np.ones(rows.height)} | {name: rows[name].to_numpy() for name in known}
    if not (names := independent(columns)[1:]):
        return []
    found = regress(rows, "stayed", names, weights="at_risk", cluster=_cluster(rows))
    return [found[name] for name in names]


def _cluster(rows: pl.DataFrame) -> str | None:
    if rows["bank_id"].n_unique() >= _MANY_BANKS:
        return "bank_id"
    return "year" if rows["year"].n_unique() >= _MANY_YEARS else None


def _with_last_share(shares: pl.DataFrame) -> pl.DataFrame:
    """In a county's first year, last year's share is taken to be this year's."""
    rows = shares.with_columns(market=pl.col("deposits").sum().over(MARKET))
    rows = rows.filter(pl.col("deposits") > 0).with_columns(
        share=pl.col("deposits") / pl.col("market")
    )
    last = rows.select(*PAIR, year=pl.col("year") + 1, last_share="share")
    loaded = last.select(*MARKET, followed=True).unique()
    rows = rows.join(last, on=["year", *PAIR], how="left").join(loaded, on=MARKET, how="left")
    last_share = pl.when("followed").then(pl.col("last_share").fill_null(0)).otherwise("share")
    # A bank alone in its county would be taken to win back everyone who woke.
    return rows.with_columns(last_share=last_share.clip(0, 0.9)).sort("year", *PAIR)


def _with_local_shares(
    cells: pl.DataFrame, markets: pl.DataFrame, sleepiness: float, otherwise: float
) -> pl.DataFrame:
    """A calendar year spans two years to June. One that the panel lacks has the bank's mean."""
    won = (pl.col("share") - sleepiness * pl.col("last_share")).clip(1e-9) * pl.col("market")
    markets = markets.with_columns(won=won)
    spans = pl.concat([markets, markets.with_columns(pl.col("year") - 1)])
    mean = (pl.col("won") * pl.col("last_share")).sum() / pl.col("won").sum()
    now, before = (
        (pl.col(n) * pl.col("market")).filter("followed").sum() for n in ("share", "last_share")
    )
    banks = markets.group_by("bank_id").agg(
        usual_share=mean, share_growth=pl.when(before > 0).then(now / before - 1)
    )
    return (
        cells.join(spans.group_by(_BANK_YEAR).agg(local_share=mean), on=_BANK_YEAR, how="left")
        .join(banks, on="bank_id", how="left")
        .with_columns(pl.col("usual_share").fill_null(otherwise))
        .with_columns(local_share=pl.coalesce("local_share", "usual_share"))
        .sort(cells.columns)
    )
