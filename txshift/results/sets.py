"""The rows for markers together: `joint`, `prediction` and `loadings`."""

import pandas as pd

from txshift.estimation.clusters import Clusters
from txshift.manifest import PredictionCurves
from txshift.results.rows import Finished, Records
from txshift.stages.prediction import Performance

COVARIATES = "covariates"


def joint(done: Finished) -> pd.DataFrame | None:
    found = {step.group: done.read(step).columns for step in done.analysis.graph.sets.joint}
    tables = [pd.DataFrame(columns).assign(set=name) for name, columns in found.items() if columns]
    return pd.concat(tables, ignore_index=True) if tables else None


def _performances(done: Finished) -> dict[str, Performance]:
    steps = done.analysis.graph.sets.predictions
    found = {str(step.group): done.read(step) for step in steps}
    return {COVARIATES: done.read(steps[0].baseline), **found} if steps else {}


def prediction(done: Finished) -> Records:
    y = done.analysis.cohort.outcome
    shared = {"measure": "AUC" if y.binary else "R²", "caution": Clusters.of(y).doubt}
    return [{"set": name, **shared, **it.row} for name, it in _performances(done).items()]


def prediction_curves(done: Finished) -> dict[str, PredictionCurves]:
    return {name: PredictionCurves(roc=it.roc, calibration=it.calibration) for name, it in _performances(done).items()}


def loadings(done: Finished) -> Records:
    return [
        {"marker": it.marker.name or name, "part": part, "loading": loading, "mean": mean, "sd": sd * bool(loading)}
        for name, it in done.analysis.cohort.composites.items()
        for part, loading, mean, sd in zip(it.parts, it.loadings, it.means, it.sds, strict=True)
    ]
