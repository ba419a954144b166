"""The figures: a marker's curves, and the ranking of a panel."""

import io
import textwrap
import threading
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from txshift.estimation.msm import msm_terms
from txshift.report.figure_data import CurvePlot, IncidencePlot, RankingPlot
from txshift.words import ESTIMATORS, number, printable

INK, LINE, BAND = "#17456b", "#444444", "#dbe7f1"
# Shape carries the flag as well as colour, for grey printers and colour-blind readers.
FLAG_STYLES: dict[str, dict[str, Any]] = {
    "ok": {"marker": "o", "color": INK, "markerfacecolor": INK},
    "weak": {"marker": "s", "color": "#b36b00", "markerfacecolor": "white"},
    "extrapolated": {"marker": "X", "color": "#b3261e", "markerfacecolor": "white"},
}
FLAG_LABELS = {"ok": "supported", "weak": "weak support", "extrapolated": "extrapolated"}
VERDICTS = {True: "stands after adjusting for the number tested", False: "does not"}
VERDICT_STYLES: dict[bool, dict[str, Any]] = {
    True: {"marker": "o", "color": INK},
    False: {"marker": "o", "color": "#66727f", "markerfacecolor": "white"},
}
ARM_STYLES: list[dict[str, Any]] = [{"color": INK}, {"color": "#b36b00", "linestyle": "--"}]
# Matplotlib's font cache is not thread-safe.
DRAWING = threading.Lock()


def as_files(figure: Figure) -> dict[str, bytes]:
    files = {}
    for ending in ("png", "pdf"):
        figure.savefig(buffer := io.BytesIO(), format=ending, dpi=130)
        figure.set_layout_engine("none")  # the first format's layout serves the second
        files[ending] = buffer.getvalue()
    return files


def _label(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=2, placeholder="…")


def _flag_keys(flags: list[str]) -> list[Line2D]:
    return [Line2D([], [], label=FLAG_LABELS[flag], **style) for flag, style in FLAG_STYLES.items() if flag in flags]


def draw_curves(plot: CurvePlot) -> Figure:
    panels, model, unit, binary = plot.panels, plot.model, plot.unit, plot.binary
    figure = Figure(figsize=(9.6, 3.7), layout="constrained")
    *curve_axes, histogram = figure.subplots(1, len(panels) + 1, width_ratios=[*[2] * len(panels), 1.1])
    figure.suptitle(_label(plot.title, 90), x=0.01, ha="left", fontweight="bold", parse_math=False)
    for axes, (quantity, panel) in zip(curve_axes, panels.items(), strict=True):
        _curve(axes, {name: np.array(values) for name, values in panel.curve.items()})
        axes.set_xlabel(f"Shift δ ({unit})")
        axes.set_ylabel(
            f"Vaccine efficacy{plot.risk.removeprefix('risk')}" if quantity == "efficacy" else plot.risk.capitalize()
        )
        if binary:
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        if quantity == "efficacy":
            axes.axhline(0, color="#999999", linewidth=0.6, zorder=1)
        if coefficients := panel.coefficients:
            grid = np.linspace(panel.curve["delta"][0], panel.curve["delta"][-1], 201)
            axes.plot(
                grid,
                np.array(coefficients) @ np.array(list(msm_terms(grid, **model).values())),
                "--",
                color=LINE,
                linewidth=1,
            )
            slope = f"{number(100 * coefficients[1])} points" if binary else number(coefficients[1])
            term = "MSM slope" if model["model"] == "linear" else "MSM δ term"
            axes.set_title(f"{term}: {slope} per {unit.removeprefix('marker ')[:-1]}", loc="left", fontsize=9.5)
    histogram.stairs(plot.distribution["shares"], plot.distribution["edges"], fill=True, color="#9db7cc")
    histogram.set_xlabel("Marker value, log10" if plot.logged else "Marker value")
    histogram.set_title("Weighted distribution", loc="left", fontsize=9.5)
    histogram.yaxis.set_major_formatter(PercentFormatter(1))
    keys: list[Any] = [*_flag_keys(panels["mean"].curve["support"]), Patch(color=BAND, label="simultaneous band")]
    if panels["mean"].coefficients:
        keys.append(Line2D([], [], linestyle="--", color=LINE, label="working model"))
    heading = (
        f"{ESTIMATORS[plot.estimator]} estimates with {100 * plot.level:g}% intervals; "
        "an arrow marks one that runs off the axis"
    )
    figure.legend(
        handles=keys, loc="outside lower center", ncols=5, frameon=False, fontsize=9, title=heading, title_fontsize=9
    )
    return figure


def _view(rows: dict[str, Any]) -> tuple[float, float]:
    """Limits that show every estimate, and every interval but the flagged ones that are vast."""
    widths = rows["upper"] - rows["lower"]
    supported = (rows["support"] == "ok") | (widths <= 2 * np.median(widths))
    shown = np.concatenate([rows["estimate"], rows["lower"][supported], rows["upper"][supported]])
    shown = shown[np.isfinite(shown)]
    margin = 0.12 * (np.ptp(shown) or 1)
    return shown.min() - margin, shown.max() + margin


def _intervals(axes: Axes, rows: dict[str, Any], view: tuple[float, float]) -> None:
    plot = partial(axes.plot, clip_on=False, zorder=3)
    for row, delta in enumerate(rows["delta"]):
        style, ends = FLAG_STYLES[rows["support"][row]], np.array([rows["lower"][row], rows["upper"][row]])
        plot([delta, delta], np.clip(ends, *view), color=style["color"], linewidth=1.3)
        for beyond, edge, arrow in zip((ends[0] < view[0], ends[1] > view[1]), view, "v^", strict=True):
            if beyond:
                plot(delta, edge, marker=arrow, color=style["color"], markersize=4.5)
        plot(delta, rows["estimate"][row], **style)


def _curve(axes: Axes, curve: dict[str, Any]) -> None:
    view = _view(curve)
    reach = (view[0] - 50 * np.ptp(view), view[1] + 50 * np.ptp(view))
    axes.fill_between(
        curve["delta"], np.clip(curve["band_lower"], *reach), np.clip(curve["band_upper"], *reach), color=BAND
    )
    _intervals(axes, curve, view)
    axes.set_ylim(view)


def draw_ranking(plot: RankingPlot) -> Figure:
    count, as_ratio = len(plot.markers), plot.measure.endswith("ratio")
    figure = Figure(figsize=(9.6, 1.5 + 0.15 * count + 0.1 * min(count, 8)), layout="constrained")
    axes = figure.subplots()
    rows = {name: np.log2(values) if as_ratio else np.array(values) for name, values in plot.rows.items()}
    _forest(axes, rows, np.array(plot.stands))
    if as_ratio:
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=np.ptp(axes.get_xlim()) > 2))
        axes.xaxis.set_major_formatter(lambda power, _: f"{2**power:.3g}")
    label = f"{plot.measure.capitalize()} per SD, with {100 * plot.level:g}% interval"
    axes.set_xlabel(f"{label}; {plot.left_out:,} weaker markers are not shown" if plot.left_out else label)
    if count > 25:  # the bottom is then out of sight
        axes.tick_params(labeltop=True)
        axes.set_title(label, fontsize=10)
    names = [textwrap.shorten(printable(name), 200)[:50] for name in plot.markers]
    axes.set_yticks(range(count), names, fontsize=10 if count < 15 else 7.5, parse_math=False)
    keys = [Line2D([], [], label=VERDICTS[stands], **style) for stands, style in VERDICT_STYLES.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def _forest(axes: Axes, rows: dict[str, Any], stands: Any) -> None:
    """One interval a row, around a line at 0."""
    low, high = min(rows["lower"].min(), 0), max(rows["upper"].max(), 0)
    axes.axvline(0, color="#999999", linewidth=0.8)
    for verdict, style in VERDICT_STYLES.items():
        at = np.flatnonzero(stands == verdict)
        axes.hlines(at, rows["lower"][at], rows["upper"][at], color=style["color"], linewidth=1.3)
        axes.plot(rows["estimate"][at], at, linestyle="none", markersize=5, **style)
    axes.set(xlim=(low - 0.05 * (high - low), high + 0.05 * (high - low)), ylim=(len(stands) - 0.4, -0.6))
    axes.grid(axis="y", color="#eeeeee")
    axes.set_axisbelow(True)


def draw_incidence(plot: IncidencePlot) -> Figure:
    figure = Figure(figsize=(9.6, 3.6), layout="constrained")
    axes, table = figure.subplots(2, sharex=True, height_ratios=[5, 0.3 + 0.45 * len(plot.arms)])
    for row, ((arm, curve), style) in enumerate(zip(plot.arms.items(), ARM_STYLES, strict=False)):
        axes.step(curve["time"], curve["risk"], where="post", label=arm, **style)
        for time, count in zip(curve["time"][::10], curve["at_risk"][::10], strict=True):
            table.text(time, row, f"{count:,}", ha="center", va="center", fontsize=9, color=style["color"])
    ticks = curve["time"][::10]
    axes.set_xticks(ticks, [f"{time:.2g}" if time < 10 else f"{time:.0f}" for time in ticks])
    axes.set(ylim=(0, None), ylabel="Cumulative incidence", xlabel=f"{plot.unit.capitalize()}s")
    axes.set_title(f"{'Aalen–Johansen' if plot.competing else 'Kaplan–Meier'}, unadjusted", loc="left", fontsize=9.5)
    axes.tick_params(labelbottom=True)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, loc="upper left")
    table.set_yticks(range(len(plot.arms)), [f"{arm} at risk" for arm in plot.arms], fontsize=9)
    table.set_ylim(len(plot.arms) - 0.5, -0.5)
    table.tick_params(left=False, bottom=False, labelbottom=False)
    table.spines[:].set_visible(False)
    return figure
