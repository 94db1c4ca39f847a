"""The accounts that can be fitted, and their days as arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from ....store.errors import FitError
from ..economics.problem import GRID, LONGEST_GAP, RATIO_CAP, Floats
from ..economics.scales import Kind, Model, budget_coordinates
from ..estimator import likelihood
from ..estimator.likelihood import Singles
from ..options import Options
from .sources import Source

LEAST_DAYS = 14
LEAST_SPENDING_DAYS = 5
LEAST_UNIT = 5.0
_AMPLE_DAYS = 5
ACCOUNTS_A_READ = 1000
_MONEY = ("opening_balance", "income", "bills", "spending", "fees", "transfers", "other")
_COUNTS = ("balance_checks", "days_since_check", "days_to_payday", "days_since_payday")
_READ = f"""
    SELECT account_id, date, {", ".join(f"{name}::DOUBLE AS {name}" for name in _MONEY)},
        {", ".join(_COUNTS)}, pay_cycle_days, is_anchored, overdrafts,
        fee_ratio::DOUBLE AS fee_ratio, worst_fee_ratio::DOUBLE AS worst_fee_ratio,
        closure IS NOT NULL AS is_last, coalesce(closure::VARCHAR <> 'forced', false) AS is_closed
    FROM account_days
    WHERE account_id BETWEEN $low AND $high AND account_id IN (FROM wanted)"""


@dataclass(frozen=True)
class Census:
    """The accounts that are worth reading, in order, and what the data hold of them."""

    accounts: pl.Series
    has_checks: bool
    has_closures: bool
    first_day: date
    last_day: date
    funnel: list[tuple[str, int]]


@dataclass(frozen=True)
class Panel:
    """Account n's usable days are `days[starts[n]:starts[n + 1]]`, and `later` marks held-out ones.

    `overdrew` says where spending overdrew, and `free_band` is the band of the whole balance.
    """

    accounts: pl.DataFrame
    days: Singles
    starts: np.ndarray
    later: np.ndarray
    overdrew: np.ndarray
    free_band: np.ndarray
    funnel: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.accounts.height

    def days_of(self, account: int) -> Singles:
        return self.days[self.starts[account] : self.starts[account + 1]]

    def column(self, name: str) -> Floats:
        return self.accounts[name].cast(pl.Float64).to_numpy()

    def kind(self, account: int) -> Kind:
        return Kind(*self.accounts.select(Kind._fields).row(account))

    def classes(self) -> np.ndarray:
        """Accounts can share solutions only if they have the same number here."""
        return self.accounts.select(2 * pl.col("cycle_days") + pl.col("declines")).to_numpy()[:, 0]

    def coordinates(self) -> Floats:
        names = ("unit", "daily_bills", "bill_chance", "spending_chance")
        return budget_coordinates(*map(self.column, names))

    def taking(self, accounts: np.ndarray, days: np.ndarray | None = None) -> Panel:
        """Those `accounts`, which are in order, with only the `days` that are marked."""
        owner = np.repeat(np.arange(len(self)), np.diff(self.starts))
        kept = np.isin(owner, accounts) & (True if days is None else days)
        starts = np.r_[0, np.cumsum(np.bincount(owner[kept], minlength=len(self))[accounts])]
        marks = self.later[kept], self.overdrew[kept], self.free_band[kept]
        return Panel(self.accounts[accounts], self.days[kept], starts, *marks)


def census(source: Source, options: Options) -> Census:
    found = source.sql(f"""
        SELECT account_id, min(date) AS first_day, max(date) AS last_day,
            bool_or(is_anchored) AS is_anchored,
            count(*) FILTER (is_anchored AND days_to_payday IS NOT NULL) >= {LEAST_DAYS} AS is_paid,
            count(*) FILTER (balance_checks > 0) AS checks,
            count(*) FILTER (closure::VARCHAR <> 'forced') AS closures
        FROM account_days GROUP BY ALL ORDER BY ALL""")
    if found.is_empty():
        raise FitError(
            "The overdraft model needs account_days, which is empty. Load the transactions of "
            "checking accounts, then run `bankmicro refresh`."
        )
    funnel = [("with transactions", found.height)]
    rules = {
        "whose balance is known": pl.col("is_anchored"),
        f"with {LEAST_DAYS} days on a known pay calendar": pl.col("is_paid"),
    }
    if options.bank_id is not None:
        banks = source.accounts_of(options.bank_id).implode()
        rules = {f"of bank {options.bank_id}": pl.col("account_id").is_in(banks), **rules}
    for rule, holds in rules.items():
        found = found.filter(holds)
        funnel.append((rule, found.height))
    if found.is_empty():
        raise too_few(funnel)
    if options.max_accounts and found.height > options.max_accounts:
        found = found[sample(found.height, options.max_accounts, options.seed)]
        funnel.append(("in the sample", found.height))
    seen = (pl.sum("checks", "closures") > 0, pl.min("first_day"), pl.max("last_day"))
    checks, closures, first_day, last_day = found.select(seen).row(0)
    return Census(found["account_id"], checks, closures, first_day, last_day, funnel)


def too_few(funnel: Sequence[tuple[str, int]]) -> FitError:
    steps = "; ".join(f"{count:,} {rule}" for rule, count in funnel)
    return FitError(
        f"Too few accounts can be fitted: {steps}. The model needs checking accounts with regular "
        "pay, everyday spending, and either running balances or an opening_balance."
    )


def sample(count: int, most: int, seed: int) -> np.ndarray:
    return np.sort(np.random.default_rng([seed, count]).permutation(count)[:most])


def read_panel(source: Source, accounts: pl.Series, model: Model, cut: date | None = None) -> Panel:
    """Days after `cut` are held out, and say nothing of an account's budget."""
    parts = [_panel(rows, model, cut) for rows in _reads(source, accounts)]
    lengths = np.concatenate([np.diff(part.starts) for part in parts])
    days, later, overdrew, free_band = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("days", "later", "overdrew", "free_band")
    )
    funnel = {rule: sum(part.funnel[rule] for part in parts) for rule in parts[0].funnel}
    joined = source.with_opt_in(pl.concat(part.accounts for part in parts))
    # Where purchases overdraw as freely without opt-in, the flag is stale or is not acted on.
    heeds_flag = pl.col("overdrawing_days") <= 2 + 0.02 * pl.col("spending_days")
    declines = pl.col("opt_in").eq_missing(False) & heeds_flag & model.reads_opt_in
    joined = joined.with_columns(declines=declines)
    return Panel(joined, days, np.r_[0, np.cumsum(lengths)], later, overdrew, free_band, funnel)


def _reads(source: Source, accounts: pl.Series) -> Iterator[pl.DataFrame]:
    for at in range(0, len(accounts), ACCOUNTS_A_READ):
        wanted = accounts[at : at + ACCOUNTS_A_READ]
        rows = source.sql(_READ, {"low": wanted[0], "high": wanted[-1]}, wanted=wanted.to_frame())
        owner = pl.col("account_id").cast(pl.Enum(wanted)).to_physical().cast(pl.Int64)
        rows = rows.with_columns(owner=owner)
        yield rows.sort(pl.col("owner") * (1 << 20) + pl.col("date").to_physical())


def _panel(rows: pl.DataFrame, model: Model, cut: date | None) -> Panel:
    c = pl.col
    # A closing account is emptied, which is neither spending nor a loss of income.
    moved = pl.when(c("is_last")).then(0).otherwise(c("transfers") + c("other"))
    balance = c("opening_balance") + c("income") - c("bills") + moved
    is_emptied = c("is_last") & ((balance - c("spending") - c("fees")).abs() < 0.005)
    spent = pl.when(is_emptied).then(0).otherwise(c("spending").clip(0))
    unchecked = pl.when(pl.int_range(pl.len()).over("owner") >= LONGEST_GAP).then(LONGEST_GAP)
    gap = c("days_since_check").fill_null(unchecked) if model.has_checks else pl.lit(1)
    cycle = c("pay_cycle_days").drop_nulls().mode().min().over("owner")
    rows = rows.with_columns(
        balance=balance,
        spent=spent,
        is_emptied=is_emptied,
        inflow=c("income") + moved,
        evening=balance - spent - c("fees"),
        gap=gap.clip(1, LONGEST_GAP),
        cycle_days=cycle,
        later=c("date") > cut if cut else pl.lit(False),
        is_ready=(c("is_anchored") & gap.is_not_null() & (c("pay_cycle_days") == cycle)).fill_null(
            False
        ),
    ).with_columns(seen=c("is_ready").cum_sum().over("owner"))
    accounts = _budgets(rows.filter(~c("later")))
    rules = {
        f"with {LEAST_DAYS} such days since a check or {LONGEST_GAP} without": c("ready")
        >= LEAST_DAYS,
        f"that spend on {LEAST_SPENDING_DAYS} days": c("spending_days") >= LEAST_SPENDING_DAYS,
        "with income left after bills": c("unit") >= LEAST_UNIT,
        "whose usual balance is within the grid": (c("usual_balance") / c("unit")).is_between(
            GRID.balances[0], GRID.balances[-2]
        ),
    }
    funnel = {}
    for rule, holds in list(rules.items())[0 if model.has_checks else 1 :]:
        accounts = accounts.filter(holds, c("ready") >= LEAST_DAYS)
        funnel[rule] = accounts.height
    place = np.full(int(rows["owner"].max() or 0) + 1, -1)  # type: ignore[arg-type]
    place[accounts["owner"].to_numpy()] = np.arange(accounts.height)
    rows = rows.filter(c("is_ready") & (place[rows["owner"].to_numpy()] >= 0))
    owner = place[rows["owner"].to_numpy()]
    unit = accounts["unit"].to_numpy()[owner]
    starts = np.searchsorted(owner, np.arange(accounts.height + 1))
    bands = np.empty((2, rows.height), np.int8)
    amounts = rows.select("spent", "balance").to_numpy().T
    for n, edges in enumerate(likelihood.band_edges(accounts["unit"].to_numpy())):
        own = slice(starts[n], starts[n + 1])
        bands[:, own] = np.searchsorted(edges, amounts[:, own])
    # An account is in the sample only once it has LEAST_DAYS, so no earlier day risks a closure.
    at_risk = (c("seen") >= LEAST_DAYS) & (c("is_closed") | ~c("is_last")) & model.has_closures
    worst = c("worst_fee_ratio").fill_null(0)
    days = rows.select(
        balance=c("balance") / unit,
        to_payday="days_to_payday",
        gap="gap",
        grievance=(worst / RATIO_CAP).clip(0, 1),
        checked=(c("balance_checks") > 0).cast(pl.Int8) if model.has_checks else pl.lit(-1),
        band=pl.when("is_emptied").then(-1).otherwise(pl.Series(bands[0])),
        evening=c("evening") / unit,
        evening_grievance=(pl.max_horizontal(worst, "fee_ratio") / RATIO_CAP).clip(0, 1),
        closed=pl.when(at_risk).then(c("is_closed").cast(pl.Int8)).otherwise(-1),
    ).cast(pl.Float32)
    overdrew = (amounts[0] > 0) & (amounts[0] > amounts[1] + 0.005)
    matrix = np.ascontiguousarray(days.to_numpy(), np.float32)
    return Panel(
        accounts.drop("owner"), matrix, starts, rows["later"].to_numpy(), overdrew, bands[1], funnel
    )


def _budgets(rows: pl.DataFrame) -> pl.DataFrame:
    """Each account's income, bills and last state. Pay is averaged over whole cycles only."""
    c = pl.col
    paydays = c("date").filter(c("days_since_payday") == 0)
    whole = c("date").is_between(paydays.min(), paydays.max(), closed="right")
    is_payday, has_bills, spends = (
        c("days_since_payday").eq_missing(0),
        c("bills") > 0,
        c("spent") > 0.5,
    )
    # Only with money in hand does no spending mean no occasion. Half of an impatient holder's days
    # may have none, and a chance read from them would make her unit too large.
    ample = (_AMPLE_DAYS * c("spent").mean()).clip(*map(c("balance").quantile, (0.5, 0.75)))
    at_ease = ~c("is_last") & (c("balance") >= ample)
    found = rows.group_by("owner", maintain_order=True).agg(
        c("account_id", "cycle_days").first(),
        days=pl.len(),
        ready=c("is_ready").sum(),
        spending_days=(spends & c("is_ready")).sum(),
        whole_days=whole.sum(),
        daily_income=c("inflow").filter(whole).mean(),
        one_pay=(c("inflow").filter(is_payday).mean() / c("cycle_days").first()),
        irregular=c("inflow").filter(c("days_since_payday") > 0).var().fill_null(0),
        daily_bills=c("bills").mean().clip(0),
        bill_variance=c("bills").var(),
        bill_chance=has_bills.mean().clip(0.01, 0.9),
        bill_spread=(c("bills").filter(has_bills).std() / c("bills").filter(has_bills).mean()),
        spending_chance=((spends & at_ease).sum() + 1) / (at_ease.sum() + 2),
        usual_balance=c("balance").median(),
        closures=c("is_closed").sum(),
        overdrawing_days=(spends & (c("spent") > c("balance") + 0.005)).sum(),
        last_day=c("date").last(),
        is_open=~c("is_last").last() & c("days_to_payday").last().is_not_null(),
        balance=c("evening").last(),
        days_to_payday=c("days_to_payday").last(),
        days_since_check=pl.when(c("balance_checks").last() > 0)
        .then(1)
        .otherwise(c("gap").last() + 1),
        worst_fee_ratio=pl.max_horizontal(c("worst_fee_ratio", "fee_ratio").last()).fill_null(0),
        recent_overdraft_weeks=_recent_weeks(),
    )
    net = c("daily_income").fill_null(c("one_pay")) - c("daily_bills")
    noise = c("bill_variance") / c("days") + c("irregular") / c("whole_days").clip(c("cycle_days"))
    chance = c("spending_chance").clip(0.03, 0.98)
    return found.with_columns(
        spending_chance=chance,
        unit=net / chance,
        drift_sd=(noise.sqrt() / net).clip(0.005, 0.5),
        bill_spread=c("bill_spread").fill_null(0.5).clip(0.1, 3),
    ).drop("bill_variance", "irregular", "one_pay", "whole_days", "daily_income")


def _recent_weeks() -> pl.Expr:
    """The share of the last thirteen weeks in which the account overdrew."""
    age = (pl.col("date").last() - pl.col("date")).dt.total_days()
    weeks = (age // 7).filter((age < 91) & (pl.col("overdrafts") > 0)).n_unique()
    return weeks / (pl.len() / 7).clip(1, 13)
