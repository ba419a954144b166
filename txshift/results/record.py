"""The record of an analysis: its manifest, and every table, each declared here and nowhere else."""

from dataclasses import dataclass, field, fields
from typing import cast

import pandas as pd

from txshift.manifest import Manifest
from txshift.results import ranges, rows, sets
from txshift.results.characteristics import characteristics
from txshift.results.ranges import mediation_rows
from txshift.results.table import Table

MARKER = {"marker": "The marker's name."}
SET = {"set": "Its name under `marker_sets`."}
DELTA = {"delta": "The shift δ, in the marker's analysed units or in SDs."}
ESTIMATOR = {"estimator": "`tmle`, `onestep` or `spline`."}
QUANTITY = {
    "quantity": "`mean` (the risk), `difference` or `ratio` (against no shift), or `efficacy` (against placebo)."
}
ESTIMATE = {"estimate": "The estimate."}
SE = {"se": "Its standard error, on its own scale, though the interval need not be symmetric."}
LIMITS = {"lower": "The interval's lower limit.", "upper": "Its upper limit."}
BAND = {
    "band_lower": "The lower limit of a band that covers the whole curve at once.",
    "band_upper": "Its upper limit.",
}
P_VALUE = {"p_value": "The two-sided test of no effect."}
ADJUSTED = {
    "p_adjusted": "The p-value with the family-wise error held over the markers.",
    "q_value": "The false discovery rate over the markers.",
}
SUPPORT = {"support": "The [flag](results.md#flags): `ok`, `weak` or `extrapolated`."}
REASON = {"support_reason": "Why it is flagged."}
ASSAYED = {"assayed": "How many were assayed.", "assayed_cases": "How many of those are cases."}
MEASURE = {"measure": "`odds ratio`, `hazard ratio` or `difference`."}
CAUTION = {"caution": "Why the estimate is unreliable, if it is."}
INTERACTION = {"p_interaction": "The test that the marker's effect is the same in every subgroup."}
SD = {"sd": "The marker's weighted SD."}
BOUNDS = {
    "share_below": "The share who land at or below the lowest titres that the trial can speak for.",
    "worst": "The efficacy if they have the placebo risk.",
    "best": "The efficacy if they have the risk of the trial's own lowest.",
}
UNDER_A_SHIFT = {
    **(MARKER | DELTA | ESTIMATOR | QUANTITY | ESTIMATE | SE | LIMITS | BAND),
    "p_value": "The test of 1 for a ratio and of 0 for the rest, so for a risk itself it is of no interest.",
    **SUPPORT,
    "e_value": "For a risk ratio, how strong an unmeasured confounder must be to explain it away.",
    "e_value_limit": "The same for the interval's limit nearest to 1.",
    "label": "The shift's name, if it has one.",
    "fold_change": "The shift as a multiple of the titre, for a marker on a log scale.",
    "marker_mean": "The marker's weighted mean after the shift; geometric on a log scale.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """The order of the fields is part of `Result`'s signature, so a new table goes last."""

    estimates: pd.DataFrame = Table(
        about="Risk and efficacy under each shift.",
        one_row_per="marker, delta, estimator and quantity",
        rows=rows.estimates,
        columns=UNDER_A_SHIFT,
        in_ui=True,
    ).as_field()
    msm: pd.DataFrame = Table(
        about="The working model's coefficients.",
        one_row_per="marker, estimator, quantity and term",
        rows=lambda done: done.slopes.msm,
        columns={
            **(MARKER | ESTIMATOR | QUANTITY),
            "term": "`intercept`, `delta`, `delta^2`, …, or `delta>k` for the change of slope at knot k.",
            **(ESTIMATE | SE | LIMITS | P_VALUE | ADJUSTED | SUPPORT),
        },
        in_ui=True,
    ).as_field()
    ranking: pd.DataFrame = Table(
        about="The linear slope of each marker's curve per SD, whatever the working model.",
        one_row_per="marker and estimator",
        rows=lambda done: done.slopes.ranking,
        columns={
            "rank": "By the slope's size. A large slope may be a noisy one.",
            **(MARKER | ESTIMATOR | ESTIMATE | SE | LIMITS),
            "p_value": "The test of `ratio` where there is one, and otherwise of the slope.",
            **(ADJUSTED | SUPPORT | SD),
            "ratio": "For a binary outcome, the risk ratio per SD.",
            "ratio_lower": "Its interval's lower limit.",
            "ratio_upper": "Its upper limit.",
        },
    ).as_field()
    diagnostics: pd.DataFrame = Table(
        about="How far the data support each shift.",
        one_row_per="marker and delta",
        rows=rows.diagnostics,
        columns={
            **(MARKER | DELTA | SUPPORT | REASON),
            "share_shifted": "The share of the cohort that the policy moves.",
            "share_outside": "The share moved outside the observed range.",
            "mean_h": "The weighted mean of H after truncation. It should be near 1.",
            "max_h": "The largest H after truncation.",
            "effective_sample_size": "How many equally weighted assays the shifted sample is worth.",
            "truncated_g": "How many had their chance of being assayed raised to its bound.",
            "truncated_pi": "The same for the chance of being followed up.",
            "truncated_h": "How many had H capped.",
            "truncated_h_shifted": "The same for H at the shifted value.",
            "truncated_q": "How many fitted outcomes were brought inside the outcome's range.",
            "sampling_residual": "What the TMLE left of its equation for g.",
            "outcome_residual": "What it left of its equation for Q.",
            "solved": "Whether both are negligible beside the standard error.",
            "share_achieved": "The mean move, over what it would be if everyone moved in full.",
        },
    ).as_field()
    learners: pd.DataFrame = Table(
        about="The members of each ensemble.",
        one_row_per="marker, stage, fold and learner",
        rows=rows.learners,
        columns={
            **MARKER,
            "stage": "The stage that fitted it.",
            "fold": "The cross-fitting fold; 1 if there is none.",
            "learner": "The member's name, or `ensemble` for the whole.",
            "weight": "Its weight in the ensemble.",
            "min_fold_risk": "Its least held-out loss in a fold.",
            "mean_cv_risk": "Its mean held-out loss.",
            "max_fold_risk": "Its greatest held-out loss in a fold.",
            "status": "Whether it could be fitted.",
        },
    ).as_field()
    markers: pd.DataFrame = Table(
        about="What became of each marker.",
        one_row_per="marker",
        rows=rows.markers,
        columns={
            **MARKER,
            "status": "`analysed`, `skipped` or `failed`. One that is skipped has no curve, but may have been tested.",
            "reason": "Why it has no curve.",
            **ASSAYED,
            "policy": "Its shifts' policy.",
            "scale": "Whether δ is `raw` or in `sd`.",
            **SD,
            "tested": "Whether it has a row in `evidence`.",
        },
    ).as_field()
    notes: pd.DataFrame = Table(
        about="Whatever was imputed, screened, dropped or left unconverged.",
        one_row_per="note",
        rows=rows.notes,
        columns={
            "marker": "The marker that it concerns, if any.",
            "stage": "The stage that made it.",
            "note": "The note.",
        },
    ).as_field()
    influence: pd.DataFrame = Table(
        about="Each participant's influence on each mean, for contrasts of your own.",
        one_row_per="marker, delta, estimator and participant",
        rows=rows.influence,
        columns={
            **(MARKER | DELTA | ESTIMATOR),
            "participant": "The id.",
            "influence": "The influence value.",
            "unseen": "The [robust variance's](method.md#variance) addition: its mean square adds to the variance.",
        },
        holds_ids=True,
    ).as_field()
    manifest: Manifest = field(default_factory=lambda: cast(Manifest, {}))
    evidence: pd.DataFrame = Table(
        about="Each marker's test of no effect and its effect per SD, strongest first.",
        one_row_per="marker that was tested",
        rows=lambda done: done.read(done.analysis.graph.evidence).columns,
        columns={
            "rank": "By the strength of the evidence.",
            **(MARKER | ASSAYED | SD | MEASURE),
            "estimate": "The effect per SD.",
            **LIMITS,
            "z": "The normal deviate that has the test's p-value.",
            **(P_VALUE | ADJUSTED),
            "caution": "Under 10 cases or responders, a dominant value, or a fit that did not converge.",
            "e_value": "How strong an unmeasured confounder must be to explain the effect per SD away.",
            "e_value_limit": "The same for the interval's limit nearest to no effect.",
            "p_monitored": "With `looks`, the p-value that holds over all looks and all markers.",
            "monitored_lower": "The lower limit of an interval that holds over all looks.",
            "monitored_upper": "Its upper limit.",
            "information": "The marker's assayed cases, as a share of the planned cases.",
        },
        in_ui=True,
    ).as_field()
    bridging: pd.DataFrame = Table(
        about="Risk and efficacy predicted for each new sample.",
        one_row_per="name, marker, estimator and quantity",
        rows=ranges.with_bridges,
        columns={
            "name": "The bridge's name.",
            **(MARKER | ESTIMATOR | QUANTITY | ESTIMATE | SE | LIMITS | SUPPORT | REASON),
            "assayed": "How many values the new sample has.",
            "marker_mean": "Their mean; geometric on a log scale.",
            **BOUNDS,
            "range_lower": "The lower limit of an interval around both. These columns are filled for efficacy, if "
            "the sample has more low values than the trial.",
            "range_upper": "Its upper limit.",
            "range_support": "The range's flag.",
            "range_support_reason": "Why it is flagged.",
        },
        in_ui=True,
    ).as_field()
    subgroups: pd.DataFrame = Table(
        about="Risk and efficacy under each shift, in each subgroup.",
        one_row_per="group, marker, delta, estimator and quantity",
        rows=rows.subgroups,
        columns={"group": "The level of `by`.", **UNDER_A_SHIFT, **INTERACTION},
        in_ui=True,
    ).as_field()
    subgroup_trends: pd.DataFrame = Table(
        about="Each marker's effect in each subgroup.",
        one_row_per="marker and group",
        rows=lambda done: done.trends,
        columns={
            **MARKER,
            "group": "The level of `by`.",
            **(ASSAYED | MEASURE),
            "estimate": "The effect per SD of the whole cohort.",
            **(LIMITS | INTERACTION | CAUTION),
            "reason": "Why the group has no result, if it has none.",
        },
    ).as_field()
    levels: pd.DataFrame = Table(
        about="Risk and efficacy by the marker's level, standardised to the cohort's covariates.",
        one_row_per="marker, kind, value and quantity",
        rows=rows.levels,
        columns={
            **MARKER,
            "kind": "`controlled` (everyone at `value`), `conservative` (the same, allowing for `confounding`), "
            "`threshold` (everyone at `value` or above) or `tertile`.",
            "value": "The marker's value in the file's units, or the tertile's number.",
            "quantity": "`mean` (the risk) or `efficacy`.",
            **(ESTIMATE | LIMITS | SUPPORT | REASON | SE | BAND),
            "from": "Where the range starts, in the file's units; blank if it is open.",
            "to": "Where it ends.",
            **ASSAYED,
        },
    ).as_field()
    regression: pd.DataFrame = Table(
        about="The conventional weighted regression, as a cross-check that rests on its model.",
        one_row_per="marker and per",
        rows=lambda done: done.read(done.analysis.graph.regression).columns,
        columns={
            **MARKER,
            "per": "`unit`, `sd`, and on a log scale `tenfold`.",
            "model": "`cox`, `logistic` or `linear`.",
            "coefficient": "The marker's coefficient.",
            "se": "Its sandwich standard error.",
            "ratio": "The hazard or odds ratio. A linear model has none, and its limits are the coefficient's.",
            **(LIMITS | P_VALUE | CAUTION),
        },
        in_ui=True,
    ).as_field()
    descriptives: pd.DataFrame = Table(
        about="Each marker among cases and non-cases, weighted to the cohort.",
        one_row_per="marker and group",
        rows=lambda done: done.read(done.analysis.graph.descriptives).columns,
        columns={
            **MARKER,
            "group": "`case` or `non-case`; `all` for a continuous outcome.",
            "assayed": ASSAYED["assayed"],
            "responders": "The share above the floor, the LLOQ or a pile at the lowest value.",
            "mean": "The mean; geometric on a log scale.",
            **LIMITS,
            "responders_lower": "The lower limit for `responders`.",
            "responders_upper": "Its upper limit.",
            "ratio": "On a log scale, in the cases' row: their geometric mean over the non-cases'.",
            "ratio_lower": "Its interval's lower limit.",
            "ratio_upper": "Its upper limit.",
        },
    ).as_field()
    ranges: pd.DataFrame = Table(
        about="Efficacy at worst and at best under each drop in titre, had everyone's dropped in full.",
        one_row_per="marker on a log scale, and delta under 0",
        rows=ranges.of_shifts,
        columns={
            **(MARKER | DELTA),
            "label": UNDER_A_SHIFT["label"],
            "fold_change": "The shift as a multiple of the titre.",
            **BOUNDS,
            "lower": "The lower limit of one interval around both.",
            "upper": "Its upper limit.",
            **(SUPPORT | REASON),
        },
        in_ui=True,
    ).as_field()
    mediation: pd.DataFrame = Table(
        about="How much of the vaccine's effect goes through each marker.",
        one_row_per="marker and quantity",
        rows=mediation_rows,
        columns={
            **MARKER,
            "quantity": "The risk ratios `total`, `direct` and `indirect`, or the `share` mediated.",
            "estimate": "The estimate; blank if it is only bounded.",
            **(LIMITS | SUPPORT | REASON),
            "least": "If it is only bounded, the least that it can be. The interval is then around both bounds.",
            "most": "The most that it can be.",
        },
        in_ui=True,
    ).as_field()
    joint: pd.DataFrame = Table(
        about="Each marker's effect with its set's others held fixed, and the test of the whole set.",
        one_row_per="set and marker",
        rows=sets.joint,
        columns={
            **(SET | MARKER | MEASURE),
            "estimate": "The effect per SD, as in `evidence`.",
            **(LIMITS | P_VALUE),
            "p_adjusted": "The p-value with the family-wise error held over the set.",
            "coefficient": "The conventional model's, per unit.",
            "se": "Its sandwich standard error.",
            "p_set": "The test that none of the set's markers has an effect.",
            "p_wald": "The conventional model's test of the same.",
            **(ASSAYED | CAUTION),
        },
        in_ui=True,
    ).as_field()
    prediction: pd.DataFrame = Table(
        about="How well each set predicts the outcome together with the covariates, by cross-validation.",
        one_row_per="set, and one for `covariates` alone",
        rows=sets.prediction,
        columns={
            **SET,
            "measure": "`AUC`, or for a continuous outcome `R²`.",
            "auc": "That measure, weighted to the cohort.",
            **LIMITS,
            "gain": "How far it exceeds that of the covariates alone.",
            "gain_lower": "Its interval's lower limit.",
            "gain_upper": "Its upper limit.",
            "p_value": "The one-sided test of no gain.",
            "caution": "Why the intervals may be too narrow, if there is a reason.",
        },
        in_ui=True,
    ).as_field()
    loadings: pd.DataFrame = Table(
        about="What each composite marker is made of: the total of loading × (value − mean) / sd.",
        one_row_per="composite and part",
        rows=sets.loadings,
        columns={
            **MARKER,
            "part": "A marker that it combines.",
            "loading": "The weight of its standardised value.",
            "mean": "Its weighted mean, on its analysed scale.",
            "sd": "Its weighted SD.",
        },
    ).as_field()
    tertile_ratios: pd.DataFrame = Table(
        about="The conventional model's ratios against each marker's lowest tertile.",
        one_row_per="marker and tertile, 2 or 3",
        rows=lambda done: done.read(done.analysis.graph.tertiles).columns,
        columns={
            **MARKER,
            "tertile": "As in `levels`. Where ties leave only two groups, there is no 3.",
            "model": "`cox`, `logistic` or `linear`.",
            "coefficient": "The tertile's coefficient.",
            "se": "Its sandwich standard error.",
            "ratio": "The hazard or odds ratio. A linear model has none, and its limits are the coefficient's.",
            **(LIMITS | P_VALUE),
            "p_overall": "Wald's test that the tertiles do not differ.",
            **CAUTION,
        },
    ).as_field()
    characteristics: pd.DataFrame = Table(
        about="Who was analysed, by covariate. Cells of 1 to 4 people are blank, as are any that would give them away.",
        one_row_per="covariate, level and group",
        rows=characteristics,
        columns={
            "covariate": "Its column, or `participants` for the groups' sizes.",
            "level": "Blank for a number. Levels with under 5 vaccinees are gathered as `other levels`.",
            "group": "`vaccine` (or `cohort`), `placebo`, and among vaccinees "
            "`cases`, `phase two` and `phase two, weighted`.",
            "count": "How many are at that level, or have that number.",
            "share": "Their share of the group.",
            "mean": "The number's mean.",
            "sd": "Its standard deviation.",
        },
    ).as_field()


TABLES: dict[str, Table] = {it.name: it.metadata["table"] for it in fields(Record) if it.metadata}
