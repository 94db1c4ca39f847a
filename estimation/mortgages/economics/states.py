"""What a lender might attend to: the funding rate, and who holds the loans that fall due.

Every state but the first is a linear function of the population's cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...sample import Codes, Floats

FUNDING = 0
_PARTS = {2: "half", 4: "quarter", 8: "eighth"}


@dataclass(frozen=True)
class States:
    """`splits` is 1 for funding and overall shares, and else the number of income groups.

    `default` holds the cells that a lender assumes where it pays no attention: their means.
    """

    names: list[str]
    splits: Codes
    loadings: Floats
    default: Floats
    mean: Floats
    sd: Floats

    def of(self, funding: Floats, cells: Floats) -> Floats:
        values = np.tensordot(cells, self.loadings, ((1, 2), (1, 2)))
        values[:, FUNDING] = funding
        return values

    def standardised(self, values: Floats) -> Floats:
        return (values - self.mean) / np.where(self.sd > 0, self.sd, 1)

    def sparse(self, attended: Sequence[int], values: Floats) -> tuple[Floats, Floats]:
        """All the states and the cells, as they seem to a lender who knows only some states.

        `attended` starts with FUNDING. The other cells are scaled so that the sum is still one.
        """
        shares = list(attended[1:])
        known = np.vstack([self.loadings[shares], np.ones((1, *self.default.shape))])
        known = known.reshape(len(known), -1)
        spread = known * self.default.ravel()
        response = np.linalg.pinv(spread @ known.T, hermitian=True) @ spread
        change = (values[:, 1:] - self.mean[shares]) @ response[:-1]
        cells = np.maximum(self.default + change.reshape(-1, *self.default.shape), 0)
        return self.of(values[:, 0], cells), cells


def define_states(lenders: list[str], funding: Floats, cells: Floats) -> States:
    """A share within an income group enters net of what the wider group's share implies."""
    default, groups = cells.mean(axis=0), cells.shape[2]
    names, splits, loadings = ["funding rate"], [1], [np.zeros_like(default)]
    for count in (count for count in (1, *_PARTS) if count <= groups):
        width = groups // count
        for lender, name in enumerate(lenders):
            for upper in range(1, count, 2) if count > 1 else [0]:
                loading = np.zeros_like(default)
                loading[lender, upper * width : (upper + 1) * width] = 1
                if count > 1:
                    wider = slice((upper - 1) * width, (upper + 1) * width)
                    total = max(default[lender, wider].sum(), 1e-300)
                    loading[lender, wider] -= (loading * default).sum() / total
                group = f", income {_PARTS[count]} {upper + 1}" if count > 1 else ""
                names.append(f"share of {name}{group}")
                splits.append(count)
                loadings.append(loading)
    blank = np.zeros(len(names))
    states = States(names, np.array(splits), np.array(loadings), default, blank, blank)
    values = states.of(funding, cells)
    sd = values.std(axis=0)
    return States(
        names, states.splits, states.loadings, default, values.mean(axis=0), sd * (sd > 1e-9)
    )
