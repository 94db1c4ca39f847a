"""The derived tables that hold merchant categories."""

from __future__ import annotations

from ..store.derivation import Definition

TABLES: list[Definition] = []
