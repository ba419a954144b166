import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit
from support import analyse, make_trial, rows, with_placebo

from txshift.estimation.e_values import e_values
from txshift.estimation.estimate import Confidence, Estimate
from txshift.estimation.multiplicity import family_wise

Z = stats.norm.ppf(0.975)
GRID = [-1, -0.5, 0, 0.5, 1]
ARM = {"column": "trt", "vaccine": 1, "placebo": 0}


def covariance(result):
    """Of the TMLE's means, rebuilt from the published influence values."""
    influence, unseen = (
        rows(result.influence).pivot(index="delta", columns="participant", values=it).to_numpy()
        for it in ("influence", "unseen")
    )
    n = influence.shape[1]
    return (np.cov(influence) + (np.outer(GRID, GRID) > 0) * (unseen @ unseen.T) / n) / n


def test_efficacy_at_no_shift_is_the_crude_estimate_with_its_textbook_interval(trial):
    both = with_placebo(trial)
    (c0, c1), (n0, n1) = both.groupby("trt")["Y"].sum(), both.groupby("trt").size()
    relative, se = (c1 / n1) / (c0 / n0), np.sqrt(1 / c1 - 1 / n1 + 1 / c0 - 1 / n0)
    expected = [
        1 - relative,
        1 - relative * np.exp(Z * se),
        1 - relative * np.exp(-Z * se),
        2 * stats.norm.sf(abs(np.log(relative)) / se),
    ]
    unshifted = rows(analyse(both, arm=ARM, learners="default").estimates, quantity="efficacy", delta=0, estimator=None)
    np.testing.assert_allclose(unshifted[["estimate", "lower", "upper", "p_value"]], [expected] * 2, atol=1e-8)


@pytest.mark.slow
def test_losses_in_the_placebo_arm_are_adjusted_for():
    both = with_placebo(make_trial(20_000))
    truth = rows(analyse(both, arm=ARM).estimates, quantity="efficacy", delta=0).iloc[0]
    lost = (both["trt"] == 0) & (both["risk"] == 1) & (both["id"] % 5 > 0)
    adjusted, left_out = (
        rows(analyse(it, arm=ARM).estimates, quantity="efficacy", delta=0)["estimate"].item()
        for it in (both.assign(Y=both["Y"].mask(lost)), both[~lost])
    )
    risks = both[~lost].groupby("trt")["Y"].mean()
    ignored = 1 - risks[1] / risks[0]
    assert abs(adjusted - truth["estimate"]) < 2 * truth["se"] < abs(ignored - truth["estimate"])
    assert abs(left_out - truth["estimate"]) < 2 * truth["se"]  # the arms then differ, which is allowed for


def test_intervals_and_contrasts_follow_from_the_influence_values(trial):
    result = analyse(trial, shift={"deltas": GRID})
    means, V = rows(result.estimates), covariance(result)
    psi, se = means["estimate"].to_numpy(), np.sqrt(np.diag(V))
    np.testing.assert_allclose(means["upper"], expit(logit(psi) + Z * se / (psi * (1 - psi))))
    difference, ratio = (rows(result.estimates, quantity=it, delta=1).iloc[0] for it in ("difference", "ratio"))
    assert difference["se"] == pytest.approx(np.sqrt(V[4, 4] + V[2, 2] - 2 * V[2, 4]))
    log_se = np.sqrt(V[4, 4] / psi[4] ** 2 + V[2, 2] / psi[2] ** 2 - 2 * V[2, 4] / psi[2] / psi[4])
    assert ratio["lower"] == pytest.approx(psi[4] / psi[2] * np.exp(-Z * log_se))
    assert (means["band_lower"] < means["lower"]).all() and (means["upper"] < means["band_upper"]).all()


def test_contrasts_compare_with_no_shift_even_when_it_is_not_listed(trial):
    listed, unlisted = (
        rows(analyse(trial, shift={"deltas": it}).estimates, quantity="ratio") for it in ([0, 0.5], [0.5])
    )
    assert unlisted["estimate"].tolist() == listed["estimate"].tolist()[1:]


@pytest.mark.parametrize("weights", ["identity", "variance", [3, 1, 0, 1, 2]])
@pytest.mark.parametrize(
    ("model", "extra"),
    [
        ({"model": "linear"}, []),
        ({"model": "polynomial", "degree": 2}, [np.square(GRID)]),
        ({"model": "piecewise", "knots": [0]}, [np.maximum(GRID, 0)]),
    ],
)
def test_the_msm_is_weighted_least_squares_with_the_delta_method(trial, model, extra, weights):
    result = analyse(trial, shift={"deltas": GRID}, msm={**model, "weights": weights})
    means, X = rows(result.estimates), np.column_stack([np.ones(5), GRID, *extra])
    h = np.array({"identity": np.ones(5), "variance": means["se"] ** -2}.get(str(weights), weights))
    hat = np.linalg.solve((X.T * h) @ X, X.T * h)
    np.testing.assert_allclose(rows(result.msm)["estimate"], hat @ means["estimate"])
    np.testing.assert_allclose(rows(result.msm)["se"], np.sqrt(np.diag(hat @ covariance(result) @ hat.T)))


def test_a_ratios_intercept_is_tested_against_one(trial):
    row = rows(analyse(trial).msm, quantity="ratio", term="intercept").iloc[0]
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(row["estimate"] - 1) / row["se"]))


def test_the_band_is_sidaks_for_independent_estimates_and_pointwise_for_equal_ones():
    def critical(covariance):
        return Estimate.of(np.zeros(5), unseen=covariance).band(Confidence(level=0.95, seed=0)).upper

    assert critical(np.eye(5)) == pytest.approx(stats.norm.ppf((1 + 0.95**0.2) / 2), abs=0.03)
    assert critical(np.ones((5, 5))) == pytest.approx(Z, abs=0.03)


def test_e_values_match_the_published_example():
    # VanderWeele and Ding (2017): a risk ratio of 3.9 (1.8 to 8.7) has E-values 7.26 and 3.0.
    point, limit = e_values(
        np.array([3.9, 1 / 3.9, 1.2]), np.array([1.8, 1 / 8.7, 0.9]), np.array([8.7, 1 / 1.8, 2])
    ).values()
    assert point[:2] == pytest.approx(7.26, abs=0.005) and limit == pytest.approx([3, 3, 1])


def test_adjustments_for_many_markers():
    z = np.array([2.5, -0.3, 1.0, 2.0])
    p = 2 * stats.norm.sf(abs(z))
    assert family_wise(z, np.eye(4), 0)[0] == pytest.approx(1 - (1 - p[0]) ** 4, abs=0.005)
    assert family_wise(z, np.ones((4, 4)), 0) == pytest.approx(p, abs=0.01)


def test_markers_are_ranked_by_slope_per_sd_and_a_copy_costs_nothing(trial):
    trial = make_trial(2000).assign(copy=lambda it: 1000 * it["A"])
    two, three = (
        rows(analyse(trial, markers=it, shift={}).ranking).set_index("marker")
        for it in (["B", "A"], ["B", "A", "copy"])
    )
    assert two["rank"].to_dict() == {"A": 1, "B": 2}
    assert three.loc["copy", "estimate"] == pytest.approx(three.loc["A", "estimate"])
    np.testing.assert_allclose(three["q_value"], stats.false_discovery_control(three["p_value"]))
    assert three.loc["A", "p_adjusted"] < 0.05 < three.loc["B", "p_adjusted"]
    pair = rows(analyse(trial.assign(copy=-trial["B"]), markers=["B", "copy"], shift={}).ranking)
    assert pair["p_adjusted"].tolist() == pytest.approx(pair["p_value"].tolist(), abs=0.01)


def test_a_markers_trend_is_tested_as_a_risk_ratio_per_sd(trial):
    result = analyse(trial, shift={"deltas": GRID})
    row, psi = rows(result.ranking).iloc[0], rows(result.estimates)["estimate"].to_numpy()
    slope = row["sd"] * np.polyfit(GRID, np.log(psi), 1)[0]
    gradient = row["sd"] * np.array(GRID) / np.sum(np.square(GRID)) / psi
    se = np.sqrt(gradient @ covariance(result) @ gradient)
    assert row[["ratio_lower", "ratio", "ratio_upper"]].tolist() == pytest.approx(np.exp(slope + Z * se * np.r_[-1:2]))
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(slope) / se))
    assert row["estimate"] == pytest.approx(row["sd"] * rows(result.msm, term="delta")["estimate"].item())


def test_a_continuous_outcomes_trend_is_tested_as_a_slope(trial):
    row = rows(analyse(trial.assign(Y=trial["age"] + trial["A_full"] / 9), covariates=["risk"]).ranking).iloc[0]
    assert np.isnan(row["ratio"])
    assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(row["estimate"]) / row["se"]))


def test_a_risk_of_almost_zero_does_not_hide_a_strong_marker():
    trial = make_trial(600, 3)
    y = trial["A_full"] < -1.6
    trial = trial.assign(Y=1 * y, A=trial["A_full"].where(y | (trial["id"] % 3 == 0)))
    row = rows(analyse(trial, shift={"deltas": [-1, 0, 1, 2]}).ranking).iloc[0]
    assert np.isnan(row["ratio"]) and row["p_value"] < 0.001


def test_a_term_that_the_working_model_fixes_is_not_tested(trial):
    """Three shifts determine a bent line, whose intercept is then the contrast at no shift: exactly none."""
    table = analyse(trial, shift={"deltas": [-0.7, 0, 0.3]}, msm={"model": "piecewise", "weights": "variance"}).msm
    for quantity, none in (("difference", 0), ("ratio", 1)):
        fixed = rows(table, quantity=quantity, term="intercept", estimator=None)
        assert fixed["estimate"].tolist() == pytest.approx([none] * 2) and fixed["p_value"].isna().all()
