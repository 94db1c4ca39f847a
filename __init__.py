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
    from .app.classify import evaluate as evaluate_classifier
    from .app.classify import train as train_classifier
    from .app.demo import demo
    from .app.forget import forget, pseudonym
    from .app.init import init
    from .app.models import counterfactual, fit
    from .app.point_in_time import features_at
    from .app.project import open_store as open
    from .app.queries import query
    from .app.refresh import RefreshReport, refresh
    from .app.report import report
    from .app.rollback import rollback
    from .app.schedule import schedule
    from .app.simulate import simulate
    from .app.status import status
    from .app.vacuum import vacuum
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
]

if not TYPE_CHECKING:
    export_lazily(
        __name__,
        {
            "RefreshReport": "app.refresh",
            "Store": "store.reader",
            "counterfactual": "app.models",
            "demo": "app.demo",
            "estimation": "estimation:",
            "evaluate_classifier": "app.classify:evaluate",
            "features_at": "app.point_in_time",
            "fit": "app.models",
            "forget": "app.forget",
            "init": "app.init",
            "open": "app.project:open_store",
            "pseudonym": "app.forget",
            "query": "app.queries",
            "refresh": "app.refresh",
            "report": "app.report",
            "rollback": "app.rollback",
            "schedule": "app.schedule",
            "simulate": "app.simulate",
            "status": "app.status",
            "train_classifier": "app.classify:train",
            "vacuum": "app.vacuum",
        },
    )
