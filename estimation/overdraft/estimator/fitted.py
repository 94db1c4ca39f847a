"""All that a fit has found, before it is reported."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ..economics.problem import Floats
from ..economics.scales import Model
from ..options import Options
from .population import Posterior
from .shards import Shard


@dataclass(frozen=True)
class Fitted:
    model: Model
    options: Options
    shards: list[Shard]
    segments: pl.DataFrame
    posterior: Posterior
    draws: Floats
    runs: list[Floats]
    funnel: list[tuple[str, int]]

    def joined(self, name: str) -> Floats:
        return np.concatenate([shard.summary[name] for shard in self.shards])

    def total(self, name: str) -> Any:
        return sum(shard.summary[name] for shard in self.shards)
