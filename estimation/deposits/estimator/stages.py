"""What the stages of a fit add to its result, and why one did not run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ....store.errors import FitError
from ...results.result import Estimate

NEEDS_DEMAND = "It needs the demand stage."


class MissingDataError(FitError):
    """A stage's data are not loaded. That is no fault, and brings no warning."""


@dataclass
class Report:
    estimates: dict[str, Estimate] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    stages: dict[str, str | None] = field(default_factory=dict)

    def add(self, name: str, estimate: Estimate) -> None:
        self.estimates[name] = replace(estimate, name=name)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """A stage that the data do not support ends, and the fit goes on."""
        self.stages[name] = None
        try:
            yield
        except FitError as error:
            self.stages[name] = str(error)
            if not isinstance(error, MissingDataError):
                self.warnings.append(f"The stage {name} stopped. {error}")


def with_spread(name: str, values: ArrayLike) -> Estimate:
    """The first value is the estimate, and the others are its bootstrap replications."""
    estimate, *draws = np.asarray(values, np.float64).tolist()
    if len(draws) < 2:
        return Estimate(name, estimate)
    error = float(np.std(draws, ddof=1))
    reach = float(stdtrit(len(draws) - 1, 0.975)) * error
    return Estimate(name, estimate, error, estimate - reach, estimate + reach)


def basis_points(value: float) -> str:
    return f"{value * 1e4:,.0f} bp"


def dollars(value: float) -> str:
    sign, size = "-" * (value < 0), abs(value)
    for unit, name in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if size >= unit:
            return f"{sign}${size / unit:,.1f} {name}"
    return f"{sign}${size:,.0f}"
