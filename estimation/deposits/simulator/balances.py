"""One simulated bank's month-end balances and rates, for the deposit study."""

from __future__ import annotations

import numpy as np
import polars as pl

from ..parameters import Parameters

_MONTHS = 61
# The share of the gap to its target that the rate closes in a month.
_SPEED = 0.3
# The monthly s.d. of a balance's log, and of the rate about its rule.
_BALANCE_SD, _RATE_SD = 0.03, 1e-4


def month_ends(
    accounts: pl.DataFrame, short_rate: pl.DataFrame, given: Parameters, rng: np.random.Generator
) -> pl.DataFrame:
    """The largest bank's accounts close as the market has them, and their holders withdraw enough
    to make up `decay_rate`. Its rates follow a rule of their own, and not the equilibrium.
    """
    months = min(_MONTHS, short_rate.height - 11)
    ends = short_rate["date"].dt.month_end().tail(months)
    bank = accounts["bank_id"].mode().min()
    own = accounts.filter(bank_id=bank).filter(
        pl.col("closed_date").fill_null(pl.date(9999, 1, 1)) > ends[0]
    )
    days = ends.to_numpy()[:, None]
    held = (own["opened_date"].to_numpy() <= days) & ~(own["closed_date"].to_numpy() <= days)
    staying = (held[1:] & held[:-1]).sum(axis=1) / held[:-1].sum(axis=1).clip(1)
    drift = np.log(1 - given.decay_rate) / 12 - np.log(np.append(1, staying).clip(0.5))
    chosen = np.sort(rng.permutation(own.height)[: given.book_accounts])
    held = held[:, chosen]
    steps = rng.normal(drift[:, None] - _BALANCE_SD**2 / 2, _BALANCE_SD, held.shape) * held
    balances = rng.lognormal(9, 0.7, len(chosen)) * np.exp(steps.cumsum(axis=0))

    moves = np.diff(short_rate["rate"].to_numpy(), prepend=short_rate["rate"][0])
    target = np.cumsum(moves * np.where(moves > 0, given.beta_up, given.beta_down))
    rates = target.copy()
    for at in range(1, len(rates)):
        rates[at] = rates[at - 1] + _SPEED * (target[at] - rates[at - 1])
    rates = rates[-months:] - rates[-months:].min() + 0.002 + rng.normal(0, _RATE_SD, months)
    month, account = np.nonzero(held)
    return pl.DataFrame(
        {
            "account_id": own["account_id"].gather(chosen[account]),
            "date": ends.gather(month),
            "balance": balances[held].round(2),
            "interest_rate": rates[month].round(6),
        }
    )
