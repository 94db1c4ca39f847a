"""Score the method on the bank's own data: train on the earlier rows, and label the later ones."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from ..store.errors import FitError
from .descriptors import categorised
from .examples import by_descriptor, labelled_examples
from .reader.layouts import name_of, without_place, words_of
from .scoring import Scores, score

_TRAINING_SHARE = 0.7


@dataclass(frozen=True)
class Evaluation:
    """`held_out` scores all the rows kept from training, and the other two divide them.

    `split_date` is the first day held out. It is None where there were no two days with MCCs, and
    whole merchants were held out instead. `seen` or `unseen` is None if it has no rows.
    """

    split_date: date | None
    training_rows: int
    held_out: Scores
    seen: Scores | None
    unseen: Scores | None

    def to_dict(self) -> dict[str, Any]:
        return {k: v.to_dict() if isinstance(v, Scores) else v for k, v in vars(self).items()}


def evaluate_method(
    purchases: pl.LazyFrame, labels: pl.DataFrame, seed: int, split_date: date | None = None
) -> Evaluation:
    from .training import train_model

    day, split_date = pl.col("posted_date"), split_date or _default_split(purchases)
    name = words_of(name_of(without_place(pl.col("descriptor")))).fill_null("")
    if split_date:
        training = labelled_examples(purchases.filter(day < split_date), labels)
        later = purchases.filter(day >= split_date)
        held_out = by_descriptor(later, "category")
    else:
        examples = labelled_examples(purchases, labels).with_columns(first_date="day")
        names = examples.select(name.unique().sort()).to_series().shuffle(seed)
        kept = name.is_in(names.head(int(len(names) * _TRAINING_SHARE)).implode())
        training, held_out, labels = examples.filter(kept), examples.filter(~kept), labels.clear()
    if training.is_empty() or held_out.is_empty():
        raise FitError(
            f"No purchase with an MCC is dated {'before' if held_out.height else 'on or after'} "
            f"{split_date}. Choose another split date, or leave it out."
            if split_date
            else "Scoring needs labels for two merchants or more, or MCCs on two days or more."
        )
    firsts = held_out.sort("first_date", "amount").unique("descriptor", keep="first")
    guesses = categorised(firsts["descriptor", "amount"], train_model(training, seed), labels)
    known = training.select(pl.col("descriptor").unique()).select(name).to_series()
    guesses = guesses.select(
        "descriptor", "confidence", predicted="category", seen=name.is_in(known.implode())
    )
    outcomes = held_out.select("descriptor", "rows", actual="category").join(guesses, "descriptor")
    parts = (outcomes.filter(seen=seen) for seen in (True, False))
    return Evaluation(
        split_date,
        int(training["rows"].sum()),
        score(outcomes),
        *(score(part) if part.height else None for part in parts),
    )


def _default_split(purchases: pl.LazyFrame) -> date | None:
    """The first day with 70% of the rows before it, or else the last day."""
    days = purchases.group_by("posted_date").len().sort("posted_date").collect()
    if days.height < 2:
        return None
    rows, day = pl.col("len"), pl.col("posted_date")
    is_late = rows.cum_sum() - rows >= _TRAINING_SHARE * rows.sum()
    split: date = days.select(day.filter(is_late).min().fill_null(day.max())).item()
    return split
