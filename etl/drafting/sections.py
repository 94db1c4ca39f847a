"""A commented `[sources.*]` section for each kind of file in the inbox."""

from __future__ import annotations

import json
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ...store.errors import DataError
from ..checking.cautions import CREDIT_WORDS, DEBIT_WORDS, UNPOSTED_WORDS
from ..fields import InputTable
from ..finding.inbox import extracts_under, family, natural_order
from ..finding.public_files import published_source
from ..mapping.aliases import known_column
from ..readers.records import plain
from ..readers.streams import Extract
from ..readers.text import marked_encoding
from ..values.dates import ORDERS
from .profiling import Profile

TO_FILL = "FILL IN"
_CODES_SHOWN = 200


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(setting: str, comment: str) -> str:
    """Values from the file may have line breaks, which would end a comment."""
    return f"{setting}  # " + re.sub(r"[\x00-\x1f\x7f]", " ", comment)


def draft_sources(project: Path) -> list[str]:
    groups: dict[str, list[Extract]] = {}
    extracts = sorted(
        extracts_under(project, project / "inbox"), key=lambda e: natural_order(e.name)
    )
    for extract in extracts:
        groups.setdefault(family(extract.name), []).append(extract)
    sections: list[str] = []
    names: set[str] = set()
    with tempfile.TemporaryDirectory() as scratch:
        for pattern, members in groups.items():
            stem = re.sub(r"[^a-z]+", "_", pattern.rpartition("/")[2].partition(".")[0].lower())
            name = stem = stem.strip("_") or "extract"
            while name in names:
                name = f"{stem}_{len(names)}" if name == stem else f"{name}_"
            names.add(name)
            # The largest file shows the most of the codes and dates.
            extract = max(members, key=Extract.size_guess)
            head = [f"[sources.{name}]", f"files = {_quoted(pattern)}"]
            sections.append("\n".join(_section(name, head, extract, Path(scratch))) + "\n")
    return sections


def _section(name: str, head: list[str], extract: Extract, scratch: Path) -> list[str]:
    about = f"# {_quoted(extract.name)}"
    try:
        profile = Profile.of(extract, scratch)
    except DataError as error:
        profile, problem = None, error.problem
    if profile is None or len(profile.columns) < 2:
        problem = "it has no separators." if profile else problem
        lines = [*head, *_layout_template(extract)]
        return [_line(about, f"was not read: {problem}"), *(f"# {line}" for line in lines)]
    if published := published_source(profile.reader.header):
        return [f"{about} loads as published, into {published[1].table}, and needs no source."]
    table, is_likely = profile.guess_table()
    columns = profile.guess_columns(table)
    lines = [
        *head,
        _line(f'table = "{table.name}"', "guess"),
        *_format_lines(profile),
        *_date_order(profile, table, columns),
        *_card_lines(columns),
        _line(
            "max_rejects = 0", "bad lines to tolerate in each file; they go to the table rejects"
        ),
        "",
        f"[sources.{name}.columns]",
        *_column_lines(profile, table, columns),
        *_skip_lines(name, profile, table),
        *_code_lines(name, profile, columns),
    ]
    if is_likely:
        return [about, *lines]
    return [
        f"{about} fits no table well. To load it, complete this:",
        *(f"# {line}".rstrip() for line in lines),
    ]


def _layout_template(extract: Extract) -> list[str]:
    try:
        encoding = marked_encoding(extract.head())
    except DataError:
        encoding = None
    return [
        'table = "transactions"',
        _line('format = "fixed"', "guess: if so, give each field from the record's layout"),
        *([_line(f'encoding = "{encoding}"', "guess")] if encoding else []),
        "layout = [",
        '  { name = "account_id", width = 10 },',
        '  { name = "posted_date", width = 8 },',
        '  { name = "amount", width = 11, type = "zoned", decimals = 2 },',
        "]",
    ]


def _format_lines(profile: Profile) -> Iterator[str]:
    """What is recognised in each file stays a comment, so that a file saved another way loads."""
    for key, value in profile.reader.settings.items():
        if key == "header" and not value:
            yield _line("header = false", "guess: the columns go by position")
        elif key != "header":
            yield _line(f"# {key} = {_quoted(value)}", "guess, made again for each file unless set")


def _card_lines(columns: dict[str, str]) -> Iterator[str]:
    if "amount" in columns and "card" in columns.get("account_id", "").lower():
        yield _line("# flip_signs = true", "if purchases are positive, as on card statements")
        yield "# To keep card numbers out of the store, set pseudonymise = true under [privacy]."


def _date_order(profile: Profile, table: InputTable, columns: dict[str, str]) -> Iterator[str]:
    doubts = []
    for field, column in columns.items():
        if table.fields[field].reads == "date":
            vote = profile.date_vote(column, table, field)
            if doubt := vote.doubt():
                doubts.append(f"in {column}, {doubt[1]}")
            elif len(leaders := vote.leaders()) == 1 and leaders[0] in ORDERS:
                yield _line(
                    f'date_order = "{ORDERS[leaders[0]]}"', f"guess: {column} is {leaders[0]}"
                )
                return
    if doubts:
        yield _line('date_order = ""', f'{TO_FILL} "mdy", "dmy" or "ymd": {doubts[0]}')


def _column_lines(profile: Profile, table: InputTable, columns: dict[str, str]) -> Iterator[str]:
    used = set(columns.values())
    for name, field in table.fields.items():
        column = columns.get(name)
        if name == "amount":
            yield from _amount_lines(profile, column, used)
        elif column is None and field.required:
            yield _line(
                f'{name} = ""', f'{TO_FILL} a column, or {{ value = "..." }}. {field.description}'
            )
        elif column is not None:
            notes = ["by name" if plain(column) == plain(name) else "guess"]
            mapping = _reference(profile, column)
            if field.reads == "date" and (
                leaders := profile.date_vote(column, table, name).leaders()
            ):
                notes.append(f"spelled {' or '.join(leaders)}")
                if len(leaders) == 1 and leaders[0] in ("excel", "CYYDDD", "CYYMMDD", "YYYYDDD"):
                    mapping = f'{{ from = {mapping}, format = "{leaders[0]}" }}'
            if name == "transaction_id":
                notes.append('if IDs start again each day, set id_scope = "day" above')
            yield _line(f"{name} = {mapping}", "; ".join(notes))
    if unused := [column for column in profile.columns if column and column not in used]:
        yield _line("#", f"not mapped, and so never stored: {', '.join(unused)}").replace(
            "#  #", "#"
        )


def _reference(profile: Profile, column: str) -> str:
    return _quoted(column) if profile.has_header else column


def _amount_lines(profile: Profile, column: str | None, used: set[str]) -> Iterator[str]:
    free = [name for name in profile.columns if name not in used]
    debits, credits = (known_column(side, free) for side in ("debit_from", "credit_from"))
    if column is None and debits and credits:
        used |= {debits, credits}
        negative = ', negative = "debit"' * (profile.share(debits, "[-(]") > 0.5)
        pair = f"credit_from = {_quoted(credits)}, debit_from = {_quoted(debits)}{negative}"
        yield _line(f"amount = {{ {pair} }}", "guess")
        return
    if column is None:
        yield _line('amount = ""', f"{TO_FILL} a column")
        return
    origin = _reference(profile, column)
    if profile.columns[column].count() and not profile.share(column, "[.,]"):
        yield "# No amount shows a decimal point. If they are in cents, add decimals = 2."
    signed = profile.share(column, "(?i)[-(<\u2212]|DR") > 0
    signs = None if signed else profile.sign_column(used)
    if signs is None:
        note = "" if signed else "; no value has a sign: if another column holds it, use sign_from"
        yield _line(
            f"amount = {origin}", f"{'by name' if plain(column) == 'amount' else 'guess'}{note}"
        )
        return
    used.add(signs)
    counts = profile.counts(signs)[:30]
    words = {value.upper() for value, _ in counts}
    known = words <= DEBIT_WORDS | CREDIT_WORDS and words & DEBIT_WORDS
    sides = {"debit": DEBIT_WORDS, "credit": CREDIT_WORDS} if known else {"debit": set()}
    lists = ", ".join(
        f"{side} = {_quoted([value for value, _ in counts if value.upper() in members])}"
        for side, members in sides.items()
    )
    seen = ", ".join(f"{_quoted(value)} ({rows:,})" for value, rows in counts)
    setting = f"amount = {{ from = {origin}, sign_from = {_reference(profile, signs)}, {lists} }}"
    yield _line(setting, "guess" if known else f"guess; {TO_FILL} the debits among {seen}")


def _skip_lines(name: str, profile: Profile, table: InputTable) -> Iterator[str]:
    for column in profile.columns if table.name == "transactions" else ():
        counts = profile.counts(column) if re.search("(?i)stat|type|flag", column) else []
        if words := [value for value, _ in counts if value.upper() in UNPOSTED_WORDS]:
            rule = f"not_posted = {{ column = {_quoted(column)}, equals = {_quoted(words)} }}"
            yield from ["", f"[sources.{name}.skip]", _line(rule, "guess")]
            return


def _code_lines(name: str, profile: Profile, columns: dict[str, str]) -> Iterator[str]:
    if "tran_code" not in columns:
        return
    yield from ["", f"[sources.{name}.codes]"]
    yield "# The codes seen. A kind is income, bill, spending, fee, transfer, interest, inquiry or"
    yield "# other. Rules give the kind of a code that is not listed."
    for code, rows in sorted(profile.counts(columns["tran_code"])[:_CODES_SHOWN]):
        yield _line(f'# {_quoted(code)} = {{ kind = "", channel = "" }}', f"{rows:,} seen")
