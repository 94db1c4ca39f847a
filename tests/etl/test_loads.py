"""What cores do from night to night: repeats, corrections, deletions and changed masters."""

import gzip

import pytest

import bankmicro

pytestmark = pytest.mark.usefixtures("loader_only")

PLAIN = "account_id,posted_date,amount,description\n"
KEYED = "account_id,posted_date,amount,transaction_id\n"
FARE = "A1,2024-03-13,-2.75,METRO FARE\n"
AMOUNTS = "SELECT amount FROM transactions ORDER BY posted_date, amount"


def source(project, settings="", table="transactions"):
    project.configure(f'[sources.core]\ntable = "{table}"\nfiles = "inbox/*"\n{settings}')


def night(project, content, name="transactions.csv"):
    project.put(name, content)
    [load] = project.refresh().loads
    return load


@pytest.mark.parametrize("together", [True, False])
def test_equal_rows_are_counted_by_occurrence(project, together):
    project.put("transactions_1.csv", PLAIN + FARE * 2)
    if not together:
        project.refresh()
        assert project.rows(AMOUNTS) == ["-2.75"] * 2
    project.put("transactions_2.csv", PLAIN + FARE * 3)
    report = project.refresh()
    assert (report.loads[-1].loaded, report.loads[-1].duplicates, report.warnings) == (1, 2, [])
    assert project.rows("SELECT load_id, occurrence FROM transactions ORDER BY 2") == [
        "1|1",
        "1|2",
        "2|3",
    ]


def test_a_later_row_with_the_same_id_corrects(project):
    night(project, KEYED + "A1,2024-03-13,-5,77\nA2,2024-03-13,-9,77\n")
    load = night(project, KEYED + "A1,2024-04-20,-5,77\n")
    load = night(project, KEYED + "A1,2024-04-20,-6,77\n")
    assert (load.loaded, load.corrected) == (1, 1)
    assert project.rows(AMOUNTS) == ["-9.00", "-6.00"]


def test_one_id_twice_in_a_file(project):
    project.put(
        "transactions.csv",
        KEYED + "A1,2024-03-13,-5,77\nA1,2024-03-13,-1,78\nA1,2024-03-13,-6,77\n",
    )
    assert (
        "line 4: it has the same account_id A1 and transaction_id 77 as line 2, but another amount"
        in project.refused()
    )
    assert night(project, KEYED + "A1,2024-03-13,-5,77\n" * 2).duplicates == 1


def test_a_trailer_over_too_few_rows_and_an_empty_day(project):
    project.put("transactions.csv", PLAIN + FARE * 2 + "TRAILER,3\n")
    assert "claims 3, and the file has 2 rows" in project.refused()
    assert night(project, PLAIN).lines == 1
    assert night(project, PLAIN + "TRAILER,0\n").loaded == 0
    assert project.rows(AMOUNTS) == []


def test_an_overwritten_file_accumulates(project):
    for day in (13, 14, 15):
        night(project, PLAIN + f"A1,2024-03-{day},-{day},X\n")
    (project.root / "inbox" / "transactions.csv").unlink()
    assert not project.refresh().published
    assert project.rows(AMOUNTS) == ["-13.00", "-14.00", "-15.00"]


def test_a_file_is_known_by_its_content(project):
    first = KEYED + "A1,2024-03-13,-5,77\n"
    night(project, first)
    night(project, KEYED + "A1,2024-03-13,-6,77\n")
    project.put("transactions_again.csv.gz", gzip.compress(first.encode()))
    assert not project.refresh().published
    assert project.rows(AMOUNTS) == ["-6.00"]


def test_files_apply_in_natural_order(project):
    for number in (10, 9):
        project.put(f"transactions_{number}.csv", KEYED + f"A1,2024-03-13,-{number},77\n")
    project.refresh()
    assert project.rows(AMOUNTS) == ["-10.00"]


def test_ids_that_start_again_each_day(project):
    for day in (13, 14):
        project.put(
            f"transactions_{day}.csv",
            KEYED + "".join(f"A1,2024-03-{day},-{day}{n},{n}\n" for n in (1, 2, 3)),
        )
    assert 'id_scope = "day"' in project.refused()
    source(project, 'id_scope = "day"')
    project.refresh()
    assert len(project.rows(AMOUNTS)) == 6


def test_overlapping_files_that_spell_descriptions_differently_are_noticed(project):
    night(project, PLAIN + FARE)
    [warning] = night(project, PLAIN + FARE.replace("FARE", "FA")).warnings
    assert "If the files overlap" in warning


def test_a_restated_balance_corrects_a_row_without_an_id(project):
    for balance, corrected in [("10", 0), ("12", 1), ("", 0)]:
        load = night(
            project, f"account_id,posted_date,amount,balance\nA1,2024-03-13,-5,{balance}\n"
        )
        assert load.corrected == corrected
    assert project.rows("SELECT balance FROM transactions") == ["12.00"]


def test_deltas_with_a_delete_flag(project):
    source(
        project,
        'columns = { transaction_id = "id", is_deleted = { from = "op", true_values = "D" } }',
    )
    header = "account_id,posted_date,amount,id,op\n"
    night(project, header + "A1,2024-03-13,-5,1,I\nA1,2024-03-13,-6,2,I\nA1,2024-03-13,-7,3,I\n")
    load = night(
        project, header + "A1,,,1,D\nA1,2024-03-13,-6,2,D\nA1,2024-03-14,-8,2,I\nA1,,,9,D\n"
    )
    assert project.rows(AMOUNTS) == ["-7.00", "-8.00"]
    assert load.removed == 2
    assert load.warnings == ["1 deletions are of rows that the store does not have."]


def test_a_full_file_replaces_its_own_days(project):
    source(project, 'mode = "full"')
    rows = [f"A1,2024-03-{day},-{day},X\n" for day in range(10, 30)]
    night(project, PLAIN + "".join(rows))
    assert night(project, PLAIN + "".join(rows[5:8] + rows[9:])).removed == 1
    assert project.rows(AMOUNTS) == [f"-{day}.00" for day in range(10, 30) if day != 18]
    project.put("transactions.csv", PLAIN + rows[0] + rows[-1])
    assert "leaves out 17 of the 19 rows" in project.refused()


def test_reversals(project):
    content = (
        "account_id,posted_date,amount,transaction_id,is_reversal\nA,2024-03-13,-5,7,N\n"
        "A,2024-03-14,-5,7,Y\n"
    )
    project.put("transactions.csv", content)
    assert "negate_reversals" in project.refused()
    source(project, "negate_reversals = true")
    project.refresh()
    assert project.rows(AMOUNTS) == ["-5.00", "5.00"]


def test_skip_rules_are_counted_by_name(project):
    content = (
        "status,account_id,posted_date,amount\nP,A,2024-03-13,-1\npending,A,,-2\n"
        "V,A,2024-03-13,-4\n* a note\nTOTAL,,,-7\n"
    )
    source(
        project,
        """[sources.core.skip]
        pending = { column = "status", equals = ["PENDING"] }
        void = { column = "status", matches = "^v" }
        comment = { starts_with = "*" }""",
    )
    night(project, content)
    assert project.rows(AMOUNTS) == ["-1.00"]
    assert project.rows("SELECT rule, lines FROM skipped_lines") == [
        f"{rule}|1" for rule in ("comment", "control record", "header", "pending", "void")
    ]


def test_unmapped_pending_rows_are_noticed(project):
    [warning] = night(
        project, "account_id,posted_date,amount,Status\nA,2024-03-13,-1,Pending\n"
    ).warnings
    assert "PENDING were loaded as posted" in warning


CODED = "account_id,posted_date,amount,tran_code,description\n"
CODES = 'codes = { "10" = { kind = "income", channel = "ACH" }, "99" = "inquiry" }'


def test_kinds_come_from_the_code_map_and_then_from_rules(project):
    source(project, CODES)
    rows = [
        "5,010,",
        ",99,",
        "-35,7,OVERDRAFT FEE",
        "-4,7,CITY PARKING FEES",
        "9,8,INTEREST",
        "-9,8,XFER TO SAV",
        ",8,BAL INQ",
    ]
    load = night(project, CODED + "".join(f"A,2024-03-13,{row}\n" for row in rows))
    assert project.rows(
        "SELECT kind, channel, kind_source, amount FROM transactions ORDER BY line"
    ) == [
        "income|ach|code|5.00",
        "inquiry||code|0.00",
        "fee||rule|-35.00",
        "spending||rule|-4.00",
        "interest||rule|9.00",
        "transfer||rule|-9.00",
        "inquiry||rule|0.00",
    ]
    assert "8 (3), 7 (2)" in load.warnings[0]


def test_a_new_code_map_reaches_files_that_have_gone(project):
    source(project)
    night(project, CODED + "A,2024-03-13,5,10,\n")
    night(project, CODED + "A,2024-03-14,6,10,\n")
    source(project, CODES)
    assert "have left the inbox" in project.refresh().warnings[0]
    assert project.rows("SELECT kind, channel FROM transactions") == ["income|ach"] * 2


def test_a_changed_mapping_reloads_and_a_renamed_source_does_not_double(project):
    night(project, PLAIN + "A1,13/04/2024,-5,X\n")
    source(project, "flip_signs = true")
    assert [load.load_id for load in project.refresh().loads] == [1]
    assert project.rows(AMOUNTS) == ["5.00"]
    source(project, "flip_signs = true\nmax_rejects = 3")
    assert not project.refresh().published
    assert project.rows("SELECT source FROM loads") == ["core"]


def test_a_reload_that_would_double_or_restore_rows_is_refused(new_project):
    project = new_project()
    night(project, PLAIN + FARE)
    night(project, PLAIN + FARE * 2)
    source(project, "flip_signs = true")
    assert "count twice" in project.refused()
    project = new_project()
    night(project, KEYED + "A,2024-03-13,-5,1\n", "transactions_a.csv")
    night(project, KEYED[:-1] + ",is_deleted\nA,2024-03-13,-5,1,Y\n", "transactions_b.csv")
    (project.root / "inbox" / "transactions_b.csv").unlink()
    source(project, "flip_signs = true")
    assert "bring them back" in project.refused()


@pytest.mark.parametrize(
    "setting", ["flip_signs = true", "columns.account_id = { from = 1, pad = 6 }"]
)
def test_a_new_mapping_is_noticed_when_the_only_file_was_overwritten(project, setting):
    source(project)
    night(project, PLAIN + FARE)
    source(project, setting)
    project.put("transactions.csv", PLAIN + FARE + "A1,2024-03-14,-1,X\n")
    assert "matches none of their rows" in project.refused()
    assert "stay as they were read" in project.refresh(force=True).warnings[0]
    assert night(project, PLAIN + "A1,2024-03-13,-9,LATE\n").loaded == 1


def test_a_code_map_and_a_new_name_reach_an_empty_inbox(project):
    night(project, CODED + "A,2024-03-13,5,10,\n")
    (project.root / "inbox" / "transactions.csv").unlink()
    source(project, CODES)
    project.refresh()
    assert project.rows("SELECT kind, source FROM transactions, loads") == ["income|core"]
    assert not project.refresh().published


def test_a_correction_does_not_block_a_reload(project):
    for amount in (5, 7):
        night(project, KEYED + f"A1,2024-03-13,-{amount},77\n")
    project.refresh(reload=True)
    assert project.rows(AMOUNTS) == ["-7.00"]


@pytest.mark.parametrize(
    ("later", "setting", "cause"),
    [
        ("A,2024-03-13,-7,1,POSTED", 'id_scope = "day"', "count twice"),
        (
            "A,2024-03-13,-5,1,POSTED",
            'skip.memo = { column = "st", equals = "MEMO" }',
            "would drop rows",
        ),
    ],
)
def test_a_reload_respects_a_later_file_that_has_gone(project, later, setting, cause):
    header = KEYED[:-1] + ",st\n"
    night(project, header + "A,2024-03-13,-5,1,MEMO\n", "transactions_a.csv")
    night(project, header + later, "transactions_b.csv")
    (project.root / "inbox" / "transactions_b.csv").unlink()
    source(project, setting)
    assert cause in project.refused()


def test_ids_that_are_reused_or_only_fill_the_field(project):
    def month(number, key):
        return KEYED + "".join(f"A{n},2024-0{number}-01,-9.99,{key}\n" for n in range(5))

    night(project, month(3, "1"))
    project.put("transactions.csv", month(4, "1"))
    assert "id_scope" in project.refused()
    source(project, 'columns.transaction_id = { from = 4, missing = ["000"] }')
    for number in (4, 5):
        night(project, month(number, "000"))
    assert len(project.rows(AMOUNTS)) == 15


def test_a_correction_keeps_the_columns_that_its_file_lacks(project):
    night(project, KEYED[:-1] + ",description\nA,2024-03-13,-5,1,COFFEE\n")
    night(project, KEYED + "A,2024-03-13,-6,1\n", "transactions_fixes.csv")
    assert project.rows("SELECT amount, description FROM transactions") == ["-6.00|COFFEE"]


def test_a_full_file_with_rejects_removes_nothing(project):
    source(project, 'mode = "full"\nmax_rejects = 1')
    night(project, PLAIN + FARE + "A1,2024-03-13,-6.00,X\n")
    load = night(project, PLAIN + FARE + "A1,2024-03-13,-6.0O,X\nTOTAL,,-8.75,\n")
    assert (load.removed, len(load.warnings), project.rows(AMOUNTS)) == (0, 2, ["-6.00", "-2.75"])


def test_an_account_that_reopens_is_noticed(project):
    project.put("accounts_1231.csv", "account_id,closed_date\n1,\n")
    project.put("accounts_0102.csv", "account_id,closed_date\n1,2024-01-02\n")
    assert "open again" in project.refresh().warnings[0]


@pytest.mark.parametrize(
    "foot", ["T,1,", "Total customers,1,", "Report generated 03/13/2024 by night job,,", ",,11.00"]
)
def test_the_foot_of_a_master_is_no_account(project, foot):
    night(project, f"account_id,customer_id,other\n1001,C1,11.00\n{foot}\n", "accounts.csv")
    assert project.rows("SELECT account_id FROM accounts") == ["1001"]


def test_a_renamed_column_stops_the_load(project):
    night(project, PLAIN + FARE, "transactions_1.csv")
    project.put("transactions_2.csv", PLAIN.replace("description", "descr") + FARE)
    assert (
        'no column "description", which the last such file had. The nearest is "descr"'
        in project.refused()
    )
    project.put("transactions_2.csv", PLAIN.replace("amount", "TRANAMT") + FARE)
    assert 'line 1: there is no column "amount". The nearest is "TRANAMT"' in project.refused()


def test_only_mapped_columns_reach_the_store(project):
    source(project, "max_rejects = 2")
    load = night(
        project,
        (
            "account_id,tax_id,posted_date,amount\nA,078-05-1120,2024-03-13,-1\n"
            "A,078-05-1120,2024-03-13,x\nA,x,078-05-1120,2024-03-13,1\n"
        ),
    )
    assert (load.rejected, load.not_stored) == (2, ["tax_id"])
    assert project.rows("SELECT line, account_id, column_name, cells FROM rejects") == [
        '3|A|amount|{"posted_date": "2024-03-13", "amount": "x"}',
        "4|||",
    ]
    store = bankmicro.open(project.root)
    assert not any(
        "078-05" in str(store.sql(f"FROM {name}").rows()) for name in store.manifest.tables
    )


def test_a_file_with_no_header(project):
    source(project, "columns = { account_id = 1, posted_date = 2, amount = 3 }")
    night(project, FARE * 2, "x")
    source(project, 'header = ["account_id", "posted_date", "amount", "description"]')
    project.refresh()
    assert project.rows("SELECT description FROM transactions") == ["METRO FARE"] * 2


def test_described_control_records_in_a_delimited_file(project):
    source(
        project,
        (
            "header = false\ncolumns = { account_id = 2, posted_date = 3, amount = 4 }\n"
            'control_header.starts_with = "01"\ncontrol_trailer = { starts_with = "99", lines = '
            "2, debits = { field = 3, decimals = 2 } }"
        ),
    )
    project.put("x", f"01,20240313\n02,{FARE}02,{FARE}99,4,551\n")
    assert "claims debits = 5.51, and the file has 5.50" in project.refused()
    assert night(project, f"01,20240313\n02,{FARE}02,{FARE}99,4,550\n", "x").loaded == 2


def test_masters_keep_their_history_and_combine_by_field(project):
    master = "account_id,product,closed_date\n"
    night(project, master + "A,Checking,\nB,Time Deposit,\n", "accounts.csv")
    night(project, "account_id,customer_id\nA,C1\n", "accounts_owners.csv")
    load = night(project, master + "A,Checking,2024-03-14\nB,Time Deposit,\n", "accounts.csv")
    assert (load.corrected, load.duplicates) == (1, 1)
    columns = "account_id, customer_id, product, closed_date"
    assert project.rows(f"SELECT {columns} FROM accounts") == [
        "A|C1|checking|2024-03-14",
        "B||time_deposit|",
    ]
    assert project.rows(
        f"SELECT {columns}, version FROM account_history WHERE account_id = 'A'"
    ) == [
        "A||checking||1",
        "A|C1|checking||2",
        "A|C1|checking|2024-03-14|3",
    ]
    before = project.sql("FROM account_history")
    project.refresh(reload=True)
    assert project.sql("FROM account_history").equals(before)


def test_a_full_master_marks_what_it_leaves_out(project):
    source(project, 'mode = "full"', "accounts")
    for listed, flags in [("AB", "True True"), ("A", "True False"), ("BA", "True True")]:
        night(project, "account_id,product\n" + "".join(f"{name},x\n" for name in listed))
        assert project.rows("SELECT is_listed, product FROM accounts") == [
            f"{f}|x" for f in flags.split()
        ]


def test_faults_in_masters(project):
    project.put("accounts.csv", "account_id,product\nA,checking\nA,savings\n")
    assert (
        "line 3: it has the same account_id A as line 2, but another product" in project.refused()
    )
    night(project, "account_id,product,as_of_date\nA,checking,2024-03-14\n", "accounts.csv")
    project.put("accounts.csv", "account_id,product,as_of_date\nA,savings,2024-03-13\n")
    assert "earlier as_of_date" in project.refused()


def test_report_furniture_does_not_become_accounts(project):
    night(
        project,
        "Master,\naccount_id,product\n1,x\nPage 2,\nMaster,\naccount_id,product\n2,\nTotal,2\n",
        "accounts.csv",
    )
    assert project.rows("SELECT account_id FROM accounts") == ["1", "2"]


def test_a_file_claimed_twice_is_a_usage_error(project):
    project.put("x.csv", PLAIN)
    project.configure(
        "".join(f'[sources.{n}]\ntable = "transactions"\nfiles = "inbox/*"\n' for n in "ab")
    )
    assert "matches both [sources.a] and [sources.b]" in project.refused(bankmicro.UsageError)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("date_ordr = 'mdy'", 'Did you mean "date_order"?'),
        (
            "date_order = 'myd'",
            "sources.core.date_order: it should be 'mdy', 'dmy' or 'ymd', not 'myd'",
        ),
        ("columns.ammount = 'x'", 'Did you mean "amount"?'),
        ("columns.amount = { from = 'x', sign_from = 'y' }", "mark a debit"),
        ("columns.posted_date = { from = 'x', scale = 2 }", "scale does not apply"),
        ("encoding = 'klingon'", "is no encoding"),
        ("skip.x = { matches = '(' }", "regular expression"),
        ("format = 'fixed'", "needs a layout"),
        ("oops", "not valid TOML"),
    ],
)
def test_bad_settings(project, settings, cause):
    source(project, settings)
    assert cause in project.refused(bankmicro.UsageError)
