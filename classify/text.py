"""From statement text to a descriptor, and from a descriptor to a merchant's name.

A descriptor is the text without what changes from one purchase to the next, so that there are
about as many descriptors as shops. A name also drops the processor, the store number and the town.
"""

from __future__ import annotations

import polars as pl

_STATES = (
    "AL|AK|AZ|AR|CA|CT|DE|DC|FL|GA|HI|ID|IL|IN|IA|KS|KY|LA|ME|MD|MA|MI|MN|MS|MO|MT|NE|NV|NH|NJ|NM"
    "|NY|NC|ND|OH|OK|OR|PA|PR|RI|SC|SD|TN|TX|UT|VT|VA|WA|WV|WI|WY|AB|BC|MB|NB|NL|NS|ON|PE|QC|SK"
)
_COUNTRY = r"(?: (?:US|USA|CAN))?"
_TOWN = (
    r"(?:(?:NORTH|SOUTH|EAST|WEST) )?"
    r"(?:(?:SAN|SANTA|LOS|LAS|EL|LA|DES|NEW|ST\.?|SAINT|FORT|FT\.?|PORT|MOUNT|MT\.?|LAKE|GRAND"
    r"|CEDAR|SIOUX|ANN|PALO|BATON|BOCA|EAU|SALT LAKE|LITTLE|CORPUS) )?"
    r"[A-Z][A-Z.'-]+"
    r"(?: (?:CITY|FALLS|RAPIDS|BEACH|SPRINGS|PARK|HEIGHTS|HILLS?|BAY|VIEW|GROVE|BLUFFS|CREEK))?"
)
# CO more often ends a company's name than an address.
_COLORADO = (
    r"(?:DENVER|BOULDER|AURORA|COLORADO SPRINGS|FORT COLLINS|LAKEWOOD|PUEBLO|LITTLETON|ENGLEWOOD"
    r"|GREELEY|LONGMONT|ARVADA|THORNTON|WESTMINSTER|GRAND JUNCTION) CO"
)
_BANK_WORDS = (
    r"POS|DBT|CRD|CHKCARD|CHECK ?CARD|CKCD|(?:DEBIT|BANK|VISA) CARD|CARD PURCHASE|POINT OF SALE"
    r"|PURCHASE|PURCH|PUR|RECURRING(?: PAYMENT)?|PREAUTHORIZED|AUTHORIZED(?: ON)?|WITH PIN|DEBIT"
    r"|DDA|ACH|(?:VISA|MC|PIN|SIG|INTERAC) (?:PURCHASE|DEBIT|DDA|REFUND|RETURN)|REFUND|RETURN"
    r"|REVERSAL|(?:POS|CARD|MERCHANT|ACH) (?:CREDIT|WITHDRAWAL|W/D)"
)
_PROCESSORS = (
    "SQ|SQU|GOSQ\\.COM|TST|PAYPAL|PP|SP|PY|IN|INT|WPY|ZTL|IZ|SUMUP|CLV|CKE|FS|BT|EB|ACT|SPO|PAR|LS"
    "|DRI|2CO|2CO\\.COM|STRIPE|TOAST|CLOVER|ZETTLE|SMK|YSI|WL|MSP|FSP|PMT"
)
_VARYING = (
    r"(?-u)\b(?:ON )?(?:\d{4}-\d\d-\d\d|\d\d?/\d\d?(?:/\d{2,4})?|\d\d[-.]\d\d[-.]\d{2,4})\b"
    r"|\b\d\d?(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)(?:\d\d){0,2}\b"
    r"|\b\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?\b"
    r"|\b(?:CARD|CRD|C#) ?(?:ENDING (?:IN )?|NO\.? ?)?[#X*]* ?\d{4}\b|\b\d*X{2,}\d{4}\b|\*{2,}\d{4}"
    r"|\b(?:REF|CONF|AUTH|TRACE|SEQ)[ #:]+[A-Z]*\d[A-Z0-9]*"
    r"| [12]\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])\b"  # an ACH entry's date, as YYMMDD
    r"|\b[A-Z]?\d{7,}\b|\d{7,}"
    r"|\b[A-Z]*\d+[A-Z]+\d[A-Z0-9]{2,}\b"
)


def descriptor_of(description: pl.Expr) -> pl.Expr:
    """In capitals, without the bank's own words, dates, times, card digits and references."""
    return (
        description.fill_null("")
        .str.to_uppercase()
        .str.replace_all(_VARYING, "")
        .str.replace(rf"^[ :*-]*(?:(?:{_BANK_WORDS})(?:[ :*#-]+|$)(?:[0-9]{{4}} +)?)+", "")
        .str.replace_all(r"\s{2,}|[\t\r\n\u00a0\u3000]", "  ")
        .str.strip_chars(" *#-:")
    )


def without_place(descriptor: pl.Expr) -> pl.Expr:
    """Drop a closing state or province, and the town, telephone or web address before it.

    Where no gap sets the town apart, it is taken to be one word, or a usual pair of words.
    """
    after_gap = rf"[^ ]  (?:[A-Z][A-Z .'-]* )?(?:{_STATES}|CO)"
    place = rf"(?:{_TOWN}|[0-9 -]{{7,}}|[^ ]+\.COM[^ ]*),? +(?:{_STATES})|{_COLORADO}"
    # A name such as SMITH  SONS CO has a gap where its ampersand was.
    is_company = descriptor.str.ends_with(" CO") & ~descriptor.str.contains(_COLORADO)
    return (
        pl.when(is_company | descriptor.str.contains(r"^(?:WWW|THE) [^ ]+ ..$|DRIVE IN$"))
        .then(descriptor)
        .when(descriptor.str.contains(rf"{after_gap}{_COUNTRY}$"))
        .then(descriptor.str.replace(r"^(.*[^ ])  .{3,}$|^(.*[^ ])  ..$", "$1$2"))
        .otherwise(descriptor.str.replace(rf"^(.*?[^ ,]),? +(?:{place}){_COUNTRY}$", "$1"))
    )


def merchant_of(descriptor: pl.Expr) -> pl.Expr:
    """Null where the descriptor has no letter."""
    name = name_of(without_place(descriptor))
    # An ACH entry goes on to say what it is, and often who paid it.
    entry = r"AUTOPAY|AUTO PAY|(?:WEB|ONLINE|ACH|BILL) ?(?:PMT|PYMT|PAY|PAYMENT)|PAYMENT|PPD|WEB ID"
    return name.str.replace(rf" (?:{entry})(?:[ :].*)?$", "").str.replace("^SP ", "")


def name_of(placeless: pl.Expr) -> pl.Expr:
    """Drop the processor before the name, and the store number with all that follows it."""
    name = (
        placeless.str.replace(rf"^(?:(?:{_PROCESSORS}) *\* *)+([^ ])", "$1")
        .str.replace(r"^#?[0-9]{4,} +", "")
        .str.replace(
            r"^(.*?[^ 0-9#*-])(?:(?: +(?:STORE|STR|NO\.?))?[ *-]*(?:#|(?: [A-Z]-?)?[0-9]{3,}).*"
            r"| *\* *[A-Z]*[0-9][A-Z0-9]*)$",
            "$1",
        )
        .str.replace_all(r"[ *]+", " ")
        .str.strip_chars(" -,.#/&")
    )
    return name.str.replace(r"^\P{L}+$", "").replace("", None)


def words_of(text: pl.Expr) -> pl.Expr:
    """Only the letters, without accents or apostrophes, and one space between words."""
    return (
        text.str.normalize("NFKD")
        .str.replace_all(r"[\u0300-\u036f'\u2019`]", "")
        .str.replace_all(r"[^\p{L}\p{M}]+", " ")
        .str.strip_chars()
    )


def with_descriptors(rows: pl.DataFrame) -> pl.DataFrame:
    """Add `descriptor`. Cleaning each row costs less than finding the distinct descriptions."""
    return rows.with_columns(descriptor=descriptor_of(pl.col("description")))
