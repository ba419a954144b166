"""The simulation stage: draw a batch of trials, and analyse each as a user's would be."""

import numpy as np
import pandas as pd

from txshift.errors import StudyError, Unanalysable
from txshift.pipeline.keys import Keys
from txshift.pipeline.preparation import prepare_frame
from txshift.pipeline.step import Output
from txshift.results.tables import curve_steps, slope_tables
from txshift.simulation.scenario import Scenario
from txshift.study.model import Study

KEPT = [
    "estimator",
    "quantity",
    "delta",
    "estimate",
    "se",
    "lower",
    "upper",
    "band_lower",
    "band_upper",
    "p_value",
    "support",
]


def simulation_stage(scenario: Scenario, numbers: range) -> Output:
    n, studies, tables = scenario.sizes[0], scenario.studies(), []
    for replicate in numbers:
        trial = scenario.process.draw(np.random.default_rng([scenario.seed, n, replicate]), n)
        shared: dict[str, Output] | None = {} if len(studies) > 1 else None
        for variant, study in studies.items():
            try:
                table = _analyse(trial, study, shared)
            except (StudyError, Unanalysable) as reason:  # such as a small trial with no case; these are counted
                table = pd.DataFrame(
                    {"estimator": study.estimators, "quantity": "unanalysable", "support": str(reason)}
                )
            tables.append(table.assign(variant=variant, n=n, replicate=replicate))
    records = pd.concat(tables).reindex(columns=["variant", "n", "replicate", *KEPT, "least_p_adjusted"])
    records["support"] = records["support"].fillna("")
    return Output({name: column.to_numpy() for name, column in records.items()})


def _analyse(trial: pd.DataFrame, study: Study, shared: dict[str, Output] | None) -> pd.DataFrame:
    """The first marker's curves and slope. `shared` holds by key the steps that other variants have run."""
    analysis = prepare_frame(trial, study)
    steps = analysis.graph.steps
    keys = {step: str(id(step)) for step in steps} if shared is None else Keys(steps).key
    outputs = {} if shared is None else shared
    for step, key in keys.items():
        if key not in outputs:
            outputs[key] = step.run({name: outputs[keys[needed]] for name, needed in step.needs.items()})
    curves = curve_steps(analysis, {})
    if "A" not in curves:
        raise Unanalysable(analysis.cohort.skipped["A"])
    ranking = slope_tables(analysis, curves, lambda step: outputs[keys[step]])["ranking"]
    slopes = [
        row
        | {
            "quantity": "slope",
            "least_p_adjusted": min(it["p_adjusted"] for it in ranking if it["estimator"] == row["estimator"]),
        }
        for row in ranking
        if row["marker"] == "A"
    ]
    return pd.concat([pd.DataFrame(outputs[keys[curves["A"]]].columns), pd.DataFrame(slopes)])
