"""How the rate paid follows rises and falls in the short rate, and how late.

The rate is a constant, plus `beta_up` times every past rise and `beta_down` times every past fall,
each as far as its response has got. Least squares picks the responses from a list of shapes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl
from scipy.special import stdtrit

from ....results.result import Estimate
from ....sample import Codes, Floats
from ...data.book import Product
from ..stages import NORMAL
from .forecasts import Forecast

DIRECTIONS = ("up", "down")
# A response is complete after this many months.
MONTHS = 120
# A history has a rise, or a fall, if the short rate moved this far that way: about two steps.
LEAST_MOVE = 0.004
_FEWEST_RATES = 8
# About what a beta errs by when the true response has none of the shapes.
_SHAPE_ERROR = 0.01
# A forecast of the rate may miss by this much, plus this share of the short rate's move, or for
# certificates by the chance in one month's mix.
_MISS, _MISS_SHARE = 0.0015, 0.05
_KEPT = (0, 0.2, 0.3, 0.4, 0.5, 0.6, 2 / 3, 0.7, 0.75, 0.8, 0.825, 0.85, 0.875, 0.9, 0.92, 0.94)
_LAGS = np.arange(MONTHS + 1)
# The share of a change that is passed on after each month. A bank reprices after a delay, by a
# steady part of what is left. Accounts may then take up the new rate in equal parts, over a term.
SHAPES = np.array(
    [1 - kept ** (_LAGS + 1 - delay).clip(0) for delay in range(7) for kept in _KEPT]
    + [
        np.convolve(1 - kept ** (_LAGS + 1 - delay).clip(0), np.ones(term) / term)[: MONTHS + 1]
        for term in (2, 3, 4, 6, 9, 12, 18, 24, 36)
        for delay, kept in ((0, 0), (1, 0), (1, 0.5))
    ],
    np.float64,
)
SHAPES[:, -1] = 1


@dataclass(frozen=True)
class Betas:
    """`estimates` and their mean `lags` in months are for the directions that the history has.

    `responses` are the changes in the rate for a unit move in each direction, by month. One that
    the history lacks is the other's. `pending` is what past moves have still to bring.
    """

    estimates: dict[str, Estimate]
    lags: dict[str, float]
    responses: Floats
    pending: Floats


def monthly_short_rate(short_rate: pl.DataFrame, months: list[date]) -> Floats:
    """Each month's mean, from `MONTHS` before the first. NaN outside the loaded dates."""
    day = pl.col("date").dt
    means = short_rate.group_by(month=day.year() * 12 + day.month()).agg(pl.col("rate").mean())
    wanted = months[0].year * 12 + months[0].month + np.arange(-MONTHS, len(months))
    if means.is_empty():
        return np.full(len(wanted), np.nan)
    known, rates = means.sort("month").to_numpy().T
    return np.asarray(np.interp(wanted, known, rates, np.nan, np.nan))


def moves(short: Floats) -> Floats:
    """The largest rise and the largest fall in a stretch of the short rate."""
    known = short[~np.isnan(short)]
    gaps = [known - np.minimum.accumulate(known), np.maximum.accumulate(known) - known]
    return np.max(gaps, axis=1, initial=0)


def betas(rates: Floats, short: Floats) -> Betas | None:
    """`short` starts `MONTHS` before `rates`. None if there are too few, or it never moved."""
    short = short[: MONTHS + len(rates)]
    months = np.flatnonzero(~np.isnan(rates + short[MONTHS:]))
    if months.size < _FEWEST_RATES:
        return None
    has = moves(short[MONTHS + months[0] : MONTHS + months[-1] + 1]) >= LEAST_MOVE
    if not has.any():
        return None
    steps = np.nan_to_num(np.diff(short, prepend=np.nan))
    # The rate may still have been answering earlier moves when the data start, or have been reset.
    histories = [steps, steps * (np.arange(len(steps)) > MONTHS + months[0])]
    # Moves too small for a beta of their own would still bias the other one.
    both = (moves(short[MONTHS + months[0] - 12 :]) >= LEAST_MOVE / 4).all()
    parts = [[each.clip(0), each.clip(None, 0)] if both else [each] for each in histories]
    x = np.array([[_passed(part, SHAPES, months) for part in history] for history in parts])
    fit = _Fit(x, rates[months], 0.0)
    left = fit.residuals()
    fit = _Fit(
        x, rates[months], float(np.clip(left[1:] @ left[:-1] / (left @ left + 1e-30), 0, 0.95))
    )
    shapes = SHAPES[list(fit.best[1:])][[0, -1]]
    values = fit.betas[[0, -1]]
    responses, ahead = values[:, None] * shapes, len(rates) - 1 + _LAGS
    path = _path(histories[fit.best[0]], responses, ahead)
    names = {DIRECTIONS[at]: int(at * both) for at in np.flatnonzero(has)}
    return Betas(
        estimates={name: fit.estimate(at) for name, at in names.items()},
        lags={name: float(np.sum(1 - shapes[at])) for name, at in names.items()},
        responses=responses if has.all() else responses[[has.argmax()] * 2],
        pending=path - path[0],
    )


def _passed(steps: Floats, shapes: Floats, months: Codes) -> Floats:
    """By shape and month, the sum of all the steps so far, each as far as it has been passed on."""
    lags = MONTHS + months[:, None] - np.arange(len(steps))
    return np.asarray((shapes[:, lags.clip(0, MONTHS)] * (lags >= 0)) @ steps, np.float64)


def _path(steps: Floats, responses: Floats, months: Codes) -> Floats:
    rises, falls = steps.clip(0), steps.clip(None, 0)
    return (_passed(rises, responses[:1], months) + _passed(falls, responses[1:], months)).ravel()


class _Fit:
    """Least squares for every history and shape, or pair of shapes, with errors of which a share
    `lasting` carries into the next month. `x` is by history, direction, shape and month.
    """

    def __init__(self, x: Floats, y: Floats, lasting: float) -> None:
        def whitened(values: Floats) -> Floats:
            first = np.sqrt(1 - lasting**2) * values[..., :1]
            return np.concatenate([first, values[..., 1:] - lasting * values[..., :-1]], axis=-1)

        ones, count = whitened(np.ones_like(y)), len(y)
        self.x, self.y = x, y = tuple(
            each - (each @ ones)[..., None] * ones / (ones @ ones) for each in map(whitened, (x, y))
        )
        squares, products = (x * x).sum(axis=-1) + 1e-18, x @ y
        if x.shape[1] == 1:
            self.scales, self.slopes = 1 / squares[None, :, 0], (products / squares)[None, :, 0]
            explained, extra = self.slopes[0] * products[:, 0], np.zeros(1)
        else:
            up, down = squares[:, 0, :, None], squares[:, 1, None]
            on_up, on_down = products[:, 0, :, None], products[:, 1, None]
            both = x[:, 0] @ x[:, 1].transpose(0, 2, 1)
            size = np.maximum(up * down - both**2, 1e-9 * up * down)
            self.scales = np.array([down / size, up / size])
            self.slopes = (
                np.array([down * on_up - both * on_down, up * on_down - both * on_up]) / size
            )
            # Falls get a shape of their own only if it earns its two parameters.
            explained = self.slopes[0] * on_up + self.slopes[1] * on_down
            extra = 2 * np.log(count) * (1 - np.eye(len(SHAPES)))
        # No rate is known to better than a hundredth of a basis point.
        self.misfit = np.maximum(y @ y - explained, count * 1e-12)
        score = count * np.log(self.misfit) + extra
        self.best = tuple(map(int, np.unravel_index(score.argmin(), score.shape)))
        self.betas = np.array([slopes[self.best] for slopes in self.slopes])
        self.spare = max(count - 1 - 3 * x.shape[1], 1)

    def residuals(self) -> Floats:
        history, *shapes = self.best
        fitted = self.betas @ self.x[history, range(len(shapes)), shapes]
        return np.asarray(self.y - fitted, np.float64)

    def estimate(self, direction: int) -> Estimate:
        """The interval has every beta that some shape fits nearly as well, since a small, quick
        response can look like the start of a large, slow one.
        """
        critical, least = float(stdtrit(self.spare, 0.975)), self.misfit[self.best]
        room = least * (1 + critical**2 / self.spare) - self.misfit
        slopes, reach = self.slopes[direction], np.sqrt(room.clip(0) * self.scales[direction])
        low, high = (slopes - reach)[room >= 0].min(), (slopes + reach)[room >= 0].max()
        if not self.y @ self.y > len(self.y) * 1e-12:  # a rate that never changed
            return Estimate("", 0.0, 0.0, 0.0, 0.0)
        beta = float(slopes[self.best])
        below, above = np.hypot([beta - low, high - beta], NORMAL * _SHAPE_ERROR)
        return Estimate("", beta, (below + above) / (2 * critical), beta - below, beta + above)


def on_whole_balance(found: Betas, product: Product) -> Betas:
    """Certificates take up the rate that is set only as they renew."""
    if not product.renewals:
        return found
    taken = np.minimum(product.renewals.pace * _LAGS, 1)
    gap = product.rates_set[~np.isnan(product.rates_set)][-1] - product.rates[-1]
    pending = taken * (np.nan_to_num(gap) + found.pending)
    return replace(found, responses=taken * found.responses, pending=pending)


def held_out(product: Product, short: Floats) -> Forecast | None:
    """The rate after the last year that the years before it could have forecast.

    A first fall cannot be forecast from rises alone, so the year is then the one before that fall.
    """
    rates = product.rates_set
    known = np.flatnonzero(~np.isnan(rates + short[MONTHS : MONTHS + len(rates)]))
    for end in known[::-1]:
        if end - 12 not in known:
            continue
        start = end - 12
        had = moves(short[MONTHS + known[0] : MONTHS + start + 1]) >= LEAST_MOVE
        moved = moves(short[MONTHS + start : MONTHS + end + 1])
        if (had | (moved < LEAST_MOVE)).all() and (fit := betas(rates[: start + 1], short)):
            break
    else:
        return None
    steps = np.nan_to_num(np.diff(short, prepend=np.nan))
    steps[: MONTHS + start + 1] = 0
    before, observed = rates[[start, end]].tolist()
    predicted = before + fit.pending[12] + _path(steps, fit.responses, np.array([end]))[0]
    predicted, tolerance = max(predicted, min(before, 0)), _MISS + _MISS_SHARE * moved.max()
    chance = min(3 * 2**0.5 * product.renewals.error, 3 * _MISS) if product.renewals else 0
    tested = tuple(f"beta_{name}" for name in fit.estimates)
    return Forecast(observed, predicted, before, tolerance, chance, product.months[end], tested)
