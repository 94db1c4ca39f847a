"""A feature store and structural models for bank transaction microdata.

import bankmicro

bankmicro.refresh("my-bank")
bankmicro.open("my-bank").sql("SELECT * FROM daily_balances LIMIT 5")
"""

from .store.errors import (
    BankmicroError,
    DataError,
    FitError,
    StoreBusyError,
    StoreError,
    UsageError,
)
lazy from . import estimation
lazy from .app.commands.point_in_time import features_at
lazy from .app.demo import demo
lazy from .app.models.analysis import analyse
lazy from .app.models.fitting import counterfactual, fit
lazy from .app.models.merchants import evaluate as evaluate_classifier
lazy from .app.models.merchants import train as train_classifier
lazy from .app.models.simulate import simulate
lazy from .app.monitoring.status import status
lazy from .app.project.folder import open_store as open
lazy from .app.project.init import init
lazy from .app.queries import query
lazy from .app.refresh import RefreshReport, refresh
lazy from .app.report import report
lazy from .app.upkeep.forget import forget, pseudonym
lazy from .app.upkeep.rollback import rollback
lazy from .app.upkeep.schedule import schedule
lazy from .app.upkeep.vacuum import vacuum
lazy from .app.upkeep.verify import verify
lazy from .store.reader import Store

__version__ = "0.2.0"
__all__ = [
    "BankmicroError",
    "DataError",
    "FitError",
    "RefreshReport",
    "Store",
    "StoreBusyError",
    "StoreError",
    "UsageError",
    "analyse",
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
