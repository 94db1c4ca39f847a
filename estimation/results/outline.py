"""How a model describes itself to the report, to `analyse` and to whoever prints its figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any


@dataclass(frozen=True)
class Answer:
    """A line on the report's first page: the first finding that states the estimate `about`.

    It comes from the fit, or from the `scenario`, which `analyse` runs with these `options`.
    """

    topic: str
    about: str
    scenario: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Plot:
    """A picture of a table in the diagnostics. `series` gives each column's label.

    It has lines if `by` holds numbers or dates, and else bars. With `split`, the one series has a
    line for each value of that column. `band` names the columns of an interval's two ends. The
    picture is not drawn if the estimate that it is `about` has failed.
    """

    title: str
    table: str
    by: str
    series: Mapping[str, str]
    x_label: str = ""
    split: str | None = None
    band: tuple[str, str] | None = None
    about: str = ""


@dataclass(frozen=True)
class Outline:
    """What to show of a model's results. The rest is folded away.

    `meanings` are those of the main estimates of fits and scenarios, decisions before parameters.
    `tables` are the diagnostics to show. `units` cover every estimate and check, and each
    diagnostic that is not a plain count: see `units.py`. The validator's page adds the `method`
    in a paragraph that credits the paper, the `assumptions` and `limits` as sentences, and the
    diagnostics that describe the `data` used and the answers' `sensitivity`.
    """

    title: str
    question: str
    needs: str
    meanings: Mapping[str, str]
    tables: Sequence[str]
    plots: Sequence[Plot] = ()
    answers: Sequence[Answer] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    method: str = ""
    assumptions: Sequence[str] = ()
    limits: Sequence[str] = ()
    data: Sequence[str] = ()
    sensitivity: Sequence[str] = ()

    def unit(self, name: str, scope: str | None = None) -> str | None:
        """The first of `units` to match "scope.name", or else "name". Keys may use `*`.

        The scope of an estimate is its scenario, of a check "checks", and of a column its table.
        """
        scoped = ((f"{scope}.{name}", key) for key in self.units if "." in key)
        plain = ((name, key) for key in self.units if "." not in key)
        return next((self.units[k] for text, k in (*scoped, *plain) if fnmatchcase(text, k)), None)
