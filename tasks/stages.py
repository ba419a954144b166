"""One task per stage. Each computes its step into the store as Parquet, or ends Cached if the file is there."""

from typing import Any

from prefect import Task

from txshift.pipeline.job import Job
from txshift.pipeline.workers import Workers
from txshift.rehearsal.stage import Rehearsals
from txshift.report.stage import Drawing
from txshift.simulation.replicates import Replicates
from txshift.stages.base import Step
from txshift.stages.bridging import Bridging
from txshift.stages.censoring import Censoring
from txshift.stages.cohort import Roster
from txshift.stages.conservative import Conservative
from txshift.stages.conventional import Descriptives, Regression
from txshift.stages.density import Density
from txshift.stages.eif import Eif
from txshift.stages.evidence import Evidence
from txshift.stages.follow_up import FollowUp
from txshift.stages.joint import Joint
from txshift.stages.law import Law
from txshift.stages.levels import Levels
from txshift.stages.mediation import Mediation
from txshift.stages.msm import Msm
from txshift.stages.outcome import Outcome
from txshift.stages.placebo import Placebo, PlaceboPrognosis
from txshift.stages.prediction import Baseline, SetPrediction
from txshift.stages.probabilities import Probabilities
from txshift.stages.prognosis import Prognosis
from txshift.stages.ranges import BridgeRange, Ranges
from txshift.stages.sampling import Sampling
from txshift.stages.smooth import Spline
from txshift.stages.subgroup import GroupEif, GroupSampling
from txshift.stages.targeting import Targeting
from txshift.stages.tertiles import Tertiles
from txshift.tasks.caching import Ending, Upstream, cached_or_computed, stage_task


@stage_task
def assemble_cohort(job: Job[Roster], upstream: Upstream, workers: Workers | None) -> Ending:
    """Record the participants, in the order of every other stage's rows."""
    return cached_or_computed(job, workers)


@stage_task
def fit_follow_up(job: Job[FollowUp], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit K, the chance of still being followed on each day given the covariates, on a whole arm."""
    return cached_or_computed(job, workers)


@stage_task
def fit_sampling_mechanism(job: Job[Sampling], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit g_C, each participant's chance of being assayed given their outcome and covariates."""
    return cached_or_computed(job, workers)


@stage_task
def estimate_placebo_risk(job: Job[Placebo], upstream: Upstream, workers: Workers | None) -> Ending:
    """Estimate the placebo arm's risk, which efficacy is measured against."""
    return cached_or_computed(job, workers)


@stage_task
def fit_prognosis(job: Job[Prognosis], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit μ, the outcome's mean given the covariates alone, on the whole cohort."""
    return cached_or_computed(job, workers)


@stage_task
def weigh_evidence(job: Job[Evidence], upstream: Upstream, workers: Workers | None) -> Ending:
    """Test each marker for an effect, estimate it per SD, and adjust over the panel."""
    return cached_or_computed(job, workers)


@stage_task
def fit_outcome_regression(job: Job[Outcome], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit Q, the outcome's mean given the marker and covariates, with weights 1/g_C."""
    return cached_or_computed(job, workers)


@stage_task
def fit_marker_law(job: Job[Law], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit the marker's conditional density with factors pooled and own rows left out, with weights 1/g_C."""
    return cached_or_computed(job, workers)


@stage_task
def fit_conditional_density(job: Job[Density], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit q, the marker's density given the covariates, with weights 1/g_C."""
    return cached_or_computed(job, workers)


@stage_task
def fit_level_probabilities(job: Job[Probabilities], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit the chance of each level of a titre or score given the covariates, which there stands in for q."""
    return cached_or_computed(job, workers)


@stage_task
def fit_censoring_mechanism(job: Job[Censoring], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit π, the chance of being followed up given the marker and covariates, with weights 1/g_C."""
    return cached_or_computed(job, workers)


@stage_task
def fit_eif_regression(job: Job[Eif], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit G at one shift: the full-data influence function's mean given what is known of everyone."""
    return cached_or_computed(job, workers)


@stage_task
def target_shift(job: Job[Targeting], upstream: Upstream, workers: Workers | None) -> Ending:
    """Compute the TMLE and the one-step estimate at one shift, with their influence values."""
    return cached_or_computed(job, workers)


@stage_task
def aggregate_msm(job: Job[Msm], upstream: Upstream, workers: Workers | None) -> Ending:
    """Gather a marker's shifts into a curve, with bands, contrasts, efficacy and a marginal structural model."""
    return cached_or_computed(job, workers)


@stage_task
def describe_markers(job: Job[Descriptives], upstream: Upstream, workers: Workers | None) -> Ending:
    """Summarise each marker in cases and non-cases, and the markers' correlations, with weights 1/g_C."""
    return cached_or_computed(job, workers)


@stage_task
def fit_conventional_regression(job: Job[Regression], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit each marker's weighted Cox, logistic or linear model, as a cross-check."""
    return cached_or_computed(job, workers)


@stage_task
def estimate_levels(job: Job[Levels], upstream: Upstream, workers: Workers | None) -> Ending:
    """Estimate risk and efficacy at each titre, above each threshold and by tertile."""
    return cached_or_computed(job, workers)


@stage_task
def average_smooth_model(job: Job[Spline], upstream: Upstream, workers: Workers | None) -> Ending:
    """Compute the spline estimator: the smooth working model averaged under each shift."""
    return cached_or_computed(job, workers)


@stage_task
def bridge_to_sample(job: Job[Bridging], upstream: Upstream, workers: Workers | None) -> Ending:
    """Predict the risk and efficacy that go with a new sample of marker values."""
    return cached_or_computed(job, workers)


@stage_task
def weight_subgroup(job: Job[GroupSampling], upstream: Upstream, workers: Workers | None) -> Ending:
    """Take a subgroup's share of g_C, with its own weights for censoring."""
    return cached_or_computed(job, workers)


@stage_task
def fit_subgroup_eif(job: Job[GroupEif], upstream: Upstream, workers: Workers | None) -> Ending:
    """Adapt the cohort's Q and H to a subgroup at one shift, and fit its G."""
    return cached_or_computed(job, workers)


@stage_task
def fit_placebo_prognosis(job: Job[PlaceboPrognosis], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit the placebo arm's risk given the covariates."""
    return cached_or_computed(job, workers)


@stage_task
def bound_drops(job: Job[Ranges], upstream: Upstream, workers: Workers | None) -> Ending:
    """Bound the efficacy under each drop in titre."""
    return cached_or_computed(job, workers)


@stage_task
def bound_bridge(job: Job[BridgeRange], upstream: Upstream, workers: Workers | None) -> Ending:
    """Bound the efficacy in a new sample whose titres may lie below the trial's."""
    return cached_or_computed(job, workers)


@stage_task
def split_effect(job: Job[Mediation], upstream: Upstream, workers: Workers | None) -> Ending:
    """Split the vaccine's effect into what goes through the marker and what does not."""
    return cached_or_computed(job, workers)


@stage_task
def flatten_curve(job: Job[Conservative], upstream: Upstream, workers: Workers | None) -> Ending:
    """Flatten the controlled curve by what an unmeasured confounder could have added."""
    return cached_or_computed(job, workers)


@stage_task
def render_figure(job: Job[Drawing], upstream: Upstream, workers: Workers | None) -> Ending:
    """Draw one of the report's figures, as PNG and PDF."""
    return cached_or_computed(job, workers)


@stage_task
def simulate_trials(job: Job[Replicates], upstream: Upstream, workers: Workers | None) -> Ending:
    """Draw a batch of trials with a known truth, and analyse each."""
    return cached_or_computed(job, workers)


@stage_task
def rehearse_trials(job: Job[Rehearsals], upstream: Upstream, workers: Workers | None) -> Ending:
    """Draw a batch of trials that are shaped like the user's own, and analyse each as their study would."""
    return cached_or_computed(job, workers)


@stage_task
def compare_tertiles(job: Job[Tertiles], upstream: Upstream, workers: Workers | None) -> Ending:
    """Fit the conventional model by each marker's tertiles, and find their cumulative incidence."""
    return cached_or_computed(job, workers)


@stage_task
def fit_joint_model(job: Job[Joint], upstream: Upstream, workers: Workers | None) -> Ending:
    """Test a set of markers, and each of them with the others held fixed."""
    return cached_or_computed(job, workers)


@stage_task
def predict_from_covariates(job: Job[Baseline], upstream: Upstream, workers: Workers | None) -> Ending:
    """Cross-validate the prediction from the covariates alone, over repeated splits of the cohort."""
    return cached_or_computed(job, workers)


@stage_task
def predict_from_set(job: Job[SetPrediction], upstream: Upstream, workers: Workers | None) -> Ending:
    """Cross-validate the prediction with a set of markers, and find its gain over the covariates."""
    return cached_or_computed(job, workers)


TASKS: dict[type[Step], Task[..., Any]] = {
    Roster: assemble_cohort,
    FollowUp: fit_follow_up,
    Sampling: fit_sampling_mechanism,
    Placebo: estimate_placebo_risk,
    Prognosis: fit_prognosis,
    Evidence: weigh_evidence,
    Outcome: fit_outcome_regression,
    Law: fit_marker_law,
    Density: fit_conditional_density,
    Probabilities: fit_level_probabilities,
    Censoring: fit_censoring_mechanism,
    Eif: fit_eif_regression,
    Targeting: target_shift,
    Msm: aggregate_msm,
    Descriptives: describe_markers,
    Regression: fit_conventional_regression,
    Levels: estimate_levels,
    Spline: average_smooth_model,
    Bridging: bridge_to_sample,
    GroupSampling: weight_subgroup,
    GroupEif: fit_subgroup_eif,
    PlaceboPrognosis: fit_placebo_prognosis,
    Ranges: bound_drops,
    BridgeRange: bound_bridge,
    Mediation: split_effect,
    Conservative: flatten_curve,
    Tertiles: compare_tertiles,
    Joint: fit_joint_model,
    Baseline: predict_from_covariates,
    SetPrediction: predict_from_set,
    Drawing: render_figure,
    Rehearsals: rehearse_trials,
    Replicates: simulate_trials,
}
