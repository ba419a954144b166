"""The range of efficacy against the fold drop in titre, with the named variants on it."""

import numpy as np

from txshift.report.charts import Area, Chart, Label, Marks, Sheet, Stroke
from txshift.report.figure_data import DropPlot
from txshift.report.scales import Scale
from txshift.report.style import BAND, GREY, INK, INNER_BAND, SECOND, shortened

MOST_NAMED, NAME_WIDTH = 12, 0.02
LEAST_SHOWN = -0.5


def drop_sheet(plot: DropPlot) -> Sheet:
    drop, worst, best, lower, upper = (np.array(plot.curve[it]) for it in ("drop", "worst", "best", "lower", "upper"))
    x = Scale("log").axis((1, float(drop.max()) * 1.02), "Fold drop in titre")
    least = float(np.clip(lower.min() - 0.02, LEAST_SHOWN, 0))
    y = Scale("share").axis((least, 1), f"Efficacy{plot.risk.removeprefix('risk')}")
    around = np.append(drop, drop[::-1])
    chart = Chart("If everyone's titre fell" + " (weak support)" * plot.is_weak, x, y)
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
        "Solid: at best.    Dashed: at worst.    Orange: the named variants.    "
        f"Pale blue: a {100 * plot.level:g}% interval around both."
    )
    return Sheet.of_rows([[chart]], height=2.3, key=(key,))
