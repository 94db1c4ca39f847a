"""What the store holds of one model: its last fit, and the scenarios that go with it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from ...estimation.catalog import outline_of
from ...estimation.results.outline import Outline
from ...estimation.results.result import Result
from ...estimation.results.storage import counterfactuals_of, last_fit
from ...store.errors import FitError
from .source import Source


@dataclass(frozen=True)
class Runs:
    """`changed_at` is the last snapshot that changed the data, and `needs` as in `Analysis`."""

    model: str
    fit: Result | None
    scenarios: list[Result]
    changed_at: int
    needs: Mapping[str, str]

    @classmethod
    def saved(cls, source: Source, model: str, needs: Mapping[str, str] | None = None) -> Runs:
        store, fit = source.store, None
        with suppress(FitError):
            fit = last_fit(store, model)
        changes = store.history().filter(
            pl.col("snapshot") <= store.snapshot,
            ~pl.col("command").str.contains("^(fit|counterfactual) "),
        )
        changed_at = max(changes["snapshot"], default=0)
        return cls(model, fit, counterfactuals_of(store, model, fit), changed_at, needs or {})

    @property
    def outline(self) -> Outline:
        return outline_of(self.model)

    @property
    def results(self) -> list[Result]:
        return [*filter(None, [self.fit]), *self.scenarios]

    def latest(self, scenario: str | None) -> list[Result]:
        """The fit, or the runs of a scenario from the newest back."""
        return [result for result in reversed(self.results) if result.scenario == scenario]

    def is_stale(self, result: Result) -> bool:
        """Whether the data have changed since it, or since the fit that it started from."""
        first = self.fit if self.fit and result.fit_id == self.fit.fit_id else result
        return (first.snapshot or 0) < self.changed_at

    def lacks(self, scenario: str | None = None) -> str:
        """Why there is no fit or no run of the scenario, and what to do."""
        name = f"{self.model} {scenario or ''}".strip()
        if self.fit is None and self.model in self.needs and not self.scenarios:
            return self.needs[self.model]
        if name in self.needs:
            return self.needs.get(self.model, self.needs[name])
        if self.fit is None:
            return f"Not fitted. Load {self.outline.needs}, and run `bankmicro fit {self.model}`."
        return f"Run `bankmicro counterfactual {name}`, or `bankmicro analyse`."
