"""Which of a file's columns feeds each field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...store.errors import DataError
from ..config import ColumnName, Mapping, Source
from ..readers.records import Reader, plain
from .aliases import likely_column


@dataclass(frozen=True)
class Plan:
    """`positions` gives the place in `header`, from 0, of every column that the source names."""

    header: list[str]
    fields: dict[str, Mapping]
    positions: dict[ColumnName, int]

    @property
    def wanted(self) -> list[int]:
        return sorted(set(self.positions.values()))

    def positions_of(self, field: str) -> list[int]:
        return [self.positions[name] for name in self.fields[field].names]

    @property
    def stored(self) -> list[int]:
        return sorted({at for field in self.fields for at in self.positions_of(field)})

    @property
    def unused(self) -> list[int]:
        return [at for at in range(len(self.header)) if at not in self.positions.values()]


def expected_names(source: Source) -> set[str]:
    """What to look for in the header."""
    named = [name for mapping in source.columns.values() for name in mapping.names]
    named += [name for names in source.other_names.values() for name in names]
    by_name = source.target.required if source.columns else source.target.fields
    names = [*named, *(field for field in by_name if field not in source.columns)]
    return {plain(name) for name in names if isinstance(name, str)}


def make_plan(source: Source, reader: Reader, file: str, where: str) -> Plan:
    """With no `columns`, every field loads by its own name. With them, only the required do."""
    header, table = reader.header, source.target
    present = {plain(name) for name in header}
    fields = {
        name: source.columns.get(name) or Mapping.model_validate(name)
        for name, field in table.fields.items()
        if name in source.columns
        or field.required
        or (not source.columns and plain(name) in present)
    }
    for own, mapping in list(fields.items()):
        is_absent = not all(_places(column, header, source) for column in mapping.names)
        if is_absent and mapping.optional:
            del fields[own]
        elif is_absent and own not in source.columns and (default := table.fields[own].default):
            fields[own] = Mapping.model_validate({"value": default})
    if "amount" in fields.keys() - source.columns.keys() and present & {
        "amount",
        "debit",
        "credit",
    } == {"debit", "credit"}:
        fields["amount"] = Mapping.model_validate({"debit_from": "debit", "credit_from": "credit"})
    uses = [(name, field) for field, mapping in fields.items() for name in mapping.names]
    uses += [(rule.column, f"the skip rule {name}") for name, rule in source.skip.items()]
    line = reader.above[-1].line if reader.settings.get("header") and reader.above else None
    positions = {}
    for name, use in uses:
        found = _places(name, header, source)
        if len(found) == 1:
            positions[name] = found[0]
        elif found:
            places = " and ".join(str(at + 1) for at in found)
            raise DataError(
                f'columns {places} are both called "{name}". Map {use} by its position, such as '
                f"{found[0] + 1}, {where}.",
                file=file,
                line=line,
            )
        else:
            taken = {plain(str(other)) for other, _ in uses}
            free = [column for column in header if plain(column) not in taken]
            problem = _missing(name, use, reader, free, where)
            raise DataError(problem, file=file, line=line)
    return Plan(header, fields, positions)


def _places(name: ColumnName, header: Sequence[str], source: Source) -> list[int]:
    names = [name, *source.other_names.get(str(name), ())]
    return next(filter(None, (_positions(other, header) for other in names)), [])


def _positions(name: ColumnName, header: Sequence[str]) -> list[int]:
    if isinstance(name, int):
        return [name - 1] if name <= len(header) else []
    exact = [at for at, column in enumerate(header) if column == name]
    return exact or [at for at, column in enumerate(header) if plain(column) == plain(name) != ""]


def _missing(name: ColumnName, use: str, reader: Reader, free: Sequence[str], where: str) -> str:
    header = reader.header
    if name == "":
        return f"the mapping of {use} is still to be filled in {where}."
    if isinstance(name, int):
        return f"it has {len(header)} columns, and {use} is mapped to column {name} {where}."
    if header == [str(at + 1) for at in range(len(header))]:
        return (
            f'no header with "{name}" was found. If the file has none, set header = false and map '
            f"columns by position, {where}. `bankmicro init` drafts that."
        )
    problem = f'there is no column "{name}"' + (f" for {use}." if name != use else ".")
    if match := likely_column(name, use, free):
        problem += f' The nearest is "{match}".'
    else:
        problem += f" It has: {', '.join(header[:40])}{', ...' if len(header) > 40 else ''}."
    if match and reader.settings.get("header"):
        both = f'other_names = {{ "{name}" = "{match}" }}'
        return f"{problem} Restore the column, or map {use}, or accept both with {both}, {where}."
    return f"{problem} Restore the column, or map {use} {where}."
