"""A feature store and structural models for bank transaction microdata.

import bankmicro

bankmicro.refresh("my-bank")
bankmicro.open("my-bank").sql("SELECT * FROM daily_balances LIMIT 5")
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from .store.errors import (
    BankmicroError,
    DataError,
    FitError,
    StoreBusyError,
    StoreError,
    UsageError,
)
from .store.lazy import export_lazily

if TYPE_CHECKING:
    from . import estimation
    from .app.commands.point_in_time import features_at
    from .app.demo import demo
    from .app.models.fitting import counterfactual, fit
    from .app.models.merchants import evaluate as evaluate_classifier
    from .app.models.merchants import train as train_classifier
    from .app.models.simulate import simulate
    from .app.monitoring.status import status
    from .app.project.folder import open_store as open
    from .app.project.init import init
    from .app.queries import query
    from .app.refresh import RefreshReport, refresh
    from .app.report import report
    from .app.upkeep.forget import forget, pseudonym
    from .app.upkeep.rollback import rollback
    from .app.upkeep.schedule import schedule
    from .app.upkeep.vacuum import vacuum
    from .app.upkeep.verify import verify
    from .store.reader import Store

__version__ = "0.1.0"
__all__ = [
    "BankmicroError",
    "DataError",
    "FitError",
    "RefreshReport",
    "Store",
    "StoreBusyError",
    "StoreError",
    "UsageError",
    "counterfactual",
    "demo",
    "estimation",
    "evaluate_classifier",
    "features_at",
    "fit",
    "forget",
    "init",
    "open",
    "pseudonym",
    "query",
    "refresh",
    "report",
    "rollback",
    "schedule",
    "simulate",
    "status",
    "train_classifier",
    "vacuum",
    "verify",
]

if not TYPE_CHECKING:
    export_lazily(
        __name__,
        {
            "RefreshReport": "app.refresh",
            "Store": "store.reader",
            "counterfactual": "app.models.fitting",
            "demo": "app.demo",
            "estimation": "estimation:",
            "evaluate_classifier": "app.models.merchants:evaluate",
            "features_at": "app.commands.point_in_time",
            "fit": "app.models.fitting",
            "forget": "app.upkeep.forget",
            "init": "app.project.init",
            "open": "app.project.folder:open_store",
            "pseudonym": "app.upkeep.forget",
            "query": "app.queries",
            "refresh": "app.refresh",
            "report": "app.report",
            "rollback": "app.upkeep.rollback",
            "schedule": "app.upkeep.schedule",
            "simulate": "app.models.simulate",
            "status": "app.monitoring.status",
            "train_classifier": "app.models.merchants:train",
            "vacuum": "app.upkeep.vacuum",
            "verify": "app.upkeep.verify",
        },
    )
