"""The tables of markers together: `joint`, `prediction` and `loadings`."""

from typing import Any

import pandas as pd

from txshift.estimands.estimand import Contribution, Finished, Note
from txshift.estimands.sets.joint import Joint
from txshift.estimands.sets.prediction import FEWEST_CASES_TO_PREDICT, Performance, SetPrediction
from txshift.estimands.tables import ASSAYED, CAUTION, INTERVAL, MARKER, MEASURE, P_VALUE, ResultTable, Tables
from txshift.manifest import PredictionCurves
from txshift.words import said_of

COVARIATES = "covariates"  # the name of the prediction without markers
SET = {"set": "Its name under `marker_sets`."}
SET_TABLES = {
    "joint": ResultTable(
        about="Each marker's effect with its set's others held fixed, and the test of the whole set.",
        one_row_per="set and marker",
        columns={
            **(SET | MARKER | MEASURE),
            "estimate": "The effect per SD, as in `evidence`.",
            **(INTERVAL | P_VALUE),
            "p_adjusted": "The p-value with the family-wise error held over the set.",
            "coefficient": "The conventional model's, per unit.",
            "se": "Its sandwich standard error.",
            "p_set": "The test that none of the set's markers has an effect.",
            "p_wald": "The conventional model's test of the same.",
            **(ASSAYED | CAUTION),
        },
        in_ui=True,
    ),
    "prediction": ResultTable(
        about="How well each set predicts the outcome together with the covariates, by cross-validation.",
        one_row_per="set, and one for `covariates` alone",
        columns={
            **SET,
            "measure": "`AUC`, or for a continuous outcome `R²`.",
            "auc": "That measure, weighted to the cohort.",
            **INTERVAL,
            "gain": "How far it exceeds that of the covariates alone.",
            "gain_lower": "Its interval's lower limit.",
            "gain_upper": "Its upper limit.",
            "p_value": "The one-sided test of no gain.",
            "caution": "Why the intervals may be too narrow, if there is a reason.",
        },
        in_ui=True,
    ),
    "loadings": ResultTable(
        about="What each composite marker is made of: the total of loading × (value − mean) / sd.",
        one_row_per="composite and part",
        columns={
            **MARKER,
            "part": "A marker that it combines.",
            "loading": "The weight of its standardised value.",
            "mean": "Its weighted mean, on its analysed scale.",
            "sd": "Its weighted SD.",
        },
    ),
}


def record_sets(done: Finished) -> Contribution:
    cohort, predictions = done.graph.cohort, done.find(SetPrediction)
    joint = [
        pd.DataFrame(rows).assign(set=step.group) for step in done.find(Joint) if (rows := done.read(step).columns)
    ]
    performances: dict[str, Performance] = {COVARIATES: done.read(predictions[0].baseline)} if predictions else {}
    performances |= {str(step.group): done.read(step) for step in predictions}
    shared = {"measure": "AUC" if cohort.vaccine.outcome.binary else "R²", "caution": cohort.vaccine.clusters.doubt}
    loadings = [
        {"marker": own.marker.name or name, "part": part, "loading": loading, "mean": mean, "sd": sd * bool(loading)}
        for name, own in cohort.composites.items()
        for part, loading, mean, sd in zip(own.parts, own.loadings, own.means, own.sds, strict=True)
    ]
    tables = {
        "joint": pd.concat(joint, ignore_index=True) if joint else None,
        "prediction": [{"set": name, **shared, **own.row} for name, own in performances.items()],
        "loadings": loadings,
    }
    curves = {name: PredictionCurves(roc=own.roc, calibration=own.calibration) for name, own in performances.items()}
    notes = []
    for name, marker_set in cohort.sets.items():
        lacks_cases = marker_set.block and name not in performances
        few = [f"It has no prediction, which takes {FEWEST_CASES_TO_PREDICT} assayed cases."] if lacks_cases else []
        notes += [Note(None, "joint", said_of(f"the set {name}", note)) for note in [*marker_set.notes, *few]]
    return Contribution(tables, {"prediction": curves}, notes)


def best_set(result: Tables) -> Any:
    """The row of `prediction` of the set that predicts best."""
    return next(result.prediction[result.prediction["set"] != COVARIATES].nlargest(1, "auc").itertuples())
