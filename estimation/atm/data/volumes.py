"""Weekly withdrawals at the bank's machines, counted from its ledger by terminal."""

from __future__ import annotations

import polars as pl

from ....store.errors import FitError
from ....store.reader import Store

# A longer silence at every terminal is a missing extract, and not a long weekend.
_LONGEST_BREAK = 4
# A machine that starts or ends this many days inside the ledger was not there all the time, if
# that is also this many of its usual gaps between withdrawals: a quiet one pauses by chance.
_ABSENT_DAYS, _ABSENT_GAPS = 14, 7
_FEWEST_DAYS = 7
_DAILY = """
WITH at_terminals AS (
    SELECT terminal_id, posted_date, amount, kind, coalesce(is_reversal, false) AS is_reversal
    FROM transactions
    -- A shop's terminal can have the number of a machine.
    WHERE terminal_id IS NOT NULL AND coalesce(mcc, '6011') IN ('6010', '6011')
        AND channel IS DISTINCT FROM 'pos'
)
SELECT terminal_id, posted_date,
    sum(if(is_reversal, -(amount >= 5)::INT, (amount <= -5)::INT))::DOUBLE AS count
FROM at_terminals
WHERE posted_date > (SELECT max(posted_date) FROM at_terminals) - 364
    AND coalesce(kind, '') NOT IN ('fee', 'transfer', 'inquiry', 'interest')
GROUP BY ALL
"""


def daily_counts(store: Store) -> pl.DataFrame | None:
    """Withdrawals by terminal and day in the ledger's last 52 weeks, less those reversed."""
    if "transactions" not in store.manifest.tables:
        return None
    if "terminal_id" not in store.sql("FROM transactions LIMIT 0").columns:
        return None
    return store.sql(_DAILY)


def with_counts(
    sites: pl.DataFrame, daily: pl.DataFrame | None, warnings: list[str]
) -> pl.DataFrame:
    """Fills in `own_withdrawals`: a ledger has its own customers' withdrawals, and no others."""
    if daily is None or daily.is_empty() or sites.is_empty():
        return sites
    daily = _on_ledger_days(daily.with_columns(terminal=_comparable(pl.col("terminal_id"))))
    ledger_days = daily.select(pl.col("day").max()).item()
    counted = daily.join(_terminals(sites), on="terminal")
    if counted.is_empty():
        warnings.append(
            f"No terminal_id in transactions, such as {daily['terminal_id'].min()!s}, is a site_id "
            "or terminal_id in atm_sites, so the ledger gives no volumes. Add terminal_id there."
        )
        return sites
    # The bank's customers also use its rivals' machines, which may be listed too.
    by_owner = counted.group_by("owner_id").agg(pl.col("count").sum())
    bank = by_owner.sort("count", "owner_id")["owner_id"][-1]
    first, last = pl.col("day").min(), pl.col("day").max()
    usual_gap = (last - first + 1) / pl.col("count").sum().clip(lower_bound=1)
    absence = pl.max_horizontal(_ABSENT_DAYS, _ABSENT_GAPS * usual_gap)
    start = pl.when(first > absence).then(first).otherwise(1)
    end = pl.when(last <= ledger_days - absence).then(last).otherwise(ledger_days)
    rates = (
        counted.filter(pl.col("owner_id").eq_missing(bank))
        .group_by("site_id")
        .agg(pl.col("count").sum(), days=end - start + 1, is_silent=end < ledger_days)
        .sort("site_id")
    )
    if (silent := rates.filter("is_silent")).height:
        warnings.append(
            f"Machines with no withdrawal in the ledger's last {_ABSENT_DAYS} days: "
            f"{silent.height:,}, such as {silent['site_id'][0]}. Their volumes are those of the "
            "weeks in which they ran. If one has gone, set its has_atm to false."
        )
    if (brief := rates.filter(pl.col("days") < _FEWEST_DAYS)).height:
        warnings.append(
            f"Machines with under {_FEWEST_DAYS} days in the ledger, which is too few to count: "
            f"{brief.height:,}, such as {brief['site_id'][0]}."
        )
    rates = rates.filter(pl.col("days") >= _FEWEST_DAYS).select(
        "site_id", weekly=(7 * pl.col("count") / pl.col("days")).clip(lower_bound=0)
    )
    return (
        sites.join(rates, on="site_id", how="left", maintain_order="left")
        .with_columns(pl.coalesce("own_withdrawals", "weekly"))
        .drop("weekly")
    )


def _comparable(terminal: pl.Expr) -> pl.Expr:
    """A spreadsheet drops leading zeros, and a core pads with them."""
    return terminal.str.strip_chars().str.to_uppercase().str.replace(r"^0+(\d+)$", "$1")


def _terminals(sites: pl.DataFrame) -> pl.DataFrame:
    """A site's terminals are those that it lists, or else its site_id."""
    listed = pl.col("terminal_id").str.extract_all(r"[^,;]+")
    rows = sites.select(
        "site_id",
        "owner_id",
        terminal=pl.coalesce(listed, pl.concat_list("site_id")),
        is_named=pl.col("terminal_id").is_not_null(),
    ).explode("terminal")
    rows = rows.with_columns(_comparable(pl.col("terminal"))).unique().sort("terminal", "site_id")
    rows = rows.filter(pl.col("is_named") == pl.col("is_named").any().over("terminal"))
    is_shared = pl.col("terminal").is_duplicated()
    if (twice := rows.filter(is_shared & pl.col("is_named"))).height:
        raise FitError(
            f"Sites {twice['site_id'][0]} and {twice['site_id'][1]} both have terminal_id "
            f"{twice['terminal'][0]}. Keep it at the site where that machine stands."
        )
    return rows.filter(~is_shared)


def _on_ledger_days(daily: pl.DataFrame) -> pl.DataFrame:
    """Numbers the days from 1, leaving out stretches for which no extract was loaded."""
    step = pl.col("posted_date").diff().dt.total_days().fill_null(1)
    days = daily.select(pl.col("posted_date").unique().sort()).with_columns(
        day=pl.when(step > _LONGEST_BREAK).then(1).otherwise(step).cum_sum()
    )
    return daily.join(days, on="posted_date")


def with_machines(sites: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """A site with withdrawals has a machine. A volume that cannot be a machine's is dropped."""
    volumes = pl.col("withdrawals", "own_withdrawals")
    most, is_empty = pl.max_horizontal(volumes), pl.col("has_atm").eq_missing(False)
    for wrong, what in (
        (is_empty & (most > 0), "Sites with withdrawals whose has_atm is false"),
        (pl.col("has_atm").eq_missing(True) & (most == 0), "Machines with no withdrawals at all"),
    ):
        if (found := sites.filter(wrong)).height:
            warnings.append(
                f"{what}: {found.height:,}, such as {found['site_id'][0]}. Their volumes are not "
                "used."
            )
    sites = sites.with_columns(pl.when(~is_empty & (volumes > 0)).then(volumes).name.keep())
    if (above := sites.filter(pl.col("own_withdrawals") > 1.25 * pl.col("withdrawals"))).height:
        site = above.row(0, named=True)
        raise FitError(
            f"Site {site['site_id']} has {site['withdrawals']:,.0f} withdrawals a week, but "
            f"{site['own_withdrawals']:,.0f} by its owner's customers alone (own_withdrawals, or "
            f"the ledger's count). Such sites: {above.height:,}. withdrawals must count everyone's "
            "in a week: correct it, or leave it empty."
        )
    ownerless = sites.filter(pl.col("owner_id").is_null() & (most > 0))
    if (own := ownerless.drop_nulls("own_withdrawals")).height:
        raise FitError(
            f"Site {own['site_id'][0]} has withdrawals by its owner's customers, in the ledger or "
            "in own_withdrawals, and no owner_id. Give your sites your bank_id as their owner_id."
        )
    if ownerless.height:
        warnings.append(
            f"Machines with withdrawals and no owner_id: {ownerless.height:,}, such as "
            f"{ownerless['site_id'][0]}. Each counts as a rival of all the others, which "
            "overstates its worth. If they are yours, give them your bank_id."
        )
    return sites.with_columns(pl.col("has_atm").fill_null(pl.when(most > 0).then(True)))
