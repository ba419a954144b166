"""The stages that only tabulate: the cohort's record, and a marker's curve over δ with its working model."""

from typing import Any

import numpy as np

from txshift.arrays import Array, stacked
from txshift.estimation import inference
from txshift.estimation.data import Assay, Columns, Response
from txshift.estimation.inference import Estimates
from txshift.estimation.msm import msm_terms, projection
from txshift.estimation.policy import Policy
from txshift.estimation.support import worst
from txshift.pipeline.step import Output
from txshift.study.model import Msm

# The logarithm of a risk that is this small beside its standard error would swamp the rest of the curve.
MOST_RELATIVE_ERROR = 10


def cohort_stage(ids: Array, W: Columns, y: Response) -> Output:
    """The participants in the order of every other stage's rows."""
    names = [
        name if W.names.count(name) == 1 else f"{name}[{W.names[:at].count(name) + 1}]"
        for at, name in enumerate(W.names)
    ]
    columns = {**dict(zip(names, W.values.T, strict=True)), y.name: y.values}
    return Output({"participant": ids, **columns}, {"participants": len(ids)})


def msm_stage(
    a: Assay,
    policy: Policy,
    deltas: list[float],
    binary: bool,
    estimators: list[str],
    model: Msm,
    level: float,
    seed: int,
    sampling: Output,
    placebo: Output | None = None,
    **targeted: Output,
) -> Output:
    """The table has each quantity at each δ. The summary has the working model, and the slope that ranks markers."""
    shifts = list(targeted.values())
    grid = np.array([shift.summary["delta"] for shift in shifts])
    shown = np.flatnonzero(np.isin(grid, deltas))  # all but perhaps δ = 0
    x, flags = grid[shown], np.array([shift.summary["support"] for shift in shifts], object)[shown]
    weights = 1 / sampling.columns["g"][sampling.columns["measured"]]
    sd = policy.sd(a.values, weights)
    blocks, terms, slopes, notes = [], [], {}, []
    for estimator in estimators:
        means = _means(shifts, estimator, grid, binary)
        if binary and not means.in_domain.all():
            outside = ", ".join(f"{delta:g}" for delta in grid[~means.in_domain])
            notes.append(f"At δ = {outside} the {estimator} risk is not between 0 and 1, so its intervals are linear.")
        h = _shift_weights(model, deltas, means.se[shown])
        leans_on = {"support": worst(flags[h > 0])}
        quantities = _quantities(means, int(np.argmax(grid == 0)), placebo, len(sampling.columns["g"]))
        for quantity, estimates in quantities.items():
            curve, about = estimates.take(shown), {"estimator": estimator, "quantity": quantity}
            limits = _curve_columns(curve, level, seed, binary and quantity == "ratio")
            blocks.append({"delta": x, **about, **limits, "support": flags})
            terms += [about | row | leans_on for row in _model_rows(curve, x, model, h, level)]
        line = projection(msm_terms(x, "linear"), h)
        if line is not None and any(shift.summary["share_shifted"] for shift in shifts):
            per_sd, used = line[1:, h > 0] * (sd if policy.scale == "raw" else 1.0), shown[h > 0]
            # A TMLE without a solution has run off to 0 or 1, where its logarithm means nothing.
            as_ratio = binary and (estimator != "tmle" or all(shifts[at].summary["solved"] for at in used))
            slopes[estimator] = _trend(means.take(used), per_sd, as_ratio, level) | leans_on
    summary = {"msm": terms, "slopes": slopes, "sd": sd, "distribution": _distribution(a.values, weights)}
    return Output(stacked(blocks, "delta"), summary | {"notes": notes})


def _means(shifts: list[Output], estimator: str, grid: Array, binary: bool) -> Estimates:
    values = np.array([shift.summary[estimator] for shift in shifts])
    influence = np.array([shift.columns[f"influence_{estimator}"] for shift in shifts])
    unseen = np.array([shift.columns[f"unseen_{estimator}"] for shift in shifts])
    covariance = inference.covariance_of(influence, unseen, grid)
    return Estimates(values, covariance, np.eye(len(grid)), "logit" if binary else "linear")


def _quantities(means: Estimates, reference: int, placebo: Output | None, n: int) -> dict[str, Estimates]:
    quantities = {"mean": means, "difference": inference.difference(means, reference)}
    # A ratio of continuous means makes sense only on a scale where they are positive.
    if means.values[reference] > 0 and (means.scale == "logit" or (means.values > 0).all()):
        quantities["ratio"] = inference.ratio(means, reference)
    if placebo:
        quantities["efficacy"] = inference.efficacy(means, n, placebo.summary["risk"], placebo.summary["variance"])
    return quantities


def _shift_weights(model: Msm, deltas: list[float], se: Array) -> Array:
    """h(δ), in rising order of δ. Every quantity uses the mean's variances, since a contrast has none at δ = 0."""
    if isinstance(model.weights, list):
        return np.array(model.weights)[np.argsort(deltas)]
    return (se.min() / se) ** 2 if model.weights == "variance" else np.ones(len(se))


def _curve_columns(curve: Estimates, level: float, seed: int, is_risk_ratio: bool) -> dict[str, Any]:
    lower, upper = curve.interval(inference.pointwise_critical(level))
    band_lower, band_upper = curve.interval(inference.band_critical(curve, level, seed))
    e_value, e_value_limit = inference.e_values(curve.values, lower, upper) if is_risk_ratio else (np.nan, np.nan)
    limits = {"lower": lower, "upper": upper, "band_lower": band_lower, "band_upper": band_upper}
    tests = {"p_value": inference.two_sided(curve.z()), "e_value": e_value, "e_value_limit": e_value_limit}
    return {"estimate": curve.values, "se": curve.se, **limits, **tests}


def _trend(curve: Estimates, per_sd: Array, as_ratio: bool, level: float) -> dict[str, Any]:
    """The linear slope per SD. For risks clear of 0 also the ratio per SD, which then gives the test."""
    row = _wald_rows(curve.mapped(per_sd @ curve.values, per_sd), level)[0]
    if not as_ratio or (curve.values <= curve.se / MOST_RELATIVE_ERROR).any():
        return row
    ratio = _wald_rows(inference.ratio_per_unit(curve, per_sd), level)[0]
    row |= {"ratio": ratio["estimate"], "ratio_lower": ratio["lower"], "ratio_upper": ratio["upper"]}
    return row | {name: ratio[name] for name in ("p_value", "z", "contrast")}


def _model_rows(curve: Estimates, deltas: Array, model: Msm, h: Array, level: float) -> list[dict[str, Any]]:
    terms = msm_terms(deltas, model.model, model.knots, model.degree)
    matrix = projection(terms, h)
    if matrix is None:
        return []
    flat = curve.null * np.eye(len(terms))[0]  # with no effect a ratio is 1 throughout, so its intercept is 1
    rows = _wald_rows(curve.mapped(matrix @ curve.values, matrix, null=flat), level)
    return [{"term": term, **row} for term, row in zip(terms, rows, strict=True)]


def _wald_rows(estimates: Estimates, level: float) -> list[dict[str, Any]]:
    lower, upper = estimates.interval(inference.pointwise_critical(level))
    table = np.column_stack(
        [estimates.values, estimates.se, lower, upper, inference.two_sided(estimates.z()), estimates.z()]
    )
    rows = [dict(zip(("estimate", "se", "lower", "upper", "p_value", "z"), row, strict=True)) for row in table.tolist()]
    return [row | {"contrast": contrast} for row, contrast in zip(rows, estimates.contrasts.tolist(), strict=True)]


def _distribution(a: Array, weights: Array) -> dict[str, list[float]]:
    """A weighted histogram on round edges, so that not even the lowest or highest value can be read off."""
    rough = np.ptp(a) / 16
    width = min(step for step in 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10]) if step >= rough)
    edges = width * np.arange(np.floor(a.min() / width), np.floor(a.max() / width) + 2)
    return {"edges": edges.tolist(), "shares": (np.histogram(a, edges, weights=weights)[0] / weights.sum()).tolist()}
