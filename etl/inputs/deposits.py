"""The inputs of the deposits model."""

from __future__ import annotations

from ..fields import InputTable, Published

TABLES: list[InputTable] = []
PUBLISHED: list[Published] = []
