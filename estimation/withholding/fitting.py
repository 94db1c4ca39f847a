"""`fit withholding`, from a store or from plain frames."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import polars as pl

from ...store.errors import FitError, UsageError
from ...store.parts import conform
from ...store.reader import Store
from ...store.section import validated
from ..options import read_options
from ..results.checks import graded
from ..results.gathering import Report
from ..results.result import Estimate, Result
from ..results.storage import finish
from .data.inputs import read_frames
from .data.panel import Frames, Panel, SmallSampleError, build_panel, checked
from .economics.law import TaxLaw, spans
from .estimator import cautions, checks, predicted_refunds, propensities, regressions
from .estimator.calibration import Calibration
from .estimator.event_study import EventStudy, propensity
from .estimator.findings import fit_findings
from .estimator.forecast import FORECASTS, forecast
from .estimator.households import fit_households
from .estimator.income import Pooled, by_customer, with_levelled
from .estimator.moments import bootstrap, bootstrapped
from .estimator.runoff import runoff
from .options import Filer, Options
from .tables import INCOME_RISK, INCOME_YEARS, OUTPUTS

_MEASURED = (
    *("paycheck_*", "other_income_*", "mean_refund", "refund_share"),
    *("share_left_*", "mpc_event_study", "season_inflow_so_far"),
)


def fit(store: Store, *, save: bool = True, **options: Any) -> Result:
    """Fit the withholding model on the store's snapshot, and keep the result in the store."""
    chosen = read_options(Options, store, "withholding", options)
    found = fit_frames(
        **read_frames(store.built_in(), chosen), **chosen.model_dump(exclude={"bank_id"})
    )
    return finish(store, replace(found, options=chosen.model_dump()), save)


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
    transactions: pl.DataFrame | None = None,
    stimulus: pl.DataFrame | None = None,
    **options: Any,
) -> Result:
    """Fit on frames of `customer_id`, `posted_date` and `amount`, with debits negative.

    `paychecks` are net, and `spending` is non-durable. `balances` has `customer_id`, `date` and
    `balance`, of which each 31 December is read. `months` has each `customer_id` and `month` that
    the data cover, and by default those are the months with a row in any frame.
    `transactions` are all those of the recipients' deposit accounts, with a `flow` if it is known.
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
        transactions=transactions,
        stimulus=stimulus,
    )
    report, season = Report(), Report()
    needs = {forecast: frames.refunds, runoff: frames.transactions}
    for stage in (stage for stage, rows in needs.items() if rows.height):
        try:
            stage(season, frames)
        except FitError as error:
            season.warnings.append(str(error))
    try:
        _incomes(report, build_panel(frames, law, chosen), frames, law, chosen)
    except SmallSampleError as error:
        if not season.estimates:
            raise
        report.warnings.append(f"Incomes and households were not fitted. {error}")
    tables = report.tables | season.tables
    result = Result(
        model="withholding",
        estimates=(*report.estimates, *season.estimates),
        checks=season.checks + report.checks,
        diagnostics=report.diagnostics | season.diagnostics,
        warnings=report.warnings + season.warnings,
        findings=season.findings + report.findings,
        options=chosen.model_dump(),
        tables={s.name: conform(s, tables[s.name]) for s in OUTPUTS if s.name in tables},
    )
    return graded(result, measured=_MEASURED, borrowed=_untested(result))


def _untested(result: Result) -> dict[str, str]:
    checked = {check.name for check in result.checks}
    reasons = {
        "risk_scale": "It rests on the assumed penalty_rate and filing_status, which these data "
        "test only roughly."
    }
    if "season_inflow" not in checked:
        reasons |= dict.fromkeys(FORECASTS, "With one season loaded, the forecast has no backtest.")
    if "balance" not in checked and "discount_factor" not in result:
        assumed = (
            "It rests on the assumed discount_factor, and no balances are loaded to test that."
        )
        reasons["mpc_model"] = assumed
    return reasons


def _incomes(report: Report, panel: Panel, frames: Frames, law: TaxLaw, options: Options) -> None:
    """The stages that need whole years of pay: the income process, households and spending."""
    rows = panel.rows = with_levelled(panel.rows, options.detrend)
    people = by_customer(rows)
    report.diagnostics |= {
        "customers": people.height,
        "customer_years": rows.height,
        "years": spans(rows["year"].unique()),
        "funnel": panel.funnel,
        "mean_excess_withholding": rows["excess_withholding"].mean(),
    }
    report.warnings += cautions.about_incomes(panel, people, law)
    pooled = Pooled.of(people)
    [draws] = bootstrap([pooled], people.height, options)
    report.estimates += map(bootstrapped, pooled.names, draws.T, strict=True)

    found = None
    if (count := rows.filter(pl.col("refund") > 0).height) >= regressions.LEAST_REFUNDS:
        found = fit_households(report, rows, law, options)
    else:
        report.warnings.append(cautions.too_few_refunds(count))
    refund_years = regressions.refund_years(rows, people)
    people = predicted_refunds.with_predictions(report, people, refund_years, panel.seasons)
    _spending(report, panel, frames, people, found, options)
    tables = {
        "predicted_refunds": predicted_refunds.quintiles(people, refund_years),
        "refund_regressions": regressions.correlates(refund_years),
    }
    report.diagnostics |= {name: table for name, table in tables.items() if table}
    report.findings += fit_findings(report.estimates, people.height, options.event_weeks)
    for schema, frame in ((INCOME_YEARS, rows), (INCOME_RISK, people)):
        named = frame.join(panel.customers, on="customer", maintain_order="left")
        report.tables[schema.name] = named


def _spending(
    report: Report,
    panel: Panel,
    frames: Frames,
    people: pl.DataFrame,
    found: Calibration | None,
    options: Options,
) -> None:
    study = EventStudy(panel, frames, options.event_weeks)
    if response := study.response():
        report.estimates.append(Estimate.normal("mpc_event_study", *propensity(response)))
        report.diagnostics["spending_around_refunds"] = propensities.path(study, response)
        report.checks.append(checks.of_event_study(response))
    else:
        report.warnings.append(cautions.NO_EVENT_STUDY)
    model = found.outcome.refunds() if found else None
    report.diagnostics |= propensities.by_kind(study, panel.rows, people, model)
