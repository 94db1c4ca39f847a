"""Which accounts are a customer's, by all that any snapshot knows."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from ...etl.inputs.books import ACCOUNT_HOLDERS
from ...etl.inputs.mortgages import LOANS
from ...etl.tables import ACCOUNT_HISTORY, TRANSACTIONS
from ...store.errors import UsageError
from ...store.forgotten import Tenure
from ...store.manifest import read_all
from ...store.parts import conform
from ...store.schema import Schema
from ...store.shards import IS_OWNER, owners_of
from ...store.writer import Draft

_ACCOUNT, _CUSTOMER = pl.col("account_id"), pl.col("customer_id")


@dataclass
class Holdings:
    """`numbers` are the customer's ID as stored, and `accounts` are to go with her.

    `left` are her accounts that stay, each with the customer who has it now. `namesakes` are
    numbers under which her accounts once stood, and which have other accounts or loans.
    """

    numbers: set[str] = field(default_factory=set)
    accounts: dict[str, Tenure] = field(default_factory=dict)
    left: dict[str, str] = field(default_factory=dict)
    namesakes: set[str] = field(default_factory=set)


def holdings(draft: Draft, spellings: list[str]) -> Holdings:
    ever = _Ever(draft)
    history, hers = ever.read(ACCOUNT_HISTORY), _CUSTOMER.is_in(spellings)
    last = history.with_columns(_CUSTOMER.forward_fill().over(_ACCOUNT))
    last = last.unique("account_id", keep="last")
    holders, past_holders = draft.read(ACCOUNT_HOLDERS.schema), ever.read(ACCOUNT_HOLDERS.schema)
    known = pl.concat([holders["account_id"], last.drop_nulls("customer_id")["account_id"]])
    holders = pl.concat([holders, past_holders.filter(~_ACCOUNT.is_in(known.implode()))])
    owners = owners_of(last.lazy(), holders.lazy()).collect()

    named = pl.concat(t.filter(hers).select(_ACCOUNT, _CUSTOMER) for t in (history, past_holders))
    if not named.height:
        owners = pl.concat([owners, _own_customers(ever, last, owners, spellings)])
        named = owners.filter(hers).select(_ACCOUNT, _CUSTOMER)
    else:
        owners = owners.filter(~pl.col("stand_in"))
    owned = set(owners.filter(hers)["account_id"])
    if derived := draft.tables.get("account_owners"):  # it also has the numbers that were inferred
        owned.update(draft.read(derived.schema).filter(hers)["account_id"])
    unowned = last.with_columns(pl.when(~_ACCOUNT.is_in(owned)).then(_CUSTOMER))
    after = owners_of(unowned.lazy(), holders.filter(~hers).lazy()).filter(~pl.col("stand_in"))
    heirs = dict(after.filter(~hers).select(_ACCOUNT, _CUSTOMER).collect().iter_rows())

    found = Holdings(set(named["customer_id"]))
    once = owned.union(history.filter(hers)["account_id"])
    once.update(holders.filter(hers, IS_OWNER)["account_id"])
    for account in sorted(once):
        states = history.filter(account == _ACCOUNT)
        since, until = _opened_and_reissued(states, spellings)
        until = None if account in owned else until
        if account not in heirs or until:
            last_day = _latest(*states["opened_date"], *states["closed_date"])
            found.accounts[account] = Tenure(since, until, last_day)
            if not (since or until):
                found.namesakes.update(states["customer_id"].drop_nulls())
        else:
            found.left[account] = heirs[account]
    loans = ever.scan(LOANS.schema).select(_ACCOUNT, _CUSTOMER, day="snapshot_date")
    _add_loans(found, loans, spellings)
    others = ~_ACCOUNT.is_in(list(found.accounts))
    busy = pl.concat(t.lazy().filter(others).select(_CUSTOMER) for t in (owners, holders, loans))
    found.namesakes &= set(busy.unique().collect()["customer_id"]) - set(spellings)
    posted = ever.scan(TRANSACTIONS.schema).select(_ACCOUNT, day="posted_date")
    for rows in (posted, loans):
        ends = rows.filter(~others).group_by(_ACCOUNT).agg(pl.col("day").max())
        for account, day in ends.collect().iter_rows():
            tenure = found.accounts[account]
            found.accounts[account] = tenure._replace(last_day=_latest(tenure.last_day, day))
    return found


class _Ever:
    """A table's rows in all the snapshots, oldest first, in today's columns."""

    def __init__(self, draft: Draft) -> None:
        self.space = draft.workspace
        self.snapshots = [m.built_in().tables for m in read_all(draft.root).values() if m]

    def scan(self, schema: Schema) -> pl.LazyFrame:
        tables = (tables[schema.name] for tables in self.snapshots if schema.name in tables)
        parts = [part for table in tables for part in table.parts]
        scans = [self.space.scan(schema, [p]) for p in list(dict.fromkeys(reversed(parts)))[::-1]]
        return pl.concat([self.space.scan(schema, []), *scans], how="diagonal")

    def read(self, schema: Schema) -> pl.DataFrame:
        rows = self.scan(schema).unique(keep="last", maintain_order=True)
        return conform(schema, rows.collect())


def _latest(*days: date | None) -> date | None:
    return max(filter(None, days), default=None)


def _own_customers(
    ever: _Ever, last: pl.DataFrame, owners: pl.DataFrame, spellings: list[str]
) -> pl.DataFrame:
    """An account with no customer is its own, and is named by its ID or as account:ID."""
    names = {name.removeprefix("account:"): name for name in spellings}
    wanted = _ACCOUNT.is_in(list(names))
    for account, customer in owners.filter(wanted).select(_ACCOUNT, _CUSTOMER).iter_rows():
        if customer != account:
            raise UsageError(f"That is an account, not a customer. Its customer is {customer}.")
    seen = pl.concat(t.select(_ACCOUNT) for t in (last.lazy(), ever.scan(TRANSACTIONS.schema)))
    own = seen.filter(wanted).unique().collect()
    return own.with_columns(customer_id=_ACCOUNT.replace(names), stand_in=True)


def _opened_and_reissued(
    states: pl.DataFrame, spellings: list[str]
) -> tuple[date | None, date | None]:
    """If the number has had other lives, the days on which hers and the next one began.

    Another life has another customer and another opening date. A merger changes only the first.
    """
    lives = states.drop_nulls(["customer_id", "opened_date"])
    hers = _CUSTOMER.is_in(spellings)
    mine = lives.filter(hers)["opened_date"].to_list()
    if not mine:
        return None, None
    others = lives.filter(~hers)
    ended = others.filter(pl.col("opened_date") < min(mine), pl.col("closed_date") <= min(mine))
    later = (day for day in others["opened_date"] if day > max(mine))
    return min(mine) if ended.height else None, min(later, default=None)


def _add_loans(found: Holdings, loans: pl.LazyFrame, spellings: list[str]) -> None:
    """A loan is its own customer only if no other has been found."""
    loans = loans.select(_ACCOUNT, _CUSTOMER)
    hers = loans.filter(_CUSTOMER.is_in(spellings)).unique().collect()
    found.numbers.update(hers["customer_id"])
    if not found.numbers:
        hers = loans.filter(_ACCOUNT.is_in(spellings)).unique().collect()
        if len(owners := hers["customer_id"].drop_nulls()):
            raise UsageError(f"That is a loan, not a customer. Its customer is {owners[0]}.")
        found.numbers.update(hers["account_id"])
    for loan in hers["account_id"]:
        found.accounts.setdefault(loan, Tenure())
