"""Core balances under the supervisors' caps, and how much is held by few or is uninsured."""

from __future__ import annotations

import numpy as np
import polars as pl

from ...data.book import Book, Product

# The Basel Committee's caps on the core share and on its average life in years: for retail accounts
# that are used for payments, for other retail accounts, and for wholesale ones.
CAPS = {"checking": (0.9, 5.0), "savings": (0.7, 4.5), "wholesale": (0.5, 4.0)}
# The FDIC's limit for each depositor, bank and category of ownership.
INSURED = 250_000
# Examiners count a depositor with more than this share of all deposits as large.
_LARGE = 0.02


def core(product: Product, stable: float, beta: float, life: float) -> tuple[float, float]:
    """The core share and its capped life. Core is what stays and does not reprice.

    Businesses are taken to be wholesale, and a product of unknown kind to be savings.
    """
    business = (product.accounts["holder_kind"] == "business").fill_null(False).to_numpy()
    wholesale = float(product.balances[-1] @ business) / product.balance
    caps = np.array(
        [CAPS["checking" if product.kind == "checking" else "savings"], CAPS["wholesale"]]
    )
    uncapped = stable * (1 - np.clip(beta, 0, 1))
    shares = np.array([1 - wholesale, wholesale]) * np.minimum(uncapped, caps[:, 0])
    lives = np.minimum(life, caps[:, 1])
    return float(shares.sum()), float(shares @ lives / shares.sum()) if shares.any() else 0.0


def holdings(book: Book) -> pl.DataFrame:
    """Each account's balance today, and its part of what its owner holds above the insured limit.

    A kind of holder stands for a category of ownership, and a joint account is its first owner's.
    """
    owner = pl.coalesce("customer_id", "account:" + pl.col("account_id"))
    is_unowned = owner.str.starts_with("account:")
    rows = pl.concat(
        product.accounts.select(
            "product", "bank_id", "holder_kind", owner=owner, is_unowned=is_unowned
        ).with_columns(balance=product.balances[-1], is_term=product.is_term)
        for product in book.products
    ).filter(pl.col("balance") > 0)
    total = (
        pl.col("balance")
        .sum()
        .over("bank_id", "owner", pl.col("holder_kind").fill_null("individual"))
    )
    return rows.with_columns(uninsured=pl.col("balance") * (1 - INSURED / total).clip(0))


def concentration(rows: pl.DataFrame) -> dict[str, float]:
    """Shares of all deposits, from the `holdings`."""
    balance, total = pl.col("balance"), float(rows["balance"].sum())
    owners = rows.group_by("bank_id", "owner").agg(balance.sum())["balance"].sort(descending=True)
    jumbo = rows.filter("is_term", balance > INSURED)["balance"]
    amounts = {
        "uninsured_share": rows["uninsured"].sum(),
        "large_depositor_share": owners.filter(owners > _LARGE * total).sum(),
        "top_20_share": owners.head(20).sum(),
        "top_percent_share": owners.head(-(-len(owners) // 100)).sum(),
        "large_time_deposit_share": jumbo.sum(),
    }
    return {name: float(amount) / total for name, amount in amounts.items()}
