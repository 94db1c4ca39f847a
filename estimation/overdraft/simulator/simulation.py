"""A bank whose customers follow the model, and the extracts that it would write."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit, ndtri

from ....store.section import validated
from ....store.workers import run_shards
from ...options import check_draw
from ...simulation import Simulation
from ..economics import paths
from ..economics.problem import Budget, Floats, Problem, Tastes
from ..economics.scales import NAMES, from_moments, natural
from ..economics.schedule import Schedule
from ..economics.solver import solved
from ..parameters import Parameters

LAST_DAY = date(2025, 3, 31)
BANK = "OD"
# Balances take this long to forget where they began.
_WARM_UP = 500
_CHARGE_OFF_DAYS = 60
_BILL_SPREAD = 0.8
_CYCLES = {"weekly": 7, "biweekly": 14, "semimonthly": 15, "monthly": 30}
_MIX = (0.2, 0.45, 0.15, 0.2)
_TYPES_A_TASK = 25
_ROWS = {
    "ODSIM PAYROLL DIRECT DEP": ("income", "ach"),
    "BILL PAY": ("bill", "bill_pay"),
    "BALANCE INQUIRY": ("inquiry", "online"),
    "DEBIT CARD PURCHASE": ("spending", "card"),
    "OVERDRAFT ITEM FEE": ("fee", None),
    "CONTINUOUS OVERDRAFT FEE": ("fee", None),
    "CLOSING TRANSFER": ("transfer", None),
    "CHARGE OFF": ("other", None),
}


@dataclass(frozen=True)
class _Holder:
    """A type, and the numbers of its accounts."""

    tastes: Tastes
    frequency: str
    daily_pay: float
    bill_share: float
    bill_rate: float
    spending_chance: float
    accounts: np.ndarray

    @property
    def budget(self) -> Budget:
        """The moments of a day's compound-Poisson total, given that it is positive."""
        chance, days = -math.expm1(-self.bill_rate), _CYCLES[self.frequency]
        square = chance * (1 + (1 + _BILL_SPREAD**2) / self.bill_rate)
        size = self.daily_pay * self.bill_share / chance
        pay = self.daily_pay * days
        return Budget(days, pay, chance, size, math.sqrt(square - 1), self.spending_chance)


def simulate(size: int = 2000, seed: int = 0, **values: Any) -> Simulation:
    """`size` accounts of holders who solve the model. `values` are fields of `Parameters`."""
    check_draw(size, seed, most=1_000_000)
    given = validated(Parameters, values, "simulate overdraft")
    holders = _holders(given, size, np.random.default_rng(seed))
    tasks = [
        (given, seed, holders[at : at + _TYPES_A_TASK])
        for at in range(0, len(holders), _TYPES_A_TASK)
    ]
    parts = list(run_shards(_simulated, tasks, "Simulating accounts"))
    rows, accounts = (pl.concat(frames) for frames in zip(*parts, strict=True))
    accounts = accounts.sort("account_id")
    unrecorded = () if given.record_closures else ("closed_date", "close_reason")
    truth = given.model_dump(include={*NAMES, *(f"{name}_spread" for name in NAMES)})
    return Simulation(
        model="overdraft",
        truth=truth,
        files={
            "transactions_overdraft.parquet": rows,
            "accounts_overdraft.csv": accounts.drop(*NAMES, *unrecorded),
        },
        options={"bank_id": BANK, **given.model_dump(include=set(Schedule.model_fields))},
        details={"overdraft_accounts": accounts.select("account_id", *NAMES)},
    )


def _holders(given: Parameters, size: int, random: np.random.Generator) -> list[_Holder]:
    """A Latin hypercube, so that even a few types have the population's means."""
    count = min(size, given.types)
    strata = np.array([(random.permutation(count) + 0.5) / count for _ in range(11)]).T
    normal = ndtri(strata)
    centre, spread = from_moments(
        *(np.array([getattr(given, name + end) for name in NAMES]) for end in ("", "_spread"))
    )
    tastes = natural(centre + spread * normal[:, :6])
    mixed = np.array(list(_CYCLES))[np.searchsorted(np.cumsum(_MIX)[:-1], strata[:, 6])]
    return [
        _Holder(
            Tastes(*tastes[n].tolist()),
            str(mixed[n]) if given.pay_cycle == "mixed" else given.pay_cycle,
            given.daily_pay * math.exp(0.3 * normal[n, 7]),
            float(expit(-0.85 + 0.3 * normal[n, 8])),
            0.25 * math.exp(0.2 * normal[n, 9]),
            float(expit(1.2 + 0.35 * normal[n, 10])),
            np.arange(n, size, count),
        )
        for n in range(count)
    ]


def _calendar(frequency: str, days: int, random: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """Days to the next payday, and each day's pay in days' worth."""
    dates = np.datetime64(LAST_DAY) + np.arange(1 - days, 40)
    of_month = (dates - dates.astype("datetime64[M]")).astype(int) + 1
    cycle = _CYCLES[frequency]
    if frequency == "monthly":
        is_payday, worth = of_month == random.integers(1, 29), 365.25 / 12
    elif frequency == "semimonthly":
        is_payday, worth = (of_month == 1) | (of_month == 15), 365.25 / 24
    else:
        is_payday, worth = np.arange(len(dates)) % cycle == random.integers(cycle), cycle
    paydays, day = np.flatnonzero(is_payday), np.arange(days)
    return paydays[np.searchsorted(paydays, day, "right")] - day, is_payday[:days] * float(worth)


def _simulated(task: tuple[Parameters, int, list[_Holder]]) -> tuple[pl.DataFrame, pl.DataFrame]:
    given, seed, holders = task
    schedule = Schedule(**given.model_dump(include=set(Schedule.model_fields)))
    days, shape = given.days + _WARM_UP, math.sqrt(math.log1p(_BILL_SPREAD**2))
    rows, accounts = [], []
    for holder in holders:
        problem = Problem(holder.tastes, holder.budget, schedule, holder.budget.unit)
        regime = [(problem, solved(problem)[1])]
        mean_bill = holder.daily_pay * holder.bill_share / holder.bill_rate
        for number in holder.accounts.tolist():
            random = np.random.default_rng([seed, 1, number])
            to_payday, worth = _calendar(holder.frequency, days, random)
            pay = np.round(worth * holder.daily_pay, 2)
            due = np.repeat(np.arange(days), random.poisson(holder.bill_rate, days))
            sizes = mean_bill * random.lognormal(-(shape**2) / 2, shape, len(due))
            bills = np.round(np.bincount(due, sizes, days), 2)[None].astype(float)
            luck, state = paths.draws(random, 1, days), paths.State(round(20 * problem.unit), 1, 0)
            # Old grievances are not in the extracts, so the history begins with none.
            for span in (slice(0, _WARM_UP), slice(_WARM_UP, days)):
                opening = state.balance
                own = paths.Luck(bills[:, span].copy(), luck[:, span].copy())
                life = paths.live(regime, to_payday[span], pay[span], state, own)[0]
                gap = len(life) - np.flatnonzero(life[:, paths.CHECKED]).max(initial=0)
                state = paths.State(round(life[-1, paths.BALANCE], 2), int(gap), 0)
            forced = life[:, paths.DAYS_UNDER] >= _CHARGE_OFF_DAYS
            ends = np.flatnonzero(forced | (random.random(len(life)) < life[:, paths.LEAVING]))
            last = int(ends[0]) if len(ends) else None
            is_forced = last is not None and bool(forced[last])
            life[:, paths.CHECKED] *= given.record_checks
            flows = pay[_WARM_UP:], bills[0, _WARM_UP:]
            rows.append(_ledger(number, opening, life, *flows, schedule.item_size, last, is_forced))
            reason = None if last is None else "charged off" if is_forced else "better terms"
            accounts.append((number, opening, last, reason, *holder.tastes))
    return _frames(np.concatenate(rows), accounts, given.days)


def _ledger(
    number: int,
    opening: float,
    life: Floats,
    pay: Floats,
    bills: Floats,
    item_size: float,
    last: int | None,
    is_forced: bool,
) -> np.ndarray:
    """Rows of account, day, kind of row, cents and balance, in posting order."""

    def cents(dollars: Floats) -> np.ndarray:
        return np.rint(100 * dollars).astype(np.int64)[:, None]

    spent, fees, bill_fee, lasting, balance = (
        cents(life[:, column])
        for column in (
            paths.SPENT,
            paths.ITEM_FEES,
            paths.BILL_FEE,
            paths.LASTING_FEE,
            paths.BALANCE,
        )
    )
    items = life[:, paths.ITEMS].astype(np.int64)[:, None]
    place = np.arange(int(items.max(initial=1)))
    overdrawn = np.clip(-(balance + fees + bill_fee + lasting), 0, spent) * (items > 0)

    def split(total: np.ndarray, each: np.ndarray | int) -> np.ndarray:
        return np.where(place == items - 1, total - each * place, each * (place < items))

    final = np.zeros_like(balance)
    if last is not None:
        final[last] = -balance[last]
    blocks = [
        (0, cents(pay)),
        (1, -cents(bills)),
        (2, life[:, paths.CHECKED].astype(np.int64)[:, None]),
        (3, np.hstack([overdrawn - spent, -split(overdrawn, math.floor(100 * item_size))])),
        (4, np.hstack([-bill_fee, -split(fees, fees // np.maximum(items, 1))])),
        (5, -lasting),
        (7 if is_forced else 6, final),
    ]
    kinds = np.concatenate([np.full(block.shape[1], kind) for kind, block in blocks])
    amounts = np.hstack([block for _, block in blocks])[: None if last is None else last + 1]
    day, column = np.nonzero(amounts)
    posted = amounts[day, column] * (kinds[column] != 2)
    running = round(100 * opening) + posted.cumsum()
    owner = np.full(len(day), number)
    return np.column_stack([owner, day, kinds[column], posted, running]).astype(np.int32)


def _frames(
    rows: np.ndarray, accounts: list[tuple[Any, ...]], days: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    first = (LAST_DAY - date(1970, 1, 1)).days + 1 - days
    names = {"number": pl.Int32, "opening": pl.Float64, "last": pl.Int32, "close_reason": pl.String}
    account_id = pl.format("OD{}", pl.col("number").cast(pl.String).str.zfill(7)).alias(
        "account_id"
    )

    def worded(words: Any) -> pl.Expr:
        kinds = pl.Enum(sorted(set(words) - {None}))
        return pl.lit(pl.Series(list(words), dtype=kinds)).gather("row")

    kinds, channels = zip(*_ROWS.values(), strict=True)
    columns = ["number", "day", "row", "amount", "balance"]
    ledger = pl.DataFrame(rows, schema=columns, orient="row").select(
        account_id,
        (pl.col("day") + first).cast(pl.Date).alias("posted_date"),
        (pl.col("amount", "balance").cast(pl.Decimal(18, 2)) / 100).cast(pl.Decimal(18, 2)),
        description=worded(_ROWS),
        kind=worded(kinds),
        channel=worded(channels),
    )
    schema = {**names, **dict.fromkeys(NAMES, pl.Float64)}
    master = pl.DataFrame(accounts, schema=schema, orient="row").select(
        *NAMES,
        account_id=account_id,
        bank_id=pl.lit(BANK),
        product=pl.lit("checking"),
        opened_date=pl.lit(first - _WARM_UP).cast(pl.Date),
        closed_date=(pl.col("last") + first).cast(pl.Date),
        close_reason="close_reason",
        opening_balance=pl.col("opening").round(2).cast(pl.Decimal(18, 2)),
        overdraft_opt_in=pl.lit(True),
    )
    return ledger, master
