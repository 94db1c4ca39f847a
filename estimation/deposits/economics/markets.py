"""The panel as arrays: the rows of each county-year side by side, and the depositors' choices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ...sample import Codes, Floats
from ..data.inputs import DEMOGRAPHICS
from ..data.rates import ALL_SHIFTERS
from .kernels import MOST_SLEEPINESS

ORDER = ("year", "county_fips", "bank_id")
# A bank that loses deposits faster than its depositors wake has a negative active share. It is
# taken to win this fraction of its market share instead.
LEAST_ACTIVE = 0.05
_QUALITY_TOLERANCE, _QUALITY_ROUNDS = 1e-6, 200


@dataclass(frozen=True)
class Depositors:
    """Sleepiness in each market if last year's short rate were zero, and its slope in that rate."""

    base: Floats
    slope: float
    sensitivity: float


class Markets:
    """`rows` has the input columns of `deposit_markups`. Shares are among the sample's banks."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self.rows = rows = rows.sort(ORDER)
        self.market: Codes = self._codes("year", "county_fips")
        self.starts: Codes = np.searchsorted(self.market, np.arange(self.market[-1] + 2))
        self.first, self.sizes = self.starts[:-1], np.diff(self.starts)
        self.pair, self.bank = self._codes("county_fips", "bank_id"), self._codes("bank_id")
        self.county, self.year = self._codes("county_fips"), self._codes("year")
        self.short_rate, self.last_short_rate = self["short_rate"], self["last_short_rate"]
        self.rate, self.dollars = self["deposit_rate"], self.total(self["deposits"])
        self.share = self["deposits"] / self.dollars
        self.carried = self.shares_of(self["carried_deposits"])
        self.shifters = [name for name in ALL_SHIFTERS if not rows[name].has_nulls()]
        self.demographics = [name for name in DEMOGRAPHICS if not rows[name].has_nulls()]

    def __getitem__(self, name: str) -> Floats:
        return np.asarray(self.rows[name].to_numpy(), np.float64)

    def __len__(self) -> int:
        return len(self.first)

    def _codes(self, *names: str) -> Codes:
        return self.rows.select(pl.struct(names).rank("dense") - 1).to_numpy()[:, 0].astype(np.intp)

    @cached_property
    def bank_year(self) -> Codes:
        """In the order of `bank_franchise_values`."""
        return self._codes("year", "bank_id")

    @cached_property
    def years(self) -> list[int]:
        return self.rows["year"].unique().sort().to_list()

    @cached_property
    def knot(self) -> float:
        """The short rate at which a policy may bend."""
        return float(np.median(self.short_rate).clip(0))

    def total(self, values: Floats) -> Floats:
        """Each row's market's sum."""
        return np.asarray(np.add.reduceat(values, self.first, axis=-1)[..., self.market])

    def shares_of(self, values: Floats) -> Floats:
        return np.asarray(values / self.total(values), np.float64)

    def rivals(self, values: Floats) -> Floats:
        """The mean over each row's rivals."""
        return np.asarray((self.total(values) - values) / (self.sizes[self.market] - 1), np.float64)

    def sleepiness(self, depositors: Depositors) -> Floats:
        waking = depositors.slope * self.last_short_rate if depositors.slope else 0
        asleep: Floats = depositors.base[self.market] + waking
        return asleep.clip(0, MOST_SLEEPINESS)

    def choices(self, utility: Floats, bonus: Floats | None = None) -> tuple[Floats, Floats]:
        """The shares of awake depositors who choose each bank: its own, and those of the others.

        `bonus` is the utility that it offers the others alone. With none, all count as its own.
        """
        offered = utility if bonus is None else utility + bonus
        top = np.maximum.reduceat(offered, self.first)[self.market]
        odds = np.exp((utility - top).clip(-300))
        if bonus is None:
            return self.shares_of(odds), np.zeros_like(odds)
        lure = np.exp((offered - top).clip(-300))
        awake = self.carried / (self._others(lure) + odds)
        return awake * odds, lure * self._others(awake)

    def _others(self, values: Floats) -> Floats:
        """The rivals' sum. That of the largest is added afresh, or rounding could lose it."""
        largest = values > self.total(values) * 0.75
        return np.where(largest, self.total(values * ~largest), self.total(values) - values)

    def qualities(self, depositors: Depositors, lasting: bool, bonus: Floats | None) -> Floats:
        """The qualities at which the model's active shares are those that equation 4 implies.

        A `lasting` quality matches a bank's mean over its years in a county. One year's active
        share is its change in deposits over 1 - sleepiness, and so is mostly noise.
        """
        asleep, slope = self.sleepiness(depositors), -depositors.sensitivity
        groups = self.pair if lasting else np.arange(len(self.pair))
        won = np.bincount(groups, self.share - asleep * self.carried)
        won = np.maximum(won, LEAST_ACTIVE * np.bincount(groups, (1 - asleep) * self.share))
        quality, last = np.zeros(len(groups)), np.zeros(len(groups))
        for _ in range(_QUALITY_ROUNDS):
            utility = quality + slope * self.rate
            active = np.add(*self.choices(utility, None if bonus is None else slope * bonus))
            quality += np.log(won / np.bincount(groups, (1 - asleep) * active))[groups]
            if np.abs(active - last).max() < _QUALITY_TOLERANCE:
                break
            last = active
        quality -= np.maximum.reduceat(quality, self.first)[self.market]
        return np.asarray(quality - np.log(self.total(np.exp(quality))), np.float64)
