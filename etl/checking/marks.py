"""What a column's values say about a row: its side, its currency, or that it never posted.

The loader's guards and `init` read the same answers.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from ..mapping.aliases import folded, is_named, known_column, known_columns
from ..values.labels import MISSING_VALUES

_DEBITS = {"D", "DR", "DB", "DBT", "DEB", "DEBIT", "DEBITS", "DBIT", "DEBET", "DÉBIT", "-"}
_DEBITS |= {"W", "WD", "WTH", "WDL", "WITHDRAWAL", "WITHDRAW", "OUT", "OUTFLOW", "AF", "SOLL"}
_DEBITS |= {"EXPENSE", "OUTGOING", "OUTBOUND", "MONEY OUT", "PAID OUT"}
_CREDITS = {"C", "CR", "CRD", "CRE", "CREDIT", "CREDITS", "CRDT", "CRÉDIT", "+"}
_CREDITS |= {"DEP", "DEPOSIT", "IN", "INFLOW", "BIJ", "HABEN", "INCOME"}
_CREDITS |= {"INCOMING", "INBOUND", "MONEY IN", "PAID IN"}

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
    "(is|was|TRAN)?(void(ed)?|reversed|reverted|pending|cancell?ed|declined|rejected|del(eted?)?"
    "|failed|(in)?err(or)?|memo(post(ed)?)|err(or)?corr(ect(ed|ion))?)(FLAG|DATE|stat(us)?)? "
    "(is)?(memo|comment)FLAG (decline|reject|void|cancel)(reason(CD)?|CD)"
)
_POSTED_FLAG = "(is|was)?(posted|pstd|settled|completed?|booked)(FLAG)?"
_STATUS = (
    "(current|curr|cur)?(TRAN|post(ing)?|payment|item|entry|record)?(status|state|stat|sts)CD? "
    "(auth(ori[sz]ation)?)?(response|resp|rsp)CD"
)
_STATUS_LIKE = (
    ".*(status|stat|state|sts)(CD|DESC|text)? info .*(result|outcome|disposition) BALimpact"
)
# How the descriptions start of lines that have an amount and move no money.
NO_MOVEMENT = {
    "pending": "[* ]*(pending|memo post(ed)?|temp(orary)? (auth[a-z]*|hold))([ :*-]|$)",
    "closing_balances": "[* ]*((closing|ending|daily)( ledger)? bal(ance)?|balance carried forward)"
    "( (as )?(of|at|on))?[ 0-9/.:*-]*$",
}
_ISO_CURRENCY = (
    "USD|EUR|GBP|JPY|CAD|AUD|NZD|CHF|CNY|HKD|SGD|INR|KRW|MXN|BRL|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|RON"
    "|TRY|ILS|AED|SAR|THB|PHP|IDR|MYR|VND|TWD|RUB|UAH|ARS|CLP|COP|NGN|KES|EGP|ISK|BTC|ETH"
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


def _are_statuses(values: Collection[str]) -> bool:
    words = [value for value in values if value]
    pattern = f"(?i){_NOT_POSTED}|{_NOT_POSTED_STATUS}|{_POSTED}"
    return bool(words) and all(re.fullmatch(pattern, word) for word in words)


def may_mark_unposted(name: str, values: Collection[str]) -> bool:
    """By its name, or by holding nothing but words such as "Approved" and "Declined"."""
    names = f"{_UNDONE_FLAG} {_POSTED_FLAG} {_STATUS} {_STATUS_LIKE} .*(TYPE|flag|ind|indicator)"
    is_marker = is_named(name, names) or _are_statuses(values)
    return is_marker and not is_named(name, "(ACCT|CUST|card|merchant).*")


def reversal_values(name: str, values: Collection[str]) -> list[str]:
    """The values that mark a row as undoing another."""
    return _set_flags(values) if known_column("is_reversal", [name]) else []


def _set_flags(values: Collection[str]) -> list[str]:
    return [v for v in values if v.upper() not in _NO and not re.fullmatch("[0./ -]+", v)]


def unposted_values(name: str, values: Collection[str]) -> list[str]:
    """The values that mark a row as void, reversed, pending or in error."""
    if not may_mark_unposted(name, values):
        return []
    if is_named(name, _UNDONE_FLAG):
        return _set_flags(values)
    if is_named(name, _POSTED_FLAG):
        return [v for v in values if v.upper() in ("N", "NO", "F", "FALSE", "0")]
    if is_named(name, _STATUS_LIKE) or _are_statuses(values):
        pattern = rf"(?i)(?<![a-z])(?:{_NOT_POSTED}|{_NOT_POSTED_STATUS})(?![a-z])"
    else:
        pattern = f"(?i)^(?:{_NOT_POSTED}|memo|hold)$"
    return [value for value in values if re.search(pattern, value)]


def unclear_statuses(name: str, counts: Mapping[str, int]) -> list[str]:
    """The codes of a status column, other than its commonest, that may or may not have posted."""
    is_place = folded(name) == "state" and not any(_are_statuses([value]) for value in counts)
    if not is_status(name) or is_place:
        return []
    known = set(unposted_values(name, counts))
    ranked = sorted((v for v in counts if v not in known), key=lambda v: (-counts[v], v))
    return [v for v in ranked[1:] if v.upper() not in _NO and not re.fullmatch(f"(?i){_POSTED}", v)]


def currency_columns(columns: Mapping[str, Collection[str]]) -> list[str]:
    """Those named for a currency, then those that hold nothing else. Each comes with values."""
    coded = (
        name
        for name, values in columns.items()
        if any(values) and all(re.fullmatch(f"(?i){_ISO_CURRENCY}|", value) for value in values)
    )
    return list(dict.fromkeys([*known_columns("currency", columns), *coded]))


def currency_column(amount: str, names: Sequence[str]) -> str | None:
    """Of the currency columns, the one that says which the column `amount` is in."""
    own = folded(amount)
    if is_named(amount, ".*AMT(in)?CCY CCY"):
        return None
    foreign = [name for name in names if _FOREIGN.search(folded(name))]
    billed = [name for name in names if name not in foreign and _BILLED.search(folded(name))]
    plain = [name for name in names if name not in foreign and name not in billed]
    if _FOREIGN.search(own):
        return next(iter([*foreign, *plain]), None)
    return next(iter(billed if _BILLED.search(own) else [*plain, *billed]), None)


def currencies_among(counts: Mapping[str, int]) -> list[str]:
    """The currencies, commonest first, by their letters, ISO numbers or signs."""
    found = [v for v in counts if re.fullmatch(r"[A-Za-z]{3}|[0-9]{2,3}|[$€£¥]", v)]
    found = [v for v in found if v.upper() not in _NO and v.strip("0")]
    usual = f"(?i){_ISO_CURRENCY}|840|978|826|392|124|0?36|756|484|[$€£¥]"
    is_currency = any(re.fullmatch(usual, value) for value in found)
    return sorted(found, key=lambda value: (-counts[value], value)) if is_currency else []
