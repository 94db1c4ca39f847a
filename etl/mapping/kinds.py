"""Each transaction's kind: from the file, else from the bank's code map, else from rules.

The rules fill the stored column as it was released, and are not to grow. No derived table reads a
kind that they gave: what a transaction is, is `flow` in `transaction_flows`.
"""

from __future__ import annotations

import polars as pl

from ..config import Source
from ..values.labels import KINDS, read_word

# Shops charge fees too, so that word counts only beside a bank's service, or first in the text.
_CHARGED_FOR = (
    "overdraft|od|nsf|insufficient|returned|return|item|atm|service|svc|maintenance|maint|monthly"
    "|annual|late|wire|foreign|intl|international|stop|statement|account|acct|bank|balance|card"
    "|transfer|withdrawal|advance|check|dormant|inactivity|courtesy|privilege|uncollected|analysis"
)
_FEE_ALONE = r"^fees?|(?:refund|reverse|reversal|waived?)[ :*-]+(?:of[ :*-]+)?fees?"
_CHARGE = "service charge|svc chg|surcharge|nsf charge|overdraft charge"
# The first that matches a word in the description wins. Fees and interest keep their kind when
# refunded, so that they net out.
_RULES = (
    ("inquiry", r"bal(?:ance)? inq(?:uiry)?"),
    ("fee", rf"(?:{_CHARGED_FOR})[ :*-]+(?:[!-~]+[ :*-]+){{0,2}}fees?|{_FEE_ALONE}|{_CHARGE}"),
    ("interest", r"interest|int (?:paid|pmt|earned)|finance charge"),
    ("transfer", r"transfer|xfer|tfr|trnsfr|sweep|(?:overdraft|od) protection"),
    ("income", r"payroll|salary|wages|dir(?:ect)? dep(?:osit)?|pension|soc sec"),
    ("bill", r"bill ?pay(?:ment)?|mortgage|rent|loan (?:payment|pmt)|insurance|utilit(?:y|ies)"),
)


# Until they are stored, these take a byte a row.
_KIND, _ORIGIN = pl.Enum(KINDS), pl.Enum(["file", "code", "rule"])


def _any_word(words: str) -> str:
    """A space in the words stands for any run of blanks, no-break ones included."""
    blanks = r"(?u:[\s\u202f])"
    words = words.replace("[ :*-]", rf"(?:[:*-]|{blanks})").replace(" ?", f"{blanks}*")
    return rf"(?i-u)\b(?:{words.replace(' ', blanks + '+')})\b"


def code_key(code: str) -> str:
    """Codes match whatever their letter case and leading zeros."""
    return code.strip().upper().lstrip("0") or "0"


def from_codes(codes: pl.Series, source: Source, meaning: str) -> pl.Series:
    """The "kind" or "channel" that the source's map gives each code."""
    known = {code_key(code): getattr(entry, meaning) for code, entry in source.codes.items()}
    distinct = codes.unique().drop_nulls()
    words = [known.get(code_key(code)) for code in distinct]
    meanings = pl.Series([word and read_word(word) for word in words], dtype=pl.String)
    return codes.replace_strict(distinct, meanings, default=None, return_dtype=pl.String)


def with_kinds(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Fill `kind`, `kind_source` and, from the code map, `channel`."""
    nothing = pl.Series(dtype=pl.String).clear(rows.height)
    stated, coded = rows.get_column("kind", default=nothing), nothing
    if source.codes and "tran_code" in rows.columns:
        coded = from_codes(rows["tran_code"], source, "kind")
        channel = from_codes(rows["tran_code"], source, "channel")
        rows = rows.with_columns(
            channel=rows.get_column("channel", default=nothing).fill_null(channel)
        )
    kind = stated.cast(_KIND).fill_null(coded.cast(_KIND))
    if kind.has_nulls():
        kind = kind.fill_null(_by_rules(rows, nothing))
    from_file = pl.when(stated.is_not_null()).then(pl.lit("file", _ORIGIN))
    origin = (
        from_file.when(coded.is_not_null())
        .then(pl.lit("code", _ORIGIN))
        .otherwise(pl.lit("rule", _ORIGIN))
    )
    return rows.with_columns(kind=kind, kind_source=origin)


def _by_rules(rows: pl.DataFrame, nothing: pl.Series) -> pl.Series:
    amount, text = pl.col("amount"), pl.col("description")
    rows = rows.select(
        "amount",
        description=rows.get_column("description", default=nothing),
        by_card=rows.get_column("mcc", default=nothing).fill_null("0000") != "0000",
    )
    spent = pl.when(pl.col("by_card") | (amount < 0)).then(pl.lit("spending", _KIND))
    kinds = rows.select(spent.otherwise(pl.lit("other", _KIND))).to_series()
    # One pass finds the few rows that any rule could match. A merchant's name is no evidence.
    worded = text.str.contains(_any_word("|".join(words for _, words in _RULES))) & ~pl.col(
        "by_card"
    )
    at = rows.select(worded.arg_true()).to_series()
    holds = {"inquiry": amount.fill_null(0) == 0, "income": amount > 0, "bill": amount < 0}
    matched = pl.coalesce(
        pl.when(text.str.contains(_any_word(words)) & holds.get(kind, True)).then(
            pl.lit(kind, _KIND)
        )
        for kind, words in _RULES
    )
    return kinds.scatter(at, rows[at].select(matched).to_series().fill_null(kinds[at]))


def recoded(rows: pl.DataFrame, chosen: pl.Expr, source: Source) -> pl.DataFrame:
    """Stored rows, with the `chosen` ones under the source's present code map."""
    stated = pl.when(pl.col("kind_source") == "file").then("kind")
    channel = (
        pl.col("channel")
        if "channel" in source.columns or not source.columns
        else pl.lit(None, pl.String)
    )
    again = with_kinds(rows.filter(chosen).with_columns(kind=stated, channel=channel), source)
    return pl.concat([rows.filter(~chosen), again.cast(rows.schema)])
