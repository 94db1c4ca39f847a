"""What a transaction's text and channel say: who the other party is, and what the money is."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

# Appendix A.2 of Gelman, Kariv, Shapiro and Silverman. These match anywhere, even inside a word.
PAPER_KEYWORDS = (
    *("dir dep", "dirde p", "salary", "treas xxx fed", "fed sal", "payroll", "ayroll", "payrll"),
    *("payrl", "payrol", "pr payment", "adp", "dfas-cleveland", "dfas-in"),
)
PAPER_EXCLUSIONS = ("ing direct", "refund", "direct deposit advance", "dir dep adv")

# The rest match whole words, in capitals and with punctuation turned into spaces.
_PAY = (
    r"P?AYRO?LL?|PAYROL|PYRL|PRLL|SALARY|SALARIES|WAGES?|PAY ?CHECK|PAYCHK|FED SAL|PR PAYMENT"
    r"|(?:NET|REG|REGULAR) (?:PAY|SAL)|ADP|PAYCHEX|GUSTO|PAYLOCITY|PAYCOM|DFAS"
)
_DIRECT = r"DIR(?:ECT)? ?DEP(?:OSIT)?|DIRDE P"
_BONUS = r"BONUS|BNS|INCENTIVE|COMMISSIONS?"
_APPS = r"ZELLE|VENMO|CASH ?APP|APPLE CASH|POPMONEY"
_TRANSFER = r"TRANSFER|[A-Z]*XFE?R|TFR|TRNSFR|SWEEP"
_COMPANY = r"INC|LLC|LLP|LTD|PLC|CORP|CORPORATION|COMPANY|CO"
_REVERSAL = r"REVERSAL|REVERSED?|RVSL|RETURNED|ACH RETURN"

# The first that matches wins.
_CREDITS = {
    "reversal": _REVERSAL,
    "tax_refund": r"TAX ?(?:REF|RFD|RFND)[A-Z]*|[A-Z]*TAXRFD|IRS TREAS"
    r"|(?:IRS|TAX|TAXATION|REVENUE|DOR|FTB)\b.*\b(?:REFUNDS?|RFND|RFD)",
    "not_income": r"REFUNDS?|RFND|RETURN|REBATE|REIMB[A-Z]*|EXPENSES?|CASH ?BACK|CHARGEBACK"
    r"|(?:DEP|DEPOSIT|PAY|PAYDAY|PAYROLL|CASH) ADV(?:ANCE)?|LOAN (?:PROCEEDS|DISB[A-Z]*|ADVANCE)",
    "person": _APPS,
    "bonus": _BONUS,
    "benefit": r"SSA|SSI|SSDI|(?:XX)?SOC ?SEC|SOCIAL SECURITY|(?:XX)?SUPP SEC|(?:XX)?VA BENEF[A-Z]*"
    r"|VACP|UNEMP[A-Z]*|UI (?:BEN[A-Z]*|PAYMENT|PMT)|CHILD ?SUP[A-Z]*|CHILDCTC|TANF|WORKERS COMP",
    "pension": r"RET(?:IRED)? (?:PAY|NET|BEN[A-Z]*)|(?:XX)?CIV SERV|(?:XX)?RR RET",
    "pay": _PAY,
    # An employer may have these in its name, so a word for pay outranks them.
    "pension ": r"PENSIONS?|PENS|ANNUITY|ANNUITIES|RETIREMENT|RETIREE|RETIRE",
    "benefit ": r"BENEFITS?|DISABILITY",
    "not_income ": r"INTEREST|INT (?:PAID|PMT|EARNED)|DIVIDENDS?",
    "sales": r"MERCH|MERCHANT|BANKCARD|SETTLEMENT|PAYOUT",
    "person ": r"RENT|PAYPAL|ALLOWANCE",
    "direct": _DIRECT,
    "transfer": rf"{_TRANSFER}|FROM (?:SAVINGS|CHECKING|SAV|CHK)|BROKERAGE",
    "bank": r"BANK|BK|FCU|CREDIT UNION",
    "person  ": r"P2P",
    "company": _COMPANY,
}
_DEBITS = {
    "reversal": _REVERSAL,
    "subscription": r"SUBSCR[A-Z]*|MEMBERSHIP|DUES|GYM|FITNESS|STREAMING",
    "bill": r"BILL ?PAY[A-Z]*|MORTGAGE|MTG|RENT|LOAN|INSURANCE|INS|UTILITY|UTILITIES|UTIL|ELECTRIC"
    r"|ENERGY|POWER|WATER|WIRELESS|INTERNET|CABLE|TUITION",
    "transfer": _TRANSFER,
}
_CHANNELS = {
    "card": r"card|^pos$|^pos_|point_of_sale|^(?:pin|signature|debit|e_?commerce)$",
    "person": r"p2p|zelle",
    "cash": r"atm|cash",
    "check": r"check|cheque|draft$|branch|teller|counter|rdc|mobile_dep",
    "electronic": r"ach|direct|wire|eft|bill_?pay|electronic",
}
_ROUTES = {
    "card": r"POS|PURCHASE|CHECK ?CARD|CHKCARD|DEBIT CARD|DBT CRD",
    "cash": r"ATM|CASH (?:DEPOSIT|DEP|WITHDRAWAL)",
    "check": r"(?:MOBILE|REMOTE|BRANCH|TELLER|COUNTER|CHECK) (?:DEPOSIT|DEP)"
    r"|^(?:DEPOSIT|CHECK)[ 0]*$",
    "electronic": r"ACH|PPD|CCD|EFT",
}
# Words that say how money moved, and not who moved it.
_FILLER = (
    rf"{_PAY}|{_DIRECT}|{_BONUS}|{_APPS}|{_COMPANY}|ACH|PPD|CCD|WEB|EFT|POS|DES|ID|REF|TRACE|CONF"
    r"|P2P"
    r"|CREDIT|DEBIT|CR|DR|DEPOSIT|DEP|DIRECT|DD|PAY|PAYMENTS?|PMT|PYMT|ELECTRONIC|EXTERNAL|ORIG"
    r"|PREAUTHORIZED|PREAUTH|AUTHORIZED|NAME|ENTRY|DESCR|PURCHASE|CARD"
    r"|CHECK ?CARD|CHKCARD|CHECK|CHK|DBT|CRD|RECURRING|AUTO ?PAY|BILL ?PAY|ONLINE|WITHDRAWAL|ATM"
    r"|(?:MOBILE|REMOTE|BRANCH|TELLER|COUNTER|CASH) (?:CHECK )?(?:DEPOSIT|DEP)|WWW|COM"
    r"|JAN(?:UARY)?|FEB(?:RUARY)?|MAR(?:CH)?|APR(?:IL)?|MAY|JUNE?|JULY?|AUG(?:UST)?"
    r"|SEPT?(?:EMBER)?|OCT(?:OBER)?|NOV(?:EMBER)?|DEC(?:EMBER)?"
)
_JOINING = r"FROM|TO|ON|OF|THE|AND|FOR"


def words(pattern: str) -> str:
    return rf"(?-u:\b)(?:{pattern})(?-u:\b)"


def _first_match(text: pl.Expr, patterns: dict[str, str]) -> pl.Expr:
    return pl.coalesce(
        pl.when(text.str.contains(words(pattern))).then(pl.lit(label.strip()))
        for label, pattern in patterns.items()
    )


def route_of_channel(channels: pl.Series) -> pl.Series:
    """card, person, cash, check or electronic, and null for a channel that says none of these."""
    known = channels.unique().drop_nulls().to_frame("channel")
    routes = known.select(
        pl.coalesce(
            pl.when(pl.col("channel").str.contains(pattern)).then(pl.lit(route))
            for route, pattern in _CHANNELS.items()
        )
    )
    return channels.replace_strict(
        known["channel"], routes.to_series(), default=None, return_dtype=pl.String
    )


def says_card(description: pl.Expr) -> pl.Expr:
    return description.str.contains("(?i-u)" + words(_ROUTES["card"])).fill_null(False)


def has_paper_keyword(description: pl.Expr) -> pl.Expr:
    wanted, unwanted = (
        description.str.contains_any(list(phrases), ascii_case_insensitive=True)
        for phrases in (PAPER_KEYWORDS, PAPER_EXCLUSIONS)
    )
    return (wanted & ~unwanted).fill_null(False)


def has_phrase(description: pl.Expr, phrases: Sequence[str]) -> pl.Expr:
    if not phrases:
        return pl.lit(False)
    pattern = rf"(?i)(?:^|\W)(?:{'|'.join(map(pl.escape_regex, phrases))})(?:\W|$)"
    return description.str.contains(pattern).fill_null(False)


def read_descriptions(descriptions: pl.Series, credits: bool) -> pl.DataFrame:
    """For each description, a `name`, its start as `party`, a `hint` and a `worded_route`."""
    # With references masked, few texts differ, and the costly patterns see each of them once.
    masked = descriptions.fill_null("").str.replace_all(r"[0-9][0-9A-Za-z]{2,}|[0-9]{2}", "00")
    text = pl.col("masked").str.to_uppercase().str.replace_all(r"['.]", "")
    texts = masked.unique().to_frame("masked")
    texts = texts.with_columns(text=text.str.replace_all(r"[^\p{L}0-9]+", " ").str.strip_chars())
    text = pl.col("text")
    pieces = (
        text.str.replace(r" (?:DES|INDN|ENTRY DESCR|(?:PPD|CCD|WEB|CO|ORIG) ID) .*", "")
        # A word with a digit is a reference, unless it is as short as 3M.
        .str.replace_all(r"\b[1-9]\p{L}\b", "${0}_")
        .str.replace_all(rf"\b(?:[\p{{L}}0-9]*[0-9][\p{{L}}0-9]*|XX+|{_FILLER})\b", "|")
        .str.replace_all(rf"_|\b(?:{_JOINING})\b", "")
        .str.replace_all("  +", " ")
        .str.strip_chars("| ")
    )
    read = texts.with_columns(pieces=pieces).select(
        "masked",
        name=pl.col("pieces").str.replace(r" ?\|.*", ""),
        # The start of a name survives a descriptor being cut short or added to.
        party=pl.col("pieces")
        .str.replace_all(r"[| ]{2,}", " ")
        .str.extract(r"^((?:\S{1,2} )*\S+(?: \S{1,3})?)"),
        hint=_first_match(text, _CREDITS if credits else _DEBITS),
        worded_route=_first_match(text, _ROUTES),
    )
    rows = masked.to_frame("masked").join(read, on="masked", how="left", maintain_order="left")
    return rows.drop("masked")
