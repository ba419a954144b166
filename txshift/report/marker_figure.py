"""A marker's figure: by case status, by level, by tertile, above thresholds, and under shifts."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from txshift.arrays import Array
from txshift.estimation.msm import msm_terms
from txshift.manifest import Bins
from txshift.report.charts import Area, Chart, Label, Marks, Sheet, Stroke
from txshift.report.figure_data import Curve, CurvePlot, Panel
from txshift.report.scales import Axis, Scale, plain
from txshift.report.style import BAND, FLAG_STYLES, GREY, INK, INNER_BAND, PALE, SECOND, shortened

Rows = dict[str, Array]
Histogram = Bins
BENEATH = 0.16  # the share of a chart's height that the marker's distribution takes
MOST_NAMED, NAME_WIDTH = 8, 0.045
DOTS, DASHES = (1.0, 1.6), (3.5, 1.8)
GROUPS = {"case": ("Cases", SECOND, "#d5ae73"), "non-case": ("Non-cases", INK, "#7f99ae"), "all": ("", INK, "#7f99ae")}


def marker_sheet(plot: CurvePlot) -> Sheet:
    """The shifts' charts come first, as in release 1.0.0, though they stand last. That release had no levels."""
    is_shifted = len(plot.panels["mean"].curve["delta"]) > 1 or not plot.level_names
    shifts, first = [_shifts(plot, *item) for item in plot.panels.items() if is_shifted], [_by_outcome(plot)]
    has_levels = bool(plot.levels["controlled"]["from"])
    if plot.level_names:
        first.append(_each_level(plot, "each", "mean"))
        first += [_each_level(plot, "controlled", "efficacy")] if plot.levels_of == "efficacy" else []
    elif has_levels:
        first += [_controlled(plot), _tertiles(plot)]
    dashed = "a summary of the shifts" + (
        ", or the curve that allows for confounding" * bool(plot.levels["conservative"]["from"])
    )
    key = (
        f"● supported    □ weak    ✕ extrapolated    Bars: {100 * plot.level:g}% intervals; an arrow if cut short.",
        f"Pale blue: a band for the whole curve.    Grey: the marker's distribution.    Dashed: {dashed}.",
    )
    sheet = Sheet.of_rows([first, [_thresholds(plot), *shifts]] if has_levels and shifts else [first + shifts], key=key)
    return replace(sheet, charts=sorted(sheet.charts, key=lambda it: not any(it[1] is own for own in shifts)))


def _marker_scale(plot: CurvePlot) -> Scale:
    return Scale("log" if plot.logarithm else "linear")


def _marker_name(plot: CurvePlot, name: str = "") -> str:
    name = name or ("Fold rise" if plot.is_rise else "Titre" if plot.logarithm else "Marker value")
    return f"{name} ({shortened(plot.assay_unit, 14)})" if plot.assay_unit else name


def _marker_axis(plot: CurvePlot, shown: Array, name: str) -> Axis:
    """Wide enough for the bulk of the distribution too."""
    below, scale = np.append(0, np.cumsum(plot.distribution["shares"])), _marker_scale(plot)
    ends = [np.searchsorted(below, 0.03, "right") - 1, np.searchsorted(below, 0.97)]
    bulk = np.array(plot.distribution["edges"])[ends]
    return scale.axis(scale.view(np.append(bulk, shown), bulk, margin=0.04), name, is_narrow=True)


def _estimates_axis(plot: CurvePlot, quantity: str, rows: Rows) -> Axis:
    """It shows every supported estimate and its interval, and as much of the flagged ones as fits."""
    kind, name = {
        "mean": ("risk" if plot.binary else "linear", plot.risk.capitalize()),
        "efficacy": ("efficacy", f"Efficacy{plot.risk.removeprefix('risk')}"),
        "ratio": ("log", "Ratio to no shift"),
        "difference": ("linear", "Difference from no shift"),
    }[quantity]
    supported = (rows["support"] == "ok") | ("ok" not in rows["support"])
    wanted = np.concatenate([rows["estimate"], rows["lower"][supported], rows["upper"][supported]])
    return Scale(kind).axis(Scale(kind).view(rows["estimate"][supported], wanted), name)


def _rows(curve: Curve) -> Rows:
    rows = {name: np.array(values, object if name in ("support", "label") else float) for name, values in curve.items()}
    return {name: values[np.isfinite(rows["estimate"])] for name, values in rows.items()}


def _outline(histogram: Histogram) -> tuple[Array, Array]:
    """With a height of 1."""
    heights = np.concatenate([[0], np.repeat(histogram["shares"], 2), [0]])
    return np.repeat(histogram["edges"], 2), heights / heights.max()


def _chart(title: str, x: Axis, y: Axis, beneath: Histogram | None = None) -> Chart:
    chart = Chart(title, x, y)
    if beneath:
        edges, heights = _outline(beneath)
        chart.shapes.append(Area(edges, y.at(BENEATH * heights), PALE))
    if y.scale.kind == "efficacy" and y.view[0] < 0 < y.view[1]:
        chart.shapes.append(Stroke(np.array(x.view), np.zeros(2), "#999999", 0.6))
    return chart


def _band(x: Array, lower: Array, upper: Array, y: Axis, colour: str = BAND) -> Area:
    return Area(np.append(x, x[::-1]), np.clip(np.append(lower, upper[::-1]), *y.view), colour)


def _points(x: Array, rows: Rows, y: Axis) -> Iterator[Stroke | Marks]:
    lower, estimate, upper = (np.clip(rows[name], *y.view) for name in ("lower", "estimate", "upper"))
    for flag in dict.fromkeys(rows["support"]):
        (shape, colour, fill), own = FLAG_STYLES[flag], rows["support"] == flag
        bars = np.column_stack([lower, upper, np.full(len(x), np.nan)])
        yield Stroke(np.repeat(x[own], 3), bars[own].ravel(), colour, 1.2)
        marks = [
            (estimate == rows["estimate"], estimate, shape, fill, 4.5),
            (lower > rows["lower"], lower, "v", colour, 3.5),
            (upper < rows["upper"], upper, "^", colour, 3.5),
        ]
        for shown, heights, marker, inside, size in marks:
            if (own & shown).any():
                yield Marks(x[own & shown], heights[own & shown], marker, colour, inside, size)


def _by_outcome(plot: CurvePlot) -> Chart:
    groups, scale = plot.by_outcome or {"all": plot.distribution}, _marker_scale(plot)
    edges = np.array(plot.distribution["edges"])
    x = scale.axis(scale.view(edges, edges, margin=0.02), _marker_name(plot), is_narrow=True)
    chart = Chart(
        "By case status" if len(groups) > 1 else "Distribution", x, Axis.of_names([], len(groups), "Weighted share")
    )
    for floor, (group, histogram) in enumerate(reversed(groups.items())):
        (name, colour, fill), (edges, heights) = GROUPS[group], _outline(histogram)
        chart.shapes.append(Area(edges, floor + 0.78 * heights, fill))
        chart.shapes.append(Label(float(x.at(np.array(0.02))), floor + 0.83, name, 8.5, colour))
    return chart


def _controlled(plot: CurvePlot) -> Chart:
    rows = _rows(plot.levels["controlled"])
    rows = {key: values[rows["support"] != "extrapolated"] for key, values in rows.items()}
    x, y = rows["from"], _estimates_axis(plot, plot.levels_of, rows)
    chart = _chart("If everyone had this level", _marker_axis(plot, x, _marker_name(plot)), y, plot.distribution)
    chart.shapes[1:1] = [
        _band(x, rows["band_lower"], rows["band_upper"], y),
        _band(x, rows["lower"], rows["upper"], y, INNER_BAND),
    ]
    curve = np.where(y.scale.is_possible(rows["estimate"]), rows["estimate"], np.nan)
    supported = np.where(rows["support"] == "ok", curve, np.nan)
    chart.shapes.extend([Stroke(x, curve, SECOND, 1.2, DOTS), Stroke(x, supported, INK, 1.6)])
    if len((flatter := _rows(plot.levels["conservative"]))["from"]):
        shown = np.where(flatter["support"] == "ok", flatter["estimate"], np.nan)
        chart.shapes.append(Stroke(flatter["from"], shown, INK, 1.1, DASHES))
    if len(x) < 15:  # a grid's levels
        chart.shapes.append(Marks(x, supported, "o", INK, INK, 2.5))
    return chart


def _each_level(plot: CurvePlot, kind: str, quantity: str) -> Chart:
    rows, names = _rows(plot.levels[kind]), [shortened(it, 12) for it in plot.level_names]
    x, y = Axis.of_names(names, len(names), "Level"), _estimates_axis(plot, quantity, rows)
    at = x.ticks[np.isfinite(plot.levels[kind]["estimate"])]
    return Chart("If everyone had this level", x, y, [*_points(at, rows, y)])


def _tertiles(plot: CurvePlot) -> Chart:
    rows = _rows(plot.levels["tertile"])
    cuts, y = [plain(it) for it in rows["from"][1:]], _estimates_axis(plot, "mean", rows)
    between = [f"{low} to {high}" if len(low + high) < 13 else "between" for low, high in pairwise(cuts)]
    names = [f"< {cuts[0]}", *between, f"≥ {cuts[-1]}"] if cuts else [""]
    x = Axis.of_names(names, len(names), _marker_name(plot))
    return Chart(
        "By tertile" if len(names) == 3 else "Low and high", x, y, [*_points(x.ticks[: len(rows["from"])], rows, y)]
    )


def _thresholds(plot: CurvePlot) -> Chart:
    rows = _rows(plot.levels["threshold"])
    x, y = _marker_axis(plot, rows["from"], _marker_name(plot, "Threshold")), _estimates_axis(plot, "mean", rows)
    chart = _chart("If everyone were above it", x, y, plot.distribution)
    chart.shapes.extend(_points(rows["from"], rows, y))
    return chart


def _shifts(plot: CurvePlot, quantity: str, panel: Panel) -> Chart:
    rows, title = _rows(panel.curve), plot.shifted
    y, means = _estimates_axis(plot, quantity, rows), rows["marker_mean"]
    # A bounded shift may move the mean less far than a smaller one does, and then titres cannot be the axis.
    if plot.logarithm and np.isfinite(means).all() and (np.diff(means) > 0).all():
        units = ", ".join(filter(None, [shortened(plot.assay_unit, 10), f"{plot.logarithm} scale"]))
        x, scale, name = means, Scale("log"), f"Geometric mean ({units})"
    else:
        x, scale, name = rows["delta"], Scale("linear"), f"Shift δ ({plot.unit})"
    chart = _chart(title, scale.axis(scale.view(x, x, margin=0.09), name, is_narrow=True), y)
    chart.shapes.append(_band(x, rows["band_lower"], rows["band_upper"], y))
    if panel.coefficients:
        deltas = np.linspace(rows["delta"][0], rows["delta"][-1], 41)
        line = np.array(panel.coefficients) @ np.array(list(msm_terms(deltas, **plot.model).values()))
        shown = y.scale.is_possible(line) & (line >= y.view[0]) & (line <= y.view[1])
        along = scale.inverse(np.interp(deltas, rows["delta"], scale.forward(x)))
        chart.shapes.append(Stroke(along, np.where(shown, line, np.nan), GREY, 0.9, DASHES))
    chart.shapes.extend([*_named_shifts(x, rows["label"], chart), *_points(x, rows, y)])
    return chart


def _named_shifts(x: Array, labels: Array, chart: Chart) -> Iterator[Stroke | Label]:
    """Each name stands on end beside its bar, at the side that a variant's lower titre leaves empty."""
    at_top, last = chart.y.scale.kind == "efficacy", -1.0
    height = float(chart.y.at(np.array(0.99 if at_top else 0.02)))
    for at in np.flatnonzero(labels != "")[:MOST_NAMED]:
        last = max(chart.x.share(x[at]), last + NAME_WIDTH)  # clear of the name before
        yield Stroke(x[[at, at]], np.array(chart.y.view), GREY, 0.5, DOTS)
        place = float(chart.x.at(np.array(last)))
        yield Label(place, height, shortened(labels[at], 16), 7.5, GREY, across=1, up=at_top, on_end=True)
