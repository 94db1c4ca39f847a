"""The structural stages of a fit: policy functions, demand, and costs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from ...store.errors import FitError
from ...store.workers import run_shards
from ..sample import Floats
from .costs import LenderCosts, costs_again, recover_costs
from .decisions import Decisions, read_decisions
from .demand import (
    Demand,
    as_choices,
    maximum,
    with_doubtful_links,
    with_first_stage,
    without_survey,
)
from .dynamics import Game, survival
from .features import Features
from .fitted import Fitted, Period
from .inputs import funding_in
from .logit import Choices
from .market import Market
from .menu import LEAST_SALES
from .months import month_from
from .policies import Policies, select_policies
from .population import Incomes, Population, describe_incomes, describe_population
from .rates import NEW, RENEWAL, Rates
from .states import States, define_states


@dataclass(frozen=True)
class Pricing:
    """The policy functions, and the `values` of the states in each fitted month."""

    states: States
    values: Floats
    policies: Policies


class Stages:
    """Each stage is computed when it is first asked for."""

    def __init__(self, features: Features, funding: pl.DataFrame, survey: pl.DataFrame) -> None:
        self.features, self.options = features, features.options
        self.menu, self.calendar = features.menu, features.calendar
        self.rates: Rates = features.rates.during(self.calendar.current)
        self._funding, self._survey = funding, survey
        self.funding = self._funding_in(self.calendar.current)
        names = [name in self.options.restricted_products for name in self.menu.products]
        self.restricted = np.array(names)[self.menu.product]

    def _funding_in(self, months: range) -> Floats | str:
        return funding_in(self._funding, months, float(self.rates.values.mean()))

    def in_current(self, rows: pl.DataFrame) -> pl.DataFrame:
        months = self.calendar.current
        return rows.filter(pl.col("month").is_between(months.start, months.stop - 1))

    @cached_property
    def decisions(self) -> Decisions:
        features = self.features
        return read_decisions(
            *(features.book, features.links, self._survey, self.menu, features.names),
            *(self.calendar, self.options),
        )

    @cached_property
    def incomes(self) -> Incomes:
        rows = self.in_current(self.decisions.rows)
        return describe_incomes(rows["income"], rows["weight"].to_numpy(), rows["balance"])

    @cached_property
    def population(self) -> Population:
        months = self.calendar.observed, self.calendar.current
        return describe_population(self.decisions, self.menu, self.incomes, *months)

    @property
    def cells(self) -> Floats:
        first = self.calendar.current.start - self.calendar.observed.start
        return self.population.cells[first : first + len(self.calendar.current)]

    @cached_property
    def pricing(self) -> Pricing | None:
        if isinstance(self.funding, str):
            return None
        states = define_states(self.menu.lenders, self.funding, self.cells)
        values, own = states.of(self.funding, self.cells), self.options.attend_own_share
        policies = select_policies(states, values, self.rates.values, self.menu, own)
        return Pricing(states, values, policies)

    def controls(self, without: int | None = None) -> Floats:
        """What the policy functions leave unexplained, when fitted `without` one month."""
        assert self.pricing is not None
        policies, rates = self.pricing.policies, self.rates.values
        standardised = self.pricing.states.standardised(self.pricing.values)
        if without is not None:
            policies = policies.without(without, standardised, rates, self.menu)
        return rates - policies.rates(standardised)

    @cached_property
    def choices(self) -> Choices:
        rows = self.decisions.rows
        return as_choices(rows, self.menu, self.incomes, self.rates, self.restricted)

    @cached_property
    def _top(self) -> Demand:
        controlled = self.options.control_function and self.pricing is not None
        return maximum(self.choices, self.controls() if controlled else None)

    @cached_property
    def demand(self) -> Demand:
        found = with_first_stage(self.choices, self._top, self.controls)
        controls = self.controls() if found.controlled else np.zeros_like(self.rates.values)
        return with_doubtful_links(self.choices, found, controls, 1 - self.features.link_accuracy)

    @cached_property
    def uncorrected(self) -> Demand | None:
        """The fit without its control function, if it has one and the fit exists."""
        if not self._top.controlled:
            return None
        return self._variant(self.choices, None)

    @cached_property
    def unsurveyed(self) -> Demand | None:
        """The fit without the survey, if there is one and the fit exists."""
        if not self.population.can_exit[-1]:
            return None
        controls = self.controls() if self._top.controlled else None
        return self._variant(without_survey(self.choices), controls)

    def _variant(self, choices: Choices, controls: Floats | None) -> Demand | None:
        try:
            return maximum(choices, controls, self._top.coefficients)
        except FitError:
            return None

    def _restricts(self, months: range) -> bool:
        """Whether the rule on restricted products holds in most of these months."""
        since = self.options.restricted_from
        return since is None or month_from(since) <= months[len(months) // 2]

    @cached_property
    def market(self) -> Market:
        return Market(
            *(self.menu, self.demand.coefficients, self.incomes.nodes),
            *(self.population.mix, self.population.can_exit),
            self.restricted & self._restricts(self.calendar.current),
        )

    def supply(self, loan_size: float) -> tuple[Fitted, list[LenderCosts]]:
        assert self.pricing is not None and not isinstance(self.funding, str)
        states, values, policies = self.pricing.states, self.pricing.values, self.pricing.policies
        sold = np.bincount(self.menu.period, self.rates.sales.sum(axis=(0, 1)))
        discount = self.options.discount_factor ** self.menu.periods[int(sold.argmax())]
        lasting = survival(self.cells, self.market.at(self.rates.values, self.cells))
        game = Game(self.market, states, policies, self.calendar.one_price, discount, lasting)
        costs = recover_costs(game, values, self.options)
        dynamic = np.hstack([own.dynamic for own in costs])
        lenders = zip(self.menu.lenders, costs, strict=True)
        fitted = Fitted(
            game=game,
            costs=dynamic,
            current=Period(self.funding, self.cells, self.rates.values, True),
            before_ban=None if isinstance(self.before_ban, str) else self.before_ban,
            demand_replicates=self.demand.replicates,
            cost_replicates=dynamic[None],
            anchored=[name for name, own in lenders if not own.level_identified.all()],
            loan_size=loan_size,
            households_a_year=self.population.households_a_year,
        )
        games = [fitted.game_without(np.array([month])) for month in range(len(values))]
        task = partial(costs_again, values, costs, self.options.cost_spread)
        replicates = np.array(list(run_shards(task, games, "Costs with each month left out")))
        return replace(fitted, cost_replicates=replicates), costs

    @cached_property
    def before_ban(self) -> Period | str:
        """The months of two prices that lead up to the ban, or what is lacking."""
        months = self.calendar.before_ban
        if months:
            sales = self.features.rates.during(months).sales.sum(axis=2)
            thin = np.flatnonzero((sales.sum(axis=1) < LEAST_SALES) | (sales.min(axis=1) == 0))
            months = months[thin[-1] + 1 :] if len(thin) else months
        if not months:
            return (
                "sales to new and to renewing customers in the months before the ban. For loans "
                "older than the first snapshot, that takes is_renewal or origination_date"
            )
        if isinstance(funding := self._funding_in(months), str):
            return funding
        rates = self.features.rates.during(months).values
        period = Period(funding, np.zeros(0), rates, self._restricts(months))
        cells = self._implied_cells(period.market(self.market), rates, months)
        if (seen := months.stop - max(months.start, self.calendar.observed.start)) > 0:
            last = months.stop - self.calendar.observed.start
            cells[-seen:] = self.population.cells[last - seen : last]
        return replace(period, cells=cells)

    def _implied_cells(self, market: Market, rates: Floats, months: range) -> Floats:
        """Before the first snapshot, who was in the market follows from the sales and demand."""
        sales = self.features.offered.filter(pl.col("month").is_between(months.start, months[-1]))
        sold = np.zeros((len(months), 2, len(self.menu.lenders)))
        place = (
            sales["month"].to_numpy() - months.start,
            sales["is_renewal"].cast(pl.Int32).to_numpy(),
            self.menu.owner[sales["offer"].to_numpy()],
        )
        np.add.at(sold, place, self.incomes.loan(self.incomes.standardised(sales["income"])))
        mix = self.cells.mean(axis=0)
        mix /= np.maximum(mix.sum(axis=1, keepdims=True), 1e-300)
        outcome = market.at(rates, np.tile(mix, (len(months), 1, 1)))
        moves = np.einsum("npsy,npsyd->npd", outcome.weights, outcome.chances)[:, :, :-1]
        stay = np.einsum("npp->np", moves[:, :-1])
        due = np.divide(sold[:, RENEWAL], stay, out=np.zeros_like(stay), where=stay > 0)
        switchers = (due * (moves[:, :-1].sum(axis=2) - stay)).sum()
        first_time = max(sold[:, NEW].sum() - switchers, 0) / max(moves[:, -1].sum(), 1e-300)
        cells = np.column_stack([due, np.full(len(months), first_time)])[:, :, None] * mix
        return np.asarray(cells / cells.sum(axis=(1, 2), keepdims=True))
