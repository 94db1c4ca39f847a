"""The structural stages of a fit: policy functions, demand, and costs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from ....store.errors import FitError
from ....store.workers import run_shards
from ...sample import Floats
from ..data.decisions import Decisions, read_decisions
from ..data.features import Features
from ..data.inputs import funding_in
from ..data.menu import LEAST_SALES
from ..data.months import month_from
from ..data.population import Incomes, Population, describe_incomes, describe_population
from ..data.rates import Rates
from ..economics.dynamics import Game, survival
from ..economics.logit import Choices
from ..economics.market import Market
from ..economics.policies import Policies, fit_policies, select_policies
from ..economics.states import States, define_states
from .costs import LenderCosts, costs_again, ignores_own_share, recover_costs
from .demand import (
    Demand,
    as_choices,
    maximum,
    with_doubtful_links,
    with_first_stage,
    without_survey,
)
from .fitted import Fitted, Period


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
        # An income known only for borrowers, or only for the survey, would give the choice away.
        self._has_income = 2 * features.sales["income"].null_count() <= features.sales.height
        if self._has_income:
            weight = pl.col("weight")
            answered = weight.filter(pl.col("income").is_not_null()).sum()
            grossed_up = weight * (weight.sum() / answered).over("year")
            self._survey = survey.with_columns(grossed_up).drop_nulls("income")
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
        return read_decisions(self.features, self._survey)

    @cached_property
    def incomes(self) -> Incomes:
        rows = self.in_current(self.decisions.rows)
        income = rows["income"] if self._has_income else rows["income"].clear(rows.height)
        return describe_incomes(income, rows["weight"].to_numpy(), rows["balance"])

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
        return with_doubtful_links(self.choices, found, controls)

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
        game = self._with_doubtful_shares(game, values)
        costs = recover_costs(game, values, self.options)
        dynamic = np.hstack([own.dynamic for own in costs])
        lenders = zip(self.menu.lenders, costs, strict=True)
        fitted = Fitted(
            game=game,
            costs=dynamic,
            current=Period(self.funding, self.cells, self.rates.values, True, np.zeros(0)),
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

    def _with_doubtful_shares(self, game: Game, values: Floats) -> Game:
        """Add its own share to the states of each lender that is not shown to ignore it."""
        terms, shared = list(game.policies.terms), list(game.policies.shared)
        for lender in range(len(terms)):
            absent = 1 + lender not in game.policies.attended(lender)
            if absent and not ignores_own_share(game, lender, values, self.controls()):
                terms[lender] = [*terms[lender], (1 + lender,)]
                shared[lender] += 1
        standardised = game.states.standardised(values)
        policies = fit_policies(terms, shared, standardised, self.rates.values, self.menu)
        return replace(game, policies=policies)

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
        first = self.calendar.observed.start
        unseen = months[: max(first - months.start, 0)]
        seen = self.population.cells[max(months.start - first, 0) : max(months.stop - first, 0)]
        cells = np.vstack([np.tile(self.cells.mean(axis=0), (len(unseen), 1, 1)), seen])
        rates = self.features.rates.during(months).values
        period = Period(funding, cells, rates, self._restricts(months), self._stayers(unseen))
        return period.implied_by(self.market)

    def _stayers(self, months: range) -> Floats:
        """Each lender's renewals before the first snapshot, grossed up for loans repaid since.

        The last column is the first-time buyers, who are held at their later mean.
        """
        sales = self.features.offered.filter(
            "is_renewal", pl.col("month").is_between(months.start, months.stop - 1)
        )
        stayers = np.zeros((len(months), len(self.menu.lenders) + 1))
        place = sales["month"].to_numpy() - months.start, self.menu.owner[sales["offer"].to_numpy()]
        np.add.at(stayers, place, self.incomes.loan(self.incomes.standardised(sales["income"])))
        age = self.calendar.observed.start - np.array(months) - 0.5
        stayers *= np.exp(self.features.book.early_repayment() * age)[:, None]
        stayers[:, -1] = self.population.first_time
        return stayers
