"""Policy functions: each lender's rates as a quadratic in the few states that it attends to."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ...sample import Codes, Floats
from ..data.menu import Menu
from .kernels import lasso_path
from .states import FUNDING, States

# A term is the product of the states that it lists.
Terms = list[tuple[int, ...]]
LEAST_MONTHS_TO_SELECT = 18
_PENALTIES = np.geomspace(0.95, 0.002, 28)
_TOLERANCE = 0.01
# A term stays if it improves the forecasts by this many standard errors.
_EVIDENCE = 1.645


@dataclass(frozen=True)
class Policies:
    """For each lender, its terms, and their coefficients by kind of customer and offer.

    Its last `shared` terms have one coefficient for all its offers.
    """

    terms: list[Terms]
    shared: list[int]
    coefficients: list[Floats]

    def attended(self, lender: int) -> list[int]:
        """The lender's sparse state. Its costs depend on funding, so that is always there."""
        return sorted({FUNDING, *(state for term in self.terms[lender] for state in term)})

    def rates(self, standardised: Floats) -> Floats:
        pairs = zip(self.terms, self.coefficients, strict=True)
        parts = [np.tensordot(design(standardised, terms), values, 1) for terms, values in pairs]
        return np.concatenate(parts, axis=2)

    def without(
        self, months: Codes | int, standardised: Floats, rates: Floats, menu: Menu
    ) -> Policies:
        """The same terms, fitted with some months left out."""
        kept = np.delete(np.arange(len(rates)), months)
        return fit_policies(self.terms, self.shared, standardised[kept], rates[kept], menu)


def design(standardised: Floats, terms: Terms) -> Floats:
    return np.column_stack([standardised[:, list(term)].prod(axis=1) for term in [(), *terms]])


def polynomial(states: list[int], degree: int = 2) -> Terms:
    return [term for n in range(degree) for term in combinations_with_replacement(states, n + 1)]


def fit_policies(
    terms: list[Terms], shared: list[int], standardised: Floats, rates: Floats, menu: Menu
) -> Policies:
    """Least squares on the chosen terms."""
    coefficients = []
    for lender, (own, count) in enumerate(zip(terms, shared, strict=True)):
        columns, values = design(standardised, own), rates[:, :, menu.of(lender)]
        split = columns.shape[1] - count
        common = np.tensordot(np.linalg.pinv(columns, 1e-9)[split:], values, 1)
        common = common.mean(axis=2, keepdims=True).repeat(values.shape[2], axis=2)
        rest = values - np.tensordot(columns[:, split:], common, 1)
        separate = np.tensordot(np.linalg.pinv(columns[:, :split], 1e-9), rest, 1)
        coefficients.append(np.concatenate([separate, common]))
    return Policies(terms, shared, coefficients)


def select_terms(states: States, standardised: Floats, rates: Floats, forced: Terms) -> Terms:
    """One lender's terms. `rates` has a column for each of its rates, and a row for each month.

    The funding rate is always in. A quadratic in it and the overall shares is offered first. Shares
    by income half follow, then by quarter and by eighth, until a step adds nothing.
    """
    varies = states.sd > 0
    chosen = [term for term in [(FUNDING,), *forced] if varies[term[0]]]
    if len(rates) < LEAST_MONTHS_TO_SELECT:
        return chosen
    for count in np.unique(states.splits):
        offered = np.flatnonzero(varies & (states.splits == count)).tolist()
        terms = polynomial(offered) if count == 1 else [(state,) for state in offered]
        terms = [term for term in terms if term not in chosen]
        added = _select(design(standardised, [*chosen, *terms]), rates, 1 + len(chosen))
        chosen += [terms[place] for place in added]
        if count > 1 and not added:
            break
    return chosen


class _Forecasts:
    """One-month-ahead forecasts by least squares on the first `fixed` columns and some others."""

    def __init__(self, columns: Floats, rates: Floats, fixed: int) -> None:
        self.columns, self.rates, self.fixed = columns, rates, fixed
        self.folds = np.arange(max(len(rates) // 3, fixed + 4), len(rates))
        self._known: dict[tuple[int, ...], Floats] = {}

    def errors(self, support: tuple[int, ...]) -> Floats:
        """Each fold's mean squared error."""
        if support not in self._known:
            x = self.columns[:, [*range(self.fixed), *(self.fixed + k for k in support)]]
            grams = np.cumsum(x[:, :, None] * x[:, None], axis=0)[self.folds - 1]
            pulls = np.linalg.solve(grams + 1e-8 * np.eye(x.shape[1]), x[self.folds, :, None])
            earlier = np.arange(len(x)) < self.folds[:, None]
            forecasts = (pulls[:, :, 0] @ x.T * earlier) @ self.rates
            self._known[support] = np.mean((self.rates[self.folds] - forecasts) ** 2, axis=1)
        return self._known[support]


def _select(columns: Floats, rates: Floats, fixed: int) -> tuple[int, ...]:
    """The Lasso's choice among the columns after the first `fixed`, which are partialled out.

    The penalty is the one whose post-Lasso forecasts are best, each from the months before it.
    """
    forecasts = _Forecasts(columns, rates, fixed)
    if columns.shape[1] == fixed or len(forecasts.folds) < 2:
        return ()
    scale = _residuals(columns[:, fixed:], columns[:, :fixed]).std(axis=0)
    scale = np.where(scale > 1e-9, scale, np.inf)

    def moments(months: int) -> tuple[Floats, Floats]:
        x = _residuals(columns[:months, fixed:], columns[:months, :fixed]) / scale
        return x.T @ x / months, x.T @ rates[:months] / months

    largest = float(np.linalg.norm(moments(len(rates))[1], axis=1).max())
    if largest < 1e-9:
        return ()
    penalties = largest * np.append(100, _PENALTIES)

    def supports(months: int) -> list[tuple[int, ...]]:
        gram, cross = moments(months)
        path = np.zeros((len(penalties), *cross.shape))
        count = lasso_path(gram, cross, penalties, (months - fixed) // 3, _TOLERANCE, path)
        found = [tuple(np.flatnonzero(rows.any(axis=1)).tolist()) for rows in path[:count]] or [()]
        return found + found[-1:] * (len(penalties) - len(found))

    errors = [
        [forecasts.errors(support)[fold] for support in supports(int(months))]
        for fold, months in enumerate(forecasts.folds)
    ]
    return _pruned(forecasts, supports(len(rates))[int(np.mean(errors, axis=0).argmin())])


def _pruned(forecasts: _Forecasts, support: tuple[int, ...]) -> tuple[int, ...]:
    """Drop, one at a time, terms that came in only because they resemble the right ones."""
    while support:
        shorter = [tuple(k for k in support if k != dropped) for dropped in support]
        losses = np.array([forecasts.errors(s) - forecasts.errors(support) for s in shorter])
        margins = losses.mean(axis=1) - _EVIDENCE * losses.std(axis=1) / np.sqrt(losses.shape[1])
        if (idle := margins <= 1e-10).sum() == 0:
            break
        support = shorter[int(np.where(idle, losses.mean(axis=1), np.inf).argmin())]
    return support


def _residuals(values: Floats, on: Floats) -> Floats:
    return np.asarray(values - on @ np.linalg.lstsq(on, values)[0], np.float64)


def select_policies(
    states: States, values: Floats, rates: Floats, menu: Menu, own_share: bool = False
) -> Policies:
    """The rest of the quadratic in a lender's chosen states is shared by its offers.

    Curvature too slight to earn a coefficient for each offer would otherwise be taken for quality.
    """
    standardised, terms, shared = states.standardised(values), [], []
    kinds = 1 if np.array_equal(rates[:, 0], rates[:, 1]) else 2
    for lender in range(len(menu.lenders)):
        own = rates[:, :kinds, menu.of(lender)].reshape(len(rates), -1)
        chosen = select_terms(states, standardised, own, [(1 + lender,)] if own_share else [])
        used = sorted({state for term in chosen for state in term})
        rest = [term for term in polynomial(used) if term not in chosen]
        rest = rest if len(chosen) + len(rest) <= len(rates) // 4 else []
        terms.append(chosen + rest)
        shared.append(len(rest))
    return fit_policies(terms, shared, standardised, rates, menu)
