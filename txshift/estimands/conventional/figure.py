"""The markers' correlations, and the cumulative incidence in each of a marker's tertiles."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from txshift.estimands.tables import MarkerRows, Tables
from txshift.figures.charts import PAGE_WIDTH, Chart, Label, Sheet, Stroke
from txshift.figures.plot import Plot, new_figure, room_for, unframed
from txshift.figures.scales import Scale
from txshift.figures.style import DASHES, DOTS, GREY, INK, LONGEST_NAME, SECOND, shortened
from txshift.manifest import Manifest
from txshift.words import day

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_IN_A_MAP = 4
STYLES = {"Lowest": (SECOND, DASHES), "Middle": (GREY, DOTS), "Highest": (INK, ())}


@dataclass(frozen=True, kw_only=True)
class CorrelationPlot(Plot):
    """A map of the markers' rank correlations, in which those that move together stand together."""

    markers: list[str]
    correlations: list[list[float | None]]

    def caption(self) -> str:
        return (
            "The markers' correlations. A dark block is a group that moves together, so one can stand in for another."
        )

    def figure(self, width: float = PAGE_WIDTH) -> "Figure":
        from scipy.cluster.hierarchy import leaves_list, linkage

        values = np.array(self.correlations, float)
        order = leaves_list(linkage(np.nan_to_num(values), "average"))
        names, side = (
            [shortened(self.markers[at], LONGEST_NAME) for at in order],
            min(width * 2 / 3, 1.5 + 0.25 * len(order)),
        )
        size = min(9.0, 68 * side / len(order))
        left, height = room_for(names, size), side + 0.55
        width = max(width, left + side + 0.9)
        figure = new_figure(width, height)
        axes = figure.add_axes((left / width, 0.45 / height, side / width, side / height))
        image = axes.imshow(values[np.ix_(order, order)], cmap="PuOr", vmin=-1, vmax=1, interpolation="none")
        for row, name in enumerate(names):
            axes.text(
                -0.01,
                row,
                name,
                transform=axes.get_yaxis_transform(),
                ha="right",
                va="center",
                size=size,
                parse_math=False,
            )
        axes.set(xticks=[], yticks=[], xlabel="The same markers, in the same order")
        key = figure.add_axes(((left + side + 0.15) / width, 0.45 / height, 0.015, min(side, 2.5) / height))
        figure.colorbar(image, key, ticks=[-1, 0, 1], label="Weighted rank correlation")
        return unframed(figure)


def correlation_plot(result: Tables) -> CorrelationPlot | None:
    if len(names := list(result.manifest.get("by_outcome", ()))) < FEWEST_IN_A_MAP:
        return None
    return CorrelationPlot(markers=names, correlations=result.manifest["correlations"])


@dataclass(frozen=True, kw_only=True)
class TertilePlot(Plot):
    """Each tertile's risk over time."""

    curves: list[list[float]]  # at even times up to the horizon
    horizon: float
    unit: str

    def caption(self) -> str:
        return "The share of each tertile who had become cases by each time, weighted to the cohort but not adjusted."

    def sheet(self) -> Sheet:
        curves = np.array(self.curves)
        x = Scale("linear").axis((0, self.horizon), f"{self.unit.capitalize()}s")
        y = Scale("share").axis((0, 1.08 * curves.max()), "Cumulative incidence")
        chart, times = Chart("Incidence by tertile", x, y), np.linspace(0, self.horizon, curves.shape[1])
        names = list(STYLES) if len(curves) == 3 else ["Lowest", "Highest"]
        for at, (name, risks) in enumerate(zip(names, curves, strict=True)):
            (colour, dashes), height = STYLES[name], y.at(np.full(2, 0.93 - 0.1 * at))
            chart.shapes.extend(
                [
                    Stroke(np.repeat(times, 2)[1:], np.repeat(risks, 2)[:-1], colour, 1.5, dashes),
                    Stroke(x.at(np.array([0.02, 0.08])), height, colour, 1.5, dashes),
                    Label(float(x.at(np.array(0.09))), height[0], name, 8.5, colour, up=0.5),
                ]
            )
        return Sheet.of_rows([[chart]])


def tertile_plot(marker: MarkerRows, manifest: Manifest) -> TertilePlot | None:
    curves, timing = manifest.get("tertile_incidence", {}).get(marker.name), manifest["cohort"].get("time_to_event")
    if not curves or not timing:
        return None
    return TertilePlot(curves=curves, horizon=timing["horizon"], unit=day(timing["horizon"], timing).split()[0])
