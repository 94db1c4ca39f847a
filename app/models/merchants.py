"""Retrain or score the merchant model."""

from __future__ import annotations

from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...store.errors import FitError
from ..commands.options import Dir, Format, Shown, project_folder, say
from ..output.text import counted, text_table, to_json
from ..project.folder import Folder, Project, open_store

if TYPE_CHECKING:
    import polars as pl

    from ...classify.evaluation import Evaluation
    from ...classify.scoring import Scores
    from ...store.manifest import Table
    from ...store.parts import Workspace

commands = typer.Typer(help="Retrain, or score, the merchant model.", no_args_is_help=True)


def train(folder: Folder = ".") -> dict[str, Any]:
    """Train the merchant model on all labelled rows, and publish a snapshot that is labelled by it.

    Returns the new row of `merchant_model` without the model, and the `snapshot`.
    """
    from ...classify.examples import labelled_examples
    from ...classify.storage import trained_row
    from ...classify.tables import MODEL
    from ..project.settings import read_settings
    from ..project.updating import updating

    project = Project.at(folder)
    with updating(project, "classify train") as draft:
        examples = labelled_examples(*_labelled(draft.workspace, draft.tables))
        row = trained_row(examples, read_settings(project.config).categories.seed)
        draft.overwrite(MODEL.schema, row)
    return {"snapshot": draft.workspace.snapshot, **row.drop("model").row(0, named=True)}


def evaluate(folder: Folder = ".", *, split_date: date | None = None) -> Evaluation:
    """Train a model on the rows before `split_date`, and score it on the rest.

    The default leaves 70% of the labelled rows for training. The store is not changed.
    """
    from ...classify.evaluation import evaluate_method
    from ...store.parts import Workspace
    from ..project.settings import read_settings

    project = Project.at(folder)
    store, seed = open_store(project.root), read_settings(project.config).categories.seed
    space = Workspace(store.root, store.snapshot, store.manifest.shards)
    return evaluate_method(*_labelled(space, store.manifest.tables), seed, split_date)


def _labelled(space: Workspace, tables: dict[str, Table]) -> tuple[pl.LazyFrame, pl.DataFrame]:
    from ...classify.examples import labelled_purchases, own_labels

    transactions, listed = (
        space.scan(tables[name].schema, tables[name].parts)
        for name in ("transactions", "merchant_labels")
    )
    purchases, labels = labelled_purchases(transactions), own_labels(listed)
    if labels.is_empty() and purchases.head(1).collect().is_empty():
        raise FitError(
            "There is nothing to learn from: no purchase has an MCC, and there are no labels. Map "
            "mcc in bankmicro.toml, or put merchant_labels.csv with description and category in "
            "the inbox, and refresh. Until then, built-in rules give the categories."
        )
    return purchases, labels


@commands.command("train")
def _train(context: typer.Context, shown: Shown = Format.TABLE, folder: Dir = None) -> None:
    """Train on all labelled rows, and label every purchase again."""
    done = train(project_folder(context, folder))
    text = (
        f"Trained model {done['model_id']} on {counted(done['labelled_rows'], 'labelled row')} "
        f"with {counted(done['descriptors'], 'descriptor')}. "
        f"Published snapshot {done['snapshot']}."
    )
    say(to_json(done) if shown is Format.JSON else text)


@commands.command("evaluate")
def _evaluate(
    context: typer.Context,
    split_date: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            metavar="YYYY-MM-DD",
            help="The first day to score. By default, 70% of the labelled rows are before it.",
        ),
    ] = None,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Train on the earlier labelled rows and score the later ones. Nothing is published."""
    day = split_date.date() if split_date else None
    result = evaluate(project_folder(context, folder), split_date=day)
    say(to_json(result.to_dict()) if shown is Format.JSON else _report(result))


def _report(result: Evaluation) -> str:
    how = f"from {result.split_date} on" if result.split_date else "of other merchants"
    parts = {
        "all": result.held_out,
        "seen merchants": result.seen,
        "unseen merchants": result.unseen,
    }
    overview = [
        {
            "held out": name,
            "rows": part.rows,
            "accuracy": part.accuracy,
            "macro F1": part.macro_f1,
            "non-durable or not": part.nondurable["accuracy"],
        }
        for name, part in parts.items()
        if part
    ]
    sections = [
        f"Trained on {counted(result.training_rows, 'labelled row')}, and scored on "
        f"{counted(result.held_out.rows, 'row')} {how}.",
        _table(overview),
        *_details("All held-out rows", result.held_out),
    ]
    if result.seen and result.unseen:
        sections += _details("Unseen merchants", result.unseen)
    return "\n\n".join(sections)


def _details(title: str, scores: Scores) -> list[str]:
    aggregate = {"category": "non-durable", **scores.nondurable}
    confusion = scores.confusion.rename(lambda name: name if name == "actual" else name[:7])
    return [
        f"{title}\n{_table([*scores.categories.to_dicts(), aggregate])}",
        f"{title}, by predicted category\n{_table(confusion.to_dicts())}",
        f"{title}, by confidence\n{_table(scores.calibration.to_dicts())}",
    ]


def _table(rows: list[dict[str, Any]]) -> str:
    def cell(value: object) -> str:
        if isinstance(value, int | float):
            return f"{value:,}" if isinstance(value, int) else f"{value:.3f}"
        return str(value or "-")

    names = list(rows[0])
    cells = [[cell(row[name]) for name in names] for row in rows]
    return text_table(names, cells, [not isinstance(rows[0][name], str) for name in names])
