"""A writer that is killed, runs out of disk, or meets another process.

`benchmarks/kills.py` does the same with a real kill at each moment, and with all the tables.
"""

import errno
import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import pytest
from small_store import TABLES, answers, copy_of, data_files, deliver, three_snapshots, two_tables

import bankmicro
from bankmicro.store import files
from bankmicro.store.writer import writing

# Refreshes, and is killed as it flushes its first data file.
KILLED = """
import os, sys
import bankmicro, bankmicro.store.parts

bankmicro.store.parts.sync = lambda *_, **__: os.kill(os.getpid(), 9)
bankmicro.refresh(sys.argv[1])
"""
READER = """
import os, sys
import bankmicro

query = '''SELECT (SELECT count(*) FROM transactions), (SELECT count(*) FROM net_by_day),
    (SELECT sum(loaded) FROM loads)'''
while True:
    done = os.path.exists(sys.argv[2])
    print(*bankmicro.open(sys.argv[1]).sql(query).row(0), flush=True)
    if done:
        break
"""


@pytest.fixture(scope="module")
def next_night(new_project):
    """A project with three snapshots, and the next night's file in its inbox."""
    with two_tables():
        project = three_snapshots(new_project())
        deliver(project, 3)
        yield project


@pytest.fixture
def bank(next_night, new_project):
    copy = copy_of(next_night, new_project)
    bankmicro.vacuum(copy.root)  # writes the views for the copy's own path
    return copy


@contextmanager
def each_moment(project, new_project):
    """Gathers what a kill would leave before each call that makes a write lasting or visible."""
    moments, seen = [], []

    def watched(call):
        def copy_first(*arguments, **options):
            state = sorted(p for p in project.root.rglob("*") if ".partial" not in p.name)
            state = [(path, path.is_file() and path.stat().st_mtime_ns) for path in state]
            if state not in seen:
                seen.append(state)
                moments.append(copy := new_project())
                lock = shutil.ignore_patterns("writer.lock")
                shutil.copytree(project.root, copy.root, ignore=lock, dirs_exist_ok=True)
            return call(*arguments, **options)

        return copy_first

    with pytest.MonkeyPatch.context() as patch:
        for name in ("fsync", "replace", "unlink"):
            patch.setattr(os, name, watched(getattr(os, name)))
        yield moments


def assert_tidy(project):
    found = bankmicro.verify(project.root)
    assert (found["damage"], found["files"]) == ([], len(data_files(project)))
    assert not list(project.root.glob("store/**/.*"))


def test_a_kill_at_any_moment_of_a_refresh(bank, new_project):
    before = answers(bank)
    with each_moment(bank, new_project) as moments:
        bank.refresh(workers=1)
    after, outcomes = answers(bank), set()
    assert len(moments) >= 12
    for project in moments:
        found = bankmicro.status(project.root)
        outcomes.add((found["snapshot"], found["last_run"]["outcome"]))
        assert not any("damaged" in problem for problem in found["problems"])
        assert answers(project) == (before if found["snapshot"] == 3 else after)
        assert project.refresh().snapshot == 4
        assert answers(project) == after
        assert "snapshot 4," in (project.root / "store" / "views.sql").read_text()
        assert_tidy(project)
    assert {(3, "interrupted"), (4, "interrupted")} <= outcomes


@pytest.mark.parametrize(
    "command",
    [lambda root: bankmicro.forget("bob", root), lambda root: bankmicro.vacuum(root, keep_days=0)],
    ids=["forget", "vacuum"],
)
def test_a_kill_while_files_are_deleted(bank, new_project, command):
    (bank.root / "inbox" / "transactions_3.csv").unlink()
    before = answers(bank)
    with each_moment(bank, new_project) as moments:
        command(bank.root)
    outcomes = []
    for project in moments[:: len(moments) // 10]:
        assert bankmicro.verify(project.root)["damage"] == []
        project.refresh()
        outcomes.append(answers(project))
        assert_tidy(project)
    assert outcomes == sorted(outcomes, key=[before, answers(bank)].index)
    assert outcomes[3] == answers(bank)


def test_a_real_kill_leaves_no_lock_and_no_file(bank):
    before = data_files(bank)
    killed = subprocess.run([sys.executable, "-P", "-c", KILLED, bank.root], capture_output=True)
    assert abs(killed.returncode) == 9
    assert data_files(bank) != before
    assert bankmicro.status(bank.root)["last_run"]["outcome"] == "interrupted"
    assert bank.refresh().snapshot == 4
    assert_tidy(bank)


def failing(call, error, when):
    def fail(target, *arguments, **options):
        if when(target):
            raise OSError(error, os.strerror(error))
        return call(target, *arguments, **options)

    return fail


@pytest.mark.parametrize("victim", ["transactions-", "net_by_day-", ".000004.json"])
def test_a_failed_write_changes_nothing(bank, monkeypatch, victim):
    with monkeypatch.context() as patch:
        full = failing(os.open, errno.ENOSPC, lambda path: Path(path).name.startswith(victim))
        flush = files.sync

        def sync(path, **options):
            with patch.context() as inner:
                inner.setattr(os, "open", full)
                flush(path, **options)

        for module in ("parts", "writer"):
            patch.setattr(f"bankmicro.store.{module}.sync", sync)
        assert "Check the free space" in bank.refused(bankmicro.StoreError)
    assert bank.refresh().snapshot == 4


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on file size")
def test_a_disk_with_no_room_even_for_the_record_fails_the_check(bank, run):
    command = ["sh", "-c", 'ulimit -f 0; exec "$0" -m bankmicro refresh', sys.executable]
    done = subprocess.run(command, cwd=bank.root, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Check the free space" in done.stderr
    assert "Traceback" not in done.stderr
    status, out, _ = run("status", "--check", "-C", bank.root)
    assert (status, "as by a full disk" in out) == (1, True)
    assert bank.refresh().snapshot == 4
    assert run("status", "--check", "-C", bank.root)[0] == 0


def test_vacuum_frees_a_full_disk(bank, monkeypatch):
    monkeypatch.setattr(Path, "write_text", failing(None, errno.ENOSPC, bool))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(9, 9, 0))
    assert "is full" in bankmicro.status(bank.root)["problems"][0]
    assert bankmicro.vacuum(bank.root, keep_days=0)["kept"] == [3]
    assert_tidy(bank)


@pytest.mark.skipif(os.name == "nt", reason="Windows flushes no folders")
@pytest.mark.parametrize(("error", "is_fatal"), [(errno.EINVAL, False), (errno.EIO, True)])
def test_a_share_need_not_flush_folders(bank, monkeypatch, error, is_fatal):
    monkeypatch.setattr(os, "fsync", failing(os.fsync, error, os.path.isdir))
    with pytest.raises(bankmicro.StoreError) if is_fatal else nullcontext():
        assert bank.refresh().published


@pytest.mark.skipif(os.name == "nt", reason="Windows has no fcntl")
@pytest.mark.parametrize("is_offered", [True, False])
def test_macos_empties_the_drives_cache(tmp_path, monkeypatch, is_offered):
    calls = []
    full = failing(
        lambda _, request: calls.append(request), errno.ENOTSUP, lambda _: not is_offered
    )
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr("fcntl.fcntl", full)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    files.write_atomically(tmp_path / "record", "text")
    assert calls == [51 if is_offered else "fsync"] * 2


def test_a_second_writer_exits_with_3(bank):
    with writing(bank.root / "store"):
        command = [sys.executable, "-m", "bankmicro", "refresh"]
        done = subprocess.run(command, cwd=bank.root, capture_output=True, text=True)
    assert done.returncode == 3
    assert "Another bankmicro process" in done.stderr
    assert bankmicro.status(bank.root)["problems"] == []


def test_where_locks_do_nothing_the_earlier_writer_gives_way(bank, monkeypatch):
    monkeypatch.setattr("filelock.FileLock", lambda *_, **__: nullcontext())
    with (
        pytest.raises(bankmicro.StoreBusyError, match="does not honour locks"),
        writing(bank.root / "store") as first,
    ):
        table = first.tables["loads"]
        first.overwrite(table.schema, first.read(table.schema).head(1))
        bank.refresh()
        after = answers(bank)
        first.publish("late")
    assert answers(bank) == after
    assert_tidy(bank)


def test_a_file_system_that_refuses_locks_is_named(bank, monkeypatch):
    monkeypatch.setattr("filelock.FileLock", failing(None, errno.ENOLCK, bool))
    assert "must offer locks" in bank.refused(bankmicro.StoreError)


def test_a_reader_sees_only_whole_snapshots(next_night, project, tmp_path):
    def night(day):
        deliver(project, day)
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
    assert (seen[0], seen[-1]) == ("3 3 3\n", "21 21 21\n")
    assert len(set(seen)) > 2


def test_a_newer_format_is_refused(bank, run):
    path = bank.root / "store" / "snapshots" / "000003.json"
    path.write_text(json.dumps({"format": 99, "layout": "unknown"}))
    assert "Upgrade bankmicro" in bank.refused(bankmicro.StoreError)
    for command in (["sql", "SELECT 1"], ["verify", "--repair"], ["rollback", "1"]):
        assert "format version 99" in run(*command, "-C", bank.root)[2]


def test_a_failed_audit_publishes_nothing(bank, monkeypatch):
    audited = replace(TABLES[1], audits={"no day is large": "FROM bank_net WHERE net > 60"})
    monkeypatch.setattr("bankmicro.app.project.updating.definitions", lambda: [TABLES[0], audited])
    assert 'fails its audit "no day is large"' in bank.refused()
