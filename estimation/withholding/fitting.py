"""`fit withholding`, from a store or from plain frames."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ...store.errors import UsageError
from ...store.reader import Store
from ...store.section import validated
from ..options import read_options
from ..results.gathering import Report
from ..results.result import Estimate, Result
from ..results.storage import finish
from ..sample import Floats
from .data.inputs import read_frames
from .data.panel import Frames, Panel, build_panel, checked
from .economics.economy import Economy
from .economics.household import MOMENTS, Household
from .economics.law import TaxLaw, spans
from .estimator import cautions, propensity, regressions
from .estimator.calibration import TARGETS, Calibration, calibrate, sampling_error
from .estimator.event_study import EventStudy
from .estimator.findings import fit_findings
from .estimator.income import Groups, Pooled, by_customer, with_levelled
from .estimator.moments import Observed, bootstrap
from .options import Filer, Options, Preferences
from .tables import INCOME_RISK, INCOME_YEARS

log = logging.getLogger("bankmicro")


def fit(store: Store, *, save: bool = True, **options: Any) -> Result:
    """Fit the withholding model on the store's snapshot, and keep the result in the store."""
    chosen = read_options(Options, store, "withholding", options)
    found = fit_frames(**read_frames(store, chosen), **chosen.model_dump(exclude={"bank_id"}))
    return finish(store, replace(found, options=chosen.model_dump()), save)


def _bootstrapped(name: str, draws: Floats) -> Estimate:
    """The sample's value comes first, and then the bootstrap's."""
    return Estimate.normal(name, draws[0], _error(draws))


def _error(draws: Floats) -> float:
    return float(np.nanstd(draws[1:], ddof=1))


def fit_frames(
    paychecks: pl.DataFrame,
    other_income: pl.DataFrame | None = None,
    refunds: pl.DataFrame | None = None,
    *,
    tax_payments: pl.DataFrame | None = None,
    spending: pl.DataFrame | None = None,
    balances: pl.DataFrame | None = None,
    months: pl.DataFrame | None = None,
    tax_years: pl.DataFrame | None = None,
    tax_brackets: pl.DataFrame | None = None,
    **options: Any,
) -> Result:
    """Fit on frames of `customer_id`, `posted_date` and `amount`, with debits negative.

    `paychecks` are net, and `spending` is non-durable. `balances` has `customer_id`, `date` and
    `balance`, of which each 31 December is read. `months` has each `customer_id` and `month` that
    the data cover, and by default those are the months with a row in any frame.
    """
    chosen = validated(Options, options, "fit withholding")
    if chosen.bank_id is not None:
        raise UsageError("bank_id needs a store. Pass only that bank's rows in the frames.")
    law = TaxLaw(tax_years, tax_brackets, **chosen.model_dump(include=set(Filer.model_fields)))
    frames = checked(
        paychecks,
        other_income=other_income,
        refunds=refunds,
        tax_payments=tax_payments,
        spending=spending,
        balances=balances,
        months=months,
    )
    panel = build_panel(frames, law, chosen)
    rows = panel.rows = with_levelled(panel.rows, chosen.detrend)
    people = by_customer(rows)
    report = Report(
        diagnostics={
            "customers": people.height,
            "customer_years": rows.height,
            "years": spans(rows["year"].unique()),
            "funnel": panel.funnel,
        },
        warnings=cautions.about_incomes(panel, people, law),
    )
    pooled = Pooled.of(people)
    [draws] = bootstrap([pooled], people.height, chosen)
    report.estimates += map(_bootstrapped, pooled.names, draws.T)
    report.diagnostics["mean_excess_withholding"] = rows["excess_withholding"].mean()

    found = None
    if (count := rows.filter(pl.col("refund") > 0).height) >= regressions.LEAST_REFUNDS:
        found = _households(report, rows, law, chosen)
    else:
        report.warnings.append(cautions.too_few_refunds(count))
    refund_years = regressions.refund_years(rows, people)
    people = regressions.with_predictions(people, refund_years)
    _spending(report, panel, frames, people, found, chosen)
    tables = {
        "predicted_refunds": regressions.quintiles(people, refund_years),
        "refund_regressions": regressions.correlates(refund_years),
    }
    report.diagnostics |= {name: table for name, table in tables.items() if table}
    return Result(
        model="withholding",
        estimates=tuple(report.estimates),
        diagnostics=report.diagnostics,
        warnings=report.warnings,
        findings=fit_findings(report.estimates, report.diagnostics, chosen),
        options=chosen.model_dump(),
        tables={
            schema.name: frame.join(panel.customers, on="customer", maintain_order="left")
            .select(schema.names)
            .cast(pl.Schema(schema.polars()))
            for schema, frame in ((INCOME_YEARS, rows), (INCOME_RISK, people))
        },
    )


def _households(
    report: Report, rows: pl.DataFrame, law: TaxLaw, options: Options
) -> Calibration | None:
    """Fit the household's problem to the refunds."""
    observed, groups = Observed.of(rows), Groups.of(rows, options)
    moments, incomes = bootstrap([observed, groups], len(observed.sums), options)
    draws = dict(zip(observed.names, moments.T, strict=True))
    data = {name: float(values[0]) for name, values in draws.items()}
    for name in ("mean_refund", "refund_share"):
        report.estimates.append(_bootstrapped(name, draws[name]))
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
    report.estimates += [Estimate.normal(name, v, errors.get(name)) for name, v in values.items()]

    targeted = [TARGETS[name] for name in found.fitted]
    table = [
        {
            "moment": name,
            "data": data[name],
            "std_error": _error(draws[name]),
            "model": found.outcome[name],
            "fitted": name in targeted,
            "n": np.count_nonzero(observed.counts[:, place]),
        }
        for place, name in enumerate(observed.names)
        if not np.isnan(data[name])
    ]
    report.diagnostics |= {
        "model": {
            "income_groups": len(found.economy.shares),
            "mean_extra_withholding": found.outcome["extra_withholding"],
            "share_not_withholding": found.outcome["not_withholding"],
            "share_not_saving": found.outcome["not_saving"],
            "meets_its_moments": found.met,
        },
        "table_of_fit": table,
        "fit_by_pay": _fit_by_pay(found, groups, observed, incomes[0]),
        "_economy": found.economy.to_json(),
        "_covariance": covariance,
    }
    report.warnings += cautions.about_model(found, table, options)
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


def _spending(
    report: Report,
    panel: Panel,
    frames: Frames,
    people: pl.DataFrame,
    found: Calibration | None,
    options: Options,
) -> None:
    study = EventStudy(panel, frames.spending, frames.refunds, options.event_weeks)
    if response := study.response():
        report.estimates.append(Estimate.normal("mpc_event_study", *response.mpc))
        report.diagnostics["spending_around_refunds"] = propensity.path(study, response)
    report.warnings += cautions.about_spending(response)
    model = found.outcome.refunds() if found else None
    report.diagnostics |= propensity.by_kind(study, panel.rows, people, model)
