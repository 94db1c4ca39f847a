"""A small store with two derived tables in place of the real ones, so that a refresh is quick."""

import shutil
from contextlib import contextmanager

import pytest

import bankmicro
from bankmicro.store import views
from bankmicro.store.derivation import Definition
from bankmicro.store.schema import MONEY, Column, Schema

HEADER = "account_id,posted_date,amount\n"
WRITE_DATABASE = views.write_database
_NET, _DATE = Column("net", MONEY, ""), Column("date", "DATE", "")
_DAYS = Schema(
    "net_by_day",
    "",
    ("account_id", "date"),
    (Column("account_id", "VARCHAR", ""), _DATE, _NET),
    sharded=True,
    date_column="date",
)
TABLES = [
    Definition(
        _DAYS,
        ("transactions",),
        "SELECT account_id, posted_date AS date, sum(amount) AS net FROM transactions "
        "WHERE posted_date >= $since GROUP BY ALL",
        reach=0,
    ),
    Definition(
        Schema("bank_net", "", ("date",), (_DATE, _NET)),
        ("net_by_day",),
        "SELECT date, sum(net) AS net FROM net_by_day GROUP BY ALL",
    ),
]
_READ = {
    "accounts": "account_id, customer_id",
    "transactions": "account_id, posted_date, amount",
    "net_by_day": "account_id, date, net",
    "bank_net": "date, net",
    "own": "net",
}
ANSWERS = "SELECT " + ", ".join(
    f"(SELECT list_sort(list(concat_ws('|', {columns}))) FROM {name}) AS {name}"
    for name, columns in _READ.items()
)


@contextmanager
def two_tables():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bankmicro.app.project.updating.definitions", lambda: TABLES)
        patch.setattr("bankmicro.app.project.updating.TABLES", [])
        patch.setattr("bankmicro.app.project.updating.derived_tables", list)
        patch.setattr("bankmicro.app.refresh.make_room", lambda *_: None)
        patch.setattr("bankmicro.app.refresh.health_warnings", lambda *_: [])
        yield


def deliver(project, day, accounts="ABC"):
    rows = (f"{name},2024-03-{day:02d},{day}{n}.25\n" for n, name in enumerate(accounts))
    project.put(f"transactions_{day}.csv", HEADER + "".join(rows))


def three_snapshots(project):
    """Two nights, with a forgotten customer between them. The extracts have left the inbox."""
    (project.root / "sql").mkdir()
    (project.root / "sql" / "own.sql").write_text("SELECT sum(amount) AS net FROM transactions")
    project.put("accounts.csv", "account_id,customer_id\nA,ann\nB,bob\nC,cy\n")
    deliver(project, 1)
    project.refresh()
    bankmicro.forget("cy", project.root)
    deliver(project, 2)
    project.refresh()
    for path in (project.root / "inbox").iterdir():
        path.unlink()
    return project


def copy_of(project, new_project):
    copy = new_project()
    shutil.copytree(project.root, copy.root, dirs_exist_ok=True)
    return copy


def answers(project, as_of=None):
    return bankmicro.open(project.root, as_of=as_of).sql(ANSWERS).row(0, named=True)


def file_of(project, table, as_of=None):
    """The table's newest file."""
    store = bankmicro.open(project.root, as_of=as_of)
    return store.root / store.table(table).parts[-1].path


def data_files(project):
    return {p.name: p.read_bytes() for p in project.root.glob("store/data/*/*.parquet")}
