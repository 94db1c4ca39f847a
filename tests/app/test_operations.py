"""Rollback, vacuum, monitoring, scheduling, and files that are still arriving."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from dataclasses import replace
from datetime import date, datetime, timedelta
from types import SimpleNamespace

import polars as pl
import pytest

import bankmicro
from bankmicro.app.monitoring.late_files import stale_sources
from bankmicro.app.monitoring.unusual_days import odd_days
from bankmicro.app.project import resources
from bankmicro.app.project.resources import plan_workers
from bankmicro.etl.extraction import Extraction
from bankmicro.store.manifest import rewrite_manifest

HEADER = "account_id,posted_date,amount\n"


@pytest.fixture
def quick(monkeypatch):
    """Leaves out the derived tables."""
    for name in ("derive", "health_warnings"):
        monkeypatch.setattr(f"bankmicro.app.refresh.{name}", lambda *_: [])


def night(project, day):
    project.put(f"transactions_{day}.csv", HEADER + f"A,2024-03-{day:02d},{day}\n")
    return project.refresh()


def balance(project):
    return project.rows("SELECT sum(amount) FROM transactions")[0]


def test_a_rolled_back_file_stays_out_until_readmitted(project, quick, run):
    for day in (1, 2):
        night(project, day)
    assert bankmicro.rollback(1, project.root)["withheld"] == ["inbox/transactions_2.csv"]
    assert (balance(project), run("status", "--check", "-C", project.root)[0]) == ("1.00", 1)
    (project.root / "inbox" / "transactions_2.csv").rename(
        project.root / "inbox" / "transactions_x.csv"
    )
    report = night(project, 4)
    assert (balance(project), report.withheld) == ("5.00", ["inbox/transactions_x.csv"])
    assert "was rolled back" in report.warnings[0]
    assert run("status", "--check", "-C", project.root)[0] == 1
    assert run("refresh", "--readmit", "other.csv", "-C", project.root)[0] == 2
    assert run("refresh", "--readmit", "transactions_x.csv", "-C", project.root)[0] == 0
    assert (balance(project), project.rows("FROM withheld_files")) == ("7.00", [])
    assert run("rollback", 2, "-C", project.root)[0] == 0
    assert (balance(project), project.rows("SELECT file FROM withheld_files")) == (
        "3.00",
        ["inbox/transactions_4.csv"],
    )
    commands = [
        row["command"]
        for row in json.loads(run("history", "--format", "json", "-C", project.root)[1])
    ]
    assert commands == ["refresh", "refresh", "rollback 1", "refresh", "refresh", "rollback 2"]


def test_vacuum_keeps_what_a_reader_may_be_on(project, quick):
    for day in (1, 2, 3):
        night(project, day)
    for number in (1, 2):  # the second is old, but was replaced only now
        manifest = bankmicro.open(project.root, as_of=number).manifest
        rewrite_manifest(
            project.root / "store", replace(manifest, created_at="2020-01-01T00:00:00Z")
        )
    reader, before = bankmicro.open(project.root, as_of=2), project.store_files()
    assert bankmicro.vacuum(project.root, dry_run=True)["dropped"] == [1]
    assert project.store_files() == before
    done = bankmicro.vacuum(project.root)
    assert len(before) - len(project.store_files()) == done["files"] + 2 > 2
    assert reader.sql("FROM transactions").height == 2
    assert bankmicro.vacuum(project.root, keep_days=0)["kept"] == [3]
    with pytest.raises(bankmicro.StoreError, match="Open the store again"):
        reader.sql("FROM loads")
    assert night(project, 4).snapshot == 4
    assert balance(project) == "10.00"


def test_status_check(project, quick, run):
    def check():
        return run("status", "--check", "-C", project.root)[:2]

    assert check()[0] == 1
    night(project, 1)
    assert check() == (0, "OK\n")
    path = project.put("transactions_2.csv", HEADER + "A,2024-03-02,secret\n")
    project.refused()
    assert check() == (
        1,
        (
            "The last refresh failed at inbox/transactions_2.csv line 2, column amount. Run it "
            "again, and read what it says.\n"
        ),
    )
    path.unlink()
    project.refresh()
    assert check()[0] == 0
    record = project.root / ".bankmicro" / "last_run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"at": "2020-01-01T00:00:00Z"}))
    assert "Check its schedule" in check()[1]
    next(project.root.glob("store/data/*/transactions-*")).unlink()
    assert "is missing or damaged" in check()[1]
    assert "is missing or damaged" in project.refused(bankmicro.StoreError)


def test_the_run_report_and_the_log(project, run):
    project.put(
        "transactions.csv",
        "account_id,posted_date,amount,description,balance\nA,2024-03-01,5,CLINIC,4321.09\n",
    )
    project.put("accounts.csv", "account_id\n0A\n")
    status, out, err = run("refresh", "--format", "json", "-C", project.root)
    report, kept = json.loads(out), (project.root / ".bankmicro" / "last_run.json").read_text()
    assert (status, report["snapshot"], report["loads"][1]["loaded"]) == (0, 1, 1)
    assert json.loads(kept)["report"] == report
    assert "1 account that the table accounts lacks" in err
    assert datetime.fromisoformat(err[:19])
    assert not any(secret in out + err + kept for secret in ("CLINIC", "4321", "\x1b"))
    project.put(
        "transactions.csv",
        "account_id,posted_date,amount,description,balance\nA,2024-03-01,5,CLINIC,4321.0x\n",
    )
    assert '"9999.9x" (its digits shown as 9)' in project.refused()


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(project):
    project.put("transactions.csv", HEADER + "A,2024-03-01,5\n")
    ours, theirs = os.openpty()
    command, shown = [sys.executable, "-m", "bankmicro", "refresh"], b""
    with subprocess.Popen(
        command,
        cwd=project.root,
        stderr=theirs,
        stdout=subprocess.PIPE,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(theirs)
        with contextlib.suppress(OSError):  # how Linux ends a terminal's output
            while piece := os.read(ours, 4096):
                shown += piece
        assert b"Published snapshot 1" in process.stdout.read()
    os.close(ours)
    assert b"Building tables" in shown
    assert b"100%" in shown


def test_a_month_end_is_not_unusual_because_the_last_fell_on_a_sunday():
    days = pl.date_range(date(2024, 6, 3), date(2024, 7, 31), eager=True)
    counts = [900 if day in (date(2024, 6, 30), date(2024, 7, 31)) else 100 for day in days]
    totals = pl.DataFrame({"date": days, "transactions": counts})
    assert list(odd_days(totals, None)) == []
    assert "2024-07-31" in next(odd_days(totals.filter(pl.col("date") != date(2024, 6, 30)), None))


def test_missing_and_unusual_days():
    days = [date(2024, 5, 1) + timedelta(n) for n in range(75)]
    rows = {day: 100 for day in days if day.weekday() < 5}
    for holiday_or_gap in [
        date(2024, 5, 27),
        date(2024, 6, 19),
        date(2024, 7, 4),
        date(2024, 7, 9),
    ]:
        del rows[holiday_or_gap]
    rows |= {date(2024, 7, 2): 200, date(2024, 7, 11): 30}
    totals = pl.DataFrame({"date": list(rows), "transactions": list(rows.values())})
    missing, unusual = odd_days(totals, None)
    assert missing.endswith("missing: 2024-07-09.")
    assert "2024-07-02 (200, against about 100), 2024-07-11 (30," in unusual
    assert list(odd_days(totals, date(2024, 7, 11))) == []


def test_a_source_is_stale_after_its_usual_gaps():
    loads = pl.DataFrame(
        {"source": "core", "loaded_at": [datetime(2024, 3, day) for day in (4, 5, 6, 7, 8)]}
    )
    assert list(stale_sources(loads, {}, datetime(2024, 3, 11, 12))) == []
    assert "core is stale: its last new file came 6 days ago" in next(
        stale_sources(loads, {}, datetime(2024, 3, 14))
    )


def test_a_growing_file_waits_and_a_copied_one_loads(project, quick):
    growing, stop = project.root / "inbox" / "transactions_2.csv", threading.Event()
    growing.write_text(HEADER)

    def grow():
        while not stop.wait(0.05):
            with growing.open("a") as file:
                file.write("A,2024-03-02,2\n")

    writer = threading.Thread(target=grow)
    writer.start()
    try:
        (project.root / "inbox" / "transactions_1.csv").write_text(HEADER + "A,2024-03-01,1\n")
        report = project.refresh()
    finally:
        stop.set()
        writer.join()
    assert (report.waiting, balance(project)) == (["inbox/transactions_2.csv"], "1.00")
    assert project.refresh().loads[0].lines == len(growing.read_text().splitlines())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows who has a file open")
def test_a_stalled_transfer_waits(project):
    with project.put("transactions.csv", HEADER + "A,2024-03-01,1").open("a"):
        assert project.refresh().waiting == ["inbox/transactions.csv"]


def test_a_file_that_grows_while_it_is_read_waits(project, quick, monkeypatch):
    project.put("transactions_1.csv", HEADER + "A,2024-03-01,1\n")
    project.put("transactions_2.csv", HEADER + "A,2024-03")
    read = Extraction.run

    def interrupted(self, load, sink):
        if load.file.endswith("2.csv"):
            project.put("transactions_2.csv", HEADER + "A,2024-03-02,2\n")
        return read(self, load, sink)

    monkeypatch.setattr(Extraction, "run", interrupted)
    assert project.refresh().waiting == ["inbox/transactions_2.csv"]
    assert balance(project) == "1.00"


@pytest.mark.skipif(os.name == "nt", reason="cron runs sh")
def test_the_cron_line_runs(tmp_path, run):
    root = tmp_path / "my 100% bank"
    (root / "inbox").mkdir(parents=True)
    (root / "inbox" / "accounts.csv").write_text("account_id\n1\n")
    *times, command = (
        run("schedule", "cron", "--at", "3:05", "-C", root)[1].splitlines()[1].split(" ", 5)
    )
    assert times == ["5", "3", "*", "*", "*"]
    assert "%" not in command.replace("\\%", "")
    subprocess.run(["sh", "-c", command.replace("\\%", "%")], check=True, cwd="/", env={})
    log = (root / "refresh.log").read_text()
    assert all(step in log for step in ("Published snapshot 1", "no damage", "Dropped 0"))
    assert "OnCalendar=*-*-* 02:30:00" in run("schedule", "systemd", "-C", root)[1]
    assert "-Daily -At 02:30" in run("schedule", "windows", "-C", root)[1]
    assert run("schedule", "--at", "25:00", "-C", root)[0] == 2


def test_a_memory_limit_shrinks_shards_and_then_tasks(monkeypatch):
    monkeypatch.setattr(resources, "container_limit", lambda: None)
    free, tight, least = (plan_workers(4, limit) for limit in ("64GB", "3GB", "1 GB"))
    assert (free.count, tight.count, least.count) == (4, 4, 1)
    assert free.shard_rows > tight.shard_rows > least.shard_rows
    with pytest.raises(bankmicro.UsageError, match="at least 1GB"):
        plan_workers(4, "200MB")


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"memory.max": "2000000000"}, 2 * 10**9),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.high": "3000000000"}, 3 * 10**9),
        (
            "3:cpu:/x\n2:memory:/docker/x",
            {"memory/memory.limit_in_bytes": "1500000000"},
            15 * 10**8,
        ),
        ("0::/", {"memory.max": "max"}, None),
    ],
)
def test_a_containers_limit_is_planned_for(tmp_path, monkeypatch, groups, files, limit):
    files = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{n}": v for n, v in files.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert resources.container_limit(tmp_path) == limit
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=10**11))
    monkeypatch.setattr(resources, "container_limit", lambda: None)
    planned = plan_workers(4, limit)
    monkeypatch.setattr(resources, "container_limit", lambda: limit)
    assert plan_workers(4, None) == planned
    assert not limit or plan_workers(4, "64GB") == planned


def test_a_feed_that_is_renamed_fails_the_check(project, quick):
    def problems():
        project.refresh()
        return bankmicro.status(project.root)["problems"]

    project.put("cards_1.csv", "never,loaded\n")
    night(project, 1)
    for name in ("cards_2.csv", "transactions_2.csv.md5"):
        project.put(name, "never,loaded\n")
    assert problems() == []
    project.put("txns_2.csv", HEADER + "A,2024-03-02,2\n")
    for _ in range(2):
        assert [text.split(",")[0] for text in problems()] == ["No source claims inbox/txns_2.csv"]
    project.configure('[refresh]\nignore = ["TXNS_*"]')
    assert problems() == []
