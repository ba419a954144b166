import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso as SklearnLasso

from txshift import HALClassifier, HALRegressor
from txshift.learners.folds import make_splits
from txshift.learners.kernels.basis import combine, inner_products
from txshift.learners.lasso import Lasso


def data(n=120, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=(n, 2)), rng.binomial(1, 0.5, n)])
    signal = 2.0 * (X[:, 0] > 0) + X[:, 1] * X[:, 2] - 1
    return X, signal, rng


def explicit_basis(X, y, weights, order):
    design = Lasso(X, X[:, :0], y, weights, False, HALRegressor(order, n_knots=5)).problem.design
    columns = [combine(design.grid, design.x, np.array([at]), np.ones(1)) for at in range(len(design.volumes))]
    return design, np.column_stack(columns)


@pytest.mark.parametrize("order", [0, 1])
def test_cumulative_sums_equal_products_with_the_basis(order):
    X, signal, rng = data()
    design, basis = explicit_basis(X, signal, np.ones(len(X)), order)
    residual = rng.normal(size=len(X))
    np.testing.assert_allclose(inner_products(design, residual), residual @ basis, atol=1e-11)


@pytest.mark.parametrize("order", [0, 1])
def test_least_squares_agrees_with_scikit_learns_lasso(order):
    X, signal, rng = data()
    y, weights = signal + rng.normal(size=len(X)), rng.uniform(0.5, 5, len(X))
    basis = explicit_basis(X, y, weights, order)[1]
    oracle = SklearnLasso(alpha=0.003, tol=1e-12, max_iter=10**6).fit(basis, y, weights)
    ours = HALRegressor(order, n_knots=5, penalties=[0.003], tol=1e-8).fit(X, y, weights)
    assert np.count_nonzero(oracle.coef_) > 2
    np.testing.assert_allclose(ours.predict(X), oracle.predict(basis), atol=1e-6)


@pytest.mark.parametrize("order", [0, 1])
def test_logistic_fit_of_proportions_agrees_with_a_general_optimiser(order):
    X, signal, rng = data()
    y, weights = rng.binomial(3, expit(signal)) / 3, rng.uniform(0.5, 5, len(X))
    basis = explicit_basis(X, y, weights, order)[1]
    design = np.column_stack([np.ones(len(y)), X[:, 1], basis, -basis])
    penalty = np.append([0, 0], np.full(2 * basis.shape[1], 0.002))

    def objective(beta):
        eta, shares = design @ beta, weights / weights.sum()
        return shares @ (np.logaddexp(0, eta) - y * eta) + penalty @ beta, (
            shares * (expit(eta) - y)
        ) @ design + penalty

    bounds = [(0 if it else None, None) for it in penalty]
    oracle = minimize(objective, 0 * penalty, jac=True, bounds=bounds, options={"ftol": 1e-16, "gtol": 1e-11})
    ours = HALClassifier(order, n_knots=5, unpenalized=[1], penalties=[0.002], tol=1e-8).fit(X, y, weights)
    np.testing.assert_allclose(ours.predict_proba(X)[:, 1], expit(design @ oracle.x), atol=1e-5)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("kind", [HALRegressor, HALClassifier])
def test_an_integer_weight_acts_as_repeated_rows(kind, order):
    X, signal, rng = data()
    y, counts = rng.binomial(1, expit(signal)), rng.integers(1, 5, len(X))
    repeated = np.repeat(np.arange(len(y)), counts)
    by_weight = kind(order).fit(X, y, counts)
    by_repeats = kind(order).fit(X[repeated], y[repeated], groups=repeated)
    np.testing.assert_allclose(by_weight.cv_risk_, by_repeats.cv_risk_, rtol=1e-6)
    np.testing.assert_allclose(by_weight._linear_predictor(X), by_repeats._linear_predictor(X), atol=1e-6)


def test_interactions_are_found_only_when_allowed():
    X, signal, rng = data(1500)
    y = signal + 0.3 * rng.normal(size=len(X))
    errors = [np.mean((HALRegressor(max_degree=depth).fit(X, y).predict(X) - signal) ** 2) for depth in (1, 2)]
    assert errors[1] < errors[0] / 2


def test_an_unpenalised_column_is_fitted_exactly():
    X = pd.DataFrame(data()[0], columns=["u", "v", "w"])
    y = 3 + 1e4 * X["v"]
    np.testing.assert_allclose(HALRegressor(0, unpenalized=["v"]).fit(X, y).predict(X), y, atol=1e-4)


def test_knots_grow_with_the_rows():
    counts = [HALRegressor(0, max_degree=1).fit(*data(n)[:2]).fit_.grid[-1][0, 0] for n in (100, 1000)]
    assert counts[1] > 1.8 * counts[0]


def test_stopping_short_warns():
    X, signal, _ = data()
    with pytest.warns(ConvergenceWarning, match="optimality gap"):
        model = HALRegressor(0, penalties=[1e-4], max_iter=1).fit(X, signal)
    assert model.optimality_gap_ > model.tol


def test_forty_columns_are_screened_and_the_user_is_told():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 40))
    with pytest.warns(UserWarning, match="16 of 40 columns"):
        model = HALRegressor(max_degree=2).fit(X, X[:, 38] + X[:, 39] + X[:, 38] * X[:, 39])
    assert [38, 39] in model.fit_.grid[1].tolist()


def test_folds_keep_groups_whole_and_share_out_the_cases():
    groups = np.repeat(np.arange(50), 3)
    y = 1.0 * (groups < 10)
    for training, held_out in make_splits(5, y, groups, None, 0):
        assert not set(groups[training]) & set(groups[held_out])
        assert y[held_out].sum() == 6
