"""The stages that fit a nuisance function once per design or marker: g, Q, q, π and the placebo risk."""

from typing import Any

import numpy as np
from sklearn.base import clone

from txshift.arrays import Array
from txshift.errors import counted, listing
from txshift.estimation.crossfit import cross_fit
from txshift.estimation.data import Assay, Columns, Response
from txshift.estimation.policy import Piles
from txshift.estimation.support import unassayed_levels
from txshift.learners.catalog import Role, build_learner
from txshift.learners.folds import assign_folds
from txshift.learners.hal_density import HALDensity
from txshift.learners.presets import is_named
from txshift.pipeline.roles import on_marker, on_phase_one
from txshift.pipeline.step import Output

# A fitted probability is truncated at this share of its average, and without truncation only kept off zero.
LEAST_SHARE = {True: 0.1, False: 1e-12}


def bounded_probability(fitted: Array, average: float | Array, truncate: bool) -> tuple[Array, Array]:
    """The probabilities, and which of them were raised."""
    least = LEAST_SHARE[truncate] * average
    return np.clip(fitted, least, 1.0), fitted < least


def sampling_stage(
    measured: Array,
    y: Response,
    n_folds: int,
    seed: int,
    known: Array | None = None,
    V: Columns | None = None,
    learner: Any = None,
    truncate: bool = True,
) -> Output:
    """g = P(C = 1 | Y, W), and the cross-fitting folds that every later stage uses."""
    classes = y.classes
    folds = assign_folds(3 * measured + classes, n_folds, seed)
    summary: dict[str, Any] = {"notes": [], "truncated": 0, "unrepresented": 0.0}
    if known is not None:
        g, raised = known, np.zeros(len(known), bool)
        # A design gives g only at the outcome that occurred; elsewhere its class's typical weight stands in.
        weights = np.where(measured, 1 / g, 0.0)
        typical = np.bincount(classes, weights, 2) / np.maximum(np.bincount(classes, weights**2, 2), 1e-300)
        g_if = [np.where(classes == outcome, g, typical[outcome]) for outcome in (0, 1)]
    else:
        assert V is not None
        X, role = on_phase_one("sampling", V, y)
        fraction = np.bincount(classes, measured, 2) / np.maximum(np.bincount(classes, minlength=2), 1)
        # A class that was assayed whole has g = 1, which a logistic model can only approach.
        uncertain = 1.0 * (fraction[classes] < 1)
        fit = cross_fit(
            build_learner(learner, role), X.values, 1.0 * measured, uncertain, folds, 3 * measured + classes, seed
        )

        def probability(values: Array, share: Array) -> tuple[Array, Array]:
            return bounded_probability(np.where(share < 1, fit.predict(values), 1.0), share, truncate)

        g, raised = probability(X.values, fraction[classes])
        g_if = [g, g]
        if y.binary:
            as_if = [np.column_stack([np.full(len(g), outcome), X.values[:, 1:]]) for outcome in (0.0, 1.0)]
            for values in as_if:
                values[:, 1 : len(role.unpenalized)] = 1  # followed up
            g_if = [probability(values, fraction[outcome])[0] for outcome, values in enumerate(as_if)]
        summary |= fit.summary() | {"truncated": int(raised[measured].sum())}
    if V is not None:
        unseen, names = unassayed_levels(V, measured)
        summary["unrepresented"] = float(np.mean(unseen | raised))
        if summary["unrepresented"]:
            among = f", including a whole level of {listing(names)}" if names else ""
            summary["notes"].append(
                f"{counted((unseen | raised).sum(), 'participant')} had almost no chance of being assayed{among}."
            )
    summary |= {"participants": len(g), "assayed": int(measured.sum()), "total_weight": float(np.sum(1 / g[measured]))}
    columns = {
        "measured": measured,
        "g": g,
        "g_if_noncase": g_if[0],
        "g_if_case": g_if[1],
        "fold": folds,
        "class": classes,
    }
    return Output(columns, summary)


def phase_two(sampling: Output) -> tuple[Array, Array, Array]:
    """The weights 1/g, the folds and the outcome classes of phase two."""
    measured = sampling.columns["measured"]
    return 1 / sampling.columns["g"][measured], sampling.columns["fold"][measured], sampling.columns["class"][measured]


def outcome_stage(a: Assay, W: Columns, piles: Piles, y: Response, learner: Any, seed: int, sampling: Output) -> Output:
    """Q = E[Y | A, W], among those followed up."""
    weights, folds, classes = phase_two(sampling)
    X, role = on_marker("outcome", a, W, piles, y.binary)
    fit = cross_fit(build_learner(learner, role), X.values, y.values, weights * y.observed, folds, classes, seed)
    return Output({"Q": fit.predict(X.values), "weight": weights}, fit.summary(), fit)


def censoring_stage(
    a: Assay, W: Columns, piles: Piles, y: Response, learner: Any, seed: int, sampling: Output
) -> Output:
    """π = P(followed up | A, W)."""
    weights, folds, classes = phase_two(sampling)
    X, role = on_marker("censoring", a, W, piles, True)
    fit = cross_fit(build_learner(learner, role), X.values, 1.0 * y.observed, weights, folds, classes, seed)
    return Output({"pi": fit.predict(X.values), "weight": weights}, fit.summary(), fit)


def density_stage(a: Assay, W: Columns, piles: Piles, learner: Any, seed: int, sampling: Output) -> Output:
    """q(a | W), between the piles."""
    weights, folds, classes = phase_two(sampling)
    spread = piles.between(a.values)
    density = build_learner(learner, Role("density", columns=W.names))
    if isinstance(density, HALDensity) and density.support is None:
        # Each fold's bins must reach the values that it holds out.
        density = clone(density).set_params(support=(float(a.values[spread].min()), float(a.values[spread].max())))
    fit = cross_fit(density, W.values, a.values, weights * spread, folds, classes, seed)
    return Output({"q": np.where(spread, fit.pdf(W.values, a.values), np.nan), "weight": weights}, fit.summary(), fit)


def placebo_stage(W: Columns, y: Response, learner: Any = None, seed: int = 0, truncate: bool = True) -> Output:
    """The placebo arm's risk: its mean, or with losses to follow-up the doubly robust mean given W."""
    terms, notes = y.values, []
    if not y.observed.all():
        # There is no marker in this arm, so a formula that may name it gives way to main terms.
        model = build_learner(learner if is_named("censoring", learner) else "glm", Role("censoring", True))
        one_fold, followed = np.zeros(len(terms), int), 1.0 * y.observed
        risk = cross_fit(model, W.values, y.values, followed, one_fold, y.classes, seed)
        follow_up = cross_fit(model, W.values, followed, np.ones(len(terms)), one_fold, y.classes, seed)
        pi, raised = bounded_probability(follow_up.predict(W.values), followed.mean(), truncate)
        Q = risk.predict(W.values)
        terms = Q + np.nan_to_num(y.values - Q) / pi
        notes = risk.summary()["notes"] + follow_up.summary()["notes"]
        notes += [f"{counted(raised.sum(), 'follow-up probability value')} truncated."] * bool(raised.any())
    summary = {"risk": float(terms.mean()), "variance": float(terms.var() / len(terms)), "notes": notes}
    return Output({"influence": terms - terms.mean()}, summary)
