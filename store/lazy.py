"""A package's public names, imported on first use, so that a query does not wait for numba."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from importlib import import_module


def export_lazily(package: str, homes: Mapping[str, str]) -> None:
    """`homes` maps a name to "module", to "module:attribute", or to "module:" for the module.

    A name must differ from every module beside it, since importing that module would replace it.
    """

    def get(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home, renamed, attribute = homes[name].partition(":")
        module = import_module(f".{home}", package)
        return module if renamed and not attribute else getattr(module, attribute or name)

    names = vars(sys.modules[package])
    names.update(__getattr__=get, __dir__=lambda: sorted({*names, *homes}))
