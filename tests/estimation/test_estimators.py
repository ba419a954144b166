import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import RandomForestRegressor
from support import STUDY, analyse, assert_same_numbers, make_trial, rows

from txshift.estimation.influence import Nuisance
from txshift.estimation.policy import Policy
from txshift.estimation.tmle import tmle
from txshift.estimation.variance import unseen_influence
from txshift.pipeline.local import run_graph
from txshift.pipeline.preparation import prepare_frame
from txshift.simulation.scenario import make_scenario
from txshift.simulation.truth import true_values
from txshift.study.model import Study


def arbitrary_nuisance(seed, continuous):
    """Fits that are wrong everywhere, with some g = 1 and some outcomes lost."""
    rng = np.random.default_rng(seed)
    g = np.where(rng.random(400) < 0.1, 1.0, rng.uniform(0.2, 0.6, 400))
    measured = rng.random(400) < g
    n = measured.sum()
    y = np.where(rng.random(n) < 0.1, np.nan, rng.random(n) if continuous else rng.binomial(1, 0.2, n))
    Q, H, pi = rng.uniform(-0.1 * continuous, 1, (2, n)), rng.lognormal(size=(2, n)), rng.uniform(0.5, 1, (2, n))
    return Nuisance(
        measured=measured,
        G=rng.normal(size=400),
        g=g[measured],
        y=y,
        Q=Q[0],
        Q_shifted=Q[1],
        H=H[0],
        H_shifted=H[1],
        pi=pi[0],
        pi_shifted=pi[1],
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("fluctuation", ["weighted", "covariate"])
def test_the_tmle_solves_both_equations_and_stays_in_range(fluctuation, continuous, seed):
    initial = arbitrary_nuisance(seed, continuous)
    targeted = tmle(initial, (0, 1), fluctuation, augmented=True)
    fit, inverse = targeted.nuisance, np.zeros(400)
    inverse[fit.measured] = 1 / fit.g
    assert abs(initial.augmentation().sum()) > 0.1
    assert abs((inverse - 1) @ initial.G) < 1e-6
    assert abs(np.nansum(initial.H * (initial.y - fit.Q) / initial.pi / fit.g)) < 1e-6
    assert (fit.g[initial.g == 1] == 1).all()
    assert fit.Q_shifted.min() >= 0 and fit.Q_shifted.max() <= 1
    assert targeted.estimate == pytest.approx(np.average(fit.Q_shifted, weights=1 / fit.g))


def test_the_tmle_stays_in_a_continuous_range_where_the_one_step_leaves_it(trial):
    trial["Y"] = 10 + 3 * trial["A_full"] + trial["age"] / 100
    result = analyse(trial, shift={"deltas": [-9, 1, 9]})
    assert rows(result.estimates)["estimate"].between(trial["Y"].min(), trial["Y"].max()).all()
    assert rows(result.estimates, estimator="onestep", delta=9)["estimate"].item() > trial["Y"].max()
    assert rows(result.estimates, quantity="difference", estimator="onestep", delta=1)[
        "estimate"
    ].item() == pytest.approx(3)
    assert rows(result.diagnostics, delta=9)["truncated_q"].item() > 0


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"learners": "default", "fluctuation": "covariate"},
        {"learners": {"preset": "paper", "outcome": "hal"}, "cross_fit": 3},
        {"learners": {"eif": RandomForestRegressor(5), "sampling": "~ age"}},
        {"markers": ["A_full"]},
        {"sampling": {"probability": "g"}},
    ],
    ids=str,
)
def test_no_shift_gives_the_cohort_mean_and_its_standard_error(trial, settings, continuous):
    trial["Y"] = trial["Y"] + continuous * np.sin(trial["id"])
    unshifted = rows(analyse(trial, **settings).estimates, delta=0, estimator=None)
    assert unshifted["estimate"].tolist() == pytest.approx([trial["Y"].mean()] * 2, abs=1e-9)
    assert unshifted["se"].tolist() == pytest.approx([trial["Y"].sem()] * 2, abs=1e-9)


@pytest.mark.parametrize("delta", [-0.7, 0.7])
@pytest.mark.parametrize(
    "policy", [Policy(), Policy(lower=-1.0, upper=1.2), Policy(floor=-0.4)], ids=["additive", "bounded", "responders"]
)
def test_h_reweights_the_observed_law_into_the_shifted_one(policy, delta):
    a = np.linspace(-9, 9, 400_001)
    mass, a = stats.norm.pdf(a) / stats.norm.pdf(a).sum(), np.maximum(a, policy.floor)
    shift = policy.at(delta, a, mass)
    for moment in (0, 1, 2):
        reweighted = mass @ (shift.ratio(a, stats.norm.pdf) * a**moment)
        assert reweighted == pytest.approx(mass @ shift.apply(a) ** moment, abs=2e-4)
    assert np.sign(mass @ (shift.apply(a) - a)) == np.sign(delta)


def test_the_bounded_policy_leaves_those_it_would_push_past_a_bound():
    a = np.array([0.0, 1.0, 2.0])
    moved = [Policy(lower=0.0, upper=2.0).at(delta, a, np.ones(3)).apply(a).tolist() for delta in (-1, 1)]
    assert moved == [[0, 0, 1], [1, 2, 2]]


def test_bounded_shifts_stay_in_the_observed_range(trial):
    diagnostics = analyse(trial, shift={"deltas": [-1.5, 1.5], "policy": "bounded"}).diagnostics
    assert (diagnostics["share_outside"] == 0).all() and diagnostics["share_shifted"].between(0.5, 0.99).all()


def test_the_naive_correction_is_the_analysis_of_phase_two_alone(trial):
    naive, alone = (rows(it.estimates) for it in (analyse(trial, correction="naive"), analyse(trial.dropna())))
    np.testing.assert_allclose(naive["estimate"], alone["estimate"])
    np.testing.assert_allclose(naive["se"], alone["se"], rtol=0.01)
    assert naive["estimate"].iloc[1] > 1.5 * trial["Y"].mean()


def test_cross_fitting_predicts_each_participant_from_the_others(trial):
    def fitted(frame):
        analysis = prepare_frame(frame, Study(**STUDY, cross_fit=3))
        return {step.place.stage: vars(it) for step, it in run_graph(analysis.graph)[0].results.items()}

    before = fitted(trial)
    measured, folds = before["sampling"]["measured"], before["sampling"]["fold"]
    others = (folds == 0) & (trial["id"] != trial["id"][measured & (folds == 0)].iloc[0])
    changed = np.flatnonzero(measured & (folds == 0))[0]
    after_age, after_marker = (
        fitted(trial.assign(**{name: trial[name] + 3 * (trial.index == changed)})) for name in ("age", "A")
    )
    for after, stage, column, among in (
        (after_age, "sampling", "g", slice(None)),
        (after_marker, "outcome", "Q", measured),
        (after_marker, "density", "q", measured),
    ):
        moved = before[stage][column] != after[stage][column]
        assert not moved[others[among]].any() and moved[folds[among] != 0].all()


def test_the_robust_variance_adds_the_tail_that_the_model_expects():
    n, Q = 1000, np.full(1000, 0.1)
    ones = np.ones(n)
    fit = Nuisance(
        measured=ones > 0,
        G=0 * ones,
        g=ones,
        y=0 * ones,
        Q=Q,
        Q_shifted=Q,
        H=ones,
        H_shifted=9 * ones,
        pi=ones,
        pi_shifted=ones,
    )
    assert np.mean(unseen_influence(fit, (ones, ones)) ** 2) == pytest.approx((9 - 9 / 9) * 0.1 * 0.9)


def test_the_robust_variance_reaches_contrasts_bands_and_the_msm(trial):
    robust, empirical = (analyse(trial, variance=it, shift={"deltas": [-2, 0, 2]}) for it in ("robust", "empirical"))
    for quantity in ("mean", "difference", "ratio"):
        wide, narrow = (rows(it.estimates, quantity=quantity, delta=2).iloc[0] for it in (robust, empirical))
        assert (
            wide["estimate"] == narrow["estimate"]
            and wide["se"] > narrow["se"]
            and wide["band_upper"] > narrow["band_upper"]
        )
    assert rows(robust.msm, term="delta")["se"].item() > rows(empirical.msm, term="delta")["se"].item()


def test_the_tmles_error_is_at_least_its_distance_from_the_one_step():
    """At five conditional SDs, a handful of participants hold all of H."""
    design, distances = make_scenario({"design": "sim2-null"}).process, []
    for seed in range(6):
        frame = design.draw(np.random.default_rng(seed), design.n)
        result = analyse(frame, id=None, covariates=["W1", "W2", "W3", "W4"], shift={"deltas": [1]})
        tmle, one_step = (rows(result.estimates, estimator=it).iloc[0] for it in ("tmle", "onestep"))
        distances.append(abs(tmle["estimate"] - one_step["estimate"]))
        assert tmle["se"] >= distances[-1] and tmle["support"] == "extrapolated"
    assert max(distances) > 0.1


def test_flags_rise_with_the_shift_and_the_msm_says_so(trial):
    result = analyse(trial, shift={"deltas": [0, 0.3, 1.5, 4]})
    assert rows(result.estimates)["support"].tolist() == ["ok", "ok", "weak", "extrapolated"]
    assert set(result.msm["support"]) == {"extrapolated"}
    assert set(analyse(trial).msm["support"]) == {"ok"}


def test_a_group_that_nobody_was_assayed_in_is_named_and_flagged(trial):
    result = analyse(trial.assign(A=trial["A"].mask(trial["site"] == "east")), learners="default")
    assert result.notes["note"].str.contains("a whole level of site").any()
    assert rows(result.estimates)["support"].tolist()[::2] == ["weak", "weak"]


def test_moving_a_pile_at_the_ceiling_or_moving_nobody_is_flagged(trial):
    ceiling = analyse(trial, markers=[{"column": "A", "uloq": 0.5}], shift={"deltas": [-0.1]})
    assert "pile-up" in ceiling.diagnostics["support_reason"].item()
    nobody = analyse(trial, shift={"deltas": [-20, 20], "policy": "bounded"})
    assert set(nobody.diagnostics["support"]) == {"weak"} and nobody.ranking.empty


def test_truncation_is_counted_and_can_be_turned_off(trial):
    trial.loc[trial["A"].idxmax(), "A"] = 5
    on, off = (analyse(trial, truncate=it, shift={"deltas": [1.5]}).diagnostics.iloc[0] for it in (True, False))
    assert on["truncated_h"] >= 1 and off["truncated_h"] == 0 and off["max_h"] > on["max_h"]


def test_censoring_removes_the_bias_of_informative_dropout():
    full = make_trial(30_000)
    lost = np.random.default_rng(1).random(len(full)) < stats.logistic.cdf(-1 - full["A_full"] + full["risk"])
    trial = full.assign(Y=full["Y"].mask(lost))
    trial["A"] = trial["A_full"].mask(np.random.default_rng(2).random(len(full)) > np.where(trial["Y"] == 1, 1, 0.3))
    truth = rows(analyse(full, markers=["A_full"]).estimates)["estimate"].to_numpy()
    # A wrong outcome model leaves the censoring model to do the work.
    result = analyse(trial, learners={"preset": "parametric", "outcome": "~ age"})
    for estimator in ("tmle", "onestep"):
        ours = rows(result.estimates, estimator=estimator)
        assert (abs(ours["estimate"] - truth) < 3 * ours["se"]).all()
    assert truth[1] - trial["Y"].mean() > 6 * ours["se"].iloc[1]
    assert result.manifest["cohort"]["counts"]["Cohort: lost to follow-up"] == lost.sum()


@pytest.mark.parametrize("variant", ["G and Q right", "G and q right"])
@pytest.mark.slow
def test_a_right_g_regression_rescues_both_estimators_from_wrong_sampling_probabilities(variant):
    scenario = make_scenario({"design": "robustness", "compare": "robustness", "deltas": [-1]})
    study = scenario.studies()[variant]
    result = analyse(
        scenario.process.draw(np.random.default_rng(0), 100_000), **study.model_dump(exclude_unset=True), id=None
    )
    tmle_, onestep = rows(result.estimates, estimator=None).itertuples()
    assert abs(tmle_.estimate - onestep.estimate) < tmle_.se / 2
    assert abs(tmle_.estimate - true_values(scenario.process, study.shift)[0]["truth"]) < 3 * tmle_.se
    assert result.notes["note"].str.contains("sampling probabilities look wrong").any()


def test_a_shift_may_depend_on_a_covariate(trial):
    everywhere = {"covariate": "site", "values": {"east": 2, "North": 2, "são paulo": 2}}
    doubled = analyse(trial, shift={"deltas": [0.25], "multiplier": everywhere})
    assert rows(doubled.estimates)["estimate"].item() == pytest.approx(
        rows(analyse(trial).estimates, delta=0.5)["estimate"].item()
    )
    high_risk = analyse(trial, shift={"deltas": [0.5], "multiplier": "risk"})
    bounded = analyse(
        trial,
        shift={
            "deltas": [0.5],
            "policy": "bounded",
            "lower": -99,
            "upper": {"covariate": "risk", "values": {0: -50, 1: 50}},
        },
    )
    assert high_risk.diagnostics["share_shifted"].item() == pytest.approx(trial["risk"].mean(), abs=0.03)
    assert_same_numbers(high_risk, bounded)


def test_a_shift_in_sds_uses_the_weighted_sd(trial):
    assayed = trial.dropna()
    sd = np.sqrt(np.cov(assayed["A"], aweights=1 / assayed["g"], ddof=0))
    in_sds, raw = (
        analyse(trial, sampling={"probability": "g"}, shift=it)
        for it in ({"deltas": [1], "scale": "sd"}, {"deltas": [sd]})
    )
    assert in_sds.markers["sd"].item() == pytest.approx(sd)
    np.testing.assert_allclose(in_sds.estimates["estimate"], raw.estimates["estimate"])


def test_formulas_and_import_paths_reach_every_stage(trial):
    trial.loc[::9, "Y"] = np.nan
    formulas = {"sampling": "C ~ Y + Y_observed + age + risk + site", "eif": "~ .", "density": "A ~ age + risk + site"}
    formulas |= {"outcome": "Y ~ A + age + risk + C(site)", "censoring": {"formula": "marker + age + risk + site"}}
    assert_same_numbers(analyse(trial, learners=formulas, small_sample=False), analyse(trial), rtol=1e-6)
    logistic = {
        "estimator": "sklearn.linear_model.LogisticRegression",
        "params": {"C": 1e12, "solver": "newton-cholesky", "tol": 1e-10},
    }
    paths = {
        "sampling": logistic,
        "outcome": {"super": [logistic]},
        "censoring": logistic,
        "eif": "sklearn.linear_model.LinearRegression",
    }
    assert_same_numbers(
        analyse(trial, learners=paths | {"density": "txshift.LocationScaleDensity"}, small_sample=False),
        analyse(trial),
        rtol=1e-6,
    )


def test_splines_reach_shifted_and_held_out_values(trial):
    learners = {"preset": "parametric", "outcome": "~ bs(A, df=4) + risk", "density": "~ bs(age, df=4)"}
    smooth, linear = (rows(analyse(trial, learners=it, cross_fit=3).estimates) for it in (learners, "parametric"))
    assert (abs(smooth["estimate"] - linear["estimate"]) < linear["se"]).all()
