"""The study's estimates, tables and findings, for each product and for the bank."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from ....results.checks import BEST_FIRST
from ....results.result import Estimate, Result
from ....results.summary import few
from ....sample import Floats
from ...data.book import Book, Product
from ...data.inputs import Frames
from ...tables import DEPOSIT_RUNOFF, DEPOSIT_STUDY
from ..stages import MissingDataError, Report
from . import core, exhibits
from .betas import DIRECTIONS, MONTHS, monthly_short_rate, moves, on_whole_balance
from .peers import beside_peers
from .products import (
    BLANK_RATES,
    MATERIAL,
    NAMED,
    PROJECTED,
    Studied,
    add_estimates,
    missed,
    studied,
)
from .runoff import HORIZON, curves, past_survivors, runoff

NO_BALANCES = (
    "The deposit study needs 13 months of balances. Load stated_balances, monthly masters with "
    "current_balance, or transactions with a balance, and run `bankmicro refresh`."
)


def study(report: Report, book: Book | None, frames: Frames) -> None:
    if book is None or not book.products:
        raise MissingDataError(NO_BALANCES)
    months = max((product.months for product in book.products), key=len)
    short = monthly_short_rate(frames.short_rate, months)
    parts = [studied(product, short) for product in book.products]
    if not any(part.runoff for part in parts):
        raise MissingDataError(NO_BALANCES)
    retired = [run for each in book.retired if (run := runoff(past_survivors(each)))]
    held, warned = core.holdings(book), len(report.warnings)
    total, banks = float(held["balance"].sum()), held["bank_id"].unique()
    add_estimates(report, parts, retired, book.closures)
    for name, share in core.concentration(held).items():
        report.add(name, Estimate(name, share))
        report.measured.append(name)
    if (unowned := float(held.filter("is_unowned")["balance"].sum()) / total) > MATERIAL:
        why = f"{unowned:.0%} of deposits name no customer, so it errs low. Load customer_id."
        report.borrowed |= dict.fromkeys(("uninsured_share", "large_depositor_share", "top_*"), why)

    uninsured = held.group_by("product").agg(
        uninsured_share=pl.col("uninsured").sum() / pl.col("balance").sum()
    )
    table = pl.DataFrame(list(map(_row, parts)), infer_schema_length=None)
    graded = report.result({})
    table = _with_standings(table.join(uninsured, on="product", maintain_order="left"), graded)
    report.tables[DEPOSIT_STUDY.name] = table
    shown = table.select(
        "product", "balance", "rate", "decay_rate", *PROJECTED, "standing", n="accounts"
    )
    runs = [(part.product, part.runoff) for part in parts if part.runoff]
    rows = pl.concat([curves(*run) for run in runs], how="diagonal")
    report.diagnostics |= {
        "products": shown.head(2 * NAMED).to_dicts(),
        "runoff_by_year": exhibits.runoff_by_year([*(run for _, run in runs), *retired], months),
        "_runoff_curves": exhibits.runoff_curves(runs),
        "_rates_paid": exhibits.rates_paid(book.products, months, short),
    }
    report.tables[DEPOSIT_RUNOFF.name] = _conformed(rows, DEPOSIT_RUNOFF.polars())
    known = np.flatnonzero(~np.isnan(short))
    report.diagnostics["study"] = {
        "balances_at": months[-1],
        "months": max(int(part.product.stated.sum()) for part in parts),
        "accounts": held.height,
        "balance": total,
        "banks": len(banks),
        "retired_products": [product.name for product in book.retired],
    }
    report.diagnostics["_study"] = {
        "date": months[-1],
        "short_rate": short[known[-1]] if known.size else None,
        "doubts_falls": exhibits.doubts_falls(graded),
        "missed": missed(report),
        "moves": moves(short[MONTHS:]).tolist(),
        "products": list(map(_for_valuation, parts)),
    }
    if len(banks) > 1:
        report.warnings.append(
            f"The study pools the balances of {len(banks):,} banks. Set bank_id for one of them."
        )
    elif peers := beside_peers(book, frames, banks[0]):
        report.diagnostics["peers"] = peers
    report.warnings += _gaps(parts, short)
    if book.retired and not book.closures:
        report.warnings.append(
            f"The balances of {few([each.name for each in book.retired])} stop, and are taken "
            "to have gone. If they are still held, load their latest ones."
        )
    report.diagnostics["_study"]["warnings"] = report.warnings[warned:]
    report.findings += exhibits.findings(graded, table)


def _with_standings(table: pl.DataFrame, graded: Result) -> pl.DataFrame:
    """Each product's row takes the worst standing of its projections."""

    def standing(product: str) -> str:
        names = [name for kind in PROJECTED if (name := f"{kind}_{product}") in graded]
        return max((graded[n].standing for n in names), key=BEST_FIRST.index, default="untested")

    table = table.with_columns(standing=pl.Series(map(standing, table["product"])))
    return _conformed(table, DEPOSIT_STUDY.polars())


def _conformed(rows: pl.DataFrame, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
    return rows.select(
        (pl.col(name) if name in rows else pl.lit(None)).cast(kind).alias(name)
        for name, kind in schema.items()
    )


def _row(part: Studied) -> dict[str, Any]:
    product, ran, lags = part.product, part.runoff, part.betas.lags if part.betas else {}
    return {
        "product": product.name,
        "date": product.months[-1],
        "accounts": product.count,
        "balance": product.balance,
        "rate": _rate(product),
        **{name: found.estimate for name, found in part.estimates.items()},
        **{f"lag_{name}": lags.get(name) for name in DIRECTIONS},
        "closure_rate": ran and ran.closed / ran.held,
        "stable_share": ran and ran.stable,
        "core_life": part.core_life,
    }


def _rate(product: Product) -> float | None:
    return None if np.isnan(product.rates[-1]) else float(product.rates[-1])


def _for_valuation(part: Studied) -> dict[str, Any]:
    """What `rate_shock` needs of a product. Its `ladder` is what is fixed until a later month."""
    product, today = part.product, part.product.months[-1]
    due, betas = pl.col("maturity_date").dt, part.betas and on_whole_balance(part.betas, product)
    ladder = (
        product.accounts.select(month=(due.year() - today.year) * 12 + due.month() - today.month)
        .with_columns(
            balance=product.balances[-1], rate=pl.Series(product.account_rates).fill_nan(None)
        )
        .drop_nulls()
        .filter(pl.col("balance") > 0)
        .group_by(pl.col("month").clip(1, 12 * HORIZON))
        .agg(pl.col("balance").sum(), interest=(pl.col("balance") * pl.col("rate")).sum())
        .sort("month")
    )
    return {
        "name": product.name,
        "count": product.count,
        "balance": product.balance,
        "rate": _rate(product),
        "is_term": product.is_term,
        "curve": part.runoff and part.runoff.curve.round(9).tolist(),
        "responses": betas and betas.responses.round(6).tolist(),
        "pending": betas and betas.pending.round(8).tolist(),
        "directions": list(part.betas.estimates) if part.betas else [],
        "ladder": ladder.rows(),
    }


def _gaps(parts: list[Studied], short: Floats) -> Iterator[str]:
    latest, lacking = max(part.product.months[-1] for part in parts), dict[str, list[str]]()
    for part in parts:
        product, causes = part.product, []
        if not part.runoff:
            causes.append("There are no balances a year apart, and so no run-off, for {}.")
        if part.survivors_until:
            causes.append(
                f"Next to no account of {{}} closes before {part.survivors_until:%B %Y}, so its "
                "run-off is measured from then. Load the balances of accounts that closed earlier."
            )
        if np.isnan(product.rates).all():
            causes.append(f"No rates are known, and so no betas, for {{}}. {BLANK_RATES}")
        elif part.is_partly_rated:
            causes.append(
                f"Over a tenth of {{}} has no rate, and is given the rest's. {BLANK_RATES}"
            )
        elif not part.betas and not np.isnan(short).all():
            causes.append(
                "There are too few rates, or the short rate never moved, for betas of {}."
            )
        if product.months[-1] < latest:
            causes.append("The balances of {} end before the others, and are taken as last stated.")
        for cause in causes:
            lacking.setdefault(cause, []).append(product.name)
    yield from (cause.format(few(names)) for cause, names in lacking.items())
    if np.isnan(short[-2:]).all():
        yield (
            f"The short rate does not reach {latest:%B %Y}, and betas and rate_shock need it. Load "
            "FRED's FEDFUNDS."
        )
