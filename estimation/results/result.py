"""What every fit returns: named estimates, diagnostics and warnings, and none of its input."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, astuple, dataclass, field, fields
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from ...store.errors import FitError, did_you_mean
from .summary import aligned, bullets, grid, numbers, outline, tables_in


@dataclass(frozen=True)
class Estimate:
    """One parameter, with its 95% confidence interval where it has a standard error."""

    name: str
    estimate: float
    std_error: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None

    def __post_init__(self) -> None:
        if not math.isfinite(self.estimate):
            raise FitError(f"{self.name} came out as {self.estimate}. Check for extreme values.")
        for number in fields(self)[1:]:
            object.__setattr__(self, number.name, _plain(getattr(self, number.name)))

    @classmethod
    def normal(cls, name: str, estimate: float, std_error: float | None) -> Estimate:
        """With the interval of a normal distribution."""
        if std_error is None:
            return cls(name, estimate)
        reach = 1.959963984540054 * std_error
        return cls(name, estimate, std_error, estimate - reach, estimate + reach)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """A fit, or with a `scenario` a policy experiment on the fit numbered `fit_id`.

    `snapshot` is the one whose data were used, or None for plain frames. Among the `diagnostics`,
    a list of dicts is a small table, and a key that starts with "_" is stored but never shown.
    `tables` are the outputs by account, bank or site, under their names in the store.
    """

    model: str
    estimates: tuple[Estimate, ...]
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict, compare=False)
    scenario: str | None = None
    snapshot: int | None = None
    fit_id: int | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not self.estimates:
            raise ValueError("A result needs at least one estimate.")
        counts = Counter(estimate.name for estimate in self.estimates)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise ValueError(f"Estimates need unique names. Repeated: {', '.join(repeated)}.")
        object.__setattr__(self, "estimates", tuple(self.estimates))
        object.__setattr__(self, "diagnostics", _plain(self.diagnostics))
        object.__setattr__(self, "options", _plain(self.options))

    def __getitem__(self, name: str) -> Estimate:
        by_name = {estimate.name: estimate for estimate in self.estimates}
        if name not in by_name:
            raise KeyError(f'There is no estimate "{name}". {did_you_mean(str(name), by_name)}')
        return by_name[name]

    def __iter__(self) -> Iterator[str]:
        return (estimate.name for estimate in self.estimates)

    def __repr__(self) -> str:
        return self.summary()

    def tidy(self) -> pl.DataFrame:
        """One row per estimate: name, estimate, std_error, conf_low, conf_high."""
        schema = {f.name: pl.String if f.name == "name" else pl.Float64 for f in fields(Estimate)}
        return pl.DataFrame([asdict(estimate) for estimate in self.estimates], schema=schema)

    @property
    def shown_diagnostics(self) -> dict[str, Any]:
        return {key: value for key, value in self.diagnostics.items() if not key.startswith("_")}

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values, without `tables`. What is unknown is None."""
        return {
            "model": self.model,
            "scenario": self.scenario,
            "snapshot": self.snapshot,
            "options": _plain(self.options),
            "findings": list(self.findings),
            "estimates": [asdict(estimate) for estimate in self.estimates],
            "diagnostics": _plain(self.shown_diagnostics),
            "warnings": list(self.warnings),
        }

    def summary(self) -> str:
        """The findings, estimates, diagnostics and warnings as text for a terminal."""
        title = self.model + (f", scenario {self.scenario}" if self.scenario else "")
        if self.snapshot is not None:
            title += f", {'run' if self.scenario else 'fitted'} on snapshot {self.snapshot}"
        table = [["", "estimate", "std. error", "95% from", "to"]]
        table += [[row.name, *numbers(*astuple(row)[1:])] for row in self.estimates]
        blocks = [bullets(title, self.findings), aligned(table)]
        shown = self.shown_diagnostics
        if lines := [["  " * depth + name, value] for depth, name, value in outline(shown)]:
            blocks.append("Diagnostics\n" + aligned(lines, "  "))
        blocks += [f"{name}\n{aligned(grid(rows), '  ')}" for name, rows in tables_in(shown)]
        if self.tables:
            sizes = [[name, f"{frame.height:,} rows"] for name, frame in self.tables.items()]
            blocks.append("Tables\n" + aligned(sizes, "  "))
        if self.warnings:
            blocks.append(bullets("Warnings", self.warnings))
        return "\n\n".join(blocks)


def _plain(value: Any) -> Any:
    """A copy made only of what JSON can hold. Frames and arrays are refused: they are data."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    raise TypeError(f"A result holds numbers, text, lists and dicts, not {type(value).__name__}.")
