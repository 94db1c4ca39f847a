"""The mapping of each field but a transaction's amount: keys, dates, rates and the rest."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import date
from typing import Any

import polars as pl

from ..fields import Field, InputTable
from ..mapping.aliases import folded, is_named
from ..readers.records import plain
from ..values import labels
from ..values.dates import ORDERS, Window, readings
from ..values.numbers import Reading, mark_evidence, read_real
from ..values.times import read_times, split_stamps, utc_offsets
from .profiling import Profile
from .proposal import TO_FILL, Entry, Proposal, blank

QUALIFIERS = ("bank_id", "account_type")
_NAMED_SPELLINGS = ("excel", "CYYDDD", "CYYMMDD", "YYYYDDD")
_PRODUCTS = {
    "checking": "dda now ck chk ckg checking sharedraft",
    "savings": "sav sv svg savings regularshare",
    "money_market": "mma mmda mm moneymarket",
    "time_deposit": "cd cds td certificate sharecertificate timedeposit",
    "credit_card": "cc ccd crd card visa mastercard creditcard",
    "loan": "ln lns il iln cl cln installment instalment",
    "mortgage": "ml mtg mtge mort",
    "line_of_credit": "loc heloc odloc creditline lineofcredit",
}
_DATES_IN_NAMES = (
    r"((?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d)",
    r"([01]\d[-_.]?[0-3]\d[-_.]?(?:19|20)\d\d)",
)


def is_native(profile: Profile, table: InputTable) -> bool:
    """Whether it was written for bankmicro, and so follows its conventions."""
    own = set(profile.names) & set(table.fields)
    return set(table.required) <= own and 2 * len(own) > len(profile.names)


def account_number(profile: Profile, table: str = "") -> str | None:
    """The other party's account is often blank, where the row's own never is."""
    named = profile.named("account_id", table)
    if profile.named("sub_account") and not named:
        named = profile.named("customer_id")  # a member's number, with a suffix for each share
    usable = (n for n in named if profile.filled(n) >= 0.9 or plain(n) == "accountid")
    return next((name for name in usable if not _is_other_partys(profile, name)), None)


def _is_other_partys(profile: Profile, column: str) -> bool:
    before = profile.names[: profile.names.index(column)][-1:]
    follows = any(is_named(name, "payee.* counterpart.* beneficiar.* partner.*") for name in before)
    is_weak = is_named(column, "kontonummer iban.*") or (follows and is_named(column, "ACCTnumber"))
    return is_weak and bool(profile.named("amount")) and len(profile.counts(column)) > 1


def needed_qualifiers(profile: Profile) -> set[str]:
    """The columns without which one account number would stand for two accounts."""
    number, needed = account_number(profile), set()
    for role in QUALIFIERS if number else ():
        if number and (column := next(iter(profile.named(role)), None)):
            pairs = pl.DataFrame({"number": profile[number], "role": profile[column]}).drop_nulls()
            needed |= {role} if pairs.unique()["number"].is_duplicated().any() else set()
    return needed


def account_columns(profile: Profile, table: str, qualifiers: Collection[str]) -> list[str]:
    """The parts of an account's key. `qualifiers` are those that some file in the inbox needs."""
    if (number := account_number(profile, table)) is None:
        return []

    def part(role: str, is_needed: bool) -> list[str]:
        names = [n for n in profile.named(role) if n != number and profile.filled(n) >= 0.9]
        return [n for n in names if is_needed or folded(n) in ("tratyp", "actype")][:1]

    if folded(number) == "accountid":
        return [number]
    bank, kind = (part(role, role in qualifiers) for role in QUALIFIERS)
    return [*bank, number, *(part("sub_account", True) or kind)]


def fits(profile: Profile, column: str, field: Field) -> bool:
    """Whether the column holds what the field reads."""
    if column == field.name and field.reads != "kind":
        return True  # so that a bad value is refused, and the column is not quietly left out
    values = profile.counts(column)
    if field.reads == "date":
        return profile.holds_dates(column, field)
    if field.reads in ("money", "real", "integer"):
        return profile.holds_numbers(column)
    if field.reads == "time":
        texts = pl.Series(list(values), dtype=pl.String)
        clocks = split_stamps(texts)[1].fill_null(texts)
        return any(not read_times(clocks, seconds).has_nulls() for seconds in (True, False))
    if field.reads == "flag":
        return all(labels.read_flag(value, None) is not None for value in values)
    if field.reads == "mcc":
        return all(labels.read_digits(value, 4, 1) for value in values)
    if field.reads == "kind":
        return all(map(labels.read_kind, values))
    return field.name != "description" or not values or profile.share(column, r"\p{L}") > 0.3


def draft_id(profile: Profile, name: str, parts: list[str], draft: Proposal) -> None:
    references = [profile.reference(part) for part in parts]
    value: Any = references if len(parts) > 1 else references[0]
    note = "by name" if value == name else "guess"
    if any(profile.share(part, r"^\d+\.0$") == 1 for part in parts):
        value, note = {"from": value, "trim": ".0"}, "guess: the IDs were saved as numbers"
    draft.columns[name] = Entry(value, note)
    draft.used |= dict.fromkeys(parts, name)


def draft_field(profile: Profile, field: Field, column: str, draft: Proposal, native: bool) -> None:
    if field.reads == "id":
        draft_id(profile, field.name, [column], draft)
        return
    options: dict[str, Any] = {}
    notes = ["by name" if plain(column) == plain(field.name) else "guess"]
    if field.reads == "date":
        options = _date_options(profile, field, column, draft, notes)
    elif field.reads == "time" and profile.share(column, r"^\d{1,6}$") == 1:
        has_seconds = profile.share(column, r"^\d{5,6}$") > 0
        options = {"format": "%H%M%S" if has_seconds else "%H%M"}
    elif field.reads == "real" and field.name.endswith(("rate", "loan_to_value")):
        options = _rate_options(profile, field, column, draft.table, native, notes)
    elif field.name == "fixed_months" and not native:
        options = _term_options(profile, column, notes)
    elif field.name == "balance" and draft.table in ("loans", "ledger_totals"):
        if (profile.cents(column) < 0).sum() > (profile.cents(column) > 0).sum():
            options, notes = {"scale": -1}, ["guess: the balances are written negative"]
    elif field.name == "product" and draft.table != "loans":
        meanings = {word: name for name, words in _PRODUCTS.items() for word in words.split()}
        known = {v: meanings[folded(v)] for v in profile.counts(column) if folded(v) in meanings}
        known = {v: name for v, name in sorted(known.items()) if labels.read_word(v) != name}
        options = {"map": known} if known else {}
        rest = (v for v in profile.counts(column) if v and folded(v) not in meanings)
        if codes := sorted(v for v in rest if len(v) <= 4 and labels.read_word(v) not in _PRODUCTS):
            notes.append(
                f"{', '.join(codes[:12])} will count as deposits: map any that is a "
                "credit_card or a loan"
            )
    reference = profile.reference(column)
    value = {"from": reference, **options} if options else reference
    draft.columns[field.name] = Entry(value, "; ".join(notes))
    draft.used.setdefault(column, field.name)


def _date_options(
    profile: Profile, field: Field, column: str, draft: Proposal, notes: list[str]
) -> dict[str, Any]:
    stamps = profile[column].drop_nulls().head(1000)
    is_unix = profile.share(column, r"^1\d{9}(\d{3})?$") == 1
    in_utc = is_unix or (utc_offsets(stamps) == 0).any() or is_named(column, ".*(utc|gmt).*")
    if in_utc and field.name == "posted_date":
        draft.hints.append(f'time_zone = "America/New_York"  # the bank\'s own: {column} is in UTC')
    if is_unix:
        return {"format": "unix"}
    vote = profile.date_vote(column, field)
    if field.name == "posted_date":
        vote.drop_far_flung()
    leaders, doubt = vote.leaders(), vote.doubt()
    notes += [f"spelled {' or '.join(leaders)}"] if leaders else []
    order = draft.settings.get("date_order")
    if doubt and not any(name in ORDERS for name in leaders):
        notes.append(f"{TO_FILL} the format: {doubt[1]}")
        return {"format": ""}
    if doubt and order is None:
        draft.settings["date_order"] = blank(f'"mdy", "dmy" or "ymd": in {column}, {doubt[1]}')
    elif not doubt and len(leaders) == 1 and leaders[0] in ORDERS and (not order or order.is_open):
        draft.settings["date_order"] = Entry(ORDERS[leaders[0]], f"guess: {column} is {leaders[0]}")
    return {"format": leaders[0]} if len(leaders) == 1 and leaders[0] in _NAMED_SPELLINGS else {}


def _rate_options(
    profile: Profile, field: Field, column: str, table: str, native: bool, notes: list[str]
) -> dict[str, Any]:
    """Percent or fraction. On a deposit, 0.05 can be either."""
    texts = profile[column].drop_nulls()
    votes = mark_evidence(texts)
    rates = read_real(texts, Reading("," if votes[","] > votes["."] else ".")).abs()
    rates = rates.filter(rates > 0).sort()
    if rates.is_empty() or profile.share(column, "%"):
        return {}
    low, high = rates[0], rates[-1]
    span = f"its values run from {low:g} to {high:g}"
    scale: float | None
    if re.search("bps?$", folded(column)):
        scale = 0.0001
    elif re.search("(?i)%|pct|percent", column):
        scale = 0.01
    elif field.name == "loan_to_value":
        scale = 0.01 if rates[len(rates) // 2] > 2 else 1
    elif high > 40:
        scale = None
    elif high > 0.36:  # no rate is that high as a fraction, not even a card's
        scale = 0.01
    else:
        scale = 1 if native or table == "loans" or low < 0.005 else None
    if scale is None:
        notes.append(f"{TO_FILL} the scale, 0.01 for percent or 1 for fractions: {span}")
        return {"scale": ""}
    unit = {1: "fractions", 0.01: "percent", 0.0001: "basis points"}[scale]
    notes[:] = [f"guess: in {unit}, as {span}"]
    return {} if scale == 1 else {"scale": scale}


def _term_options(profile: Profile, column: str, notes: list[str]) -> dict[str, Any]:
    if is_named(column, ".*(years|yrs)"):
        return {"scale": 12}
    if is_named(column, ".*(months|mths)") or (profile.cents(column) > 40 * 100).any():
        return {}
    notes.append(f"{TO_FILL} the scale, 12 for years or 1 for months")
    return {"scale": ""}


def date_in_name(name: str) -> Entry | None:
    """A mapping that takes the day from the file's name, if that has one."""
    window = Window(1950, 2099, date.today().year + 1)
    for pattern in _DATES_IN_NAMES:
        found = re.search(pattern, name)
        days = readings(found[1], window) if found else {}
        for spelling in ("YYYYMMDD", "YYYY-MM-DD", "MMDDYYYY", "MM/DD/YYYY"):
            swapped = days.get(spelling.replace("MMDD", "DDMM").replace("MM/DD", "DD/MM"))
            if spelling in days and swapped in (None, days[spelling]):
                return Entry(
                    {"file_name": pattern, "format": spelling}, "guess: from the file's name"
                )
    return None
