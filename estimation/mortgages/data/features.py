"""The features of the loans that a refresh stores and a fit starts from."""

from __future__ import annotations

from functools import cached_property

import polars as pl

from ..options import Options
from .expiries import Expiries, read_expiries
from .inputs import checked_loans
from .like_loans import LikeLoans, like_loans
from .linkage import link_households
from .loan_events import Book, read_book
from .menu import Calendar, Menu, read_calendar, read_menu, usable_sales, with_offers
from .rates import Rates, monthly_rates


class Features:
    """Each is computed when it is first asked for."""

    def __init__(self, loans: pl.DataFrame, options: Options) -> None:
        self.options, self._loans = options, loans
        self.book: Book = read_book(checked_loans(loans), options.restricted_products)

    def of_lender(self, lender: str) -> Features:
        if self.book.waves["lender_id"].n_unique() == 1:
            return self
        return Features(
            self._loans.filter(pl.col("lender_id").cast(pl.String) == lender), self.options
        )

    @cached_property
    def calendar(self) -> Calendar:
        return read_calendar(self.book, self.options)

    @cached_property
    def sales(self) -> pl.DataFrame:
        months = self.calendar.months
        return self.like.sales.filter(pl.col("month").is_between(months.start, months.stop - 1))

    @cached_property
    def like(self) -> LikeLoans:
        return like_loans(usable_sales(self.book, self.calendar, self.options))

    @cached_property
    def expiries(self) -> Expiries:
        return read_expiries(self.book, self.links, self.options.window_months)

    def in_months(self, ended: pl.DataFrame) -> pl.DataFrame:
        """The expiries that a fit covers. They are in months that every lender's snapshots span."""
        months = self.calendar.current
        if months:
            ended = ended.filter(pl.col("month").is_between(months.start, months.stop - 1))
        return ended.filter("is_insured") if self.options.insured_only else ended

    @cached_property
    def decided(self) -> pl.DataFrame:
        """Those of the judged months that had a loan to take elsewhere."""
        return self.in_months(self.expiries.ended).filter(
            "is_judged", pl.col("outcome") != "matured"
        )

    @property
    def mean_balance_due(self) -> float | None:
        """What a household has falling due or, if no expiry is seen, what it fixed at one time."""
        sold = self.sales.group_by("household", "signed").agg(
            balance_due=pl.col("balance").sum(), is_renewal=pl.col("is_renewal").any()
        )
        for rows in (self.decided, sold.filter("is_renewal"), self.expiries.coming, sold):
            if rows.height:
                return float(rows["balance_due"].sort().to_numpy().mean())
        return None

    @cached_property
    def _offers(self) -> tuple[Menu, dict[str, str]]:
        return read_menu(self.book, self.sales, self.calendar, self.options)

    @property
    def menu(self) -> Menu:
        return self._offers[0]

    @property
    def names(self) -> dict[str, str]:
        """The name under which each lender is modelled."""
        return self._offers[1]

    @cached_property
    def offered(self) -> pl.DataFrame:
        return with_offers(self.sales, *self._offers).drop_nulls(["offer", "is_renewal"])

    @cached_property
    def rates(self) -> Rates:
        return monthly_rates(self.offered, self.menu, self.calendar, self.like)

    @cached_property
    def links(self) -> pl.DataFrame:
        return link_households(self.book)

    @property
    def link_accuracy(self) -> float:
        """The share of links that are right, if their probabilities are."""
        chances = self.links["probability"].to_numpy()
        return float(chances @ chances / chances.sum()) if len(chances) else 0.0

    def sales_table(self) -> pl.DataFrame:
        return self.book.sales.with_columns(
            pl.col("balance", "income").round(2), first_seen_date="snapshot_date"
        )

    def links_table(self) -> pl.DataFrame:
        ids = ("row", "lender_id", "account_id", "customer_id")
        before = self.book.holdings.select(*ids).rename(lambda name: f"previous_{name}")
        after = self.book.sales.select(*ids, "fixed_start_date")
        links = self.links.join(after, on="row").join(before, on="previous_row")
        return links.sort("row", "previous_row").with_columns(
            pl.col("probability").round(6), is_match=pl.col("probability") > 0.5
        )
