"""The sections on how long accounts last, and on the counties in which banks compete."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ..output.text import counted
from . import charts
from .page import Figure, Section
from .source import Cells, Source, percent, whole, words

# The 2023 Merger Guidelines of the Department of Justice and the Federal Trade Commission.
_HIGHLY_CONCENTRATED = 1800
_COUNTIES = 12


def turnover(source: Source) -> Section:
    section = Section("turnover", "Turnover and survival")
    if not source.has("turnover_panel", section, "turnover"):
        return section
    years = source.cells(
        """SELECT year, coalesce(product, 'unknown') AS product, sum(opened)::BIGINT AS n,
            sum(existing * coverage) AS exposure, n / nullif(exposure, 0) AS turnover
        FROM turnover_panel WHERE turnover IS NOT NULL GROUP BY 1, 2 HAVING n > 0 ORDER BY 1, 2""",
        *(section, "turnover by year"),
    )
    pooled = source.cells(
        """SELECT sum(opened)::BIGINT AS n, n / sum(existing * coverage) AS turnover,
            min(year) AS first, max(year) AS last, coalesce(sum(closed), 0) >= n / 2 AS is_steady
        FROM turnover_panel WHERE turnover IS NOT NULL HAVING n > 0""",
        *(section, "turnover"),
    )
    for _, rate, first, last, is_steady in pooled.rows.iter_rows():
        life = (
            f"In a bank that is not growing, that is an average life of {1 / rate:.1f} years."
            if is_steady
            else "The data hold far fewer closures, so that may be growth more than turnover."
        )
        section.findings.append(
            f"{f'From {first} to {last}' if first < last else f'In {last}'}, a year's new accounts "
            f"were {percent(rate)} of those open. {life}"
        )
    if years:
        chart = charts.lines(*_by_product(years, "year", "turnover"), percent)
        table = years.table(product=words, year="{}".format, turnover=percent)
        note = years.note("Accounts opened in a year, over those open at its end.")
        section.figures.append(Figure("Turnover", chart, note, table))
    if source.has("account_survival", section, "survival"):
        _survival(source, section)
    return section


def _survival(source: Source, section: Section) -> None:
    """Whole years alone, since a month's step would be a handful of accounts."""
    lives = source.cells(
        """WITH curves AS (FROM account_survival WHERE cohort = 'all' AND survival IS NOT NULL)
        SELECT product, age_months // 12 AS years, at_risk AS n, survival FROM curves
        WHERE age_months % 12 = 0 AND age_months <= 240 AND bank_id = (
            SELECT bank_id FROM curves GROUP BY 1 ORDER BY sum(at_risk) DESC, 1 LIMIT 1)
        ORDER BY years, product""",
        *(section, "survival"),
    )
    if not lives:
        if not lives.withheld:
            section.missing.append("No survival to show. That needs a year of accounts' lives.")
        return
    years, curves = _by_product(lives, "years", "survival")
    starts = {name: [1.0, *curve] for name, curve in curves.items()}
    chart = charts.lines([0, *years], starts, percent, "years since opening")
    several = source.store.sql("SELECT count(DISTINCT bank_id) > 1 FROM account_survival").item()
    note = lives.note("At the bank with the most accounts." if several else "")
    table = lives.table(product=words, years=whole, survival=percent)
    section.figures.append(Figure("Accounts still open", chart, note, table))


def _by_product(cells: Cells, x: str, y: str) -> tuple[list[int], dict[str, list[Any]]]:
    """A line for each of the largest products, over every whole `x` in the range."""
    steps = list(range(min(cells[x]), max(cells[x]) + 1))
    values = {(name, at): value for name, at, value in cells.rows.select("product", x, y).rows()}
    largest = cells.rows.group_by("product").agg(pl.sum("n")).sort(-pl.col("n"), "product")
    names = sorted(largest["product"][:5])
    return steps, {words(name): [values.get((name, at)) for at in steps] for name in names}


def closures(source: Source) -> Section:
    section = Section("closures", "Why accounts close")
    if not source.has("account_closures", section, "closures"):
        return section
    reasons = source.cells(
        """SELECT reason, count(DISTINCT coalesce(customer_id, account_id)) AS n,
            count(*) AS accounts
        FROM account_closures GROUP BY reason ORDER BY accounts DESC, reason""",
        *(section, "closure reasons"),
    )
    known = reasons.rows.filter(~pl.col("reason").is_in(["unknown", "other", "internal_transfer"]))
    if known.height:
        reason, _, count = known.row(0)
        section.findings.append(
            f'The commonest stated reason for leaving is "{words(reason)}", with '
            f"{counted(count, 'closure')}."
        )
    elif not reasons.withheld:
        section.missing.append(
            "No closure has a known reason. Load `close_reason` with the accounts, and map its "
            "codes under `[turnover.reasons]`."
        )
    if reasons:
        chart = charts.bars(list(map(words, reasons["reason"])), {"": reasons["accounts"]}, whole)
        table = reasons.table(reason=words, accounts=whole)
        section.figures.append(Figure("Closed accounts, by reason", chart, reasons.note(), table))
    return section


def counties(source: Source) -> Section:
    section = Section("counties", "County shares")
    if not source.has("bank_county_shares", section, "county shares"):
        return section
    own = source.store.sql(
        """SELECT bank_id FROM accounts SEMI JOIN bank_county_shares USING (bank_id)
        GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 1"""
    )["bank_id"].first()
    # Without accounts to say which bank this is, each county's leader is shown.
    shares = source.public(
        """WITH ours AS (FROM bank_county_shares WHERE $own::VARCHAR IS NULL OR bank_id = $own)
        SELECT year, county_fips AS county, coalesce(bank_name, 'bank ' || bank_id) AS bank,
            ours.deposits, share, banks, hhi AS HHI
        FROM ours JOIN county_concentration AS market USING (year, county_fips)
        WHERE year = (SELECT max(year) FROM ours WHERE share > 0) AND share > 0
        QUALIFY row_number() OVER (PARTITION BY county_fips ORDER BY share DESC, bank_id) = 1
        ORDER BY if($own IS NULL, market.deposits, ours.deposits) DESC, county""",
        {"own": own},
    )
    if not shares:
        section.missing.append("No county shares to show. Every branch's deposits are zero.")
        return section
    year, largest = shares["year"][0], Cells(shares.rows.head(_COUNTIES), 0, source.least)
    if own:
        median = shares.rows.select(pl.median("share")).item()
        section.findings.append(
            f"In {year}, {shares['bank'][0]} had deposits in {shares.rows.height:,} of the "
            f"loaded counties, with a median share of {percent(median)}."
        )
    names = [f"{row['county']} {'' if own else row['bank']}" for row in largest.rows.to_dicts()]
    title = "The bank's share in its" if own else "The leading bank's share in the"
    chart = charts.bars(names, {"": largest["share"]}, percent)
    table = largest.table(
        county=str, bank=str, deposits=source.money, share=percent, banks=whole, HHI=whole
    )
    section.figures.append(Figure(f"{title} largest counties, {year}", chart, "", table))
    _concentration(source, section, year)
    return section


def _concentration(source: Source, section: Section, year: int) -> None:
    hhi = source.store.sql(
        "SELECT hhi FROM county_concentration WHERE year = ? AND hhi > 0", [year]
    )["hhi"].to_numpy()
    section.findings.append(
        f"{(hhi > _HIGHLY_CONCENTRATED).sum():,} of {len(hhi):,} county markets were highly "
        f"concentrated in {year}, with an HHI over {_HIGHLY_CONCENTRATED:,}."
    )
    counts, edges = np.histogram(hhi.clip(max=10_000), bins=20, range=(0, 10_000))
    chart = charts.columns((edges[:-1] + 250).tolist(), counts.tolist(), 460, whole, "HHI")
    note = "The HHI is the sum of the squared percentage shares: 10,000 where one bank has all."
    section.figures.append(Figure(f"Counties by concentration, {year}", chart, note))
