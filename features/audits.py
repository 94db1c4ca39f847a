"""Checks that a table's new rows must pass before anything is published."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from ..store.derivation import Definition
from ..store.errors import DataError


def audit(definition: Definition, rows: pl.DataFrame, value: Callable[[str], Any]) -> None:
    """`value` runs a query that has one."""
    schema = definition.schema
    failures = {
        f"there is one row for each {', '.join(schema.grain)}": _bad_keys(rows.select(schema.grain))
    }
    for claim, query in definition.audits.items():
        failures[claim] = value(f"SELECT count(*) FROM (\n{query}\n)")
    for claim, count in failures.items():
        if count:
            raise DataError(
                f'The table {schema.name} fails its audit "{claim}" in {count:,} cases, so nothing '
                "was published. This is a fault in bankmicro: please report it."
            )


def _bad_keys(keys: pl.DataFrame) -> int:
    if nulls := sum(keys.null_count().row(0)):
        return int(nulls)
    hashes = np.sort(keys.hash_rows().to_numpy())
    return keys.height - keys.n_unique() if (hashes[1:] == hashes[:-1]).any() else 0
