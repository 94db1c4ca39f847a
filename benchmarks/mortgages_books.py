"""How well `fit mortgages` does on simulated books that have a real servicer's habits.

    python benchmarks/mortgages_books.py lender [--size 30000] [--seeds 10]   one lender's own book
    python benchmarks/mortgages_books.py market [--size 40000] [--seeds 10]   the switching cost

The books come from tests/estimation/mortgages/messy_books.py, which shares no code with the model.
"""

import argparse
import sys
from pathlib import Path

import polars as pl

from bankmicro.estimation import mortgages

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "estimation" / "mortgages"))
from messy_books import PREMIUM, SENSITIVITY, SWITCHING_COST, draw

MESS = {"late": 0.6, "early": 0.3, "moving": 0.06, "risk": 0.25, "pay": 0.03}
MARKETS = {
    "clean": {},
    "messy": MESS,
    "a lender does not report": {"reporting": 3},
    "savings follow funding": {"savings": 0.5},
}


def lender(size, seed):
    books = draw(size, seed, lapse=0.1, **MESS)
    rates = {"funding_rate": books.funding_rate, "market_rates": books.market_rates}

    def row(case, result, name, truth):
        found = result[name]
        return {
            "case": f"{name}, {case}",
            "error": found.estimate - truth,
            "covered": found.conf_low <= truth <= found.conf_high,
            "failed": found.standing == "failed",
        }

    for every in (1, 3, 12):
        result = mortgages.fit_frames(books.loans(every), **rates)
        yield row(f"every {every} months", result, "retention_rate", books.retention)
    drifting = draw(size, seed, lapse=0.15, waking=1, **MESS)
    yearly = mortgages.fit_frames(drifting.loans(), **rates)
    yield row(
        "yearly, and those who lapse soon leave", yearly, "retention_rate", drifting.retention
    )
    yield row("with loan_to_value", result, "renewal_premium", PREMIUM)
    blind = mortgages.fit_frames(
        books.loans().drop("loan_to_value"), funding_rate=books.funding_rate
    )
    yield row("without", blind, "renewal_premium", PREMIUM)
    yield row("with market_rates", result, "retention_rate_sensitivity", SENSITIVITY)
    yield row("without", blind, "retention_rate_sensitivity", SENSITIVITY)
    offers = mortgages.fit_frames(draw(size, seed, haggle=0.3, **MESS).loans(), **rates)
    yield row("with offered_rate", offers, "retention_rate_sensitivity", SENSITIVITY)


def market(size, seed):
    for case, habits in MARKETS.items():
        books = draw(size, seed, **{"reporting": 4} | habits)
        result = mortgages.fit_frames(books.loans(), funding_rate=books.funding_rate)
        for name in ("switching_cost_points", "switching_cost_points_among_loans"):
            found = result[name]
            yield {
                "case": f"{name}, {case}",
                "error": found.estimate - SWITCHING_COST,
                "covered": found.conf_low <= SWITCHING_COST <= found.conf_high,
                "failed": found.standing == "failed",
            }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["lender", "market"])
    parser.add_argument("--size", type=int)
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    part, size = {"lender": (lender, 30_000), "market": (market, 40_000)}[given.part]
    rows = [row for seed in range(given.seeds) for row in part(given.size or size, seed)]
    error = pl.col("error")
    pl.Config(tbl_rows=-1, tbl_width_chars=140, fmt_str_lengths=70, float_precision=4)
    print(
        pl.DataFrame(rows)
        .group_by("case", maintain_order=True)
        .agg(
            pl.col("covered", "failed").sum(),
            bias=error.mean(),
            worst=error.abs().max(),
            worst_not_failed=error.abs().filter(~pl.col("failed")).max(),
        )
    )
