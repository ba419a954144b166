"""The range of efficacy against the fold drop in titre, with the named variants on it."""

import numpy as np

from txshift.report.charts import Area, Chart, Label, Marks, Sheet, Stroke
from txshift.report.figure_data import DropPlot
from txshift.report.scales import Axis, Scale, plain
from txshift.report.style import BAND, GREY, INK, INNER_BAND, SECOND, shortened

MOST_NAMED, NAME_WIDTH = 12, 0.02
LEAST_SHOWN = -0.5


def drop_sheet(plot: DropPlot) -> Sheet:
    drop, worst, best, lower, upper = (np.array(plot.curve[it]) for it in ("drop", "worst", "best", "lower", "upper"))
    x = Scale("log").axis((1, float(drop.max()) * 1.02), "Fold drop in titre")
    least = float(np.clip(lower.min() - 0.02, LEAST_SHOWN, 0))
    ticks = np.arange(np.ceil(5 * least), 6) / 5 + 0.0
    name = f"Efficacy{plot.risk.removeprefix('risk')}"
    y = Axis(Scale("linear"), (least, 1), name, ticks, [f"{plain(100 * it)}%" for it in ticks])
    around = np.append(drop, drop[::-1])
    chart = Chart(f"Take care: {plot.doubt}" if plot.doubt else "", x, y)
    chart.shapes.extend(
        [
            Area(around, np.append(lower, upper[::-1]), BAND),
            Area(around, np.append(worst, best[::-1]), INNER_BAND),
            Stroke(np.array(x.view), np.zeros(2), "#999999", 0.6),
            Stroke(drop, best, INK, 1.6),
            Stroke(drop, worst, INK, 1.6, (4, 2)),
        ]
    )
    last = -1.0
    for label, at in list(plot.named.items())[:MOST_NAMED]:
        ends, both = np.maximum([np.interp(at, drop, it) for it in (worst, best)], least), np.full(2, at)
        last = max(x.share(at), last + NAME_WIDTH)  # clear of the name before
        chart.shapes.extend(
            [
                Stroke(both, np.array(y.view), GREY, 0.5, (1, 1.6)),
                Stroke(both, ends, SECOND, 2),
                Marks(both, ends, "o", SECOND, SECOND, 4),
                Label(float(x.at(np.array(last))), 0.99, shortened(label, 18), 8, GREY, across=1, up=1, on_end=True),
            ]
        )
    key = (
        f"Those who fall to {plot.cut} or below have at best (solid) the risk of the trial's lowest, and at worst "
        f"(dashed) the placebo risk.   Pale: {100 * plot.level:g}% interval."
    )
    return Sheet((9.6, 3.7), f"Efficacy if {shortened(plot.title, 60)} fell", key, [((0.75, 0.75, 8.6, 2.4), chart)])
