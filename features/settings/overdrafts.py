from __future__ import annotations

from ...store.section import Section


class Overdrafts(Section):
    """The section [overdrafts]."""
