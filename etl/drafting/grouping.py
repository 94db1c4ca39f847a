"""Which files are one source, and patterns that claim them and no others."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...store.errors import nearest
from ..finding.inbox import family, is_match, literal_pattern
from ..mapping.aliases import known_columns
from ..readers.records import plain
from ..readers.streams import Extract
from ..tables import INPUT_TABLES
from .profiling import Opened
from .proposal import Entry, Proposal

_NOISE = {"final", "copy", "of", "rev", "revised", "new", "v", "updated", "corrected", "q"}


def _stem(extract: Extract) -> str:
    """The letters of its name, without its date, its ending, and words such as "final"."""
    name = re.sub(r"(\.[a-z][a-z0-9]{1,6})+$", "", family(extract.name).lower())
    words = dict.fromkeys(re.findall(r"[^\W\d_]+", name.removeprefix("inbox/")))
    return "".join(word for word in words if word not in _NOISE)


def are_namesakes(one: Opened, other: Opened) -> bool:
    """Where no column gives the account, only the name tells two accounts' files apart."""
    stems = _stem(one.extract), _stem(other.extract)
    if stems[0] == stems[1]:
        return True
    return bool(known_columns("account_id", one.names)) and stems[0][:4] == stems[1][:4]


def admit(draft: Proposal, first: Opened, other: Opened) -> bool:
    """Whether the source can read `other` too, once it knows its names for the same columns."""
    if first.has_header != other.has_header or not first.has_header:
        return first.names == other.names and first.skip_lines == other.skip_lines
    ours, theirs = ({plain(name): name for name in file.names} for file in (first, other))
    free = [name for key, name in theirs.items() if key not in ours]
    renamed, absent = {}, []
    for column, field in draft.used.items():
        if plain(column) in theirs and not column.isdigit():
            continue
        if column.isdigit():  # mapped by position
            if first.names != other.names:
                return False
            continue
        role = _role(column, field, draft.table)
        twin = next(iter(known_columns(role, free, draft.table)), None) or nearest(
            column, free, 0.85
        )
        if twin:
            renamed[column] = twin
            free.remove(twin)
        elif not field or INPUT_TABLES[draft.table].fields[field].required:
            return False
        else:
            absent.append(field)
    shared = len(ours.keys() & theirs.keys()) + len(renamed)
    if shared < 0.6 * max(len(ours), len(theirs)) or "transaction_id" in absent:
        return False
    for column, twin in renamed.items():
        before = draft.other_names.get(column, Entry([])).value
        draft.other_names[column] = Entry(sorted({*before, twin}), "guess: as other files call it")
    for field in absent:
        entry = draft.columns[field]
        mapping = entry.value if isinstance(entry.value, dict) else {"from": entry.value}
        draft.columns[field] = Entry({**mapping, "optional": True}, entry.note, entry.stand_in)
    return True


def _role(column: str, field: str, table: str) -> str:
    """The names that a column goes by: its field's, or those of the part that it plays in it."""
    roles = (field, "debit_from", "credit_from", "sign_from", "fee", "sub_account", "account_type")
    return next((role for role in roles if role and known_columns(role, [column], table)), "?")


def patterns_for(members: Sequence[Extract], everything: Sequence[Extract]) -> list[str]:
    strangers = set(everything) - set(members)
    patterns: list[str] = []
    for extract in sorted(members, key=lambda extract: len(family(extract.name))):
        if any(is_match(pattern, extract) for pattern in patterns):
            continue
        wide = family(extract.name)
        narrow = re.sub(r"(?<!\[)\*", "[0-9]*", wide)
        choices = [narrow, wide] if re.search(r"/\*[^/\w]*\.\w+$", wide) else [wide, narrow]
        fitting = (
            choice
            for choice in choices
            if is_match(choice, extract) and not any(is_match(choice, e) for e in strangers)
        )
        patterns.append(next(fitting, literal_pattern(extract.name)))
    return sorted(patterns)
