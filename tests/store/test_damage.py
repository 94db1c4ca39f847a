"""Files that go missing, are cut short or change: the result is right, or the damage is named."""

import json
import os
import random
import shutil
from pathlib import Path

import pytest
from small_store import (
    WRITE_DATABASE,
    answers,
    copy_of,
    data_files,
    deliver,
    file_of,
    three_snapshots,
    two_tables,
)

import bankmicro
from bankmicro.store.integrity import digests

FORMAT_1 = Path(__file__).parents[1] / "stores" / "format-1"


@pytest.fixture(scope="module", autouse=True)
def quick():
    with two_tables():
        yield


@pytest.fixture(scope="module")
def whole(quick, new_project):
    project = three_snapshots(new_project())
    store = bankmicro.open(project.root)
    WRITE_DATABASE(store.root, store.manifest)
    return project


@pytest.fixture
def bank(whole, new_project):
    return copy_of(whole, new_project)


def flip(path, rng=None):
    content, rng = bytearray(path.read_bytes()), rng or random.Random(0)
    content[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
    path.write_bytes(content)


def truncate(path, rng):
    path.write_bytes(path.read_bytes()[: rng.randrange(path.stat().st_size)])


@pytest.fixture
def decay(monkeypatch):
    """Changes a bit as a failing disk does, leaving the file's times as they were."""
    stamps, stamp = {}, digests._stamp
    monkeypatch.setattr(digests, "_stamp", lambda path: stamps.get(path) or stamp(path))

    def change(project, path):
        assert bankmicro.verify(project.root)["damage"] == []
        stamps[path] = stamp(path)
        flip(path)

    return change


HARMS = {"removed": lambda path, rng: path.unlink(), "truncated": truncate, "flipped": flip}
KINDS = {
    "newest manifest": lambda p: [p.root / "store/snapshots/000003.json"],
    "manifest and spare": lambda p: sorted(p.root.glob("store/s*/000003.json")),
    "older manifest": lambda p: [p.root / "store/snapshots/000002.json"],
    "input": lambda p: [file_of(p, "transactions")],
    "input of the past": lambda p: [file_of(p, "loads", as_of=1)],
    "derived": lambda p: [file_of(p, "net_by_day")],
    "own table": lambda p: [file_of(p, "own")],
    "forgotten": lambda p: [p.root / "store/forgotten.json"],
    # All that the store can do without, at once.
    "spares and notes": lambda p: [
        *p.root.glob("store/spare/*"),
        *p.root.glob("store/v*"),
        *p.root.glob(".bankmicro/*"),
    ],
}
WRITERS = [
    ["refresh"],
    ["refresh", "--rebuild"],
    ["vacuum", "--keep-days", "0"],
    ["rollback", "2"],
    ["forget", "bob"],
    ["verify", "--repair"],
]


@pytest.fixture(scope="module")
def right():
    """What each command leaves in a store that has no damage."""
    return {}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_command_is_right_or_names_the_damage(
    whole, bank, new_project, run, right, kind, harm
):
    rng, victims = random.Random(f"{kind} {harm}"), KINDS[kind](bank)
    for path in victims:
        HARMS[harm](path, rng)

    def is_named(text):
        return "damaged" in text and any(path.name in text for path in victims)

    def assert_right_or_named(project, expected):
        try:
            assert answers(project) == expected
        except bankmicro.StoreError as error:
            assert is_named(str(error))

    if not right:
        right[()] = answers(whole)
        for command in WRITERS:
            deliver(copy := copy_of(whole, new_project), 3)
            assert run(*command, "-C", copy.root)[0] == 0
            right[tuple(command)] = answers(copy)
    assert_right_or_named(bank, right[()])
    status, out, _ = run("history", "--format", "json", "-C", bank.root)
    assert (status, [row["snapshot"] for row in json.loads(out)]) == (0, [1, 2, 3])
    for command in (["tables"], ["status"], ["sql", "FROM bank_net"]):
        status, out, err = run(*command, "-C", bank.root)
        assert status == 0 or is_named(err)
    if (kind, harm) != ("spares and notes", "removed"):
        for command in (["status", "--check"], ["verify"]):
            status, out, _ = run(*command, "-C", bank.root)
            assert status == 1 and is_named(out)
    # The three harms to a kind of file share out the commands that write, which take longest.
    dealt = random.Random(kind).sample(WRITERS, len(WRITERS))[list(HARMS).index(harm) :: len(HARMS)]
    for command in WRITERS if os.environ.get("BANKMICRO_EVERY_CASE") else dealt:
        deliver(copy := copy_of(bank, new_project), 3)
        before = data_files(copy)
        status, out, err = run(*command, "-C", copy.root)
        if status:
            assert status == 1 and is_named(out + err), command
            assert_right_or_named(copy, right[()])
        elif command[0] == "vacuum":
            assert answers(copy) == right[()]
        else:
            assert answers(copy) == right[tuple(command)], command
        if status or command[0] not in ("vacuum", "forget"):
            assert before.items() <= data_files(copy).items(), command


def test_a_lost_manifest_is_restored_from_its_spare_copy(whole, bank, run):
    (bank.root / "store/snapshots/000003.json").unlink()
    assert "000003.json is missing" in bank.refused(bankmicro.StoreError)
    assert answers(bank, as_of=2) == answers(whole, as_of=2)
    assert "`bankmicro verify --repair` restores it" in run("verify", "-C", bank.root)[1]
    assert run("verify", "--repair", "-C", bank.root)[0] == 0
    assert answers(bank) == answers(whole)


@pytest.mark.parametrize("left", ["data", "views.sql", "spare"])
def test_any_trace_of_a_lost_snapshot_is_enough(bank, left):
    store = bank.root / "store"
    (store / "snapshots/000003.json").unlink()
    if left != "data":
        shutil.rmtree(store / "data/000003")
    for name, path in {"views.sql": "views.sql", "spare": "spare/000003.json"}.items():
        if name != left:
            (store / path).unlink()
    assert "000003.json is missing" in bank.refused(bankmicro.StoreError)


def test_files_whose_manifest_is_gone_for_good_are_never_deleted(whole, bank, run):
    for path in bank.root.glob("store/s*/000003.json"):
        path.write_text("{")
    orphans = set(bank.root.glob("store/data/000003/*"))
    assert "`bankmicro rollback 2`" in run("verify", "-C", bank.root)[1]
    assert bankmicro.rollback(2, bank.root)["snapshot"] == 4
    done = bankmicro.vacuum(bank.root, keep_days=0)
    assert (done["kept"], "No snapshot lists" in done["warnings"][0]) == ([4], True)
    assert orphans <= set(bank.root.glob("store/data/000003/*"))
    assert "No snapshot lists" in bankmicro.forget("bob", bank.root)["warnings"][0]
    assert bankmicro.verify(bank.root)["damage"] == []


def test_a_lost_list_of_the_forgotten_lets_no_one_back(bank, run):
    for path in bank.root.glob("store/**/forgotten.json"):
        path.unlink()
    deliver(bank, 3)
    with pytest.raises(bankmicro.StoreError, match=r"forgotten\.json is missing"):
        bank.refresh()
    assert "forget its customers again" in run("verify", "--repair", "-C", bank.root)[1]
    assert bank.refresh().published


def test_an_older_list_of_the_forgotten_is_damage(bank):
    path = bank.root / "store/forgotten.json"
    older = path.read_bytes()
    bankmicro.forget("bob", bank.root)
    path.write_bytes(older)
    assert bankmicro.verify(bank.root)["damage"][0]["path"] == "forgotten.json"
    assert bankmicro.verify(bank.root, repair=True)["damage"] == []
    deliver(bank, 3)
    assert bank.refresh().loads[0].loaded == 1


def test_no_flipped_bit_changes_a_sum(bank):
    path, rng, store = file_of(bank, "transactions"), random.Random(1), bankmicro.open(bank.root)
    good = path.read_bytes()
    for _ in range(20):
        flip(path, rng)
        with pytest.raises(bankmicro.StoreError, match=path.name):
            store.sql("SELECT sum(amount) FROM transactions")
        path.write_bytes(good)
    assert bankmicro.status(bank.root)["problems"] == []


def test_decay_is_never_carried_into_a_new_file(bank, decay):
    decay(bank, path := file_of(bank, "transactions"))
    assert bankmicro.status(bank.root)["problems"] == []
    before = data_files(bank)
    deliver(bank, 2, accounts="BA")
    with pytest.raises(bankmicro.StoreError, match=path.name):
        bank.refresh()
    assert data_files(bank) == before
    assert any(path.name in problem for problem in bankmicro.status(bank.root)["problems"])


def test_decay_in_a_derived_table_is_repaired_by_the_refresh_that_meets_it(
    whole, bank, new_project, decay
):
    decay(bank, path := file_of(bank, "net_by_day"))
    twin = copy_of(whole, new_project)
    for project in (twin, bank):
        deliver(project, 3)
        report = project.refresh()
    assert path.name in report.warnings[0]
    assert answers(bank) == answers(twin)
    found = bankmicro.verify(bank.root)
    assert (found["damage"], path.name in found["warnings"][0]) == ([], True)


def test_each_night_reads_its_share_until_decay_is_found(bank, decay, run):
    decay(bank, path := file_of(bank, "accounts"))
    total = sum(map(len, data_files(bank).values()))
    nights = [bankmicro.verify(bank.root, share=0.25) for _ in range(4)]
    assert all(total / 4 <= night["bytes_read"] < total * 0.6 for night in nights)
    assert path.name in nights[-1]["damage"][0]["path"]
    assert run("sql", "FROM accounts", "-C", bank.root)[0] == 1
    assert run("vacuum", "--keep-days", "0", "-C", bank.root)[0] == 1


def test_vacuum_keeps_the_way_back_from_decay(bank, decay):
    decay(bank, path := file_of(bank, "transactions"))
    with pytest.raises(bankmicro.StoreError, match=path.name):
        bankmicro.vacuum(bank.root, keep_days=0)
    assert "rollback 2" in bankmicro.verify(bank.root)["damage"][0]["way_back"]
    bankmicro.rollback(2, bank.root)
    assert bankmicro.verify(bank.root)["damage"] == []


@pytest.fixture
def older(project):
    shutil.copytree(FORMAT_1, project.root, dirs_exist_ok=True)
    return project


def test_an_older_store_gains_digests_and_none_of_its_files_changes(older):
    before = older.store_files()
    assert bankmicro.verify(older.root)["damage"] == []
    assert before.items() <= older.store_files().items()
    flip(path := file_of(older, "transactions"))
    manifest = older.root / "store/snapshots/000001.json"
    manifest.write_text(manifest.read_text().replace('"rows":2,', '"rows":3,', 1))
    found = [Path(damage["path"]).name for damage in bankmicro.verify(older.root)["damage"]]
    assert found == ["000001.json", path.name]


def test_reports_and_models_name_the_damage_too(project, run):
    shutil.copytree(FORMAT_1.with_name("format-2"), project.root, dirs_exist_ok=True)
    for path in sorted(project.root.glob("store/data/*/*")):
        flip(path)
    commands = ["report", "query top_merchants", "fit overdraft", "counterfactual overdraft flat"]
    for command in [*commands, "classify evaluate", "classify train"]:
        options = ["--set", "fee=5"] * command.endswith("flat")
        status, _, err = run(*command.split(), *options, "-C", project.root)
        assert (status, ".parquet is missing or damaged" in err) == (1, True), command


def test_an_older_store_that_has_lost_its_newest_manifest_is_refused(older):
    (older.root / "store/snapshots/000003.json").unlink()
    assert "000003.json is missing" in older.refused(bankmicro.StoreError)


def test_what_an_earlier_release_left_when_it_was_killed_is_kept_and_passed(older):
    (older.root / "store/snapshots/000003.json").unlink()
    (older.root / "store/scratch").mkdir()
    before = data_files(older)
    assert older.refresh().snapshot == 3
    assert before.items() <= data_files(older).items()
