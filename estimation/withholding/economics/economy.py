"""All the groups of households together: what they do at given parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ....store.workers import run_shards
from ...sample import Floats
from .household import MOMENTS, Household, solve
from .kernels import Future
from .law import Brackets, TaxYear
from .outcomes import Refunds, Wealth, Year, steady_state

# The parameters whose sampling error is carried into results. The four moments count in logarithms.
UNCERTAIN = ("risk_scale", "discount_factor", *MOMENTS)


@dataclass(frozen=True)
class Economy:
    """Households are solved under their own `law`. Outcomes are averaged over those of `years`."""

    households: list[Household]
    shares: list[float]
    years: list[tuple[TaxYear, float]]

    def at(self, **values: Any) -> Economy:
        return replace(self, households=[replace(home, **values) for home in self.households])

    def scaled(self, name: str, factor: float) -> Economy:
        homes = [replace(home, **{name: getattr(home, name) * factor}) for home in self.households]
        return replace(self, households=homes)

    def nudges(self, names: list[str]) -> Iterator[tuple[Economy, float]]:
        """For each parameter, the economy with a little less or more of it, and the step."""
        home = self.households[0]
        for name in names:
            if name == "risk_scale":
                yield self.at(risk_scale=home.risk_scale + 0.005), 0.005
            elif name == "discount_factor":
                step = -0.02 * (1 - home.discount_factor * (1 + home.interest_rate))
                yield self.at(discount_factor=home.discount_factor + step), step
            else:
                yield self.scaled(name, math.exp(0.01)), 0.01

    def to_json(self) -> dict[str, Any]:
        """The households and their law, which is what a counterfactual needs."""
        law = self.households[0].law
        assert law is not None
        figures = {
            name: {part: array.tolist() for part, array in value.items()}
            if isinstance(value, dict)
            else value
            for name, value in asdict(law).items()
        }
        homes = [asdict(replace(home, law=None)) for home in self.households]
        return {"households": homes, "shares": self.shares, "law": figures}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Economy:
        figures: dict[str, Any] = {
            name: Brackets(**{part: np.array(array) for part, array in value.items()})
            if isinstance(value, dict)
            else value
            for name, value in stored["law"].items()
        }
        law = TaxYear(**figures)
        homes = [Household(**(home | {"law": law})) for home in stored["households"]]
        return cls(homes, stored["shares"], [(law, 1.0)])


@dataclass(frozen=True)
class GroupOutcome:
    future: Future
    wealth: Wealth
    means: dict[str, float]
    refunds: Refunds | None


@dataclass(frozen=True)
class Outcome:
    groups: list[GroupOutcome]
    shares: Floats

    def __getitem__(self, name: str) -> float:
        """A mean over all households, or `refund_sd`, or `mpc`."""
        if name == "refund_sd":
            return math.sqrt(max(self["refund_square"] - self["mean_refund"] ** 2, 0))
        if name == "mpc":
            return self["spent"] / self["refunded"] if self["refunded"] else 0.0
        return float(self.shares @ [group.means[name] for group in self.groups])

    def refunds(self) -> Refunds:
        parts = [
            np.array([share * found.mass, found.amount, found.spent, found.liquidity])
            for share, group in zip(self.shares, self.groups, strict=True)
            if (found := group.refunds)
        ]
        return Refunds(*np.concatenate(parts, axis=1))


def outcome(
    economy: Economy, near: Outcome | None = None, *, settled: bool = True, spending: bool = False
) -> Outcome:
    """The steady state, or if not `settled` one year that starts from the wealth of `near`.

    Otherwise `near` only saves time. With `spending`, what refunds cause is worked out too.
    """
    tasks = []
    for place, home in enumerate(economy.households):
        start = near.groups[place].future if near else None
        wealth = near.groups[place].wealth if near and not settled else None
        tasks.append((home, economy.years, start, wealth, spending))
    return Outcome(list(run_shards(_group_outcome, tasks)), np.array(economy.shares))


def _group_outcome(
    task: tuple[Household, list[tuple[TaxYear, float]], Future | None, Wealth | None, bool],
) -> GroupOutcome:
    home, years, start, wealth, spending = task
    future = solve(home, start)
    wealth = wealth or steady_state(home, future)
    means = {"at_limit": float(wealth.mass[-3:].sum())}
    for law, share in years:
        year = Year(home, future, wealth, law)
        for name, value in year.means().items():
            means[name] = means.get(name, 0) + share * value
    refunds = year.refunds() if spending else None
    if refunds:
        means["spent"] = float(refunds.mass @ refunds.spent)
        means["refunded"] = float(refunds.mass @ refunds.amount)
    return GroupOutcome(future, wealth, means, refunds)
