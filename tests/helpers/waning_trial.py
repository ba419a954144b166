"""Trials in which titres wane, exposure comes in a wave, and the day's titre sets the hazard."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

import txshift

FIRST_DAY, YEAR, VISITS = pd.Timestamp("2021-01-01"), 365, (90, 180, 270)
NATURAL_PEAK = 1.9


def log_linear(log):
    """The hazard ratio by the day's log titre: 0.74 at 10, and 0.2 at 100."""
    return 0.74 * np.exp(-1.3 * (log - 1))


def sigmoid(log):
    return 0.02 + 0.98 * expit(-2.7 * (log - 1.28))


def steady(days):
    return 0 * days


def halving_every(half_life):
    return lambda days: -np.log10(2) * days / half_life


def one_phase(days):
    return halving_every(75)(days)


def two_phases(days):
    """Nine tenths halve every 35 days, and the rest every 300."""
    return np.log10(0.9 * 0.5 ** (days / 35) + 0.1 * 0.5 ** (days / 300))


@dataclass(frozen=True)
class WaningTrial:
    """A design. With the defaults, about a hundred vaccinees are cases."""

    ratio: Callable = log_linear
    fall: Callable = one_phase
    per_arm: int = 6000
    peak: float = 2.6
    lloq: float | None = 1.0  # as a titre
    rate: float = 1e-4  # of cases each day with no titre, outside the wave
    immune: float = 0.0  # the share of the placebo arm with natural titres, which halve every 200 days
    by_time: Callable = lambda days: 1.0  # a further factor on the vaccinees' hazard
    slope_sd: float = 0.0006
    wave_day: int = 250

    def drawn(self, rng):
        n, days = 2 * self.per_arm, np.arange(1, YEAR + 1)
        vaccinated, age, entry = np.arange(n) % 2 == 1, rng.integers(18, 80, n), rng.integers(0, 120, n)
        has_titre = vaccinated | (rng.random(n) < self.immune)
        peak = np.where(vaccinated, self.peak, NATURAL_PEAK) - 0.006 * (age - 48) + rng.normal(0, 0.48, n)
        slope = rng.normal(0, self.slope_sd, n)

        def true(at):
            fall = self.fall(at) if not self.immune else np.where(vaccinated, self.fall(at), halving_every(200)(at))
            return peak + fall + slope * at

        hazard, limit, onset = np.zeros(n), rng.exponential(size=n), np.full(n, np.inf)
        own, wave = (
            self.rate * np.exp(0.01 * (age - 48)),
            1 + 3 * np.exp(-0.5 * ((np.arange(500) - self.wave_day) / 40) ** 2),
        )
        for at in days:
            ratio = np.where(has_titre, self.ratio(true(at)), 1) * np.where(vaccinated, self.by_time(at), 1)
            hazard += own * wave[entry + at] * ratio
            onset = np.where(np.isinf(onset) & (hazard > limit), at, onset)
        last = np.minimum(YEAR, np.ceil(rng.exponential(4000, n)))
        ill, last = onset <= last, np.minimum(onset, last)
        in_subcohort = rng.random(n) < 0.06
        assayed, returns = (ill | in_subcohort) & (vaccinated | bool(self.immune)), in_subcohort & (rng.random(n) < 0.5)

        def measured(at):
            """An infection raises the titre tenfold."""
            log = np.where(has_titre, true(at) + rng.normal(0, 0.15, n) + (ill & (last <= at)), -1)
            return np.where(
                assayed & (returns | (at == 0)) & (ill | (last >= at)), (10**log).round(3).clip(0.001), np.nan
            )

        drawn, ended = (FIRST_DAY + pd.to_timedelta(at, "D") for at in (entry, entry + last))
        columns = {
            "id": np.arange(n),
            "vaccinated": vaccinated * 1,
            "age": age,
            "drawn": drawn,
            "ended": ended,
            "ill": ill * 1,
        }
        return pd.DataFrame(columns | {"titre": measured(0)} | {f"titre_{at}": measured(at) for at in VISITS})

    def study(self, waning=None):
        waning = {"visits": {at: f"titre_{at}" for at in VISITS}} if waning is None else waning
        return {
            "id": "id",
            "arm": {"column": "vaccinated", "vaccine": 1, "placebo": 0},
            "outcome": {"column": "ill", "start": "drawn", "time": "ended", "horizon": YEAR},
            "covariates": ["age"],
            "markers": {"titre": {"transform": "log10", "lloq": self.lloq, "waning": waning or None}},
            "shift": {"fold_changes": [1]},
        }

    def analysed(self, trial, waning=None, **keys):
        return txshift.estimate(trial, **self.study(waning) | keys)

    def efficacy_at(self, days, drop=0.0):
        """The true efficacy so many `days` after the draw, were all titres moved by `drop`."""
        rng = np.random.default_rng(0)
        age, noise = rng.integers(18, 80, 100_000), rng.normal(0, np.hypot(0.48, self.slope_sd * days), 100_000)
        vaccine, natural = (
            np.average(self.ratio(typical - 0.006 * (age - 48) + noise + drop), weights=np.exp(0.01 * (age - 48)))
            for typical in (self.peak + self.fall(days), NATURAL_PEAK + halving_every(200)(days))
        )
        return 1 - vaccine * self.by_time(days) / (1 - self.immune + self.immune * natural)
