"""The model's tables in the store."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import Schema

OUTPUTS: list[Schema] = []
TABLES: list[Definition] = []
