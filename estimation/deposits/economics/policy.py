"""The policy function: the rate that a bank pays in each state of its market (section 5.3.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr, ndtri

from ....store.errors import FitError
from ...regression.collinearity import independent
from ...sample import Codes, Floats
from . import kernels
from .markets import Markets

# With this share of the rates at zero, least squares would misstate the policy.
_CENSORED = 0.1
_QUANTILES = (np.arange(512) + 0.5) / 512
_TRIMMED = 0.05


@dataclass(frozen=True)
class Policy:
    """`rows` has each bank's coefficients on the states that move, in the order of `kernels`.

    `shocks` are equally likely values of the shock, and `mean` is each row's expected rate.
    `habit` is the part of that which is the bank's own lasting residual.
    """

    rows: Floats
    shocks: Floats
    mean: Floats
    coefficients: dict[str, float]
    r_squared: float
    censored: bool
    habit: Floats

    def expected(self, markets: Markets, rows: Floats) -> tuple[Floats, Floats]:
        """Each row's expected rate under these coefficients, and the slope of that in its level."""
        moving = _moving(markets).T
        latent = (rows[:, : kernels.SHOCK] * moving).sum(axis=1)
        if not self.censored:
            return latent.clip(0), np.ones_like(latent)
        scatter = (rows[:, kernels.SHOCK : kernels.SHOCK + 3] * moving[:, :3]).sum(axis=1)
        return _censored_mean(latent, scatter.clip(1e-9)), ndtr(latent / scatter.clip(1e-9))


def fit_policy(markets: Markets, quality: Floats, rates: Floats, weights: Floats) -> Policy:
    """Regress the known `rates` on the states.

    Where the zero bound binds, banks bid more, and more widely, as the short rate lifts them off
    it. That calls for a Tobit whose slopes and shocks grow with the short rate. Elsewhere the
    policy is of first order, as in the paper.
    """
    known = ~np.isnan(rates)
    y, w = rates[known], weights[known] / weights[known].mean()
    censored = bool(np.mean(y <= 0) > _CENSORED)
    terms, moving = _terms(markets, quality, censored), _moving(markets)
    columns = {name: fixed * moving[on] for name, (on, fixed) in terms.items()}
    names = independent({name: column[known] for name, column in columns.items()})
    if (paying := int((y > 0).sum())) < 5 * len(names) or np.ptp(y) == 0:
        fault = f"Only {paying:,} rates are above zero" if np.ptp(y) else "All rates are the same"
        raise FitError(
            f"{fault}, so how banks set them cannot be estimated. Load more counties, or years of "
            "higher rates."
        )
    matrix = np.column_stack([columns[name] for name in names])
    scales = np.sqrt(np.mean(matrix**2, axis=0))
    matrix /= scales
    x, rows = matrix[known], np.zeros((len(rates), kernels.EXTRA + 1))
    found = _least_squares(x, y, w)
    residuals = y - x @ found
    if censored:
        bends = moving[: kernels.EXCESS + 1].T
        found, spread = _tobit(x, y, w, found, bends[known])
        scatter, shocks = (bends @ spread).clip(1e-9), ndtri(_QUANTILES)
        mean, habit = _censored_mean(matrix @ found, scatter), np.zeros(len(rates))
        rows[:, kernels.SHOCK : kernels.SHOCK + 3] = spread
    else:
        habit = _habits(residuals, markets.pair, known)
        shocks = np.quantile(residuals - habit[known], _QUANTILES.clip(_TRIMMED, 1 - _TRIMMED))
        shocks, mean = shocks - shocks.mean(), (matrix @ found + habit).clip(0)
        rows[:, kernels.SHOCK], rows[:, kernels.LEVEL] = 1, habit

    coefficients = dict(zip(names, (found / scales).tolist(), strict=True))
    for name, value in coefficients.items():
        on, fixed = terms[name]
        rows[:, on] += value * fixed
    r_squared = float(1 - np.var((rates - mean)[known]) / np.var(rates[known]))
    return Policy(rows, shocks, mean, coefficients, r_squared, censored, habit)


def _censored_mean(latent: Floats, scatter: Floats) -> Floats:
    z = latent / scatter
    return np.asarray(scatter * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)))


def _least_squares(x: Floats, y: Floats, w: Floats) -> Floats:
    return np.asarray(np.linalg.solve((x.T * w) @ x, (x.T * w) @ y), np.float64)


def _habits(residuals: Floats, pairs: Codes, known: NDArray[np.bool_]) -> Floats:
    """The part of each bank's residual in a county that lasts, as a random effect.

    A bank that has always paid little and kept its share has a high quality. If it were expected
    to pay the usual rate from next year, it would take the whole market.
    """
    counts, sums, squares = (
        np.bincount(pairs[known], residuals**power, pairs.max() + 1) for power in range(3)
    )
    lasting = max(np.sum(sums**2 - squares) / max(np.sum(counts * (counts - 1)), 1), 0)
    passing = max(np.mean(residuals**2) - lasting, 1e-20)
    return np.asarray(lasting * sums / (passing + counts * lasting), np.float64)[pairs]


def _moving(markets: Markets) -> Floats:
    """The states that change along a path, in the order of a policy's coefficients."""
    rate, own = markets.short_rate, np.log(markets.carried.clip(kernels.LEAST_SHARE))
    rivals, ones = markets.rivals(own), np.ones_like(rate)
    excess, last = (rate - markets.knot).clip(0), markets.last_short_rate
    return np.array([ones, rate, excess, own, own * rate, rivals, rivals * rate, last])


def _terms(markets: Markets, quality: Floats, censored: bool) -> dict[str, tuple[int, Floats]]:
    """Each regressor, as a state that moves times something that banks expect to last."""
    ones, level = np.ones_like(quality), kernels.LEVEL
    terms = {
        "constant": (level, ones),
        "short_rate": (level + kernels.RATE, ones),
        "last_short_rate": (kernels.LAST, ones),
        "log_share": (kernels.SHARE, ones),
        "rivals_log_share": (kernels.RIVALS, ones),
        "quality": (level, quality),
    }
    for name in markets.shifters:
        terms[name] = (level, markets[name])
        terms[f"rivals_{name}"] = (level, markets.rivals(markets[name]))
    if censored:
        for name, (on, fixed) in list(terms.items())[3:]:
            terms[f"{name} x short_rate"] = (on + kernels.RATE, fixed)
        terms["short_rate_over_median"] = (level + kernels.EXCESS, ones)
    return terms | {name: (level, markets[name]) for name in markets.demographics}


def _tobit(x: Floats, y: Floats, w: Floats, start: Floats, bends: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and those of the shock's s.d. on `bends`. It cannot fall as rates rise."""
    unit, free = float(np.std(y - x @ start)) + 1e-12, y > 0
    triangle = np.linalg.cholesky(x.T @ x / len(y)).T
    x, y, w = x @ np.linalg.inv(triangle), y / unit, w / len(y)
    # By the rate up to the knot and beyond it, in points.
    stretches = np.array([[1, 0, 0], [0, 100, 0], [0, -100, 100]]) / [1, 2, 2]
    sizes = (bends @ stretches).clip(0)

    def misfit(point: Floats) -> tuple[float, Floats]:
        scatter = sizes @ point[-3:]
        z = (y - x @ point[:-3]) / scatter
        loss, by_z = z**2 / 2 + np.log(scatter), z.copy()
        loss[~free] = below = -log_ndtr(z[~free])
        by_z[~free] = -np.exp(below - z[~free] ** 2 / 2) / np.sqrt(2 * np.pi)
        each = w / scatter
        return w @ loss, np.append(-(each * by_z) @ x, (each * (free - by_z * z)) @ sizes)

    bounds = [(None, None)] * len(start) + [(0.01, None), (0, None), (0, None)]
    begin = np.append(triangle @ start / unit, [1, 0, 0])
    found = minimize(
        misfit,
        begin,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxiter": 500, "maxcor": 30},
    )
    if found.status == 1 or not np.isfinite(found.fun):
        raise FitError(
            "The policy function did not converge, as when some state tells exactly which banks "
            "pay nothing. Load more counties or years."
        )
    return np.linalg.solve(triangle, found.x[:-3]) * unit, stretches @ found.x[-3:] * unit
