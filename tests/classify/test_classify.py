"""The tables of merchant categories, and the commands that train and score the model."""

import json
import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from ledgers import assert_equals_rebuild, deliver_by_nights
from typer.testing import CliRunner

import bankmicro
from bankmicro.app.models.merchants import commands, evaluate, train
from bankmicro.classify import storage

HEADER = "account_id,posted_date,amount,description,mcc,channel\n"
TRADES = {"FLORP": "5812", "GRUNT": "5200", "SNARK": "4111"}
VERDICTS = "SELECT description, category, category_source FROM spending"


def purchases(count=700, seed=0):
    """Shops named for their trade, after letters that spell no listed name.

    Those from March on have no MCC.
    """
    draw = np.random.default_rng(seed)
    rows = []
    for _ in range(count):
        word, day = str(draw.choice(list(TRADES))), int(draw.integers(70))
        name = "".join(draw.choice(list("BKOZ"), 3))
        row = (
            f"A{draw.integers(4)}",
            date(2024, 1, 1) + timedelta(day),
            -int(draw.integers(1, 90)),
        )
        rows.append((*row, f"{name} {word}", TRADES[word] if day < 60 else None))
    return pl.DataFrame(rows, HEADER.split(",")[:5], orient="row")


def model_id(project):
    return project.rows("SELECT model_id FROM merchant_model")


def test_what_counts_and_what_decides_without_a_model(project):
    project.configure('[categories.overrides]\n"corner shop" = "health"')
    project.put("accounts.csv", "account_id,customer_id,product\n1,C,checking\n2,C,credit_card\n")
    project.put(
        "transactions.csv",
        HEADER + "1,2024-01-02,-5.00,SQ *KROGER #12 AMES IA,5812,\n"
        "1,2024-01-02,-6.00,KROGER #12,,\n"
        "1,2024-01-02,-7.00,Corner Shop 4,5411,\n"
        "1,2024-01-02,-8.00,LUIGI PIZZA,0000,\n"
        "1,2024-01-02,-9.00,QUORN,,\n"
        "1,2024-01-02,-10.00,,,\n"
        "1,2024-01-02,-11.00,KROGER LOBBY,,atm\n"
        "1,2024-01-02,-12.00,CHECK 1044,,\n"
        "1,2024-01-02,-13.00,GEICO INSURANCE,,\n"
        "1,2024-01-02,-14.00,POS PURCHASE ON 01/02 @ 09:15 5912 ZORK,,\n"
        "1,2024-01-03,3.00,REFUND TARGET 0012,,\n"
        "1,2024-01-03,4.00,QUORN,5200,\n"
        "1,2024-01-03,900.00,KROGER PAYROLL,,\n"
        "1,2024-01-03,800.00,IRS TREAS TAX REFUND,,\n"
        "1,2024-01-03,-35.00,OVERDRAFT FEE,,\n"
        "1,2024-01-03,-700.00,MORTGAGE PAYMENT,,\n"
        "1,2024-01-03,-50.00,TRANSFER TO SAVINGS,,\n"
        "1,2024-01-03,0.00,KROGER #12,5411,\n"
        "1,2024-01-04,-321.45,ONLINE PAYMENT TO VISA,,\n"
        "2,2024-01-05,321.45,PAYMENT THANK YOU,,\n",
    )
    project.refresh()
    columns = "amount, merchant, category, category_source, confidence, is_nondurable"
    assert project.rows(f"SELECT {columns} FROM spending ORDER BY line") == [
        "-5.00|KROGER|restaurants|mcc|1.0|True",
        "-6.00|KROGER|gas_grocery|rule|0.85|True",
        "-7.00|CORNER SHOP 4|health|override|1.0|False",
        "-8.00|LUIGI PIZZA|restaurants|rule|0.7|True",
        "-9.00|QUORN|other|rule|0.0|",
        "-10.00||other|rule|0.0|",
        "-11.00||financial|rule|0.95|False",
        "-12.00||other|rule|0.95|False",
        "-13.00|GEICO|financial|rule|0.85|False",
        "-14.00|ZORK|health|rule|0.85|False",
        "3.00|TARGET|retail|rule|0.85|False",
        "4.00|QUORN|retail|mcc|1.0|False",
    ]
    assert model_id(project) == []


def test_the_barest_transactions_are_spending_of_no_known_category(project):
    project.put(
        "transactions.csv", "account_id,posted_date,amount\n1,2024-01-02,-5\n1,2024-01-03,5"
    )
    project.refresh()
    assert project.rows("SELECT amount, category, is_nondurable FROM spending") == ["-5.00|other|"]
    for command in (train, evaluate):
        with pytest.raises(bankmicro.FitError, match="nothing to learn from"):
            command(project.root)


def test_refunds_equal_a_slow_search_and_their_rebuild(project):
    draw = np.random.default_rng(0)
    shops = {"QUORN #1": 0, "QUORN #22": 0, "ZORK": 1, "AMZN MKTP US": 2, "AMZ*SELLER": 2}
    rows = [
        (
            f"A{draw.integers(12)}",
            date(2023, 1, 1) + timedelta(int(min(draw.integers(520), 500 + draw.integers(3)))),
            int(draw.choice([-30, -20, 10, 25, 50])),
            str(draw.choice(list(shops))),
        )
        for _ in range(600)
    ]
    deliver_by_nights(project, pl.DataFrame(rows, HEADER.split(",")[:4], orient="row"), 2)

    def spent(account, day, text):
        return -sum(
            amount
            for a, d, amount, t in rows
            if amount < 0 and (a, shops[t]) == (account, shops[text]) and 0 <= (day - d).days <= 180
        )

    expected = [row for row in rows if row[2] <= spent(row[0], row[1], row[3])]
    found = project.sql("SELECT account_id, posted_date, amount::INT, description FROM spending")
    assert sorted(found.rows()) == sorted(expected)
    assert sum(row[2] < 0 for row in rows) < len(expected) < len(rows)
    assert_equals_rebuild(project)


def test_the_model_is_trained_once_and_then_only_on_request(project):
    rows = purchases()
    project.put("transactions_first.csv", rows.head(100))
    project.refresh()
    assert model_id(project) == []
    deliver_by_nights(project, rows.tail(-100), 2)
    first = model_id(project)
    guessed = (
        "SELECT DISTINCT description[5:], category FROM spending WHERE category_source <> 'mcc'"
    )
    expected = ["FLORP|restaurants", "GRUNT|retail", "SNARK|travel"]
    assert sorted(project.rows(guessed)) == expected

    late = "".join(f"A0,2024-02-{day:02d},-5,QUIX,5912,\n" for day in range(1, 20))
    late += "A0,2024-03-20,-5,QUIX,,\nA0,2024-03-20,-5,CHECK 12,,\nA0,2024-03-20,-5,NETFLIX,,\n"
    project.put("transactions_late.csv", HEADER + late)
    before = project.refresh().snapshot
    assert_equals_rebuild(project)
    assert model_id(project) == first
    last_day = f"{VERDICTS} WHERE posted_date = '2024-03-20' ORDER BY ALL"
    *by_rule, quix = project.rows(last_day)
    assert by_rule == ["CHECK 12|other|rule", "NETFLIX|utilities|rule"]
    assert quix.endswith("|model")
    assert "health" not in quix

    done = json.loads(invoke("train", "-C", project.root, "--format", "json"))
    assert [done["model_id"]] == model_id(project) != first
    assert done["labelled_rows"] == rows["mcc"].count() + 19
    assert done["snapshot"] == bankmicro.open(project.root).snapshot
    assert project.rows(last_day)[-1] == "QUIX|health|model"
    earlier = bankmicro.open(project.root, as_of=before)
    assert earlier.sql("SELECT model_id FROM merchant_model").item() == first[0]


def invoke(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture
def trained(project):
    project.put("transactions.csv", purchases())
    project.refresh()
    return project


def test_a_night_predicts_without_scikit_learn(trained):
    trained.put("transactions_2.csv", HEADER + "A0,2024-04-01,-5,NEWEST FLORP,,\n")
    code = "import sys, bankmicro; bankmicro.refresh('.'); sys.exit('sklearn' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=trained.root, check=True)
    assert trained.rows(f"{VERDICTS} WHERE load_id = 2") == ["NEWEST FLORP|restaurants|model"]


def test_a_model_in_another_format_is_retrained_with_a_notice(trained, monkeypatch, caplog):
    monkeypatch.setattr(storage, "FORMAT", storage.FORMAT + 1)
    trained.refresh(rebuild=True)
    assert trained.sql("SELECT format FROM merchant_model").item() == storage.FORMAT
    assert "being retrained" in caplog.text


def test_corrections_links_and_deletions_reach_back(project):
    header = "account_id,posted_date,amount,description,transaction_id,is_deleted\n"
    project.put("accounts.csv", "account_id,customer_id,product\n1,C,checking\n2,C,credit_card\n")
    first = "1,2024-01-02,-5,PAT QUORN,a,\n1,2024-01-03,-6,ZORK,b,\n1,2024-01-09,-7,ZORK,c,\n"
    project.put("transactions_1.csv", header + first + "1,2024-01-20,-321.45,ONLINE PAYMENT,d,\n")
    project.refresh()
    assert len(project.rows(VERDICTS)) == 4
    project.put("transactions_2.csv", header + "2,2024-01-22,321.45,PAYMENT THANK YOU,e,\n")
    project.refresh()
    assert len(project.rows(VERDICTS)) == 3
    changes = "1,2024-01-02,-5,PAT QUORN,a,true\n1,2024-01-03,-6,KROGER,b,\n"
    project.put("transactions_3.csv", header + changes)
    project.refresh()
    assert project.rows("SELECT descriptor, first_date FROM merchant_descriptors ORDER BY 2") == [
        "KROGER|2024-01-03",
        "ZORK|2024-01-09",
        "ONLINE PAYMENT|2024-01-20",
    ]
    assert_equals_rebuild(project)


def test_own_labels_decide_at_once_and_train_a_model(project):
    texts = ["KROGER #9 AMES IA,", "KROGER #9,5411", "NEWEST FLORP,"]
    project.put("transactions.csv", HEADER + "".join(f"1,2024-01-02,-5,{t},\n" for t in texts))
    project.put("merchant_labels.csv", "description,category\nKroger #1,Retail\nUNDECIDED,\n")
    project.refresh()
    assert project.rows(f"{VERDICTS} ORDER BY line") == [
        "KROGER #9 AMES IA|retail|override",
        "KROGER #9|gas_grocery|mcc",
        "NEWEST FLORP|other|rule",
    ]
    labels = purchases().drop_nulls().select("description", "mcc").unique(maintain_order=True)
    project.put("merchant_labels_2.csv", labels)
    project.refresh()
    assert train(project.root)["labelled_rows"] == labels.height + 2
    assert project.rows(f"{VERDICTS} ORDER BY line")[-1] == "NEWEST FLORP|restaurants|model"
    result = evaluate(project.root)
    assert (result.split_date, result.seen) == (None, None)
    assert result.unseen.accuracy > 0.9


def test_a_misspelled_category_is_refused(project):
    project.put("transactions.csv", HEADER + "1,2024-01-02,-5,ZORK,,\n")
    project.refresh()
    project.put("merchant_labels.csv", "description,category\nZORK,retail\nQUIX,resturants\n")
    message = project.refused()
    assert "line 3" in message
    assert "restaurants" in message
    project.configure('[categories.overrides]\nzork = "retial"')
    assert 'Did you mean "retail"?' in project.refused(bankmicro.UsageError)


def test_evaluate_splits_by_time_and_publishes_nothing(trained):
    rows, before = purchases().drop_nulls(), trained.store_files()
    earlier = rows.filter(pl.col("posted_date") < date(2024, 2, 1))
    later = rows.filter(pl.col("posted_date") >= date(2024, 2, 1))
    options = ["evaluate", "-C", trained.root]
    result = json.loads(invoke(*options, "--split-date", "2024-02-01", "--format", "json"))
    assert (result["training_rows"], result["held_out"]["rows"]) == (earlier.height, later.height)
    assert result["unseen"]["rows"] == later.join(earlier, on="description", how="anti").height
    assert result["held_out"]["accuracy"] == 1
    assert 0.7 <= evaluate(trained.root).training_rows / rows.height < 0.73
    text = invoke(*options)
    assert all(part in text for part in ("unseen merchants", "non-durable", "by confidence"))
    with pytest.raises(bankmicro.FitError, match="on or after 2025-01-01"):
        evaluate(trained.root, split_date=date(2025, 1, 1))
    assert trained.store_files() == before
