"""What the stages of a fit add to its result, and why one did not run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl
from threadpoolctl import threadpool_limits

from ....store.errors import FitError
from ...results.checks import Check, graded
from ...results.result import Estimate, Result

NEEDS_DEMAND = "It needs the demand stage."
# Half the width of a 95% interval, in standard errors.
NORMAL = 1.959963984540054


class MissingDataError(FitError):
    """A stage's data are not loaded. That is no fault, and brings no warning."""


@dataclass
class Report:
    """`measured`, `borrowed` and `rests_on` are those of `graded`."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    stages: dict[str, str | None] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    measured: list[str] = field(default_factory=list)
    borrowed: dict[str, str] = field(default_factory=dict)
    rests_on: dict[str, Sequence[str]] = field(default_factory=dict)

    def add(self, name: str, estimate: Estimate) -> None:
        self.estimates[name] = replace(estimate, name=name)

    def add_check(self, check: Check, tolerance: float) -> None:
        """A miss beyond `tolerance` that only chance excuses fails nothing, and tests nothing."""
        self.checks.append(check)
        if check.passed and abs((check.observed or 0) - (check.predicted or 0)) > tolerance:
            why = f"The forecast {check.name} missed, though in so small a book it may be chance."
            self.borrowed |= dict.fromkeys(check.bears_on, why)

    def has_failed(self, name: str) -> bool:
        return any(name in check.bears_on and not check.passed for check in self.checks)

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

    def result(
        self, options: dict[str, Any], scenario: str | None = None, fit: Result | None = None
    ) -> Result:
        result = Result(
            model="deposits",
            scenario=scenario,
            estimates=tuple(self.estimates.values()),
            checks=self.checks,
            diagnostics=self.diagnostics,
            warnings=self.warnings,
            findings=self.findings,
            options=options,
            tables=self.tables,
        )
        return graded(
            result, measured=self.measured, borrowed=self.borrowed, rests_on=self.rests_on, fit=fit
        )


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are tall and thin. More threads only spin, which on a busy machine is slow."""
    with threadpool_limits(1, "blas"):
        yield


def with_method_error(found: Estimate, error: float) -> Estimate:
    """Widen the interval for an error that more data would not remove. `std_error` stays that of
    sampling, by which estimates are weighed against each other.
    """
    if found.conf_high is None:
        return found
    reach = math.hypot(found.conf_high - found.estimate, NORMAL * error)
    return replace(found, conf_low=found.estimate - reach, conf_high=found.estimate + reach)


def beside(variant: Estimate, main: Estimate) -> Estimate:
    """A biased variant, whose bias is taken to be its distance from the main estimate."""
    gap = abs(variant.estimate - main.estimate)
    return with_method_error(variant, gap + (main.std_error or 0))


def basis_points(value: float) -> str:
    return f"{value * 1e4:z,.0f} bp"
