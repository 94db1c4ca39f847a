"""The options of `fit atm`."""

from __future__ import annotations

from ...store.section import Section


class Options(Section):
    """`[models.atm]` in bankmicro.toml."""
