"""`network`: open and close several of one owner's sites at once, or find the best few."""

from __future__ import annotations

import numpy as np
import polars as pl

from ....store.errors import FitError, UsageError
from ...results.result import Estimate, Result
from ...sample import Floats
from ..data.inputs import Inputs
from ..economics.kernels import Flags
from ..economics.today import Today
from ..estimator import cautions
from ..estimator.ridge_intervals import interval
from ..tables import NETWORK_SITES, NETWORK_STEPS
from . import advice
from .candidates import is_searched, more_sites, planner
from .options import Network
from .parameters import DEMAND, MONEY, Basis, basis_of, with_draws
from .plans import Action, Effect, Plan, Step

_NOTHING_TO = {
    "close": "no machine left to close in these counties.",
    "open": "no candidates in these counties. List sites with has_atm false in atm_sites.",
}
_SIDES = ("closing_profit", "opening_profit")
# What each sum of money rests on.
_DOLLARS = {
    "profit": MONEY,
    "revenue": (*DEMAND, "price", "foreign_share"),
    "interchange_saved": (*DEMAND, "price", "foreign_share"),
    "teller_savings": (*DEMAND, "foreign_share", "teller_cost", "deposit_cost"),
}
_DIVERSION = "No opening or closing was observed, so where a machine's users go is the model's."


def run_network(fit: Result | None, inputs: Inputs, chosen: Network) -> Result:
    basis = basis_of(fit, inputs, chosen.supplied)
    _check_basis(basis, chosen)
    owner_id = planner(inputs, chosen)
    added = more_sites(inputs, chosen, owner_id)
    today = Today(inputs, basis.every, basis.by_volumes, f"owner {owner_id}", added)
    owner = int(today.area.owner[today.sites["owner_id"].eq_missing(owner_id).arg_true()[0]])
    if today.only not in (None, owner):
        raise FitError(
            f"The fit counted another bank's customers alone, and says nothing of {owner_id}'s "
            "machines. Fit again with foreign_share set."
        )
    plan = Plan(today, today.demand(), owner, chosen.branch_cost or 0.0)
    before, had = plan.transactions, plan.demand.outlets.machines
    is_searchable = plan.is_own & is_searched(today.sites, chosen).to_numpy()
    steps, effects, idle = _taken(today, plan, chosen, owner_id, is_searchable)

    every = [effects, *_replayed(today, plan, steps, basis.spread)]
    by_step = {
        name: np.array([[getattr(effect, name) for effect in draw] for draw in every])
        for name in (*Effect._fields, "profit")
    }
    own = plan.is_own & today.sites["is_chosen"].to_numpy()
    has = plan.demand.outlets.machines
    added_machines = float((has - had).sum())  # a fraction, if a machine was only likely
    opens = np.array([step.action.startswith("open") for step in steps], np.bool_)
    estimates = (
        Estimate("transactions_today", before[own].sum()),
        Estimate(
            "machines_change",
            int(added_machines) if added_machines.is_integer() else added_machines,
        ),
        *(
            with_draws(f"{side}_change", by_step["profit"] @ among)
            for side, action, among in zip(_SIDES, ("close", "open"), (~opens, opens), strict=True)
            if among.any() or action in idle
        ),
        *[with_draws("transactions_opened", by_step["at_site"] @ opens)] * bool(opens.any()),
        *(
            with_draws(f"{name}_change", by_step[name].sum(axis=1))
            for name in (*_DOLLARS, "fixed_cost", "transactions")
        ),
    )
    table = _steps_table(today, steps, by_step)
    sites = today.sites.with_columns(transactions_today=before, transactions=plan.transactions)
    proviso = cautions.NOTHING_ESTIMATED if basis.source == "supplied" else cautions.proviso(today)
    shown = table.with_columns(site=pl.Series(advice.labels(table), dtype=pl.String))
    result = Result(
        model="atm",
        scenario="network",
        estimates=estimates,
        findings=advice.findings({e.name: e for e in estimates}, table, idle, proviso),
        diagnostics={
            "parameter_source": basis.source,
            "owner": owner_id,
            "machines_today": round(had[own].sum()),
            "candidates": int((is_searchable & (had == 0)).sum()),
            "steps": shown.select("action", "site", "transactions", "profit_change").to_dicts(),
            "sensitivity": advice.sensitivity(by_step, opens) if steps else [],
            "_places": table.select("site_id", "latitude", "longitude").to_dicts(),
        },
        warnings=[*basis.doubts, *_doubts(today, own, steps, chosen), *inputs.warnings],
        options=chosen.model_dump(exclude_none=True),
        tables={
            NETWORK_STEPS.name: table,
            NETWORK_SITES.name: sites.filter(own & (had + has > 0)).select(NETWORK_SITES.names),
        },
    )
    is_counted = basis.by_volumes and today.is_measured[own & (had > 0)].all()
    changed = today.sites[[step.site for step in steps]]
    is_quoted = bool(steps) and not changed["fixed_cost"].has_nulls()
    return _graded(result, basis, bool(is_counted), is_quoted, chosen.branch_cost is None)


def _check_basis(basis: Basis, chosen: Network) -> None:
    if basis.fit and basis.source == "failed" and (chosen.sites_to_find or chosen.worst):
        why = next(check.meaning for check in basis.fit.checks if not check.passed)
        raise FitError(
            f"Sites cannot be chosen on a fit that failed its checks. {why} Mend the inputs and "
            "fit again, or name the sites with open and close."
        )
    if chosen.only_gains and not basis.by_volumes:
        raise FitError(
            "Whether a machine pays depends on its volume, and demand was not fitted to any. Load "
            "your machines' weekly withdrawals in atm_sites, and fit again."
        )


def _taken(
    today: Today, plan: Plan, chosen: Network, owner_id: str, is_searchable: Flags
) -> tuple[list[Step], list[Effect], dict[str, str]]:
    """Takes the named steps and then the searches'. Also says why a search took none."""
    had = plan.demand.outlets.machines
    idle: dict[str, str] = {}
    steps = _named_steps(today, plan, chosen, owner_id)
    effects = [plan.take(step) for step in steps]
    searches: dict[Action, tuple[int, Flags]] = {
        "close": (chosen.worst, is_searchable & (had > 0)),
        "open": (chosen.sites_to_find, is_searchable & (had == 0)),
    }
    for action, (count, among) in searches.items():
        among[[step.site for step in steps]] = False
        if count and not among.any():
            raise UsageError(f"{owner_id} has {_NOTHING_TO[action]}")
        for turn in range(min(count, int(among.sum()))):
            step, profit = plan.best(action, among)
            if chosen.only_gains and profit <= 0:
                if not turn:
                    idle[action] = advice.nothing_gains(action, today.sites[[step.site]], profit)
                break
            steps.append(step)
            effects.append(plan.take(step))
            among[step.site] = False
    return steps, effects, idle


def _graded(
    result: Result, basis: Basis, is_counted: bool, is_quoted: bool, is_all_cost: bool
) -> Result:
    measured = ["machines_change"] + ["transactions_today"] * is_counted
    measured += ["fixed_cost_change"] * (is_quoted and is_all_cost)
    dollars = _DOLLARS | dict.fromkeys(_SIDES, MONEY)
    # Fees stay as they are, so after a fit to volumes price matters only to the diversion.
    unused = {"price"} if basis.by_volumes else set()
    unused |= {"fixed_cost"} if is_quoted else set()
    rests_on = {
        **{f"transactions_{name}": DEMAND for name in ("today", "opened", "change")},
        **{f"{name}_change": [s for s in on if s not in unused] for name, on in dollars.items()},
        "fixed_cost_change": ("fixed_cost",),
    }
    modelled = {name: sources for name, sources in rests_on.items() if name not in measured}
    diverted = {f"{name}_change": _DIVERSION for name in ("transactions", *dollars)}
    return basis.grade(result, modelled, measured, diverted)


def _named_steps(today: Today, plan: Plan, chosen: Network, owner_id: str) -> list[Step]:
    """Closings come first."""
    outlets, steps = plan.demand.outlets, []
    asked: dict[Action, tuple[list[str], Flags, str]] = {
        "close_branch": (chosen.close_branches, outlets.branches > 0, "is not a branch"),
        "close": (chosen.close, outlets.machines > 0, "has no machine"),
        "open_branch": (chosen.open_branches, outlets.branches == 0, "is a branch already"),
        "open": (chosen.open, outlets.machines < 1, "has a machine already"),
    }
    for action, (names, is_possible, otherwise) in asked.items():
        for name in names:
            site = int((today.sites["site_id"] == name).arg_true()[0])
            if not plan.is_own[site]:
                raise UsageError(
                    f"Site {name} is not {owner_id}'s. A network is one owner's: to put a machine "
                    "beside it, list a site of your own at that place."
                )
            if not is_possible[site]:
                raise UsageError(f"{action} cannot take site {name}, which {otherwise}.")
            steps.append(Step(action, site))
    return steps


def _replayed(today: Today, plan: Plan, steps: list[Step], spread: float) -> list[list[Effect]]:
    """The same steps at each draw of the parameters, the forecasts' misses and the diversion."""
    sites = [step.site for step in steps]
    is_changed = np.isin(np.arange(today.sites.height), sites)
    area = today.area.narrowed(today.area.is_outlet | is_changed, plan.is_own)
    shocks = today.shocks(len(steps) + 1)
    luck = np.exp(today.errors(spread)[sites] * shocks[:, 1:])
    plans = (Plan(today, demand, plan.owner, plan.branch_cost) for demand in today.drawn(area))
    return [
        [again.take(step, by, diversion) for step, by in zip(steps, row, strict=True)]
        for again, row, diversion in zip(plans, luck, shocks[:, 0], strict=True)
    ]


def _steps_table(today: Today, steps: list[Step], by_step: dict[str, Floats]) -> pl.DataFrame:
    profit = by_step["profit"]
    ends = interval(profit[1:]) if len(profit) > 1 else np.full((2, len(steps)), np.nan)
    return (
        today.sites[[step.site for step in steps]]
        .with_columns(
            step=pl.int_range(1, len(steps) + 1, dtype=pl.Int32),
            action=pl.Series([step.action for step in steps], dtype=pl.String),
            transactions=by_step["at_site"][0],
            transactions_change=by_step["transactions"][0],
            profit_change=profit[0],
            profit_change_low=pl.Series(ends[0]).fill_nan(None),
            profit_change_high=pl.Series(ends[1]).fill_nan(None),
        )
        .select(NETWORK_STEPS.names)
    )


def _doubts(today: Today, own: Flags, steps: list[Step], chosen: Network) -> list[str]:
    doubts = cautions.about_equilibria(today.unsettled, [])
    unknown = today.sites.filter(own & today.sites["has_atm"].is_null().to_numpy())
    if unknown.height and not today.by_volumes:
        chance = unknown["chance"].mean()
        taken = "as the model expects" if chance else "to have none"
        doubts.append(
            f"The owner's sites at which a machine is not known, taken {taken}: "
            f"{unknown.height:,}, such as {unknown['site_id'][0]}. Fill in has_atm."
        )
    if any(step.action.endswith("branch") for step in steps):
        cost = (
            "" if chosen.branch_cost is not None else " Nor is its running cost: set branch_cost."
        )
        doubts.append(
            "A branch counts only as a place to get cash. The deposits and loans that come or go "
            f"with it are not in these figures.{cost}"
        )
    return doubts
