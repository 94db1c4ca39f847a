"""Which table a file belongs in, and its source if that is not transactions."""

from __future__ import annotations

import re
from collections.abc import Collection

from ..mapping.aliases import folded, is_named
from ..readers.records import plain
from ..tables import ACCOUNTS, INPUT_TABLES
from . import columns
from .amounts import amount_columns, named_pair
from .ledgers import draft_ledger, posting_column, text_column, unnamed_account
from .profiling import Profile
from .proposal import Entry, Proposal, blank

# Patterns for whole column names, as in `aliases`.
_OF_MASTERS = (
    "(dp|ACCT)?(open|clos)(ed|e|ing)?DATE DATE(open|clos)ed? dat(op|cl)\\w* .*mat(urity)?DATE "
    ".*(last|lst|prev).*(DATE|AMT|activity|deposit) DATE(of)?(last|lst).* .*birth.* .*accrued.* "
    "(dp|current|curr|cur)?(int|interest|dividend|div)rate.* (avg|average).*BAL.* "
    "rate apy term(months)?"
)
_OF_LOANS = (
    "(loan|mortgage|mtg|borrower)(NO|AMT|TYPE|term|BAL|name|status).* .*upb .*(ltv|loantovalue).* "
    "noterate (orig(inal)?|outstanding|unpaid)(loan|principal).* origination.* .*delinq.* "
    ".*pastdue.* collateral.* (fix(ed)?(rate)?)(end|start|term|period|months).* fico.*"
)
_OF_MORTGAGES = ".*(mortgage|mtg|ltv|loantovalue|upb|escrow|property|lien).* fix(ed)?.*"
_OF_THE_LEDGER = "(gl|generalledger|ledger|nominal)(ACCT|CD|NO)(NO|CD|name|DESC)?"
_OF_OTHER_THINGS = (
    "invoice.* .*(quantity|qty|sku|unitprice|shipping|hours|budget|ticker|cusip|isin).* "
    "order(NO|DATE) (employee|emp|vendor|supplier|patient|student|policy|claim).* dueDATE "
    ".*(grosspay|netpay|salary).* hd(hold).* sw.*ACCT.* frequency symbol shares"
)
_HOLDINGS_FILE = r"mast(er)?(?!er|card)|mstr|trial|\btb\b|tape|snapshot|balances?\b|position"
_LOANS_FILE = r"loan|mortgage|mtg|servicing|^ln"
_OTHER_FILE = (
    r"\b(orders?|invoices?|payroll|budget|holds?|sales|forecast|schedule|quotes?|stops?|pending"
    r"|auths?|authori[sz]ations?|decline[sd]|disputes?|rejects?|unposted|nonpost(ed)?)\b"
)
_LEDGER_FILE = r"\bgl\b|general ?ledger|journal"
_DAY_OF = {"accounts": "as_of_date", "loans": "snapshot_date"}
_DAY_OF |= dict.fromkeys(("stated_balances", "ledger_totals"), "date")


def _count(profile: Profile, spellings: str) -> int:
    return sum(is_named(name, spellings) for name in profile.names)


def _is_called(profile: Profile, pattern: str) -> bool:
    return bool(re.search(pattern, re.sub("[^a-z]+", " ", profile.file_name.lower())))


def _column(profile: Profile, table: str, field: str) -> str | None:
    named, of = profile.named(field, table), INPUT_TABLES[table].fields[field]
    return next((name for name in named if columns.fits(profile, name, of)), None)


def _native_table(profile: Profile) -> str | None:
    """The table whose own column names it has. Where few tell, its name must say so too."""
    names, fitting = set(map(plain, profile.names)), []
    for table in INPUT_TABLES.values():
        needed = {plain(name) for name in table.required if not table.fields[name].default}
        own = len(names & set(map(plain, table.fields)))
        is_called = plain(profile.file_name).startswith(plain(table.name))
        if needed <= names and (is_called or (len(needed) > 3 and 2 * own > len(names))):
            fitting.append((is_called, own, table.name))
    return max(fitting)[2] if fitting else None


def _is_ledger(profile: Profile, accounts: list[str]) -> bool:
    """Whether its rows are movements of money, and not things that have a date and a sum."""
    dates, amounts = posting_column(profile), named_pair(profile) or amount_columns(profile)
    if not dates or not amounts:
        return False
    if not profile.first.has_header:
        number = unnamed_account(profile, [dates, *amounts])
        days = profile.date_vote(dates, ACCOUNTS.fields["opened_date"])
        one_each = number and profile.rows.height > 2 and profile.is_key([number])
        return not (one_each and min(days.spans().values(), default=0) > 45) and not _is_called(
            profile, _HOLDINGS_FILE
        )
    repeats = bool(accounts) and not profile.is_key(accounts)
    is_explicit = _count(profile, "(TRAN|post(ed|ing)?)(DATE|AMT)") > 0
    if _is_called(profile, _HOLDINGS_FILE):
        return repeats and is_explicit
    if not _count(profile, _OF_MASTERS):
        # A sum with some other name, and one row to an account, is more likely a balance.
        is_plain = bool(profile.named("amount") or named_pair(profile))
        return is_plain or repeats or is_explicit or not accounts
    has_names = bool(
        profile.named("posted_date") and (profile.named("amount") or named_pair(profile))
    )
    return has_names and (repeats or not accounts or is_explicit)


def _is_list_of_accounts(profile: Profile, accounts: list[str]) -> bool:
    """Many accounts, each once, and nothing that says what happened in them."""
    texts = [name for name in profile.named("description") if folded(name) != "name"]
    is_described = texts or profile.named("tran_code") or profile.named("transaction_id")
    is_many = profile.rows.height >= 10 * max(profile.files.n_unique(), 1)
    return bool(accounts) and is_many and profile.is_key(accounts) and not is_described


def _is_general_ledger(profile: Profile, accounts: list[str]) -> bool:
    if _is_called(profile, _LEDGER_FILE) or _count(profile, "journal(DATE|NO|line.*)"):
        return True
    if (pair := named_pair(profile)) and accounts and profile[accounts[0]].n_unique() > 2:
        rows = profile.where(profile[accounts[0]].str.contains(r"\d").fill_null(False))
        debits, credits = (rows.cents(name).abs().sum() for name in pair)
        if debits == credits != 0 and rows.is_key(accounts):  # double entry, a line to an account
            return True
    return not accounts and not text_column(profile) and _count(profile, _OF_THE_LEDGER) > 0


def _holdings_table(profile: Profile, accounts: list[str]) -> Proposal | None:
    """For a file that lists accounts, and not what happened in them."""
    has_balance = _column(profile, "accounts", "current_balance") is not None
    day = _column(profile, "stated_balances", "date")
    is_master = _count(profile, _OF_MASTERS) or _is_called(profile, "acc|mast|mstr|trial")
    known = [name for name in ACCOUNTS.fields if name != "account_id" and profile.named(name)]
    describes = set(known) - {"current_balance", "interest_rate", "as_of_date", "opened_date"}
    describes |= {name for name in profile.named("opened_date") if name != day}
    if has_balance and day and (not profile.is_key(accounts) or not describes):
        is_dated = profile.is_key([*accounts, day])
        return Proposal("stated_balances", None if is_dated else "has an account twice on one day")
    if profile.named("customer_id") and not has_balance and not _count(profile, _OF_MASTERS):
        has_roles = any(
            not is_named(name, "type (owner|holder|ownership)TYPE")
            for name in profile.named("role")
        )
        if has_roles or not profile.is_key(accounts) or _is_called(profile, "holder|owner|relat"):
            return Proposal("account_holders")
    if not profile.is_key(accounts):
        return Proposal("accounts", "has an account on several rows") if is_master else None
    if (is_master and known) or len(known) > 1 or has_balance:
        return Proposal("accounts")
    return None


def _chosen(profile: Profile, qualifiers: Collection[str]) -> Proposal | None:
    if table := _native_table(profile):
        return Proposal(table)
    accounts = columns.account_columns(profile, "", qualifiers)
    if (
        _count(profile, _OF_LOANS) > 1
        or _is_called(profile, _LOANS_FILE)
        or _count(profile, "loanNO")
    ):
        has_terms = all(_column(profile, "loans", name) for name in ("rate", "balance"))
        if has_terms and columns.account_number(profile, "loans"):
            is_mortgage = _count(profile, _OF_MORTGAGES) or _is_called(
                profile, "mortg|mtg|servicing"
            )
            doubt = "lists loans, and only mortgages belong in the table loans"
            return Proposal("loans", None if is_mortgage else doubt)
        if _is_ledger(profile, accounts) and _count(profile, "(TRAN|post(ed|ing)?)(DATE|AMT)"):
            return Proposal("transactions", "seems to be the history of loans, and not of deposits")
        return None
    if _is_general_ledger(profile, accounts):
        if _column(profile, "ledger_totals", "balance") or not posting_column(profile):
            doubt = "seems to be a general ledger, of which ledger_totals takes only deposits"
            return Proposal(
                "ledger_totals", None if profile.named("product") and not accounts else doubt
            )
        return Proposal("transactions", "seems to be the general ledger's, and not of customers")
    if _is_ledger(profile, accounts):
        # A statement's other columns may be of anything, so these must outnumber its own.
        is_explicit = _count(profile, "(card)?(TRAN|post(ed|ing)?)(DATE|AMT) .*BAL.* merchant.*")
        is_other = _count(profile, _OF_OTHER_THINGS) > is_explicit or _is_called(
            profile, _OTHER_FILE
        )
        is_bare = not accounts and not text_column(profile) and profile.first.has_header
        doubt = "has dates and amounts, but may not be a bank's transactions"
        if not is_explicit and _is_list_of_accounts(profile, accounts):
            return Proposal("transactions", "has one row to an account, as a list of them would")
        return Proposal(
            "transactions", doubt if is_other or (is_bare and not is_explicit) else None
        )
    if _count(profile, _OF_OTHER_THINGS) > 1 or _is_called(profile, _OTHER_FILE):
        return None
    if accounts:
        return _holdings_table(profile, accounts)
    day, product = _column(profile, "ledger_totals", "date"), profile.named("product")[:1]
    if day and _column(profile, "ledger_totals", "balance") and len(profile.names) <= 6:
        is_said = product or _is_called(profile, "total|ledger|deposit")
        is_sure = is_said and profile.is_key([day, *product])
        return Proposal("ledger_totals", None if is_sure else "has balances, but not of accounts")
    return None


def propose(profile: Profile, qualifiers: Collection[str]) -> Proposal | None:
    """A source for the file, unless it is like no table."""
    draft = _chosen(profile, qualifiers)
    if draft and draft.table == "transactions":
        draft_ledger(profile, draft, qualifiers)
    elif draft:
        draft_by_names(profile, draft, qualifiers)
    return draft


def draft_by_names(profile: Profile, draft: Proposal, qualifiers: Collection[str]) -> None:
    table = INPUT_TABLES[draft.table]
    native, day = columns.is_native(profile, table), _DAY_OF.get(table.name)
    own = {plain(name) for name in table.fields}
    if "account_id" in table.fields and "account_id" not in draft.columns:
        qualifiers = () if table.name == "loans" else qualifiers
        if accounts := columns.account_columns(profile, table.name, qualifiers):
            columns.draft_id(profile, "account_id", accounts, draft)
    for name, field in table.fields.items():
        if name in draft.columns:
            continue
        # A part of the account's key may be a field of its own too.
        free = [
            n
            for n in profile.named(name, table.name)
            if draft.used.get(n, "account_id") == "account_id"
        ]
        free = [n for n in free if plain(n) == plain(name) or plain(n) not in own]
        if name == "opened_date":  # a bare "date" that is the same in every row is the file's
            free = [n for n in free if folded(n) != "date" or profile[n].n_unique() > 1]
        elif name == "as_of_date" and "date" not in map(folded, draft.used):
            free += [n for n in profile.names if folded(n) == "date"]
        if column := next((n for n in free if columns.fits(profile, n, field)), None):
            columns.draft_field(profile, field, column, draft, native)
        elif name == day and (entry := columns.date_in_name(profile.file_name)):
            draft.columns[name] = entry
        elif field.default:
            draft.columns[name] = Entry({"value": field.default}, "guess: no column names it")
        elif field.required:
            draft.columns[name] = blank(f'a column, or {{ value = "..." }}. {field.description}')
