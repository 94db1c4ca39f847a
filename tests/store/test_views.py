"""What a SQL client or a BI tool sees, with no bankmicro."""

import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest
from small_store import WRITE_DATABASE, deliver, two_tables

import bankmicro
from bankmicro.store import views

COUNT = "SELECT count(*) FROM transactions"
# Opens the database as a BI tool does, for writing, and counts once for each line that it is sent.
CLIENT = f"""
import duckdb, sys
with duckdb.connect(sys.argv[1]) as client:
    for _ in sys.stdin:
        print(client.sql("{COUNT}").fetchall()[0][0], flush=True)
"""


@pytest.fixture
def bank(project):
    with two_tables(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(views, "write_database", WRITE_DATABASE)
        deliver(project, 1)
        project.refresh()
        yield project


def opened(root, query=COUNT):
    with duckdb.connect(root / "store" / "views.duckdb", read_only=True) as client:
        return client.sql(query).fetchall()[0][0]


def attached(root, before="SELECT 1"):
    with duckdb.connect() as client:
        path = str(root / "store" / "views.duckdb").replace("'", "''")
        client.execute(f"{before}; ATTACH '{path}' AS bank (READ_ONLY); USE bank")
        return client.sql(COUNT).fetchall()[0][0]


def scripted(root):
    with duckdb.connect() as client:
        client.execute((root / "store" / "views.sql").read_text("utf-8"))
        return client.sql(COUNT).fetchall()[0][0]


def test_every_table_is_there_however_it_is_reached(bank):
    for name, table in bankmicro.open(bank.root).manifest.tables.items():
        if table.rows or name == "accounts":
            assert opened(bank.root, f"SELECT count(*) FROM {name}") == table.rows
    assert (attached(bank.root), scripted(bank.root)) == (3, 3)
    assert opened(bank.root, "SELECT snapshot FROM bankmicro_snapshot") == 1


@pytest.mark.skipif(
    not (CLI := shutil.which("duckdb", path=Path(sys.executable).parent)), reason="needs its CLI"
)
def test_duckdbs_own_client(bank):
    for way in (["-init", bank.root / "store/views.sql"], [bank.root / "store/views.duckdb"]):
        command = [CLI, "-csv", "-noheader", *way, "-c", COUNT]
        assert subprocess.run(command, capture_output=True, text=True).stdout == "3\n"


def test_an_open_client_keeps_its_snapshot_and_blocks_nothing(bank):
    command = [sys.executable, "-P", "-c", CLIENT, bank.root / "store" / "views.duckdb"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as client:

        def count():
            print(file=client.stdin, flush=True)
            return client.stdout.readline()

        assert count() == "3\n"
        deliver(bank, 2)
        report = bank.refresh()
        assert (report.published, count()) == (True, "3\n")
    if report.warnings:  # where an open file can be neither replaced nor moved
        assert sys.platform == "win32" and "does not show snapshot 2" in report.warnings[0]
        bank.refresh()
    assert opened(bank.root) == 6


def test_a_copy_never_reads_the_original(bank, tmp_path, monkeypatch):
    copy = shutil.copytree(bank.root, tmp_path / "it's [a] copy=é")
    (theirs,) = bank.root.glob("store/data/*/transactions-*")
    duckdb.sql(f"FROM '{theirs}' LIMIT 1").pl().write_parquet(theirs)
    assert (opened(bank.root), opened(copy)) == (1, 3)
    with pytest.raises(duckdb.Error, match="not where bankmicro wrote it"):
        attached(copy)
    shared = shutil.copytree(copy / "store", tmp_path / "share")
    assert attached(copy, f"SET VARIABLE bankmicro_store = '{shared}'") == 3
    for folder in (copy, copy / "store"):
        monkeypatch.chdir(folder)
        assert scripted(copy) == 3
    assert not bankmicro.refresh(copy).published
    monkeypatch.chdir(bank.root)
    assert (attached(copy), scripted(copy)) == (3, 3)


def test_damaged_views_are_written_again(bank):
    for name in ("views.sql", "views.duckdb"):
        (bank.root / "store" / name).write_bytes(b"\xff")
    assert "views.sql and store/views.duckdb" in bankmicro.verify(bank.root)["warnings"][0]
    bank.refresh()
    assert (opened(bank.root), scripted(bank.root)) == (3, 3)
