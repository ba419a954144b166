"""A rehearsal in paragraphs for an analysis plan."""

from collections.abc import Iterator
from math import exp
from typing import Any

import pandas as pd
from scipy.special import bdtr

from txshift import __version__
from txshift.errors import counted
from txshift.learners.presets import is_formula
from txshift.rehearsal.against_placebo import AGAINST_PLACEBO, against_placebo_sentences
from txshift.rehearsal.options import RehearsalOptions
from txshift.rehearsal.summary import span_of
from txshift.rehearsal.template import Template
from txshift.words import number, percent, shift

TARGETS = {
    "shift": "under a shift",
    "tertile": "by tertile",
    "threshold": "above a threshold",
    "controlled": "on the controlled curve",
    "subgroup": "under a shift within a subgroup",
    "bridge": "for a bridged sample",
    **AGAINST_PLACEBO,
}
# An interval is called out if it covers this far under its level, and chance cannot explain that.
SHORTFALL, BY_CHANCE = 0.02, 0.002


def paragraphs(template: Template, options: RehearsalOptions, summary: pd.DataFrame, tests: pd.DataFrame) -> list[str]:
    written = [" ".join(_design(template, options, int(tests["replicates"].max())))]
    for setting in tests.itertuples():
        own = summary[(summary["n"] == setting.n) & (summary["effect"] == setting.effect)] if len(summary) else summary
        of_estimates = (
            [*_estimates(template, own), *against_placebo_sentences(own), *_small_groups(template, own, setting)]
            if len(own)
            else []
        )
        written.append(" ".join([*_test(template, setting), *of_estimates]))
    return [*written, _limits(template)]


def _design(template: Template, options: RehearsalOptions, replicates: int) -> Iterator[str]:
    size = len(template.people.prognosis)
    yield f"We rehearsed the analysis of {template.marker} in txshift {__version__},"
    yield f"on {counted(replicates, 'simulated trial')} for each setting."
    resampled = ", resampled to its size" if options.n else ""
    yield f"Each had the covariates and follow-up of the {size:,} participants analysed{resampled}."
    if fraction := options.sampling_fraction:
        others = "non-cases and every case" if template.noise is None else "participants"
        yield f"About {percent(fraction, 1)}% of {others} were assayed."
    else:
        by = "being a case and the covariates" if template.noise is None else "the covariates"
        yield f"Assays depended on {by} as in the trial, which has {template.assayed:,}."
    yield "The marker was normal, and depended on the covariates as the real one does."
    if template.noise is None:
        how_many = (
            f"a mean risk of {percent(options.event_rate, 1)}%"
            if options.event_rate
            else "as many cases as the trial has"
        )
        yield f"Outcomes came from a logistic model with the covariates' own effects, and {how_many}."
    yield "± is one Monte Carlo standard error."


def _rate(row: Any, name: str) -> str:
    error = getattr(row, f"{name}_mcse")
    return f"{100 * getattr(row, name):.0f}%" + (f" (± {100 * error:.1f})" if error > 0 else "")


def _test(template: Template, setting: Any) -> Iterator[str]:
    effect = f"an odds ratio of {number(exp(setting.effect), 2)} per SD"
    if template.noise is not None:
        effect = f"a difference of {number(setting.effect * template.noise)} per SD"
    opening = f"With {effect if setting.effect else 'no effect'} and {setting.n:,} participants"
    if setting.unanalysable == setting.replicates:
        yield f"{opening}, no trial could be analysed."
        return
    cases = "" if template.noise else f", {setting.assayed_cases:,.0f} of them in cases"
    yield (
        f"{opening} (about {setting.assayed:,.0f} assays{cases}), the marker's test rejected in "
        f"{_rate(setting, 'evidence_power')} of trials at the {100 * (1 - template.settings['level']):.2g}% level, and "
        f"the conventional regression in {_rate(setting, 'regression_power')}."
    )
    if setting.effect and template.markers > 1:
        yield (
            f"After Bonferroni's adjustment for {template.markers:,} markers, which is stricter than the study's, the "
            f"power was {_rate(setting, 'adjusted_power')}."
        )
    if setting.unanalysable:
        yield f"{counted(setting.unanalysable, 'trial')} could not be analysed, and these rates are among the rest."


def _estimates(template: Template, rows: pd.DataFrame) -> Iterator[str]:
    level, means = template.settings["level"], rows[rows["quantity"] == "mean"]
    measure, scale = ("Risks", "their truth") if template.noise is None else ("Means", "the outcome's residual SD")
    for target, words in TARGETS.items():
        if len(own := means[means["target"] == target]):
            flagged = f", and {own['flagged'].mean():.0%} were flagged" if own["flagged"].mean() >= 0.05 else ""
            yield (
                f"{measure} {words} had a bias of {span_of(own['relative_bias'])} of {scale}; their "
                f"{100 * level:g}% intervals covered {span_of(own['coverage'])}{flagged}."
            )
    contrasts = rows[(rows["target"] == "shift") & (rows["quantity"] != "mean") & (rows["effect"] != 0)]
    for row in contrasts[contrasts["value"].isin(contrasts["value"].agg(["min", "max"]))].itertuples():
        yield (
            f"For a shift of {shift(row.value)} SD, where the true {row.quantity} is {number(row.truth, 2)}, the "
            f"typical interval ran from {number(row.median_lower, 2)} to {number(row.median_upper, 2)}, and the power "
            f"was {_rate(row, 'power')}."
        )
    short = rows[(rows["coverage"] < level - SHORTFALL) & ~rows["quantity"].isin(["worst", "best"])]
    short = short[bdtr((short["coverage"] * short["replicates"]).round(), short["replicates"], level) < BY_CHANCE]
    for target in dict.fromkeys(short["target"]):
        yield f"Take care: some intervals {TARGETS[target]} covered clearly less often than they should."


def _small_groups(template: Template, rows: pd.DataFrame, setting: Any) -> Iterator[str]:
    analysed = rows[rows["target"] == "subgroup"].groupby("group")["replicates"].max()
    for group in template.groups:
        if (count := analysed.get(group, 0)) < setting.replicates - setting.unanalysable:
            yield f"Subgroup {group} had enough cases and assays in only {count} of the trials."


def _limits(template: Template) -> str:
    competing = " Any competing event was taken to end follow-up." if "time" in template.settings["outcome"] else ""
    has_formula = isinstance(learners := template.settings["learners"], dict) and any(
        map(is_formula, learners.values())
    )
    formula = " The study's formulas saw the marker in SDs around 0, not in its own units." if has_formula else ""
    placebo = (
        " The placebo risk is the trial's, or if it is higher that of a vaccinee 3 SDs below the mean, and no "
        "vaccinee's exceeds it."
    )
    return (
        "The rehearsal assumes a straight effect and no unmeasured confounding. It has no assay floor, clusters or "
        "repeated looks, and its shifts are additive and in SDs."
        f"{placebo if template.placebo else ''}{competing}{formula}"
    )
