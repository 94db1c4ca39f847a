from __future__ import annotations

from ...store.section import Section


class Pay(Section):
    """The section [pay]."""
