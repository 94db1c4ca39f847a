"""Help for testing derived tables."""

from datetime import timedelta

import polars as pl
from polars.testing import assert_frame_equal

import bankmicro


def contents(project):
    """Every table's rows, in a fixed order."""
    store = bankmicro.open(project.root)

    def rows(table):
        parts = [pl.read_parquet(store.root / part.path, glob=False) for part in table.parts]
        whole = pl.concat(parts) if parts else pl.DataFrame(schema=table.schema.polars())
        return whole.sort(whole.columns, nulls_last=True)

    return {name: rows(table) for name, table in store.manifest.tables.items()}


def assert_same_tables(found, expected):
    assert found.keys() == expected.keys()
    for name, rows in expected.items():
        try:
            assert_frame_equal(found[name], rows, rel_tol=1e-9, abs_tol=1e-12)
        except AssertionError as error:
            raise AssertionError(f"{name} differs: {error}") from None


def assert_equals_rebuild(project):
    before = contents(project)
    project.refresh(rebuild=True)
    assert_same_tables(before, contents(project))


def deliver_by_nights(project, transactions, nights):
    """Load all but the last `nights` days, and then those one at a time."""
    day = pl.col("posted_date")
    first = transactions["posted_date"].max() - timedelta(nights)
    pieces = [transactions.filter(day <= first)]
    pieces += [transactions.filter(day == first + timedelta(n + 1)) for n in range(nights)]
    for number, piece in enumerate(pieces):
        project.put(f"transactions_{number}.csv", piece)
        project.refresh()
