"""The parameters at which a scenario runs, and the standing that they pass on to it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...results.checks import graded
from ...results.result import Estimate, Result
from ...results.units import dollars
from ...sample import Floats
from ..data.inputs import Inputs
from ..economics.game import Values
from ..estimator import cautions
from ..estimator.ridge_intervals import interval
from ..estimator.search_space import is_group_cost
from ..parameters import PLAIN

# The estimates of a fit that are about how people choose, and those that turn choices into dollars.
DEMAND = ("distance", "benefit", *(name for name in PLAIN if name != "own_bank"))
MONEY = (*DEMAND, "price", "foreign_share", "fixed_cost", "teller_cost", "deposit_cost")


@dataclass(frozen=True)
class Basis:
    """`every` has the parameters and then their draws. `fit` is None if they owe it nothing."""

    every: list[Values]
    source: str
    doubts: list[str]
    fit: Result | None = None
    replaced: Collection[str] = ()

    @property
    def by_volumes(self) -> bool:
        return self.fit is not None and is_by_volumes(self.fit)

    @property
    def spread(self) -> float:
        """The standard deviation of the log of a forecast's miss, where that is known."""
        return float(self.fit.diagnostics.get("_spread", 0.0)) if self.fit else 0.0

    def grade(
        self,
        result: Result,
        rests_on: Mapping[str, Sequence[str]],
        measured: Collection[str] = (),
        borrowed: Mapping[str, str] | None = None,
    ) -> Result:
        borrowed = dict(borrowed or {})
        if self.fit is None:
            borrowed |= dict.fromkeys(rests_on, "The parameters are supplied, or the paper's.")
            return graded(result, measured=measured, borrowed=borrowed)
        # A teller's cost that failed only by its own sign was replaced with zero.
        unused = {c.bears_on[0] for c in self.fit.checks if len(c.bears_on) == 1 and not c.passed}
        unused = set(self.replaced) | (unused if self.source != "failed" else set())
        for name, sources in rests_on.items():
            if instead := sorted(unused.intersection(sources)):
                borrowed[name] = f"The value of {instead[0]} is not the fit's."
        kept = {
            name: [source for source in sources if source in self.fit and source not in unused]
            for name, sources in rests_on.items()
        }
        return graded(result, measured=measured, borrowed=borrowed, rests_on=kept, fit=self.fit)


def is_by_volumes(fit: Result) -> bool:
    return fit.diagnostics.get("method") == "volumes"


def basis_of(fit: Result | None, inputs: Inputs, given: dict[str, float]) -> Basis:
    """The fit's parameters, or with none the options', overruled by what a scenario is `given`."""
    if fit is None or fit.diagnostics["parameter_source"] == "supplied":
        settings = inputs.options.model_copy(update=given)
        said = cautions.about_supplied((), settings)
        said += cautions.about_cities((), settings, inputs.region)
        return Basis([settings.starting_values], "supplied", said)
    source, doubts = fit.diagnostics["parameter_source"], list(fit.diagnostics["_doubts"])
    every = [fit.diagnostics["_values"], *fit.diagnostics["_draws"]]
    if estimated := [name for name in given if fit[name].std_error is not None]:
        source = "partly supplied" if source == "estimated" else source
        doubts.append(
            f"Supplied values of {', '.join(estimated)} replace the fit's, and the other estimates "
            "were not adjusted to them. To adjust them, supply the same values to the fit."
        )
    if "fixed_cost" in given:
        every = [{n: v for n, v in values.items() if not is_group_cost(n)} for values in every]
    return Basis([values | given for values in every], source, doubts, fit, list(given))


def with_draws(name: str, values: Floats) -> Estimate:
    """From a value followed by its draws."""
    value, draws = values[0], values[1:]
    if len(draws) < 2 or np.ptp(values) == 0:
        return Estimate(name, value)
    return Estimate(name, value, float(np.std(draws, ddof=1)), *interval(draws))


def in_dollars(change: Estimate) -> str:
    said = f"{dollars(change.estimate)} a week"
    if change.conf_low is None or change.conf_high is None:
        return said
    return f"{said} (95% interval {dollars(change.conf_low)} to {dollars(change.conf_high)})"
