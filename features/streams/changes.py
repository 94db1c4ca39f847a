"""Finding again only the streams that a night's changes can alter.

Streams are found among one customer's candidates whose parties share a first word. Nothing else
bears on them but that customer's accounts, links and reversals.
"""

from __future__ import annotations

from collections.abc import Callable

import polars as pl

from ...store.derivation import Inputs
from .grouping import FIRST_WORD, ROW

_customer, _is_reversal = pl.col("customer_id"), pl.col("hint").eq_missing("reversal")


def updated(
    inputs: Inputs, credits: bool, find: Callable[[pl.LazyFrame], pl.DataFrame], *others: str
) -> pl.DataFrame:
    """`find` gives the payments among some candidates. It also reads `others`, by account."""
    everything = inputs.scan("payment_candidates")
    candidates, links, owners = map(
        inputs.changes, ("payment_candidates", "account_links", "account_owners")
    )
    more = [inputs.changes(name) for name in others]
    if candidates is None or links is None or owners is None:
        return find(everything)
    wanted = (pl.col("amount") > 0 if credits else pl.col("amount") < 0) != _is_reversal
    everything, candidates = everything.filter(wanted).collect().lazy(), candidates.filter(wanted)
    # A reversal undoes the nearest payment of its size, whatever the party.
    undoing = pl.concat(
        [everything.filter(_is_reversal).collect(), candidates.filter(_is_reversal)]
    )
    sizes = [pl.col("account_id"), pl.col("amount").abs()]
    undoable = candidates.select(sizes).join(
        undoing.select(sizes), on=["account_id", "amount"], how="semi"
    )
    accounts = [undoable["account_id"], links["from_account_id"], links["to_account_id"]]
    accounts += [rows["account_id"] for rows in more if rows is not None]
    now = inputs.scan("account_owners").select("account_id", "customer_id").collect()
    touched = now.filter(pl.col("account_id").is_in(pl.concat(accounts).implode()))
    whole = _customer.is_in(pl.concat([touched["customer_id"], owners["customer_id"]]).implode())

    parties = everything.select(pl.col("party").unique()).with_columns(word=FIRST_WORD)
    words = candidates.join(now, on="account_id").select("customer_id", word=FIRST_WORD).unique()
    stale = (
        words.lazy().join(now.lazy().filter(~whole), on="customer_id").select("account_id", "word")
    )
    by_word = (
        everything.filter(~_is_reversal)
        .join(parties, on="party")
        .join(stale, on=["account_id", "word"], how="semi")
    )
    theirs = pl.col("account_id").is_in(now.filter(whole)["account_id"].implode())
    reversals = everything.filter(_is_reversal, ~theirs)
    again = pl.concat([by_word.drop("word"), everything.filter(theirs)]).collect()
    gone = pl.concat([again.select(ROW), candidates.select(ROW)])
    kept = inputs.scan("stored").filter(~whole).join(gone.lazy(), on=ROW, how="anti").collect()
    # Which payment a reversal undoes depends on all those of its size, so they come along.
    undone = reversals.select("account_id", amount=-pl.col("amount"))
    rivals = everything.join(undone, on=["account_id", "amount"], how="semi")
    pool = pl.concat([again.lazy(), reversals, rivals.join(again.lazy(), on=ROW, how="anti")])
    found = find(pool).join(again.select(ROW), on=ROW, how="semi")
    return pl.concat([kept, found.select(kept.columns).cast(kept.schema)])
