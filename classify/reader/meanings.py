"""What a description's words say the money is, as a credit and as a debit."""

from __future__ import annotations

from functools import cache

import numpy as np
import polars as pl

from ..purchases import HAS_MCC
from ..vocabulary import listed, vocabulary
from .layouts import CARDS
from .phrases import framed, hits, patterns

SHOPS = ("restaurants", "gas_grocery", "retail", "health", "entertainment", "travel")
_LISTS = ("phrases", "with", "unless")


@cache
def _entries() -> pl.DataFrame:
    """Each phrase with the number of its list: three lists to a rule, and last that of undoing."""
    words = vocabulary("flows")
    lists = [*(rule.get(key, "") for rule in words["rule"] for key in _LISTS), words["undoing"]]
    rows = [(phrase, number) for number, text in enumerate(lists) for phrase in listed(text)]
    phrases, numbers = zip(*rows, strict=True)
    return pl.DataFrame({"pattern": patterns(phrases), "list": numbers})


def meanings(parts: pl.DataFrame) -> pl.DataFrame:
    """`as_credit` and `as_debit`, each a flow or flow.detail, and whether the row `undoes` one.

    `says_transfer` is true also where another rule came first, as for a transfer to a loan.
    `parts` are those of the layout, with the `category` and `means` of the name.
    """
    rules, rail = vocabulary("flows")["rule"], pl.col("rail")
    # What a bank calls an instant payment, such as a money transfer, says nothing of its purpose.
    text = pl.when(rail == "push").then("head").otherwise("text")
    rows = parts.select(
        words=framed(text, *map(pl.col, ("head", "name", "label"))),
        on_card=rail.is_in(CARDS).fill_null(False),
        is_shop=pl.col("category").is_in(SHOPS).fill_null(False) & rail.ne_missing("ach"),
    )
    found = hits(rows["words"], _entries())
    has = np.zeros((len(rules) * len(_LISTS) + 1, rows.height), np.bool_)
    has[found["list"].to_numpy(), found["index"].to_numpy()] = True
    on_card, is_shop = rows["on_card"].to_numpy(), rows["is_shop"].to_numpy()
    chosen = {sign: np.full(rows.height, len(rules)) for sign in ("credit", "debit")}
    says_transfer = np.zeros(rows.height, np.bool_)
    for number, rule in reversed(list(enumerate(rules))):
        phrase, company, objection = has[number * len(_LISTS) :][: len(_LISTS)]
        fits = phrase & (company | ("with" not in rule)) & ~objection
        fits &= (~on_card | rule.get("on_card", False)) & ~(is_shop & rule.get("not_shop", False))
        says_transfer |= fits & (rule["means"] == "own_transfer")
        for sign in [rule["sign"]] if "sign" in rule else chosen:
            chosen[sign][fits] = number
    names = pl.Series([*(rule["means"] for rule in rules), None])
    debit = pl.col("as_debit")
    # The list of merchants knows a biller better than the words of its name do.
    is_loose = debit.is_null() | debit.str.contains(r"^(?:purchase|unexplained|bill(?:$|\.[^_]+$))")
    return parts.with_columns(
        as_credit=names.gather(chosen["credit"]), as_debit=names.gather(chosen["debit"])
    ).select(
        "as_credit",
        as_debit=pl.coalesce(pl.when(is_loose).then("bill." + pl.col("means")), debit),
        undoes=pl.Series(has[-1]),
        says_transfer=pl.Series(says_transfer),
    )


def has_paper_keyword(description: pl.Expr) -> pl.Expr:
    wanted, unwanted = (
        description.str.replace_all(r"[^\S ]", " ").str.contains_any(
            listed(vocabulary("flows")[key]), ascii_case_insensitive=True
        )
        for key in ("paper_keywords", "paper_exclusions")
    )
    return (wanted & ~unwanted).fill_null(False)


def meaning_of_mcc() -> pl.Expr:
    """A flow or flow.detail, `any` for a merchant that moves money, and null with no code."""
    known = {
        code: key for key, codes in vocabulary("flows")["mccs"].items() for code in listed(codes)
    }
    meaning = pl.col("mcc").replace_strict(known, default="purchase", return_dtype=pl.String)
    return pl.when(HAS_MCC).then(meaning)
