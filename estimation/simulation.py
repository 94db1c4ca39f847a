"""What every simulator returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl


@dataclass(frozen=True, kw_only=True, repr=False)
class Simulation:
    """Extracts drawn from a model, and what is true of them.

    `truth` has the parameters under the names and in the units of a fit. `files` are the extracts,
    each named for its table and ending in .csv or .parquet, as in `accounts_deposits.csv`.
    `options` is what an analyst would have to tell the fit, such as the date of a ban, and never
    an answer. `details` hold the truth about each account or market, which no fit reads.
    """

    model: str
    truth: Mapping[str, object]
    files: Mapping[str, pl.DataFrame]
    options: Mapping[str, object] = field(default_factory=dict)
    details: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    def __repr__(self) -> str:
        files = ", ".join(f"{name} ({frame.height:,} rows)" for name, frame in self.files.items())
        return f"<simulated {self.model}: {files}>"
