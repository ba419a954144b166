import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import GradientBoostingRegressor

from txshift import GLM, DensityEnsemble, HALDensity, LocationScaleDensity

RNG = np.random.default_rng(0)
W = RNG.normal(size=(200, 2))
A = W[:, 0] + RNG.normal(size=200)
AWKWARD = {"plain": A, "ties": np.maximum(A.round(), 0), "gap": A + 30 * (A > 0), "outlier": np.append(A[1:], 1e4)}


@pytest.mark.parametrize("values", AWKWARD)
@pytest.mark.parametrize(
    "settings", [{}, {"binning": "equal_mass", "order": 0}, {"binning": "equal_range", "n_bins": 12}]
)
def test_hal_density_integrates_to_one_for_every_w(values, settings):
    model = HALDensity(**settings).fit(W, AWKWARD[values])
    edges = model.bin_edges_
    for w in [*W[:3], np.array([9.0, -9.0])]:
        heights = model.pdf(np.tile(w, (len(edges) - 1, 1)), (edges[1:] + edges[:-1]) / 2)
        assert heights @ np.diff(edges) == pytest.approx(1, abs=1e-12)
    assert (model.pdf(W, AWKWARD[values]) > 0).all()
    assert not model.pdf(W, edges[-1] + 1).any()


def test_an_outlier_does_not_flatten_the_rest():
    model = HALDensity().fit(W, AWKWARD["outlier"])
    assert np.median(model.pdf(W, AWKWARD["outlier"])) > 0.1


@pytest.mark.parametrize("model", [HALDensity(), DensityEnsemble(), LocationScaleDensity(residuals="kernel")])
def test_nine_to_one_weights_put_nine_tenths_of_the_mass_on_their_side(model):
    rng = np.random.default_rng(1)
    left = np.arange(600) % 2 == 0
    a, noise = rng.normal(np.where(left, -4, 4)), rng.normal(size=(600, 1))
    grid = np.linspace(-12, 0, 3000)
    masses = [np.trapezoid(model.fit(noise, a, w).pdf(0 * grid[:, None], grid), grid) for w in (None, 1 + 8 * left)]
    assert masses == pytest.approx([0.5, 0.9], abs=0.04)


def test_hal_density_takes_an_integer_weight_as_repeated_rows():
    counts = np.random.default_rng(2).integers(1, 4, len(A))
    repeated = np.repeat(np.arange(len(A)), counts)
    by_repeats = HALDensity().fit(W[repeated], A[repeated], groups=repeated)
    np.testing.assert_allclose(HALDensity().fit(W, A, counts).pdf(W, A), by_repeats.pdf(W, A), rtol=1e-5)


def test_hal_density_learns_the_dependence_on_w():
    assert HALDensity().fit(W, A).score(W, A) > HALDensity().fit(0 * W, A).score(0 * W, A) + 0.15


def test_given_edges_are_used_and_must_cover_the_data():
    assert HALDensity(bin_edges=[-9, -1, 0, 1, 9]).fit(W, A).bin_edges_.tolist() == [-9, -1, 0, 1, 9]
    with pytest.raises(ValueError, match="cover the data"):
        HALDensity(bin_edges=[-1, 0, 1]).fit(W, A)


def test_the_normal_density_is_weighted_least_squares():
    weights, design = 1 + 3 * (A > 0), np.column_stack([np.ones(len(A)), W])
    mean = design @ np.linalg.solve((design.T * weights) @ design, (design.T * weights) @ A)
    expected = stats.norm.pdf(A, mean, np.sqrt(np.average((A - mean) ** 2, weights=weights)))
    np.testing.assert_allclose(LocationScaleDensity().fit(W, A, weights).pdf(W, A), expected)


@pytest.mark.parametrize(
    "model", [DensityEnsemble(), LocationScaleDensity(GradientBoostingRegressor(), GLM(), "kernel")]
)
def test_location_scale_densities_integrate_to_one(model):
    grid = np.linspace(-15, 15, 3000)
    assert np.trapezoid(model.fit(W, A).pdf(np.ones((3000, 2)), grid), grid) == pytest.approx(1, abs=1e-6)


def test_the_ensemble_finds_a_changing_spread():
    rng = np.random.default_rng(3)
    w = rng.normal(size=(600, 1))
    summary = DensityEnsemble().fit(w, np.exp(0.6 * w[:, 0]) * rng.normal(size=600)).summary_.set_index("learner")
    assert summary.loc["HAL mean, log-linear variance, kernel", "weight"] > 0.8
