from __future__ import annotations

from ..store.section import Section


class Categories(Section):
    """The section [categories]."""
