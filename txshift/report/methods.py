"""The report's methods, in short paragraphs made from the manifest."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from txshift.errors import listing
from txshift.estimation.multiplicity import MOST_CORRELATED
from txshift.learners.pooling import FEWEST_LEVELS
from txshift.learners.presets import STAGES, chosen, describe, formula_of, is_formula, shifts_use_the_law
from txshift.learners.validity import AUTO_FOLDS, needs_cross_fitting
from txshift.manifest import (
    CohortDescription,
    Manifest,
    StudySettings,
    TestedMarker,
    Timing,
)
from txshift.words import ESTIMATORS, and_list, day, label_of, logarithm, outcome_of, unit

POLICIES = {
    "additive": "added δ to everyone's marker",
    "bounded": "added δ to the marker only where the result stayed within its bounds",
    "responders": "added δ to the marker only where it was above the assay's floor before and after",
    "tapered": "added δ to everyone's marker, or half the way to its bound if that was less",
}
LAW = "a location-scale model with ridge penalties and smoothed residuals, fitted for each participant on the others"
FITS = {
    "sampling": "the sampling probabilities",
    "outcome": "the outcome regression",
    "density": "the marker's density",
    "eif": "the influence function's regression",
    "censoring": "the model of loss to follow-up",
}


def paragraphs(manifest: Manifest) -> dict[str, str]:
    """By their headings."""
    study, cohort = manifest["study"], manifest["cohort"]
    if "too_early" in manifest:
        return {}
    parts: dict[str, Iterable[str]] = {
        "Sampling": [_sampling(study, cohort)],
        "Testing the markers": _evidence(study, cohort) if "tables" in manifest else [],
        "Markers together": _together(manifest),
    }
    if cohort["markers"]:
        parts |= {
            "Shifts": _target(study, cohort),
            "Models": _fits(study, cohort),
            "Follow-up": _follow_up(study, cohort),
            "Intervals": _inference(study, cohort),
            "Levels and other targets": _other_targets(study, cohort) if "levels" in manifest.get("tables", ()) else [],
            "Bounds": _bounds(manifest),
        }
    parts["Software"] = [f"The analysis was run in txshift {manifest['versions']['txshift']}."]
    return {heading: text for heading, sentences in parts.items() if (text := " ".join(sentences))}


def methods(manifest: Manifest) -> str:
    return " ".join(paragraphs(manifest).values())


def _adjusted_for(study: StudySettings, cohort: CohortDescription) -> str:
    return and_list(label_of(it, cohort) for it in study["covariates"]) or "no covariates"


def _together(manifest: Manifest) -> Iterator[str]:
    if manifest["study"].get("marker_sets"):
        yield (
            "Within a set, each marker was tested with the others held fixed. The set's own test combined the total of "
            "its markers' scores and the total of their squares, by Simes's rule."
        )
    if manifest.get("prediction"):
        own = manifest["study"]["learners"]["outcome"]
        how = "the outcome's learner" if own and not is_formula(own) else "a super learner over penalised regressions"
        yield (
            f"Prediction used {how}, and was judged by 5-fold cross-validation, repeated 10 times and weighted to the "
            "cohort. Any choice among markers was made within the folds."
        )


def _all_markers(cohort: CohortDescription) -> list[TestedMarker]:
    return [*cohort["markers"].values(), *cohort.get("tested_only", {}).values()]


def _evidence(study: StudySettings, cohort: CohortDescription) -> Iterator[str]:
    effect = "odds ratio" if cohort["binary"] else "difference in means"
    if cohort.get("time_to_event"):
        effect = "cause-specific hazard ratio" if study["outcome"]["competing"] else "hazard ratio"
    yield (
        f"We tested each marker for a trend in {outcome_of(study, cohort)}, given "
        f"{_adjusted_for(study, cohort)}, by the weighted covariance of their residuals on "
        f"piecewise linear terms, with a saddlepoint p-value. The {effect} per weighted standard deviation is from "
        "the same partly linear model."
    )
    if "small_sample" in study and (factors := _large_factors(cohort)):
        yield f"The test compared participants within the levels of {listing(factors)}."
    if (count := cohort.get("tested", len(_all_markers(cohort)))) > 1:
        adjustment = "step-down max-|Z|" if count <= MOST_CORRELATED else "Holm's"
        yield f"Markers were ranked by that test, with {adjustment} family-wise adjustment."
    if plan := study.get("looks"):
        yield (
            f"Over repeated looks, up to {plan['final_cases']:,} cases, the error rate was held by O'Brien and "
            "Fleming's boundary for continuous monitoring."
        )
    if cluster := study.get("cluster"):
        yield f"Variances allowed for clustering by {cluster}, with a correction for few clusters."
        if study.get("by"):
            yield "Subgroups' trends were compared as if they shared no cluster."
    if cohort.get("selected"):
        yield f"Curves were fitted for the {len(cohort['markers'])} strongest, with no allowance for that selection."


def _entry(study: StudySettings, stage: str) -> Any:
    return chosen(study["learners"]["preset"], stage, study["learners"].get(stage))


def _learner(study: StudySettings, stage: str) -> str:
    return describe(stage, _entry(study, stage))


def _uses_the_law(study: StudySettings) -> bool:
    return shifts_use_the_law(study.get("small_sample", False), study["learners"]["density"])


def _large_factors(cohort: CohortDescription) -> list[str]:
    counts = {name: re.fullmatch(r"categorical, (\d+) levels", kind) for name, kind in cohort["kinds"].items()}
    return [name for name, count in counts.items() if count and int(count[1]) >= FEWEST_LEVELS]


def _is_two_phase(cohort: CohortDescription) -> bool:
    candidates = sum(cohort["by_class"][:2] if cohort.get("time_to_event") else cohort["by_class"])
    return any(marker["assayed"] < candidates for marker in _all_markers(cohort))


def _target(study: StudySettings, cohort: CohortDescription) -> Iterator[str]:
    markers = cohort["markers"].values()
    policies = " or ".join(dict.fromkeys(POLICIES[marker["policy"]] for marker in markers))
    units = " or ".join(dict.fromkeys(map(unit, markers))).replace("SDs", "weighted standard deviations")
    if any(marker["multiplied"] for marker in markers):
        units += " and multiplied as the study sets out"
    timing = cohort.get("time_to_event")
    by = f" by {day(timing['horizon'], timing)}" if timing else ""
    summary, covariates = "risk" if cohort["binary"] else "mean", _adjusted_for(study, cohort)
    yield (
        f"We estimated the {summary} of {outcome_of(study, cohort)}{by} under a stochastic intervention that "
        f"{policies}, with δ in {units}, adjusting for {covariates}."
    )
    if efficient := [ESTIMATORS[name] for name in study["estimators"] if name != "spline"]:
        estimators = f"{' and '.join(efficient)} estimator{'s' if len(efficient) > 1 else ''}"
        estimators = f"{study['correction']} {estimators}" if _is_two_phase(cohort) else estimators
        yield f"We used the {estimators} of Hejazi et al."
    if "spline" in study["estimators"]:
        yield "The spline estimator averaged a smooth working model under each shift, and rests on that model."
    for scale in dict.fromkeys(filter(None, map(logarithm, markers))):
        logged = [name for name, it in cohort["markers"].items() if logarithm(it) == scale]
        which = "Markers" if len(logged) == len(markers) else f"Of the markers, {listing(logged)}"
        yield f"{which} {'was' if len(markers) > len(logged) == 1 else 'were'} analysed on the {scale} scale."


def _other_targets(study: StudySettings, cohort: CohortDescription) -> Iterator[str]:
    if adjusted := [name for name, it in cohort["markers"].items() if it["held"]]:
        yield f"For {listing(adjusted)}, the other measurements that the study names were held fixed as covariates."
    model = "a weighted penalised spline in the marker, with the penalty's share in its variance"
    if "small_sample" in study:  # which came with this model
        model = "a Bayesian average of a line, hinges and sigmoids, with a more flexible model's variance"
    yield (
        f"The controlled curve came from {model}, averaged over the covariates. Outcomes above thresholds and by "
        "tertile were standardised by TMLE."
    )
    if few := [name for name, it in cohort["markers"].items() if it.get("by_level")]:
        yield f"For {listing(few)}, the risk at each level was standardised in the same way, in place of a curve."
    if cohort["bridges"]:
        yield (
            "For bridging, the outcome regression was averaged over each new sample and targeted with exponentially "
            "tilted weights. Its intervals count the error of both samples."
        )
    if cohort["subgroups"]:
        yield f"Estimates were targeted again within each level of {label_of(study['by'] or '', cohort)}."
        yield "The subgroups' trends were compared by Cochran's Q."
    yield "Descriptive means and the conventional regression used the sampling weights and sandwich variances."


def _bounds(manifest: Manifest) -> Iterator[str]:
    study = manifest["study"]
    if manifest.get("drops"):
        yield (
            "Under a drop in titre, those who landed at or below the assay's floor or the 5th percentile were given "
            "the risk of the vaccinees there, and then the placebo risk. These bounds were estimated by TMLE, made "
            "monotone in the drop, and enclosed by an interval whose lower limit is Imbens and Manski's."
        )
    if study.get("mediation"):
        yield (
            "Natural direct and indirect effects came from a TMLE of the vaccinees' risk under the placebo arm's "
            "marker values, as in Benkeser et al. The share mediated, on the log scale, has Fieller's interval."
        )
    if strength := study.get("confounding"):
        yield (
            f"The conservative curve allows for an unmeasured confounder with risk ratios of {strength:g} between the "
            "marker's 15th and 85th percentiles, as in Gilbert et al."
        )


def _sampling(study: StudySettings, cohort: CohortDescription) -> str:
    if not _is_two_phase(cohort):
        return "Everyone was assayed, so no weights were needed."
    if study["correction"] == "naive":
        return "The sampling design was ignored, which biases the estimates unless phase two is a simple random sample."
    ways = {"fitted": f"estimated by {_learner(study, 'sampling')}", "by design": "taken from the recorded design"}
    sources = " or ".join(dict.fromkeys(ways[marker["sampling"]] for marker in _all_markers(cohort)))
    return f"Sampling probabilities were {sources}, and their inverses weighted the phase-two fits."


def _fits(study: StudySettings, cohort: CohortDescription) -> Iterator[str]:
    yield f"The outcome regression was {_learner(study, 'outcome')}."
    yield f"The marker's conditional density was {LAW if _uses_the_law(study) else _learner(study, 'density')}."
    if study.get("small_sample") and (factors := _large_factors(cohort)):
        yield f"The levels of {listing(factors)} were pooled as random effects in the built-in learners."
    if on_grids := [name for name, it in cohort["markers"].items() if it.get("in_whole_steps")]:
        yield f"For whole-step shifts of {listing(on_grids)}, an adjacent-category logit model took its place."
    if _is_two_phase(cohort) and study["correction"] == "augmented":
        yield f"The influence function was regressed on phase-one data by {_learner(study, 'eif')}."
    yield from _cross_fitting(study, cohort)


def _follow_up(study: StudySettings, cohort: CohortDescription) -> Iterator[str]:
    if timing := cohort.get("time_to_event"):
        yield from _censoring(study, timing)
    elif cohort["by_class"][2]:
        yield f"Loss to follow-up was modelled by {_learner(study, 'censoring')}."
    if _placebo_is_adjusted(cohort):
        yield "The placebo arm's risk was adjusted for loss to follow-up by a doubly robust mean."


def _censoring(study: StudySettings, timing: Timing) -> Iterator[str]:
    model = "Kaplan–Meier, or by Cox regression where a score test at 1% found that it depended on the covariates"
    if formula := formula_of(study["learners"]["censoring"]):
        model = f"Cox regression ({formula})"
    yield f"Censoring was modelled in each whole arm by {model}, and inverse probabilities made up for it."
    if start := timing.get("start"):
        yield f"Follow-up counted from {start}; those whose follow-up had ended by then were left out of both arms."
    if timing["min_follow_up"]:
        until = day(timing["min_follow_up"], timing)
        yield f"Non-cases were taken to have been sampled only among those followed until {until}."
    if study["outcome"]["competing"]:
        yield "Risks are cumulative incidences, with the other events as competing risks."


def _placebo_is_adjusted(cohort: CohortDescription) -> bool:
    """Its risk is estimated only for efficacy, which needs a binary outcome and a case."""
    counts = cohort["counts"]
    return bool(counts.get("Placebo arm: cases") and counts.get("Placebo arm: lost to follow-up"))


def _fitted_stages(study: StudySettings, cohort: CohortDescription) -> list[str]:
    weighted = _is_two_phase(cohort) and study["correction"] != "naive"
    fitted = {
        "sampling": weighted and any(marker["sampling"] == "fitted" for marker in cohort["markers"].values()),
        "density": not _uses_the_law(study),
        "eif": weighted and study["correction"] == "augmented",
        "censoring": cohort["by_class"][2] > 0 and not cohort.get("time_to_event"),
    }
    return [stage for stage in STAGES if fitted.get(stage, True)]


def _cross_fitting(study: StudySettings, cohort: CohortDescription) -> Iterator[str]:
    folds, stages = study["cross_fit"], _fitted_stages(study, cohort)
    unproven = [FITS[stage] for stage in stages if needs_cross_fitting(stage, _entry(study, stage))]
    which = " and ".join(unproven)
    why = "has not been shown to give valid intervals from the rows that it was fitted on"
    if folds == "auto" and unproven:
        yield f"We cross-fitted {which} over {AUTO_FOLDS} folds, since such a learner {why}."
    elif folds == 1 and unproven:
        yield f"We did not cross-fit {which}, although such a learner {why}."
    elif folds not in ("auto", 1):
        yield f"Every nuisance function was cross-fitted over {folds} folds."


def _inference(study: StudySettings, cohort: CohortDescription) -> Iterator[str]:
    variance = "the influence function's empirical variance"
    if study["variance"] == "robust":
        variance += ", increased where the outcome model implies more than the sample shows"
    if "tmle" in study["estimators"]:
        yield f"The TMLE used the {study['fluctuation']} fluctuation."
        if study["variance"] == "robust":
            variance += ", and for the TMLE by its squared distance from the one-step estimate"
    scales = " (on the logit scale for risks and the log scale for ratios)" if cohort["binary"] else ""
    yield f"{100 * study['level']:g}% Wald intervals{scales} and simultaneous bands used {variance}."
    if study["truncate"]:
        yield "Extreme probabilities and density ratios were truncated; the diagnostics count them."
    model, weights = study["msm"]["model"], study["msm"]["weights"]
    weights = weights if isinstance(weights, str) else "given"
    yield f"Each curve was summarised by a {model} working marginal structural model with {weights} weights."
