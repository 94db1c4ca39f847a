"""A source for transactions, tried against the file's own balances."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from ..checking import marks
from ..mapping.aliases import folded
from ..tables import TRANSACTIONS
from . import columns
from .amounts import Amounts, amount_columns, named_pair, read_amounts
from .profiling import Profile
from .proposal import Entry, Proposal, blank
from .signs import draft_amount
from .skipping import Skipping, dated_rows

_CODES_SHOWN = 200
_OTHER_DATES = re.compile("open|clos|birth|dob|matur|last|lst|next|due|expir|asof|orig|hire|end")


def posting_column(profile: Profile) -> str | None:
    """The likeliest by its name, or else the first column of dates that are of nothing else."""
    filled = [name for name in profile.names if profile[name].count()]
    for name in profile.named("posted_date"):
        is_unix = profile.share(name, r"^1\d{9}(\d{3})?$") == 1
        if not filled or (profile.filled(name) >= 0.3 and (is_unix or profile.holds_dates(name))):
            return name
    dated = [n for n in filled if not _OTHER_DATES.search(folded(n)) and profile.holds_dates(n)]
    dated = [n for n in dated if not profile.holds_money(n)]
    # Bare digits can be an account as well as a date.
    clear = [n for n in dated if profile.share(n, r"\D|^(19|20)\d{6}$") > 0.5]
    return next(iter(clear or [n for n in dated if "dat" in folded(n) or n.isdigit()]), None)


def text_column(profile: Profile) -> str | None:
    field = TRANSACTIONS.fields["description"]
    named = [name for name in profile.named("description") if columns.fits(profile, name, field)]
    if named or profile.named("amount") or named_pair(profile):
        # One with a handful of values, as "Details" may be, is a type of transaction.
        return min(
            named,
            key=lambda n: (
                profile.filled(n) < 0.3 or _is_code(profile, n),
                profile.filled(n) < 0.9,
            ),
            default=None,
        )
    worded = [n for n in profile.names if profile.share(n, r"\p{L}{3}") > 0.6]
    worded = [n for n in worded if not profile.holds_dates(n) and not marks.is_status(n)]
    return max(worded, key=lambda n: profile[n].unique().str.len_bytes().sum(), default=None)


def _is_code(profile: Profile, column: str) -> bool:
    is_short = profile.share(column, r"^\S*$") == 1
    return is_short and profile.rows.height > 10 and profile[column].n_unique() <= 5


def unnamed_account(profile: Profile, taken: Collection[str | None]) -> str | None:
    """With no header, a column of IDs. One that differs in every row is more likely a reference."""
    found = [
        name
        for name in (() if profile.first.has_header else profile.names)
        if name not in taken
        and profile.filled(name) == 1
        and profile.share(name, r"^[\w-]*\d{2}[\w-]*$") > 0.9
        and not profile.holds_money(name)
        and not (profile.share(name, r"\D|^(19|20)\d{6}$") and profile.holds_dates(name))
    ]
    return min(found, key=lambda name: profile.is_key([name]), default=None)


def draft_ledger(profile: Profile, draft: Proposal, qualifiers: Collection[str]) -> None:
    native, usual = columns.is_native(profile, TRANSACTIONS), profile
    dates, description = posting_column(profile), text_column(profile)
    rules = Skipping(profile, draft)
    dated = profile.where(dated_rows(profile, dates)) if dates else profile
    accounts = columns.account_columns(dated, "transactions", qualifiers)
    number = None if accounts else unnamed_account(dated, [dates, *amount_columns(profile)])
    if number and (dated.rows.height < 3 or not dated.is_key([number])):
        accounts = [number]
    rules.headings()
    rules.worded_statuses(accounts)
    if dates:
        rules.undated(dates, description)
    rules.balance_lines(description, named_pair(profile) or amount_columns(profile)[:1])
    rules.worded_rows(description, accounts)
    if (found := read_amounts(rules.profile, accounts)) and found.candidate.columns:
        before = rules.profile
        rules.other_currencies(found, usual)
        found = found if rules.profile is before else read_amounts(rules.profile, accounts)
    accounts, found = _whose_balance(rules.profile, accounts, found)
    rules.coded_statuses(found)
    profile = rules.profile

    if accounts:
        columns.draft_id(profile, "account_id", accounts, draft)
    else:
        what = 'a column, or { value = "..." } for one account, or { file_name = "..." }'
        draft.columns["account_id"] = blank(what, {"value": "?"})
    if dates:
        columns.draft_field(profile, TRANSACTIONS.fields["posted_date"], dates, draft, native)
    else:
        draft.columns["posted_date"] = blank("a column")
    draft_amount(profile, found, draft, native)
    _draft_transaction_id(profile, draft, accounts, dates)
    if description:
        columns.draft_field(profile, TRANSACTIONS.fields["description"], description, draft, native)
    _draft_the_rest(profile, draft, found, native)
    amount = draft.columns["amount"].value
    if not accounts and isinstance(amount, dict) and amount.get("unsigned") == "":
        draft.doubt = draft.doubt or "has no accounts and no signs, as a list of bills would"


def _whose_balance(
    profile: Profile, accounts: list[str], found: Amounts | None
) -> tuple[list[str], Amounts | None]:
    """A column is not the account if one balance runs through all its values, as through cards."""
    if accounts and found and found.balances and not found.tie.holds:
        alone = read_amounts(profile, [])
        if alone and alone.tie.holds and alone.tie.steps > 1:
            return [], alone
    return accounts, found


def _draft_transaction_id(
    profile: Profile, draft: Proposal, accounts: Sequence[str], dates: str | None
) -> None:
    """A wrong ID loses rows, and a missing one does not, so only a key is mapped."""
    for name in profile.named("transaction_id"):
        if name in draft.used or not dates:
            continue
        # A reversal may have the ID of what it undoes.
        key = [name, *accounts, *profile.named("is_reversal")[:1]]
        if not profile.is_key([*key, dates]) and name != "transaction_id":
            continue
        is_counter = profile.share(name, r"^0*\d{1,4}$") == 1 and (profile.cents(name) <= 100).any()
        days = profile[dates].str.head(10).n_unique()
        is_daily = (profile.is_key([*key, dates]) and not profile.is_key(key)) or (
            is_counter and days == profile.files.n_unique()
        )
        if is_counter and not is_daily and folded(name) != "transactionid":
            continue  # perhaps only the line's number, which the next file will use again
        columns.draft_id(profile, "transaction_id", [name], draft)
        if is_daily:
            draft.settings["id_scope"] = Entry("day", f"guess: {name} starts again each day")
        return


def _draft_the_rest(profile: Profile, draft: Proposal, found: Amounts | None, native: bool) -> None:
    for name, field in TRANSACTIONS.fields.items():
        if name in draft.columns or name in ("balance", "transaction_id"):
            continue
        # A column of codes may give the sign too.
        free = (
            n for n in profile.named(name) if n not in draft.used or _gives_kind(profile, n, name)
        )
        if name == "is_reversal":
            _draft_reversals(profile, draft, found)
        elif name == "is_deleted":
            _draft_deletions(profile, draft, native)
        elif column := next((n for n in free if columns.fits(profile, n, field)), None):
            columns.draft_field(profile, field, column, draft, native)
            if name == "tran_code":
                draft.codes = dict(profile.counts(column).most_common(_CODES_SHOWN))


def _gives_kind(profile: Profile, column: str, field: str) -> bool:
    is_only = profile.named(field) == [column]
    return field == "tran_code" and is_only and profile[column].n_unique() > 3


def _draft_deletions(profile: Profile, draft: Proposal, native: bool) -> None:
    """With IDs, a deletion withdraws the earlier row too. A skip rule would leave that standing."""
    field = TRANSACTIONS.fields["is_deleted"]
    column = next((n for n in profile.named(field.name) if columns.fits(profile, n, field)), None)
    if column and "transaction_id" in draft.columns:
        reference = profile.reference(column)
        draft.skip = {k: e for k, e in draft.skip.items() if e.value["column"] != reference}
        draft.used.pop(column, None)
        columns.draft_field(profile, field, column, draft, native)


def _draft_reversals(profile: Profile, draft: Proposal, found: Amounts | None) -> None:
    if (column := next(iter(profile.named("is_reversal")), None)) is None:
        return
    field = TRANSACTIONS.fields["is_reversal"]
    values = sorted(marks.reversal_values(column, profile.counts(column)))
    columns.draft_field(profile, field, column, draft, False)
    if not columns.fits(profile, column, field):
        draft.columns[field.name] = Entry(
            {"from": profile.reference(column), "true_values": values}
        )
    if not values:
        return
    if found and found.tie.steps and found.tie.share == 1:
        draft.settings["negate_reversals"] = Entry(False, "guess: they tie as they are written")
    else:
        what = "true if reversals keep the sign of what they undo, or else false"
        draft.settings["negate_reversals"] = blank(what, False)
