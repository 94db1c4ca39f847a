"""The policy function: the rate that a bank pays in each state of its market (section 5.3.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ...store.errors import FitError
from ..sample import Floats
from . import kernels
from .columns import independent
from .markets import Markets

# With this share of the rates at zero, least squares would misstate the policy.
_CENSORED = 0.01
_QUANTILES = (np.arange(512) + 0.5) / 512
_TRIMMED = 0.05


@dataclass(frozen=True)
class Policy:
    """`rows` has each bank's coefficients on the states that move, in the order of `kernels`.

    `shocks` are equally likely values of the shock, and `mean` is each row's expected rate.
    """

    rows: Floats
    shocks: Floats
    mean: Floats
    coefficients: dict[str, float]
    r_squared: float
    censored: bool


def fit_policy(markets: Markets, quality: Floats, rates: Floats, weights: Floats) -> Policy:
    """Regress the known `rates` on the states, by Tobit where the zero bound binds."""
    terms = _terms(markets, quality)
    moving = _moving(markets)
    known = ~np.isnan(rates)
    columns = {name: fixed * moving[on] for name, (on, fixed) in terms.items()}
    names = independent({name: column[known] for name, column in columns.items()})
    matrix = np.column_stack([columns[name] for name in names])
    x, y, w = matrix[known], rates[known], weights[known] / weights[known].mean()
    if (paying := int((y > 0).sum())) < 5 * len(names) or np.ptp(y) == 0:
        raise FitError(
            f"Only {paying:,} rates are above zero, or they do not vary, so how banks set them "
            "cannot be estimated. Load more counties, or years of higher rates."
        )
    scales = np.sqrt(np.mean(x**2, axis=0))
    x = x / scales
    at_zero, per_rate = _scatter(y - x @ _least_squares(x, y, w), markets.short_rate[known])
    scatter = at_zero + per_rate * markets.short_rate.clip(0)
    x, y = x / scatter[known, None], y / scatter[known]
    found = _least_squares(x, y, w)
    residuals = y - x @ found
    scale, censored = float(residuals.std()), bool(np.mean(y <= 0) > _CENSORED)
    if censored:
        found, scale = _tobit(x, y, w, found, scale)
        shocks, latent = ndtri(_QUANTILES), matrix @ (found / scales) / (scale * scatter)
        mean = (
            scale
            * scatter
            * (latent * ndtr(latent) + np.exp(-(latent**2) / 2) / np.sqrt(2 * np.pi))
        )
    else:
        shocks = np.quantile(residuals, _QUANTILES.clip(_TRIMMED, 1 - _TRIMMED))
        shocks, scale, mean = shocks - shocks.mean(), 1, (matrix @ (found / scales)).clip(0)

    coefficients = dict(zip(names, (found / scales).tolist(), strict=True))
    rows = np.zeros((len(rates), kernels.EXTRA + 1))
    rows[:, kernels.SHOCK], rows[:, kernels.RATE_SHOCK] = scale * at_zero, scale * per_rate
    for name, value in coefficients.items():
        on, fixed = terms[name]
        rows[:, on] += value * fixed
    r_squared = float(1 - np.var((rates - mean)[known]) / np.var(rates[known]))
    return Policy(rows, shocks, mean, coefficients, r_squared, censored)


def _least_squares(x: Floats, y: Floats, w: Floats) -> Floats:
    return np.asarray(np.linalg.solve((x.T * w) @ x, (x.T * w) @ y), np.float64)


def _scatter(residuals: Floats, short_rates: Floats) -> tuple[float, float]:
    """The relative size of the shocks at a short rate of zero, and how it grows with that rate."""
    sizes, rates = np.abs(residuals) + 1e-12, short_rates.clip(0)
    if X["flat"]:
        return 1.0, 0.0
    slope = np.cov(sizes, rates)[0, 1] / max(rates.var(), 1e-12) / sizes.mean()
    slope = float(np.clip(slope, 0, 0.9 / max(rates.mean(), 1e-4)))
    return float(1 - slope * rates.mean()), slope


X = {"flat": False}


def _moving(markets: Markets) -> Floats:
    """The states that change along a path, in the order of a policy's coefficients."""
    rate, own = markets.short_rate, np.log(markets.carried.clip(kernels.LEAST_SHARE))
    rivals = markets.rivals(own)
    ones = np.ones_like(rate)
    return np.array([ones, rate, markets.last_short_rate, own, rate * own, rivals, rate * rivals])


def _terms(markets: Markets, quality: Floats) -> dict[str, tuple[int, Floats]]:
    """Each regressor, as a state that moves times something that banks expect to last."""
    ones = np.ones_like(quality)
    moving = {
        "constant": kernels.LEVEL,
        "short_rate": kernels.RATE,
        "last_short_rate": kernels.LAST_RATE,
        "log_share": kernels.SHARE,
        "log_share x short_rate": kernels.RATE_SHARE,
        "rivals_log_share": kernels.RIVALS,
        "rivals_log_share x short_rate": kernels.RATE_RIVALS,
    }
    terms = {name: (on, ones) for name, on in moving.items()}
    terms["quality"] = (kernels.LEVEL, quality)
    terms["quality x short_rate"] = (kernels.RATE, quality)
    for name in markets.shifters:
        terms[name] = (kernels.LEVEL, markets[name])
        terms[f"rivals_{name}"] = (kernels.LEVEL, markets.rivals(markets[name]))
    return terms | {name: (kernels.LEVEL, markets[name]) for name in markets.demographics}


def _tobit(x: Floats, y: Floats, w: Floats, start: Floats, scale: float) -> tuple[Floats, float]:
    """Newton's method on the coefficients over the scale and its inverse, a concave problem."""
    free, z = y > 0, np.column_stack([x, -y / scale])
    above, at_zero, weight, count = z[free], z[~free], w[~free], w[free].sum()
    squares = (above.T * w[free]) @ above
    point = np.append(start / scale, 1)
    for _ in range(100):
        index = at_zero @ point
        hazard = np.exp(-(index**2) / 2 - log_ndtr(-index)) / np.sqrt(2 * np.pi)
        gradient = -squares @ point - at_zero.T @ (weight * hazard)
        curvature = squares + (at_zero.T * (weight * hazard * (hazard - index))) @ at_zero
        gradient[-1] += count / point[-1]
        curvature[-1, -1] += count / point[-1] ** 2
        step = np.linalg.lstsq(curvature, gradient)[0]
        point += step / max(1, -2 * step[-1] / point[-1])
        if gradient @ step < 1e-8:
            return point[:-1] / point[-1] * scale, float(scale / point[-1])
    raise FitError(
        "The policy function did not converge, as when some state tells exactly which banks pay "
        "nothing. Load more counties or years."
    )
