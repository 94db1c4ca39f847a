import os
import shutil
import subprocess
from datetime import date

import polars as pl
import pytest

import bankmicro
from bankmicro.app.demo import bank, days, overview, part, write_bank
from bankmicro.app.demo.dice import Dice
from bankmicro.app.demo.items import ROLES, Code, Rule, items
from bankmicro.app.demo.names import merchants
from bankmicro.app.demo.people import BANK_ID
from bankmicro.app.demo.posting import post
from bankmicro.app.demo.region import DAYS, rates
from bankmicro.estimation.catalog import MODELS

# No merchant model, and too few accounts for the overdraft model: each would double the time.
QUICKEST = """
[categories]
min_labelled_rows = 1_000_000

[models.overdraft]
max_accounts = 1
"""
POSTED = pl.col("TRDATE").str.to_date("%m/%d/%Y")


def cents(name):
    return (100 * pl.col(name).cast(pl.Float64)).round().cast(pl.Int64)


def truth(root, name):
    return pl.read_parquet(root / "truth" / f"{name}*.parquet")


def contents(root):
    files = (path for path in root.rglob("*") if path.is_file() and path.name[0] != ".")
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in files}


def extract(paths):
    return pl.concat(pl.read_csv(path, infer_schema=False).head(-1) for path in sorted(paths))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    root = tmp_path_factory.mktemp("demo") / "the analyst's $bank"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bankmicro.app.demo._QUICK_FITS", QUICKEST)
        return root, bankmicro.demo(root, accounts=110)


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    """A reader of the files of a bank in two parts."""
    root = tmp_path_factory.mktemp("region")
    with pytest.MonkeyPatch.context() as patch:
        for module in (bank, part):
            patch.setattr(module, "PART_ACCOUNTS", 70)
        bank.write_files(root, 140, 1, DAYS, 0, has_region=True)

    def read(name):
        paths = sorted(root.glob(f"inbox/{name}*"))
        if name.isupper():
            return extract(paths)
        ids = dict.fromkeys(("account_id", "bank_id", "owner_id", "branch_id"), pl.String)
        return pl.concat(pl.read_csv(p, try_parse_dates=True, schema_overrides=ids) for p in paths)

    return read


@pytest.fixture(scope="module")
def simulated():
    found = part.simulate_part(0, 0, 1200, days.END - days.DAYS + 1, merchants(Dice(0)))
    holders = found.accounts.select("account_id", "customer_id", "product", "habit", "opt_in")
    return found, found.transactions.join(holders, on="account_id", maintain_order="left")


def test_it_loads_cleanly_and_the_truth_names_every_row(demo_bank):
    root = demo_bank.root
    store = bankmicro.open(root)
    assert store.sql("FROM balance_breaks").is_empty()
    keys = ["account_id", "transaction_id"]
    stored = store.sql("SELECT account_id, transaction_id FROM transactions")
    assert stored.sort(keys).equals(truth(root, "transactions").select(keys).sort(keys))
    owners = store.sql("SELECT account_id, coalesce(customer_id, account_id) FROM accounts")
    assert sorted(owners.rows()) == truth(root, "accounts").select(keys[0], "customer_id").rows()
    assert owners.height == 80


def test_it_ties_to_its_ledger_with_dormant_money_and_joint_owners(demo_bank):
    ties = "SELECT count(*), count(computed), sum(abs(difference)) FROM book_tie_out"
    assert demo_bank.rows(f"{ties} WHERE source = 'ledger_totals'") == ["60|60|0.00"]
    dormant = demo_bank.sql(
        """SELECT account_id, product FROM account_owners JOIN account_months USING (account_id)
        WHERE first_date IS NULL AND date = '2025-03-31' AND balance > 0 ORDER BY 1"""
    )
    asleep = truth(demo_bank.root, "accounts").filter("is_dormant")
    assert dormant["account_id"].equals(asleep["account_id"])
    assert set(dormant["product"]) == {"savings", "time_deposit"}
    assert demo_bank.rows("SELECT max(owners) FROM account_owners") == ["2"]
    page = bankmicro.report(demo_bank.root, demo_bank.root.with_name("tied.html")).read_text(
        "utf-8"
    )
    assert "tie to the general ledger to the cent on each of 15 days" in page


def test_the_demo_is_one_bank_with_an_answer_from_every_model(whole):
    root, loaded = whole
    assert loaded.unclaimed == []
    assert [text for text in loaded.warnings if not text.startswith(tuple(MODELS))] == []
    store = bankmicro.open(root)
    assert store.sql("SELECT bank_id, count(*) FROM accounts GROUP BY 1").rows() == [(BANK_ID, 110)]
    assert store.sql("FROM balance_breaks").is_empty()
    ties = "SELECT count(DISTINCT date), sum(abs(difference)) FROM book_tie_out WHERE ties IS TRUE"
    assert store.sql(ties).row(0) == (39, 0)
    assert store.sql("FROM book_tie_out WHERE ties IS NOT TRUE").is_empty()
    assert set(store.sql("FROM estimates")["model"]) == set(MODELS) - {"overdraft"}
    assert any(text.startswith("overdraft: Too few") for text in loaded.warnings)
    ran = set(store.sql("SELECT scenario FROM counterfactuals")["scenario"])
    assert {"replay", "rate_shock"} <= ran
    for table in ("deposit_study", "refund_runoff", "mortgage_expiries", "atm_site_values"):
        assert store.sql(f"FROM {table}").height
    page = (root / "report.html").read_text("utf-8")
    assert "Not fitted" not in page and "Simulated data." in page
    people = store.sql("SELECT unnest([account_id, customer_id]) FROM accounts").to_series()
    assert [name for name in people.drop_nulls() if name in page] == []


def test_branches_add_up_to_the_ledger(region):
    ledger = region("ledger_totals").filter(
        pl.col("date").dt.month() == 6, pl.col("product") != "credit_card"
    )
    ledger = ledger.group_by(pl.col("date").dt.year()).agg(cents("balance").sum())
    ours = region("branches").filter(bank_id=BANK_ID)
    assert ledger.height == 3
    assert dict(ours.group_by("year").agg(cents("deposits").sum()).rows()) == dict(ledger.rows())
    assert set(region("ACCTMAST")["BRANCH"]) <= set(ours["branch_id"])


def test_the_ledgers_withdrawals_are_at_the_banks_machines(region):
    rows, sites = region("DDHIST"), region("atm_sites")
    assert (
        rows.select((pl.col("TRCODE") == "245") == pl.col("TERMID").is_not_null()).to_series().all()
    )
    used = rows.drop_nulls("TERMID").join(sites, left_on="TERMID", right_on="site_id", how="left")
    assert used.select("owner_id", "has_atm").unique().rows() == [(BANK_ID, True)]
    assert used["MEMO"].str.contains(used["address"], literal=True).all()
    # A customer's branch is the one nearest home, and so are most of her withdrawals.
    branch = region("ACCTMAST").select(TRACCT="ACCTNO", branch_id="BRANCH")
    homes = branch.join(region("branches").filter(bank_id=BANK_ID, year=2024), on="branch_id")
    trips = used.join(homes, on="TRACCT")
    assert (trips["county_fips"] == trips["county_fips_right"]).mean() > 0.6


def test_each_mortgage_is_paid_down_from_its_holders_account(region):
    owners = region("ACCTMAST").select(TRACCT="ACCTNO", customer_id=pl.coalesce("CIFNO", "ACCTNO"))
    paid = region("DDHIST").filter(pl.col("MEMO").str.starts_with("DEMO BANK MORTGAGE"))
    paid = paid.join(owners, on="TRACCT").select(
        "customer_id", snapshot_date=POSTED.dt.month_end(), paid=cents("AMT")
    )
    loans = region("loans").sort("account_id", "snapshot_date")
    assert set(loans["customer_id"]) <= set(owners["customer_id"])
    owed = (cents("balance") * (1 + pl.col("rate") / 12)).shift().over("account_id")
    later = loans.with_columns(due=owed - cents("balance")).drop_nulls("due")
    later = later.join(paid, on=["customer_id", "snapshot_date"], how="left")
    assert later.height > 500 and later["paid"].null_count() == 0
    assert (later["due"] - later["paid"]).abs().max() <= 0.501
    first = loans.filter(snapshot_date=date(2022, 1, 31))
    assert first["origination_date"].value_counts()["count"].max() < first.height / 4


def test_interest_is_paid_at_the_stated_rate_which_lags_the_market(region):
    rows = (
        region("DDHIST")
        .filter(TRCODE="160")
        .select(
            account_id="TRACCT",
            date=pl.col("EFFDATE").str.to_date("%m/%d/%Y"),
            earned=cents("AMT"),
            held=cents("RUNBAL") - cents("AMT"),
        )
    )
    rows = rows.join(region("stated_balances"), on=["account_id", "date"])
    assert rows["interest_rate"].n_unique() > 20
    due = rows["held"] * rows["interest_rate"] / 12
    assert ((due - rows["earned"]).abs() <= 1 + rows["held"] / 2e6).all()
    assert rates.SAVINGS.argmax() > rates.SHORT.argmax()
    assert (rates.SAVINGS < rates.CERTIFICATES).all()


@pytest.mark.parametrize("accounts", [1, 2])
def test_a_tiny_bank_has_a_region(tmp_path, accounts):
    bank.write_files(tmp_path, accounts, accounts, DAYS, 0, has_region=True)
    assert extract(tmp_path.glob("inbox/ACCTMAST*")).height == accounts
    assert pl.read_csv(tmp_path / "inbox" / "atm_sites.csv")["withdrawals"].min() > 0


def test_each_suggestion_runs_as_printed(whole, tmp_path):
    commands = [line for line in overview(whole[0]).splitlines() if " -C " in line]
    assert len(commands) >= 3
    bare = {name: value for name, value in os.environ.items() if name != "VIRTUAL_ENV"}
    for command in commands:
        ran = subprocess.run(
            command, shell=True, cwd=tmp_path, env={**bare, "PATH": ""}, capture_output=True
        )
        assert ran.returncode == 0, ran.stderr
        assert len(ran.stdout.splitlines()) > 3


def test_every_role_and_pay_pattern_occurs(simulated):
    found, rows = simulated
    assert set(rows["role"]) == set(ROLES)
    assert 340 < rows.height / found.accounts.height < 460
    pay = found.streams.filter(role="paycheck")
    assert set(pay["frequency"]) == {"weekly", "biweekly", "semimonthly", "monthly", "irregular"}
    assert 0.25 < 1 - pay["has_keyword"].mean() < 0.45
    paid = rows.filter(role="paycheck")
    assert paid.group_by("stream_id").agg(pl.col("account").n_unique())["account"].max() > 1
    assert pay["payments"].sum() == paid.select("stream_id", "day").n_unique()
    looks_alike = set(rows.filter(code=Code.ACH_CREDIT)["role"])
    assert {"paycheck", "rent_received", "outside_transfer", "tax_refund"} <= looks_alike


@pytest.mark.parametrize(
    ("day", "before", "after"),
    [
        (date(2024, 3, 29), date(2024, 3, 29), date(2024, 3, 29)),  # Good Friday is open
        (date(2024, 9, 1), date(2024, 8, 30), date(2024, 9, 3)),  # before Labor Day
        (date(2024, 11, 28), date(2024, 11, 27), date(2024, 11, 29)),
        (date(2022, 12, 26), date(2022, 12, 23), date(2022, 12, 27)),  # Christmas on a Sunday
        (date(2023, 11, 11), date(2023, 11, 10), date(2023, 11, 13)),  # a holiday on a Saturday
    ],
)
def test_closed_days_move(day, before, after):
    number = pl.lit(day).cast(pl.Int64)
    moved = pl.select(a=days.backward(number), b=days.forward(number)).cast(pl.Date)
    assert moved.row(0) == (before, after)


def test_links_have_two_legs_within_one_customer(simulated):
    links = (
        simulated[1]
        .drop_nulls("link_id")
        .group_by("link_id")
        .agg(
            legs=pl.len(),
            accounts=pl.col("account_id").n_unique(),
            customers=pl.col("customer_id").n_unique(),
            net=pl.col("cents").sum(),
            apart=pl.col("day").max() - pl.col("day").min(),
        )
    )
    assert links.select("legs", "accounts", "customers", "net").unique().rows() == [(2, 2, 1, 0)]
    assert set(links["apart"]) == {0, 1, 2, 3}


def test_accounts_post_only_while_open_and_close_at_zero(simulated):
    found, rows = simulated
    assert rows["day"].is_sorted()
    lives = rows.group_by("account_id").agg(
        begins=pl.col("day").min(), stops=pl.col("day").max(), final=pl.col("balance").last()
    )
    lives = lives.join(found.accounts, on="account_id")
    assert lives.filter(
        (pl.col("begins") < pl.col("opened")) | (pl.col("stops") > pl.col("closed"))
    ).is_empty()
    assert set(lives.filter(pl.col("closed") <= days.END)["final"]) == {0}
    assert set(found.accounts["customer_id"].value_counts()["count"]) == {1, 2, 3, 4}
    assert rows.filter(role="charge_off")["cents"].min() > 0


def test_overdrafts_come_from_the_balance(simulated):
    rows = simulated[1]
    assert rows.filter(pl.col("product") != "credit_card", habit="none")["balance"].min() >= 0
    fees = rows.filter(role="overdraft_fee").select("trigger_id", "is_improper")
    causes = fees.join(rows, left_on="trigger_id", right_on="transaction_id")
    assert causes.height == fees.height
    assert causes["balance"].max() < 0
    is_one_time = pl.col("code").is_in([240, 245, 246]) & ~pl.col("text").str.contains("RECURRING")
    assert (
        causes.select((is_one_time & ~pl.col("opt_in")) == pl.col("is_improper")).to_series().all()
    )
    assert 0 < causes["is_improper"].mean() < 0.1


def test_a_ledger_worked_by_hand():
    """$100, a $150 bill that is paid, a $900 one that is returned, and a refund of the fee."""
    planned = pl.DataFrame(
        {
            "made": [days.END - 6, days.END - 5, days.END - 4],
            "cents": [-15_000, -90_000, 1],
            "role": ["bill", "bill", "fee_refund"],
            "rule": [int(Rule.FORCED), int(Rule.FORCED), int(Rule.REFUND)],
        }
    )
    holder = {"habit": "heavy", "opt_in": True, "slot": "main", "income": 1.0, "usual": 0}
    posted = post(
        Dice(0),
        items(planned, ledger=0, code=Code.ACH_DEBIT, text=""),
        pl.DataFrame({**holder, "opening": 10_000}),
    )
    assert posted.select("role", "cents").rows() == [
        ("bill", -15_000),
        ("overdraft_fee", -3400),
        ("returned_item_fee", -3000),
        ("fee_refund", 3400),
    ]


def test_later_nights_hold_the_future_and_complete_the_bank(tmp_path, monkeypatch):
    for module in (bank, part):
        monkeypatch.setattr(module, "PART_ACCOUNTS", 150)
    whole, held = tmp_path / "whole", tmp_path / "held"
    write_bank(whole, accounts=300, seed=1, days=45)
    write_bank(held, accounts=300, seed=1, days=45, later_days=20)
    assert len(list(held.glob("later/*"))) == 40
    assert len(list(held.glob("inbox/DDHIST*"))) == 2
    known, final = (extract(root.glob("inbox/ACCTMAST*")) for root in (held, whole))
    dates = pl.col("DATOPN", "DATCLS").str.to_date("%m/%d/%Y")
    assert known.select(pl.max_horizontal(dates).max()).item() <= date(2025, 3, 3)
    assert known.height < final.height == final["ACCTNO"].n_unique()
    assert known["CLSRSN"].count() == known["DATCLS"].count() < final["DATCLS"].count()
    assert extract([held / "later" / "ACCTMAST_20250331.csv"]).equals(final)
    everything = extract(whole.glob("inbox/DDHIST*")).sort("TRSEQ")
    assert extract(held.glob("*/DDHIST*")).sort("TRSEQ").equals(everything)
    assert everything["TRSEQ"].is_unique().all()

    for path in held.glob("later/*_20250304.csv"):
        shutil.copy(path, held / "inbox")
    assert bankmicro.refresh(held).warnings == []
    ends = bankmicro.open(held).sql("SELECT max(posted_date) FROM transactions").item()
    assert ends == date(2025, 3, 4)


def test_a_seed_gives_one_bank_and_another_replaces_it(tmp_path):
    write_bank(tmp_path / "a", accounts=20, seed=3)
    write_bank(tmp_path / "b", accounts=20, seed=4, later_days=1)
    assert not truth(tmp_path / "a", "streams").equals(truth(tmp_path / "b", "streams"))
    (tmp_path / "b" / "notes.txt").write_bytes(b"mine")
    write_bank(tmp_path / "b", accounts=20, seed=3)
    assert contents(tmp_path / "b") == {**contents(tmp_path / "a"), "notes.txt": b"mine"}


@pytest.mark.parametrize(("accounts", "length"), [(1, 455), (2, 7), (3, 1825)])
def test_tiny_banks(tmp_path, accounts, length):
    write_bank(tmp_path, accounts=accounts, seed=accounts, days=length)
    assert extract(tmp_path.glob("inbox/ACCTMAST*")).height == accounts


def test_a_users_files_are_never_lost(tmp_path, demo_bank):
    (tmp_path / "inbox").mkdir()
    with pytest.raises(bankmicro.UsageError, match="not an earlier demo"):
        bankmicro.demo(tmp_path)
    assert [path.name for path in tmp_path.rglob("*")] == ["inbox"]

    root = shutil.copytree(demo_bank.root, tmp_path / "copy")
    config = root / "bankmicro.toml"
    config.write_text(config.read_text() + "# mine\n")
    write_bank(root, accounts=80)
    assert not bankmicro.refresh(root).published
    before = contents(root)
    with pytest.raises(bankmicro.UsageError, match=r"would lose bankmicro\.toml"):
        bankmicro.demo(root, accounts=10)
    assert contents(root) == before
    assert config.read_text().endswith("# mine\n")


def test_a_file_that_lives_on_in_the_store_alone_is_kept(tmp_path, demo_bank):
    root = shutil.copytree(demo_bank.root, tmp_path / "copy")
    mine = root / "inbox" / "short_rate_mine.csv"
    mine.write_text("date,rate\n1999-01-01,0.05\n")
    bankmicro.refresh(root)
    mine.unlink()
    with pytest.raises(bankmicro.UsageError, match="short_rate_mine"):
        write_bank(root, accounts=10)


def test_another_demo_starts_a_new_store(tmp_path, demo_bank):
    root = shutil.copytree(demo_bank.root, tmp_path / "copy")
    write_bank(root, accounts=5, seed=1)
    assert not (root / "store").exists()


@pytest.mark.parametrize("wrong", [{"accounts": 0}, {"seed": -1}, {"days": 2}, {"later_days": 400}])
def test_wrong_sizes_are_named(tmp_path, wrong):
    with pytest.raises(bankmicro.UsageError, match=f"^{next(iter(wrong))} must be"):
        write_bank(tmp_path / "new", **wrong)
    assert not (tmp_path / "new").exists()
