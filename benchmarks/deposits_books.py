"""The deposit study's errors on simulated month-end books, over the real short rate.

python benchmarks/deposits_books.py FEDFUNDS.csv [--seeds 20] [--first-seed 0] [--accounts 3000]

The books share no code with the model's simulator. Balances are skewed, seasonal and noisy from
month to month. The rate is set a month late, in steps, and falls faster than it rises.
"""

import argparse

import numpy as np
import polars as pl

from bankmicro.estimation import deposits


def rates_paid(short, up, down, rng):
    moves = np.diff(short, prepend=short[0])
    target = 0.02 + np.cumsum(moves * np.where(moves > 0, up, down))
    rising, falling = rng.uniform(0.12, 0.4), rng.uniform(0.3, 0.9)
    step, wanted = rng.choice([0.0001, 0.0005, 0.001]), [target[0]]
    for aim in target[:-1]:
        gap = aim - wanted[-1]
        wanted.append(wanted[-1] + gap * (rising if gap > 0 else falling))
    return (np.array(wanted) / step).round() * step


def book(short_rate, count, rng):
    """Five to seven years of month ends, and their truth."""
    months = int(rng.choice([60, 72, 84]))
    span = short_rate.tail(months + int(rng.integers(8))).head(months)
    decay = rng.uniform(0.08, 0.35)
    closing, up = min(decay, rng.uniform(0.05, 0.12)), rng.uniform(0.1, 0.8)
    down = min(up * rng.uniform(0.8, 1.3), 1)
    paid = rates_paid(span["rate"].to_numpy(), up, down, rng)
    month, came = np.arange(months)[:, None], rng.integers(-80, months, count)
    went = came.clip(0) + rng.geometric(1 - (1 - closing) ** (1 / 12), count)
    drift = np.log((1 - decay) / (1 - closing)) / 12 - 0.06**2 / 2
    balances = rng.lognormal(9, 1.2, count)
    balances = balances * np.exp(rng.normal(drift, 0.06, (months, count)).cumsum(axis=0))
    balances *= rng.lognormal(-0.02, 0.2, balances.shape) * (1 + 0.05 * np.cos(month * np.pi / 6))
    at, account = np.nonzero((month >= came) & (month < went))
    rows = {"account_id": account, "date": span["date"].dt.month_end().gather(at)}
    rows |= {"balance": balances[at, account], "interest_rate": paid[at]}
    life = (1 - (1 - decay) ** 30) / -np.log(1 - decay)
    truth = {"decay_rate": decay, "average_life": life, "beta_up": up, "beta_down": down}
    return pl.DataFrame(rows), truth


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("fedfunds", help="FRED's monthly file")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--accounts", type=int, default=3000)
    given = parser.parse_args()
    short_rate = pl.read_csv(given.fedfunds, try_parse_dates=True).select(
        date=pl.nth(0), rate=pl.nth(1) / 100
    )
    rows = []
    for seed in range(given.first_seed, given.first_seed + given.seeds):
        months, truth = book(short_rate, given.accounts, np.random.default_rng(seed))
        result = deposits.fit_frames(account_months=months, short_rate=short_rate)
        for name, value in truth.items():
            found = result[name]
            held = found.conf_low <= value <= found.conf_high
            rows.append((name, found.estimate - value, held, found.standing))
    error, standing = pl.col("error"), pl.col("standing")
    print(
        pl.DataFrame(rows, ["name", "error", "held", "standing"], orient="row")
        .group_by("name", maintain_order=True)
        .agg(
            bias=error.mean(),
            sd=error.std(),
            worst=error.abs().max(),
            worst_trusted=error.filter(standing.is_in(["measured", "tested"])).abs().max(),
            held=pl.sum("held"),
            untested=(standing == "untested").sum(),
            failed=(standing == "failed").sum(),
        )
    )


if __name__ == "__main__":
    main()
