"""Derived tables for which SQL is the wrong tool. Each module lists its own in `TABLES`.

A module imports numba only inside its functions, so that a refresh with nothing new stays quick.
"""

from __future__ import annotations

import pkgutil
from importlib import import_module

from ...store.derivation import Definition


def definitions() -> list[Definition]:
    modules = (
        import_module(f".{found.name}", __name__) for found in pkgutil.iter_modules(__path__)
    )
    return [definition for module in modules for definition in module.TABLES]
