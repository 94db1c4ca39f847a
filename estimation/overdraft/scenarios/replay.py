"""Last year's ledger under another schedule. Nothing is fitted, and no holder changes her ways."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import polars as pl

from ...results.checks import Check, Finding, graded
from ...results.result import Estimate, Result
from ...results.units import dollars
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
from .options import Replay, prices_after
from .wording import TERMS, costing, described, signed

PRICES = {"cut", "per_item", "percentage", "continuous_fee", "nsf_fee", "sweep_fee", "free_items"}
_LEAST_EXPLAINED = 0.9
# A finding gives no typical figure for fewer accounts than this.
_LEAST_GROUP = 10
_TIERS = ("non_overdrafter", "infrequent", "occasional", "moderately_frequent", "very_frequent")
_GROUPS = {
    "segment": (*SEGMENTS, "unknown"),
    "opt_in": ("yes", "no", "unknown"),
    "cfpb_tier": (*_TIERS, "unknown"),
}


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
        findings=_findings(book, figures, terms, accounts, tie),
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
    if (days := book.length) < YEAR:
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


def _todays_terms(book: Book) -> dict[str, float]:
    counts, charged = book.days.counts.sum(axis=0), book.days.dollars.sum(axis=0)
    mean = dict(zip(FEE_TYPES, (charged / counts.clip(1)).round(2).tolist(), strict=True))
    today = {name: value for name, value in book.today._asdict().items() if name in TERMS}
    return today | {"nsf_fee": mean["returned_item"], "sweep_fee": mean["protection"]}


def _new_terms(book: Book, terms: dict[str, Any]) -> dict[str, Any]:
    """The terms that were set, with a cut as the prices that it leaves."""
    today = book.today.per_item, book.today.percentage
    prices = prices_after(terms["cut"], *today) if "cut" in terms else {}
    return prices | {name: value for name, value in terms.items() if name != "cut"}


def _schedules(book: Book, terms: dict[str, Any]) -> list[dict[str, Any]]:
    today = _todays_terms(book)
    new = today | _new_terms(book, terms)
    is_lasting = today["continuous_fee"] or new["continuous_fee"]
    return [
        {"term": name, "today": today.get(name), "new": value, "unit": TERMS[name][0]}
        for name, value in new.items()
        if is_lasting or name not in ("continuous_after", "continuous_cap")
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
        "new": pl.sum("fee_revenue_today") + change.sum(),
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
        rules = rules_with(book, terms | {"per_item": fee, "cut": 0.0})
        now, spent = (book.under(rules, order, stay).sum(axis=0) for stay in (True, False))
        row: dict[str, Any] = {"fee": fee, "fee_revenue": gross(now), "net_revenue": _net(now)}
        row["if_savings_are_spent"] = gross(spent)
        if settings.elasticity is not None:
            row["with_elasticity"] = gross(now) + _response(old, now, spent, settings.elasticity)
        rows.append({name: round(float(value), 2) for name, value in row.items()})
    return rows


def _findings(
    book: Book,
    figures: dict[str, float],
    terms: dict[str, Any],
    accounts: pl.DataFrame,
    tie: dict[str, Any],
) -> list[str]:
    span = "last year" if book.length == YEAR else f"in the ledger's {book.length} days"
    today, net = (dollars(figures[f"{name}_revenue_today"]) for name in ("fee", "net"))
    level = f"Overdraft fees were {today} {span}, or {net} after refunds and charge-offs."
    if not terms:
        ruled, ledger = (dollars(tie[f"item_fees_{x}"]) for x in ("by_todays_rules", "in_ledger"))
        rules = f"Today's rules give {ruled} of fees on paid items, and the ledger has {ledger}."
        return [Finding(level, "fee_revenue_today"), rules]
    if not (asked := _new_terms(book, terms)):
        nothing = (
            "No fee on an overdrawn item was recognised, so there is none to cut. Other overdraft "
            f"charges came to {today} {span}. If the bank charges more, name its fees' codes under "
            "[overdrafts.codes]."
        )
        return [Finding(nothing, "fee_revenue_change", "fee_revenue_today")]
    change, spent = figures["fee_revenue_change"], figures["fee_revenue_change_if_spent"]
    kept = figures.get("fee_revenue_change_mechanical", change)
    is_range = abs(spent - kept) > 0.01 * figures["fee_revenue_today"]
    cost = costing(kept, *[spent] * is_range, is_past=True)
    findings: list[str] = [
        Finding(
            f"{described(asked, _todays_terms(book))} {cost}, on {today} of fees {span}."
            f"{_gainers(accounts)}",
            "fee_revenue_change" if change == kept else "fee_revenue_change_mechanical",
            "accounts_paying_*",
        )
    ]
    if is_range:
        ends = (
            f"The change is {signed(spent)} if holders spend the fees that they save, and "
            f"{signed(kept)} if they keep them, which heads off later overdrafts."
        )
        findings.append(Finding(ends, "fee_revenue_change_if_spent"))
    if change != kept:
        response = f"The stated elasticity takes {signed(kept)} to {signed(change)}."
        findings.append(Finding(response, "fee_revenue_change"))
    after = f"After refunds and charge-offs, that {signed(change)} is "
    after += f"{signed(figures['net_revenue_change'])}, on {net}."
    return findings + [Finding(after, "net_revenue_change")] * bool(change)


def _gainers(accounts: pl.DataFrame) -> str:
    """A sentence on who pays less and who more, with a space before it."""
    change = pl.col("fee_revenue_change")
    gains, losers = accounts.filter(change < 0), accounts.filter(change > 0).height
    parts = []
    if gains.height:
        parts.append(f"{gains.height:,} of {accounts.height:,} accounts would have paid less")
    if gains.height >= _LEAST_GROUP:
        heavy = change.filter(segment="heavy").sum() / change.sum()
        median, share = gains.select(median=-change.median(), share=heavy).row(0)
        parts[0] += (
            f", by a median of {dollars(median)}, with {share:.0%} of the saving going to heavy "
            "overdrafters"
        )
    if losers:
        among = "" if parts else f" of {accounts.height:,} accounts"
        parts.append(f"{losers:,}{among} would have paid more")
    return f" {'; '.join(parts)}." if parts else ""
