"""The inputs of the atm model."""

from __future__ import annotations

from ..fields import InputTable, Published

TABLES: list[InputTable] = []
PUBLISHED: list[Published] = []
