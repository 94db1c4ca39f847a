"""The overdraft model's answers on banks that it did not simulate, and the replay's speed.

python benchmarks/overdraft_pricing.py demo FOLDER --size 1000 --seeds 0 1 2
python benchmarks/overdraft_pricing.py rules FOLDER --size 300 --seeds 0
python benchmarks/overdraft_pricing.py mechanical FOLDER --size 300 --seeds 0
python benchmarks/overdraft_pricing.py table14 FOLDER --size 1000 --seeds 0
python benchmarks/overdraft_pricing.py replay FOLDER --size 50000

Banks are written to FOLDER, and are used again by later runs.
"""

import argparse
import sys
import time
from pathlib import Path

import polars as pl

import bankmicro
from bankmicro.app.demo import write_bank
from bankmicro.estimation import last_fit

sys.path.append(str(Path(__file__).parents[1] / "tests" / "estimation" / "overdraft"))
import rule_followers
from rule_followers import Policy, last_years_fees, ledger

TABLE_14 = {
    "flat": {"fee": 29.27},
    "percentage": {"rate": 0.158},
    "quantity_premium": {"rate": 0.085},
}
CUTS = {"a $25 fee": (25, 0), "a $10 fee": (10, 0), "a $50 cushion": (35, 50)}


def bank(given, name, write):
    root = given.folder / name
    if not (root / "store").exists():
        write(root)
        bankmicro.refresh(root, workers=given.workers)
    return root


def fitted(given, root, **options):
    began = time.process_time()
    fit = bankmicro.fit("overdraft", root, workers=given.workers, evidence=False, **options)
    print(f"{root.name}: fitted in {time.process_time() - began:.0f} core-seconds")
    print("  failed checks:", [check.name for check in fit.checks if not check.passed])
    for name in ("held_out_months", "risk_scores"):
        print(pl.DataFrame(fit.diagnostics[name]), flush=True)
    return fit


def scenario(given, root, name, **options):
    options |= {} if name == "replay" else {"accounts": given.holders}
    return bankmicro.counterfactual(
        "overdraft", root, name, save=False, workers=given.workers, **options
    )


def demo(given):
    for seed in given.seeds:
        sizes = {"accounts": given.size, "seed": seed, "days": 1186}
        root = bank(given, f"demo-{given.size}-{seed}", lambda at, s=sizes: write_bank(at, **s))
        fitted(given, root)
        for terms in ({"per_item": 5}, {"cushion": 50}):
            print(*scenario(given, root, "schedule", **terms).findings, sep="\n", flush=True)


def rule_bank(given, seed):
    def fees(policy):
        return last_years_fees(ledger(given.size, seed, policy)[0])

    def write(root):
        rule_followers.write(root, *ledger(given.size, seed))

    return bank(given, f"rules-{given.size}-{seed}", write), fees


def mechanical(given):
    """The replay against the same items charged again, and against running the bank again."""
    for seed in given.seeds:
        root, fees = rule_bank(given, seed)
        rows = ledger(given.size, seed)[0]
        print(f"seed {seed}, today {(today := last_years_fees(rows)):,.0f}")
        for label, (fee, cushion) in CUTS.items():
            found = scenario(given, root, "replay", per_item=fee, cushion=cushion)
            stay, spent = (found[f"fee_revenue_change{x}"].estimate for x in ("", "_if_spent"))
            same = rule_followers.fees_on_the_same_items(rows, Policy(fee, cushion)) - today
            print(
                f"  {label}: the same items {same:,.0f}, replay {stay:,.0f}; the same rules of "
                f"thumb {fees(Policy(fee, cushion)) - today:,.0f}, if spent {spent:,.0f}"
            )


def rules(given):
    for seed in given.seeds:
        root, fees = rule_bank(given, seed)
        fitted(given, root)
        found, today = scenario(given, root, "flat", fee=10), fees(Policy())
        change = found["fee_revenue_change"]
        print(f"  a $10 fee: {change.estimate:,.0f} of {today:,.0f}, {change.standing}")
        for response in (0, 0.4, 1):
            true = fees(Policy(10, response=response)) - today
            miss = (change.estimate - true) / today
            print(
                f"  true at a response of {response}: {true:,.0f}, missed by {miss:+.0%} of today"
            )


def table14(given):
    for seed in given.seeds:
        root = bank(
            given,
            f"paper-{given.size}-{seed}",
            lambda at, s=seed: bankmicro.simulate("overdraft", at, size=given.size, seed=s),
        )
        fitted(given, root, specification=given.specification)
        print(last_fit(bankmicro.open(root), "overdraft").tidy())
        for name, options in TABLE_14.items():
            rows = pl.DataFrame(
                scenario(given, root, name, **options).diagnostics["effects_in_a_year"]
            )
            shown = rows.filter(segment="all").select("measure", "today", "change", "model_today")
            print(name, shown.with_columns(share=pl.col("change") / pl.col("today")), flush=True)


def replay(given):
    """Beside the time to add up the year's account_days, which any replay must read."""
    root = bank(given, f"demo-{given.size}", lambda at: write_bank(at, accounts=given.size))
    scenario(given, root, "replay")
    for terms in ({"per_item": 10, "cushion": 50}, {"posting_order": "smallest_first"}):
        began = time.perf_counter()
        bankmicro.open(root).sql(
            "SELECT account_id, sum(closing_balance) FROM account_days GROUP BY 1"
        )
        between = time.perf_counter()
        found = scenario(given, root, "replay", **terms)
        took, floor = time.perf_counter() - between, between - began
        accounts = found.diagnostics["accounts"]
        print(f"{terms}: {accounts:,} accounts in {took:.1f} s, {took / floor:.1f} times the scan")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (demo, rules, mechanical, table14, replay)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", type=int, default=1000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--holders", type=int, default=150)
    parser.add_argument("--specification", choices=("bank", "paper"), default="bank")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    with pl.Config(tbl_rows=40, tbl_cols=12, tbl_width_chars=140, tbl_formatting="NOTHING"):
        parts[arguments.part](arguments)
