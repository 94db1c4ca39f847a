"""The banks' many names for a product or a holder, reduced to the paper's."""

from __future__ import annotations

import polars as pl

from ...store.derivation import Inputs


def _named(column: str, **patterns: str) -> pl.Expr:
    return pl.coalesce(
        pl.when(pl.col(column).str.contains(rf"(?:^|_)(?:{words})(?:_|$)")).then(pl.lit(name))
        for name, words in patterns.items()
    )


IS_DEPOSIT = _named("product", credit="credit|card|loan|mortgage|heloc|loc|lease").is_null()
PRODUCT = _named(
    "product",
    time_deposit="time|term|cds?|certificates?",
    checking="checking|chk|dda|demand|now|current|draft",
    savings="savings?|sav|money_market|mmda|mma|shares?",
)
HOLDER_TYPE = _named(
    "holder_type",
    trust="trust|estate|fiduciary",
    business="business|commercial|corporate|corporation|company|llc|partnership|organi[sz]ation",
    individual="individual|person|personal|consumer|joint|retail",
)
BANK = pl.col("bank_id").fill_null("unknown")


def deposit_products(inputs: Inputs) -> pl.DataFrame:
    names = inputs.scan("account_owners").select("product", "holder_type").fill_null("unknown")
    kinds = names.unique().filter(IS_DEPOSIT).with_columns(kind=PRODUCT, holder_kind=HOLDER_TYPE)
    return kinds.sort("product", "holder_type").collect()
