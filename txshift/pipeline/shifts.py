"""The stages that run once per marker and δ: H and G, then the estimates."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from txshift.arrays import Array
from txshift.errors import Unanalysable
from txshift.estimation.crossfit import cross_fit
from txshift.estimation.data import Assay, Columns, Response, Settings
from txshift.estimation.influence import Nuisance, one_step
from txshift.estimation.policy import Policy, ratio_caps
from txshift.estimation.support import diagnose, worst
from txshift.estimation.tmle import further_balance, tmle
from txshift.estimation.variance import unseen_influence, with_remainder
from txshift.learners.catalog import build_learner
from txshift.pipeline.fits import bounded_probability, phase_two
from txshift.pipeline.roles import marker_columns, on_phase_one
from txshift.pipeline.step import Output

PHASE_TWO_FIELDS = [field.name for field in fields(Nuisance) if field.name not in ("measured", "G")]
# An equation counts as solved when its residual is under this share of the standard error.
SOLVED = 0.01


def eif_stage(
    a: Assay,
    W: Columns,
    y: Response,
    policy: Policy,
    shift: float,
    truncate: bool,
    sampling: Output,
    outcome: Output,
    density: Output,
    censoring: Output | None = None,
    V: Columns | None = None,
    learner: Any = None,
    seed: int = 0,
) -> Output:
    """Evaluate the fits under the shift, then regress D^F on what phase one knows. Without `V`, G is zero."""
    measured, weights = sampling.columns["measured"], phase_two(sampling)[0]
    d = policy.at(shift, a.values, weights)
    both = [a.values, d.apply(a.values)]
    X_shifted = marker_columns(a._replace(values=both[1]), W, policy.piles).values
    Q = np.array([outcome.columns["Q"], outcome.model.predict(X_shifted)])
    clipped = int(np.sum((Q < 0) | (Q > 1))) if y.binary else 0
    Q = np.clip(Q, 0, 1) if y.binary else Q
    pi, raised = np.ones_like(Q), np.zeros(Q.shape, bool)
    if censoring:
        fitted = np.array([censoring.columns["pi"], censoring.model.predict(X_shifted)])
        pi, raised = bounded_probability(fitted, y.observed.mean(), truncate)

    raw_H = np.array([d.ratio(values, lambda at: density.model.pdf(W.values, at)) for values in both])
    if not truncate and np.isinf(raw_H[0]).any():
        raise Unanalysable("the fitted density is zero at an observed value, so H is infinite; set truncate: true")
    # A binned density is zero beyond the data, so there H(d) needs its cap even without truncation.
    H = np.where(truncate | np.isinf(raw_H), np.minimum(raw_H, ratio_caps(len(weights))), raw_H)

    values = {"g": 1 / weights, "y": y.values[measured], "Q": Q[0], "Q_shifted": Q[1], "H": H[0], "H_shifted": H[1]}
    nuisance = Nuisance(measured, np.zeros(len(measured)), **values, pi=pi[0], pi_shifted=pi[1])
    notes: list[str] = []
    balanced = []
    if V is not None:
        regress = partial(_regress_on_phase_one, V=V, y=y, sampling=sampling, learner=learner, seed=seed, notes=notes)
        nuisance = replace(nuisance, G=regress(nuisance.full_data_influence(nuisance.plug_in())))
        if balanced := further_balance(nuisance, y.range, regress):
            notes.append("The weighted phase two does not match the cohort, so the sampling probabilities look wrong.")
    truncations = {
        "g": sampling.summary["truncated"],
        "pi": raised.any(axis=0).sum(),
        "h": (H[0] < raw_H[0]).sum(),
        "h_shifted": (H[1] < raw_H[1]).sum(),
        "q": clipped,
    }
    summary = {
        "delta": shift,
        **diagnose(d, a.values, weights, H[0], sampling.summary["unrepresented"]),
        "notes": notes,
    }
    summary |= {f"truncated_{name}": int(count) for name, count in truncations.items()}
    columns = {
        name: np.where(measured, nuisance.on_cohort(getattr(nuisance, name)), np.nan) for name in PHASE_TWO_FIELDS
    }
    columns |= {f"balance_{at + 1}": values for at, values in enumerate(balanced)}
    return Output({"G": nuisance.G, **columns}, summary)


def _regress_on_phase_one(
    values: Array, V: Columns, y: Response, sampling: Output, learner: Any, seed: int, notes: list[str]
) -> Array:
    """The mean of phase-two `values` given Y and V, for everyone. The learner's notes are added to `notes`.

    Y is regressed out first, so that at δ = 0, where D^F = Y − ψ, G is exact under any learner.
    """
    measured = sampling.columns["measured"]
    X, role = on_phase_one("eif", V, y)
    known = np.column_stack([np.ones(len(measured)), X.values[:, role.unpenalized]])
    linear = known @ np.linalg.lstsq(known[measured], values)[0]
    left = np.zeros(len(measured))
    left[measured] = values - linear[measured]
    spread = left[measured].std()
    if spread <= 1e-10 * values.std():
        return linear
    folds, classes = sampling.columns["fold"], sampling.columns["class"]
    fit = cross_fit(build_learner(learner, role), X.values, left / spread, 1.0 * measured, folds, classes, seed)
    notes += fit.summary()["notes"]
    return linear + spread * fit.predict(X.values)


def targeting_stage(y: Response, settings: Settings, sampling: Output, eif: Output) -> Output:
    """Both estimators, their influence values, and what the robust variance adds to those."""
    measured = sampling.columns["measured"]
    initial = Nuisance(measured, eif.columns["G"], **{name: eif.columns[name][measured] for name in PHASE_TWO_FIELDS})
    balanced = [values for name, values in eif.columns.items() if name.startswith("balance_")]
    targeted = tmle(initial, y.range, settings.fluctuation, bool(initial.G.any()), balanced)
    estimate, influence = one_step(initial)
    columns = {"influence_tmle": targeted.influence, "influence_onestep": influence}
    g_by_outcome = (sampling.columns["g_if_noncase"][measured], sampling.columns["g_if_case"][measured])
    for estimator, fit in (("tmle", targeted.nuisance), ("onestep", initial)):
        unseen = unseen_influence(fit, g_by_outcome if y.binary else None)
        if estimator == "tmle" and eif.summary["delta"]:
            unseen = with_remainder(unseen, targeted.estimate - estimate)
        columns[f"unseen_{estimator}"] = unseen * (settings.variance == "robust")

    summary = eif.summary | {"tmle": targeted.estimate, "onestep": estimate}
    summary |= {"sampling_residual": targeted.sampling_residual, "outcome_residual": targeted.outcome_residual}
    summary["truncated_q"] += targeted.clipped
    se = targeted.influence.std() / np.sqrt(len(measured))
    residual = max(abs(targeted.sampling_residual), abs(targeted.outcome_residual))
    summary["solved"] = bool(residual <= SOLVED * se and not targeted.at_boundary)
    if not summary["solved"]:
        reason = "the TMLE's equations have no solution"
        summary |= {
            "support": worst([summary["support"], "weak"]),
            "support_reason": summary["support_reason"] or reason,
        }
        summary["notes"] = [*eif.summary["notes"], f"At δ = {summary['delta']:g} {reason}."]
    return Output(columns, summary)
