"""Which columns give a transaction's amount, and which way its sign runs.

Each way to read them is a candidate. Stated balances choose among them where there are any, and
otherwise names and words do. What neither settles is left to be filled in.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any

import polars as pl

from ..checking import marks
from ..mapping.aliases import folded, is_named
from .profiling import Profile
from .proposal import TO_FILL, Entry, Proposal, blank, toml
from .running_balances import Balances, Tie

_NO_AMOUNT = re.compile(
    "bal|saldo|limit|rate|last|lst|prev|prior|orig|foreign|local|fee|tax|vat|ytd|avg|average|accr"
    "|hold|due|min|max|open|price|qty|quantity|date|time|lat|lon|score|reward|point"
)
_CODES = 200
_DEBIT_TEXT = r"(?i)\b(?:purchase|sale|pos|atm|withdrawal|checkcard|rent|fee|interest charged?)\b"
_CREDIT_TEXT = (
    r"(?i)\b(?:payroll|salary|wages|refund|thank you|payment received|deposit|direct dep|dividend"
    r"|interest (?:paid|earned)|cash ?back)\b"
)
_CARD_PAYMENT = r"(?i)(?:payment|pymt|pmt|autopay).*thank|payment received|^payment$"


@dataclass(frozen=True)
class Candidate:
    """`is_settled` where the file itself says which rows are debits. A `gap` is to be filled in."""

    mapping: dict[str, Any]
    cents: pl.Series
    is_settled: bool = False
    gap: str = ""
    is_flipped: bool = False

    @property
    def columns(self) -> list[str]:
        return [name for key, name in self.mapping.items() if key in _COLUMN_KEYS]


_COLUMN_KEYS = ("from", "debit_from", "credit_from", "sign_from", "add", "subtract")


def amount_columns(profile: Profile) -> list[str]:
    """Those that are named for an amount, or failing any, those that may hold one."""
    usable = [n for n in profile.names if profile[n].count()]
    named = [n for n in profile.named("amount") if n in usable and profile.holds_numbers(n)]
    loose = [n for n in usable if not _NO_AMOUNT.search(folded(n))]
    worded = [n for n in loose if is_named(n, ".*AMT.*") and profile.holds_numbers(n)]
    sides = {*profile.named("debit_from"), *profile.named("credit_from")}
    return named or [n for n in worded or filter(profile.holds_money, loose) if n not in sides]


def named_pair(profile: Profile) -> tuple[str, str] | None:
    debits, credits = (
        next(filter(profile.holds_numbers, profile.named(side)), None)
        for side in ("debit_from", "credit_from")
    )
    return (
        (debits, credits) if debits and credits and _never_both(profile, debits, credits) else None
    )


def _never_both(profile: Profile, *pair: str) -> bool:
    both = (profile.cents(pair[0]) != 0) & (profile.cents(pair[1]) != 0)
    return both.sum() <= max(1, profile.rows.height // 10) and not both.fill_null(False).all()


def _mostly_negative(cents: pl.Series) -> bool:
    return (cents < 0).sum() > (cents > 0).sum()


def _of_pair(profile: Profile, pair: Sequence[str], is_named: bool) -> Candidate:
    debits, credits = (profile.cents(name).fill_null(0) for name in pair)
    mapping, gap = {"credit_from": pair[1], "debit_from": pair[0]}, ""
    if (debits < 0).any() and not _mostly_negative(-debits):
        mapping["negative"], debits = "debit", -debits
        gap = "the signs: both columns are negative" if _mostly_negative(credits) else ""
    elif _mostly_negative(credits):
        mapping["negative"], credits = "credit", -credits
    elif (debits < 0).any():
        mapping["negative"] = "reversal"
    return Candidate(mapping, credits - debits, is_named, gap)


def _by_codes(profile: Profile, column: str, codes: str, sides: dict[str, int]) -> Candidate:
    cents, values = profile.cents(column), profile[codes]
    signs = values.replace_strict(sides, default=None, return_dtype=pl.Int64)
    lists = {s: sorted(code for code in sides if sides[code] == s) for s in (-1, 1)}
    mapping = {"from": column, "sign_from": codes, "debit": lists[-1], "credit": lists[1]}
    if (cents.filter(signs < 0) < 0).any():
        mapping["negative"] = "reversal"
    unknown = values.filter(signs.is_null() & (cents != 0)).fill_null("").alias("code")
    seen = ", ".join(
        f"{toml(v)} ({n:,})" for v, n in unknown.value_counts().sort("code").rows()[:30]
    )
    gap = seen and f"the debits{' and the credits' if sides else ''} among {seen}"
    mapping = {key: value for key, value in mapping.items() if value or key == "debit"}
    return Candidate(mapping, cents * signs.fill_null(1), True, gap)


def _learned_sides(profile: Profile, codes: str, directions: pl.Series) -> dict[str, int]:
    """The codes whose rows nearly always move the balance one way."""
    votes = pl.DataFrame({"code": profile[codes], "way": directions}).filter(pl.col("way") != 0)
    leanings = votes.drop_nulls().group_by("code").agg(pl.col("way").mean()).rows()
    return {code: 1 if leaning > 0 else -1 for code, leaning in leanings if abs(leaning) >= 0.8}


def _of_column(profile: Profile, column: str, balances: Sequence[Balances]) -> Iterator[Candidate]:
    cents = profile.cents(column)
    coded = [n for n in profile.names if n != column and profile[n].n_unique() <= _CODES]
    marker = next((n for n in coded if marks.gives_sides(n, profile.counts(n))), None)
    sides = marks.sides_of(profile.counts(marker)) if marker else {}
    if profile.share(column, "(?i)CR") and not (cents < 0).any():
        is_credit = profile[column].str.contains("(?i)CR")
        yield Candidate(
            {"from": column, "unsigned": "debit"}, cents.zip_with(is_credit, -cents), True
        )
        return
    debits, credits = (
        cents.filter(profile[marker].is_in([v for v in sides if sides[v] == side]))
        if marker
        else cents.clear()
        for side in (-1, 1)
    )
    if _mostly_negative(debits):
        # A file of deposits alone has no W to show what D means.
        is_odd = {"unsigned": "credit"} if sides.get("D") == 1 else {}
        yield Candidate({"from": column, **is_odd}, cents, True)
    elif _mostly_negative(credits):
        yield Candidate({"from": column}, -cents, True, is_flipped=True)
    elif marker and (debits.count() or not (cents < 0).any()):
        yield _by_codes(profile, column, marker, sides)
    else:
        yield Candidate({"from": column}, cents)
    if 10 * (cents < 0).sum() > len(cents):
        return
    # The amounts have no signs, and the balances may show which codes are debits.
    coded = [n for n in coded if profile.filled(n) > 0.9 and not profile.holds_money(n)]
    coded = [n for n in coded if 2 * profile[n].n_unique() <= len(cents) or n == marker]
    for stated in balances:
        directions = stated.directions(cents)
        for codes in sorted(coded, key=lambda name: (name != marker, profile[name].n_unique()))[:8]:
            learned = _learned_sides(profile, codes, directions)
            if len(set(learned.values())) < 2:
                continue
            known = sides if codes == marker else {}
            way = -1 if sum(learned.get(code, 0) * side for code, side in known.items()) < 0 else 1
            learned = {code: way * side for code, side in learned.items()} | known
            yield replace(_by_codes(profile, column, codes, learned), is_settled=bool(known))


def _candidates(profile: Profile, balances: Sequence[Balances]) -> Iterator[Candidate]:
    columns = amount_columns(profile)[:6]
    pairs = [_of_pair(profile, pair, True)] if (pair := named_pair(profile)) else []
    if (
        pairs
        and columns
        and (pairs[0].cents != 0).sum() < 0.9 * (profile.cents(columns[0]) != 0).sum()
    ):
        pairs = []
    yield from pairs
    for column in columns:
        for candidate in _of_column(profile, column, balances):
            yield candidate
            if balances and not profile.share(column, "[.,]"):
                mapping = {**candidate.mapping, "decimals": 2}
                yield replace(candidate, mapping=mapping, cents=candidate.cents // 100)
    if not pairs and not profile.named("amount"):
        sparse = [name for name in columns if (profile.cents(name) != 0).sum() < len(profile.files)]
        unnamed = (pair for pair in permutations(sparse, 2) if _never_both(profile, *pair))
        yield from (_of_pair(profile, pair, False) for pair in unnamed)


def _fee_column(profile: Profile) -> str | None:
    return next((n for n in profile.named("fee") if (profile.cents(n) != 0).any()), None)


def _with_fees(profile: Profile, candidate: Candidate) -> Iterator[Candidate]:
    yield candidate
    if fee := _fee_column(profile):
        cents = profile.cents(fee).fill_null(0) * (-1 if candidate.is_flipped else 1)
        for key, sign in (("subtract", -1), ("add", 1)):
            mapping = {**candidate.mapping, key: fee}
            yield replace(candidate, mapping=mapping, cents=candidate.cents + sign * cents)


def _stated_balances(profile: Profile, accounts: Sequence[str]) -> list[Balances]:
    named = [n for n in profile.named("balance") if profile[n].count() and profile.holds_numbers(n)]
    if not named and not profile.named("amount") and not named_pair(profile):
        named = [n for n in amount_columns(profile) if profile.filled(n) > 0.5]
    keys = [profile.files, *(profile[name].alias(str(n)) for n, name in enumerate(accounts))]
    hashes = pl.DataFrame(keys).hash_rows()
    return [Balances(name, profile.cents(name), hashes) for name in named[:4]]


@dataclass(frozen=True)
class Amounts:
    """The best candidate. `way` is -1 where the balance is what the customer owes."""

    candidate: Candidate
    balances: Balances | None = None
    tie: Tie = field(default_factory=Tie)
    way: int = 1


def read_amounts(profile: Profile, accounts: Sequence[str]) -> Amounts | None:
    balances = _stated_balances(profile, accounts)
    candidates = list(_candidates(profile, balances))
    tries = [
        Amounts(variant, stated, stated.tie(way * variant.cents), way)
        for way in (1, -1)
        for candidate in candidates
        for variant in _with_fees(profile, candidate)
        for stated in balances
        if stated.column not in variant.columns
    ]
    tied = [one for one in tries if one.tie.holds]
    if best := max(
        tied, key=lambda o: (o.tie.share, o.tie.steps, not o.candidate.gap), default=None
    ):
        return best
    if not candidates:
        return None
    named = profile.named("balance")
    first = (
        o
        for o in tries
        if o.candidate is candidates[0] and o.balances and o.balances.column in named
    )
    return next(first, Amounts(candidates[0]))


def _words(profile: Profile) -> pl.Series:
    names = [*profile.named("description")[:2], *profile.named("tran_code")[:1]]
    names = names or [n for n in profile.names if profile.share(n, "[A-Za-z]{3}") > 0.6]
    texts = [profile[name].fill_null("") for name in names]
    return pl.select(pl.concat_str(texts, separator=" ")).to_series() if texts else pl.Series([""])


def _is_backwards(profile: Profile, found: Amounts, is_native: bool) -> tuple[bool | None, str]:
    """Whether purchases are positive, as on a card statement, and why. None if nothing tells."""
    cents, words = found.candidate.cents, _words(profile)
    credits, rows = int((cents > 0).sum()), int((cents != 0).sum())
    is_credit = words.str.contains(_CREDIT_TEXT)
    said = is_credit.cast(pl.Int64) - (words.str.contains(_DEBIT_TEXT) & ~is_credit).cast(pl.Int64)
    agree, disagree = (int((said * cents.sign() == side).sum()) for side in (1, -1))
    why = f"{credits:,} of {rows:,} amounts are positive"
    if 2 * credits < rows or not rows:
        return (None if disagree > max(3 * agree, 2) else False), f"{why}, but the words disagree"
    is_card = words.str.contains(_CARD_PAYMENT).any() or any(
        is_named(name, ".*(card|merchant|mcc).*") for name in profile.names
    )
    has_signs = credits < rows
    if disagree > 3 * agree and (has_signs or is_card):
        return True, f"{why}, and their words show that purchases are"
    if agree > 3 * disagree and (has_signs or agree == rows):
        return False, why
    if is_card and not agree and credits >= 0.6 * rows and not found.tie.holds:
        return True, f"{why}, as purchases are on a card statement"
    if found.tie.holds and not is_card:
        return found.way < 0 if credits < 0.85 * rows or rows < 20 else None, why
    is_even = has_signs and credits < (0.6 if rows >= 10 else 0.75) * rows
    return False if is_even or (is_native and rows < 20) else None, why


def draft_amount(profile: Profile, found: Amounts | None, draft: Proposal, is_native: bool) -> None:
    """The amount and the balance, and the settings that go with them."""
    if found is None:
        draft.columns["amount"] = blank("a column")
        return
    candidate, is_tied = found.candidate, found.tie.holds
    rivals = amount_columns(profile)
    if (
        not is_tied
        and "from" in candidate.mapping
        and len(rivals) > 1
        and not profile.named("amount")
    ):
        draft.columns["amount"] = blank(f"one of the columns {', '.join(rivals)}, or a pair")
        return
    if not candidate.is_settled:
        candidate = _oriented(profile, found, draft, is_native)
    elif candidate.is_flipped:
        draft.settings["flip_signs"] = Entry(True, "guess: the rows marked as debits are positive")
    candidate = _with_decimals(
        profile, candidate, is_native or (is_tied and _has_cents(profile, found))
    )
    mapping = {
        key: profile.reference(value) if key in _COLUMN_KEYS else value
        for key, value in candidate.mapping.items()
    }
    note = "by name" if list(mapping.values()) == ["amount"] else "guess"
    value = mapping["from"] if len(mapping) == 1 else mapping
    draft.columns["amount"] = Entry(
        value, f"guess; {TO_FILL} {candidate.gap}" if candidate.gap else note
    )
    draft.used |= dict.fromkeys(candidate.columns, "amount")
    if (fee := _fee_column(profile)) and fee not in draft.used:
        if is_tied:
            draft.allow("fees", f"the balances show that the amount includes {fee}")
        else:
            key = "add" if _mostly_negative(profile.cents(fee)) else "subtract"
            draft.hints.append(
                f"If the amount leaves out the fee, map it with {key} = {toml(fee)}."
            )
    _draft_balance(profile, found, candidate, draft)


def _oriented(profile: Profile, found: Amounts, draft: Proposal, is_native: bool) -> Candidate:
    candidate = found.candidate
    is_backwards, why = _is_backwards(profile, found, is_native)
    if is_backwards is False:
        return candidate
    if is_backwards or (candidate.cents < 0).any():
        question = blank(f"true if purchases are positive, or else false: {why}", False)
        draft.settings["flip_signs"] = Entry(True, f"guess: {why}") if is_backwards else question
        return candidate
    column = candidate.mapping.get("from", "")
    coded = (*profile.named("sign_from"), *profile.named("tran_code"))
    if codes := next((name for name in coded if 1 < profile[name].n_unique() <= _CODES), None):
        return _by_codes(profile, column, codes, {})
    gap = '"debit" or "credit": no amount has a sign. If another column holds it, use sign_from'
    return replace(candidate, mapping={**candidate.mapping, "unsigned": ""}, gap=gap)


def _has_cents(profile: Profile, found: Amounts) -> bool:
    return bool(found.balances and profile.share(found.balances.column, "[.,]"))


def _with_decimals(profile: Profile, candidate: Candidate, is_known: bool) -> Candidate:
    """Amounts that never show a decimal point may be in cents."""
    columns = [candidate.mapping[k] for k in _COLUMN_KEYS[:3] if k in candidate.mapping]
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
