"""The weighted cumulative incidence in each of a marker's tertiles."""

import numpy as np

from txshift.report.charts import Chart, Label, Sheet, Stroke
from txshift.report.figure_data import TertilePlot
from txshift.report.scales import Scale
from txshift.report.style import GREY, INK, SECOND

STYLES = {"Lowest": (SECOND, (3.5, 1.8)), "Middle": (GREY, (1.0, 1.6)), "Highest": (INK, ())}


def tertile_sheet(plot: TertilePlot) -> Sheet:
    curves = np.array(plot.curves)
    x = Scale("linear").axis((0, plot.horizon), f"{plot.unit.capitalize()}s")
    y = Scale("share").axis((0, 1.08 * curves.max()), "Cumulative incidence")
    chart, times = Chart("Incidence by tertile", x, y), np.linspace(0, plot.horizon, curves.shape[1])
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
