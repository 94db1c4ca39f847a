"""The sections on what customers hold, earn and spend, and on their overdrafts."""

from __future__ import annotations

import polars as pl

from . import charts
from .page import Figure, Section
from .source import Cells, Source, long_date, month, percent, whole, words

_LAST_YEAR = "posted_date > (SELECT max(date) FROM daily_totals) - 365"
# Where most customers' month is partial, as at the data's start, the rest are no fair sample.
_WHOLE_MONTHS = """customer_months WHERE NOT is_partial AND month IN (
    SELECT month FROM customer_months GROUP BY month HAVING avg(is_partial::INTEGER) <= 0.5
)"""
_BARS = 12


def balances(source: Source) -> Section:
    section, money = Section("balances", "Balances"), source.money
    if not source.has("daily_balances", section, "balances") or source.end is None:
        return section
    held = source.cells(
        """SELECT coalesce(product, 'unknown') AS product, count(DISTINCT customer_id) AS n,
            count(*) AS accounts, sum(balance) AS balance
        FROM daily_balances JOIN account_owners USING (account_id)
        WHERE date = $end AND is_anchored GROUP BY 1 ORDER BY 4 DESC, 1""",
        *(section, "balances by product", {"end": source.end}),
    )
    usual = source.cells(
        f"""SELECT month, count(*) AS n, median(average_balance::DOUBLE) AS median,
            quantile_cont(average_balance::DOUBLE, 0.25) AS lower_quartile,
            quantile_cont(average_balance::DOUBLE, 0.75) AS upper_quartile
        FROM {_WHOLE_MONTHS} AND average_balance IS NOT NULL
        GROUP BY month ORDER BY month""",
        *(section, "monthly balances"),
    )
    if held:
        section.findings.append(
            f"On {long_date(source.end)}, {whole(sum(held['accounts']))} accounts with a known "
            f"balance held {money(sum(held['balance']))}, net of what they owed."
        )
        chart = charts.bars(list(map(words, held["product"])), {"": held["balance"]}, money)
        table = held.table(product=words, accounts=whole, balance=money)
        section.figures.append(Figure("Balance by product", chart, held.note(), table))
    if usual:
        section.findings.append(
            f"In {month(usual['month'][-1])} the median customer kept "
            f"{money(usual['median'][-1])} in checking and savings."
        )
        band = usual["lower_quartile"], usual["upper_quartile"]
        chart = charts.lines(usual["month"], {"median": usual["median"]}, money, band=band)
        table = usual.table(month=month, lower_quartile=money, median=money, upper_quartile=money)
        note = usual.note("Checking and savings together. Half of the customers lie in the band.")
        section.figures.append(Figure("The median customer's balance", chart, note, table))
    if not (section.figures or section.missing):
        section.missing.append(
            "No account's balance is known. Load `balance` with the transactions, or "
            "`opening_balance` with the accounts."
        )
    return section


def income_and_spending(source: Source) -> Section:
    section, money = Section("spending", "Income and spending"), source.money
    if not source.has("customer_months", section, "income or spending"):
        return section
    usual = source.cells(
        f"""SELECT month, count(*) AS n, median(income::DOUBLE) AS income,
            median(spending::DOUBLE) AS spending
        FROM {_WHOLE_MONTHS} AND transactions > 0
        GROUP BY month ORDER BY month""",
        *(section, "monthly income and spending"),
    )
    if usual:
        section.findings.append(
            f"In {month(usual['month'][-1])}, an active customer's median income was "
            f"{money(usual['income'][-1])} and median spending {money(usual['spending'][-1])}."
        )
        chart = charts.lines(usual["month"], {n: usual[n] for n in ("income", "spending")}, money)
        note = usual.note("Medians over whole months, net of transfers between own accounts.")
        table = usual.table(month=month, income=money, spending=money)
        section.figures.append(Figure("An active customer's month", chart, note, table))
    elif not section.missing:
        section.missing.append("No monthly figures to show. Load a whole month of transactions.")
    earned = source.cells(
        f"""SELECT income_type AS kind, count(DISTINCT customer_id) AS n, sum(amount) AS total
        FROM income_payments WHERE {_LAST_YEAR} GROUP BY 1 ORDER BY total DESC, 1""",
        *(section, "income by kind"),
    )
    if earned:
        section.figures.append(_totals(source, "Recognised income, by kind", earned))
    spent = source.cells(
        f"""SELECT if(confidence > 0, replace(category, '_', ' and '), 'no category') AS kind,
            count(DISTINCT customer_id) AS n, -sum(amount) AS total
        FROM spending JOIN account_owners USING (account_id)
        WHERE {_LAST_YEAR} GROUP BY 1 ORDER BY total DESC, 1""",
        *(section, "spending by category"),
    )
    known = spent.rows.filter(pl.col("kind") != "no category")
    if known.height:
        name, _, total = known.row(0)
        section.findings.append(
            f"Over 365 days, the largest category was {name}, at {money(total)}."
        )
        section.figures.append(_totals(source, "Spending, by category", spent))
    elif not spent.withheld:
        section.missing.append(
            "No spending has a category. Load `mcc` with the transactions, or labelled examples "
            "as `inbox/merchant_labels.csv`."
        )
    return section


def _totals(source: Source, title: str, cells: Cells) -> Figure:
    names, totals = list(map(words, cells["kind"])), cells["total"]
    if len(names) > _BARS + 1:
        names, totals = [*names[:_BARS], "all the rest"], [*totals[:_BARS], sum(totals[_BARS:])]
    chart = charts.bars(names, {"": totals}, source.money)
    table = cells.table(kind=words, total=source.money)
    return Figure(title, chart, cells.note("In the data's last 365 days."), table)


def overdrafts(source: Source) -> Section:
    section = Section("overdrafts", "Overdrafts")
    if not source.has("overdraft_segments", section, "overdrafts"):
        return section
    if not source.rows("overdraft_events"):
        section.missing.append(
            "No overdraft or overdraft fee was found. They show where balances are loaded, or "
            "where a fee's description names one."
        )
        return section
    _segments(source, section)
    _spells(source, section)
    if source.rows("overdraft_fee_review"):
        section.warnings.append(
            "Some fees were charged on card or ATM items of accounts that had not opted in. The "
            "table `overdraft_fee_review` lists them for review."
        )
    return section


def _segments(source: Source, section: Section) -> None:
    """Heavy and light users are pooled if either are too few."""
    used = source.cells(
        """WITH sizes AS (
            SELECT count(DISTINCT customer_id) AS n FROM overdraft_segments
            WHERE segment IN ('heavy', 'light') GROUP BY segment)
        SELECT
            CASE WHEN segment = 'non_overdrafter' THEN 'none'
                WHEN (SELECT min(n) < $least FROM sizes) THEN 'any' ELSE segment END AS use,
            count(DISTINCT customer_id) AS n, count(*) AS accounts,
            sum(overdrafts) AS overdrafts, sum(fees - refunded_fees - uncollected_fees) AS net_fees
        FROM overdraft_segments WHERE segment IS NOT NULL GROUP BY 1 ORDER BY 1""",
        *(section, "overdraft segments", {"least": source.least}),
    )
    if used.withheld or not used:
        if used:
            section.missing.append("Too few customers overdraw, or do not, to give shares.")
        return
    accounts, fees = (
        dict(zip(used["use"], used[n], strict=True)) for n in ("accounts", "net_fees")
    )
    everyone, paid = sum(accounts.values()), sum(fees.values())
    shares = {"share of accounts": [count / everyone for count in accounts.values()]}
    overdrew = percent(1 - accounts.get("none", 0) / everyone)
    finding = f"Over the whole history, {overdrew} of deposit accounts overdrew"
    if paid > 0:
        shares["share of net fees"] = [part / paid for part in fees.values()]
        finding += f", and paid {source.money(paid)} in fees, net of refunds and charge-offs"
    if paid > 0 and "heavy" in fees:
        few, most = percent(accounts["heavy"] / everyone), percent(fees["heavy"] / paid)
        finding += f". The heaviest {few} of accounts paid {most} of that"
    section.findings.append(f"{finding}.")
    chart = charts.bars(used["use"], shares, percent)
    table = used.table(use=words, accounts=whole, overdrafts=whole, net_fees=source.money)
    section.figures.append(Figure("Accounts and fees, by use of overdrafts", chart, "", table))


def _spells(source: Source, section: Section) -> None:
    spells = source.cells(
        """SELECT date_trunc('quarter', start_date)::DATE AS quarter,
            count(DISTINCT customer_id) AS n, count(*) AS spells,
            sum(fees - refunded_fees - uncollected_fees) AS net_fees
        FROM overdraft_episodes JOIN account_owners USING (account_id) GROUP BY 1 ORDER BY 1""",
        *(section, "overdrafts by quarter"),
    )
    if spells:
        chart = charts.columns(spells["quarter"], spells["spells"], 70, whole, "")
        table = spells.table(quarter=month, spells=whole, net_fees=source.money)
        note = spells.note("By the quarter in which they began. The first and last can be partial.")
        section.figures.append(Figure("Spells below zero", chart, note, table))
