"""The rehearsal stage: draw a batch of trials, analyse each as the study would, and set its truths beside it."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from txshift.errors import StudyError, Unanalysable
from txshift.estimands.bridge.steps import Bridging
from txshift.estimands.conventional.steps import Regression
from txshift.estimands.levels.steps import Levels
from txshift.estimands.shift.steps import CurveAndMsm
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import Analysis, prepare_frame
from txshift.rehearsal.against_placebo import AgainstPlacebo
from txshift.rehearsal.options import RehearsalOptions
from txshift.rehearsal.template import GROUP, LEVELS, Template
from txshift.rehearsal.world import World
from txshift.simulation.replicates import in_batches
from txshift.stages.base import Place, Read, Rows, Stage
from txshift.study.loading import validate_study

TEXTS = ["target", "group", "quantity", "support"]
NUMBERS = ["value", "truth", "estimate", "lower", "upper", "p_value", "assayed", "assayed_cases"]


class Rehearsals(Stage[Rows]):
    """Draw a batch of trials that are shaped like the user's own, and analyse each as their study would.

    A replicate is seeded by `seed`, `n` and its number, so more replicates or sizes reuse every finished batch.
    """

    name = "rehearsal"

    template: Template
    effect: float
    n: int
    event_rate: float | None
    tests_only: bool
    seed: int
    numbers: range

    @property
    def place(self) -> Place:
        return Place(self.name, f"effect={self.effect:g} n={self.n} from {self.numbers.start}")

    def run(self, read: Read) -> Rows:
        world, tables = World(self.template, self.effect, self.event_rate), []
        truths = _Truths(world)
        for replicate in self.numbers:
            found = self._analysed(world, truths, np.random.default_rng([self.seed, self.n, replicate]))
            tables += [table.reindex(columns=[*TEXTS, *NUMBERS]).assign(replicate=replicate) for table in found]
        types = dict.fromkeys(TEXTS, object) | dict.fromkeys(NUMBERS, float)
        records = pd.concat([table.astype(types) for table in tables])
        records = records.fillna(dict.fromkeys(TEXTS, "")).assign(effect=self.effect, n=self.n)
        return Rows(columns={name: column.to_numpy() for name, column in records.items()})

    def _analysed(self, world: World, truths: "_Truths", rng: np.random.Generator) -> list[pd.DataFrame]:
        """A trial that is too small, with no case for one, is counted as unanalysable."""
        trial, read = world.draw(rng, self.n), Computed()
        study = validate_study(self.template.settings | {"bridge": world.draw_bridges(rng)}, "txshift simulate")
        try:
            analysis = prepare_frame(trial, study)
            estimates = (
                ()
                if self.tests_only
                else (*_curves(analysis, read, truths), *truths.against_placebo.rows(analysis.graph, read))
            )
            return [*_tests(analysis, read), *estimates]
        except (StudyError, Unanalysable) as reason:
            return [pd.DataFrame({"target": ["unanalysable"], "support": str(reason)})]


class _Truths:
    def __init__(self, world: World) -> None:
        self.world = world
        self.shifted, self.controlled, self.within = cache(self._shifted), cache(world.controlled), cache(world.within)
        self.against_placebo = AgainstPlacebo(world)

    def _shifted(self, delta: float, group: str | None = None) -> float:
        if group is None:
            return self.world.shifted(delta)
        return self.world.shifted(delta, self.world.people.columns[GROUP] == group)

    def of_shift(self, quantity: str, delta: float, group: str | None = None) -> float:
        shifted, unshifted = self.shifted(delta, group), self.shifted(0.0, group)
        return {"mean": shifted, "difference": shifted - unshifted, "ratio": shifted / unshifted}[quantity]


def _tests(analysis: Analysis, read: Read) -> Iterator[pd.DataFrame]:
    evidence = read(analysis.graph.ranking)
    if not evidence.columns:
        raise Unanalysable(next(iter(evidence.untested.values())))
    yield pd.DataFrame(evidence.columns).assign(target="test")
    yield (
        pd.DataFrame(read(analysis.graph.find(Regression)[0]).columns).query("per == 'sd'").assign(target="regression")
    )


def _curves(analysis: Analysis, read: Read, truths: _Truths) -> Iterator[pd.DataFrame]:
    graph, quantities = analysis.graph, ["mean", "ratio" if analysis.cohort.vaccine.outcome.binary else "difference"]
    if not graph.markers:
        raise Unanalysable(next(iter(analysis.cohort.skipped.values())))

    def shown(step: Stage[Rows]) -> pd.DataFrame:
        table = pd.DataFrame(read(step).columns).assign(group=step.group)
        return table[table["quantity"].isin(quantities)]

    for step in graph.find(CurveAndMsm):
        table = shown(step).query("delta != 0")
        truth = [truths.of_shift(row.quantity, row.delta, step.group) for row in table.itertuples()]
        yield table.assign(target="subgroup" if step.group else "shift", value=table["delta"], truth=truth)
    for bridge in graph.find(Bridging):
        table, (_, moved) = shown(bridge), truths.world.template.bridges[str(bridge.group)]
        truth = [truths.of_shift(quantity, moved) for quantity in table["quantity"]]
        yield table.assign(target="bridge", value=moved, truth=truth)
    for kind, table in shown(graph.find(Levels)[0]).groupby("kind"):
        table = table if kind == "tertile" else table[table["from"].isin(LEVELS)]
        # Tertiles are cut at each trial's own values, so each trial has its own truth.
        truth = list(
            map(truths.controlled, table["from"])
            if kind == "controlled"
            else map(truths.within, table["from"], table["to"])
        )
        yield table.assign(
            target=kind, value=np.arange(len(table)) + 1 if kind == "tertile" else table["from"], truth=truth
        )


def rehearsal_batches(template: Template, options: RehearsalOptions, replicates: int) -> list[Rehearsals]:
    return [
        Rehearsals(
            template=template,
            effect=effect,
            n=n,
            event_rate=options.event_rate,
            tests_only=options.tests_only,
            seed=options.seed,
            numbers=numbers,
        )
        for n in sorted(set(options.n or [len(template.people.prognosis)]))
        for effect in options.effects
        for numbers in in_batches(replicates)
    ]
