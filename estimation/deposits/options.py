"""The options of `fit deposits`."""

from __future__ import annotations

from ...store.section import Section


class Options(Section):
    """`[models.deposits]` in bankmicro.toml."""
