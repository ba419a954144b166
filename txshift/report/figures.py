"""The figures of a whole study: its evidence, its markers' correlations, and its incidence."""

from itertools import chain, repeat
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter
from scipy.cluster.hierarchy import leaves_list, linkage

from txshift.report.figure_data import CorrelationPlot, IncidencePlot, LooksPlot, RankingPlot, VolcanoPlot
from txshift.report.scales import Scale, plain
from txshift.report.style import BAND, GREY, INK, SECOND, shortened

VERDICTS = {True: "stands after adjustment", False: "does not"}
VERDICT_STYLES: dict[bool, dict[str, Any]] = {
    True: {"marker": "o", "color": INK},
    False: {"marker": "o", "color": GREY, "markerfacecolor": "white"},
}
ARM_STYLES: list[dict[str, Any]] = [{"color": INK}, {"color": SECOND, "linestyle": "--"}]
PATH_STYLES = [(INK, "o"), (SECOND, "s"), ("#2a8c82", "^"), ("#8a4f9e", "D")]
LONGEST_NAME = 44


def _effect_axis(axes: Axes, measure: str, values: Any) -> None:
    """With a line at no effect."""
    scale, null = (Scale("log"), 1.0) if measure.endswith("ratio") else (Scale("linear"), 0.0)
    shown = np.append(values, null)
    scale.axis(scale.view(shown, shown, margin=0.05), "").apply(axes, "x")
    axes.axvline(null, color="#999999", linewidth=0.8)


def _verdict_key(figure: Figure) -> None:
    keys = [Line2D([], [], label=VERDICTS[stands], **style) for stands, style in VERDICT_STYLES.items()]
    figure.legend(handles=keys, loc="lower center", ncols=2, frameon=False, fontsize=9, borderaxespad=0.1)


def _room_for(names: list[str], size: float) -> float:
    """In inches. Measuring every name, as a layout engine does, takes longer than drawing them."""
    return 0.3 + max(map(len, names)) * size * 0.66 / 72


def draw_ranking(plot: RankingPlot, width: float) -> Figure:
    count, names = len(plot.markers), [shortened(name, LONGEST_NAME) for name in plot.markers]
    size, top = (10, 0.1) if count <= 8 else (8.5, 0.1) if count <= 25 else (7.5, 0.35)
    height, left = 0.85 + top + 0.16 * count + 0.08 * min(count, 8), _room_for(names, size) / width
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((left, 0.8 / height, 0.985 - left, 1 - (0.8 + top) / height))
    rows, stands = {name: np.array(values) for name, values in plot.rows.items()}, np.array(plot.stands)
    _effect_axis(axes, plot.measure, [rows["lower"], rows["upper"]])
    axes.hlines(range(count), 0, 1, color="#eeeeee", linewidth=0.8, transform=axes.get_yaxis_transform(), zorder=0)
    for verdict, style in VERDICT_STYLES.items():
        at = np.flatnonzero(stands == verdict)
        axes.hlines(at, rows["lower"][at], rows["upper"][at], color=style["color"], linewidth=1.3)
        axes.plot(rows["estimate"][at], at, linestyle="none", markersize=5, **style)
    label = f"{plot.measure.capitalize()} per SD, with {100 * plot.level:g}% interval"
    axes.set_xlabel(f"{label}; {plot.left_out:,} weaker markers are not shown" if plot.left_out else label)
    axes.tick_params(labeltop=count > 25)  # the bottom is then out of sight
    axes.set_yticks(range(count), names, fontsize=size, parse_math=False)
    axes.set_ylim(count - 0.4, -0.6)
    _verdict_key(figure)
    return figure


def draw_volcano(plot: VolcanoPlot, width: float) -> Figure:
    figure = Figure(figsize=(width, 4.4))
    axes = figure.add_axes((0.67 / width, 0.19, 1 - 0.82 / width, 0.78))
    x, y = plot.estimates, -np.log10(np.maximum(plot.p_values, 1e-300))
    _effect_axis(axes, plot.measure, x)
    for verdict, style in reversed(VERDICT_STYLES.items()):
        at, size = plot.stands == verdict, 5 if verdict else 2.5
        axes.plot(x[at], y[at], linestyle="none", markersize=size, markeredgewidth=0.5, rasterized=True, **style)
    axes.set(xlabel=f"{plot.measure.capitalize()} per SD", ylabel="−log10 p", ylim=(0, 1.1 * y.max() + 0.1))
    middle, ceiling = np.median(x), np.inf
    for name, across, up in zip(plot.strongest, x, y, strict=False):
        ceiling = min(up, ceiling - 0.05 * y.max())  # each name stands clear below the last
        place: dict[str, Any] = {"ha": "left" if across < middle else "right", "va": "center", "fontsize": 8}
        axes.text(across, ceiling, f"  {shortened(name, 24)}  ", parse_math=False, **place)
    _verdict_key(figure)
    return figure


def draw_correlations(plot: CorrelationPlot, width: float) -> Figure:
    """Markers that move together stand together."""
    values = np.array(plot.correlations, float)
    order = leaves_list(linkage(np.nan_to_num(values), "average"))
    names, side = (
        [shortened(plot.markers[at], LONGEST_NAME) for at in order],
        min(width * 2 / 3, 1.5 + 0.25 * len(order)),
    )
    size = min(9.0, 68 * side / len(order))
    left, height = _room_for(names, size), side + 0.55
    width = max(width, left + side + 0.9)
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((left / width, 0.45 / height, side / width, side / height))
    image = axes.imshow(values[np.ix_(order, order)], cmap="PuOr", vmin=-1, vmax=1, interpolation="none")
    for row, name in enumerate(names):
        axes.text(
            -0.01, row, name, transform=axes.get_yaxis_transform(), ha="right", va="center", size=size, parse_math=False
        )
    axes.set(xticks=[], yticks=[], xlabel="The same markers, in the same order")
    key = figure.add_axes(((left + side + 0.15) / width, 0.45 / height, 0.015, min(side, 2.5) / height))
    figure.colorbar(image, key, ticks=[-1, 0, 1], label="Weighted rank correlation")
    return figure


def draw_incidence(plot: IncidencePlot, width: float) -> Figure:
    figure = Figure(figsize=(width, 3.6), layout="constrained")
    axes, table = figure.subplots(2, sharex=True, height_ratios=[5, 0.3 + 0.45 * len(plot.arms)])
    for row, ((arm, curve), style) in enumerate(zip(plot.arms.items(), ARM_STYLES, strict=False)):
        axes.step(curve["time"], curve["risk"], where="post", label=arm, **style)
        # Releases before 1.2.0 counted only at even steps.
        ticks, counts = curve.get("ticks", curve["time"][::10]), curve.get("at_ticks", curve["at_risk"][::10])
        for time, count in zip(ticks, counts, strict=True):
            table.text(time, row, f"{count:,}", ha="center", va="center", fontsize=9, color=style["color"])
    axes.set_xticks(ticks, [plain(time) for time in ticks])
    axes.set(ylim=(0, None), ylabel="Cumulative incidence", xlabel=f"{plot.unit.capitalize()}s")
    axes.set_title(f"{'Aalen–Johansen' if plot.competing else 'Kaplan–Meier'}, unadjusted", loc="left", fontsize=9.5)
    axes.tick_params(labelbottom=True)
    axes.locator_params("y", steps=[1, 2, 5, 10])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{plain(100 * share)}%"))
    axes.legend(frameon=False, loc="upper left")
    table.set_yticks(range(len(plot.arms)), [f"{arm} at risk" for arm in plot.arms], fontsize=9)
    table.set_ylim(len(plot.arms) - 0.5, -0.5)
    table.tick_params(left=False, bottom=False, labelbottom=False)
    table.spines[:].set_visible(False)
    return figure


def draw_looks(plot: LooksPlot, width: float) -> Figure:
    """The strongest markers are named, and the rest are grey."""
    figure = Figure(figsize=(width, 3.8), layout="constrained")
    axes, paths = figure.subplots(), {name: np.array(it).T for name, it in plot.paths.items()}
    end = max(plot.final_cases, *(cases.max() for cases, _ in paths.values()))
    reach, grid = (
        1.15 * max(2 * plot.boundary, *(np.abs(z).max() for _, z in paths.values())),
        np.linspace(0.5, end, 300),
    )
    boundary = plot.boundary / np.sqrt(np.minimum(grid / plot.final_cases, 1))
    for sign in (1, -1):
        axes.fill_between(grid, sign * boundary, sign * np.maximum(boundary, reach), color=BAND, linewidth=0)
    lines: list[Line2D] = []
    for (cases, z), (colour, shape) in zip(paths.values(), chain(PATH_STYLES, repeat(("#c4c9cf", "."))), strict=False):
        lines += axes.plot(
            cases, z, color=colour, marker=shape, markersize=4, linewidth=1.2, zorder=50 - len(lines), clip_on=False
        )
    axes.axhline(0, color="#999999", linewidth=0.6)
    axes.axvline(plot.final_cases, color=GREY, linewidth=0.8, linestyle=":")
    axes.set(xlim=(0, 1.02 * end), ylim=(-reach, reach), xlabel="Assayed cases", ylabel="z (under 0 is protective)")
    names = [shortened(it, 24) for it in list(paths)[: len(PATH_STYLES)]]
    key = figure.legend(
        [Patch(color=BAND), *lines[: len(names)]], ["Stands", *names], loc="outside right upper", frameon=False
    )
    for text in key.get_texts():
        text.set_parse_math(False)
    return figure
