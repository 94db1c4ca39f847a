"""`fit mortgages`, from a store or from plain frames."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import polars as pl

from ...store.errors import FitError
from ...store.reader import Store
from ...store.section import validated
from ..options import read_options
from ..results.gathering import Report
from ..results.result import Result
from ..results.storage import finish
from .data.features import Features
from .data.inputs import checked_funding, checked_survey
from .data.menu import LEAST_MONTHS
from .estimator import cautions, findings
from .estimator.findings import NEEDS_RIVALS, LackingError
from .estimator.fitted import Fitted, OwnBook, stored
from .estimator.stages import Stages
from .options import Options

log = logging.getLogger("bankmicro")


def fit(store: Store, *, save: bool = True, **options: Any) -> Result:
    """Fit the stages that the store's loans support, and add the result to the store."""
    settings = read_options(Options, store, "mortgages", options)
    loans, funding, survey = (
        store.sql(f"FROM {name}") if name in store.manifest.tables else None
        for name in ("loans", "funding_rate", "household_survey")
    )
    if loans is None:
        raise FitError("This store has no table of loans yet. Run `bankmicro refresh`.")
    return finish(store, _fit(loans, funding, survey, settings), save)


def fit_frames(
    loans: pl.DataFrame,
    *,
    funding_rate: pl.DataFrame | None = None,
    household_survey: pl.DataFrame | None = None,
    **options: Any,
) -> Result:
    """Fit the model on frames that have the columns of the store's tables."""
    return _fit(loans, funding_rate, household_survey, validated(Options, options, "fit mortgages"))


def _fit(
    loans: pl.DataFrame, funding: pl.DataFrame | None, survey: pl.DataFrame | None, options: Options
) -> Result:
    funding, survey = checked_funding(funding), checked_survey(survey)
    log.info("Finding purchases and renewals")
    features, found = Features(loans, options), Report()
    if features.sales.is_empty():
        raise FitError(
            "No loan was fixed in the months that the snapshots cover. A sale needs "
            "fixed_start_date and fixed_months"
            + (", and is_insured since insured_only is set." if options.insured_only else ".")
        )
    loan = options.loan_size or float(np.mean(features.sales["balance"].to_numpy()))
    found.diagnostics |= {"sales": features.sales.height, "loan_size": loan}
    found.warnings += cautions.about_book(features.book)
    findings.add_premium(found, features, loan)

    model: Fitted | OwnBook | None = None
    try:
        stages = _stages(features, funding, survey)
        findings.add_market(found, stages)
        if len(stages.menu.lenders) == 1:
            model, lacking = findings.add_own_book(found, stages, loan), NEEDS_RIVALS
            found.warnings.append(lacking)
        else:
            findings.add_demand(found, stages)
            model = findings.add_supply(found, stages, loan)
            lacking = stages.before_ban if isinstance(stages.before_ban, str) else ""
    except LackingError as reason:
        lacking = str(reason)
        if not found.estimates:
            raise FitError(" ".join([*found.warnings, lacking])) from None
        found.warnings.insert(0, lacking)
    return Result(
        model="mortgages",
        estimates=tuple(found.estimates),
        diagnostics=found.diagnostics | stored(model, lacking),
        warnings=found.warnings,
        findings=found.findings[:4],
        options=options.model_dump(),
        tables=found.tables,
    )


def _stages(features: Features, funding: pl.DataFrame, survey: pl.DataFrame) -> Stages:
    if (months := len(features.calendar.current)) < LEAST_MONTHS:
        raise LackingError(
            f"Who stays and who leaves shows only between snapshots, and those that every lender "
            f"has span {months} months on one side of any ban. Load at least {LEAST_MONTHS}, and "
            "better three years."
        )
    try:
        rates = features.rates.during(features.calendar.current)
    except FitError as error:
        raise LackingError(str(error)) from None
    assert np.isfinite(rates.values).all()  # the menu is made of these months' sales
    return Stages(features, funding, survey)
