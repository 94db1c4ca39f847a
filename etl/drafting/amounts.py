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
from .proposal import toml
from .running_balances import Balances, Tie

_NO_AMOUNT = re.compile(
    "bal|saldo|limit|rate|last|lst|prev|prior|(?<!after)fee|tax|vat|ytd|avg|average|accr|hold|due"
    "|min|max|open|price|qty|quantity|date|time|^lat|^lon|score|reward|point"
    "|ledger|collected|available"
)
_FOREIGN_AMOUNT = re.compile("orig|foreign|local")
CODES = 200
# Beside "Deposit" and "Withdrawal", other types whose side is in no doubt.
_TYPES = dict.fromkeys(("fee", "check", "cheque", "purchase", "pos", "servicecharge"), -1)
_TYPES |= dict.fromkeys(("refund", "dividend", "directdeposit"), 1)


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
        return [name for key, name in self.mapping.items() if key in COLUMN_KEYS]


COLUMN_KEYS = ("from", "debit_from", "credit_from", "sign_from", "add", "subtract")


def amount_columns(profile: Profile) -> list[str]:
    """Those that are named for an amount, or failing any, those that may hold one."""
    usable = [n for n in profile.names if profile[n].count() or not profile.rows.height]
    named = [n for n in profile.named("amount") if n in usable and profile.holds_numbers(n)]
    # One that cannot be read is still the amount, and its trial will say why.
    named = named or [n for n in profile.named("amount") if profile.share(n, r"^\W*\d") > 0.7]
    if named:
        fullest = max(map(profile.filled, named))
        return sorted(
            named, key=lambda n: (profile.filled(n) < 0.9 * fullest, not _is_net(profile, n, named))
        )
    sides = {*profile.named("debit_from"), *profile.named("credit_from")}
    usable = [n for n in usable if n not in sides and not _NO_AMOUNT.search(folded(n))]
    worded = [n for n in usable if is_named(n, ".*AMT.*") and profile.holds_numbers(n)]
    worded = [n for n in worded if not _FOREIGN_AMOUNT.search(folded(n))] or worded
    return worded or list(filter(profile.holds_money, usable))


def _is_net(profile: Profile, column: str, others: Sequence[str]) -> bool:
    """Whether it is another amount less the fee."""
    if not is_named(column, "net.*") or (fee := fee_column(profile)) is None:
        return False
    gross = profile.cents(column) + profile.cents(fee).abs().fill_null(0)
    return any((profile.cents(other) == gross).all() for other in others)


def named_pair(profile: Profile) -> tuple[str, str] | None:
    debits, credits = (
        next(filter(profile.holds_numbers, profile.named(side)), None)
        for side in ("debit_from", "credit_from")
    )
    debits = debits or _unreadable_side(profile, "debit_from", credits)
    credits = credits or _unreadable_side(profile, "credit_from", debits)
    return (
        (debits, credits) if debits and credits and _never_both(profile, debits, credits) else None
    )


def _unreadable_side(profile: Profile, side: str, other: str | None) -> str | None:
    """One that takes turns with the `other` is still a side, and its trial will name the cell."""
    for name in profile.named(side):
        if other and (profile[name].is_null() != profile[other].is_null()).all():
            return name
    return None


def _never_both(profile: Profile, *pair: str) -> bool:
    both = (profile.cents(pair[0]) != 0) & (profile.cents(pair[1]) != 0)
    return both.sum() <= max(1, profile.rows.height // 10) and not both.fill_null(False).all()


def mostly_negative(cents: pl.Series) -> bool:
    return (cents < 0).sum() > (cents > 0).sum()


def _of_pair(profile: Profile, pair: Sequence[str], is_named: bool) -> Candidate:
    debits, credits = (profile.cents(name).fill_null(0) for name in pair)
    mapping, gap = {"credit_from": pair[1], "debit_from": pair[0]}, ""
    if (debits < 0).any() and not mostly_negative(-debits):
        mapping["negative"], debits = "debit", -debits
        if mostly_negative(credits):
            mapping["negative"], gap = "", "which side is written negative: both are"
    elif mostly_negative(credits):
        mapping["negative"], credits = "credit", -credits
    elif (debits < 0).any():
        mapping["negative"] = "reversal"
    return Candidate(mapping, credits - debits, is_named, gap)


def by_codes(profile: Profile, column: str, codes: str, sides: dict[str, int]) -> Candidate:
    cents, values = profile.cents(column), profile[codes]
    if len(set(sides.values())) < 2 and len(sides) < len(profile.counts(codes)):
        sides = {}  # with one side listed, every other code would pass for a credit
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


def _worded_sides(profile: Profile, marker: str) -> dict[str, int]:
    values = profile.counts(marker)
    sides = marks.sides_of(values)
    if set(map(str.upper, sides)) == {"D"} and not is_named(marker, ".*(dorc|dr|cr|dc|debit).*"):
        return {}  # a debit or a deposit
    return {value: _TYPES[folded(value)] for value in values if folded(value) in _TYPES} | sides


def _of_column(profile: Profile, column: str, balances: Sequence[Balances]) -> Iterator[Candidate]:
    cents = profile.cents(column)
    coded = [n for n in profile.names if n != column and profile[n].n_unique() <= CODES]
    markers = [n for n in coded if marks.gives_sides(n, profile.counts(n))]
    # A column of types may have a C for cash, beside one that has both sides.
    marker = max(markers, key=lambda n: len({*_worded_sides(profile, n).values()}), default=None)
    sides = _worded_sides(profile, marker) if marker else {}
    marker = marker if sides else None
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
    if mostly_negative(debits):
        # A file of deposits alone has no W to show what D means.
        is_odd = {"unsigned": "credit"} if sides.get("D") == 1 else {}
        yield Candidate({"from": column, **is_odd}, cents, True)
    elif mostly_negative(credits):
        yield Candidate({"from": column}, -cents, True, is_flipped=True)
    elif marker and (debits.count() or not (cents < 0).any()):
        yield by_codes(profile, column, marker, sides)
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
            yield replace(by_codes(profile, column, codes, learned), is_settled=bool(known))


def _candidates(profile: Profile, balances: Sequence[Balances]) -> Iterator[Candidate]:
    columns = amount_columns(profile)[:6]
    pairs = [_of_pair(profile, pair, True)] if (pair := named_pair(profile)) else []
    if pairs and columns:  # the pair must cover the rows that the single column does
        single = profile.cents(columns[0])
        pairs = pairs if 10 * (pairs[0].cents != 0).sum() >= 9 * (single != 0).sum() else []
    yield from pairs
    for column in columns:
        for candidate in _of_column(profile, column, balances):
            yield candidate
            if balances and not profile.share(column, "[.,]"):
                mapping = {**candidate.mapping, "decimals": 2}
                yield replace(candidate, mapping=mapping, cents=candidate.cents // 100)
    if not pairs and not profile.named("amount"):
        yield from unnamed_pairs(profile)


def unnamed_pairs(profile: Profile) -> list[Candidate]:
    """Columns that take turns to hold an amount, each way round."""
    rows = profile.rows.height
    sparse = [n for n in amount_columns(profile)[:6] if (profile.cents(n) != 0).sum() < rows]
    pairs = (pair for pair in permutations(sparse, 2) if _never_both(profile, *pair))
    return [_of_pair(profile, pair, False) for pair in pairs]


def fee_column(profile: Profile) -> str | None:
    return next((n for n in profile.named("fee") if (profile.cents(n) != 0).any()), None)


def _with_fees(profile: Profile, candidate: Candidate) -> Iterator[Candidate]:
    yield candidate
    if fee := fee_column(profile):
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
