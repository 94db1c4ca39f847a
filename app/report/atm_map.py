"""The ATM network as a map: people, the bank's machines, rivals', and what to open and close."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ...estimation.atm.data.validation import checked_points
from ...estimation.results.result import Result
from ..output.text import counted, printable
from .charts import chart
from .page import Figure
from .source import Source

type Floats = NDArray[np.float64]

_KM_A_DEGREE = 111.195
# Sites this near each other belong on one map. The busiest few of such groups are drawn.
_GAP_KM, _MOST_MAPS = 50.0, 2
_INCHES, _MAP_SHARE, _SHAPE = (10.0, 5.3), 0.70, 4 / 3
_LEAST_KM, _CELLS, _MOST_LISTED = 4.0, 160, 6
# The largest machine's area in square points, among a few machines and among very many.
_LARGEST = (260.0, 40.0)
# Every kind has a shape and a darkness of its own, and so survives grey print.
_INK, _TINTS = "#1c2530", ("#f3efe6", "#e6dfcd", "#d5cab0")
_OURS: dict[str, Any] = {"marker": "o", "c": "#5b9bd0", "edgecolors": "#17466f", "linewidths": 0.6}
_RIVALS: dict[str, Any] = {"marker": "^", "s": 13, "c": "#56616e", "linewidths": 0}
_STEPS: dict[str, dict[str, Any]] = {
    "open": {"marker": "*", "s": 330, "c": "#ffd23f", "edgecolors": _INK, "linewidths": 1},
    "close": {"marker": "X", "s": 150, "c": "#8f1414", "edgecolors": "white", "linewidths": 0.8},
}
_LEGEND: dict[str, Any] = {"labelspacing": 0.75, "borderaxespad": 0, "fontsize": 8.5}
_SITES = {
    "owner_id": pl.String,
    "has_atm": pl.Boolean,
    "is_branch": pl.Boolean,
    "transactions": pl.Float64,
    "standing": pl.String,
}
_STEP = {"number": pl.Int64, "action": pl.String, "text": pl.String}
_PLACE = {"latitude": pl.Float64, "longitude": pl.Float64}


@dataclass(frozen=True)
class _View:
    """A window `width` km across. Places are in km east and north of its middle."""

    latitude: float
    longitude: float
    width: float

    @classmethod
    def around(cls, places: pl.DataFrame) -> _View:
        ends = pl.col("latitude", "longitude")
        north, east = places.select((ends.min() + ends.max()) / 2).row(0)
        across, up = (np.ptp(km) for km in cls(north, east, 0).km(places))
        return cls(north, east, 1.14 * max(across, up * _SHAPE, _LEAST_KM))

    @property
    def limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
        across, up = self.width / 2, self.width / 2 / _SHAPE
        return (-across, across), (-up, up)

    def km(self, places: pl.DataFrame) -> tuple[Floats, Floats]:
        east = places["longitude"].to_numpy() - self.longitude
        north = places["latitude"].to_numpy() - self.latitude
        return _KM_A_DEGREE * math.cos(math.radians(self.latitude)) * east, _KM_A_DEGREE * north

    def within(self, places: pl.DataFrame) -> pl.DataFrame:
        (east, north), ((_, across), (_, up)) = self.km(places), self.limits
        return places.filter((abs(east) <= across) & (abs(north) <= up))


def maps(source: Source, results: Sequence[Result]) -> Iterator[Figure]:
    """`results` are the last fit and its scenarios. The last `network` gives the steps."""
    if not source.rows("atm_site_values"):
        return
    sites = source.public("FROM atm_site_values").rows
    sites = pl.concat([sites, pl.DataFrame(schema=_SITES)], how="diagonal_relaxed")  # older stores
    plan = next((found for found in reversed(results) if found.scenario == "network"), None)
    # Without a plan, the bank is the owner of most of the counted machines.
    counts = sites.filter(standing="measured")
    owner = plan.diagnostics.get("owner") if plan else counts["owner_id"].drop_nulls().mode().min()
    is_counted = pl.col("standing").eq_missing("measured")
    is_ours = pl.col("owner_id").is_in([owner] if owner else []).fill_null(is_counted)
    ours = sites.filter(is_ours & pl.col("has_atm")).with_columns(
        volume=pl.when(pl.col("standing").ne_missing("failed")).then("transactions")
    )
    rivals = sites.filter(~is_ours & (pl.col("has_atm").fill_null(pl.col("is_branch"))))
    has_failed = any(
        found.diagnostics.get("parameter_source") == "failed"
        for found in results
        if found is plan or not found.scenario
    )
    steps = _steps(source, None if has_failed else plan)
    is_peopled = source.rows("population_points")
    people = checked_points(source.public("FROM population_points").rows if is_peopled else None)

    views = _views(pl.concat([steps, ours], how="diagonal") if ours.height else rivals)
    for view in views:
        shown = [view.within(rows) for rows in (people, ours, rivals, steps)]
        title = "The bank's machines, its rivals' and where people live"
        notes = ["A rival's branch is drawn as a machine unless it is known to have none."]
        if ours.is_empty():
            title, notes = "Machines, and where people live", []
        elif shown[1].height < ours.height:
            title += f": {shown[1].height:,} of {counted(ours.height, 'machine')}"
        if has_failed:
            notes.append("The fit failed its checks, so no site is marked to open or close.")
        elif steps.height:
            notes.append("Each step's profit is after the steps before it.")
        drawn = _map(view, *shown)
        yield Figure(title, drawn, " ".join(notes), wide=True)


def _steps(source: Source, plan: Result | None) -> pl.DataFrame:
    rows = []
    if plan and "_places" in plan.diagnostics and plan["profit_change"].standing != "failed":
        both = zip(plan.diagnostics["steps"], plan.diagnostics["_places"], strict=True)
        for number, (step, place) in enumerate(both, 1):
            action, profit = step["action"], step["profit_change"]
            what = f"{action.replace('_', ' the ' if 'close' in action else ' a ').capitalize()}"
            name = textwrap.fill(printable(f"{what}: {step['site']}"), 36, max_lines=2)
            text = f"{name}\n{'+' * (profit > 0)}{source.money(profit)} a week"
            rows.append({"number": number, "action": action.split("_")[0], "text": text, **place})
    return pl.DataFrame(rows, _STEP | _PLACE)


def _views(places: pl.DataFrame) -> list[_View]:
    """Of the groups of places that have the most steps, and then the most machines."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if places.height < 2:
        return [_View.around(places)] if places.height else []
    # Squares of 5 km keep the clustering of a large list small.
    km = np.column_stack(_View.around(places).km(places))
    squares, square = np.unique(np.round(km / 5) * 5, axis=0, return_inverse=True)
    joined = fcluster(linkage(squares, "single"), _GAP_KM, "distance") if len(squares) > 1 else [0]
    groups = places.with_columns(group=np.take(joined, square)).partition_by("group")
    groups.sort(key=lambda g: (g["action"].count() if "action" in g else 0, g.height), reverse=True)
    views: list[_View] = []
    for group in groups:
        if len(views) < _MOST_MAPS and all(v.within(group).height < group.height for v in views):
            views.append(_View.around(group))
    return views


@chart
def _map(
    axes: Axes,
    view: _View,
    people: pl.DataFrame,
    ours: pl.DataFrame,
    rivals: pl.DataFrame,
    steps: pl.DataFrame,
) -> None:
    canvas = axes.figure
    assert isinstance(canvas, Canvas)
    canvas.set_size_inches(*_INCHES)
    canvas.set_layout_engine("none")
    axes.set_position((0.002, 0.004, _MAP_SHARE, 0.992))
    across, up = view.limits
    axes.set(xlim=across, ylim=up, xticks=[], yticks=[], aspect="equal", anchor="W")
    axes.spines[:].set_visible(True)

    key = _people(axes, view, people)
    if rivals.height:
        label = "Rivals' machines" if ours.height else "Machines"
        key.insert(0, axes.scatter(*view.km(rivals), label=label, zorder=3, **_RIVALS))
    key[:0] = _machines(axes, view, ours)
    canvas.legend(handles=key, loc="lower left", bbox_to_anchor=(_MAP_SHARE + 0.01, 0), **_LEGEND)
    _scale(axes, view)
    if steps.height:
        _marked(axes, view, steps)


def _people(axes: Axes, view: _View, people: pl.DataFrame) -> list[Artist]:
    """Three shades, of which the darkest holds a third of the residents and the next a third."""
    from scipy.ndimage import gaussian_filter

    if not people["population"].sum():
        return []
    cells, cell_km = (_CELLS, round(_CELLS / _SHAPE)), view.width / _CELLS
    counts, east, north = np.histogram2d(
        *view.km(people), cells, view.limits, weights=people["population"].to_numpy()
    )
    # A point stands for a neighbourhood, which is no smaller than this.
    density = gaussian_filter(counts, max(1.8, 0.5 / cell_km), mode="constant") / cell_km**2
    ranked = np.sort(density, axis=None)
    levels = ranked[np.searchsorted(ranked.cumsum() / ranked.sum(), [0.04, 1 / 3, 2 / 3])]
    levels = np.unique([float(f"{level:.1g}") for level in levels])
    middles = ((edges[1:] + edges[:-1]) / 2 for edges in (east, north))
    tints = _TINTS[: len(levels)]
    axes.contourf(*middles, density.T, [*levels, 2 * ranked[-1]], colors=tints)
    return [
        Patch(color=tint, label=f"Over {level:,g} residents a km²")
        for level, tint in zip(levels[::-1], tints[::-1], strict=True)
    ]


def _machines(axes: Axes, view: _View, ours: pl.DataFrame) -> list[Artist]:
    """Their areas are in proportion to their withdrawals."""
    key: list[Artist] = []
    if (known := ours.filter(pl.col("volume") > 0).sort("volume", descending=True)).height:
        volumes = known["volume"].to_numpy()
        area = float(np.clip(9000 / known.height, *_LARGEST[::-1])) / volumes[0]
        axes.scatter(*view.km(known), area * volumes, alpha=0.85, zorder=2, **_OURS)
        for usual in sorted({float(f"{volumes[0] * part:.1g}") for part in (0.8, 0.2)})[::-1]:
            label = f"The bank's: {usual:,g} withdrawals a week"
            key.append(axes.scatter([], [], area * usual, label=label, **_OURS))
    if (rest := ours.filter(pl.col("volume").fill_null(0) <= 0)).height:
        hollow: dict[str, Any] = _OURS | {"c": "white", "label": "The bank's: volume not known"}
        key.append(axes.scatter(*view.km(rest), 30, zorder=2, **hollow))
    return key


def _marked(axes: Axes, view: _View, steps: pl.DataFrame) -> None:
    """Each step is numbered on the map, and the first few are listed beside it."""
    listed: list[Artist] = []
    places = np.column_stack(view.km(steps))
    for place, step in zip(places, steps.iter_rows(named=True), strict=True):
        style = _STEPS[step["action"]]
        axes.scatter(*place, zorder=4, **style)
        # The number goes on the side away from the nearest other step.
        others = places[np.argsort(np.hypot(*(places - place).T))[1:2]] - place
        away = -others[0] if len(others) and others.any() else np.ones(2)
        axes.annotate(
            str(step["number"]),
            tuple(place),
            tuple(14 * away / np.hypot(*away)),
            textcoords="offset points",
            ha="center",
            va="center_baseline",
            zorder=5,
            color=_INK,
            weight="bold",
            bbox={"boxstyle": "circle,pad=0.15", "fc": "white", "ec": _INK, "lw": 0.6},
        )
        label = f"{step['number']}. {step['text']}"
        listed.append(axes.scatter([], [], label=label, **style | {"s": 0.6 * style["s"]}))
    corner = (_MAP_SHARE + 0.01, 1)
    axes.figure.legend(
        handles=listed[:_MOST_LISTED], loc="upper left", bbox_to_anchor=corner, **_LEGEND
    )


def _scale(axes: Axes, view: _View) -> None:
    km = float(f"{view.width / 7:.1g}")
    (west, _), (south, _) = view.limits
    start, level = west + 0.02 * view.width, south + 0.02 * view.width
    axes.plot([start, start + km], [level, level], color=_INK, lw=1.5, zorder=5)
    axes.annotate(f"{km:g} km", (start, level), (0, 4), textcoords="offset points", zorder=5)
