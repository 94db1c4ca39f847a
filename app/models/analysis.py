"""From a loaded store to the report: every fit and answer that the data support."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ...estimation.catalog import MODELS, outline_of
from ...store.errors import DataError, FitError, UsageError
from ..project.folder import Folder, Project
from ..report import write_report
from ..report.source import Source
from .fitting import counterfactual, fit

if TYPE_CHECKING:
    from ...estimation import Result

log = logging.getLogger("bankmicro")


@dataclass(frozen=True)
class Analysis:
    """`needs` says why each "model" or "model scenario" that is not among the `results` is not."""

    results: list[Result]
    needs: dict[str, str]
    report: Path


def analyse(
    folder: Folder = ".",
    output: Folder | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Analysis:
    """Fit each model that the data support, run its answers' scenarios, and write the report.

    The fits take their options from `[models.<model>]` in bankmicro.toml. Every result is saved.
    """
    root = Project.at(folder).root
    Source.of(Project.at(root))  # a missing store or a wrong setting is no model's lack
    results: list[Result] = []
    needs: dict[str, str] = {}

    def attempt(name: str, run: Callable[..., Result]) -> None:
        log.info("Running %s", name)
        try:
            results.append(run(workers=workers, scheduler=scheduler))
        except (DataError, FitError, UsageError) as error:
            needs[name] = str(error)

    for model in MODELS:
        attempt(model, partial(fit, model, root))
        asked = [(answer.scenario, answer.options) for answer in outline_of(model).answers]
        for place, (scenario, options) in enumerate(asked):
            if scenario and (scenario, options) not in asked[:place]:
                run = partial(counterfactual, model, root, scenario, **options)
                attempt(f"{model} {scenario}", run)
    log.info("Writing the report")
    return Analysis(results, needs, write_report(root, output, needs=needs))
