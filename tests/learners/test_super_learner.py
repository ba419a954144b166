import numpy as np
import pytest
from failing import FailsOnLargeValues
from scipy.special import expit
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from txshift import GLM, DensityEnsemble, HALClassifier, HALDensity, HALRegressor, LocationScaleDensity, SuperLearner

RNG = np.random.default_rng(0)
X = RNG.normal(size=(150, 2))
Y = X[:, 0] + 0.5 * RNG.normal(size=150)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [
        HALRegressor(),
        HALRegressor(order=0, max_degree=2),
        HALClassifier(),
        HALClassifier(order=0, max_degree=2),
        HALDensity(n_bins=3),
        GLM(),
        LocationScaleDensity(),
        DensityEnsemble([LocationScaleDensity(), LocationScaleDensity(residuals="kernel")]),
        SuperLearner([GLM(prior_sd=1), DummyRegressor()]),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_scikit_learns_estimator_checks(estimator):
    assert sum(check["status"] == "passed" for check in check_estimator(estimator)) > 30


@pytest.mark.filterwarnings("ignore:.*met separation")  # Y > 1 is nearly a function of X
@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.slow
def test_the_papers_library_gives_convex_weights_and_the_least_risk(binary):
    y = 1 * (Y > 1) if binary else Y
    table = SuperLearner(cv=2).fit(X, y, 1 + 4 * (Y < 1)).summary_
    candidates, ensemble = table.iloc[:-1], table.iloc[-1]
    assert len(candidates) == 11 and (candidates["status"] == "ok").all()
    assert candidates["weight"].min() >= 0 and candidates["weight"].sum() == pytest.approx(1)
    assert ensemble["mean_cv_risk"] <= candidates["mean_cv_risk"].min() * (1 + 1e-6)
    assert (table["min_fold_risk"] <= table["mean_cv_risk"]).all() and (
        table["mean_cv_risk"] <= table["max_fold_risk"]
    ).all()


def test_weights_enter_the_cross_validated_risk():
    constants = {str(value): DummyRegressor(strategy="constant", constant=value) for value in (0, 10)}
    y = np.tile([0.0, 10.0], 75)
    assert SuperLearner(constants).fit(X, y, 1 + 8 * (y > 0)).summary_["weight"][:2].tolist() == pytest.approx(
        [0.1, 0.9], abs=1e-5
    )


def test_a_failing_candidate_is_reported_and_dropped_without_quoting_data():
    candidates = {"bad": FailsOnLargeValues(), "good": make_pipeline(StandardScaler(), LinearRegression())}
    with pytest.warns(UserWarning, match="^bad failed with ValueError and was dropped from the ensemble.$"):
        model = SuperLearner(candidates).fit(X + 500, Y)
    assert model.summary_["status"].tolist() == ["failed", "ok", "ok"]
    assert model.score(X + 500, Y) > 0.7


def test_a_candidate_without_weights_is_refused():
    with pytest.raises(ValueError, match="KNeighborsRegressor cannot take sample weights"):
        SuperLearner([GLM(), KNeighborsRegressor()]).fit(X, Y)


def test_an_unconverged_candidate_is_noted():
    with pytest.warns(UserWarning):
        model = SuperLearner({"short": LogisticRegression(max_iter=1)}).fit(X, 1 * (Y > 0))
    assert model.notes_ == ["short: LogisticRegression did not converge in 1 iterations."]


def test_the_glm_matches_scikit_learn_even_with_a_repeated_column():
    y, weights = np.random.default_rng(1).binomial(1, expit(Y)), 1 + (Y > 0)
    oracle = LogisticRegression(C=1e12, tol=1e-12, solver="newton-cholesky").fit(X, y, weights)
    repeated = X[:, [0, 1, 1]]
    np.testing.assert_allclose(
        GLM().fit(repeated, y, weights).predict(repeated), oracle.predict_proba(X)[:, 1], atol=1e-8
    )
