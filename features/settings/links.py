from __future__ import annotations

from ...store.section import Section


class Links(Section):
    """The section [links]."""
