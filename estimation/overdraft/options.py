"""The options of `fit overdraft`."""

from __future__ import annotations

from ...store.section import Section


class Options(Section):
    """`[models.overdraft]` in bankmicro.toml."""
