"""Each marker's test of no effect, its effect per SD, and the adjustment over the panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from txshift.arrays import Array, stacked
from txshift.errors import Unanalysable, counted
from txshift.estimands.evidence.effects import (
    Effects,
    agreeing_limits,
    differences,
    log_ratios,
    log_ratios_in_sets,
    model_around,
)
from txshift.estimands.evidence.estimator import ScoreData, ScoreTest, Tests
from txshift.estimands.evidence.looks import Look, level_at_the_end, over_looks
from txshift.estimands.evidence.true_effects import per_true_sd
from txshift.estimation.assay_error import AssayError
from txshift.estimation.data import Columns
from txshift.estimation.e_values import as_risk_ratios, e_values
from txshift.estimation.estimate import Confidence, normal_critical, two_sided
from txshift.estimation.multiplicity import MOST_CORRELATED, over_panel, panel_critical, q_values
from txshift.estimation.phase_two import PhaseTwo
from txshift.estimation.sample import CASE, Outcome
from txshift.learners.hinges import hinge_basis, rich_basis
from txshift.learners.pooling import unpooled
from txshift.stages.base import Read, Stage, Step
from txshift.stages.choices import confidence
from txshift.stages.graph import Graph, Ranking
from txshift.stages.prognosis import Expected, Prognosis
from txshift.stages.sampling import Weighting
from txshift.tuning import FEWEST_CASES_FOR_AN_INTERVAL

MARKERS_AT_ONCE = 512
MOSTLY_ERROR = "it is mostly assay error, so this is the effect of the measured value"
FEW_NON_CASES = "with so few non-cases its p-value is by permutation, and its interval is rough"
DETERMINED = "the covariates determine it"


@dataclass(frozen=True)
class Panel:
    """Markers that were measured on the same people, one column each, and what their sampling depended on."""

    markers: Columns
    V: Columns
    held: Columns | None = None  # other phase-two measurements, to hold fixed


class PanelEvidence(Ranking):
    """The rows of the `evidence` table."""

    boundary: float | None = None  # with `looks`: what the largest |z|√t must exceed


class Tested(NamedTuple):
    """Some markers' rows, and what gives their tests' correlations with others."""

    columns: dict[str, Array]
    measured: Array
    coefficients: Array


class Evidence(Stage[PanelEvidence]):
    """Test each marker for an effect, estimate it per SD, and adjust over the panel."""

    name = "evidence"
    panels: list[Panel]
    confidence: Confidence
    prognosis: Prognosis
    samplings: Sequence[Weighting]  # one for each panel
    look: Look | None = None
    errors: Mapping[str, AssayError] = field(default_factory=dict)  # of the markers whose study gives them

    @property
    def outcome(self) -> Outcome:
        return self.prognosis.sample.outcome

    def run(self, read: Read) -> PanelEvidence:
        return self.ranked(*self.tested(read))

    def tested(self, read: Read) -> tuple[list[Tested], dict[str, str]]:
        """The panels' markers that could be tested, and the reason for each of the rest."""
        tested = []
        untested: dict[str, str] = {}
        for panel, sampling in zip(self.panels, self.samplings, strict=True):
            try:
                tested += self._test(panel, read(self.prognosis), sampling.phase_two(read))
            except Unanalysable as reason:
                untested |= dict.fromkeys(panel.markers.names, str(reason))
        has_row = {name for part in tested for name in part.columns["marker"]}
        names = [name for panel in self.panels for name in panel.markers.names]
        return tested, untested | {name: DETERMINED for name in names if name not in has_row and name not in untested}

    def score_data(self, panel: Panel, expected: Expected, phase_two: PhaseTwo) -> tuple[ScoreData, Expected]:
        """What the panel's tests need, and μ given whatever it holds fixed."""
        sample, measured, weights = self.prognosis.sample, phase_two.measured, phase_two.calibrated_weights
        W, expected = sample.covariates, expected.take(measured)
        basis = rich_basis(W.unpooled.values, np.nan_to_num(sample.outcome.values), len(weights)).take(measured)
        design = hinge_basis(W.unpooled.beside(panel.V.unpooled).values).take(measured)
        if panel.held:
            held = rich_basis(panel.held.values, expected.residual, len(weights) // 2)
            expected = expected.given(held, basis, sample.outcome.take(measured), weights)
            basis, design = basis.beside(held), design.beside(hinge_basis(panel.held.values))
        strata, matched = W.values[measured][:, ~unpooled(W.names)], sample.design.take(measured).matched
        data = ScoreData(
            weights=weights,
            residual=expected.residual,
            classes=sample.design.classes[measured],
            followed=sample.outcome.observed[measured],
            basis=basis,
            design=design,
            strata=strata if matched is None else np.column_stack([strata, matched[:, None] == np.unique(matched)]),
            matched=matched,
            continuous=not sample.outcome.binary,
            clusters=sample.clusters.take(measured),
        )
        return data, expected

    def _test(self, panel: Panel, expected: Expected, phase_two: PhaseTwo) -> list[Tested]:
        (data, expected), measured = self.score_data(panel, expected, phase_two), phase_two.measured
        test, names, parts = ScoreTest(data, self.confidence.seed), np.array(panel.markers.names, object), []
        for first in range(0, len(names), MARKERS_AT_ONCE):
            some = slice(first, first + MARKERS_AT_ONCE)
            markers = np.ascontiguousarray(panel.markers.values[:, some].T)
            tests = test(markers)
            varies = ~np.isnan(tests.z)
            tests = Tests(*(values[varies] for values in tests))
            if data.continuous:
                effects = differences(tests.residuals, test.c, data)
            elif data.matched is not None:
                effects = log_ratios_in_sets(tests.residuals, data)
            else:
                effects = log_ratios(tests.residuals, test.c, data, model_around(expected, data))
            is_mostly_error = np.zeros(varies.sum(), bool)
            if self.errors:
                errors = [self.errors.get(name, AssayError(0.0)) for name in names[some][varies]]
                tests, effects, is_mostly_error = per_true_sd(tests, effects, markers[varies], errors, test)
            part = self.part(names[some][varies], ~np.isnan(markers[varies]), measured, data, tests, effects)
            part.columns["caution"][is_mostly_error] = MOSTLY_ERROR
            parts.append(part)
        return parts

    def part(
        self, names: Array, has_value: Array, measured: Array, data: ScoreData, tests: Tests, effects: Effects
    ) -> Tested:
        """The rows of some markers of one phase two, from their `tests` and `effects`."""
        widening = np.sqrt(tests.design_effect)
        columns = self._columns(tests, effects._replace(se=effects.se * widening), has_value, data)
        return Tested({"marker": names, **columns}, measured, tests.coefficients / widening[:, None])

    def _columns(self, tests: Tests, effects: Effects, has_value: Array, data: ScoreData) -> dict[str, Array]:
        lower, upper = agreeing_limits(effects, tests.z, normal_critical(self.confidence.level))
        shown = np.exp if self.outcome.binary else np.asarray
        cases = has_value[:, data.classes == CASE].sum(axis=1) if self.outcome.binary else np.full(len(tests.z), np.nan)
        dominated = np.max(tests.residuals**2, axis=1) > np.vecdot(tests.residuals, tests.residuals) / 2
        reasons = zip(cases, tests.responders, dominated, effects.converged, strict=True)
        of_all = FEW_NON_CASES if data.has_few_non_cases else data.clusters.doubt
        cautions = [_caution(*own) or of_all for own in reasons]
        ratios = as_risk_ratios(shown([effects.estimate, lower, upper]), self.outcome)
        return {
            "assayed": has_value.sum(axis=1),
            "assayed_cases": cases,
            "sd": tests.sd,
            "measure": np.full(len(tests.z), self.outcome.measure, object),
            "estimate": shown(effects.estimate),
            "lower": shown(lower),
            "upper": shown(upper),
            "z": tests.z,
            "se": effects.se,  # of the difference, or of the ratio's logarithm
            "p_value": two_sided(tests.z),
            "caution": np.array(cautions, object),
            **e_values(*ratios),
            **self._over_looks(effects, tests.z, cases),
        }

    def _over_looks(self, effects: Effects, z: Array, cases: Array) -> dict[str, Array]:
        if self.look is None:
            return dict.fromkeys(("information", "monitored_lower", "monitored_upper", "p_monitored"), np.nan * z)
        share = self.look.share(cases)
        critical = normal_critical(level_at_the_end(self.confidence.level)) / np.sqrt(share)
        lower, upper = np.exp(agreeing_limits(effects, z, critical))
        return {"information": share, "monitored_lower": lower, "monitored_upper": upper}

    def ranked(self, tested: list[Tested], untested: dict[str, str]) -> PanelEvidence:
        """The table, with the p-values adjusted over all that were `tested`."""
        if not any(len(part.coefficients) for part in tested):
            return PanelEvidence(columns={}, untested=untested)
        # By name first, so that the order in which the study lists its markers changes nothing.
        table, seed, boundary = stacked([part.columns for part in tested], "marker"), self.confidence.seed, None
        by_name = np.argsort(table["marker"], kind="stable")
        table = {name: values[by_name] for name, values in table.items()}
        correlation = _correlation(tested, by_name) if 1 < len(by_name) <= MOST_CORRELATED else None
        table["p_adjusted"], table["q_value"] = over_panel(table["z"], correlation, seed), q_values(table["p_value"])
        if self.look:
            table["p_monitored"] = over_looks(over_panel(table["z"] * np.sqrt(table["information"]), correlation, seed))
            boundary = panel_critical(len(by_name), correlation, level_at_the_end(self.confidence.level), seed)
        order = np.argsort(-np.abs(table["z"]).round(9), kind="stable")
        columns = {"rank": np.arange(1, len(order) + 1), **{name: values[order] for name, values in table.items()}}
        return PanelEvidence(columns=columns, untested=untested, boundary=boundary)


def _correlation(tested: list[Tested], order: Array) -> Array:
    """The tests' correlation. What clusters add to their variances is taken to be unrelated, which is the safe side."""
    assayed = np.any([part.measured for part in tested], axis=0)
    blocks = [np.zeros((len(part.coefficients), assayed.sum())) for part in tested]
    for block, part in zip(blocks, tested, strict=True):
        block[:, part.measured[assayed]] = part.coefficients
    rows = np.concatenate(blocks)[order]
    correlation = rows @ rows.T
    np.fill_diagonal(correlation, 1)
    return correlation


def _caution(cases: float, varying: int, dominated: bool, converged: bool) -> str:
    """Why an effect is unreliable, if it is. The p-value allows for few cases or responders, but the effect cannot."""
    if not converged:
        return "the estimate did not converge"
    if cases < FEWEST_CASES_FOR_AN_INTERVAL:
        return f"only {counted(int(cases), 'case')} assayed"
    if varying < FEWEST_CASES_FOR_AN_INTERVAL:
        return f"only {counted(int(varying), 'value')} away from the commonest"
    return "one value holds most of its variance" if dominated else ""


def evidence_steps(graph: Graph) -> list[Step]:
    study, blocks = graph.study, graph.cohort.tested_blocks
    step = Evidence(
        panels=[Panel(block.markers, block.design.covariates, block.held) for block in blocks],
        confidence=confidence(study, "evidence"),
        prognosis=graph.arm.prognosis,
        # The tests respect the design even where the curves are asked to ignore it.
        samplings=[graph.arm.samplings.of(block.design) for block in blocks],
        errors=graph.cohort.errors,
        look=Look(final_cases=study.looks.final_cases) if study.looks else None,
    )
    return [step]
