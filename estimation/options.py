"""Checking what a user asks of a fit, a simulation or a counterfactual."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..store.errors import UsageError, did_you_mean
from ..store.reader import Store
from ..store.section import CONFIG, Section, read_toml, validated


def read_options[S: Section](
    kind: type[S], store: Store, model: str, given: Mapping[str, Any]
) -> S:
    """The project's `[models.<model>]`, overruled by what is `given`."""
    models = read_toml(store.root.parent / CONFIG).get("models", {})
    configured = models.get(model, {}) if isinstance(models, dict) else models
    if configured != {}:
        validated(kind, configured, f"{CONFIG} [models.{model}]")
    return validated(kind, {**configured, **given}, f"fit {model}")


def read_scenario[S: Section](
    scenarios: Mapping[str, type[S]], name: str | None, given: Mapping[str, Any]
) -> tuple[str, S]:
    """The scenario's name and options. With no name it is the first."""
    name = name.replace("-", "_") if name else next(iter(scenarios))
    if name not in scenarios:
        raise UsageError(f'There is no scenario "{name}". {did_you_mean(name, scenarios)}')
    return name, validated(scenarios[name], given, f"scenario {name}")


def check_draw(size: int, seed: int, least: int = 1, most: int = 100_000_000) -> None:
    """Refuse a size or a seed that a simulator cannot use."""
    if not isinstance(size, int) or not least <= size <= most:
        raise UsageError(f"size must be a whole number from {least:,} to {most:,}, not {size!r}.")
    if not isinstance(seed, int) or seed < 0:
        raise UsageError(f"seed must be a whole number, 0 or more, not {seed!r}.")
