"""The drafted amount and balance: which way they run, and what is left to be asked."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import polars as pl

from ..checking import marks
from ..mapping.aliases import is_named
from .amounts import (
    CODES,
    COLUMN_KEYS,
    Amounts,
    Candidate,
    amount_columns,
    by_codes,
    fee_column,
    mostly_negative,
    named_pair,
    unnamed_pairs,
)
from .profiling import Profile
from .proposal import TO_FILL, Entry, Proposal, blank, toml

_DEBIT_TEXT = r"(?i)\b(?:purchase|sale|pos|atm|withdrawal|checkcard|rent|fee|interest charged?)\b"
_CREDIT_TEXT = (
    r"(?i)\b(?:payroll|salary|wages|refund|thank you|payment received|deposit|direct dep|dividend"
    r"|interest (?:paid|earned)|cash ?back)\b"
)
_BACK = r"(?i)\b(?:payment|return|credit)$"
_CARD_PAYMENT = r"(?i)(?:payment|pymt|pmt|autopay).*thank|payment received|^payment$"


def _words(profile: Profile) -> pl.Series:
    names = [*profile.named("description")[:2], *profile.named("tran_code")[:1]]
    names = names or [n for n in profile.names if profile.share(n, "[A-Za-z]{3}") > 0.6]
    texts = [profile[name].fill_null("") for name in names]
    return pl.select(pl.concat_str(texts, separator=" ")).to_series() if texts else pl.Series([""])


def _agreement(profile: Profile, cents: pl.Series) -> tuple[int, int]:
    """The rows whose words agree with their sign, and those whose words do not."""
    words = _words(profile)
    is_credit = words.str.contains(_CREDIT_TEXT)
    said = is_credit.cast(pl.Int64) - (words.str.contains(_DEBIT_TEXT) & ~is_credit).cast(pl.Int64)
    return int((said * cents.sign() > 0).sum()), int((said * cents.sign() < 0).sum())


def _is_card(profile: Profile) -> bool:
    is_said = any(is_named(name, ".*(card|merchant|mcc).*") for name in profile.names)
    return is_said or _words(profile).str.contains(_CARD_PAYMENT).any()


def _is_backwards(profile: Profile, found: Amounts, is_native: bool) -> tuple[bool | None, str]:
    """Whether purchases are positive, as on a card statement, and why. None if nothing tells."""
    cents, is_card = found.candidate.cents, _is_card(profile)
    credits, rows = int((cents > 0).sum()), int((cents != 0).sum())
    agree, disagree = _agreement(profile, cents)
    why = f"{credits:,} of {rows:,} amounts are positive"
    if 2 * credits < rows or not rows:
        return (None if disagree > max(3 * agree, 2) else False), f"{why}, but the words disagree"
    has_signs = credits < rows
    # Where no amount has a sign, a payment or a return among them shows that another column does.
    is_card = is_card and (has_signs or not (agree or _words(profile).str.contains(_BACK).any()))
    if _is_borne_out(disagree, agree) and (has_signs or is_card):
        return True, f"{why}, and their words show that purchases are"
    if _is_borne_out(agree, disagree) and (has_signs or agree == rows):
        return False, why
    if is_card and not agree and credits >= 0.6 * rows and not found.tie.holds:
        return True, f"{why}, as purchases are on a card statement"
    if found.tie.holds and not is_card:
        return found.way < 0 if credits < 0.85 * rows or rows < 20 else None, why
    is_even = has_signs and credits < 0.6 * rows
    return False if is_even or (is_native and rows < 20) else None, why


def draft_amount(profile: Profile, found: Amounts | None, draft: Proposal, is_native: bool) -> None:
    """The amount and the balance, and the settings that go with them."""
    if found is None:
        draft.columns["amount"] = blank("a column")
        return
    is_tied, rivals = found.tie.holds, amount_columns(profile)
    if not is_tied and len(rivals) > 1 and not profile.named("amount") and not named_pair(profile):
        pairs = [c for c in unnamed_pairs(profile) if _is_borne_out(*_agreement(profile, c.cents))]
        if len(pairs) != 1 or len(rivals) > 2:
            draft.columns["amount"] = blank(f"one of the columns {', '.join(rivals)}, or a pair")
            return
        found = Amounts(pairs[0])
    candidate = found.candidate
    if not candidate.is_settled:
        candidate = _oriented(profile, found, draft, is_native)
    elif candidate.is_flipped:
        draft.settings["flip_signs"] = Entry(True, "guess: the rows marked as debits are positive")
    elif _may_be_own_books(profile, found):
        why = "true if a debit is money in, as in the customer's own books, or else false"
        draft.settings["flip_signs"] = blank(why, False)
    candidate = _with_decimals(
        profile, candidate, is_native or (is_tied and _has_cents(profile, found))
    )
    mapping = {
        key: profile.reference(value) if key in COLUMN_KEYS else value
        for key, value in candidate.mapping.items()
    }
    note = "by name" if list(mapping.values()) == ["amount"] else "guess"
    value = mapping["from"] if len(mapping) == 1 else mapping
    draft.columns["amount"] = Entry(
        value, f"guess; {TO_FILL} {candidate.gap}" if candidate.gap else note
    )
    draft.used |= dict.fromkeys(candidate.columns, "amount")
    if (fee := fee_column(profile)) and fee not in draft.used:
        if is_tied:
            draft.allow("fees", f"the balances show that the amount includes {fee}")
        else:
            key = "add" if mostly_negative(profile.cents(fee)) else "subtract"
            draft.hints.append(
                f"If the amount leaves out the fee, map it with {key} = {toml(fee)}."
            )
    _draft_balance(profile, found, candidate, draft)


def _is_borne_out(agree: int, disagree: int) -> bool:
    return agree > 3 * disagree


def _may_be_own_books(profile: Profile, found: Amounts) -> bool:
    """Whether debits raise the balance of what is no card, or are called payroll and the like."""
    agree, disagree = _agreement(profile, found.candidate.cents)
    rises = found.way < 0 and not _is_card(profile) and agree <= disagree
    return rises or (disagree > 2 and _is_borne_out(disagree, agree))


def _oriented(profile: Profile, found: Amounts, draft: Proposal, is_native: bool) -> Candidate:
    candidate = found.candidate
    is_backwards, why = _is_backwards(profile, found, is_native)
    if is_backwards is False:
        # The loader would take a lone D for a debit.
        is_marked = any(marks.gives_sides(n, profile.counts(n)) for n in profile.named("sign_from"))
        if is_marked and not (candidate.cents < 0).any():
            return replace(candidate, mapping={**candidate.mapping, "unsigned": "credit"})
        return candidate
    if is_backwards or (candidate.cents < 0).any():
        question = blank(f"true if purchases are positive, or else false: {why}", False)
        draft.settings["flip_signs"] = Entry(True, f"guess: {why}") if is_backwards else question
        return candidate
    column = candidate.mapping.get("from", "")
    coded = (*profile.named("sign_from"), *profile.named("tran_code"))
    if codes := next((name for name in coded if 1 < profile[name].n_unique() <= CODES), None):
        return by_codes(profile, column, codes, {})
    gap = '"debit" or "credit": no amount has a sign. If another column holds it, use sign_from'
    return replace(candidate, mapping={**candidate.mapping, "unsigned": ""}, gap=gap)


def _has_cents(profile: Profile, found: Amounts) -> bool:
    return bool(found.balances and profile.share(found.balances.column, "[.,]"))


def _with_decimals(profile: Profile, candidate: Candidate, is_known: bool) -> Candidate:
    """Amounts that never show a decimal point may be in cents."""
    columns = [candidate.mapping[k] for k in COLUMN_KEYS[:3] if k in candidate.mapping]
    if (
        is_known
        or "decimals" in candidate.mapping
        or any(profile.share(n, "[.,]") for n in columns)
    ):
        return candidate
    if is_named(columns[0], ".*(cents|minor).*"):
        return replace(candidate, mapping={**candidate.mapping, "decimals": 2})
    if profile.rows.height < 5 and not profile.share(columns[0], r"^\D?0\d"):
        return candidate
    gaps = [candidate.gap, "decimals: 2 if amounts are in cents, or else 0. None shows a point"]
    mapping = {**candidate.mapping, "decimals": ""}
    return replace(candidate, mapping=mapping, gap="; and ".join(filter(None, gaps)))


def _draft_balance(profile: Profile, found: Amounts, amount: Candidate, draft: Proposal) -> None:
    if (stated := found.balances) is None:
        draft.findings.append("It states no running balance, so its signs could not be tested.")
        return
    name, tie = stated.column, found.tie
    if not tie.steps and stated.accounts.filter(stated.cents.is_not_null()).is_duplicated().any():
        draft.findings.append(f"{name} never changes in an account, so it is no running balance.")
        return
    mapping: dict[str, Any] = {"from": profile.reference(name)}
    if found.way * (-1 if amount.is_flipped else 1) < 0:
        mapping["scale"] = -1
    if "decimals" in amount.mapping and not _has_cents(profile, found):
        mapping["decimals"] = amount.mapping["decimals"]
    value = mapping if len(mapping) > 1 else mapping["from"]
    draft.used[name] = "balance"
    draft.columns["balance"] = Entry(value, "by name" if value == "balance" else "guess")
    if tie.holds:
        draft.findings.append(f"The amounts tie to the running balance in {name}: {tie}.")
    elif not tie.steps:
        draft.findings.append(f"It has too few rows to test the amounts against {name}.")
    else:
        draft.findings.append(f"The amounts do not tie to the balance in {name}: only {tie} do.")
        if not amount.gap:
            what = f"{toml(value)} once the amount is right, or take out this line: it does not tie"
            draft.columns["balance"] = blank(what, value)
