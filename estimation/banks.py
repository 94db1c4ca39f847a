"""Narrowing a fit to one bank of several."""

from __future__ import annotations

import polars as pl

from ..store.errors import FitError, did_you_mean

OWNING_BANKS = "SELECT account_id, bank_id::VARCHAR AS bank_id FROM accounts"


def accounts_of(bank_id: str, accounts: pl.DataFrame | None) -> pl.Series:
    """The IDs of the bank's accounts, from the rows of `OWNING_BANKS`."""
    if accounts is None:
        raise FitError("bank_id is set, but there are no accounts to say whose bank it is.")
    if bank_id not in (banks := accounts["bank_id"].drop_nulls().unique().sort()):
        hint = did_you_mean(bank_id, banks) if len(banks) else "No account has one: leave it out."
        raise FitError(f'No account has the bank_id "{bank_id}". {hint}')
    return accounts.filter(bank_id=bank_id)["account_id"]
