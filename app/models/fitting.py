"""Fits and counterfactuals on a project folder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...estimation.catalog import model_named
from ...store.workers import Workers, default_count
from ..project.folder import Folder, Project, open_store
from ..project.resources import working

if TYPE_CHECKING:
    from ...estimation import Result


def fit(
    model: str,
    folder: Folder = ".",
    *,
    save: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Fit a model on the project's current snapshot, and keep the result in the store.

    `options` overrule `[models.<model>]` in bankmicro.toml.
    """
    module = model_named(model)
    with working(Workers(workers or default_count()), scheduler, Project.at(folder).root):
        result: Result = module.fit(open_store(folder), save=save, **options)
    return result


def counterfactual(
    model: str,
    folder: Folder = ".",
    scenario: str | None = None,
    *,
    save: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Run a policy experiment on the model's last fit, and keep the result in the store."""
    module = model_named(model)
    with working(Workers(workers or default_count()), scheduler, Project.at(folder).root):
        result: Result = module.counterfactual(open_store(folder), scenario, save=save, **options)
    return result
