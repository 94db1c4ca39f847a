"""From a frame to the rows and arrays that a regression can use, counting what is left out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..store.errors import FitError, UsageError, did_you_mean

Floats = NDArray[np.float64]
Codes = NDArray[np.intp]
Effect = str | tuple[str, ...]


@dataclass(frozen=True)
class Sample:
    """The usable rows. `effects` and `clusters` number their groups from zero, with no gaps."""

    columns: dict[str, Floats]
    weights: Floats
    effects: dict[str, Codes]
    clusters: Codes | None
    dropped: dict[str, int]

    @property
    def rows(self) -> int:
        return len(self.weights)


def require_columns(frame: object, names: Iterable[str], what: str) -> None:
    if not isinstance(frame, pl.DataFrame):
        kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}"
        raise UsageError(
            f"{what} must be a Polars DataFrame, not {kind}. Use polars.from_pandas() on a pandas "
            "frame, and collect() on a lazy one."
        )
    for name in names:
        if name not in frame.columns:
            raise UsageError(f'{what} has no column "{name}". {did_you_mean(name, frame.columns)}')


def as_floats(column: pl.Series) -> pl.Series:
    """A column of numbers as floats, with NaN made null. Text and infinities are refused."""
    if not (column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null)):
        raise UsageError(f'Column "{column.name}" holds {column.dtype}. Cast it to a number.')
    values = column.cast(pl.Float64).fill_nan(None)
    if count := values.is_infinite().sum():
        raise FitError(
            f'Column "{column.name}" is infinite in {count:,} of its rows, as after a division by '
            "zero or a logarithm of zero. Correct those rows or filter them out."
        )
    return values


def select_sample(
    frame: pl.DataFrame,
    numbers: Sequence[str],
    effects: Sequence[Effect] = (),
    weights: str | None = None,
    cluster: str | None = None,
) -> Sample:
    """Drop rows with a missing value, then those of zero weight, then singletons."""
    groups = [(effect,) if isinstance(effect, str) else tuple(effect) for effect in effects]
    labels = [name for group in groups for name in group] + ([cluster] if cluster else [])
    numeric = [*numbers, *([weights] if weights else [])]
    require_columns(frame, [*numeric, *labels], "The data")

    values = {name: as_floats(frame[name]).to_numpy() for name in numeric}
    missing = {name: np.isnan(column) for name, column in values.items()}
    for name in labels:
        label = frame[name].fill_nan(None) if frame[name].dtype.is_float() else frame[name]
        missing[name] = label.is_null().to_numpy()
    complete = ~np.any(list(missing.values()), axis=0)

    weight = values[weights] if weights else np.ones(frame.height)
    if (weight < 0).any():
        raise FitError(f'Weights cannot be negative, and "{weights}" holds {np.nanmin(weight):g}.')
    weighted = complete & (weight > 0)

    codes = {" x ".join(group): _codes(frame, group) for group in groups}
    keep = _without_singletons(weighted, list(codes.values()))
    dropped = {
        "missing": int((~complete).sum()),
        "zero_weight": int(complete.sum() - weighted.sum()),
        "singleton": int(weighted.sum() - keep.sum()),
    }
    if not keep.any():
        gaps = (
            ", ".join(f'"{name}"' for name, rows in missing.items() if rows.any()) or "any column"
        )
        raise FitError(
            f"None of the {frame.height:,} rows can be used: {dropped['missing']:,} lack a value "
            f"in {gaps}, {dropped['zero_weight']:,} have no weight, and {dropped['singleton']:,} "
            "are alone in a fixed effect's group. Supply more data, or use coarser effects."
        )
    return Sample(
        columns={name: values[name][keep] for name in numbers},
        weights=weight[keep] / weight[keep].mean(),
        effects={name: _renumbered(code[keep]) for name, code in codes.items()},
        clusters=_renumbered(_codes(frame, [cluster])[keep]) if cluster else None,
        dropped=dropped,
    )


def _codes(frame: pl.DataFrame, names: Sequence[str]) -> Codes:
    """A number for each combination of the columns' values: that of its first row."""
    keys = pl.DataFrame({str(place): frame[name] for place, name in enumerate(names)})
    first = keys.with_row_index("row").select(pl.col("row").min().over(keys.columns))
    return first.to_series().to_numpy().astype(np.intp)


def _renumbered(codes: Codes) -> Codes:
    return np.unique(codes, return_inverse=True)[1]


def _without_singletons(keep: NDArray[np.bool_], effects: list[Codes]) -> NDArray[np.bool_]:
    """A row alone in a group is fitted exactly. Dropping it can leave another row alone."""
    while True:
        before = keep.sum()
        for codes in effects:
            keep = keep & (np.bincount(codes[keep], minlength=len(codes))[codes] > 1)
        if keep.sum() == before:
            return keep
