"""Finding again only the streams that a night's changes can alter.

Streams are found among one customer's candidates whose parties share a first word. Nothing else
bears on them but that customer's accounts.
"""

from __future__ import annotations

from collections.abc import Callable

import polars as pl

from ...store.derivation import Inputs
from .grouping import FIRST_WORD, ROW


def updated(
    inputs: Inputs, credits: bool, find: Callable[[pl.LazyFrame], pl.DataFrame]
) -> pl.DataFrame:
    """`find` gives the payments among some candidates."""
    wanted = pl.col("amount") > 0 if credits else pl.col("amount") < 0
    everything = inputs.scan("payment_candidates").filter(wanted)
    candidates, owners = map(inputs.changes, ("payment_candidates", "account_owners"))
    if candidates is None or owners is None:
        return find(everything)
    everything, candidates = everything.collect().lazy(), candidates.filter(wanted)
    now = inputs.scan("account_owners").select("account_id", "customer_id").collect()
    whole = pl.col("customer_id").is_in(owners["customer_id"].implode())
    parties = everything.select(pl.col("party").unique()).with_columns(word=FIRST_WORD)
    words = candidates.join(now, on="account_id").select("customer_id", word=FIRST_WORD).unique()
    stale = words.join(now.filter(~whole), on="customer_id").select("account_id", "word")
    by_word = everything.join(parties, on="party").join(
        stale.lazy(), on=["account_id", "word"], how="semi"
    )
    theirs = pl.col("account_id").is_in(now.filter(whole)["account_id"].implode())
    again = pl.concat([by_word.drop("word"), everything.filter(theirs)]).collect()
    gone = pl.concat([again.select(ROW), candidates.select(ROW)])
    kept = inputs.scan("stored").filter(~whole).join(gone.lazy(), on=ROW, how="anti").collect()
    return pl.concat([kept, find(again.lazy()).select(kept.columns).cast(kept.schema)])
