"""The parts of a description: its rail, the other party, the ACH entry, the receiver, the place."""

from __future__ import annotations

import re

import polars as pl

from ..vocabulary import vocabulary

_LAYOUTS = vocabulary("layouts")


def _pattern(written: str | list[str]) -> str:
    choices = "|".join(written) if isinstance(written, list) else re.sub(r"(?:^|\n) *", "", written)
    # ASCII word boundaries keep the regex engine on its fast path.
    return f"(?:{choices})".replace(r"\b", r"(?-u:\b)")


def _any(name: str) -> str:
    return _pattern(_LAYOUTS[name])


_EDGE = r"(?-u:\b)"
_GAP = r"(?:[ :*#,/-]+|$)"
_NUMBER = r"(?:ON |@ *)?[#X*]*[0-9][0-9/:.-]{2,}(?: ?[AP]M|[AP])?"
_TRAILER = rf"(?:{_any('trailers')}|(?:ON )?[#X*]*[0-9][0-9/:.-]{{2,}})"
_LEADS = rf"^[ :*-]*(?:[0-9]{{3,}} +)?(?:{_any('leads')}{_GAP}(?:{_NUMBER}{_GAP})*)+"
_PROCESSOR = rf"^(?:{_any('processors')} *\* *)+([^ ])"
_ENTRY = rf"{_EDGE}(?:{_any('entries')}|{_any('companies')}){_EDGE}"
_COLORADO = f"{_any('colorado')} CO"
_COUNTRY = r"(?: ?(?:US|USA)| CAN)?"
_TOWN = (
    rf"(?:(?:NORTH|SOUTH|EAST|WEST) )?(?:{_any('town_starts')} )?"
    rf"[A-Z][A-Z.'-]+(?: {_any('town_ends')})?"
)
_STREET = r" [0-9]+ (?:[NSEW] )?[A-Z0-9]+ (?:ST|AVE|RD|BLVD|HWY|PKWY|STREET|ROAD)(?: |$)"
_VARYING = (
    r"(?-u)\b(?:ON )?(?:\d{4}-\d\d-\d\d|\d\d?/\d\d?(?:/\d{2,4})?|\d\d[-.]\d\d[-.]\d{2,4})\b"
    r"|\b\d\d?(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)(?:\d\d){0,2}\b"
    r"|(?:@ ?)?\b\d\d?:\d\d(?::\d\d)?(?: ?[AP]M|[AP])?\b"
    r"|\b(?:CARD|CRD|C#) ?(?:ENDING (?:IN )?|NO\.? ?|NBR[: -]*)?[#X*]* ?\d{4}\b"
    r"|\b(?:CARD )?(?:[PS]|\d*)X{2,}(?:/X{2,})*\d*\b|\*{2,}\d{4,}"
    r"|\b(?:REF|CONF|AUTH|TRACE|SEQ)[ #:]+[A-Z]*\d[A-Z0-9]*"
    r"| [12]\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])\b"  # an ACH entry's date, as YYMMDD
    r"|\b[A-Z]?\d{7,}\b|\d{7,}"
    r"|\b[A-Z]*\d+[A-Z]+\d[A-Z0-9]{2,}\b"
)
CARDS = ("card", "recurring_card")

text, head, rail, name = map(pl.col, ("text", "head", "rail", "name"))


def _first_match(texts: pl.Expr, patterns: dict[str, str]) -> pl.Expr:
    return pl.coalesce(
        pl.when(texts.str.contains(_pattern(pattern))).then(pl.lit(key.removesuffix("_by_words")))
        for key, pattern in patterns.items()
    )


def rail_of_channel(channel: pl.Expr) -> pl.Expr:
    return _first_match(channel, _LAYOUTS["channels"])


def printed_mcc(description: pl.Expr) -> pl.Expr:
    return pl.coalesce(description.str.extract(_pattern(p)) for p in _LAYOUTS["printed_mccs"])


def _spaced(texts: pl.Expr) -> pl.Expr:
    """Any blank is a space, and a wider gap, which may set a town apart, is two."""
    return texts.str.replace_all(r"\s{2,}|[\t\r\n]", "  ").str.replace_all(r"[^\S ]", " ")


def descriptor_of(description: pl.Expr) -> pl.Expr:
    """In capitals, without the bank's own words, dates, times, card digits and references."""
    steady = description.fill_null("").str.to_uppercase().str.replace_all(r"[^\S \t\r\n]", " ")
    # Where no place comes before them, what look like closing words may be a bank's opening ones.
    closing = rf"( (?:{_any('states')}|CO){_COUNTRY})(?:[ ,-]+{_TRAILER})+ *$"
    steady = steady.str.replace(_LEADS, "").str.replace(closing, "$1")
    steady = steady.str.replace_all(_VARYING, "").str.replace(_LEADS, "")
    return steady.str.replace_all(r"\s{2,}|[\t\r\n]", "  ").str.strip_chars(" *#-:")


def without_place(descriptor: pl.Expr) -> pl.Expr:
    """Drop a closing state or province, and the town, telephone or web address before it.

    Where no gap sets the town apart, it is taken to be one word, or a usual pair of words.
    """
    states = _any("states")
    after_gap = rf"[^ ]  (?:(?:[A-Z][A-Z .'-]* )?(?:{states}|CO)|[A-Z][A-Z .'-]{{11,}}{states}US)"
    place = rf"(?:{_TOWN}|[0-9 -]{{7,}}|[^ ]+\.COM[^ ]*),? +(?:\* *)?{states}|{_COLORADO}"
    # A name such as SMITH  SONS CO has a gap where its ampersand was.
    is_company = descriptor.str.ends_with(" CO") & ~descriptor.str.contains(_COLORADO)
    return (
        pl.when(is_company | descriptor.str.contains(r"^(?:WWW|THE) [^ ]+ ..$|DRIVE IN$| OF ..$"))
        .then(descriptor)
        .when(descriptor.str.contains(rf"{after_gap}{_COUNTRY}$"))
        .then(descriptor.str.replace(r"^(.*[^ ])  .{3,}$|^(.*[^ ])  ..$", "$1$2"))
        .otherwise(descriptor.str.replace(rf"^(.*?[^ ,]),? +(?:{place}){_COUNTRY}$", "$1"))
    )


def name_of(placeless: pl.Expr) -> pl.Expr:
    """Drop the processor before a shop's name, and the store number with all that follows it."""
    shop = (
        placeless.str.replace(_PROCESSOR, "$1")
        .str.replace(r"^#?(?:[0-9]{4,}|000) +", "")
        .str.replace(
            r"^(.*?[^ 0-9#*-])(?:(?: +(?:STORE|STR|NO\.?))?[ *-]*(?:#|(?: [A-Z]-?)?[0-9]{3,}).*"
            r"| *\* *[A-Z]*[0-9][A-Z0-9]*)$",
            "$1",
        )
        .str.replace_all(r"[ *]+", " ")
        .str.strip_chars(" -,.#/&")
    )
    return shop.str.replace(r"^\P{L}+$", "").replace("", None)


def without_street(texts: pl.Expr) -> pl.Expr:
    return texts.str.replace(_STREET, " # ")


def words_of(texts: pl.Expr) -> pl.Expr:
    """Only the letters, without accents or apostrophes, and one space between words."""
    return (
        texts.str.normalize("NFKD")
        .str.replace_all(r"[\u0300-\u036f'\u2019`]", "")
        .str.replace_all(r"[^\p{L}\p{M}]+", " ")
        .str.strip_chars()
    )


def _tidy(part: pl.Expr) -> pl.Expr:
    return part.str.replace_all(" +", " ").str.strip_chars(" -,.#/&*:;=@$()\"'").replace("", None)


def _party(named: pl.Expr) -> pl.Expr:
    """The first stretch of words that are neither references nor say what the payment is."""
    references = (
        r"(?:CONF(?:IRMATION)?|REF) ?# ?[^ ;]+|(?: (?:STORE|STR|NO\.?))? *#[0-9 ]*|(?: [A-Z]-)?000+"
        rf"|{_EDGE}[A-Z]{{1,3}}[0-9][A-Z0-9]*|[;:]| - |\.\.\."
    )
    pieces = (
        named.str.replace(_PROCESSOR, "$1")
        .str.replace_all(f"{_ENTRY}|{references}", "|")
        .str.replace_all(r"[ *]+", " ")
        .str.replace_all(r"(?:^|\|)[^\p{L}|]*(?:(?:TO|FROM|FRM|ON|FOR|BY|WITH|VIA)(?: |$))+", "|")
        .str.replace_all(r"(?: (?:TO|FROM|ON|FOR|BY|OF|AND))+ ?(?:\||$)", "|")
    )
    return _tidy(pieces.str.extract(r"[^|]*\p{L}[^|]*[\p{L}0-9][^|]*|[^|]*[0-9]\p{L}[^|]*", 0))


def parts(shapes: pl.Series) -> pl.DataFrame:
    """For each of the `shapes`: `rail`, `name`, `entry`, `receiver` and `place`.

    `text` is all of it that is evidence of what the money is, `head` is that without the bank's
    opening words, and `label` is the name with the words that follow it, such as PAYMENT.
    """
    rows = shapes.to_frame("text").lazy().select(_spaced(text.str.to_uppercase()).str.strip_chars())
    for wording, usual in _LAYOUTS["rewordings"].items():
        rows = rows.select(text.str.replace_all(_pattern(wording), usual))
    for remark in _LAYOUTS["remarks"]:
        rows = rows.select(text.str.replace(_pattern(remark), "$1"))
    marked, receiver, by_wallet = map(pl.col, ("marked", "receiver", "by_wallet"))
    rows = rows.with_columns(
        rail=_first_match(text.str.replace_all("  ", " ", literal=True), _LAYOUTS["rails"]),
        head=text.str.replace(_LEADS, ""),
    ).with_columns(
        by_wallet=head.str.contains(_any("wallet")),
        marked=head.str.replace(_any("wallet"), "PAYPAL *").str.replace_all(
            _EDGE + _any("labels"), "|$0"
        ),
    )
    # With no labels, an ACH entry ends with its date, the receiver's number, and the receiver.
    unlabelled = (
        pl.when(by_wallet)
        .then(head.str.extract(r" 000000 [^ ]+.*? ([A-Z'-]+,? (?:[A-Z] )?[A-Z'-]+)$"))
        .otherwise(head.str.extract(r" 000000 +(?:.*[0-9][^ ]* +)?([A-Z][^0-9:]*)$"))
    )
    rows = rows.with_columns(
        entry=_tidy(marked.str.extract(_any("entry_label") + r"([^|]*)")),
        receiver=pl.coalesce(
            marked.str.extract(_any("receiver_label") + r" *([^|]*)"),
            pl.when(rail == "ach").then(unlabelled),
        ),
    )
    unsigned = pl.when(receiver.str.len_bytes() > 0)
    rows = rows.with_columns(
        text=unsigned.then(_without(text, receiver)).otherwise(text),
        head=marked.str.replace(r" *\|.*", "").str.strip_suffix(receiver.fill_null("")),
        receiver=_tidy(receiver.str.replace_all("[0-9]+", "")),
    )
    bare, placeless, place = map(pl.col, ("bare", "placeless", "place"))
    may_have_place = rail.is_null() | rail.is_in([*CARDS, "atm", "push"])
    rows = (
        rows.with_columns(bare=head.str.replace(rf"(?:[ ,]+{_TRAILER})+ *$", ""))
        .with_columns(without_street(bare))
        .with_columns(placeless=without_place(pl.when(may_have_place).then(bare)))
        .with_columns(
            place=_tidy(bare.str.strip_prefix(placeless).str.replace_all(r"[0-9-]{3,}|[*,]", " "))
        )
    )
    # Some banks print only a shop, its place, and a number or a date.
    like_card = place.is_not_null() & head.str.contains("000|#") & ~head.str.contains(_ENTRY)
    rows = rows.with_columns(rail=rail.fill_null(pl.when(like_card).then(pl.lit("card"))))
    on_card = rail.is_in(CARDS).fill_null(False)
    shop = name_of(pl.when(on_card).then(placeless))
    shop = shop.str.replace_all(rf"^{_any('shop_starts')} |,? {_any('companies')}$", "")
    other = (
        pl.when(rail.is_null())
        .then(placeless)
        .when(rail == "push")
        .then(bare.str.replace(rf" +{_any('states')}$", ""))
        .when(~on_card)
        .then(bare)
    )
    worded = pl.when(~on_card).then(head).str.extract(rf". ({_ENTRY}(?: +{_ENTRY})*)")
    entry = pl.col("entry")
    rows = rows.with_columns(entry.fill_null(_tidy(worded)), name=pl.coalesce(shop, _party(other)))
    no_entry = rf"{_EDGE}(?:{_any('companies')}|CONF|X{{2,}}0*){_EDGE}"
    return rows.select(
        *("text", "head", "rail", "name", "receiver"),
        place=pl.when(rail.ne_missing("push")).then(place),
        entry=pl.when(rail == "ach").then(_tidy(entry.str.replace_all(no_entry, ""))),
        label=pl.concat_str(name, entry, separator=" ", ignore_nulls=True),
    ).collect()


def _without(whole: pl.Expr, part: pl.Expr) -> pl.Expr:
    """The text before the last place at which the part stands."""
    return whole.str.reverse().str.splitn(part.str.reverse(), 2).struct[1].str.reverse()
