"""The study's estimates, tables and findings, for each product and for the bank."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ....results.checks import BEST_FIRST, Check
from ....results.result import Estimate, Result
from ....sample import Floats
from ...data.book import Book, Product
from ...data.inputs import Frames
from ...tables import DEPOSIT_RUNOFF, DEPOSIT_STUDY
from ..stages import MissingDataError, Report
from . import core, exhibits
from .betas import DIRECTIONS, MONTHS, Betas, betas, held_out, monthly_short_rate, moves
from .peers import beside_peers
from .runoff import HORIZON, Runoff, average_life, curves, runoff

NO_BALANCES = (
    "The deposit study needs 13 months of balances. Load stated_balances, monthly masters with "
    "current_balance, or transactions with a balance, and run `bankmicro refresh`."
)
# The largest products have estimates of their own, and the bank's figures stand or fall with those
# that hold this share of its deposits.
_NAMED, _MATERIAL = 10, 0.1
# A beta whose interval is wider than this is not settled, and one outside these is no pass-through.
_WIDEST, _PLAUSIBLE = 0.3, (-0.1, 1.25)
_FEW_CLOSURES = 20
_PROJECTED = ("average_life", "beta_up", "beta_down", "core_share")


@dataclass(frozen=True)
class _Studied:
    product: Product
    runoff: Runoff | None
    betas: Betas | None
    estimates: dict[str, Estimate]
    core_life: float | None


def study(report: Report, book: Book | None, frames: Frames) -> None:
    if book is None or not book.products:
        raise MissingDataError(NO_BALANCES)
    months = max((product.months for product in book.products), key=len)
    short = monthly_short_rate(frames.short_rate, months)
    parts = [_studied(product, short) for product in book.products]
    if not any(part.runoff for part in parts):
        raise MissingDataError(NO_BALANCES)
    held, warned = core.holdings(book), len(report.warnings)
    total, banks = float(held["balance"].sum()), held["bank_id"].unique()
    _add_totals(report, parts, total)
    for name, share in core.concentration(held).items():
        report.add(name, Estimate(name, share))
        report.measured.append(name)
    for part in parts[:_NAMED]:
        _add_product(report, part, short)
    _check_closures(report, parts, book.closures)

    uninsured = held.group_by("product").agg(
        uninsured_share=pl.col("uninsured").sum() / pl.col("balance").sum()
    )
    table = pl.DataFrame(list(map(_row, parts)), infer_schema_length=None)
    graded = report.result({})
    table = _with_standings(table.join(uninsured, on="product", maintain_order="left"), graded)
    report.tables[DEPOSIT_STUDY.name] = table
    shown = table.select(
        "product", "balance", "rate", "decay_rate", *_PROJECTED, "standing", n="accounts"
    )
    runs = [(part.product, part.runoff) for part in parts if part.runoff]
    rows = pl.concat([curves(*run) for run in runs], how="diagonal")
    report.diagnostics |= {
        "products": shown.head(2 * _NAMED).to_dicts(),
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
    }
    report.diagnostics["_study"] = {
        "date": months[-1],
        "short_rate": short[known[-1]] if known.size else None,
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
    report.diagnostics["_study"]["warnings"] = report.warnings[warned:]
    report.findings += exhibits.findings(graded, total, months[-1])


def _with_standings(table: pl.DataFrame, graded: Result) -> pl.DataFrame:
    """Each product's row takes the worst standing of its projections."""

    def standing(product: str) -> str:
        names = [name for kind in _PROJECTED if (name := f"{kind}_{product}") in graded]
        return max((graded[n].standing for n in names), key=BEST_FIRST.index, default="untested")

    table = table.with_columns(standing=pl.Series(map(standing, table["product"])))
    return _conformed(table, DEPOSIT_STUDY.polars())


def _conformed(rows: pl.DataFrame, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
    return rows.select(
        (pl.col(name) if name in rows else pl.lit(None)).cast(kind).alias(name)
        for name, kind in schema.items()
    )


def _studied(product: Product, short: Floats) -> _Studied:
    ran, followed = runoff(product), betas(product.rates, short)
    found = {f"beta_{name}": beta for name, beta in followed.estimates.items()} if followed else {}
    core_life = None
    if ran:
        life = average_life(ran.curve)
        found = {"decay_rate": _decay([ran]), "average_life": Estimate("", life), **found}
        share = 0.0
        if not core.is_term(product):
            beta = followed.responses[0, -1] if followed else 0
            share, core_life = core.core(product, ran.stable, beta, life)
        found["core_share"] = Estimate("", share)
    return _Studied(product, ran, followed, found, core_life)


def _decay(runs: list[Runoff]) -> Estimate:
    held, gone, variance = np.sum([(run.held, run.gone, run.variance) for run in runs], axis=0)
    return Estimate.normal("", gone / held, np.sqrt(variance) / held)


def _add_totals(report: Report, parts: list[_Studied], total: float) -> None:
    """Decay is counted over all accounts. The rest are the products' at today's mix."""
    report.add("decay_rate", _decay([part.runoff for part in parts if part.runoff]))
    report.measured.append("decay_rate*")
    for name in _PROJECTED:
        if not (known := [part for part in parts if name in part.estimates]):
            continue
        weights = np.array([part.product.balance for part in known])
        found = [part.estimates[name] for part in known]
        figures = np.array(
            [(e.estimate, e.std_error, e.conf_low, e.conf_high) for e in found], float
        )
        # The products' errors are added, since one committee sets all their rates.
        report.add(name, Estimate(name, *(weights @ figures / weights.sum())))
        large = [part for part in known if part.product.balance >= _MATERIAL * total] or known[:1]
        report.rests_on[name] = [f"{name}_{part.product.name}" for part in large]
        if (share := weights.sum() / total) < 1 - _MATERIAL:
            report.borrowed[name] = f"It covers only {share:.0%} of deposits: see deposit_study."


def _add_product(report: Report, part: _Studied, short: Floats) -> None:
    name, found = part.product.name, part.estimates
    for kind, estimate in found.items():
        report.add(f"{kind}_{name}", estimate)
    if part.runoff:
        life, share = f"average_life_{name}", f"core_share_{name}"
        if part.runoff.check:
            report.checks.append(part.runoff.check)
        else:
            report.borrowed[life] = (
                "It takes 25 months of balances to test run-off on a later year."
            )
        if part.runoff.curve[-1] > 0.5:
            report.borrowed[life] = (
                f"Balances hardly run off, so the limit of {HORIZON} years sets it."
            )
        report.rests_on[share] = [life, f"beta_up_{name}"]
        if core.is_term(part.product):
            report.rests_on[share] = []
            report.measured.append(share)
        elif "beta_up" not in found:
            report.borrowed[share] = "No rise in rates shows how much of the balance would reprice."
    check = held_out(part.product, short) if part.betas else None
    report.checks += [check] if check else []
    for direction, beta in part.betas.estimates.items() if part.betas else ():
        key = f"beta_{direction}_{name}"
        if check is None or key not in check.bears_on:
            report.borrowed[key] = "The history has no earlier move of its kind to forecast from."
        if (beta.conf_high or 0) - (beta.conf_low or 0) > _WIDEST:
            report.borrowed[key] = "The history cannot tell a small response from a slow one."
        if not _PLAUSIBLE[0] <= beta.estimate <= _PLAUSIBLE[1]:
            meaning = (
                f"{key} is {beta.estimate:.2f}, which is no pass-through. Something other than the "
                "short rate has moved the rate paid, such as a change in the product's mix."
            )
            report.checks.append(
                Check(
                    name=f"{key}_range",
                    observed=None,
                    predicted=beta.estimate,
                    passed=False,
                    meaning=meaning,
                    bears_on=(key,),
                )
            )


def _check_closures(report: Report, parts: list[_Studied], listed: int) -> None:
    """A history that was pulled for today's accounts alone hides most of the run-off."""
    if any(part.runoff and part.runoff.closed for part in parts):
        return
    remedy = "Load the past balances of the accounts that have since closed."
    if listed < _FEW_CLOSURES:
        report.warnings.append(f"No account with a balance ever closes. {remedy}")
        return
    report.checks.append(
        Check(
            name="closed_accounts",
            observed=listed,
            predicted=0,
            passed=False,
            meaning=f"The master lists {listed:,} closures, and the balances have none. {remedy}",
            bears_on=("decay_rate*", "average_life*", "core_share*"),
        )
    )


def _row(part: _Studied) -> dict[str, Any]:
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


def _for_valuation(part: _Studied) -> dict[str, Any]:
    """What `rate_shock` needs of a product. Its `ladder` is what is fixed until a later month."""
    product, today = part.product, part.product.months[-1]
    due = pl.col("maturity_date").dt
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
        "is_term": core.is_term(product),
        "curve": part.runoff and part.runoff.curve.round(9).tolist(),
        "responses": part.betas and part.betas.responses.round(6).tolist(),
        "pending": part.betas and part.betas.pending.round(8).tolist(),
        "directions": list(part.betas.estimates) if part.betas else [],
        "ladder": ladder.rows(),
    }


def _gaps(parts: list[_Studied], short: Floats) -> list[str]:
    latest, lacking = max(part.product.months[-1] for part in parts), dict[str, list[str]]()
    for part in parts:
        product, causes = part.product, []
        if not part.runoff:
            causes.append("There are no balances a year apart, and so no run-off, for {}.")
        if np.isnan(product.rates).all():
            causes.append("No rates are known, and so no betas, for {}. Load interest_rate, 0 too.")
        elif not part.betas and not np.isnan(short).all():
            causes.append(
                "There are too few rates, or the short rate never moved, for betas of {}."
            )
        if product.months[-1] < latest:
            causes.append("The balances of {} end before the others, and are taken as last stated.")
        for cause in causes:
            lacking.setdefault(cause, []).append(product.name)
    warnings = [cause.format(", ".join(names)) for cause, names in lacking.items()]
    if np.isnan(short[-2:]).all():
        warnings.append(
            f"The short rate does not reach {latest:%B %Y}, and betas and rate_shock need it. Load "
            "FRED's FEDFUNDS."
        )
    return warnings
