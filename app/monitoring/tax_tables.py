"""Years for which pay cannot be worked back to gross pay, because they have no tax table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from ...estimation.withholding.economics.law import TaxLaw
from ...features.build import data_end
from ...store.manifest import Table
from ...store.parts import Workspace


class MissingTaxTables(NamedTuple):
    """`coming` is about years after the last table, which only get worse. `past` is the rest."""

    coming: list[str]
    past: list[str]


def missing_tax_tables(space: Workspace, tables: Mapping[str, Table]) -> MissingTaxTables:
    """Once the transactions reach December, the next year's table is due."""
    found, end = MissingTaxTables([], []), data_end(tables)
    if end is None or "gross_paychecks" not in tables or not tables["gross_paychecks"].rows:
        return found
    paid, years, brackets = (
        space.scan(tables[name].schema, tables[name].parts)
        for name in ("gross_paychecks", "tax_years", "tax_brackets")
    )
    law = TaxLaw(years.collect(), brackets.collect())
    untaxed = paid.filter(pl.col("gross").is_null()).select(
        pl.col("posted_date").dt.year().unique()
    )
    lacking = set(untaxed.collect().to_series())
    if end.month == 12 and end.year >= law.years[-1]:
        lacking.add(end.year + 1)
    coming = {year for year in lacking if year > law.years[-1]}
    for warnings, missing in zip(found, (coming, lacking - coming), strict=True):
        if missing:
            warnings.append(f"{law.lacking(missing)} Until then, that gross pay is null.")
    return found
