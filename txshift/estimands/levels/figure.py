"""The charts of a marker's levels, which stand in its main figure."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from txshift.estimands.tables import MarkerRows
from txshift.figures.charts import Chart, Marks, Stroke
from txshift.figures.curves import Curve, MarkerAxes, band, curve_of, flagged_points, new_chart, points_of
from txshift.figures.scales import Axis, plain
from txshift.figures.style import DASHES, DOTS, INK, INNER_BAND, SECOND, shortened
from txshift.words import base_of, level


@dataclass(frozen=True, kw_only=True)
class LevelCharts:
    """A marker's rows of `levels`, with its values as titres if it is a logarithm."""

    curves: dict[str, Curve]  # by kind; `each` has the risks of a marker that has few levels
    quantity: str  # of the controlled curve: efficacy or mean
    names: list[str]  # of those few levels

    @staticmethod
    def of(marker: MarkerRows, quantity: str) -> "LevelCharts":
        about, base = marker.shifted, base_of(marker.about)
        shown = {"controlled": quantity, "conservative": quantity, "threshold": "mean", "tertile": "mean"}
        rows = {kind: marker.where("levels", kind=kind, quantity=own) for kind, own in shown.items()}
        rows["each"] = marker.where("levels", kind="controlled", quantity="mean") if about.get("by_level") else []
        curves = {kind: curve_of(own, "from") for kind, own in rows.items()}
        if base and not about["transform"]:  # the file has logarithms
            curves = {kind: curve | {"from": [base**at for at in curve["from"]]} for kind, curve in curves.items()}
        return LevelCharts(curves=curves, quantity=quantity, names=[level(row["value"], about) for row in rows["each"]])

    @property
    def is_conservative(self) -> bool:
        return bool(self.curves["conservative"]["from"])

    def charts(self, axes: MarkerAxes) -> list[Chart]:
        """Those of the figure's first row. A result of release 1.0.0 has none."""
        if self.names:
            of_efficacy = [self._each_level(axes, "controlled", "efficacy")] if self.quantity == "efficacy" else []
            return [self._each_level(axes, "each", "mean"), *of_efficacy]
        return [self._controlled(axes), self._tertiles(axes)] if self.curves["controlled"]["from"] else []

    def thresholds(self, axes: MarkerAxes) -> Chart:
        rows = points_of(self.curves["threshold"])
        x, y = axes.of_marker(rows["from"], "Threshold"), axes.of_estimates("mean", rows)
        chart = new_chart("If everyone were above it", x, y, axes.distribution)
        chart.shapes.extend(flagged_points(rows["from"], rows, y))
        return chart

    def _controlled(self, axes: MarkerAxes) -> Chart:
        rows = points_of(self.curves["controlled"])
        rows = {key: values[rows["support"] != "extrapolated"] for key, values in rows.items()}
        x, y = rows["from"], axes.of_estimates(self.quantity, rows)
        chart = new_chart("If everyone had this level", axes.of_marker(x), y, axes.distribution)
        chart.shapes[1:1] = [
            band(x, rows["band_lower"], rows["band_upper"], y),
            band(x, rows["lower"], rows["upper"], y, INNER_BAND),
        ]
        curve = np.where(y.scale.is_possible(rows["estimate"]), rows["estimate"], np.nan)
        supported = np.where(rows["support"] == "ok", curve, np.nan)
        chart.shapes.extend([Stroke(x, curve, SECOND, 1.2, DOTS), Stroke(x, supported, INK, 1.6)])
        if len((flatter := points_of(self.curves["conservative"]))["from"]):
            shown = np.where(flatter["support"] == "ok", flatter["estimate"], np.nan)
            chart.shapes.append(Stroke(flatter["from"], shown, INK, 1.1, DASHES))
        if len(x) < 15:  # a grid's levels
            chart.shapes.append(Marks(x, supported, "o", INK, INK, 2.5))
        return chart

    def _each_level(self, axes: MarkerAxes, kind: str, quantity: str) -> Chart:
        rows, names = points_of(self.curves[kind]), [shortened(name, 12) for name in self.names]
        x, y = Axis.of_names(names, len(names), "Level"), axes.of_estimates(quantity, rows)
        at = x.ticks[np.isfinite(self.curves[kind]["estimate"])]
        return Chart("If everyone had this level", x, y, [*flagged_points(at, rows, y)])

    def _tertiles(self, axes: MarkerAxes) -> Chart:
        rows = points_of(self.curves["tertile"])
        cuts, y = [plain(cut) for cut in rows["from"][1:]], axes.of_estimates("mean", rows)
        between = [f"{low} to {high}" if len(low + high) < 13 else "between" for low, high in pairwise(cuts)]
        names = [f"< {cuts[0]}", *between, f"≥ {cuts[-1]}"] if cuts else [""]
        x = Axis.of_names(names, len(names), axes.name())
        return Chart(
            "By tertile" if len(names) == 3 else "Low and high",
            x,
            y,
            [*flagged_points(x.ticks[: len(rows["from"])], rows, y)],
        )
