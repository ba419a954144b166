"""A marker's figure: by case status, by level, by tertile, above thresholds, and under shifts."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from txshift.arrays import Array
from txshift.estimation.msm import msm_terms
from txshift.report.figure_data import Curve, CurvePlot, Panel
from txshift.report.scales import Scale, plain
from txshift.report.style import BAND, FLAG_STYLES, GREY, INK, PALE, SECOND, shortened
from txshift.words import ESTIMATORS

Rows = dict[str, Array]
BENEATH = 0.16  # the share of a panel's height that the marker's distribution takes
MOST_NAMED = 8


def draw_curves(plot: CurvePlot) -> Figure:
    """The shifts' axes come first, as in release 1.0.0, though they stand last."""
    has_levels = bool(plot.levels["controlled"]["from"])
    figure = Figure(figsize=(9.6, 5.9 if has_levels else 3.4))
    top, bottom = (0.9, 0.135) if has_levels else (0.83, 0.235)
    cells = figure.add_gridspec(
        1 + has_levels, 3, left=0.075, right=0.985, top=top, bottom=bottom, wspace=0.33, hspace=0.45
    )
    for column, (quantity, panel) in enumerate(plot.panels.items(), 1):
        _shifts(figure.add_subplot(cells[-1, column]), plot, quantity, panel)
    _by_outcome(figure.add_subplot(cells[0, 0]), plot)
    if has_levels:
        _controlled(figure.add_subplot(cells[0, 1]), plot)
        _tertiles(figure.add_subplot(cells[0, 2]), plot)
        _thresholds(figure.add_subplot(cells[1, 0]), plot)
    figure.suptitle(shortened(plot.title, 90), x=0.01, y=0.99, ha="left", fontweight="bold", parse_math=False)
    key = (
        f"● supported   □ weak   ✕ extrapolated.   Bars: {100 * plot.level:g}% intervals, arrows if cut short.   "
        "Shaded: simultaneous band.   Dashed: working model.   Grey: the marker's distribution."
    )
    figure.text(0.01, 0.015, key, fontsize=7, color="#444444")
    return figure


def _name(axes: Axes, title: str, across: str, up: str) -> None:
    """Labels in fixed places need no measuring of the ticks."""
    axes.set_title(title, loc="left", fontsize=9.5, y=1.0, fontweight="bold", color=INK)
    axes.set_xlabel(across, fontsize=8.5, parse_math=False)
    axes.set_ylabel(up, fontsize=8.5)
    axes.xaxis.set_label_coords(0.5, -0.135)
    axes.yaxis.set_label_coords(-0.215, 0.5)
    axes.tick_params(labelsize=8, length=2.5)


def _marker_scale(plot: CurvePlot) -> Scale:
    return Scale("log" if plot.logarithm else "linear")


def _marker_label(plot: CurvePlot, name: str = "") -> str:
    name = name or ("Fold rise" if plot.is_rise else "Titre" if plot.logarithm else "Marker value")
    return f"{name} ({shortened(plot.assay_unit, 14)})" if plot.assay_unit else name


def _quantity(plot: CurvePlot, quantity: str) -> tuple[Scale, str]:
    if quantity == "mean":
        return Scale("risk" if plot.binary else "linear"), plot.risk.capitalize()
    if quantity == "efficacy":
        return Scale("efficacy"), f"Efficacy{plot.risk.removeprefix('risk')}"
    return Scale("log" if quantity == "ratio" else "linear"), f"{quantity.capitalize()} against no shift"


def _outline(histogram: dict[str, list[float]], tallest: float) -> Array:
    heights = np.concatenate([[0], np.repeat(histogram["shares"], 2), [0]]) / tallest
    return np.column_stack([np.repeat(histogram["edges"], 2), heights])


def _by_outcome(axes: Axes, plot: CurvePlot) -> None:
    groups = plot.by_outcome or {"all": plot.distribution}
    for at, (group, histogram) in enumerate(groups.items()):
        colour, top = SECOND if group == "case" else INK, len(groups) - at - 1
        outline = _outline(histogram, max(histogram["shares"]) / 0.78) + np.array([0, top])
        axes.add_collection(PolyCollection([outline], facecolors=colour, alpha=0.55), autolim=False)
        name = {"case": "Cases", "non-case": "Non-cases"}.get(group, "Everyone")
        axes.text(0.02, top + 0.83, name, transform=axes.get_yaxis_transform(), fontsize=8.5, color=colour)
    edges = np.array(plot.distribution["edges"])
    _marker_scale(plot).apply(axes, "x", _marker_scale(plot).view(edges, edges, margin=0.02))
    axes.set(ylim=(0, len(groups)), yticks=[])
    _name(axes, "By case status" if plot.binary else "Distribution", _marker_label(plot), "Weighted share")


def _across_the_marker(axes: Axes, plot: CurvePlot, shown: Array) -> None:
    """The marker's axis, with its distribution beneath."""
    histogram, scale = plot.distribution, _marker_scale(plot)
    below = np.append(0, np.cumsum(histogram["shares"]))
    bulk = np.array(histogram["edges"])[[np.searchsorted(below, 0.03, "right") - 1, np.searchsorted(below, 0.97)]]
    scale.apply(axes, "x", scale.view(np.append(bulk, shown), bulk, margin=0.04))
    outline = _outline(histogram, max(histogram["shares"]) / BENEATH)
    beneath = PolyCollection([outline], facecolors=PALE, transform=axes.get_xaxis_transform(), zorder=0)
    axes.add_collection(beneath, autolim=False)


def _rows(curve: Curve) -> Rows:
    rows = {name: np.array(values) for name, values in curve.items()}
    return {name: values[np.isfinite(rows["estimate"].astype(float))] for name, values in rows.items()}


def _view(axes: Axes, scale: Scale, rows: Rows) -> tuple[float, float]:
    """Every supported estimate and its interval, and as much of the flagged ones as fits."""
    supported = (rows["support"] == "ok") if (rows["support"] == "ok").any() else np.ones(len(rows["support"]), bool)
    wanted = np.concatenate([rows["estimate"], rows["lower"][supported], rows["upper"][supported]])
    scale.apply(axes, "y", view := scale.view(rows["estimate"][supported], wanted))
    if scale.kind == "efficacy" and view[0] < 0 < view[1]:
        axes.add_line(Line2D([0, 1], [0, 0], color="#999999", linewidth=0.6, transform=axes.get_yaxis_transform()))
    return view


def _band(axes: Axes, x: Array, lower: Array, upper: Array, view: tuple[float, float], colour: str = BAND) -> None:
    outline = np.column_stack([np.append(x, x[::-1]), np.clip(np.append(lower, upper[::-1]), *view)])
    axes.add_collection(PolyCollection([outline], facecolors=colour, alpha=0.8, zorder=1), autolim=False)


def _points(axes: Axes, x: Array, rows: Rows, view: tuple[float, float]) -> None:
    def mark(at: Array, heights: Array | float, **style: Any) -> None:
        if at.any():
            y = np.broadcast_to(heights, len(x))[at]
            axes.add_line(Line2D(x[at], y, linestyle="none", clip_on=False, zorder=3, **style))

    lower, estimate, upper = (np.clip(rows[name], *view) for name in ("lower", "estimate", "upper"))
    colours = [FLAG_STYLES[flag]["color"] for flag in rows["support"]]
    bars = np.stack([np.column_stack([x, lower]), np.column_stack([x, upper])], axis=1)
    axes.add_collection(LineCollection(list(bars), colors=colours, linewidths=1.2), autolim=False)
    for flag, style in FLAG_STYLES.items():
        own = rows["support"] == flag
        mark(own & (estimate == rows["estimate"]), estimate, markersize=4.5, **style)
        mark(own & (rows["lower"] < view[0]), view[0], marker="v", markersize=3.5, color=style["color"])
        mark(own & (rows["upper"] > view[1]), view[1], marker="^", markersize=3.5, color=style["color"])


def _controlled(axes: Axes, plot: CurvePlot) -> None:
    rows, (scale, name) = _rows(plot.levels["controlled"]), _quantity(plot, plot.levels_of)
    rows = {key: values[rows["support"] != "extrapolated"] for key, values in rows.items()}
    x, supported = rows["from"], rows["support"] == "ok"
    _across_the_marker(axes, plot, x)
    view = _view(axes, scale, rows)
    _band(axes, x, rows["band_lower"], rows["band_upper"], view)
    _band(axes, x, rows["lower"], rows["upper"], view, "#b5cde0")
    curve = np.where(scale.is_possible(rows["estimate"]), rows["estimate"], np.nan)
    axes.add_line(Line2D(x, curve, color=SECOND, linewidth=1.2, linestyle=":"))
    axes.add_line(
        Line2D(x, np.where(supported, curve, np.nan), color=INK, linewidth=1.6, marker="." if len(x) < 15 else "")
    )
    _name(axes, "If everyone had this level", _marker_label(plot), name)


def _tertiles(axes: Axes, plot: CurvePlot) -> None:
    rows, (scale, name) = _rows(plot.levels["tertile"]), _quantity(plot, "mean")
    x, cuts = np.arange(len(rows["from"])), [plain(it) for it in rows["from"][1:]]
    _points(axes, x, rows, _view(axes, scale, rows))
    between = [f"{low} to {high}" for low, high in pairwise(cuts)]
    axes.set_xticks(x, [f"< {cuts[0]}", *between, f"≥ {cuts[-1]}"] if cuts else [""] * len(x))
    axes.set_xlim(-0.5, len(x) - 0.5)
    _name(axes, "By tertile" if len(x) == 3 else "Low and high", _marker_label(plot), name)
    axes.tick_params(axis="x", labelsize=8 if len("".join(between)) < 12 else 6.5)


def _thresholds(axes: Axes, plot: CurvePlot) -> None:
    rows, (scale, name) = _rows(plot.levels["threshold"]), _quantity(plot, "mean")
    _across_the_marker(axes, plot, rows["from"])
    _points(axes, rows["from"], rows, _view(axes, scale, rows))
    _name(axes, "If everyone were above it", _marker_label(plot, "Threshold"), name)


def _shifts(axes: Axes, plot: CurvePlot, quantity: str, panel: Panel) -> None:
    rows, (scale, name) = _rows(panel.curve), _quantity(plot, quantity)
    # A bounded shift may move the mean less far than a smaller one does, and then titres cannot be the axis.
    in_titres = (
        bool(plot.logarithm) and np.isfinite(rows["marker_mean"]).all() and (np.diff(rows["marker_mean"]) > 0).all()
    )
    x, across = (rows["marker_mean"], _marker_scale(plot)) if in_titres else (rows["delta"], Scale("linear"))
    if in_titres:
        _across_the_marker(axes, plot, x)
    else:
        across.apply(axes, "x", across.view(x, x))
    view = _view(axes, scale, rows)
    _band(axes, x, rows["band_lower"], rows["band_upper"], view)
    _points(axes, x, rows, view)
    if panel.coefficients:
        deltas = np.linspace(rows["delta"][0], rows["delta"][-1], 41)
        line = np.array(panel.coefficients) @ np.array(list(msm_terms(deltas, **plot.model).values()))
        along = across.inverse(np.interp(deltas, rows["delta"], across.forward(x)))
        shown = scale.is_possible(line) & (line >= view[0]) & (line <= view[1])
        axes.add_line(Line2D(along, np.where(shown, line, np.nan), linestyle="--", color=GREY, linewidth=0.9))
    _named_shifts(axes, x, rows, rising=scale.kind == "efficacy")
    units = ", ".join(filter(None, [shortened(plot.assay_unit, 10), f"{plot.logarithm} scale"]))
    label = f"Geometric mean ({units})"
    title = f"If shifted ({ESTIMATORS[plot.estimator]})"
    _name(axes, title, label if in_titres else f"Shift δ ({plot.unit})", name)


def _named_shifts(axes: Axes, x: Array, rows: Rows, rising: bool) -> None:
    """Each name stands on end beside its bar, at the side that a protective marker's curve leaves empty."""
    for at in np.flatnonzero(rows["label"] != "")[:MOST_NAMED]:
        height, end = (0.99, "top") if rising else (BENEATH, "bottom")
        style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": GREY}
        axes.add_line(Line2D([x[at]] * 2, [0, 1], linewidth=0.5, linestyle=":", **style))
        name = shortened(rows["label"][at], 16)
        axes.text(x[at], height, name, rotation=90, ha="right", va=end, fontsize=7.5, parse_math=False, **style)
