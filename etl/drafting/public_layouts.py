"""Files in the layouts that regulators prescribe, which mostly come with no header.

The sources are the NCUA's "AIRES Share Data Record Layout Specifications", and 12 CFR Part 360,
appendices A to G, for section 360.9.
"""

from __future__ import annotations

from typing import Any

from ..mapping.aliases import folded, is_named
from .columns import date_in_name
from .profiling import Profile
from .proposal import Entry, Proposal
from .table_choice import draft_by_names

_PRODUCTS = {"DDA": "checking", "NOW": "checking", "MMA": "money_market"}
_PRODUCTS |= {"SAV": "savings", "CDS": "time_deposit"}
_OWNERS = dict.fromkeys(("S", "I", "R", "IR"), "individual") | {"J": "joint"}
_OWNERS |= dict.fromkeys("PCU", "business") | {"G": "government", "B": "brokered"}
_OWNERS |= {"E": "benefit_plan", "O": "other"}
# Each field's name and position in the deposit file, and the rest of its mapping.
_DEPOSIT_FILE: dict[str, tuple[str, int, dict[str, Any]]] = {
    "bank_id": ("dpbankno", 7, {}),
    "branch_id": ("dpbranch", 10, {}),
    "product": ("dpprodcat", 15, {"map": _PRODUCTS}),
    "holder_type": ("dpownershipind", 14, {"map": _OWNERS}),
    "current_balance": ("dpcurbal", 34, {}),
    "interest_rate": ("dpintrate", 35, {}),  # a fraction, by the rule
    "maturity_date": ("dpnxtmat", 40, {"format": "YYYYMMDD"}),
    "opened_date": ("dpopendt", 41, {"format": "YYYYMMDD"}),
}


def public_layout(profile: Profile) -> Proposal | str | None:
    """The source for a file in such a layout, or what the file is, if no table takes it."""
    names, has_header = profile.names, profile.first.has_header
    if not has_header and len(names) >= 16 and set(profile.counts("1")) == {"S"}:
        return _aires_shares(profile) if profile.holds_numbers("9") else None
    if not has_header and len(names) >= 25 and set(profile.counts("1")) == {"L"}:
        return "is the NCUA's AIRES loan file, which lacks the fixed periods that loans needs."
    if not has_header and len(names) >= 41 and profile[names[14]].count():
        return _deposit_file(profile) if set(profile.counts("15")) <= set(_PRODUCTS) else None
    if not any(is_named(name, "dpacctidentifier cscustidentifier") for name in names):
        return None
    if "dpcurbal" in map(folded, names):
        return _deposit_file(profile)
    if {"cscustidentifier", "dpacctidentifier"} <= set(map(folded, names)):
        draft = _begun(
            profile, "account_holders", "the FDIC's Part 360.9 deposit-customer join file"
        )
        draft_by_names(profile, draft, ())
        return draft
    return "is one of the FDIC's Part 360.9 or Part 370 files, and not the deposit file."


def _map(profile: Profile, draft: Proposal, field: str, column: str, **options: Any) -> None:
    reference = profile.reference(column)
    draft.columns[field] = Entry(
        {"from": reference, **options} if options else reference, "by layout"
    )
    draft.used[column] = field


def _date_it(profile: Profile, draft: Proposal) -> Proposal:
    if entry := date_in_name(profile.file_name):
        draft.columns["as_of_date"] = entry
    return draft


def _aires_shares(profile: Profile) -> Proposal:
    """It has no opening date: the one in field 12 is a certificate's latest renewal."""
    draft = Proposal("accounts", findings=["It is in the layout of the NCUA's AIRES share file."])
    draft.settings["date_order"] = Entry("mdy", "by layout")
    for field, column in (("account_id", 2), ("product", 10), ("current_balance", 9)):
        _map(profile, draft, field, str(column))
    _map(profile, draft, "maturity_date", "13")
    rate = {"from": 14, "scale": 0.01}
    draft.columns["interest_rate"] = Entry(rate, "guess: in percent, as it has only three decimals")
    draft.used["14"] = "interest_rate"
    draft.hints.append('Give product a map of the share type codes: { "01" = "savings", ... }.')
    return _date_it(profile, draft)


def _begun(profile: Profile, table: str, title: str) -> Proposal:
    """With the account's key, which is all of its six fields that every row fills."""
    draft = Proposal(table, findings=[f"It is in the layout of {title}."])
    keys = [n for n in profile.names if is_named(n, r"dp(sub)?acctidentifier\d?")]
    keys = keys if profile.first.has_header else profile.names[:6]
    parts = [name for name in keys if profile.filled(name) == 1] or keys[:1]
    references = list(map(profile.reference, parts))
    draft.columns["account_id"] = Entry(references if parts[1:] else references[0], "by layout")
    draft.used |= dict.fromkeys(parts, "account_id")
    return draft


def _deposit_file(profile: Profile) -> Proposal:
    draft = _begun(profile, "accounts", "the FDIC's Part 360.9 deposit file")
    by_name = {folded(name): name for name in profile.names}
    for field, (name, position, options) in _DEPOSIT_FILE.items():
        if column := by_name.get(name if profile.first.has_header else str(position)):
            _map(profile, draft, field, column, **options)
    return _date_it(profile, draft)
