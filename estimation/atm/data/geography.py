"""Great-circle distances."""

from __future__ import annotations

import numpy as np
import polars as pl

from ...sample import Codes, Floats

EARTH_RADIUS_KM = 6371.0088


def directions(places: pl.DataFrame) -> Floats:
    """The unit vector of each latitude and longitude, as three rows."""
    north, east = (np.radians(places[name].to_numpy()) for name in ("latitude", "longitude"))
    return np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _arc(chord: Floats) -> Floats:
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1.0)))


def kilometres(one: Floats, other: Floats) -> Floats:
    """Between `directions`, which broadcast after their first axis."""
    squares = (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 + (one[2] - other[2]) ** 2
    return _arc(np.sqrt(squares))


def nearest(places: pl.DataFrame, targets: pl.DataFrame, *same: str) -> tuple[Codes, Floats]:
    """Each place's nearest target among those alike in the `same` columns, and its distance.

    The distance is infinite where there is none, and the row is then meaningless.
    """
    from scipy.spatial import KDTree

    if targets.is_empty():
        return np.zeros(places.height, np.intp), np.full(places.height, np.inf)
    # A fourth coordinate sets unlike rows further apart than any two points on the unit sphere.
    apart = np.zeros(places.height + targets.height)
    if same:
        keys = pl.concat([places.select(same), targets.select(same)])
        apart = 10.0 * keys.select(pl.struct(same).rank("dense")).to_series().to_numpy()
    tree = KDTree(np.vstack([directions(targets), apart[places.height :]]).T)
    chord, row = tree.query(np.vstack([directions(places), apart[: places.height]]).T)
    return np.asarray(row, np.intp), np.where(chord < 3, _arc(np.asarray(chord)), np.inf)


def starts_of(counts: Codes) -> Codes:
    """Where each of several runs begins, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)


def members_of(starts: Codes, runs: Codes) -> tuple[Codes, Codes]:
    """For each entry of `runs` and each member of that run: the entry's place, and the member."""
    counts = np.diff(starts)[runs]
    place = np.repeat(np.arange(len(runs)), counts)
    return place, np.arange(len(place)) + (starts[runs] - starts_of(counts)[:-1])[place]
