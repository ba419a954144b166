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
from txshift.simulation.scenario import Scenario
from txshift.stages.base import Output, Place, Read, Stage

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
            by_key: dict[str, Any] = {}
            for variant, study in studies.items():
                try:
                    analysis = prepare_frame(trial, study)
                    table = _first_marker(analysis, _sharing(analysis, by_key) if len(studies) > 1 else Computed())
                except (StudyError, Unanalysable) as reason:  # such as a small trial with no case; these are counted
                    table = pd.DataFrame(
                        {"estimator": study.estimators, "quantity": "unanalysable", "support": str(reason)}
                    )
                tables.append(table.assign(variant=variant, n=n, replicate=replicate))
        records = pd.concat(tables).reindex(columns=KEPT)
        records["support"] = records["support"].fillna("")
        return Records(columns={name: column.to_numpy() for name, column in records.items()})


def _sharing(analysis: Analysis, by_key: dict[str, Any]) -> Computed:
    """Run the steps, but for those that another variant has left in `by_key`."""
    read = Computed()
    for step, key in Keys(analysis.graph.steps).key.items():
        if key not in by_key:
            by_key[key] = read(step)
        read.results[step] = by_key[key]
    return read


def _first_marker(analysis: Analysis, read: Read) -> pd.DataFrame:
    """Its curves and slope."""
    curves = analysis.graph.curves
    if "A" not in curves:
        raise Unanalysable(analysis.cohort.skipped["A"])
    ranking = pd.DataFrame(slope_rows(curves, read, analysis.study)[1])
    if len(ranking):
        least = ranking.groupby("estimator")["p_adjusted"].transform("min")
        ranking = ranking.assign(quantity="slope", least_p_adjusted=least)[ranking["marker"] == "A"]
    return pd.concat([pd.DataFrame(read(curves["A"]).columns), ranking])
