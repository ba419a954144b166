"""The simulation stage: draw a batch of trials, and analyse each as a user's would be."""

from typing import Any

import numpy as np
import pandas as pd

from txshift.errors import StudyError, Unanalysable
from txshift.estimands.bridge.steps import Bridging
from txshift.estimands.levels.steps import Levels
from txshift.estimands.shift.slopes import slope_rows
from txshift.estimands.shift.steps import CurveAndMsm, curves
from txshift.estimands.subgroups.present import trend_rows
from txshift.pipeline.keys import Keys
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import Analysis, prepare_frame
from txshift.simulation.comparator import regression_p_value
from txshift.simulation.scenario import Scenario
from txshift.stages.base import Place, Read, Rows, Stage
from txshift.stages.graph import AnyStep
from txshift.study.model import Study

BATCH = 25
TEXTS = ("support", "target")
KEPT = [
    *("variant", "n", "replicate", "estimator", "quantity", "delta", "estimate", "se", "lower", "upper"),
    *("band_lower", "band_upper", "p_value", "support", "least_p_adjusted", "target"),
]


class Replicates(Stage[Rows]):
    """Draw a batch of trials with a known truth, and analyse each.

    A replicate's seed is its number, so more replicates or sizes reuse every finished batch.
    """

    name = "simulation"

    scenario: Scenario  # of one size
    numbers: range

    @property
    def place(self) -> Place:
        return Place(self.name, f"n={self.scenario.sizes[0]} from {self.numbers.start}")

    def run(self, read: Read) -> Rows:
        n, studies, tables = self.scenario.sizes[0], self.scenario.studies(), []
        for replicate in self.numbers:
            process, rng = self.scenario.process, np.random.default_rng([self.scenario.seed, n, replicate])
            trial = process.draw(rng, n)
            samples = {"bridge": {name: bridge.draw(rng, process) for name, bridge in process.bridges.items()}}
            by_key: dict[str, Any] | None = {} if len(studies) > 1 else None
            for variant, study in studies.items():
                found = self._analyse(trial, study.model_copy(update=samples), by_key)
                tables.append(found.assign(variant=variant, n=n, replicate=replicate))
        records = pd.concat(tables).reindex(columns=KEPT)
        records = records.astype(dict.fromkeys(TEXTS, object)).fillna(dict.fromkeys(TEXTS, ""))
        return Rows(columns={name: column.to_numpy() for name, column in records.items()})

    def _analyse(self, trial: pd.DataFrame, study: Study, by_key: dict[str, Any] | None) -> pd.DataFrame:
        """A trial that is too small, with no case for one, is counted as unanalysable."""
        tables = []
        try:
            analysis = prepare_frame(trial, study)
            read = Computed() if by_key is None or self.scenario.tests_only else _sharing(analysis, by_key)
            tables.append(_tests(trial, analysis, read))
            if not self.scenario.tests_only:
                tables.append(_curves(analysis, read))
            if self.scenario.process.levels_too and not self.scenario.tests_only:
                tables.append(_levels(analysis, read))
        except (StudyError, Unanalysable) as reason:
            failed = {"estimator": study.estimators, "quantity": "unanalysable", "support": str(reason)}
            tables.append(pd.DataFrame(failed))
        return pd.concat(tables)


def in_batches(replicates: int) -> list[range]:
    return [range(first, min(first + BATCH, replicates)) for first in range(0, replicates, BATCH)]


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
    evidence = read(analysis.graph.ranking)
    if "A" not in evidence.columns.get("marker", ()):
        raise Unanalysable(evidence.untested.get("A") or analysis.cohort.skipped["A"])
    table = pd.DataFrame(evidence.columns)
    ours = table[table["marker"] == "A"].iloc[0][["estimate", "lower", "upper", "p_value"]].to_dict()
    ours |= {"quantity": "evidence", "least_p_adjusted": table["p_adjusted"].min()}
    study = analysis.study
    rows = [ours, {"quantity": "regression", "p_value": regression_p_value(trial, study)}]
    if study.by:
        rows.append({"quantity": "interaction", "p_value": trend_rows(analysis.graph, read)[0]["p_interaction"]})
        rows.append({"quantity": "regression interaction", "p_value": regression_p_value(trial, study, study.by)})
    return pd.DataFrame([{"estimator": name, **row} for name in study.estimators for row in rows])


def _curves(analysis: Analysis, read: Read) -> pd.DataFrame:
    """The first marker's curves and slope."""
    whole = curves(analysis.graph)
    if "A" not in whole:
        raise Unanalysable(analysis.cohort.skipped["A"])
    ranking = pd.DataFrame(slope_rows(whole, read, analysis.study).ranking)
    if len(ranking):
        least = ranking.groupby("estimator")["p_adjusted"].transform("min")
        ranking = ranking.assign(quantity="slope", least_p_adjusted=least)[ranking["marker"] == "A"]
    tables = [pd.DataFrame(read(whole["A"]).columns), ranking]
    for group in _first_markers(analysis, CurveAndMsm)[1:]:
        tables.append(pd.DataFrame(read(group).columns).assign(target=f"{analysis.study.by} {group.group}"))
    for bridge in _first_markers(analysis, Bridging):
        tables.append(pd.DataFrame(read(bridge).columns).assign(target=bridge.group, delta=0.0))
    return pd.concat(tables)


def _first_markers(analysis: Analysis, stage: type[AnyStep]) -> list[AnyStep]:
    """The first marker's steps of that `stage`."""
    return [step for step in analysis.graph.find(stage) if step.place.marker == "A"]


def _levels(analysis: Analysis, read: Read) -> pd.DataFrame:
    """The controlled and threshold curves, with the marker's value as `delta`."""
    table = pd.DataFrame(read(_first_markers(analysis, Levels)[0]).columns).query("kind != 'tertile'")
    estimator = np.where(table["kind"] == "controlled", "spline", "tmle")
    return table.assign(target=table["kind"], delta=table["from"], estimator=estimator)
