"""What every fit returns: named estimates, diagnostics and warnings, and none of its input."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from ...store.errors import FitError, did_you_mean
from ..catalog import MODELS, outline_of
from .checks import Check, Standing
from .summary import aligned, bullets, few, grid, no_units, outline, tables_in
from .units import after, figure

_FIGURES = ("estimate", "std_error", "conf_low", "conf_high")


@dataclass(frozen=True)
class Estimate:
    """One parameter, with its 95% confidence interval where it has a standard error.

    `standing` says how far it can be trusted, and `basis` says why. Its `unit` is that of the
    stored number: a "share", "rate" or "spread" is a fraction.
    """

    name: str
    estimate: float
    std_error: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None
    standing: Standing = "untested"
    basis: str | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if not math.isfinite(self.estimate):
            raise FitError(f"{self.name} came out as {self.estimate}. Check for extreme values.")
        for name in _FIGURES:
            object.__setattr__(self, name, _plain(getattr(self, name)))

    def cells(self, currency: str = "$") -> list[str]:
        """The estimate, its error and its interval's ends as text, then the words of its unit."""
        values = (getattr(self, name) for name in _FIGURES)
        shown = (
            "-" if v is None else figure(v, self.unit, currency, self.std_error) for v in values
        )
        return [*shown, after(self.unit)]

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

    `snapshot` is the one whose data were used, or None for plain frames, and `version` that of
    the bankmicro that saved it. Among the `diagnostics`, a list of dicts is a small table, and a
    key that starts with "_" is stored but never shown. `tables` are the outputs by account, bank or
    site, under their names in the store.
    """

    model: str
    estimates: tuple[Estimate, ...]
    checks: list[Check] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict, compare=False)
    scenario: str | None = None
    snapshot: int | None = None
    fit_id: int | None = field(default=None, compare=False)
    version: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not self.estimates:
            raise ValueError("A result needs at least one estimate.")
        for names in (list(self), [check.name for check in self.checks]):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"Names must be unique. Repeated: {', '.join(repeated)}.")
        estimates = (
            replace(e, unit=e.unit or self.unit(e.name, self.scenario)) for e in self.estimates
        )
        checks = [replace(c, unit=c.unit or self.unit(c.name, "checks")) for c in self.checks]
        object.__setattr__(self, "estimates", tuple(estimates))
        object.__setattr__(self, "checks", checks)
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

    def unit(self, name: str, scope: str | None = None) -> str | None:
        """The unit of an estimate, a check or a diagnostic, as the model's outline gives it."""
        found = outline_of(self.model).unit(name, scope) if self.model in MODELS else None
        return found or ("year" if name == "year" else None)

    def tidy(self, standing: bool = False) -> pl.DataFrame:
        """One row per estimate: its name and figures, and with `standing` that, basis and unit."""
        names = ["name", *_FIGURES, *(("standing", "basis", "unit") if standing else ())]
        schema = {name: pl.Float64 if name in _FIGURES else pl.String for name in names}
        return pl.DataFrame([asdict(estimate) for estimate in self.estimates], schema=schema)

    @property
    def failures(self) -> list[str]:
        """The names of the checks that failed, or else of estimates that inherit a failure."""
        checks = [check.name for check in self.checks if not check.passed]
        return checks or [found.name for found in self.estimates if found.standing == "failed"]

    @property
    def check_rows(self) -> list[dict[str, Any]]:
        """The checks as a small table for a reader."""
        return [
            {
                "check": check.name,
                "observed": check.observed,
                "predicted": check.predicted,
                "benchmark": check.benchmark,
                "unit": check.unit,
                "held out": check.is_held_out,
                "passed": check.passed,
            }
            for check in self.checks
        ]

    def causes(self, standing: Standing) -> dict[str, list[str]]:
        """Why estimates have that standing: each cause, and their names."""
        causes: dict[str, list[str]] = {}
        for found in self.estimates:
            if found.standing == standing and found.basis:
                causes.setdefault(found.basis, []).append(found.name)
        return causes

    @property
    def untested(self) -> list[str]:
        """Why estimates are untested, a sentence for each cause."""
        return [f"{few(names)}: {basis}" for basis, names in self.causes("untested").items()]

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
            "checks": [_plain(asdict(check)) for check in self.checks],
            "diagnostics": _plain(self.shown_diagnostics),
            "warnings": list(self.warnings),
        }

    def summary(self) -> str:
        """The findings, estimates, checks, diagnostics and warnings as text for a terminal."""
        title = self.model + (f", scenario {self.scenario}" if self.scenario else "")
        if self.snapshot is not None:
            title += f", {'run' if self.scenario else 'fitted'} on snapshot {self.snapshot}"
        table = [["", "estimate", "std. error", "95% from", "to", "unit", "standing"]]
        table += [[row.name, *row.cells(), row.standing] for row in self.estimates]
        blocks = [bullets(title, self.findings), aligned(table)]
        if self.checks:
            blocks.append("Checks\n" + aligned(grid(self.check_rows, no_units, "checks"), "  "))
            meanings = [f"{check.name}: {check.meaning}" for check in self.checks]
            blocks.append(bullets("What the checks mean", meanings))
        if self.untested:
            blocks.append(bullets("Untested", self.untested))
        shown = self.shown_diagnostics
        if lines := [
            ["  " * depth + name, value] for depth, name, value in outline(shown, self.unit)
        ]:
            blocks.append("Diagnostics\n" + aligned(lines, "  "))
        blocks += [
            f"{name}\n{aligned(grid(rows, self.unit, name), '  ')}"
            for name, rows in tables_in(shown)
        ]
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
