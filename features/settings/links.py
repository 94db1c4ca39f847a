from __future__ import annotations

from typing import Annotated

from pydantic import Field

from ...store.section import Section


class Links(Section):
    """`max_days` is how far apart the two sides of a transfer or card payment may post."""

    max_days: Annotated[int, Field(ge=0, le=31)] = 4
