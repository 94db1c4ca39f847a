"""A feature store and structural models for bank transaction microdata.

import bankmicro

bankmicro.refresh("my-bank")
bankmicro.open("my-bank").sql("SELECT * FROM daily_balances LIMIT 5")
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from .store.errors import (
    BankmicroError,
    DataError,
    FitError,
    StoreBusyError,
    StoreError,
    UsageError,
)

if TYPE_CHECKING:
    from . import estimation
    from .app.classify import evaluate as evaluate_classifier
    from .app.classify import train as train_classifier
    from .app.demo import demo
    from .app.forget import forget, pseudonym
    from .app.init import init
    from .app.models import fit
    from .app.point_in_time import features_at
    from .app.project import open_store as open
    from .app.refresh import RefreshReport, refresh
    from .app.rollback import rollback
    from .app.schedule import schedule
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
    "demo",
    "estimation",
    "evaluate_classifier",
    "features_at",
    "fit",
    "forget",
    "init",
    "open",
    "pseudonym",
    "refresh",
    "rollback",
    "schedule",
    "status",
    "train_classifier",
    "vacuum",
]

# Imported on first use, so that a query does not wait for the loader or the estimators.
_HOMES = {
    "RefreshReport": "app.refresh:RefreshReport",
    "Store": "store.reader:Store",
    "demo": "app.demo:demo",
    "estimation": "estimation:",
    "evaluate_classifier": "app.classify:evaluate",
    "features_at": "app.point_in_time:features_at",
    "train_classifier": "app.classify:train",
    "fit": "app.models:fit",
    "forget": "app.forget:forget",
    "pseudonym": "app.forget:pseudonym",
    "rollback": "app.rollback:rollback",
    "schedule": "app.schedule:schedule",
    "vacuum": "app.vacuum:vacuum",
    "init": "app.init:init",
    "open": "app.project:open_store",
    "refresh": "app.refresh:refresh",
    "status": "app.status:status",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home, _, attribute = _HOMES[name].partition(":")
        module = import_module(f".{home}", __name__)
        return getattr(module, attribute) if attribute else module

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
