"""The parts of a result, as a fit or an experiment gathers them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from .checks import Check
from .result import Estimate


@dataclass
class Report:
    estimates: list[Estimate] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
