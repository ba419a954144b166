"""The tables of the shifts, and their rows."""

import numpy as np
import pandas as pd

from txshift.estimands.estimand import Contribution, Finished
from txshift.estimands.shift.plain_check import plain_doubts
from txshift.estimands.shift.slopes import slope_rows
from txshift.estimands.shift.steps import curves
from txshift.estimands.tables import (
    ADJUSTED,
    BAND_LIMITS,
    DELTA,
    ESTIMATE,
    ESTIMATOR,
    INTERVAL,
    MARKER,
    P_VALUE,
    QUANTITY,
    REASON,
    SD,
    SE,
    SUPPORT,
    ResultTable,
)

UNDER_A_SHIFT = {
    **(MARKER | DELTA | ESTIMATOR | QUANTITY | ESTIMATE | SE | INTERVAL | BAND_LIMITS),
    "p_value": "The test of 1 for a ratio and of 0 for the rest, so for a risk itself it is of no interest.",
    **SUPPORT,
    "e_value": "For a risk ratio, how strong an unmeasured confounder must be to explain it away.",
    "e_value_limit": "The same for the interval's limit nearest to 1.",
    "label": "The shift's name, if it has one.",
    "fold_change": "The shift as a multiple of the titre, for a marker on a log scale.",
    "marker_mean": "The marker's weighted mean after the shift; geometric on a log scale.",
}
SHIFT_TABLES = {
    "estimates": ResultTable(
        about="Risk and efficacy under each shift.",
        one_row_per="marker, delta, estimator and quantity",
        columns=UNDER_A_SHIFT,
        unshifted="delta == 0",
        in_ui=True,
    ),
    "msm": ResultTable(
        about="The working model's coefficients.",
        one_row_per="marker, estimator, quantity and term",
        columns={
            **(MARKER | ESTIMATOR | QUANTITY),
            "term": "`intercept`, `delta`, `delta^2`, …, or `delta>k` for the change of slope at knot k.",
            **(ESTIMATE | SE | INTERVAL | P_VALUE | ADJUSTED | SUPPORT),
        },
        in_ui=True,
    ),
    "ranking": ResultTable(
        about="The linear slope of each marker's risks per SD, or with none of its ratios, whatever the working model.",
        one_row_per="marker and estimator",
        columns={
            "rank": "By the slope's size. A large slope may be a noisy one.",
            **(MARKER | ESTIMATOR | ESTIMATE | SE | INTERVAL),
            "p_value": "The test of `ratio` where there is one, and otherwise of the slope.",
            **(ADJUSTED | SUPPORT | SD),
            "ratio": "For a binary outcome, the risk ratio per SD.",
            "ratio_lower": "Its interval's lower limit.",
            "ratio_upper": "Its upper limit.",
        },
    ),
    "diagnostics": ResultTable(
        about="How far the data support each shift.",
        one_row_per="marker and delta",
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
        unshifted="delta == 0",
    ),
    "influence": ResultTable(
        about="Each participant's influence on each mean, for contrasts of your own.",
        one_row_per="marker, delta, estimator and participant",
        columns={
            **(MARKER | DELTA | ESTIMATOR),
            "participant": "The id.",
            "influence": "The influence value.",
            "unseen": "The [robust variance's](method.md#variance) addition: its mean square adds to the variance.",
        },
        holds_ids=True,
    ),
}


def record_shifts(done: Finished) -> Contribution:
    by_marker, read, study = curves(done), done.read, done.graph.study
    estimates = SHIFT_TABLES["estimates"].of(done.rows(by_marker.values()))
    diagnostics = [
        {"marker": name, **vars(own), **vars(own.diagnosis), **vars(own.truncations)}
        for name, curve in by_marker.items()
        for own in curve.at_each_shift(read)
        if own.delta in curve.axis.asked
    ]
    return Contribution(
        {"estimates": estimates, "diagnostics": diagnostics, "influence": _influence(done)}
        | slope_rows(by_marker, read, study)._asdict(),
        {"distributions": {name: read(curve).distribution.described() for name, curve in by_marker.items()}},
        doubts=plain_doubts(done.graph.cohort.vaccine, estimates, study) if study.has_cohort else [],
    )


def _influence(done: Finished) -> pd.DataFrame:
    """One row per marker, δ, estimator and participant. Categories keep a panel's millions of rows small."""
    ids, steps, read = done.graph.cohort.ids, curves(done).values(), done.read
    blocks = [(step, name) for curve in steps for step in curve.shifts for name in curve.estimators]
    labels = pd.DataFrame(
        [(step.marker, step.delta, name) for step, name in blocks], columns=["marker", "delta", "estimator"]
    )
    table = labels.astype({"marker": "category", "estimator": "category"}).take(np.repeat(labels.index, len(ids)))
    people = list(map(str, ids)) if blocks else []  # with start–stop rows there is no curve, and ids repeat
    table["participant"] = pd.Categorical.from_codes(np.tile(np.arange(len(ids)), len(blocks)), people)
    by_shift = (zip(*(curve.means(name, read) for name in curve.estimators), strict=True) for curve in steps)
    means = [mean for curve in by_shift for shift in curve for mean in shift]
    table["influence"] = np.concatenate([np.empty(0), *(mean.influence for mean in means)])
    table["unseen"] = np.concatenate([np.empty(0), *(mean.unseen for mean in means)])
    return table.reset_index(drop=True)
