"""The value and duration of today's balances when all rates move by the same amount."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...results.checks import Finding
from ...results.result import Estimate
from ...results.units import dollars
from ...sample import Floats
from ..estimator.stages import Report, basis_points
from ..estimator.study.betas import DIRECTIONS, MONTHS
from ..estimator.study.products import MATERIAL
from ..estimator.study.runoff import HORIZON, steady_curve
from ..tables import DEPOSIT_SHOCKS
from .options import RateShock

_SHOCKS = range(-400, 401, 100)
_MONTHS = np.arange(1, 12 * HORIZON + 1)
# The core deposit intangible counts this many months, and duration is over a move of this size.
_USEFUL_LIFE, _NUDGE = 120, 1e-4


@dataclass(frozen=True)
class Deposit:
    """A product's balance with no maturity, and its `ladder` of months, balances and interest."""

    name: str
    count: int
    floating: float
    rate: float
    is_term: bool
    left: Floats
    responses: Floats
    pending: Floats
    ladder: Floats

    @property
    def balance(self) -> float:
        return self.floating + float(self.ladder[:, 1].sum())

    def savings(self, market: float, shock: float, given: RateShock) -> Floats:
        """By month, the present value of paying the deposit's rate and cost and not the market's.

        The balance less their sum is the present value of all that depositors are paid.
        """
        lag = (_MONTHS - 1).clip(0, MONTHS)
        paid = (
            self.rate
            + self.pending[lag + (lag < MONTHS)]
            + shock * self.responses[int(shock < 0), lag]
        )
        faster = (1 - min(given.runoff_shift * shock * 100, 1)) ** ((_MONTHS - 1) / 12)
        held = self.floating * np.minimum.accumulate(self.left[:-1] * faster)
        fixed, interest = ((_MONTHS[:, None] <= self.ladder[:, 0]) @ self.ladder[:, 1:]).T
        interest = interest + held * np.maximum(paid, min(self.rate, 0))
        funding = market + shock + given.funding_spread
        saved = (held + fixed) * (funding - given.servicing_cost) - interest
        return np.asarray(saved / 12 * (1 + funding / 12) ** -_MONTHS.astype(float), np.float64)


def rate_shock(report: Report, state: Mapping[str, Any], given: RateShock) -> None:
    market = state["short_rate"] if given.short_rate is None else given.short_rate
    if market is None:
        raise FitError(
            "No short rate is loaded for these months. Load FRED's FEDFUNDS and run `bankmicro fit "
            "deposits` again, or set short_rate."
        )
    deposits = _deposits(report, state["products"], given)
    table = pl.DataFrame(
        [_row(each, market, shock, given) for each in deposits for shock in _SHOCKS]
    )
    report.tables[DEPOSIT_SHOCKS.name] = table
    value = pl.col("value")
    totals = table.group_by("shock_bp", maintain_order=True).agg(
        pl.col("short_rate").first(),
        pl.col("balance", "value", "premium", "value_change", "core_deposit_intangible").sum(),
        duration=(pl.col("duration") * value).sum() / value.sum(),
    )
    report.diagnostics |= {
        "balances_at": state["date"],
        "shocks": totals.select(
            "shock_bp", "short_rate", "value", "premium", "value_change", "duration"
        ).to_dicts(),
    }
    today = totals.filter(shock_bp=0).row(0, named=True)
    for name in ("balance", "value", "premium", "duration", "core_deposit_intangible"):
        report.add(name, Estimate(name, today[name]))
    report.measured.append("balance")
    _rest_on_study(report, deposits, state)
    for shock, rate, change in totals.select("shock_bp", "short_rate", "value_change").iter_rows():
        if shock:
            direction = DIRECTIONS[shock < 0]
            name = f"value_change_{direction}_{abs(shock)}"
            report.add(name, Estimate(name, change))
            if abs(rate - market) > state["moves"][shock < 0] + 0.0025:
                report.borrowed[name] = (
                    "The history has no move of the short rate as large as this."
                )
    if core := [each.balance for each in deposits if not each.is_term]:
        share = today["core_deposit_intangible"] / sum(core)
        report.add("core_deposit_intangible_per_dollar", Estimate("", share))
    report.findings += _findings(report, market, state, given)
    _break_even(report, deposits, market, given)
    report.diagnostics["value_ranges"] = list(_ranges(deposits, market, given))


def _rest_on_study(report: Report, deposits: list[Deposit], state: Mapping[str, Any]) -> None:
    """On the large products whose run-off and betas matter: not those that all mature."""
    least = min(MATERIAL * sum(d.balance for d in deposits), max(d.floating for d in deposits))
    names = [each.name for each in deposits if each.floating >= max(least, 0.01)]
    if not names:
        report.measured.append("*")
    rising = {product["name"] for product in state["products"] if "up" in product["directions"]}
    used = [f"average_life_{name}" for name in names] + state["missed"]
    used += [f"beta_{'up' if name in rising else 'down'}_{name}" for name in names]
    falls = [f"beta_down_{name}" for name in names]
    report.rests_on |= dict.fromkeys(("value*", "premium", "core_*"), used)
    report.rests_on |= {"value_change_down_*": falls, "duration": used + falls}


def _findings(
    report: Report, market: float, state: Mapping[str, Any], given: RateShock
) -> Iterator[Finding]:
    value = {name: found.estimate for name, found in report.estimates.items()}

    def effect(name: str) -> str:
        return f"{dollars(abs(value[name]))} {'less' if value[name] > 0 else 'more'}"

    up, down = "value_change_up_200", "value_change_down_200"
    total = sum(product["balance"] for product in state["products"])
    part = "" if value["balance"] > 0.995 * total else f" of the {dollars(total)}"
    worth = (
        f"Over their life, {dollars(value['balance'])}{part} of deposits held in "
        f"{date.fromisoformat(state['date']):%B %Y} "
        f"{'save' if value['premium'] >= 0 else 'cost'} the bank {dollars(abs(value['premium']))} "
        f"against borrowing at {market + given.funding_spread:.2%}"
        f"{'' if given.servicing_cost else ', before servicing costs'}. "
        f"{'They' if given.runoff_shift else 'If run-off holds, they'} are worth {effect(up)} when "
        "rates rise by 200 bp"
    )
    fall = f"{effect(down)} when {{}} fall {'by 200 bp' if market >= 0.02 else 'to zero'}."
    # A fall that the history cannot speak for is kept from lowering the standing of the rise.
    if state["doubts_falls"] or {down, "value_change_down_*"} & report.borrowed.keys():
        yield Finding(f"{worth}.", "premium", up)
        yield Finding(f"They are worth {fall.format('rates')}", down)
    else:
        yield Finding(f"{worth}, and {fall.format('they')}", "premium", up, down)
    yield Finding(
        f"As a liability they are valued at {dollars(value['value'])}, with a duration of "
        f"{value['duration']:.1f} years. Their ten-year core deposit intangible is "
        f"{dollars(value['core_deposit_intangible'])}.",
        "value",
        "duration",
        "core_deposit_intangible",
    )


def _ranges(deposits: list[Deposit], market: float, given: RateShock) -> Iterator[dict[str, Any]]:
    """The answer again, with one assumption at a time made worse for the bank."""

    def assuming(name: str, more: float) -> RateShock:
        return given.model_copy(update={name: getattr(given, name) + more})

    faster = steady_curve(0.05)
    variants = {
        "as measured": (deposits, given),
        "5% more leaves each year": ([replace(d, left=d.left * faster) for d in deposits], given),
        "2% more leaves a year for each 100 bp": (deposits, assuming("runoff_shift", 0.02)),
        "betas 0.1 higher": ([replace(d, responses=d.responses + 0.1) for d in deposits], given),
        "servicing costs 50 bp more": (deposits, assuming("servicing_cost", 0.005)),
    }
    for assumption, (book, terms) in variants.items():
        today, up, down = (
            sum(float(each.savings(market, _floored(bp, market), terms).sum()) for each in book)
            for bp in (0, 200, -200)
        )
        changes = {"value_change_up_200": today - up, "value_change_down_200": today - down}
        yield {"assumption": assumption, "premium": today, **changes}


def _floored(shock_bp: int, market: float) -> float:
    """A shock stops where the short rate reaches zero."""
    return max(shock_bp / 1e4, min(-market, 0))


def _deposits(report: Report, products: list[dict[str, Any]], given: RateShock) -> list[Deposit]:
    """What the study could not measure is supplied, or else the product is left out."""
    deposits, lacking, projected = [], {}, ("value*", "premium", "duration", "core_*", "break_*")
    for product in products:
        ladder = np.array(product["ladder"], np.float64).reshape(-1, 3)
        floating = product["balance"] - ladder[:, 1].sum()
        found = {
            "rate": product["rate"],
            "decay_rate": product["curve"],
            "beta": product["responses"],
        }
        unknown = [name for name, value in found.items() if value is None]
        if floating < 0.01:  # It all matures, so its run-off and betas play no part.
            floating, unknown = 0.0, []
        if missing := [name for name in unknown if getattr(given, name) is None]:
            lacking[product["name"]] = missing
            continue
        if unknown:
            why = f"{product['name']} is valued with a supplied {' and '.join(unknown)}."
            report.borrowed |= dict.fromkeys(projected, why)
        curve = product["curve"] or steady_curve(given.decay_rate or 0)
        deposits.append(
            Deposit(
                name=product["name"],
                count=product["count"],
                floating=floating,
                rate=given.rate or 0 if product["rate"] is None else product["rate"],
                is_term=product["is_term"],
                left=np.array(curve),
                responses=np.array(
                    product["responses"] or np.full((2, MONTHS + 1), given.beta or 0.0)
                ),
                pending=np.array(product["pending"] or np.zeros(MONTHS + 1)),
                ladder=ladder,
            )
        )
        seen = product["directions"]
        for direction in {*DIRECTIONS} - {*seen} if floating and seen else ():
            report.borrowed[f"value_change_{direction}_*"] = (
                f"The history gives no beta_{direction}, so the other beta stands in for it."
            )
    if lacking:
        needs = " and ".join(dict.fromkeys(name for names in lacking.values() for name in names))
        cause = f"The study has no {needs} for {', '.join(lacking)}"
        if not deposits:
            raise FitError(f"{cause}. Load interest_rate and the short rate, or set {needs}.")
        report.warnings.append(f"{cause}, which the values leave out. Set {needs} to put it in.")
    return deposits


def _row(deposit: Deposit, market: float, shock_bp: int, given: RateShock) -> dict[str, Any]:
    def value(shock: float) -> float:
        return deposit.balance - float(deposit.savings(market, shock, given).sum())

    shock = _floored(shock_bp, market)
    worth, saved = value(shock), deposit.savings(market, shock, given)
    return {
        "product": deposit.name,
        "shock_bp": shock_bp,
        "short_rate": market + shock,
        "balance": deposit.balance,
        "value": worth,
        "premium": deposit.balance - worth,
        "value_change": worth - value(0),
        "duration": (value(shock - _NUDGE) - value(shock + _NUDGE)) / (2 * _NUDGE * worth),
        "core_deposit_intangible": 0.0 if deposit.is_term else float(saved[:_USEFUL_LIFE].sum()),
    }


def _break_even(report: Report, deposits: list[Deposit], market: float, given: RateShock) -> None:
    """A cut earns more on what stays, and what leaves is replaced at the market's rate."""
    rows, funding = [], market + given.funding_spread - given.servicing_cost
    for each in deposits:
        if each.floating and (cut := min(given.cut, each.rate)) > 0:
            rows.append((each.name, each.floating, cut, funding - each.rate, each.count))
    if not rows:
        return
    table = pl.DataFrame(rows, ["product", "balance", "cut", "margin", "n"], orient="row")
    share = pl.col("cut") / (pl.col("cut") + pl.col("margin").clip(0))
    share = share.alias("share_that_could_leave")
    report.diagnostics["break_even"] = table.with_columns(share).to_dicts()
    together = (
        table.select((pl.col("cut", "margin") * pl.col("balance")).sum()).select(share).item()
    )
    report.add("break_even_share", Estimate("", together))
    report.measured.append("break_even_share")
    sentence = (
        f"A cut of {basis_points(given.cut)} in the rates that can be cut pays until "
        f"{together:.1%} of those balances leave."
    )
    report.findings.append(Finding(sentence, "break_even_share"))
