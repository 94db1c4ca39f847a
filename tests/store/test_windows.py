"""Files that other programs hold, and the command line's bytes. `.ci/wine` runs them on Windows."""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest
from small_store import answers, copy_of, deliver, file_of, three_snapshots, two_tables

import bankmicro
from bankmicro.app.upkeep.schedule import windows_argument

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows does this")


@pytest.fixture(scope="module")
def whole(new_project):
    with two_tables():
        yield three_snapshots(new_project())


@pytest.fixture
def bank(whole, new_project):
    return copy_of(whole, new_project)


def test_a_reader_that_holds_every_file_blocks_nothing(bank):
    hers = file_of(bank, "transactions")
    with ExitStack() as held:
        for path in [*bank.store_files(), *(bank.root / ".bankmicro").iterdir()]:
            held.enter_context(path.open("rb"))
        deliver(bank, 3)
        assert bank.refresh().snapshot == 4
        assert "snapshot 4," in (bank.root / "store" / "views.sql").read_text()
        warnings = bankmicro.forget("bob", bank.root)["warnings"]
        assert hers.exists() == any("Close it" in warning for warning in warnings)
        assert hers.exists() == bool(bankmicro.status(bank.root)["problems"])
        bankmicro.vacuum(bank.root, keep_days=0)
        deliver(bank, 4)
        assert bank.refresh().loads[0].loaded == 1
        assert answers(bank)["accounts"] == ["A|ann"]
    bank.refresh()
    assert not hers.exists()
    assert bankmicro.vacuum(bank.root, keep_days=0)["kept"] == [6]
    found = bankmicro.verify(bank.root)
    assert found["files"] == len(list(bank.root.glob("store/data/*/*")))
    assert bankmicro.status(bank.root)["problems"] == []


@on_windows
@pytest.mark.parametrize("sharing", [0, 1, 3], ids=["alone", "readers", "anyone"])
def test_a_file_that_its_writer_holds_waits(bank, sharing):
    import _winapi

    for day in (3, 4):
        deliver(bank, day)
    path = str(bank.root / "inbox" / "transactions_4.csv")
    handle = _winapi.CreateFile(path, _winapi.GENERIC_WRITE, sharing, 0, 3, 0, 0)
    try:
        report = bank.refresh()
    finally:
        _winapi.CloseHandle(handle)
    assert (report.waiting, len(report.loads)) == (["inbox/transactions_4.csv"], 1)
    with open(path):  # noqa: PTH123
        assert [load.file for load in bank.refresh().loads] == ["inbox/transactions_4.csv"]


def command_line(bank, *arguments, **options):
    command = [sys.executable, "-m", "bankmicro", *arguments]
    options = {"cwd": bank.root, "capture_output": True, "input": b"", **options}
    return subprocess.run(command, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_piped_query_keeps_its_accents_in_any_code_page(whole, encoding):
    query = "SELECT 'CAFÉ' AS a, length('CAFÉ') AS n".encode(encoding)
    western = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = command_line(whole, "sql", "-", "--format", "csv", input=query, env=western)
    assert done.stdout.decode().split() == ["a,n", "CAFÉ,4"]


@on_windows
def test_wildcards_in_arguments_are_left_alone(whole):
    assert command_line(whole, "pseudonym", "s*").stdout.split() == [b"s*"]


@on_windows
def test_the_scheduled_task_runs_from_any_working_folder(tmp_path):
    root = tmp_path / "my bank (2)"
    (root / "inbox").mkdir(parents=True)
    (root / "inbox" / "short_rate.csv").write_text("date,rate\n2024-01-01,0.05\n")
    command = f"cmd.exe {windows_argument(root)}"
    done = subprocess.run(command, cwd=root.anchor, input=b"", capture_output=True)
    log = (root / "refresh.log").read_text()
    assert done.returncode == 0
    assert all(step in log for step in ("Published snapshot 1", "no damage", "Dropped 0"))


def test_the_scheduled_task_needs_no_logon_and_no_working_folder(whole):
    text = bankmicro.schedule(whole.root, scheduler="windows")
    assert "-Password" in text and "-WorkingDirectory" not in text
    assert text.count(f'-C "{whole.root}"') == 3
