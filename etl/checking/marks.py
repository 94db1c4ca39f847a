"""What a column's values say about a row: its side, its currency, or that it never posted.

The loader's guards and `init` read the same answers.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping

from ..mapping.aliases import folded, is_named, known_column, known_columns
from ..values.labels import MISSING_VALUES

_DEBITS = {"D", "DR", "DB", "DBT", "DEB", "DEBIT", "DEBITS", "DBIT", "DEBET", "DÉBIT", "-"}
_DEBITS |= {"W", "WD", "WTH", "WDL", "WITHDRAWAL", "WITHDRAW", "OUT", "OUTFLOW", "AF", "SOLL"}
_CREDITS = {"C", "CR", "CRD", "CRE", "CREDIT", "CREDITS", "CRDT", "CRÉDIT", "+"}
_CREDITS |= {"DEP", "DEPOSIT", "IN", "INFLOW", "BIJ", "HABEN"}

_NOT_POSTED = (
    "pending|pdng|void|voided|declined|cancell?ed|reverted|failed|denied|rejected|unposted"
    "|not posted|vorgemerkt"
)
# These could also name a type of transaction that did post.
_NOT_POSTED_STATUS = (
    "reversed|error|errored|expired|scheduled|processing|authori[sz]ed|authori[sz]ation|hold|held"
    "|memo|deleted|pend|refused|abandoned"
)
_POSTED = (
    "posted|post|complete|completed|cleared|uncleared|settled|booked|book|processed|reconciled"
    "|approved|success|successful|succeeded|paid|ok|final|done|executed|active|issued|gebucht"
)
_UNDONE_FLAG = (
    "(is|was|TRAN)?(void(ed)?|reversed|reverted|pending|cancell?ed|declined|rejected|deleted|failed"
    "|(in)?err(or)?|memo(post(ed)?)|errorcorrect(ed|ion))(FLAG|DATE)? (is)?(memo|comment)FLAG"
)
_POSTED_FLAG = "(is|was)?(posted|settled|completed?|booked)(FLAG)?"
_STATUS = (
    "(current|curr|cur)?(TRAN|post(ing)?|payment|item|entry|record)?(status|state|stat|sts)CD?"
)
_NO = {"", "N", "NO", "F", "FALSE", *MISSING_VALUES}
_FOREIGN = re.compile("orig|foreign|local|source|merchant|fx|instructed|fremd|purchase")
_BILLED = re.compile("bill|settle|acc|base|home|post")


def sides_of(values: Iterable[str]) -> dict[str, int]:
    """-1 for each value that means a debit, and 1 for a credit. Beside W, D is a deposit."""
    words = {value: value.strip().upper() for value in values}
    meanings = dict.fromkeys(_DEBITS, -1) | dict.fromkeys(_CREDITS, 1)
    if {"W", "WD"} & set(words.values()):
        meanings["D"] = 1
        del meanings["C"]
    if {"S", "H"} <= set(words.values()):  # Soll and Haben
        meanings |= {"S": -1, "H": 1}
    return {value: meanings[word] for value, word in words.items() if word in meanings}


def gives_sides(name: str, counts: Mapping[str, int]) -> bool:
    """Whether the column tells debits from credits, though some of its values may not."""
    sides = sides_of(counts)
    if known_column("account_type", [name]) or is_named(name, "(card|record|rec)TYPE .*stat.*"):
        return False
    if known_column("sign_from", [name]):
        return bool(sides)
    filled = sum(rows for value, rows in counts.items() if value not in _NO)
    is_clear = len(set(sides.values())) > 1 or any(len(value) > 1 for value in sides)
    return is_clear and 2 * sum(counts[value] for value in sides) > filled


def is_status(name: str) -> bool:
    return is_named(name, _STATUS)


def may_mark_unposted(name: str) -> bool:
    is_marker = is_named(
        name, f"{_UNDONE_FLAG} {_POSTED_FLAG} .*(status|stat|state|TYPE|FLAG) info"
    )
    return is_marker and not is_named(name, "(ACCT|CUST|card|merchant).*")


def unposted_values(name: str, values: Collection[str]) -> list[str]:
    """The values that mark a row as void, reversed, pending or in error."""
    if not may_mark_unposted(name):
        return []
    if is_named(name, _UNDONE_FLAG):
        return [v for v in values if v.upper() not in _NO and not re.fullmatch("[0./ -]+", v)]
    if is_named(name, _POSTED_FLAG):
        return [v for v in values if v.upper() in ("N", "NO", "F", "FALSE", "0")]
    if "stat" in folded(name) or folded(name) == "info":
        pattern = rf"(?i)(?<![a-z])(?:{_NOT_POSTED}|{_NOT_POSTED_STATUS})(?![a-z])"
    else:
        pattern = f"(?i)^(?:{_NOT_POSTED}|memo|hold)$"
    return [value for value in values if re.search(pattern, value)]


def unclear_statuses(name: str, counts: Mapping[str, int]) -> list[str]:
    """The codes of a status column, other than its commonest, that may or may not have posted."""
    if not is_status(name) or folded(name) == "state":
        return []
    known = set(unposted_values(name, counts))
    ranked = sorted((v for v in counts if v not in known), key=lambda v: (-counts[v], v))
    return [v for v in ranked[1:] if v.upper() not in _NO and not re.fullmatch(f"(?i){_POSTED}", v)]


def currency_column(amount: str, header: Iterable[str]) -> str | None:
    """The column that says which currency the column `amount` is in."""
    if is_named(amount, ".*AMT(in)?CCY"):
        return None
    names, own = known_columns("currency", header), folded(amount)
    if _FOREIGN.search(own):
        names = [name for name in names if _FOREIGN.search(folded(name))] or names
        return next(iter(names), None)
    names = [name for name in names if not _FOREIGN.search(folded(name))]
    billed = [name for name in names if _BILLED.search(folded(name))]
    return next(iter(billed or ([] if _BILLED.search(own) else names)), None)


def currencies_among(counts: Mapping[str, int]) -> list[str]:
    """The currencies, commonest first, by their letters or their ISO numbers."""
    found = (v for v in counts if re.fullmatch(r"[A-Za-z]{3}|[0-9]{2,3}|[$€£¥]", v))
    return sorted(
        (v for v in found if v.upper() not in _NO and v.strip("0")), key=lambda v: (-counts[v], v)
    )
