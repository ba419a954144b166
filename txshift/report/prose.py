"""The report's findings and methods, in words made from the result."""

import math
from typing import Any

from txshift.cohort.assembly import FEWEST_CASES, NAIVE
from txshift.errors import counted, listing
from txshift.learners.presets import chosen, describe
from txshift.report.words import ESTIMATORS, number, p_value, percent, shift, unit
from txshift.results.result import Result

MOST_FINDINGS = 5
WHO_MOVES = {"additive": "", "bounded": " within the bounds", "responders": " in responders"}
POLICIES = {
    "additive": "added δ to everyone's marker",
    "bounded": "added δ to the marker only where the result stayed within its bounds",
    "responders": "added δ to the marker only where it was above the assay's floor before and after",
}


def findings(result: Result) -> list[str]:
    study, cohort = result.manifest["study"], result.manifest["cohort"]
    lead, level, binary = study["estimators"][0], study["level"], cohort["binary"]
    n, (_, cases, lost) = sum(cohort["by_class"]), cohort["by_class"]
    who = f"{n:,} {'vaccinees' if study['arm'] else 'participants'} were analysed"
    lines = [who + f", with {counted(cases, 'case')}" * binary + f" and {lost:,} lost to follow-up" * bool(lost) + "."]
    estimates = result.estimates[result.estimates["estimator"] == lead]
    naive = study["correction"] == "naive"
    lines[0] += f" {NAIVE}" if naive else _unshifted(estimates[estimates["delta"] == 0], binary, level)

    ranking = result.ranking[result.ranking["estimator"] == lead]
    clear = ranking[ranking["p_adjusted"] < 1 - level]
    if len(ranking) > 1:
        none = "Neither" if len(ranking) == 2 else "None"
        verdict = f"{len(clear) or none} of the {len(ranking)} markers {'shows' if len(clear) <= 1 else 'show'} a trend"
        names = f": {listing(clear['marker'], 8)}" if len(clear) else ""
        lines.append(
            f"{verdict} that stands after adjusting for the number tested (family-wise p < {1 - level:.2g}){names}."
        )
    shown = (
        ranking
        if len(ranking) <= MOST_FINDINGS
        else (clear if len(clear) else ranking.nsmallest(3, "p_value")).head(MOST_FINDINGS)
    )
    if len(ranking) > MOST_FINDINGS and not len(clear):
        lines[-1] += " The three with the smallest p-values follow; among so many, some will look strong by chance."
    for row in shown.itertuples():
        own = estimates[estimates["marker"] == row.marker]
        lines.append(_trend(row, own, cohort["markers"][row.marker], binary, level, len(ranking) > 1))

    few = [name for name in ranking["marker"] if cohort["markers"][name]["assayed_by_class"][1] < FEWEST_CASES]
    if binary and few:
        lines.append(
            f"Fewer than {FEWEST_CASES} cases were assayed for {listing(few)}. With so few, the tests find trends "
            "that are not there more often than they should: treat these as exploratory."
        )
    flagged = result.diagnostics[result.diagnostics["support"] != "ok"]
    if len(flagged):
        lines.append(
            f"{len(flagged):,} of the {len(result.diagnostics):,} shifts go beyond what the data support well and are "
            "flagged. Their estimates rest on the outcome model rather than on participants seen at those values."
        )
    for status, verb in (("skipped", "could not be analysed"), ("failed", "failed")):
        if len(absent := result.markers[result.markers["status"] == status]):
            lines.append(f"{counted(len(absent), 'marker')} {verb}; the reasons are listed under “Who was analysed”.")
    return lines


def _unshifted(rows: Any, binary: bool, level: float) -> str:
    """The risk and efficacy with no shift, where every marker gives the same ones."""
    clauses = []
    for quantity, name, decimals in (
        ("mean", "risk" if binary else "mean outcome", 2),
        ("efficacy", "vaccine efficacy", 0),
    ):
        same = rows[rows["quantity"] == quantity]
        if len(same) and same["estimate"].max() - same["estimate"].min() < 1e-3 * same["se"].min():
            values = same.iloc[0][["estimate", "lower", "upper"]]
            value, lower, upper = (percent(it, decimals) + "%" if binary else number(it) for it in values)
            clauses.append(f"the {name} is {value} ({100 * level:g}% interval {lower} to {upper})")
    return f" With no shift, {' and '.join(clauses)}." if clauses else ""


def _trend(row: Any, estimates: Any, about: dict[str, Any], binary: bool, level: float, adjusted: bool) -> str:
    p = f"{'adjusted ' * adjusted}p {'= ' * (row.p_adjusted >= 0.001)}{p_value(row.p_adjusted).replace('<', '< ')}"
    if math.isnan(row.ratio):
        value, lower, upper = (percent(it) if binary else number(it) for it in (row.estimate, row.lower, row.upper))
        change = f"changes the risk by {value} percentage points" if binary else f"changes the mean outcome by {value}"
        unclear = row.lower <= 0 <= row.upper
    else:
        value, lower, upper = (number(it) for it in (row.ratio, row.ratio_lower, row.ratio_upper))
        change, unclear = f"multiplies the risk by {value}", row.ratio_lower <= 1 <= row.ratio_upper
    first, last = map(shift, about["trend_range"])
    step = f"each SD added{WHO_MOVES[about['policy']]}" + " (times the study's multiplier)" * about["multiplied"]
    return (
        f"{row.marker}: along the trend from δ = {first} to {last} {unit(about)}, {step} {change} "
        f"({100 * level:g}% interval {lower} to {upper}; {p})."
        + " This leans on flagged shifts." * (row.support != "ok")
        + (_without_trend(estimates) if unclear else _supported_ends(estimates, binary))
    )


def _supported_ends(estimates: Any, binary: bool) -> str:
    """A line through a bent curve can promise more than any shift gives."""
    means = estimates[(estimates["quantity"] == "mean") & (estimates["support"] == "ok")]
    if len(means) < 2:
        return ""
    ends = (
        f"{percent(it.estimate) + '%' if binary else number(it.estimate)} at δ = {shift(it.delta)}"
        for it in means.iloc[[0, -1]].itertuples()
    )
    return f" Over the supported shifts the {'risk' if binary else 'mean'} goes from {' to '.join(ends)}."


def _without_trend(estimates: Any) -> str:
    """A U-shaped curve has an effect and no trend."""
    rows = estimates[(estimates["quantity"] == "difference") & (estimates["support"] == "ok")]
    differing = rows["delta"][(rows["band_lower"] > 0) | (rows["band_upper"] < 0)]
    if differing.empty:
        return " The data are compatible with no trend."
    return (
        f" The data are compatible with no trend, but at δ = {listing(map(shift, differing), 9)} this marker's "
        "simultaneous band shows a difference from no shift."
    )


def methods(result: Result) -> str:
    study, cohort = result.manifest["study"], result.manifest["cohort"]
    markers, learners = cohort["markers"].values(), study["learners"]

    def learner(stage: str) -> str:
        return describe(stage, chosen(learners["preset"], stage, learners[stage]))

    policies = " or ".join(dict.fromkeys(POLICIES[marker["policy"]] for marker in markers))
    units = " or ".join(dict.fromkeys(map(unit, markers))).replace("SDs", "weighted standard deviations")
    units += " and multiplied as the study sets out" * any(marker["multiplied"] for marker in markers)
    estimators = " and ".join(ESTIMATORS[name] for name in study["estimators"])
    two_phase = any(marker["assayed"] < sum(cohort["by_class"]) for marker in markers)
    sampling = {"fitted": f"estimated by {learner('sampling')}", "by design": "taken from the recorded design"}
    summary, covariates = "risk" if cohort["binary"] else "mean", ", ".join(study["covariates"]) or "no covariates"
    estimators = f"{study['correction']} " * two_phase + estimators + " estimator" + "s" * (" and " in estimators)
    sentences = [
        f"We estimated the {summary} of {study['outcome']['column']} under a stochastic intervention that {policies}, "
        f"with δ in {units}, adjusting for {covariates}.",
        f"We used the {estimators} of Hejazi et al. (Biometrics, doi:10.1111/biom.13375), as implemented in txshift "
        f"{result.manifest['versions']['txshift']}.",
    ]
    if logged := [name for name, it in cohort["markers"].items() if it["transform"]]:
        which = "Markers" if len(logged) == len(markers) else f"Of the markers, {listing(logged)}"
        sentences.append(f"{which} {'was' if len(markers) > len(logged) == 1 else 'were'} analysed on the log10 scale.")
    if not two_phase:
        sentences.append("Everyone was assayed, so no weights were needed.")
    elif study["correction"] == "naive":
        sentences.append(
            "The sampling design was ignored, which biases the estimates unless phase two is a simple random sample."
        )
    else:
        sources = " or ".join(dict.fromkeys(sampling[marker["sampling"]] for marker in markers))
        sentences.append(f"Sampling probabilities were {sources}, and their inverses weighted the phase-two fits.")
    sentences.append(
        f"The outcome regression was {learner('outcome')}. The marker's conditional density was {learner('density')}."
    )
    if two_phase and study["correction"] == "augmented":
        sentences.append(f"The influence function was regressed on phase-one data by {learner('eif')}.")
    if cohort["by_class"][2]:
        sentences.append(f"Loss to follow-up was modelled by {learner('censoring')}.")
    if cohort["counts"].get("Placebo arm: lost to follow-up"):
        sentences.append("The placebo arm's risk was adjusted for loss to follow-up by a doubly robust mean.")
    if study["cross_fit"] > 1:
        sentences.append(f"Every nuisance function was cross-fitted over {study['cross_fit']} folds.")
    if "tmle" in study["estimators"]:
        sentences.append(f"The TMLE used the {study['fluctuation']} fluctuation.")
    variance = "the influence function's empirical variance"
    if study["variance"] == "robust":
        variance += ", increased where the outcome model implies more than the sample shows"
        variance += ", and for the TMLE by its squared distance from the one-step estimate" * (
            "tmle" in study["estimators"]
        )
    scales = " (on the logit scale for risks and the log scale for ratios)" * cohort["binary"]
    weights = study["msm"]["weights"] if isinstance(study["msm"]["weights"], str) else "given"
    sentences += [
        f"{100 * study['level']:g}% Wald intervals{scales} and simultaneous bands used {variance}.",
        "Extreme probabilities and density ratios were truncated; the diagnostics count them." * study["truncate"],
        f"Each curve was summarised by a {study['msm']['model']} working marginal structural model "
        f"with {weights} weights.",
        "Each marker's trend was tested by the slope of the log risk on δ, or of the risk itself where no ratio "
        "is given." * cohort["binary"],
        "Markers were ranked by the size of the linear slope per standard deviation, with step-down max-|Z| "
        "family-wise adjustment and Benjamini–Hochberg q-values." * (len(markers) > 1),
    ]
    return " ".join(filter(None, sentences))
