"""The arithmetic of estimates, against the jackknife and the textbook."""

import numpy as np
import pytest
from scipy import stats

from txshift.estimation.data import Columns
from txshift.estimation.estimate import PLACEBO, VACCINE, Estimate
from txshift.estimation.sample import Binary, Design, Sample


def arm(name, y, cluster=None):
    outcome = Binary(y, "y")
    return Sample(name, Columns.none(len(y)), outcome, Design.by_outcome(outcome, cluster))


def mean_of(sample, values=None):
    values = sample.outcome.values if values is None else values
    return Estimate.of(values.mean(), sample.influence(values), scale="logit")


def draw(risk, n, seed):
    return np.random.default_rng(seed).binomial(1, risk, n).astype(float)


@pytest.mark.parametrize(
    ("of_estimate", "of_values"),
    [
        (lambda both: both.differences(0), lambda first, second: second - first),
        (lambda both: both.ratios(0), lambda first, second: second / first),
        (lambda both: both.log().combined(np.array([[2, -1]])).exp(), lambda first, second: first**2 / second),
    ],
    ids=["difference", "ratio", "power"],
)
def test_a_contrast_within_one_sample_has_the_jackknifes_error(of_estimate, of_values):
    y = draw(0.3, 2000, 0)
    related = np.maximum(y, draw(0.2, 2000, 1))
    sample = arm(VACCINE, y)
    found = of_estimate(Estimate.joined(mean_of(sample), mean_of(sample, related))).take([-1])
    left_out = of_values(*((values.sum() - values) / 1999 for values in (y, related)))
    assert found.values[0] == pytest.approx(of_values(y.mean(), related.mean()))
    assert found.se[0] == pytest.approx(np.sqrt(1999) * left_out.std(), rel=0.005)


def test_efficacy_has_the_textbook_interval_in_arms_of_unequal_size():
    vaccinees, placebo = draw(0.05, 900, 0), draw(0.15, 300, 1)
    found = mean_of(arm(VACCINE, vaccinees)).efficacy(mean_of(arm(PLACEBO, placebo)))
    se = np.sqrt(1 / vaccinees.sum() - 1 / 900 + 1 / placebo.sum() - 1 / 300)
    limits = 1 - vaccinees.mean() / placebo.mean() * np.exp(stats.norm.ppf([0.975, 0.025]) * se)
    np.testing.assert_allclose(np.ravel(found.interval(0.95)), limits)


def test_samples_are_correlated_only_through_the_clusters_that_they_share():
    y, homes = draw(0.3, 400, 0), np.arange(400) // 2
    vaccine = mean_of(arm(VACCINE, y, homes))
    twins, strangers = (mean_of(arm(PLACEBO, y, codes)) for codes in (homes, homes + 200))
    assert Estimate.joined(vaccine, twins).differences(0).se[1] == pytest.approx(0, abs=1e-9)
    assert Estimate.joined(vaccine, strangers).differences(0).se[1] == pytest.approx(2**0.5 * vaccine.se[0])


def test_what_the_influence_values_miss_follows_a_contrast():
    pair = Estimate.joined(Estimate.of(0.2, unseen=0.03**2), Estimate.of(0.5, unseen=0.04**2))
    assert pair.differences(0).se == pytest.approx([0, 0.05])


def test_few_degrees_of_freedom_give_students_interval_and_test():
    values = np.array([1.0, 2.5, 0.3, 1.9, 1.1])
    sample = Sample.without_outcome(Columns.none(5))
    found, expected = Estimate.of(values.mean(), sample.influence(values), degrees=4), stats.ttest_1samp(values, 0)
    np.testing.assert_allclose(np.ravel(found.interval(0.95)), expected.confidence_interval())
    assert found.p_values[0] == pytest.approx(expected.pvalue)
