"""The first step: a flexible logit of entry, which stands in for firms' beliefs about rivals."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ...sample import Floats
from ..data.distance_bands import band_features
from ..data.markets import Markets

_PENALTIES = 10.0 ** np.arange(5, -0.1, -0.5)
# The features themselves are shrunk this many times less than their products.
_MAIN_EFFECTS = 30.0


def logit(
    design: Floats, outcome: Floats, penalty: Floats, start: Floats | None = None
) -> tuple[Floats, Floats, bool]:
    """Newton's method with ridge penalties: coefficients, covariance, and whether it converged."""
    found = np.zeros(design.shape[1]) if start is None else start

    def objective(coefficients: Floats) -> float:
        index = design @ coefficients
        fit = outcome @ index - np.logaddexp(0, index).sum()
        return float(fit - penalty @ coefficients**2 / 2)

    for _ in range(50):
        chance = expit(design @ found)
        weighted = design * np.sqrt(chance * (1 - chance))[:, None]
        covariance = np.asarray(np.linalg.inv(weighted.T @ weighted + np.diag(penalty)), np.float64)
        score = design.T @ (outcome - chance) - penalty * found
        step = covariance @ score
        if score @ step < 1e-4:
            return found + step, covariance, True
        floor = objective(found)
        while objective(found + step) < floor and np.abs(step).max() > 1e-12:
            step = step / 2
        found = found + step
    return found, covariance, False


class Sieve:
    """The square roots of the band counts and of a site's own depositors, and all their products.

    There are over a hundred terms, so they are shrunk by as much as predicts a left-out site best.
    """

    def __init__(self, markets: Markets) -> None:
        own = [markets.site_depositors, markets.is_branch, markets.people[markets.site_market]]
        plain = _standardised(np.sqrt(np.column_stack([band_features(markets).to_numpy(), *own])))
        one, other = np.triu_indices(plain.shape[1])
        products = _standardised(plain[:, one] * plain[:, other])
        self.design = np.column_stack([np.ones(len(plain)), plain, products])
        self.shrinkage = np.ones(self.design.shape[1])
        self.shrinkage[0], self.shrinkage[1 : 1 + plain.shape[1]] = 1e-8, 1 / _MAIN_EFFECTS

    def beliefs(self, has_atm: Floats) -> Floats:
        """Each site's fitted chance of a machine. Sites where `has_atm` is NaN do not count."""
        design, outcome = self.design[~np.isnan(has_atm)], has_atm[~np.isnan(has_atm)]
        best, chosen, found = -np.inf, np.zeros(design.shape[1]), None
        for penalty in _PENALTIES:
            found, covariance, _ = logit(design, outcome, penalty * self.shrinkage, found)
            index = design @ found
            chance, reach = expit(index), np.einsum("ij,ij->i", design @ covariance, design)
            # One Newton step from the full fit to the fit without each site.
            left_out = index - reach * (outcome - chance) / (1 - reach * chance * (1 - chance))
            score = outcome @ left_out - np.logaddexp(0, left_out).sum()
            if score > best:
                best, chosen = score, found
            elif score < best - 1:
                break
        return np.asarray(expit(self.design @ chosen))


def _standardised(columns: Floats) -> Floats:
    """Columns that do not vary are dropped."""
    varied = columns[:, columns.std(axis=0) > 1e-9]
    return np.asarray((varied - varied.mean(axis=0)) / varied.std(axis=0))
