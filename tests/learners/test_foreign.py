"""scikit-learn estimators mean what their author meant, in `estimate` and through the store alike."""

import numpy as np
import pytest
import troublesome
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC
from support import STUDY, analyse, assert_same_numbers, make_trial, write_study

import txshift
from txshift.learners.fitting import fit_learner
from txshift.pipeline.job import Job, StoredResults
from txshift.pipeline.keys import Keys
from txshift.pipeline.local import Computed
from txshift.pipeline.preparation import prepare_frame
from txshift.pipeline.stage_files import has_model
from txshift.pipeline.store import Store
from txshift.study.model import Study

TRIAL = make_trial()
LOGISTIC = {"estimator": "sklearn.linear_model.LogisticRegression", "params": {"solver": "newton-cholesky"}}
LIGHTGBM = {"estimator": "lightgbm.LGBMClassifier", "params": {"n_estimators": 20, "verbose": -1}}


def logistic():
    return LogisticRegression(C=1e10, tol=1e-10, solver="newton-cholesky")


def scaled():
    return Pipeline([("scale", StandardScaler()), ("model", logistic())])


def selecting(*transformers):
    return make_pipeline(ColumnTransformer([(str(at), *it) for at, it in enumerate(transformers)]), logistic())


def with_outcome(learner, frame=TRIAL, **changes):
    return analyse(frame, learners={"preset": "parametric", "outcome": learner}, **{"cross_fit": 1} | changes)


BY_NAME = selecting((StandardScaler(), ["A", "age", "risk"]), (OneHotEncoder(drop=["north"]), ["site"]))
SAME_AS_THE_GLM = {
    "search": GridSearchCV(logistic(), {"C": [1e10, 1e11]}, cv=2),
    "search of a pipeline": GridSearchCV(scaled(), {"model__C": [1e10]}, scoring="neg_log_loss", cv=2),
    "search over steps": GridSearchCV(scaled(), {"model": [logistic()]}, cv=2),
    "vote": VotingClassifier([("plain", logistic()), ("scaled", scaled())], voting="soft"),
    "factor by name": BY_NAME,
    "dummies by name": selecting(("passthrough", ["site_north", "site_são paulo", "risk", "age", "A"])),
    "by position": selecting(("passthrough", [0, 1, 2, 3, 4])),
    "by name in super": {"super": [BY_NAME]},
    "by name in a SuperLearner": txshift.SuperLearner([BY_NAME]),
}


@pytest.fixture(scope="module")
def with_the_glm():
    return analyse(TRIAL)


@pytest.mark.parametrize("name", SAME_AS_THE_GLM)
@pytest.mark.slow
def test_composite_estimators_get_the_weights_and_the_names(name, with_the_glm):
    assert_same_numbers(with_outcome(SAME_AS_THE_GLM[name]), with_the_glm, rtol=1e-5)


@pytest.mark.parametrize("requested", [True, False])
def test_a_pipeline_with_metadata_routing_on(requested):
    with config_context(enable_metadata_routing=True):
        pipeline = scaled()
        if requested:
            pipeline["scale"].set_fit_request(sample_weight=True)
            pipeline["model"].set_fit_request(sample_weight=True)
        assert_same_numbers(with_outcome(pipeline, workers=2), analyse(TRIAL), rtol=1e-5)


def test_a_transformed_target():
    frame = TRIAL.assign(Y=5 + TRIAL["A_full"] + np.random.default_rng(0).normal(size=len(TRIAL)))
    inner = make_pipeline(StandardScaler(), LinearRegression())
    learner = TransformedTargetRegressor(inner, transformer=StandardScaler())
    assert_same_numbers(with_outcome(learner, frame), analyse(frame), rtol=1e-6)


@pytest.mark.parametrize(
    "learner",
    [
        StackingClassifier([("plain", logistic()), ("scaled", scaled())], cv=3),
        make_pipeline(StandardScaler(), CalibratedClassifierCV(SVC(kernel="linear"), cv=3)),
        {
            "estimator": "sklearn.ensemble.VotingClassifier",
            "params": {"estimators": [["a", LOGISTIC]], "voting": "soft"},
        },
        "troublesome.ForwardsKeywords",
    ],
    ids=["stack", "calibrated machine", "vote in YAML", "keywords"],
)
def test_the_fitted_risks_are_the_cohorts_and_not_phase_twos(learner):
    graph = prepare_frame(TRIAL, Study(**STUDY | {"learners": {"preset": "parametric", "outcome": learner}})).graph
    fit = Computed()(next(step for step in graph.steps if step.name == "outcome"))
    assert TRIAL.dropna()["Y"].mean() > 2 * TRIAL["Y"].mean()
    assert np.average(fit.Q, weights=fit.weight) == pytest.approx(TRIAL["Y"].mean(), rel=0.15)


@pytest.mark.parametrize("scoring", [None, "neg_brier_score"])
def test_a_search_scores_with_the_weights_and_seeds_its_folds(scoring):
    y = np.tile([0.0, 0.0, 1.0], 30)
    constant = make_pipeline(DummyClassifier(strategy="constant"))
    search = GridSearchCV(constant, {"dummyclassifier__constant": [0, 1]}, scoring=scoring, cv=KFold(3, shuffle=True))
    first, second = (fit_learner(search, np.zeros((90, 1)), y, 1 + 8 * y, seed=1) for _ in range(2))
    assert first.best_params_ == {"dummyclassifier__constant": 1}
    assert first.best_score_ == second.best_score_


def test_a_learner_that_takes_strata_gets_them():
    X, y, strata = TRIAL[["age"]].to_numpy(), TRIAL["A_full"].to_numpy(), TRIAL["Y"].to_numpy()
    learner = txshift.SuperLearner([txshift.GLM()])
    fitted = fit_learner(learner, X, y, np.ones(len(y)), strata=strata)
    assert fitted.summary_.equals(learner.fit(X, y, strata=strata).summary_)
    assert not fitted.summary_.equals(learner.fit(X, y).summary_)


DEAF = "do not follow sample weights"
REFUSED = {
    "machine": (SVC(probability=True), f"SVC {DEAF}.*CalibratedClassifierCV"),
    "machine without probabilities": (SVC(), "predict_proba method.*CalibratedClassifierCV"),
    "neighbours": (KNeighborsClassifier(), "cannot take sample weights"),
    "search of neighbours": (GridSearchCV(KNeighborsClassifier(), {"n_neighbors": [5]}), DEAF),
    "one deaf voter": (
        VotingClassifier([("a", logistic()), ("b", logistic()), ("c", KNeighborsClassifier())], voting="soft"),
        "KNeighborsClassifier cannot take sample weights",
    ),
    "hard vote": (VotingClassifier([("a", logistic())]), "voting='soft'"),
    "balanced classes": (LogisticRegression(class_weight="balanced"), "Remove class_weight"),
    "takes and drops them": ({"super": ["glm", "troublesome.DropsItsWeights"]}, f"DropsItsWeights {DEAF}"),
    "unknown column": (
        selecting(("passthrough", ["agee"])),
        "a column that this stage lacks.*It has A, age, risk, site",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused_learners(name):
    learner, pattern = REFUSED[name]
    with pytest.raises(txshift.StudyError, match=f"learners.outcome.*{pattern}"):
        with_outcome(learner)


def test_the_advice_for_a_regressor_given_as_a_density():
    with pytest.raises(txshift.StudyError, match=r"`mean` of txshift\.LocationScaleDensity"):
        analyse(TRIAL, learners={"density": "sklearn.linear_model.LinearRegression"})
    mean = {"estimator": "sklearn.linear_model.LinearRegression"}
    density = {"estimator": "txshift.LocationScaleDensity", "params": {"mean": mean}}
    assert_same_numbers(
        analyse(TRIAL, learners={"preset": "parametric", "density": density}), analyse(TRIAL), rtol=1e-6
    )


def test_an_estimator_written_for_arrays_still_gets_them():
    on_the_marker = make_pipeline(ColumnTransformer([("A", "passthrough", ["A"])]), LogisticRegression())
    assert_same_numbers(with_outcome(troublesome.IndexesAnArray()), with_outcome(on_the_marker))


def test_a_super_learner_fitted_on_a_frame_passes_its_names_on():
    X, y = TRIAL[["age", "A_full"]], TRIAL["Y"]
    model = txshift.SuperLearner([selecting(("passthrough", ["A_full"]))]).fit(X, y)
    np.testing.assert_allclose(model.predict(X), logistic().fit(X[["A_full"]], y).predict_proba(X[["A_full"]])[:, 1])


def through_the_store(learner, folder):
    """The steps, each computed as a worker would, and a reader of their files."""
    steps = prepare_frame(
        TRIAL, Study(**STUDY | {"learners": {"preset": "parametric", "outcome": learner}})
    ).graph.steps
    keys = Keys(steps)
    jobs = {step: Job(step, keys, Store(folder)) for step in steps}
    for job in jobs.values():
        job.path.parent.mkdir(parents=True, exist_ok=True)
        job.path.write_bytes(job.compute().content)
    return steps, StoredResults({step: job.path for step, job in jobs.items()})


SEARCH = {
    "estimator": "sklearn.model_selection.GridSearchCV",
    "params": {"estimator": LOGISTIC, "param_grid": {"C": [0.1, 1]}, "scoring": "neg_log_loss", "cv": 2},
}


@pytest.mark.parametrize(
    ("learner", "is_stored"),
    [
        (LIGHTGBM, False),
        ("troublesome.KeepsASeries", False),
        ("troublesome.IndexesAnArray", True),
        ({"estimator": "sklearn.ensemble.RandomForestClassifier", "params": {"n_estimators": 3}}, True),
        (SEARCH, None),
        ("~ A + I(site == 'north')", True),
    ],
    ids=["lightgbm", "series", "own class", "forest", "search", "formula"],
)
@pytest.mark.slow
def test_the_store_gives_the_numbers_that_memory_does(tmp_path, learner, is_stored):
    steps, stored = through_the_store(learner, tmp_path)
    outcome, curve = next(step for step in steps if step.name == "outcome"), steps[-1]
    assert is_stored is None or has_model(stored.paths[outcome]) == is_stored
    np.testing.assert_equal(stored(curve).columns["estimate"], Computed()(curve).columns["estimate"])


@pytest.mark.slow
def test_observed_and_shifted_risks_come_from_one_refit(tmp_path):
    steps, stored = through_the_store("troublesome.NeverTheSameTwice", tmp_path)
    unshifted = stored(next(step for step in steps if step.name == "eif" and step.delta == 0))
    np.testing.assert_equal(unshifted.Q, unshifted.Q_shifted)


def test_lightgbm_gives_the_same_in_run_and_estimate(server, tmp_path):
    learners = {"preset": "parametric", "outcome": LIGHTGBM}
    write_study(tmp_path, TRIAL, learners=learners)
    assert_same_numbers(server.run_in_process(tmp_path), analyse(TRIAL, learners=learners))
