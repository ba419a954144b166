"""The steps that do not depend on which markers get a curve: the roster, K, each design's g, and the evidence."""

import numpy as np

from txshift.arrays import Array
from txshift.cohort.record import Cohort
from txshift.cohort.screening import Block
from txshift.estimation.data import Columns, Design, Response
from txshift.estimation.looks import Look
from txshift.pipeline.choices import confidence, follow_up, learner, seed
from txshift.pipeline.digests import digest
from txshift.stages.cohort import Roster
from txshift.stages.evidence import Evidence, Panel
from txshift.stages.follow_up import FollowUp
from txshift.stages.learning import Learner
from txshift.stages.prognosis import Prognosis
from txshift.stages.sampling import Sampling
from txshift.study.model import Study


class CohortSteps:
    def __init__(self, study: Study, cohort: Cohort, blocks: list[Block]) -> None:
        W, y, tested = cohort.covariates, cohort.outcome, cohort.screened.blocks or blocks
        self.roster = Roster(ids=cohort.ids, W=W, y=y)
        self.K = follow_up(study, cohort.times, W) if cohort.times else None
        self.samplings = Samplings(study, y, self.K)
        self.evidence = Evidence(
            panels=[Panel(markers=it.markers, V=it.design.covariates, held=it.held) for it in tested],
            W=W,
            y=y,
            confidence=confidence(study, "evidence"),
            prognosis=Prognosis(W=W, y=y, follow_up=self.K),
            samplings=[self.samplings.of(it.design) for it in tested],
            look=Look(final_cases=study.looks.final_cases) if study.looks else None,
        )


class Samplings:
    """The steps that fit g in one arm."""

    def __init__(self, study: Study, y: Response, K: FollowUp | None, group: str | None = None) -> None:
        self._study, self._y, self._K, self._group = study, y, K, group
        self._by_design: dict[str, Sampling] = {}

    def of(self, design: Design) -> Sampling:
        """Equal designs share one step."""
        if (key := digest(design)) not in self._by_design:
            self._by_design[key] = self._new_sampling(design)
        return self._by_design[key]

    def at_random(self, measured: Array) -> Sampling:
        """As if everyone had had the same chance."""
        return self._step(measured, None, np.full(len(measured), measured[self._y.candidates].mean()))

    def _new_sampling(self, design: Design) -> Sampling:
        if design.probability is not None:
            return self._step(design.measured, design.covariates, design.probability, design.by_follow_up)
        if design.measured[self._y.candidates].all():
            return self.at_random(design.measured)
        return self._step(design.measured, design.covariates, learner(self._study, "sampling"), design.by_follow_up)

    def _step(
        self, measured: Array, V: Columns | None, source: Array | Learner, by_follow_up: bool | None = False
    ) -> Sampling:
        return Sampling(
            measured=measured,
            y=self._y,
            V=V,
            source=source,
            cross_fit=self._study.cross_fit,
            seed=seed(self._study, "sampling"),
            truncate=self._study.truncate,
            follow_up=self._K,
            by_follow_up=by_follow_up,
            group=self._group,
        )


def blocks_of(cohort: Cohort) -> list[Block]:
    """The measured markers that share a design and what they hold fixed."""
    alike: dict[str, list[str]] = {}
    for name, it in cohort.measurements.items():
        alike.setdefault(digest([it.design, it.held and it.held.columns]), []).append(name)
    blocks = []
    for names in map(sorted, alike.values()):
        first, values = cohort.measurements[names[0]], [cohort.measurements[name].assay.values for name in names]
        held = first.held.columns if first.held else None
        blocks.append(Block(Columns(np.column_stack(values), tuple(names)), first.design, held))
    return blocks
