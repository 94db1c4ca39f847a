"""Households gathered into types, by previous lender, choice set and income."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...sample import Codes, Floats
from .decisions import Decisions
from .menu import Menu

INCOME_GROUPS = 8
_INCOME_CAP = 0.999


@dataclass(frozen=True)
class Incomes:
    """How income is standardised and grouped, and the loan that goes with it.

    Each group between `edges` is stood for by two `nodes`, which have its first three moments.
    """

    mean: float
    sd: float
    cap: float
    edges: Floats
    nodes: Floats
    node_weights: Floats
    loan_slope: float

    def standardised(self, income: pl.Series) -> Floats:
        """An unknown income is taken to be the mean."""
        values = np.minimum(income.fill_null(self.mean).to_numpy(), self.cap)
        return np.asarray((values - self.mean) / self.sd if self.sd else 0 * values, np.float64)

    def group(self, standardised: Floats) -> Codes:
        return np.searchsorted(self.edges, standardised)

    def loan(self, standardised: Floats) -> Floats:
        """The expected loan, as a multiple of that at the mean income."""
        return np.maximum(1 + self.loan_slope * standardised, 0.1)


@dataclass(frozen=True)
class Population:
    """The market's make-up, weighted by loan size. The last previous lender is none.

    `cells` are shares by month, previous lender and income group. `mix` splits a cell by choice
    set (without and with the restricted products) and income node. `can_exit` is 1 for the
    previous lenders whose households have the choice of no loan. `first_time` is the number of
    households with no loan in a month, counted in mean loans.
    """

    cells: Floats
    mix: Floats
    can_exit: Floats
    households_a_year: float
    first_time: float


def describe_incomes(income: pl.Series, weight: Floats, balance: pl.Series) -> Incomes:
    known = income.is_not_null().to_numpy()
    values, shares = income.to_numpy()[known], weight[known] / max(weight[known].sum(), 1e-300)
    cap = float(np.quantile(values, _INCOME_CAP)) if known.any() else 0.0
    values = np.minimum(values, cap)
    mean = float(shares @ values)
    sd = float(np.sqrt(shares @ (values - mean) ** 2))
    if sd <= 1e-9 * mean or not known.any():
        return Incomes(mean, 0.0, cap, np.zeros(0), np.zeros(2), np.full(2, 0.5), 0.0)
    scaled, loans = (values - mean) / sd, balance.to_numpy()[known]
    lent = ~np.isnan(loans)
    slope, level = 0.0, 1.0
    if lent.any() and np.ptp(scaled[lent]):
        slope, level = np.polyfit(scaled[lent], loans[lent], 1, w=np.sqrt(shares[lent]))
    return Incomes(mean, sd, cap, *quadrature(scaled, shares), slope / level if level > 0 else 0.0)


def quadrature(values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The edges of groups of equal weight, and each group's two Gaussian nodes and weights."""
    steps = np.arange(1, INCOME_GROUPS) / INCOME_GROUPS
    edges = np.quantile(values, steps, weights=weights, method="inverted_cdf")
    group = np.searchsorted(edges, values)

    def means(of: Floats) -> Floats:
        totals = np.bincount(group, weights, INCOME_GROUPS)
        return np.bincount(group, weights * of, INCOME_GROUPS) / np.maximum(totals, 1e-300)

    centre = means(values)
    sd = np.sqrt(means((values - centre[group]) ** 2))
    half_skew = means((values - centre[group]) ** 3) / np.maximum(sd, 1e-6) ** 3 / 2
    offsets = half_skew[:, None] + np.outer(np.hypot(1, half_skew), [-1, 1])
    node_weights = np.abs(offsets[:, ::-1]) / np.ptp(offsets, axis=1, keepdims=True)
    return edges, (centre[:, None] + sd[:, None] * offsets).ravel(), node_weights.ravel()


def previous_codes(rows: pl.DataFrame, menu: Menu) -> Codes:
    count = len(menu.lenders)
    codes = rows["previous"].replace_strict(menu.lenders, range(count), default=count)
    return codes.fill_null(count).to_numpy().astype(np.intp)


def type_mix(eligible_share: Floats, incomes: Incomes) -> Floats:
    """From each cell's share that may take restricted products, the `mix` of a population."""
    by_set = np.repeat(np.stack([1 - eligible_share, eligible_share], axis=1), 2, axis=2)
    loans = (incomes.node_weights * incomes.loan(incomes.nodes)).reshape(-1, 2)
    return np.asarray(by_set * (loans / loans.sum(axis=1, keepdims=True)).ravel(), np.float64)


def describe_population(
    decisions: Decisions, menu: Menu, incomes: Incomes, months: range, current: range
) -> Population:
    """Loans falling due are counted exactly. First-time buyers are held at their monthly mean."""
    lenders, groups = len(menu.lenders), len(incomes.edges) + 1
    due, rows = decisions.due, decisions.rows
    income = incomes.standardised(due["income"])
    place = (previous_codes(due, menu), incomes.group(income))
    cells, eligible = np.zeros((len(months), lenders + 1, groups)), np.zeros((lenders + 1, groups))
    np.add.at(cells, (due["month"].to_numpy() - months.start, *place), incomes.loan(income))
    np.add.at(eligible, place, incomes.loan(income) * due["eligible"].to_numpy())
    eligible /= np.maximum(cells.sum(axis=0), 1e-300)

    first_time = rows.filter(
        pl.col("previous").is_null(), pl.col("month").is_between(current.start, current.stop - 1)
    )
    surveyed = bool((first_time["kind"] == "no_loan").any())
    first_time = first_time.filter("can_exit") if surveyed else first_time
    span = first_time["month"].n_unique() if surveyed else len(current)
    income, weight = incomes.standardised(first_time["income"]), first_time["weight"].to_numpy()
    cells[:, -1] = np.bincount(incomes.group(income), weight * incomes.loan(income), groups) / span

    can_exit = np.append(np.full(lenders, (rows["kind"] == "repaid").any()), surveyed)
    return Population(
        cells / np.maximum(cells.sum(axis=(1, 2), keepdims=True), 1e-300),
        type_mix(eligible, incomes),
        can_exit.astype(np.float64),
        12 * (due.height / len(months) + float(weight.sum()) / span),
        float(cells[0, -1].sum()),
    )
