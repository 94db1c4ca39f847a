"""What follows each dollar of a refund, week by week, net of the customer's usual path.

A weekly series is regressed on the refunds of the weeks around it. There is an effect for each
customer's year, and for each calendar week one that scales with the customer. The baseline is the
weeks that no span covers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...sample import Codes, Floats

Span = tuple[int, int]
_OTHERS_SPANS = list(pairwise([0, 1, 2, 4, 8, 13, 26, 39, 52]))
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class Season:
    """One calendar year. The matrices have a row for each customer, and a column for each week.

    `others` are payments whose effects are held apart, such as a stimulus. Each column of `scales`
    has its own effect in each week.
    """

    customer: Codes
    refunds: Floats
    others: Sequence[Floats]
    scales: Floats
    weights: Floats

    def unseasoned(self, values: Floats) -> Floats:
        """Less each week's best fit on the scales."""
        root = np.sqrt(self.weights)[:, None]
        loadings = np.linalg.pinv(self.scales * root, 1e-12) * root.T
        return np.asarray(values - self.scales @ (loadings @ values))


@dataclass(frozen=True)
class Response:
    """The sum of the series over each span of weeks, for each dollar of refund."""

    effects: Floats
    covariance: Floats
    customers: int

    def total(self, first: int, last: int) -> tuple[float, float]:
        """The sum over these spans, and its standard error."""
        spans = slice(first, last + 1)
        variance = max(self.covariance[spans, spans].sum(), 0)
        return float(self.effects[spans].sum()), float(np.sqrt(variance))


class Lags:
    """The regressors of some seasons, ready for any series. A span ends before its second week."""

    def __init__(self, seasons: Sequence[Season], spans: Sequence[Span]) -> None:
        self.seasons, self.count = seasons, len(spans)
        kinds = [
            k for k in range(len(seasons[0].others)) if any(s.others[k].any() for s in seasons)
        ]
        self._paid = [
            np.hstack([s.unseasoned(x) for x in (s.refunds, *(s.others[k] for k in kinds))])
            for s in seasons
        ]
        every = [spans, *[_OTHERS_SPANS] * len(kinds)]
        self._spreads = [_spreads(every, season.refunds.shape[1]) for season in seasons]
        self._gram = np.sum(
            [
                np.tensordot(spreads, (paid.T * season.weights) @ paid @ spreads, ([1, 2], [1, 2]))
                for season, paid, spreads in self._parts()
            ],
            axis=0,
        )
        size = sum(float(s.weights @ (s.refunds**2).sum(axis=1)) for s in seasons)
        values, vectors = np.linalg.eigh(self._gram)
        kept = values > 1e-10 * size
        self._inverse = vectors[:, kept] / values[kept] @ vectors[:, kept].T
        self.identified = (vectors[: self.count, ~kept] ** 2).sum(axis=1) < 1e-8

    def _parts(self) -> list[tuple[Season, Floats, Floats]]:
        return list(zip(self.seasons, self._paid, self._spreads, strict=True))

    def response(self, series: Sequence[Floats], limits: Sequence[Floats] = ()) -> Response:
        """Errors are clustered by customer.

        With `limits`, a customer's week counts in full while it is within her limit of its fit,
        and not at all beyond twice that. This is Hampel's estimator.
        """
        effects, errors, slope = self._resist(series, limits) if limits else (*self._fit(series), 1)
        customer = np.unique(np.hstack([s.customer for s in self.seasons]), return_inverse=True)[1]
        scores = np.vstack(
            [
                np.column_stack(
                    [s.weights * np.einsum("rw,rw->r", paid @ x, left) for x in spreads]
                )
                for (s, paid, spreads), left in zip(self._parts(), errors, strict=True)
            ]
        )
        sums = np.column_stack([np.bincount(customer, column) for column in scores.T])
        influence = sums @ self._inverse[:, : self.count] / slope
        covariance = len(sums) / (len(sums) - 1) * influence.T @ influence
        paid = np.hstack([season.refunds.any(axis=1) for season in self.seasons])
        return Response(effects[: self.count], covariance, len(np.unique(customer[paid])))

    def _resist(
        self, series: Sequence[Floats], limits: Sequence[Floats]
    ) -> tuple[Floats, list[Floats], float]:
        """The effects, the errors as they count, and the mean slope of what counts in the error."""
        kept = []
        for y, limit in zip(series, limits, strict=True):
            middle = np.median(y, axis=1, keepdims=True)
            kept.append(middle + _counted(y - middle, 2 * limit))
        effects, errors = self._fit(kept)
        for _ in range(_MOST_ROUNDS):
            fits = [y - error for y, error in zip(kept, errors, strict=True)]
            gaps = [y - fit for y, fit in zip(series, fits, strict=True)]
            kept = [f + _counted(g, x) for f, g, x in zip(fits, gaps, limits, strict=True)]
            before, (effects, errors) = effects, self._fit(kept)
            if np.abs(effects - before).max() < 1e-4:
                break
        sizes = np.hstack(
            [(np.abs(g) / x[:, None]).ravel() for g, x in zip(gaps, limits, strict=True)]
        )
        return effects, errors, max(float(2 * np.mean(sizes <= 1) - np.mean(sizes < 2)), 0.01)

    def _fit(self, series: Sequence[Floats]) -> tuple[Floats, list[Floats]]:
        left = [season.unseasoned(y) for season, y in zip(self.seasons, series, strict=True)]
        left = [y - y.mean(axis=1, keepdims=True) for y in left]
        effects = self._inverse @ sum(
            np.tensordot(spreads, (paid.T * season.weights) @ y, 2)
            for (season, paid, spreads), y in zip(self._parts(), left, strict=True)
        )
        return effects, [
            y - paid @ np.tensordot(effects, spreads, 1)
            for (_, paid, spreads), y in zip(self._parts(), left, strict=True)
        ]


def _counted(errors: Floats, limits: Floats) -> Floats:
    most = (2 * limits[:, None] - np.abs(errors)).clip(0)
    return np.asarray(errors.clip(-most, most))


def _spreads(kinds: Sequence[Sequence[Span]], weeks: int) -> Floats:
    """For each span of each kind of payment, how a payment in one week falls on each week."""
    lag = np.arange(weeks) - np.arange(weeks)[:, None]
    spreads = np.array(
        [
            np.kron(np.eye(len(kinds))[:, [kind]], (lag >= first) & (lag < end)) / (end - first)
            for kind, spans in enumerate(kinds)
            for first, end in spans
        ]
    )
    return np.asarray(spreads - spreads.mean(axis=2, keepdims=True))
