"""The stage that fits the household's problem to the customers' refunds, and checks it."""

from __future__ import annotations

import logging
import math
from typing import Any

import numpy as np
import polars as pl

from ...results.gathering import Report
from ...results.result import Estimate
from ...sample import Floats
from ..economics.economy import Economy, Outcome
from ..economics.household import MOMENTS, Household
from ..economics.law import TaxLaw
from ..options import Options, Preferences
from . import cautions, checks
from .calibration import TARGETS, Calibration, calibrate, sampling_error
from .income import Groups
from .moments import Observed, bootstrap, bootstrapped, spread

log = logging.getLogger("bankmicro")


def fit_households(
    report: Report, rows: pl.DataFrame, law: TaxLaw, options: Options
) -> Calibration | None:
    observed, groups = Observed.of(rows), Groups.of(rows, options)
    moments, incomes = bootstrap([observed, groups], len(observed.sums), options)
    draws = dict(zip(observed.names, moments.T, strict=True))
    data = {name: float(values[0]) for name, values in draws.items()}
    for name in ("mean_refund", "refund_share"):
        report.estimates.append(bootstrapped(name, draws[name]))
    if not incomes[0, :, -1].max() >= 1:
        report.warnings.append(cautions.NO_OTHER_RISK)
        return None
    with_discount = options.fit_discount_factor and not np.isnan(draws["balance"]).any()
    if options.fit_discount_factor and not with_discount:
        report.warnings.append(cautions.NO_BALANCES)

    log.info("Fitting the households to the refunds")
    found = calibrate(_economy(rows, incomes[0], law, options), data, with_discount)
    covariance, errors = sampling_error(found, draws, incomes) if found.met else (None, {})
    values = {name: found.value(name) for name in found.fitted}
    if found.outcome["refunded"]:
        values["mpc_model"] = found.outcome["mpc"]
        if errors:
            luck = _luck_in_mpc(found.outcome, len(observed.sums))
            errors["mpc_model"] = math.hypot(errors["mpc_model"], luck)
    report.estimates += [Estimate.normal(name, v, errors.get(name)) for name, v in values.items()]

    targeted = [TARGETS[name] for name in found.fitted]
    table = [
        {
            "moment": name,
            "data": data[name],
            "std_error": spread(draws[name]),
            "model": found.outcome[name],
            "unit": "share" if name == "refund_share" else "dollars",
            "fitted": name in targeted,
            "n": np.count_nonzero(observed.counts[:, place]),
        }
        for place, name in enumerate(observed.names)
        if not np.isnan(data[name])
    ]
    by_pay = _fit_by_pay(found, groups, observed, incomes[0])
    report.checks += checks.of_households(found, table, by_pay)
    report.diagnostics |= {
        "model": {
            "income_groups": len(found.economy.shares),
            "mean_extra_withholding": found.outcome["extra_withholding"],
            "share_not_withholding": found.outcome["not_withholding"],
            "share_not_saving": found.outcome["not_saving"],
            "meets_its_moments": found.met,
        },
        "table_of_fit": table,
        "fit_by_pay": by_pay,
        "_economy": found.economy.to_json(),
        "_covariance": covariance,
    }
    report.warnings += cautions.about_model(found, table)
    return found


def _economy(rows: pl.DataFrame, incomes: Floats, law: TaxLaw, options: Options) -> Economy:
    shared: dict[str, Any] = {
        **options.model_dump(include=set(Preferences.model_fields)),
        "law": law[rows["year"].to_numpy().max()],
        "polynomial": options.tax_function == "polynomial",
        "risk_scale": 1.0,
    }
    households = [
        Household(**dict(zip(MOMENTS, moments, strict=True)), excess_withholding=gap, **shared)
        for _, gap, *moments in incomes.tolist()
    ]
    years = rows.drop_nulls("refund")["year"].value_counts(normalize=True).sort("year")
    laws = [(law[year], share) for year, share in years.iter_rows()]
    return Economy(households, incomes[:, 0].tolist(), laws)


def _fit_by_pay(
    found: Calibration, groups: Groups, observed: Observed, incomes: Floats
) -> list[dict[str, Any]]:
    """Only the mean over everyone is fitted, so each level of pay is a test of the model."""
    modelled = np.array([group.means["mean_refund"] for group in found.outcome.groups])
    seen = np.maximum(observed.counts[:, 0], 1)
    table = []
    for level in sorted(set(groups.pay_group)):
        within = np.equal(groups.pay_group, level)
        years, shares = groups.terms[:, within, 0].sum(axis=1), incomes[within, 0]
        table.append(
            {
                "pay_group": level + 1,
                "mean_pay": np.average(incomes[within, 2], weights=shares),
                "refund_data": np.average(observed.sums[:, 0] / seen, weights=years),
                "refund_model": np.average(modelled[within], weights=shares),
                "n": round((years / seen).sum()),
            }
        )
    return table


def _luck_in_mpc(found: Outcome, customers: int) -> float:
    """These customers' wealth is one draw from the steady state, which lasts for years."""
    refunds = found.refunds()
    surprise = refunds.spent - found["mpc"] * refunds.amount
    return math.sqrt(refunds.mass @ surprise**2 / customers) / found["refunded"]
