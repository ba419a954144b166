"""How well the sets predict, side by side, with the best one's ROC curve and calibration."""

import numpy as np

from txshift.estimation.inference import pointwise_critical
from txshift.estimation.performance import ROC_POINTS
from txshift.report.charts import Chart, Label, Marks, Sheet, Stroke
from txshift.report.figure_data import PredictionPlot
from txshift.report.scales import Axis, Scale
from txshift.report.style import GREY, INK, shortened
from txshift.results.sets import COVARIATES

DASHES, FAINT = (3.5, 1.8), "#bbbbbb"


def prediction_sheet(plot: PredictionPlot) -> Sheet:
    charts = [_side_by_side(plot), *([_roc(plot)] if plot.curves["roc"] else []), _calibration(plot)]
    return Sheet.of_rows([charts], height=max(1.9, 0.27 * len(plot.sets)))


def _side_by_side(plot: PredictionPlot) -> Chart:
    values, linear = np.array(list(plot.sets.values())), Scale("linear")
    x = linear.axis(linear.view(values.ravel(), values.ravel()), f"Cross-validated {plot.measure}")
    chart = Chart("Each set, with the covariates", x, Axis.of_names([], len(values), ""))
    for at, (name, (estimate, *limits)) in enumerate(plot.sets.items()):
        height, colour = np.full(2, len(values) - at - 0.75), GREY if name == COVARIATES else INK
        text = "covariates alone" if name == COVARIATES else shortened(name, 34)
        chart.shapes.extend(
            [
                Stroke(np.array(limits), height, colour, 1.3),
                Marks(np.array([estimate]), height[:1], "o", colour, colour, 4.5),
                Label(float(x.at(np.array(0.02))), height[0] + 0.22, text, 8, colour),
            ]
        )
    return chart


def _roc(plot: PredictionPlot) -> Chart:
    x, y = (Scale("share").axis((0, 1), f"{it} above a score") for it in ("Non-cases", "Cases"))
    curves = [Stroke(ROC_POINTS, np.array(plot.baseline_roc), GREY, 1.1, DASHES)]
    curves.append(Stroke(ROC_POINTS, np.array(plot.curves["roc"]), INK, 1.6))
    return Chart(f"ROC: {shortened(plot.best, 24)}", x, y, [Stroke(ROC_POINTS, ROC_POINTS, FAINT, 0.6), *curves])


def _calibration(plot: PredictionPlot) -> Chart:
    predicted, observed, se = (np.array(plot.curves["calibration"][it]) for it in ("predicted", "observed", "se"))
    is_risk, margin = bool(plot.curves["roc"]), pointwise_critical(plot.level) * se
    limits = observed + np.array([-margin, margin, np.nan * margin])
    scale, shown = Scale("share" if is_risk else "linear"), np.append(predicted, limits[:2])
    low, high = scale.view(shown, shown)
    view, what = (0 if is_risk else low, high), "risk" if is_risk else "mean"
    shapes = [
        Stroke(np.array(view), np.array(view), FAINT, 0.6),
        Stroke(np.repeat(predicted, 3), limits.T.ravel(), INK, 1.2),
    ]
    x, y = (scale.axis(view, f"{it} {what}") for it in ("Predicted", "Observed"))
    return Chart(
        f"Calibration: {shortened(plot.best, 18)}", x, y, [*shapes, Marks(predicted, observed, "o", INK, INK, 4.5)]
    )
