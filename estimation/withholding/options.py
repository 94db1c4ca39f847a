"""The options of `fit withholding`."""

from __future__ import annotations

from ...store.section import Section


class Options(Section):
    """`[models.withholding]` in bankmicro.toml."""
