"""Charts as inline SVG. Their labels stay text, and nothing in one is read as markup or maths."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from functools import wraps
from typing import Any, Concatenate, NamedTuple

import matplotlib as mpl
import numpy as np
from markupsafe import Markup
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..output.text import printable

Label = Callable[[float], str]

# Distinct to the colour-blind, and with the dashes also in grey print.
_COLOURS = ("#1f5f99", "#d9822b", "#2a9d8f", "#7b5ea7", "#6b7580")
_INK, _INWARD = "#1c2530", ("left", "right")
_DASHES = ("-", "--", "-.", ":", "-")
_WIDTH, _HEIGHT, _LONGEST = 5.0, 2.7, 44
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


def chart[**P](draw: Callable[Concatenate[Axes, P], None]) -> Callable[P, Markup]:
    @wraps(draw)
    def drawn(*arguments: P.args, **options: P.kwargs) -> Markup:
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

    return drawn


def _figure(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def _short(name: str) -> str:
    name = " ".join(printable(name).split())
    return name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…"


def _tick(text: str) -> str:
    return re.sub(r"\.0+\b", "", text)


def _legend(axes: Axes, drawn: Sequence[Any], names: Iterable[str]) -> None:
    shown = [_short(name) for name in names][: len(drawn)]
    across = min(max(60 // max(map(len, shown)) - 1, 1), 3)
    axes.legend(drawn, shown, ncols=across, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)


def _scales(
    axes: Axes, x: Sequence[Any], label: Label, x_label: str, x_form: Label | None = None
) -> None:
    axes.grid(axis="y")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: _tick(label(value))))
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
        axes.xaxis.set_major_locator(
            ticker.MaxNLocator(
                7, steps=[1, 2, 5, 10], integer=all(step % 1 == 0 for step in x), min_n_ticks=1
            )
        )
        axes.xaxis.set_major_formatter(lambda value, _: _tick((x_form or "{:g}".format)(value)))


@chart
def lines(
    axes: Axes,
    x: Sequence[Any],
    series: Mapping[str, Sequence[float | None]],
    label: Label,
    x_label: str = "",
    band: tuple[Sequence[float | None], Sequence[float | None]] | None = None,
    x_form: Label | None = None,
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
        _legend(axes, drawn, series)
    _scales(axes, x, label, x_label, x_form)


@chart
def columns(
    axes: Axes, x: Sequence[Any], values: Sequence[float], width: float, label: Label, x_label: str
) -> None:
    axes.bar(x, values, width, color=_COLOURS[0])
    _scales(axes, x, label, x_label)
    axes.locator_params("y", integer=True)
    if len(x) == 1:
        axes.set_xlim(np.mean(axes.get_xlim()) + width * np.array([-2, 2]))
        axes.set_xticks(x)


@chart
def bars(
    axes: Axes, names: Sequence[str], series: Mapping[str, Sequence[float | None]], label: Label
) -> None:
    """A row for each name, with each bar's value written at its end."""
    rows, count = np.arange(len(names)), len(series)
    height = 0.24 * len(names) * count + 0.25 * count
    _figure(axes).set_figheight(height)
    for place, (values, colour) in enumerate(zip(series.values(), _COLOURS, strict=False)):
        at, lengths = rows + (place + 0.5) * 0.75 / count, [value or 0 for value in values]
        drawn = axes.barh(at, lengths, 0.72 / count, color=colour)
        axes.bar_label(drawn, ["" if v is None else label(v) for v in values], padding=3)
    axes.set_yticks(rows + 0.375, [_short(name) for name in names], color=_INK)
    axes.invert_yaxis()
    axes.margins(x=0.25, y=0.02)
    axes.use_sticky_edges = axes.dataLim.x0 >= 0
    axes.set_xticks([])
    axes.spines["bottom"].set_visible(False)
    if count > 1:
        _legend(axes, axes.containers, series)


class Miss(NamedTuple):
    """How far the model and the simple forecast are from what was observed, as shares of it."""

    name: str
    observed: str
    model: float
    benchmark: float | None
    passed: bool


@chart
def misses(axes: Axes, checks: Sequence[Miss]) -> None:
    """A row for each check. A miss of more than the whole is drawn at the edge, with its size."""
    _figure(axes).set_size_inches(2 * _WIDTH, 0.21 * len(checks) + 0.85)
    axes.axvline(0, color=_INK, lw=1)
    simple = {"marker": "D", "mfc": "white", "color": _COLOURS[4], "label": "simple forecast"}
    passed = {"marker": "o", "color": _COLOURS[0], "label": "model, passed"}
    failed = {"marker": "X", "color": "#a52a1e", "label": "model, failed"}
    sizes = [abs(miss) for check in checks for miss in (check.model, check.benchmark) if miss]
    edge = min(max([0.1, *sizes]), 1)
    drawn = {}
    for row, check in enumerate(checks):
        marks: list[tuple[float | None, dict[str, Any]]] = [(check.benchmark, simple)]
        for miss, style in (*marks, (check.model, passed if check.passed else failed)):
            if miss is not None:
                at = min(max(miss, -edge), edge)
                (drawn[style["label"]],) = axes.plot(at, row, ls="", ms=5.5, **style)
                if at != miss and style is not simple:
                    axes.text(0.98 * at, row, f"{miss:+,.0%}", va="center", ha=_INWARD[at > 0])
    names = [f"{_short(check.name)}: {check.observed}" for check in checks]
    axes.set_yticks(range(len(checks)), names, color=_INK)
    axes.set(xlim=(-1.06 * edge, 1.06 * edge), ylim=(len(checks) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(lambda miss, _: f"{miss:+.0%}" if round(miss, 6) else "observed")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(8, steps=[1, 2, 5, 10], symmetric=True))
    axes.grid(axis="y")
    _legend(axes, list(drawn.values()), list(drawn))
