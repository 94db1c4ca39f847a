"""What became of each fixed period that ended, judged in a window that is the same for all.

The window opens at the end of the third month before the period's own, and closes some months
after it. Distant snapshots also show as gone those who left for reasons of their own, before it
opened, or after they had fixed again or lapsed. `survival` allows for those.
"""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta

import polars as pl

from .loan_events import Book, largest_part
from .months import GRACE, month_of, months_in
from .survival import with_survival

STAYED = ("refixed", "lapsed", "part_repaid")
OUTCOMES = (*STAYED, "left", "matured")
_MONTHS_BEFORE = 3
# A rate fixed again this long before the end is a renewal. Any earlier, the period was broken.
_EARLIEST_RENEWAL = timedelta(days=183)
# Early renewals matter at the first snapshot if this share of renewals is early.
_EARLY_SHARE = 0.02
# A loan has run its course if what would be left of it is this share of the mean loan.
_RUN_OUT = 0.02
# Those who leave for reasons of their own are counted among loans with this many years still fixed.
_LATE_IN_PERIOD = 2
_END, _SNAPSHOT, _OUTCOME = pl.col("end"), pl.col("snapshot_date"), pl.col("outcome")
_FIX, _CHOICE = ["loan", "end"], ["household", "month"]


@dataclass(frozen=True)
class Expiries:
    """Each frame has a row for a household and a month: its largest part, as last seen.

    `ended` has the `outcome`, which is null while it is open, and `stayed`, which is a fraction
    where the household may have been renumbered. A month `is_judged` if the snapshots show all its
    outcomes. `coming` has the periods that end in the year after each lender's last snapshot.
    `balance_due` is the balance less the book's usual repayments up to the period's end.
    `offer_month` is when its offer was first seen, or else the month of its end.
    `attrition` and `amortisation` are monthly: of households in mid-period, and of balances.
    """

    ended: pl.DataFrame
    coming: pl.DataFrame
    attrition: float
    amortisation: float


def read_expiries(book: Book, links: pl.DataFrame, window_months: int) -> Expiries:
    fixes = _fixed_periods(book, window_months)
    attrition = book.early_repayment(_LATE_IN_PERIOD)
    amortisation = max(fixes.select((pl.col("pace") / pl.col("balance")).median()).item() or 0, 0)
    to_run = months_in(_END - _SNAPSHOT).clip(0)
    fixes = fixes.with_columns(balance_due=pl.col("balance") * (1 - amortisation * to_run).clip(0))
    coming = fixes.filter(
        pl.col("after").is_null(),
        _END > _SNAPSHOT,
        _SNAPSHOT.dt.offset_by("1y") >= _END,
        ~pl.col("matures"),
    )
    ended = _with_outcomes(fixes.filter(pl.col("book_ends") >= _END), book)
    ended = _with_renumbering(_by_household(_with_one_outcome(ended)), book, links)
    ended = with_survival(ended.with_columns(is_judged=_is_judged(ended)), book, attrition)
    return Expiries(ended, _by_household(coming), attrition, amortisation)


def _fixed_periods(book: Book, window_months: int) -> pl.DataFrame:
    """Each that was seen before it ended, as it stood at the last snapshot that shows it."""
    soon = _SNAPSHOT.max().dt.offset_by("1y") >= _END
    offer = pl.col("offered_rate").drop_nulls().last()
    seen = book.loans.filter(soon).with_columns(
        offer.over(_FIX),
        offered_on=_SNAPSHOT.filter(pl.col("offered_rate") == offer).first().over(_FIX),
        first_seen=_SNAPSHOT.first().over(_FIX),
        first_balance=pl.col("balance").first().over(_FIX),
    )
    fixes = seen.filter(pl.struct(_FIX).is_last_distinct(), pl.col("first_seen") < _END)
    spans = book.waves.group_by("lender_id").agg(
        book_starts=_SNAPSHOT.min(), book_ends=_SNAPSHOT.max()
    )
    watched = months_in(_SNAPSHOT - pl.col("first_seen"))
    offered_on = pl.col("offered_on")
    is_dated = (offered_on > pl.col("first_seen")) & offered_on.is_between(
        _END - _EARLIEST_RENEWAL, _END
    )
    fixes = fixes.join(spans, on="lender_id", maintain_order="left").with_columns(
        month=month_of(_END),
        offer_month=pl.when(is_dated).then(month_of(offered_on)).otherwise(month_of(_END)),
        opens=_END.dt.offset_by(f"-{_MONTHS_BEFORE}mo").dt.month_end(),
        closes=_END.dt.offset_by(f"{window_months}mo").dt.month_end(),
        pace=pl.when(watched > 0).then((pl.col("first_balance") - pl.col("balance")) / watched),
    )
    years_left = pl.col("maturity_year") - _END.dt.year()
    repaid = pl.col("pace").fill_null(0).clip(0) * months_in(pl.col("closes") - _SNAPSHOT)
    runs_out = pl.col("balance") - repaid < _RUN_OUT * pl.lit(book.loans["balance"].mean())
    matures = pl.coalesce(
        pl.col("maturity_date") <= pl.col("closes"),
        pl.when(years_left <= 0).then(True).when(years_left > 1).then(False),
        runs_out,
    )
    return fixes.with_columns(matures=matures)


def _with_outcomes(fixes: pl.DataFrame, book: Book) -> pl.DataFrame:
    """Periods that were broken or repaid before their window opened are left out."""
    loans = book.loans.filter(pl.col("household").is_in(fixes["household"].implode()))
    lasts = loans.group_by("loan").agg(loan_seen=_SNAPSHOT.max(), last_wave=pl.col("wave").max())
    fixes = fixes.join(lasts, on="loan", maintain_order="left")
    held = book.holdings.select(
        "household", "held_restricted", "left", last_wave="wave", holding="row"
    )
    fixes = fixes.join(held, on=["household", "last_wave"], maintain_order="left")
    fixes = fixes.join(_successors(fixes, loans), on="row", how="left", maintain_order="left")
    present = book.holdings.select("household", last_wave=pl.col("wave") - 1, is_present=True)
    fixes = fixes.join(present, on=["household", "last_wave"], how="left", maintain_order="left")

    refixed_on, closes = pl.col("refixed_on"), pl.col("closes")
    is_held = pl.col("loan_seen") == pl.col("book_ends")
    outcome = (
        pl.when(refixed_on < _END - _EARLIEST_RENEWAL)
        .then(pl.lit("broken"))
        .when(refixed_on <= closes)
        .then(pl.lit("refixed"))
        .when(pl.col("after") <= pl.col("opens") + GRACE)
        .then(pl.lit("broken"))
        .when("matures")
        .then(pl.lit("matured"))
        .when(refixed_on.is_not_null() | (pl.col("loan_seen") >= closes - GRACE))
        .then(pl.lit("lapsed"))
        .when(is_held)
        .then(None)
        .when("left")
        .then(pl.lit("left"))
        .when(pl.col("is_present").is_null())  # it goes on under a new ID, and is judged there
        .then(pl.lit("broken"))
        .when("is_replaced")
        .then(pl.lit("lapsed"))
        .otherwise(pl.lit("part_repaid"))
    )
    return fixes.with_columns(outcome=outcome).filter(_OUTCOME.ne_missing("broken"))


def _successors(fixes: pl.DataFrame, loans: pl.DataFrame) -> pl.DataFrame:
    """What followed each period: the loan's next, or the household's new loan if this one ends."""
    terms = loans.filter(pl.struct(_FIX).is_first_distinct()).select(
        "household",
        "before",
        next_loan="loan",
        next_wave="wave",
        next_end="end",
        next_start="fixed_start_date",
        next_rate="rate",
        next_seen="snapshot_date",
        is_new=pl.col("wave") == pl.col("first_wave"),
    )
    pairs = fixes.select("row", "household", "loan", "wave", "last_wave", "end")
    next_wave = pl.col("next_wave")
    pairs = pairs.join(terms, on="household").with_columns(
        goes_on=(pl.col("next_loan") == pl.col("loan")) & (next_wave > pl.col("wave")),
        is_replaced=pl.col("is_new") & (next_wave == pl.col("last_wave") + 1),
    )
    # With no start date, a period began at the last one's end, or as near as the snapshots allow.
    began = pl.coalesce("next_start", _END.clip("before", "next_seen"))
    return (
        pairs.filter(pl.col("goes_on") | pl.col("is_replaced"))
        .with_columns(refixed_on=pl.when(pl.col("next_end").is_not_null()).then(began))
        .sort("refixed_on", "next_loan", nulls_last=True)
        .group_by("row")
        .agg(pl.col("refixed_on", "next_rate").first(), pl.col("is_replaced").any())
    )


def _with_one_outcome(ended: pl.DataFrame) -> pl.DataFrame:
    """Parts that end in one month are one choice. The household stays if any of them does."""
    matured = _OUTCOME.eq_missing("matured")
    ended = ended.filter(~matured | matured.all().over(_CHOICE))
    place = _OUTCOME.fill_null("open").replace_strict(
        {"refixed": 0, "lapsed": 1, "open": 2}, default=3
    )
    return ended.with_columns(_OUTCOME.sort_by(place, "row").first().over(_CHOICE))


def _by_household(fixes: pl.DataFrame) -> pl.DataFrame:
    return largest_part(fixes, _CHOICE, pl.col("balance", "balance_due").sum())


def _with_renumbering(ended: pl.DataFrame, book: Book, links: pl.DataFrame) -> pl.DataFrame:
    renewals = links.join(book.purchases.filter("is_renewal"), on="row", how="semi")
    chances = renewals.group_by(holding="previous_row").agg(pl.col("probability").sum())
    ended = ended.join(chances, on="holding", how="left", maintain_order="left")
    chance = pl.when(_OUTCOME == "left").then("probability")
    return ended.with_columns(
        stayed=pl.coalesce(chance, _OUTCOME.is_in(STAYED)).cast(pl.Float64),
        outcome=pl.when(chance > 0.5).then(pl.lit("refixed")).otherwise(_OUTCOME),
    ).drop("probability")


def _is_judged(ended: pl.DataFrame) -> pl.Expr:
    """A month is left out whole, since those whose outcome is seen are not like the others.

    That is so at the end while any of its households has yet to decide, and at the start if some
    may have renewed before the first snapshot.
    """
    leads = ended.filter(outcome="refixed").select((_END - pl.col("refixed_on")).dt.total_days())
    lead = timedelta(days=max(leads.to_series().quantile(1 - _EARLY_SHARE) or 0, 0))
    is_open = _OUTCOME.is_null().any().over("lender_id", "month")
    starts = pl.col("book_starts")
    is_early = (_END.dt.month_start() - lead < starts - GRACE) & pl.lit(lead > GRACE)
    # A book too short to spare those months keeps them.
    is_spare = (~is_open & ~is_early).any().over("lender_id")
    return ~is_open & ~(is_early & is_spare)
