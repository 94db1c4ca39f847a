"""Last year's ledger under another schedule. Nothing is fitted, and no holder changes her ways."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import polars as pl

from ...results.checks import Check, Finding, graded
from ...results.result import Estimate, Result
from ...results.summary import listed
from .. import tables
from ..data.book import Book
from ..data.sources import SEGMENTS
from ..economics.problem import YEAR, Floats
from ..economics.repricing import (
    CHARGED_OFF,
    FEE_TYPES,
    OVERDRAFTS,
    PAID,
    REFUNDS,
    RULED,
    Items,
    Rules,
)
from .options import Replay

PRICES = {"per_item", "percentage", "continuous_fee", "nsf_fee", "sweep_fee", "free_items"}
_LEAST_EXPLAINED = 0.9
_TIERS = ("non_overdrafter", "infrequent", "occasional", "moderately_frequent", "very_frequent")
_GROUPS = {
    "segment": (*SEGMENTS, "unknown"),
    "opt_in": ("yes", "no", "unknown"),
    "cfpb_tier": (*_TIERS, "unknown"),
}


def dollars(amount: float, signed: bool = True) -> str:
    sign = "-" if amount <= -0.5 else "+" * signed
    return f"{sign}${abs(amount):,.0f}"


def rules_with(book: Book, terms: dict[str, Any]) -> Rules:
    """Today's rules with those `terms`, which are named as the fields of `Replay` or `Rules`."""
    given = {name: value for name, value in terms.items() if name in Rules._fields}
    if given.keys() & {"per_item", "percentage"}:
        given = {"per_item": book.today.per_item, "percentage": book.today.percentage} | given
    if "free_items" in terms:
        given["first_items"] = terms["free_items"]
    return book.unchanged._replace(**given)


def gross(outcomes: Floats) -> Floats:
    return np.asarray(outcomes[..., :REFUNDS].sum(axis=-1))


def _net(outcomes: Floats) -> Floats:
    return np.asarray(gross(outcomes) - outcomes[..., REFUNDS] - outcomes[..., CHARGED_OFF])


def replay(book: Book, settings: Replay) -> Result:
    terms = settings.changes()
    new = rules_with(book, terms)
    order = book.reordered(settings.posting_order) if settings.posting_order else None
    before, after = (book.by_account(own) for own in (book.as_charged, book.under(new, order)))
    accounts = _accounts(book, before, after)
    old, now = before.sum(axis=0), after.sum(axis=0)
    spent = book.under(new, order, savings_stay=False).sum(axis=0)
    response = _response(old, now, spent, settings.elasticity)
    paid = -accounts["fee_revenue_change"].to_numpy()
    figures = {
        "fee_revenue_today": gross(old),
        "fee_revenue_change": gross(now) - gross(old) + response,
        "net_revenue_today": _net(old),
        "net_revenue_change": _net(now) - _net(old) + response * _net(now) / (gross(now) or 1),
        "fee_revenue_change_if_spent": gross(spent) - gross(old),
        "overdrafts_today": book.rows.filter(pl.col("date") >= book.first_day)["overdrafts"].sum(),
        "overdrafts_change": now[OVERDRAFTS] - old[OVERDRAFTS],
        "accounts_paying_less": (paid > 0).sum(),
        "accounts_paying_more": (paid < 0).sum(),
    }
    borrowed = {}
    if settings.elasticity is not None:
        figures["fee_revenue_change_mechanical"] = gross(now) - gross(old)
        figures["fee_revenue_change_behavioural"] = response
        why = f"It rests on the stated elasticity of {settings.elasticity:g}."
        names = ("fee_revenue_change", "net_revenue_change", "fee_revenue_change_behavioural")
        borrowed = dict.fromkeys(names, why)
    figures = {name: round(float(value), 2) + 0.0 for name, value in figures.items()}
    tie, check = reproduction(book, bool(terms.keys() - PRICES), ("*_change*", "accounts_*"))
    result = Result(
        model="overdraft",
        scenario="replay",
        estimates=tuple(Estimate(name, value) for name, value in figures.items()),
        checks=[check],
        diagnostics={
            "first_day": book.first_day,
            "last_day": book.last_day,
            "accounts": accounts.height,
            "reproduction": tie,
            "schedules": _schedules(book, terms),
            "by_fee": _by_fee(old, now),
            **{f"by_{group}": _by_group(accounts, group) for group in _GROUPS},
            "revenue_by_fee": _curve(book, terms, order, settings),
        },
        warnings=warnings_of(book),
        findings=_findings(figures, terms, accounts, tie),
        options=settings.model_dump(),
        tables={tables.REPLAY.name: tables.conformed(tables.REPLAY, accounts)},
    )
    return graded(result, measured=["*"], borrowed=borrowed)


def _response(old: Floats, now: Floats, spent: Floats, elasticity: float | None) -> float:
    """Overdrafts move in proportion to their mean price, so that a fee of 0 has a finite effect."""
    if elasticity is None or not old[PAID]:
        return 0.0
    return float(now[PAID] * max(elasticity * (spent[PAID] / old[PAID] - 1), -1))


def reproduction(
    book: Book, rules_change: bool, bears_on: tuple[str, ...]
) -> tuple[dict[str, Any], Check]:
    """How far today's rules alone give the ledger's fees on paid items."""
    seen, charged = book.days.counts[:, PAID], book.days.dollars[:, PAID]
    ruled = book.as_charged[:, RULED]
    price = np.where(seen > 0, charged / seen.clip(1), book.today.per_item)
    ledger, waived, unexplained = (
        round(float(price @ count), 2)
        for count in (seen, (ruled - seen).clip(0), (seen - ruled).clip(0))
    )
    tie = {
        "item_fees_in_ledger": ledger,
        "item_fees_by_todays_rules": ledger + waived - unexplained,
        "due_and_not_charged": waived,
        "charged_and_not_due": unexplained,
    }
    share = 1 - unexplained / ledger if ledger else 1.0
    meaning = f"Today's rules account for {share:.1%} of the ledger's fees on paid items."
    if not (passed := share >= _LEAST_EXPLAINED):
        meaning += (
            " A change of price reaches the rest, and a change of rule cannot. The bank may charge"
            " on the available balance, or balances may be missing."
        )
    check = Check(
        name="replayed_fees",
        observed=ledger,
        predicted=ledger - unexplained,
        passed=passed,
        meaning=meaning,
        bears_on=bears_on if passed or rules_change else (),
    )
    return tie, check


def warnings_of(book: Book) -> list[str]:
    warnings = []
    if (days := (book.last_day - book.first_day).days + 1) < YEAR:
        warnings.append(f"The ledger has {days} days, not a year. The totals are for those days.")
    if (change := book.fee_change) and change.date > book.first_day:
        warnings.append(
            f"The fee for an item went from ${change.before:g} to ${change.after:g} about "
            f"{change.date}, so today's revenue holds both. Replay per_item={change.after:g} for "
            "a whole year at the present fee."
        )
    if not book.days.dollars.any() and len(book.items.amounts):
        warnings.append(
            "The ledger has overdrafts but no overdraft fee. If the bank charges one, name its "
            "code under [overdrafts.codes]."
        )
    return warnings


def _accounts(book: Book, before: Floats, after: Floats) -> pl.DataFrame:
    return book.accounts.with_columns(
        fee_revenue_today=gross(before).round(2),
        fee_revenue_change=(gross(after) - gross(before)).round(2),
        net_revenue_today=_net(before).round(2),
        net_revenue_change=(_net(after) - _net(before)).round(2),
    )


def _schedules(book: Book, terms: dict[str, Any]) -> list[dict[str, Any]]:
    counts, charged = book.days.counts.sum(axis=0), book.days.dollars.sum(axis=0)
    mean = dict(zip(FEE_TYPES, (charged / counts.clip(1)).round(2).tolist(), strict=True))
    today = {
        name: value for name, value in book.today._asdict().items() if not name.startswith("first")
    } | {"nsf_fee": mean["returned_item"], "sweep_fee": mean["protection"]}
    return [
        {"term": name, "today": today.get(name), "new": terms.get(name, today.get(name))}
        for name in today | terms
    ]


def _by_fee(old: Floats, now: Floats) -> list[dict[str, Any]]:
    lines = [*((name, 1) for name in FEE_TYPES), ("less refunds", -1), ("less charged off", -1)]
    return [
        {"fees": name, "today": sign * old[at], "new": sign * now[at]}
        for at, (name, sign) in enumerate(lines)
        if old[at] or now[at]
    ]


def _by_group(accounts: pl.DataFrame, group: str) -> list[dict[str, Any]]:
    change = pl.col("fee_revenue_change")
    words = pl.col("opt_in").replace_strict({True: "yes", False: "no"}, default="unknown")
    totals = {
        "n": pl.len(),
        "today": pl.sum("fee_revenue_today"),
        "change": change.sum(),
        "net_today": pl.sum("net_revenue_today"),
        "net_change": pl.sum("net_revenue_change"),
        "pay_less": (change < 0).sum(),
        "pay_more": (change > 0).sum(),
    }
    rows = accounts.with_columns(opt_in=words).group_by(group).agg(**totals)
    whole = accounts.select(pl.lit("all").alias(group), **totals)
    return whole.to_dicts() + rows.sort(pl.col(group).cast(pl.Enum(_GROUPS[group]))).to_dicts()


def _curve(
    book: Book, terms: dict[str, Any], order: Items | None, settings: Replay
) -> list[dict[str, Any]]:
    """Revenue at each fee for an item, with the other terms as they were asked for."""
    highest = max(1.25 * book.today.per_item, 40)
    step = 5 * math.ceil(highest / 60)
    fees = settings.fees or {*np.arange(0, highest + 1, step).tolist(), book.today.per_item}
    old, rows = book.as_charged.sum(axis=0), []
    for fee in sorted(fees):
        rules = rules_with(book, terms | {"per_item": fee})
        now, spent = (book.under(rules, order, stay).sum(axis=0) for stay in (True, False))
        row: dict[str, Any] = {"fee": fee, "fee_revenue": gross(now), "net_revenue": _net(now)}
        row["if_savings_are_spent"] = gross(spent)
        if settings.elasticity is not None:
            row["with_elasticity"] = gross(now) + _response(old, now, spent, settings.elasticity)
        rows.append({name: round(float(value), 2) for name, value in row.items()})
    return rows


def _findings(
    figures: dict[str, float], terms: dict[str, Any], accounts: pl.DataFrame, tie: dict[str, Any]
) -> list[str]:
    today, net = (dollars(figures[f"{name}_revenue_today"], False) for name in ("fee", "net"))
    level = Finding(
        f"The ledger's last year has {today} of overdraft fees, or {net} after refunds and "
        "charge-offs.",
        "fee_revenue_today",
    )
    if not terms:
        ruled, ledger = (
            dollars(tie[f"item_fees_{name}"], False) for name in ("by_todays_rules", "in_ledger")
        )
        return [level, f"Today's rules give {ruled} of fees on paid items, against its {ledger}."]
    asked = listed([f"{name} {value:g}" if name != "posting_order" else f"posting {value}"
        for name, value in terms.items()])  # fmt: skip
    change = figures["fee_revenue_change"]
    mechanical = figures.get("fee_revenue_change_mechanical", change)
    share = f" ({change / base:+.0%})" if (base := figures["fee_revenue_today"]) else ""
    findings: list[str] = [
        Finding(
            f"With {asked}, last year's {today} of fees would have changed by {dollars(change)}"
            f"{share}, and by {dollars(figures['net_revenue_change'])} after refunds and "
            "charge-offs.",
            "fee_revenue_change",
        )
    ]
    if abs((spent := figures["fee_revenue_change_if_spent"]) - mechanical) > 0.01 * base:
        findings.append(
            Finding(
                "That leaves each fee saved in the balance, where it heads off later overdrafts. "
                f"If holders spend it once they are above zero, the change is {dollars(spent)}"
                f"{' before the elasticity' * (change != mechanical)}.",
                "fee_revenue_change_if_spent",
            )
        )
    gains = -accounts.filter(pl.col("fee_revenue_change") < 0)["fee_revenue_change"].to_numpy()
    if len(gains):
        heavy = accounts.filter(pl.col("fee_revenue_change") < 0, segment="heavy")
        findings.append(
            Finding(
                f"{len(gains):,} of {accounts.height:,} accounts would have paid less, by a median "
                f"of {dollars(float(np.median(gains)), False)}. Heavy overdrafters get "
                f"{-heavy['fee_revenue_change'].sum() / gains.sum():.0%} of the saving.",
                "accounts_paying_less",
            )
        )
    if losers := int(figures["accounts_paying_more"]):
        findings.append(Finding(f"{losers:,} would have paid more.", "accounts_paying_more"))
    return findings
