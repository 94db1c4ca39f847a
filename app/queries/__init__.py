"""Ready queries, one to a .sql file.

A file's header has the `question`, the table that it `needs` to be filled, and the values that it
reads as `$name`: `required` ones, which are text, and `defaults`, which are counts.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from ...sql import read_files
from ...store.errors import UsageError, did_you_mean
from ...store.reader import Store
from ..project.folder import Folder, open_store

if TYPE_CHECKING:
    import polars as pl

_LARGEST = 100_000


@dataclass(frozen=True)
class ReadyQuery:
    name: str
    sql: str
    question: str
    needs: str
    required: Sequence[str] = ()
    defaults: Mapping[str, int] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def values(self, given: Mapping[str, object]) -> dict[str, object]:
        names = [*self.required, *self.defaults]
        for name in given.keys() - set(names):
            hint = did_you_mean(name, names) if names else "It takes none."
            raise UsageError(f'{self.name} has no value "{name}". {hint}')
        for name in set(self.required) - given.keys():
            raise UsageError(f"{self.name} needs the {name}. Add --set {name}=VALUE.")
        values: dict[str, object] = {name: str(given[name]) for name in self.required}
        for name, default in self.defaults.items():
            count = str(given.get(name, default))
            if not (count.isdecimal() and 1 <= int(count) <= _LARGEST):
                raise UsageError(f'{name} is a whole number from 1 to {_LARGEST:,}, not "{count}".')
            values[name] = int(count)
        return values

    def lacks(self, store: Store) -> list[str]:
        """Why the answer is empty, if the cause is missing data."""
        table = store.table(self.needs)
        return [] if table.rows else [f"{self.needs} is empty. It needs {table.schema.needs}."]


def ready_queries() -> dict[str, ReadyQuery]:
    return {name: ReadyQuery(name, sql, **header) for name, header, sql in read_files(__name__)}


def ready_query(name: str) -> ReadyQuery:
    found, name = ready_queries(), name.replace("-", "_")
    if name not in found:
        raise UsageError(f'There is no ready query "{name}". {did_you_mean(name, found)}')
    return found[name]


def describe_queries() -> str:
    lines = []
    for found in ready_queries().values():
        values = [f" --set {name}=..." for name in found.required]
        values += [f" [--set {name}={count}]" for name, count in found.defaults.items()]
        lines.append(f"{found.name}{''.join(values)}\n    {found.question}")
    return "\n".join(lines)


def query(
    name: str, folder: Folder = ".", *, as_of: int | None = None, **values: object
) -> pl.DataFrame:
    """Run a ready query. `bankmicro query` lists them, with the `values` that each takes."""
    ready = ready_query(name)
    return open_store(folder, as_of=as_of).built_in().sql(ready.sql, ready.values(values))
