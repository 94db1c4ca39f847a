"""How what a fit leaves for its counterfactuals is kept among its diagnostics."""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ....store.errors import FitError

if TYPE_CHECKING:
    from ..economics.renewals import OwnBook
    from .fitted import Fitted

KEY, FORMAT = "_model", 1
# Imported by name, so that one lender's fit never loads the code for a market.
_HOMES = {
    "OwnBook": "..economics.renewals",
    "Retention": "..economics.renewals",
    "Fitted": ".fitted",
    "Period": ".fitted",
    "Game": "..economics.dynamics",
    "Market": "..economics.market",
    "Policies": "..economics.policies",
    "States": "..economics.states",
    "Menu": "..data.menu",
}


def stored(model: Fitted | OwnBook | None, lacking: str) -> dict[str, Any]:
    """`lacking` says why a counterfactual that needs more cannot run."""
    return {KEY: {"format": FORMAT, "model": _packed(model), "lacking": lacking}}


def restored(diagnostics: dict[str, Any]) -> tuple[Fitted | OwnBook | None, str]:
    if diagnostics.get(KEY, {}).get("format") != FORMAT:
        raise FitError("This is not a fit of mortgages. Run `bankmicro fit mortgages`.")
    return _unpacked(diagnostics[KEY]["model"]), diagnostics[KEY]["lacking"]


def _packed(value: Any) -> Any:
    if is_dataclass(value):
        parts = {field.name: _packed(getattr(value, field.name)) for field in fields(value)}
        return {"kind": type(value).__name__, "fields": parts}
    if isinstance(value, np.ndarray):
        return {"array": (value.round(10) if value.dtype.kind == "f" else value).tolist()}
    return [_packed(item) for item in value] if isinstance(value, list | tuple) else value


def _unpacked(value: Any) -> Any:
    if isinstance(value, list):
        return [_unpacked(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"])
    kind = getattr(import_module(_HOMES[value["kind"]], __package__), value["kind"])
    # An earlier release stored some fields that nothing reads.
    names = {field.name for field in fields(kind)} & value["fields"].keys()
    return kind(**{name: _unpacked(value["fields"][name]) for name in names})
