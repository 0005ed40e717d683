"""Figures fit for a paper. Curves differ in dash and marker as well as colour, so they read in grey."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from rsqp_bench.analysis.profiles import Curve
from rsqp_bench.files.text import printable
from rsqp_bench.report.html import COLOURS

MOST_CURVES = 12
MOST_PANELS = 6
_DASHES = ((), (5, 2), (1, 1.2), (6, 1.5, 1, 1.5), (3, 1.2), (9, 2), (4, 1.2, 1, 1.2, 1, 1.2))
_MARKERS = "os^DvPX<>*ph"
_ALL_MARKED = 25
_MARKS = 7
_MOST_CORNERS = 600
_FORMATS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
}
_STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"], "font.size": 11, "axes.titlesize": 11,
    "axes.grid": True, "grid.color": "0.9", "legend.frameon": False,
    "axes.spines.top": False, "axes.spines.right": False, "pdf.fonttype": 42, "svg.hashsalt": "rsqp-bench",
    "text.parse_math": False, "text.usetex": False,
}  # fmt: skip


@contextmanager
def house_style() -> Iterator[None]:
    """Figures must be drawn and saved inside this block."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # A user's matplotlibrc would change the layout.
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def draw_all(drawings: Mapping[str, Callable[[], Figure]]) -> dict[str, bytes]:
    """Each figure in each format, by file name."""
    with house_style():
        return {f"{name}.{kind}": data for name, draw in drawings.items() for kind, data in saved(draw()).items()}


def saved(figure: Figure) -> dict[str, bytes]:
    """The figure in each format, by extension."""
    # Laid out once: left in place, the engine would draw the figure twice for each format.
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    figure.set_layout_engine(None)
    files = {}
    for extension, options in _FORMATS.items():
        buffer = io.BytesIO()
        figure.savefig(buffer, format=extension, dpi=200, **options)
        files[extension] = buffer.getvalue()
    return files


def profile_figure(curves: Mapping[str, Curve], solvers: Sequence[str], label: str) -> Figure:
    """One profile. `solvers` are those drawn, in the order that fixes each one's style."""
    figure = Figure(figsize=(6.0, 3.6 + 0.09 * len(solvers)), layout="constrained")
    axes = figure.add_subplot(xlabel=label, ylabel="Share of problems")
    _legend(figure, _draw_profile(axes, curves, solvers))
    return figure


def pairwise_figure(pairs: Sequence[Mapping[str, Curve]], solvers: Sequence[str], cost: str) -> Figure:
    """A small profile for each pair, whose first is the same in all."""
    figure, panels = _panels(len(pairs), len(solvers), "Ratio to the better", "Share solved")
    figure.suptitle(f"{_label(next(iter(pairs[0])), 50)} in {cost}, against", fontsize=11)
    lines: dict[str, Any] = {}
    for axes, curves in zip(panels, pairs, strict=True):
        axes.set_title(_label(list(curves)[1], 30), y=1)  # A title that finds its own height measures every tick.
        axes.set_yticks([0, 0.5, 1])
        lines |= _draw_profile(axes, curves, solvers)
    _legend(figure, lines)
    return figure


def convergence_figure(
    histories: Mapping[str, Mapping[str, Sequence[float]]], solvers: Sequence[str], tolerance: float | None
) -> Figure:
    """For each problem, each solver's distance from passing the common test, by iteration."""
    figure, panels = _panels(len(histories), len(solvers), "Iteration", "Optimality error (log10)")
    lines: dict[str, Any] = {}
    for axes, (problem, by_solver) in zip(panels, histories.items(), strict=True):
        axes.set_title(_label(problem, 34), y=1)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        if tolerance:
            lines[f"tolerance, {tolerance:g}"] = axes.axhline(math.log10(tolerance), color="0.55", linewidth=0.7)
        for solver, history in by_solver.items():
            if solver in solvers:
                style = _style(solvers.index(solver), _marked(history))
                (lines[solver],) = axes.plot(np.arange(1, len(history) + 1), history, **style)
                for last in np.flatnonzero(np.isfinite(history[:-1]) & np.isnan(history[1:])).tolist():
                    axes.plot(last + 1, history[last], "*", color=style["color"], markersize=9)
                    (lines["not finite after this"],) = axes.plot([], [], "*", color="0.3", markersize=9)
        # One run that wanders for a thousand iterations would squeeze the others into the margin.
        lengths = [len(history) for history in by_solver.values()]
        axes.set_xlim(0, min(max(lengths), 4 * float(np.median(lengths))) + 1)
    _legend(figure, lines)
    return figure


def sequence_figure(costs: Mapping[str, Any], every: Sequence[str], solvers: Sequence[str], cost: str) -> Figure:
    """A panel for each sequence. `costs` has a row for each of `every` solver, and a column for each step."""
    figure, panels = _panels(len(costs), len(solvers), "Step", cost.capitalize())
    lines: dict[str, Any] = {}
    for axes, (problem, rows) in zip(panels, costs.items(), strict=True):
        axes.set_title(_label(problem, 34), y=1)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        for position, solver in enumerate(solvers):
            own = rows[every.index(solver)]
            (lines[solver],) = axes.plot(own, **_style(position, _marked(own)))
        if np.any(rows > 0):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.yaxis.set_minor_locator(NullLocator())
    _legend(figure, lines)
    return figure


def _draw_profile(axes: Axes, curves: Mapping[str, Curve], solvers: Sequence[str]) -> dict[str, Any]:
    drawn = {solver: curves[solver] for solver in solvers if solver in curves}
    end = 1.3 * max([2.0, *(curve.corners[-1] for curve in drawn.values() if curve.corners.size)])
    lines: dict[str, Any] = {}
    for place, (solver, curve) in enumerate(drawn.items()):
        corners = curve.corners if curve.corners.size <= _MOST_CORNERS else np.geomspace(1, end, _MOST_CORNERS)
        # Markers are staggered, so that curves that coincide can still be told apart.
        marked = end ** ((np.arange(5) + (place + 0.5) / len(drawn)) / 5)
        x = np.unique(np.concatenate([[1.0, end], corners, marked]))
        style = _style(solvers.index(solver), np.searchsorted(x, marked).tolist())
        (lines[solver],) = axes.plot(x, curve.at(x), drawstyle="steps-post", **style)
    axes.set_xscale("log", base=2)
    axes.set(xlim=(1, end), ylim=(0, 1.02))
    doublings = math.floor(math.log2(end))
    most_ticks = 10 if len(axes.figure.axes) == 1 else 5
    axes.set_xticks(2.0 ** np.arange(0, doublings + 1, doublings // most_ticks + 1))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}"))
    axes.xaxis.set_minor_locator(NullLocator())
    return lines


def _panels(count: int, legend_entries: int, x_label: str, y_label: str) -> tuple[Figure, list[Axes]]:
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(7.0, 2.2 * rows + 0.8 + 0.09 * legend_entries), layout="constrained")
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for axes in panels[-columns:]:
        axes.set_xlabel(x_label)
    for axes in panels[::columns]:
        axes.set_ylabel(y_label)
    return figure, panels


def _marked(values: Sequence[float]) -> list[int]:
    """Which points of a curve get a marker. Matplotlib's own spacing fails on a curve that is nowhere finite."""
    stride = 1 if len(values) <= _ALL_MARKED else len(values) // _MARKS
    return list(range(0, len(values), stride))


def _style(position: int, marked: float | list[int]) -> dict[str, Any]:
    return {
        "markevery": marked,
        "color": COLOURS[position % len(COLOURS)],
        "linestyle": (0, _DASHES[position % len(_DASHES)]),
        "marker": _MARKERS[position % len(_MARKERS)],
        "markersize": 4.5,
        "markerfacecolor": "white",
        "linewidth": 1.2,
    }


def _legend(figure: Figure, lines: Mapping[str, Any]) -> None:
    if not lines:
        return
    labels = [_label(name, 80) for name in lines]
    longest = max(map(len, labels))
    columns = 3 if longest <= 21 else 2 if longest <= 44 else 1
    size = 10 if longest <= 34 else 8
    placeholders = ["-"] * len(labels)
    legend = figure.legend(
        list(lines.values()),
        placeholders,
        loc="outside lower center",
        ncols=columns,
        handlelength=3.5,
        fontsize=size,
    )
    # Set afterwards, because matplotlib drops a label that begins with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def _label(name: str, width: int) -> str:
    text = printable(name)
    return text if len(text) <= width else f"{text[: width // 3]}…{text[-(2 * width // 3) :]}"
