"""How to read each figure."""

from txshift.manifest import Manifest
from txshift.results.by_marker import MarkerRows
from txshift.words import ESTIMATORS, risk, titre

FOREST = (
    "Each marker's effect per standard deviation (SD), with its {level} interval and the strongest evidence first. "
    "Left of the line, more of the marker goes with less of the outcome. A filled point stands after adjustment."
)
OF_THE_STUDY = {
    "ranking": FOREST,
    "strongest": FOREST,
    "volcano": "Every marker's effect against its evidence. The higher a point, the smaller its p-value.",
    "correlations": "The markers' correlations. A dark block is a group that moves together, so "
    "one can stand in for another.",
    "looks": "Each marker's test statistic at each look. It stands once it is in the shaded region, which is "
    "harder to reach early on. The dotted line is the end of the plan. Only the strongest markers are named.",
    "prediction": "How well the outcome is predicted in people whom the model has not seen, with {level} "
    "intervals. An AUC of 0.5 is chance, and so is an R² of 0. In a ROC curve, dashes are the covariates alone. "
    "Calibration is good where the points lie on the diagonal.",
    "incidence": "The share who had become cases by each time, with no adjustment, and how many were still at risk.",
}


def caption(kind: str, manifest: Manifest, marker: MarkerRows | None) -> str:
    level, measure = f"{100 * manifest['study']['level']:g}%", risk(manifest["cohort"])
    if marker is None:
        return OF_THE_STUDY[kind].format(level=level)
    if kind == "drops":
        return (
            f"Efficacy against a variant that lowers {marker.name} by each fold. The trial says little of titres of "
            f"{titre(manifest['drops'][marker.name]['cut'], marker.about, 2)} or less. Those who fall there have "
            "at best the risk of the trial's lowest, and at worst the placebo risk, so efficacy is between the lines."
        )
    if kind == "tertiles":
        return "The share of each tertile who had become cases by each time, weighted to the cohort but not adjusted."
    estimator = ESTIMATORS[manifest["study"]["estimators"][0]]
    return (
        f"The first chart shows the values that were seen. Each of the others shows what the {measure} or the "
        "efficacy would be if the whole cohort's values were as its title says, adjusted for the covariates. "
        f"Trust the filled points and solid lines, and not the open or dotted ones. Shifts are by {estimator}."
    )
