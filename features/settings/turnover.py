from __future__ import annotations

from ...store.section import Section


class Turnover(Section):
    """The section [turnover]."""
