"""Sources whose files have stopped coming."""

from __future__ import annotations

import statistics
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from itertools import pairwise

import polars as pl

from ...etl.config import Source

# A weekend with a holiday is not a stop.
_LEAST_DAYS = 4


def stale_sources(
    loads: pl.DataFrame, sources: Mapping[str, Source], now: datetime
) -> Iterator[str]:
    """With no `max_age_days`, a source that has loaded on three days may skip two usual gaps."""
    for (name,), rows in sorted(loads.partition_by("source", as_dict=True).items()):
        times: list[datetime] = sorted(rows["loaded_at"])
        days = sorted({time.date() for time in times})
        limit = sources[name].max_age_days if name in sources else None
        if limit is None and len(days) >= 3 and (name in sources or not sources):
            usual = statistics.median((b - a).days for a, b in pairwise(days[-10:]))
            limit = max(3 * usual, _LEAST_DAYS)
        if limit and now - times[-1] > timedelta(days=limit):
            yield (
                f"The source {name} is stale: its last new file came {(now - times[-1]).days} days "
                f"ago. Check its feed, or set max_age_days under [sources.{name}] (0 for no limit)."
            )
