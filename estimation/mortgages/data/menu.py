"""The lenders, products and months that the model covers, as the data and the options give them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from ....store.errors import FitError, UsageError, did_you_mean
from ...sample import Codes, Floats
from ..options import Options
from .loan_events import Book
from .months import month_from, month_until

LEAST_SALES = 20
LEAST_MONTHS = 6
_LEAST_PERIOD_SHARE = 0.01
FRINGE = "other"


@dataclass(frozen=True)
class Menu:
    """The offers: each is a lender's product with one fixed period. They are in lender order."""

    lenders: list[str]
    products: list[str]
    periods: list[int]
    owner: Codes
    product: Codes
    period: Codes

    def __len__(self) -> int:
        return len(self.owner)

    def of(self, lender: int) -> slice:
        first, last = np.searchsorted(self.owner, [lender, lender + 1])
        return slice(int(first), int(last))

    def frame(self) -> pl.DataFrame:
        return pl.DataFrame(
            {
                "offer": np.arange(len(self)),
                "lender_id": pl.Series(self.lenders).gather(self.owner),
                "product": pl.Series(self.products).gather(self.product),
                "fixed_years": pl.Series(self.periods, dtype=pl.Int32).gather(self.period),
            }
        )

    def traits(self) -> tuple[list[str], Floats]:
        """The dummies that tastes attach to. The first product and period are the baseline."""
        names = [f"lender {name}" for name in self.lenders]
        names += [f"product {name}" for name in self.products[1:]]
        names += [f"fixed {years} years" for years in self.periods[1:]]
        blocks = (
            np.eye(len(self.lenders))[self.owner],
            np.eye(len(self.products))[self.product, 1:],
            np.eye(len(self.periods))[self.period, 1:],
        )
        return names, np.hstack(blocks)


@dataclass(frozen=True)
class Calendar:
    """Sales are used in `months`. Choices are seen in `observed`, and fitted in `current`."""

    months: range
    observed: range
    current: range
    ban: int | None

    @property
    def one_price(self) -> bool:
        return self.ban is not None and self.current.start >= self.ban

    @property
    def before_ban(self) -> range:
        return range(self.months.start, self.ban if self.ban and self.one_price else 0)


def read_calendar(book: Book, options: Options) -> Calendar:
    """Choices are fitted after the ban if enough months follow it, and else before it."""
    first, last = book.first_and_last()
    if first > last:
        raise FitError(
            f"The lenders' snapshots share no period: one lender's end on {last}, and another's "
            f"begin on {first}. Load the same years for each."
        )
    stop = month_until(last)
    observed = range(min(month_from(first), stop), stop)
    ban = month_from(options.ban_date) if options.ban_date else None
    current = observed
    if ban is not None and ban > observed.start:
        after = range(ban, stop)
        current = after if len(after) >= LEAST_MONTHS else range(observed.start, min(ban, stop))
    earliest = book.sales["month"].min()
    start = observed.start - options.history_months
    start = min(max(start, earliest), observed.start) if isinstance(earliest, int) else start
    return Calendar(range(start, stop), observed, current, ban)


def usable_sales(book: Book, calendar: Calendar, options: Options) -> pl.DataFrame:
    """The sales of the months in use, with `fixed_years` as the options round it."""
    months = calendar.months
    sales = book.sales.filter(pl.col("month").is_between(months.start, months.stop - 1))
    return with_periods(sales, options)


def with_periods(sales: pl.DataFrame, options: Options) -> pl.DataFrame:
    if options.insured_only:
        sales = sales.filter("is_insured")
    if options.fixed_years:
        near = (
            pl.when((pl.col("fixed_months") - 12 * years).abs() <= 6).then(pl.lit(years, pl.Int32))
            for years in sorted(options.fixed_years, reverse=True)
        )
        sales = sales.with_columns(fixed_years=pl.coalesce(near))
    return sales.filter(pl.col("fixed_years") > 0)


def read_menu(
    book: Book, sales: pl.DataFrame, calendar: Calendar, options: Options
) -> tuple[Menu, dict[str, str]]:
    """The offers sold in the fitted months, and the name under which each lender is modelled."""
    known = book.holdings["product"].unique().sort().to_list()
    for name in options.restricted_products:
        if name not in known:
            raise UsageError(
                f'restricted_products names "{name}", which no loan has. '
                + did_you_mean(name, known)
            )
    if months := calendar.current:
        sales = sales.filter(pl.col("month").is_between(months.start, months.stop - 1))
        sales = sales.filter(pl.col("wave") > 1)
    share = 0 if options.fixed_years else _LEAST_PERIOD_SHARE
    sales = sales.filter(
        pl.len().over("fixed_years") >= max(LEAST_SALES, share * sales.height),
        pl.len().over("product") >= LEAST_SALES,
        pl.len().over("lender_id") >= LEAST_SALES,
    )
    if sales.is_empty():
        raise FitError(
            f"No lender, product and fixed period has {LEAST_SALES} sales in the months that the "
            "snapshots cover. A sale needs two of fixed_start_date, fixed_months and fixed_end_date"
            + (", and is_insured since insured_only is set." if options.insured_only else ".")
        )
    ranked = _by_count(sales, "lender_id")
    named = options.max_lenders - (len(ranked) > options.max_lenders)
    names = {name: name if place < named else FRINGE for place, name in enumerate(ranked)}
    labels = {
        "lender_id": sorted(set(names.values())),
        "product": _by_count(sales, "product"),
        "fixed_years": sales["fixed_years"].unique().sort().to_list(),
    }
    offers = sales.with_columns(pl.col("lender_id").replace(names)).select(
        pl.col(name).replace_strict(values, range(len(values))) for name, values in labels.items()
    )
    codes = offers.unique().sort(*labels).to_numpy().astype(np.intp).T
    lenders, products, periods = labels.values()
    return Menu(lenders, products, periods, codes[0], codes[1], codes[2]), names


def _by_count(sales: pl.DataFrame, name: str) -> list[str]:
    counts = sales.group_by(name).len().sort("len", name, descending=[True, False])
    return counts[name].to_list()


def with_offers(rows: pl.DataFrame, menu: Menu, names: dict[str, str]) -> pl.DataFrame:
    """Add the `offer` that each sale is, or null if it is not on the menu."""
    modelled = pl.col("lender_id").replace_strict(names, default=None, return_dtype=pl.String)
    return rows.with_columns(modelled=modelled).join(
        menu.frame().rename({"lender_id": "modelled"}),
        on=["modelled", "product", "fixed_years"],
        how="left",
        maintain_order="left",
    )
