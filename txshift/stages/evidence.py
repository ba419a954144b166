"""Each marker's test of no effect, its effect per SD, and the adjustment over the panel."""

from dataclasses import dataclass, field

import numpy as np

from txshift.arrays import Array, stacked
from txshift.errors import Unanalysable, counted
from txshift.estimation.clusters import Clusters
from txshift.estimation.confounding import as_risk_ratios
from txshift.estimation.data import Columns, Response
from txshift.estimation.effects import Effects, Hazards, Logistic, agreeing_limits, differences, log_ratios
from txshift.estimation.evidence import PhaseTwo, ScoreTest, Tests
from txshift.estimation.inference import Confidence, e_values, pointwise_critical, two_sided
from txshift.estimation.looks import Look, level_at_the_end, over_looks
from txshift.estimation.multiplicity import MOST_CORRELATED, over_panel, panel_critical, q_values
from txshift.learners.hinges import hinge_basis, rich_basis
from txshift.learners.pooling import unpooled
from txshift.stages.base import Read, Rows, Stage
from txshift.stages.prognosis import Expected, Prognosis
from txshift.stages.sampling import SamplingFit

FEWEST_FOR_AN_INTERVAL = 10
MARKERS_AT_ONCE = 512
DETERMINED = "the covariates determine it"


@dataclass(frozen=True)
class Panel:
    """Markers that were measured on the same people, one column each, and what their sampling depended on."""

    markers: Columns
    V: Columns
    held: Columns | None = None  # other phase-two measurements, to hold fixed


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelEvidence(Rows):
    """Its columns are the `evidence` table, strongest first."""

    untested: dict[str, str] = field(default_factory=dict)  # the reason for each marker that has no row
    boundary: float | None = None  # with `looks`: what the largest |z|√t must exceed

    def headline(self) -> dict[str, float | str]:
        return {"markers tested": len(self.columns.get("marker", ()))}


@dataclass(frozen=True)
class _Tested:
    columns: dict[str, Array]
    measured: Array
    coefficients: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence(Stage[PanelEvidence]):
    name = "evidence"

    panels: list[Panel]
    W: Columns
    y: Response
    confidence: Confidence
    prognosis: Prognosis
    samplings: list[Stage[SamplingFit]]  # one for each panel
    look: Look | None = None

    def run(self, read: Read) -> PanelEvidence:
        tested = []
        untested: dict[str, str] = {}
        for panel, sampling in zip(self.panels, self.samplings, strict=True):
            try:
                tested += self._test(panel, read(self.prognosis), read(sampling))
            except Unanalysable as reason:
                untested |= dict.fromkeys(panel.markers.names, str(reason))
        has_row = {name for part in tested for name in part.columns["marker"]}
        names = [name for panel in self.panels for name in panel.markers.names]
        untested |= {name: DETERMINED for name in names if name not in has_row and name not in untested}
        return self._ranked(tested, untested) if has_row else PanelEvidence(columns={}, untested=untested)

    def phase_two(self, panel: Panel, expected: Expected, sampling: SamplingFit) -> tuple[PhaseTwo, Expected]:
        """What the panel's tests need, and μ given whatever it holds fixed."""
        measured, weights = sampling.measured, sampling.calibrated_weights
        basis = rich_basis(self.W.unpooled.values, np.nan_to_num(self.y.values), sampling.assayed).take(measured)
        design, expected = (
            hinge_basis(self.W.unpooled.beside(panel.V.unpooled).values).take(measured),
            expected.take(measured),
        )
        if panel.held:
            held = rich_basis(panel.held.values, expected.residual, sampling.assayed // 2)
            expected = expected.given(held, basis, self.y.take(measured), weights)
            basis, design = basis.beside(held), design.beside(hinge_basis(panel.held.values))
        classes, followed = sampling.phase_two.classes, self.y.observed[measured]
        sample = PhaseTwo(
            weights=weights,
            residual=expected.residual,
            classes=classes,
            followed=followed,
            basis=basis,
            design=design,
            strata=self.W.values[measured][:, ~unpooled(self.W.names)],
            continuous=not self.y.binary,
            clusters=Clusters.of(self.y).take(measured),
        )
        return sample, expected

    def _test(self, panel: Panel, expected: Expected, sampling: SamplingFit) -> list[_Tested]:
        (sample, expected), measured = self.phase_two(panel, expected, sampling), sampling.measured
        test, names, parts = ScoreTest(sample, self.confidence.seed), np.array(panel.markers.names, object), []
        for first in range(0, len(names), MARKERS_AT_ONCE):
            some = slice(first, first + MARKERS_AT_ONCE)
            markers = np.ascontiguousarray(panel.markers.values[:, some].T)
            tests = test(markers)
            varies = ~np.isnan(tests.z)
            tests = Tests(*(values[varies] for values in tests))
            effects = self._effects(tests, test.c, sample, expected)
            effects = effects._replace(se=effects.se * np.sqrt(tests.design_effect))
            has_value = ~np.isnan(markers[varies])
            columns = {"marker": names[some][varies], **self._columns(tests, effects, has_value, sample)}
            parts.append(_Tested(columns, measured, tests.coefficients / np.sqrt(tests.design_effect)[:, None]))
        return parts

    def _effects(self, tests: Tests, c: Array, sample: PhaseTwo, expected: Expected) -> Effects:
        followed, eta = sample.followed, expected.linear_predictor
        if expected.exposure is not None:
            return log_ratios(tests.residuals, c, sample, Hazards(sample.weights, eta, expected.exposure))
        if self.y.binary:
            return log_ratios(tests.residuals, c, sample, Logistic(sample.weights * followed, eta))
        return differences(tests.residuals, c, sample, followed)

    @property
    def _measure(self) -> str:
        return "hazard ratio" if self.prognosis.follow_up else "odds ratio" if self.y.binary else "difference"

    def _columns(self, tests: Tests, effects: Effects, has_value: Array, sample: PhaseTwo) -> dict[str, Array]:
        lower, upper = agreeing_limits(effects, tests.z, pointwise_critical(self.confidence.level))
        shown = np.exp if self.y.binary else np.asarray
        cases = has_value[:, sample.classes == 1].sum(axis=1) if self.y.binary else np.full(len(tests.z), np.nan)
        dominated = np.max(tests.residuals**2, axis=1) > np.vecdot(tests.residuals, tests.residuals) / 2
        reasons = zip(cases, tests.responders, dominated, effects.converged, strict=True)
        cautions = [_caution(*it) or sample.clusters.doubt for it in reasons]
        ratios = as_risk_ratios(shown([effects.estimate, lower, upper]), self._measure, self.y)
        e_value, e_value_limit = e_values(*ratios)
        return {
            "assayed": has_value.sum(axis=1),
            "assayed_cases": cases,
            "sd": tests.sd,
            "measure": np.full(len(tests.z), self._measure, object),
            "estimate": shown(effects.estimate),
            "lower": shown(lower),
            "upper": shown(upper),
            "z": tests.z,
            "se": effects.se,  # of the difference, or of the ratio's logarithm
            "p_value": two_sided(tests.z),
            "caution": np.array(cautions, object),
            "e_value": e_value,
            "e_value_limit": e_value_limit,
            **self._over_looks(effects, tests.z, cases),
        }

    def _over_looks(self, effects: Effects, z: Array, cases: Array) -> dict[str, Array]:
        if self.look is None:
            return dict.fromkeys(("information", "monitored_lower", "monitored_upper", "p_monitored"), np.nan * z)
        share = self.look.share(cases)
        critical = pointwise_critical(level_at_the_end(self.confidence.level)) / np.sqrt(share)
        lower, upper = np.exp(agreeing_limits(effects, z, critical))
        return {"information": share, "monitored_lower": lower, "monitored_upper": upper}

    def _ranked(self, tested: list[_Tested], untested: dict[str, str]) -> PanelEvidence:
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


def _correlation(tested: list[_Tested], order: Array) -> Array:
    """Of the tests. What clusters add to their variances is taken to be unrelated, which errs on the safe side."""
    assayed = np.any([part.measured for part in tested], axis=0)
    blocks = [np.zeros((len(part.coefficients), assayed.sum())) for part in tested]
    for block, part in zip(blocks, tested, strict=True):
        block[:, part.measured[assayed]] = part.coefficients
    rows = np.concatenate(blocks)[order]
    correlation = rows @ rows.T
    np.fill_diagonal(correlation, 1)
    return correlation


def _caution(cases: float, varying: int, dominated: bool, converged: bool) -> str:
    """The p-value allows for few cases or responders, but the estimate and its interval's far end do not."""
    if not converged:
        return "the estimate did not converge"
    if cases < FEWEST_FOR_AN_INTERVAL:
        return f"only {counted(int(cases), 'case')} assayed"
    if varying < FEWEST_FOR_AN_INTERVAL:
        return f"only {counted(int(varying), 'value')} away from the commonest"
    return "one value holds most of its variance" if dominated else ""
