"""`fit mortgages`, from a store or from plain frames."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

import polars as pl

from ...store.errors import FitError
from ...store.reader import Store
from ...store.section import validated
from ..options import read_options
from ..results.checks import graded
from ..results.gathering import Report
from ..results.result import Result
from ..results.storage import finish
from .data.book_cautions import about_book, fixed_for_life
from .data.features import Features
from .data.inputs import checked_funding, checked_market_rates, checked_survey
from .data.menu import LEAST_MONTHS
from .data.months import label
from .data.offers import read_offers
from .economics.renewals import OwnBook
from .estimator.own_book import RIVALS_UNSEEN, add_own_book
from .estimator.premium import add_premium
from .estimator.retention import add_retention
from .estimator.saved import stored
from .estimator.staying import RATE_EFFECTS
from .options import Options

if TYPE_CHECKING:
    from .estimator.fitted import Fitted

log = logging.getLogger("bankmicro")

_INPUTS = ("funding_rate", "household_survey", "market_rates")
_MEASURED = ("renewal_premium*", "retention_rate", "retention_rate_by_*", "share_*", "*_due")
_NEEDS_RIVALS = (
    "The switching cost, marginal costs and the effect of one price for all need other lenders' "
    "snapshots for the same years, as a supervisor or a credit register holds them."
)
_NEEDS_PERIODS = (
    "A loan needs fixed_start_date and fixed_months, or fixed_end_date in place of either"
)


def fit(store: Store, *, save: bool = True, **options: Any) -> Result:
    """Fit the stages that the store's loans support, and add the result to the store."""
    store = store.built_in()
    settings = read_options(Options, store, "mortgages", options)
    loans, *others = (
        store.sql(f"FROM {name}") if name in store.manifest.tables else None
        for name in ("loans", *_INPUTS)
    )
    if loans is None:
        raise FitError("This store has no table of loans yet. Run `bankmicro refresh`.")
    return finish(store, _fit(loans, settings, *others), save)


def fit_frames(
    loans: pl.DataFrame,
    *,
    funding_rate: pl.DataFrame | None = None,
    household_survey: pl.DataFrame | None = None,
    market_rates: pl.DataFrame | None = None,
    **options: Any,
) -> Result:
    """Fit the model on frames that have the columns of the store's tables."""
    settings = validated(Options, options, "fit mortgages")
    return _fit(loans, settings, funding_rate, household_survey, market_rates)


def _fit(loans: pl.DataFrame, options: Options, *others: pl.DataFrame | None) -> Result:
    readers = (checked_funding, checked_survey, checked_market_rates)
    funding, survey, market = (read(frame) for read, frame in zip(readers, others, strict=True))
    log.info("Finding purchases, renewals and expiries")
    features, found = Features(loans, options), Report()
    loan = options.loan_size or features.mean_balance_due
    lifelong = fixed_for_life(features.book)
    if loan is None:
        raise FitError(
            lifelong
            or f"No loan's fixed period begins or ends in the months that the snapshots cover. "
            f"{_NEEDS_PERIODS}"
            + (", and is_insured since insured_only is set." if options.insured_only else ".")
        )
    found.diagnostics |= {"sales": features.sales.height, "loan_size": loan}
    found.warnings += about_book(features.book)
    borrowed = add_premium(found, features, loan)
    if features.decided.height:
        add_retention(found, features)

    model: Fitted | OwnBook | None
    lenders, lacking = _add_menu(found, features)
    if features.book.waves["lender_id"].n_unique() == 1 or len(lenders) == 1:
        model, lacking = _add_one_lender(found, features, lenders, market, funding, borrowed)
    elif lacking:
        model = None
    else:
        # The code for a market is slow to load, and one lender has no need of it.
        from .estimator.findings import add_market

        log.info("Linking households across lenders")
        model, lacking = add_market(found, features, funding, survey, loan)
        if any(check.name == "like_loans" and not check.passed for check in found.checks):
            unseen = "The rates that households faced are blurred by pricing on unseen risk."
            borrowed |= dict.fromkeys(("log_*", "switching_cost_*", "own_rate_*"), unseen)
        if model and model.anchored:
            borrowed["marginal_cost"] = "The level of some lenders' costs is an assumption."
    if not found.estimates:
        raise FitError(lifelong or " ".join([*found.warnings, lacking]))
    found.warnings[:0] = [line for line in (lifelong, "" if model else lacking) if line]
    result = Result(
        model="mortgages",
        estimates=tuple(found.estimates),
        checks=found.checks,
        diagnostics=found.diagnostics | stored(model, lacking),
        warnings=found.warnings,
        findings=found.findings,
        options=options.model_dump(),
        tables=found.tables,
    )
    rests_on = dict.fromkeys(("marginal_cost", "control_coefficient"), ("log_rate_sensitivity",))
    return graded(result, measured=_MEASURED, borrowed=borrowed, rests_on=rests_on)


def _add_menu(found: Report, features: Features) -> tuple[list[str], str]:
    """The lenders whose rates are known month by month, or what is lacking."""
    if len(months := features.calendar.current) < LEAST_MONTHS:
        return [], _too_short(features)
    try:
        menu, rates = features.menu, features.rates.during(months)
    except FitError as error:
        return [], str(error)
    found.diagnostics |= {
        "months": f"{label(months.start)} to {label(months[-1])}",
        "one_price": features.calendar.one_price,
        "lenders": len(menu.lenders),
        "offers": len(menu),
        "rates_imputed": float(rates.imputed.mean()),
    }
    return menu.lenders, ""


def _too_short(features: Features) -> str:
    ban = "" if features.calendar.ban is None else " on one side of the ban"
    return (
        "Who stays and who leaves shows only between snapshots, and these cover "
        f"{len(features.calendar.current)} months{ban}. Load at least {LEAST_MONTHS} for every "
        "lender, and better three years."
    )


def _add_one_lender(
    found: Report,
    features: Features,
    lenders: list[str],
    market: pl.DataFrame,
    funding: pl.DataFrame,
    borrowed: dict[str, str],
) -> tuple[OwnBook | None, str]:
    """Other lenders, if there are any, have too few loans to be modelled."""
    features = features.of_lender(lenders[0]) if lenders else features
    offers = read_offers(features, market, funding)
    book = add_own_book(found, features, offers)
    if len(features.calendar.current) < LEAST_MONTHS:
        return None, _too_short(features)
    if isinstance(book, str):
        return None, book
    if RIVALS_UNSEEN in found.warnings:
        borrowed |= dict.fromkeys(RATE_EFFECTS, "The funding rate stands in for rivals' rates.")
    return book, _NEEDS_RIVALS
