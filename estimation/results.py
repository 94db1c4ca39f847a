"""What every fit returns: named estimates, diagnostics and warnings, and none of the data."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np
import polars as pl

from ..store.errors import FitError, did_you_mean

_WIDTH = 96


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


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """A fit. `snapshot` is the one it was fitted on, or None for plain frames."""

    model: str
    estimates: tuple[Estimate, ...]
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    snapshot: int | None = None

    def __post_init__(self) -> None:
        if not self.estimates:
            raise ValueError("A result needs at least one estimate.")
        counts = Counter(estimate.name for estimate in self.estimates)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise ValueError(f"Estimates need unique names. Repeated: {', '.join(repeated)}.")
        object.__setattr__(self, "estimates", tuple(self.estimates))
        object.__setattr__(self, "diagnostics", _plain(self.diagnostics))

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

    def to_dict(self) -> dict[str, Any]:
        """The whole result as strict JSON values. What is unknown is None, never NaN."""
        return {
            "model": self.model,
            "snapshot": self.snapshot,
            "estimates": [asdict(estimate) for estimate in self.estimates],
            "diagnostics": _plain(self.diagnostics),
            "warnings": list(self.warnings),
        }

    def summary(self) -> str:
        """The estimates, diagnostics and warnings as text for a terminal."""
        source = "" if self.snapshot is None else f", fitted on snapshot {self.snapshot}"
        table = [["", "estimate", "std. error", "95% from", "to"]]
        table += [[_text(cell) for cell in asdict(row).values()] for row in self.estimates]
        blocks = [f"{self.model}{source}", _aligned(table)]
        if self.diagnostics:
            blocks.append("Diagnostics\n" + _aligned(list(_outline(self.diagnostics, "  "))))
        if self.warnings:
            items = (
                textwrap.fill(warning, _WIDTH, initial_indent="  - ", subsequent_indent="    ")
                for warning in self.warnings
            )
            blocks.append("\n".join(["Warnings", *items]))
        return "\n\n".join(blocks)


def _plain(value: Any) -> Any:
    """A copy made only of what JSON can hold. Frames and arrays are refused: they are data."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    raise TypeError(f"A result holds numbers, text, lists and dicts, not {type(value).__name__}.")


def _text(value: object) -> str:
    if value is None or value == []:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:#.4g}"
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return str(value)


def _outline(values: Mapping[str, object], indent: str) -> Iterator[list[str]]:
    for key, value in values.items():
        if not isinstance(value, Mapping):
            yield [indent + key, _text(value)]
        elif value:
            yield [indent + key, ""]
            yield from _outline(value, indent + "  ")


def _aligned(rows: list[list[str]]) -> str:
    """The first column flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
