"""The rates at which certificates were opened or renewed, from their month-end rates.

A ladder's mean rate depends on when its large certificates happen to mature, and so says little
about how the bank prices. The rates that it sets each month do.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...sample import Codes, Floats


@dataclass(frozen=True)
class Renewals:
    """`rates` are weighted by balance, or NaN in a month with none, and `error` is their usual
    standard error. `pace` is the share of the balance that gets a new rate in a month.
    """

    rates: Floats
    error: float
    pace: float


def renewals(balances: Floats, rates: NDArray[np.float32], stated: Codes) -> Renewals | None:
    """None unless accounts keep their rates for a term, and most months set some."""
    offered, errors, shares, paces = np.full(len(balances), np.nan), [], [], []
    for before, month in pairwise(stated):
        known = (balances[month] > 0) & ~np.isnan(rates[month])
        changed = np.abs(rates[month] - rates[before]) > 1e-6
        new = known & (changed | (balances[before] == 0))
        if new.any():
            amounts, paid = balances[month, new], rates[month, new]
            offered[month] = mean = amounts @ paid / amounts.sum()
            errors.append(np.linalg.norm(amounts * (paid - mean)) / amounts.sum())
            shares.append(amounts.sum() / balances[month, known].sum())
            paces.append(shares[-1] / (month - before))
    if len(shares) <= len(stated) / 2 or np.quantile(shares, 0.9) > 0.5:
        return None
    return Renewals(offered, float(np.mean(errors)), float(np.mean(paces)))
