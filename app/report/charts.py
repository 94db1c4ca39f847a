"""Charts as inline SVG. Their labels stay text, and nothing in one is read as markup or maths."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import wraps
from typing import Any, Concatenate

import matplotlib as mpl
import numpy as np
import polars as pl
from markupsafe import Markup
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from ..output.text import printable

Label = Callable[[float], str]

# Distinct to the colour-blind, and with the dashes also in grey print.
_COLOURS = ("#1f5f99", "#d9822b", "#2a9d8f", "#7b5ea7", "#6b7580")
_DASHES = ("-", "--", "-.", ":", "-")
_WIDTH, _HEIGHT, _LONGEST = 5.0, 2.7, 34
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "bankmicro",
    "text.parse_math": False,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "font.size": 8,
    "axes.edgecolor": "#9aa3ad",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e8ec",
    "legend.frameon": False,
    "xtick.color": "#56616e",
    "ytick.color": "#56616e",
    "ytick.left": False,
}


def _chart[**P](draw: Callable[Concatenate[Axes, P], None]) -> Callable[P, Markup]:
    @wraps(draw)
    def chart(*arguments: P.args, **options: P.kwargs) -> Markup:
        with mpl.rc_context():
            mpl.rcdefaults()  # an analyst's own settings could turn on TeX
            mpl.rcParams.update(_STYLE)
            figure = Figure((_WIDTH, _HEIGHT), layout="constrained")
            draw(figure.add_subplot(), *arguments, **options)
            out = io.StringIO()
            blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(out, format="svg", metadata=blank)
        svg = out.getvalue()
        svg = re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)
        return Markup(re.sub(r'<g id="[^"]*"', "<g", svg))  # they would repeat in the page

    return chart


def _figure(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def _short(name: str) -> str:
    name = " ".join(printable(name).split())
    return name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…"


def _scales(axes: Axes, x: Sequence[Any], label: Label, x_label: str) -> None:
    axes.grid(axis="y")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: label(value)))
    axes.set_xlabel(x_label)
    if isinstance(x[0], date):
        months = (max(x) - min(x)).days // 30 + 1
        step = next((step for step in (1, 2, 3, 6) if months <= 6 * step), None)
        locator = (
            dates.MonthLocator(range(1, 13, step)) if step else dates.YearLocator(months // 96 + 1)  # type: ignore[no-untyped-call]
        )
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.DateFormatter("%b %Y" if step else "%Y"))  # type: ignore[no-untyped-call]
        if months == 1:
            axes.set_xlim(np.mean(axes.get_xlim()) + np.array([-25, 25]))
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True, min_n_ticks=1))
        axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))


@_chart
def lines(
    axes: Axes,
    x: Sequence[Any],
    series: Mapping[str, Sequence[float | None]],
    label: Label,
    x_label: str = "",
    band: tuple[Sequence[float | None], Sequence[float | None]] | None = None,
) -> None:
    """At most five lines, on an axis that includes zero. A missing value leaves a gap."""
    drawn = []
    for values, colour, dash in zip(series.values(), _COLOURS, _DASHES, strict=False):
        marker = "o" if len(x) <= 30 else ""
        drawn += axes.plot(x, np.array(values, float), color=colour, ls=dash, marker=marker, ms=3)
    if band:
        axes.fill_between(x, *np.array(band, float), color=_COLOURS[0], alpha=0.15, lw=0)
    low, high = min(axes.dataLim.y0, 0), max(axes.dataLim.y1, 0)
    axes.set_ylim(1.08 * low, 1.08 * high or 1)
    if len(series) > 1:
        names = [_short(name) for name in series][: len(drawn)]
        axes.legend(drawn, names, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)
    _scales(axes, x, label, x_label)


@_chart
def columns(
    axes: Axes, x: Sequence[Any], values: Sequence[float], width: float, label: Label, x_label: str
) -> None:
    axes.bar(x, values, width, color=_COLOURS[0])
    _scales(axes, x, label, x_label)
    if len(x) == 1:
        axes.set_xlim(np.mean(axes.get_xlim()) + width * np.array([-2, 2]))


@_chart
def bars(
    axes: Axes, names: Sequence[str], series: Mapping[str, Sequence[float]], label: Label
) -> None:
    """A row for each name, with each bar's value written at its end."""
    rows, count = np.arange(len(names)), len(series)
    height = 0.24 * len(names) * count + 0.25 * count
    _figure(axes).set_figheight(height)
    for place, (values, colour) in enumerate(zip(series.values(), _COLOURS, strict=False)):
        drawn = axes.barh(rows + (place + 0.5) * 0.75 / count, values, 0.72 / count, color=colour)
        axes.bar_label(drawn, [label(value) for value in values], padding=3)
    axes.set_yticks(rows + 0.375, [_short(name) for name in names], color="#1c2530")
    axes.invert_yaxis()
    axes.margins(x=0.25, y=0.02)
    axes.use_sticky_edges = axes.dataLim.x0 >= 0
    axes.set_xticks([])
    axes.spines["bottom"].set_visible(False)
    if count > 1:
        axes.legend(series, ncols=count, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)


@_chart
def site_map(axes: Axes, sites: pl.DataFrame, people: pl.DataFrame, label: Label) -> None:
    """Sites by `latitude` and `longitude`, coloured by `net_profit`. Squares have a machine."""
    figure = _figure(axes)
    figure.set_figheight(3.9)
    south, west = sites.select(pl.min("latitude", "longitude")).row(0)

    def placed(rows: pl.DataFrame) -> tuple[Any, Any]:
        across = (rows["longitude"].to_numpy() - west) * math.cos(math.radians(south))
        return 111.2 * across, 111.2 * (rows["latitude"].to_numpy() - south)

    if people.height:
        sizes = 8 + 60 * people["population"].to_numpy() / max(*people["population"], 1)
        axes.scatter(*placed(people), sizes, "#d9dee4", linewidths=0, label="people")
    (east, north), profit = placed(sites), sites["net_profit"].to_numpy()
    norm = CenteredNorm(halfrange=float(np.nanmax(np.abs(profit))) or 1)
    has_atm = sites["has_atm"].fill_null(False).to_numpy()
    for chosen, marker, name in ((has_atm, "s", "has a machine"), (~has_atm, "o", "none known")):
        style: dict[str, Any] = {"marker": marker, "edgecolors": "#1c2530", "linewidths": 0.5}
        drawn = axes.scatter(
            east[chosen], north[chosen], 36, profit[chosen], cmap="RdBu", norm=norm, **style
        )
        axes.scatter([], [], 36, "white", label=name, **style)
    axes.set_aspect("equal", "datalim")
    axes.grid()
    axes.set(xlabel="km east", ylabel="km north")
    axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)
    scale = figure.colorbar(drawn, format=ticker.FuncFormatter(lambda value, _: label(value)))
    scale.solids.set(rasterized=False, edgecolor="face")  # type: ignore[union-attr]
