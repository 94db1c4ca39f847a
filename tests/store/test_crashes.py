"""A refresh that is killed, runs out of disk, or meets another process."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys

import pytest
from histories import deliveries
from ledgers import assert_same_tables, contents

import bankmicro
from bankmicro.store.writer import writing

# Refreshes, and kills itself at the nth call that makes a write durable or visible.
KILLED_AT = """
import itertools, os, signal, sys
import bankmicro

calls = itertools.count(1)

def fatal(call):
    def counted(*arguments):
        if next(calls) == int(sys.argv[2]):
            os.kill(os.getpid(), signal.SIGKILL)
        return call(*arguments)
    return counted

os.fsync, os.replace = fatal(os.fsync), fatal(os.replace)
bankmicro.refresh(sys.argv[1])
print(next(calls) - 1)
"""
READER = """
import os, sys
import bankmicro

query = '''SELECT (SELECT count(*) FROM transactions),
    (SELECT sum(transactions) FROM account_activity),
    (SELECT sum(loaded) FROM loads)'''
while True:
    done = os.path.exists(sys.argv[2])
    print(*bankmicro.open(sys.argv[1]).sql(query).row(0), flush=True)
    if done:
        break
"""


def data_of(project):
    return {
        name: rows.drop("loaded_at", "snapshot", strict=False)
        for name, rows in contents(project).items()
    }


@pytest.fixture(scope="module")
def second_night(new_project):
    """A project with one snapshot, and the next night's files in its inbox."""
    project = new_project()
    project.configure("[store]\nshard_rows = 400")
    for number, (transactions, accounts) in enumerate(deliveries(0, customers=8, nights=2)[0]):
        if number:
            project.refresh()
        project.put(f"transactions_{number}.csv", transactions)
        project.put(f"accounts_{number}.csv", accounts)
    return project


def copy_of(project, new_project):
    copy = new_project()
    shutil.copytree(project.root, copy.root, dirs_exist_ok=True)
    bankmicro.vacuum(copy.root)  # writes views.sql for the copy's own path
    return copy


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGKILL")
def test_sigkill_at_any_moment(second_night, new_project):
    def refresh(project, moment):
        command = [sys.executable, "-c", KILLED_AT, project.root, str(moment)]
        return subprocess.run(command, capture_output=True, text=True, cwd=project.root)

    whole = copy_of(second_night, new_project)
    calls = int(refresh(whole, 0).stdout)
    before, after = data_of(second_night), data_of(whole)
    # The last calls are the publication itself, so each of them is tried.
    moments = sorted({*range(1, calls, calls // 11), *range(calls - 12, calls + 1)})
    assert len(moments) >= 20
    outcomes = set()
    for moment in moments:
        project = copy_of(second_night, new_project)
        assert refresh(project, moment).returncode == -signal.SIGKILL
        snapshot = bankmicro.open(project.root).snapshot
        outcomes.add((snapshot, bankmicro.status(project.root)["last_run"]["outcome"]))
        assert_same_tables(data_of(project), before if snapshot == 1 else after)
        assert project.refresh().snapshot == 2
        assert_same_tables(data_of(project), after)
        assert "snapshot 2," in (project.root / "store" / "views.sql").read_text()
        assert len(project.store_files()) == len(whole.store_files())
    assert {(1, "interrupted"), (2, "interrupted")} <= outcomes


@pytest.mark.parametrize("victim", ["transactions-", "daily_balances-", ".000002.json"])
def test_a_failed_write_changes_nothing(second_night, new_project, monkeypatch, victim):
    project, opened = copy_of(second_night, new_project), os.open

    def disk_full(path, *arguments, **options):
        if os.path.basename(path).startswith(victim) and not options:  # noqa: PTH119
            raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", disk_full)
        assert "Check the free space" in project.refused(bankmicro.StoreError)
    assert project.refresh().snapshot == 2


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on file size")
def test_a_real_write_error_gives_a_message(second_night, new_project):
    project = copy_of(second_night, new_project)
    command = ["sh", "-c", 'ulimit -f 6; exec "$0" -m bankmicro refresh --rebuild', sys.executable]
    done = subprocess.run(command, cwd=project.root, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Check the free space" in done.stderr
    assert "Traceback" not in done.stderr
    assert project.refresh().snapshot == 2


def test_a_second_writer_exits_with_3(second_night):
    with writing(second_night.root / "store"):
        command = [sys.executable, "-m", "bankmicro", "refresh"]
        done = subprocess.run(command, cwd=second_night.root, capture_output=True, text=True)
    assert done.returncode == 3
    assert "Another bankmicro process" in done.stderr
    assert bankmicro.status(second_night.root)["problems"] == []


def test_a_reader_sees_only_whole_snapshots(project, tmp_path):
    def night(day):
        project.put(
            "transactions.csv", "account_id,posted_date,amount\n" + f"A,2024-03-{day:02d},1\n" * 10
        )
        project.refresh()
        bankmicro.vacuum(project.root)

    night(1)
    command = [sys.executable, "-c", READER, project.root, tmp_path / "stop"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as reader:
        try:
            seen = [reader.stdout.readline()]
            for day in range(2, 8):
                night(day)
        finally:
            (tmp_path / "stop").touch()
        seen += reader.stdout.readlines()
    assert reader.returncode == 0
    assert all(len(set(line.split())) == 1 for line in seen)
    assert (seen[0], seen[-1]) == ("10 10 10\n", "70 70 70\n")
    assert len(set(seen)) > 2


def test_a_newer_format_is_refused(second_night, new_project, run):
    project = copy_of(second_night, new_project)
    path = project.root / "store" / "snapshots" / "000001.json"
    path.write_text(json.dumps({"format": 99, "layout": "unknown"}))
    assert "Upgrade bankmicro" in project.refused(bankmicro.StoreError)
    assert "format version 99" in run("sql", "SELECT 1", "-C", project.root)[2]


def test_a_failed_audit_publishes_nothing(second_night, new_project, monkeypatch):
    from dataclasses import replace

    from bankmicro.features.build import definitions

    def sabotaged():
        wrong = ("count(*) AS transactions", "count(*) + 1 AS transactions")
        return [replace(d, query=d.query.replace(*wrong)) for d in definitions()]

    monkeypatch.setattr("bankmicro.app.project.updating.definitions", sabotaged)
    assert (
        'fails its audit "every transaction is counted"'
        in copy_of(second_night, new_project).refused()
    )
