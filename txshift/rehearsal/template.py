"""What a rehearsal keeps of a real trial: its people, their risks and follow-up, and how they were sampled."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from txshift.arrays import Array, weighted_sd
from txshift.cohort.measurements import MarkerData
from txshift.cohort.record import Cohort
from txshift.errors import StudyError, listing
from txshift.estimation.data import Columns
from txshift.estimation.follow_up import Times
from txshift.estimation.left_out import left_out_fit
from txshift.estimation.sample import CASE, NON_CASE, Outcome, TimeToEvent
from txshift.learners.hinges import hinge_basis
from txshift.learners.presets import STAGES
from txshift.pipeline.local import Computed, one_thread
from txshift.pipeline.preparation import Analysis
from txshift.rehearsal.options import USUAL_DELTAS, RehearsalOptions
from txshift.rehearsal.placebo import PlaceboArm, placebo_arm, placebo_settings
from txshift.stages.choices import learner
from txshift.stages.learning import Learner
from txshift.stages.prognosis import Prognosis
from txshift.stages.sampling import SamplingFit

PROBABILITY = "chance of an assay"
GROUP = "subgroup rehearsed"
LEVELS = [-1.0, -0.5, 0.0, 0.5, 1.0]  # in SDs: the thresholds, and where the controlled curve is judged
LEAST_OWN_VARIANCE = 0.1  # the share of the marker's variance that is left to chance
KEPT_SETTINGS = (
    "correction",
    "fluctuation",
    "variance",
    "cross_fit",
    "truncate",
    "level",
    "seed",
    "small_sample",
)


@dataclass(frozen=True, kw_only=True)
class Vaccinees:
    """Arrays cover the vaccine arm."""

    columns: dict[str, Array]  # covariates, as a study reads them
    held: dict[str, Array]  # stand-ins for the measurements that are held fixed
    expected_marker: Array  # in SDs
    prognosis: Array  # the log odds, or the mean, that the covariates give
    followed: Array  # the last day; or without times, whether the outcome is known
    if_case: Array  # the chance of an assay
    if_noncase: Array

    def take(self, rows: Array) -> "Vaccinees":
        return Vaccinees(
            columns={name: it[rows] for name, it in self.columns.items()},
            held={name: it[rows] for name, it in self.held.items()},
            expected_marker=self.expected_marker[rows],
            prognosis=self.prognosis[rows],
            followed=self.followed[rows],
            if_case=self.if_case[rows],
            if_noncase=self.if_noncase[rows],
        )


@dataclass(frozen=True, kw_only=True)
class Template:
    people: Vaccinees
    settings: dict[str, Any]  # the study that analyses each simulated trial
    marker: str  # the one whose design is rehearsed
    markers: int  # how many the study tests
    assayed: int  # in the real trial
    groups: list[str]
    share_of_cases: float
    noise: float | None  # the residual SD of a continuous outcome
    bridges: dict[str, tuple[int, float]]  # each sample's size, and how many SDs it lies above the trial
    placebo: PlaceboArm | None
    learners: list[Learner]  # so that editing a learner's code changes the key


def make_template(analysis: Analysis, options: RehearsalOptions) -> Template:
    """From the first marker that has a curve. Nothing is read of how it bears on the outcome."""
    cohort, rng, read = analysis.cohort, np.random.default_rng(options.seed), Computed()
    if not analysis.study.has_cohort:
        raise StudyError(f"key 'design': only a cohort can be rehearsed, and this is {analysis.study.design.type}.")
    if not cohort.markers:
        raise StudyError(
            f"No marker can be shifted, so there is nothing to rehearse: {listing(cohort.skipped.values())}."
        )
    name, marker = next(iter(cohort.markers.items()))
    with one_thread():
        sampling, prognosis = read(analysis.graph.arm.samplings.of(marker.design)), read(_prognosis(analysis))
    y, a, weights = cohort.vaccine.outcome, marker.assay.values, sampling.training.weights
    held = {it: rng.normal(size=len(y.values)) for it in _names(marker.W) if it not in cohort.vaccine.covariates.names}
    columns = _decoded(cohort.vaccine.covariates.beside(marker.design.covariates))
    if cohort.subgroups:
        columns[GROUP] = np.select([it.members for it in cohort.subgroups.values()], list(cohort.subgroups), "")
    if_case, if_noncase = _chances(sampling, marker, y, options.sampling_fraction)
    people = Vaccinees(
        columns=columns,
        held=held,
        expected_marker=_expected_marker(cohort, marker, weights, held),
        prognosis=prognosis.linear_predictor,
        followed=_last_days(y.times, y, rng) if isinstance(y, TimeToEvent) else y.observed,
        if_case=if_case,
        if_noncase=if_noncase,
    )
    samples = {bridge: it.samples[name].a for bridge, it in cohort.bridges.items() if name in it.samples}
    centre, sd = float(np.average(a, weights=weights)), float(weighted_sd(a, weights))
    placebo = None if options.tests_only else placebo_arm(cohort, name, centre, sd)
    return Template(
        placebo=placebo,
        people=people,
        settings=_settings(analysis, marker, list(held), placebo, options),
        marker=name,
        markers=len(cohort.tested),
        assayed=len(a),
        groups=list(cohort.subgroups),
        share_of_cases=float(np.nansum(y.values) / len(y.values)),
        noise=None if y.binary else float(prognosis.residual[y.observed].std()),
        bridges={bridge: (len(it), float((it.mean() - centre) / sd)) for bridge, it in samples.items()},
        learners=[learner(analysis.study, stage) for stage in STAGES],
    )


def _prognosis(analysis: Analysis) -> Prognosis:
    """A subgroup keeps its own risk, though it may be no covariate."""
    step, groups = analysis.graph.arm.prognosis, analysis.cohort.subgroups
    if not groups or analysis.study.by in step.sample.covariates.names:
        return step
    members = np.column_stack([it.members for it in groups.values()]).astype(float)
    return replace(
        step, sample=step.sample.given(step.sample.covariates.beside(Columns(members, (GROUP,) * len(groups))))
    )


def _names(columns: Columns) -> list[str]:
    """Less the placeholder of a study that has no covariate."""
    return [name for name in dict.fromkeys(columns.names) if np.ptp(columns.values[:, columns.names.index(name)])]


def _decoded(columns: Columns) -> dict[str, Array]:
    decoded = {}
    for name in _names(columns):
        own = columns.values[:, np.array(columns.names) == name]
        if name in columns.levels:
            labels = np.array([it if isinstance(it, str) else f"{it:.15g}" for it in columns.levels[name]])
            decoded[name] = labels[(own @ np.arange(1, own.shape[1] + 1)).astype(int)]
        else:
            decoded[name] = own[:, 0]
    return decoded


def _expected_marker(cohort: Cohort, marker: MarkerData, weights: Array, held: dict[str, Array]) -> Array:
    """The real marker's dependence on the covariates, and as much on the stand-ins as it has on what is held fixed."""
    measured, W = marker.design.measured, cohort.vaccine.covariates
    z, on_cohort = np.zeros((2, len(measured)))
    z[measured], on_cohort[measured] = marker.assay.values / weighted_sd(marker.assay.values, weights), weights
    expected = left_out_fit(z, hinge_basis(W.unpooled.values), W.codes, on_cohort)
    if held:
        terms = hinge_basis(marker.W.values[:, len(W.names) :])
        explained = weighted_sd(left_out_fit((z - expected)[measured], terms, [], weights), weights)
        expected = expected + explained * np.sum(list(held.values()), axis=0) / np.sqrt(len(held))
    return (expected - expected.mean()) / max(1.0, expected.std() / np.sqrt(1 - LEAST_OWN_VARIANCE))


def _last_days(times: Times, y: Outcome, rng: np.random.Generator) -> Array:
    """A case's follow-up would have ended when that of someone who was still followed then did."""
    is_case = y.values == 1
    others = np.sort(np.append(times.time[~is_case], times.time.max()))
    last = times.time.copy()
    last[is_case] = others[rng.integers(np.searchsorted(others, times.time[is_case]), len(others))]
    return last


def _chances(sampling: SamplingFit, marker: MarkerData, y: Outcome, fraction: float | None) -> tuple[Array, Array]:
    """Of an assay, as a case and as a non-case."""
    if_case, if_noncase = sampling.g_if_case, sampling.g_if_noncase
    if marker.design.probability is not None:
        known = sampling.measured & (sampling.class_ == NON_CASE)
        if_noncase = _for_everyone(sampling.g, known, marker.design.covariates.unpooled.values)
        if_case = np.full(len(known), sampling.measured[sampling.class_ == CASE].mean() if y.binary else 1.0)
    if fraction is None:
        return if_case, if_noncase
    # Each chance moves the same share of the way to 0 or to 1, which keeps the design's pattern.
    now = if_noncase.mean()
    moved = if_noncase * fraction / now if fraction <= now else 1 - (1 - if_noncase) * (1 - fraction) / (1 - now)
    return np.ones(len(if_case)), moved


def _for_everyone(g: Array, known: Array, V: Array) -> Array:
    """A design's chances are known for those assayed. Each gives theirs to as many like them as they stand for."""
    X, donors = np.column_stack([np.ones(len(g)), V]), np.flatnonzero(known)
    likeness = X @ np.linalg.lstsq(X[known], np.log(g[known]))[0]
    donors = donors[np.argsort(likeness[donors], kind="stable")]
    stood_for = np.cumsum(1 / g[donors])
    ranks = (np.argsort(np.argsort(likeness, kind="stable")) + 0.5) / len(g)
    return g[donors[np.searchsorted(stood_for, ranks * stood_for[-1])]]


def _settings(
    analysis: Analysis, marker: MarkerData, held: list[str], placebo: PlaceboArm | None, options: RehearsalOptions
) -> dict[str, Any]:
    study, cohort, V = analysis.study, analysis.cohort, marker.design.covariates
    outcome: dict[str, Any] = {"column": cohort.vaccine.outcome.name}
    sampling: dict[str, Any] = (
        {"covariates": _names(V)} if marker.design.probability is None else {"probability": PROBABILITY}
    )
    if times := cohort.vaccine.times:
        outcome |= {"time": study.outcome.time, "horizon": times.horizon, "case": 1}
        sampling["min_follow_up"] = times.least
    else:
        outcome["type"] = "binary" if cohort.vaccine.outcome.binary else "continuous"
    asked = {"learners": options.learners, "cross_fit": options.cross_fit, "variance": options.variance}
    return {
        **{key: getattr(study, key) for key in KEPT_SETTINGS},
        "learners": study.learners.model_dump(),
        **{key: value for key, value in asked.items() if value},
        "estimators": study.estimators[:1],
        "outcome": outcome,
        "covariates": _names(cohort.vaccine.covariates),
        "categorical": [
            name
            for name in _names(cohort.vaccine.covariates.beside(V))
            if name in {**cohort.vaccine.covariates.levels, **V.levels}
        ],
        "sampling": sampling,
        "markers": [{"column": marker.assay.name, "adjust": held, "logged": placebo and placebo.fold_per_sd}],
        **placebo_settings(study, placebo),
        "shift": {"deltas": sorted({0.0, *(options.deltas or USUAL_DELTAS)})},
        "thresholds": LEVELS,
        "by": GROUP if cohort.subgroups else None,
    }
