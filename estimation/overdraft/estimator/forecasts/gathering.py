"""All that a fit does once it has each account's tastes."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl

from ....results.checks import Check
from ...data.inputs import Census
from ...data.sources import SEGMENTS, Source, read_fee_change
from ...economics.problem import YEAR, Floats
from ...economics.scales import Model
from ...options import Options
from ...scenarios.options import Experiment
from .fee_change import check_change
from .held_out import Comparison, compare_with_ledger
from .risk import Risk, forecast

log = logging.getLogger("bankmicro")
_LAST_YEAR = """
    SELECT account_id, sum(overdrafts)::DOUBLE AS overdrafts, sum(overdraft_fees)::DOUBLE AS fees
    FROM account_days WHERE date > $eve GROUP BY ALL ORDER BY ALL"""


@dataclass(frozen=True)
class Forecasts:
    """`ledger` is the last year's [segment, (overdrafts, fees)], for scenarios with no store.

    `background` is the daily hazard of closures that ignore fees, which the paper lacks. `tested`
    are the measures whose response a change of fee has tested.
    """

    comparison: Comparison
    risk: Risk
    ledger: Floats
    background: float | None
    change_checks: list[Check]
    tested: list[str]
    diagnostics: dict[str, Any]


def forecasts_of(
    source: Source, found: Census, model: Model, accounts: pl.DataFrame, options: Options
) -> Forecasts:
    change = read_fee_change(source, found.accounts)
    change = change if change and change.after == model.schedule.per_item else None
    compared = compare_with_ledger(source, found, model, accounts, change, options)
    background = None
    if compared.estimated:
        background = compared.estimated.background
    elif options.specification == "bank":
        background = float(
            accounts["closures"].to_numpy().sum() / accounts["days"].to_numpy().sum()
        )
    log.info("Learning next week's risk")
    risk = forecast(source, accounts, found.last_day, options.seed)
    diagnostics: dict[str, Any] = {"risk_scores": risk.scores} if risk.scores else {}
    checks: list[Check] = []
    tested: list[str] = []
    if change:
        diagnostics["fee_change"] = change._asdict()
        settings = Experiment(accounts=80, paths=20, seed=options.seed)
        checks, tested = check_change(
            source, found, model, compared.accounts, change, background, settings
        )
    ledger = _last_year(source, found, options.bank_id)
    return Forecasts(compared, risk, ledger, background, checks, tested, diagnostics)


def _last_year(source: Source, found: Census, bank_id: str | None) -> Floats:
    rows = source.sql(_LAST_YEAR, {"eve": found.last_day - timedelta(YEAR)})
    if bank_id is not None:
        rows = rows.filter(pl.col("account_id").is_in(source.accounts_of(bank_id).implode()))
    rows = rows.join(source.segments(rows["account_id"]), "account_id")
    totals = [rows.filter(segment=name).select("overdrafts", "fees").sum() for name in SEGMENTS]
    return np.array([own.row(0) for own in totals], float)
