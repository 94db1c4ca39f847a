"""The options of `fit mortgages`."""

from __future__ import annotations

from ...store.section import Section


class Options(Section):
    """`[models.mortgages]` in bankmicro.toml."""
