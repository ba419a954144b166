"""How far the trial can speak for a new sample."""

import numpy as np

from txshift.arrays import TIE, Array, effective_size, is_binary
from txshift.estimands.bridge.estimator import DensityRatio
from txshift.estimation.population import Population, standardised
from txshift.estimation.support import FEW_EFFECTIVE, LITTLE_KEPT, Support, first_broken, in_a_gulf
from txshift.tuning import (
    EXTRAPOLATED_OUTSIDE,
    FEWEST_EFFECTIVE,
    FEWEST_NEW_VALUES,
    LEAST_KEPT,
    MOST_FAR_BEYOND,
    MOST_IMBALANCE,
    WEAK_OUTSIDE,
)

FEW_VALUES = f"the new sample has under {FEWEST_NEW_VALUES} values"


def _outside(share: float) -> str:
    return f"over {share:.0%} of the new values are outside the trial's range"


def _unlike(share: float) -> str:
    return f"over {share:.0%} of the new sample have covariates outside the trial's range"


def diagnose_bridge(population: Population, ratio: DensityRatio, H: Array) -> Support:
    """A bridge's flag, by the rules for a shift as far as they apply. `H` is the ratio after truncation."""
    new, a, weights = population.sample.a, population.trial.a.values, population.weights
    slack, strangers = TIE * np.ptp(a), _share_unlike_anyone(population)
    outside = float(np.mean((new < a.min() - slack) | (new > a.max() + slack) | in_a_gulf(a, new)))
    far = np.mean((new < a.min() - a.std()) | (new > a.max() + a.std()))
    kept, imbalance = effective_size(weights * H), np.abs(ratio.tilt.imbalance)
    flag, reason = first_broken(
        extrapolated={
            _outside(EXTRAPOLATED_OUTSIDE): outside > EXTRAPOLATED_OUTSIDE,
            _unlike(EXTRAPOLATED_OUTSIDE): strangers > EXTRAPOLATED_OUTSIDE,
        },
        weak={
            _outside(WEAK_OUTSIDE): outside > WEAK_OUTSIDE,
            _unlike(WEAK_OUTSIDE): strangers > WEAK_OUTSIDE,
            f"over {MOST_FAR_BEYOND:.0%} of the new values are over an SD beyond the trial's range": far
            > MOST_FAR_BEYOND,
            "no weighting makes the trial like the new sample": np.delete(imbalance, 1).max() > MOST_IMBALANCE,
            LITTLE_KEPT: kept < LEAST_KEPT * effective_size(weights),
            FEW_EFFECTIVE: kept < FEWEST_EFFECTIVE,
            FEW_VALUES: len(new) < FEWEST_NEW_VALUES,
        },
    )
    return Support(
        support=flag,
        support_reason=reason,
        share_shifted=1.0,
        share_outside=outside,
        mean_h=float(np.average(H, weights=weights)),
        max_h=float(H.max()),
        effective_sample_size=kept,
    )


def doubt_beyond_low_values(population: Population) -> str:
    """Why the trial cannot speak for the sample, even once its values below the trial's are set aside."""
    new, highest = population.sample.a, population.trial.a.values.max()
    rules = {
        f"over {WEAK_OUTSIDE:.0%} of the new values are above the trial's range": np.mean(new > highest) > WEAK_OUTSIDE,
        _unlike(WEAK_OUTSIDE): _share_unlike_anyone(population) > WEAK_OUTSIDE,
        FEW_VALUES: len(new) < FEWEST_NEW_VALUES,
    }
    return first_broken(weak=rules)[1]


def doubt_of_held(population: Population, held: list[int]) -> str:
    """Why efficacy is weak, if the sample's mean is far from the trial's in any of the columns `held` of W."""
    gaps = standardised(population.trial.W.values[:, held], population.W[:, held], population.weights)[1].mean(axis=0)
    differs = np.any(np.abs(gaps) > MOST_IMBALANCE)
    return "the sample differs in what is held fixed, and the placebo risk cannot follow" if differs else ""


def _share_unlike_anyone(population: Population) -> float:
    """The share with a covariate beyond the trial's range. Some are by chance, so there is a margin of a quarter SD."""
    new, trial = population.sample.known, population.trial.W.values[:, population.sample.positions]
    margin = np.array([0.0 if is_binary(column) else column.std() / 4 for column in trial.T])
    return np.any((new < trial.min(axis=0) - margin) | (new > trial.max(axis=0) + margin), axis=1).mean()
