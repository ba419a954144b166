"""The simulation stage: draw a batch of trials, and analyse each as a user's would be."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from txshift.arrays import Array
from txshift.errors import StudyError, Unanalysable
from txshift.pipeline.keys import Keys
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import Analysis, prepare_frame
from txshift.results.slopes import slope_rows
from txshift.simulation.comparator import regression_p_value
from txshift.simulation.scenario import Scenario
from txshift.stages.base import Output, Place, Read, Stage
from txshift.study.model import Study

KEPT = [
    *("variant", "n", "replicate", "estimator", "quantity", "delta", "estimate", "se", "lower", "upper"),
    *("band_lower", "band_upper", "p_value", "support", "least_p_adjusted"),
]


@dataclass(frozen=True, eq=False, kw_only=True)
class Records(Output):
    columns: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Replicates(Stage[Records]):
    """A replicate's seed is its number, so more replicates or sizes reuse every finished batch."""

    name = "simulation"

    scenario: Scenario  # of one size
    numbers: range

    @property
    def place(self) -> Place:
        return Place(self.name, f"n={self.scenario.sizes[0]} from {self.numbers.start}")

    def run(self, read: Read) -> Records:
        n, studies, tables = self.scenario.sizes[0], self.scenario.studies(), []
        for replicate in self.numbers:
            trial = self.scenario.process.draw(np.random.default_rng([self.scenario.seed, n, replicate]), n)
            by_key: dict[str, Any] | None = {} if len(studies) > 1 else None
            for variant, study in studies.items():
                tables.append(self._analyse(trial, study, by_key).assign(variant=variant, n=n, replicate=replicate))
        records = pd.concat(tables).reindex(columns=KEPT)
        records["support"] = records["support"].fillna("")
        return Records(columns={name: column.to_numpy() for name, column in records.items()})

    def _analyse(self, trial: pd.DataFrame, study: Study, by_key: dict[str, Any] | None) -> pd.DataFrame:
        """A trial that is too small, with no case for one, is counted as unanalysable."""
        tables = []
        try:
            analysis = prepare_frame(trial, study)
            read = Computed() if by_key is None or self.scenario.tests_only else _sharing(analysis, by_key)
            tables.append(_tests(trial, analysis, read))
            if not self.scenario.tests_only:
                tables.append(_curves(analysis, read))
        except (StudyError, Unanalysable) as reason:
            failed = {"estimator": study.estimators, "quantity": "unanalysable", "support": str(reason)}
            tables.append(pd.DataFrame(failed))
        return pd.concat(tables)


def _sharing(analysis: Analysis, by_key: dict[str, Any]) -> Computed:
    """Run the steps, but for those that another variant has left in `by_key`."""
    read = Computed()
    for step, key in Keys(analysis.graph.steps).key.items():
        if key not in by_key:
            by_key[key] = read(step)
        read.results[step] = by_key[key]
    return read


def _tests(trial: pd.DataFrame, analysis: Analysis, read: Read) -> pd.DataFrame:
    """The first marker's evidence, and beside it the weighted regression's. Each estimator gets both rows."""
    evidence = read(analysis.graph.evidence)
    if "A" not in evidence.columns.get("marker", ()):
        raise Unanalysable(evidence.untested.get("A") or analysis.cohort.skipped["A"])
    table = pd.DataFrame(evidence.columns)
    ours = table[table["marker"] == "A"].iloc[0][["estimate", "lower", "upper", "p_value"]].to_dict()
    ours |= {"quantity": "evidence", "least_p_adjusted": table["p_adjusted"].min()}
    study = analysis.study
    theirs = {"quantity": "regression", "p_value": regression_p_value(trial, study)}
    return pd.DataFrame([{"estimator": name, **row} for name in study.estimators for row in (ours, theirs)])


def _curves(analysis: Analysis, read: Read) -> pd.DataFrame:
    """The first marker's curves and slope."""
    curves = analysis.graph.curves
    if "A" not in curves:
        raise Unanalysable(analysis.cohort.skipped["A"])
    ranking = pd.DataFrame(slope_rows(curves, read, analysis.study)[1])
    if len(ranking):
        least = ranking.groupby("estimator")["p_adjusted"].transform("min")
        ranking = ranking.assign(quantity="slope", least_p_adjusted=least)[ranking["marker"] == "A"]
    return pd.concat([pd.DataFrame(read(curves["A"]).columns), ranking])
