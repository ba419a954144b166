"""Write the demo's data: a trial of a vaccine that works mostly through its antibody, and a booster study."""

from pathlib import Path

import numpy as np
import pandas as pd

PER_ARM, LLOQ = 6000, 10


def log_titres(rng: np.random.Generator, age: np.ndarray) -> np.ndarray:
    """The old respond less, and 6% of vaccinees hardly at all."""
    responds = rng.random(len(age)) > 0.06
    return np.where(responds, 2.3, 0.7) - 0.01 * (age - 45) + rng.normal(0, 0.55, len(age))


def synthetic_trial() -> pd.DataFrame:
    rng, n = np.random.default_rng(0), 2 * PER_ARM
    vaccinated, age = rng.permutation(n) < PER_ARM, rng.integers(18, 76, n)
    risk, south = rng.binomial(1, 0.4, n), rng.random(n) < 0.3
    titres = log_titres(rng, age)
    # A titre of 50 halves the hazard, and other routes take off a fifth.
    protection = np.where(vaccinated, 0.8 / (1 + 10**titres / 50), 1)
    hazard = 1e-4 * np.exp(0.7 * risk + 0.3 * south + 0.005 * (age - 45)) * protection
    onset, last = np.ceil(rng.exponential(1 / hazard)), rng.integers(300, 601, n)  # entry is staggered
    infected = onset <= last
    assayed = vaccinated & (infected | (rng.random(n) < 0.1))
    recorded = np.where(titres < np.log10(LLOQ), np.log10(LLOQ / 2), titres)
    return pd.DataFrame(
        {
            "id": [f"S{number:05d}" for number in range(1, n + 1)],
            "arm": np.where(vaccinated, "vaccine", "placebo"),
            "age": age,
            "risk": risk,
            "region": np.where(south, "south", "north"),
            "infected": infected.astype(int),
            "antibody": np.where(assayed, recorded.round(3), np.nan),
            "t_cells": np.where(assayed, rng.normal(10, 2, n).round(2), np.nan),
            "days": np.minimum(onset, last).astype(int),
        }
    )


def with_later_visits(trial: pd.DataFrame) -> pd.DataFrame:
    """Half of the assayed non-cases come back. Titres halve in 400 days, so slowly that the peak still sets risk."""
    rng = np.random.default_rng(1)
    returns = (trial["infected"] == 0) & (rng.random(len(trial)) < 0.5)
    rates = np.log10(2) / 400 * rng.lognormal(0, 0.3, len(trial))
    for day in (150, 300, 450):
        titres = trial["antibody"] - rates * day + rng.normal(0, 0.1, len(trial))
        recorded = titres.mask(titres < np.log10(LLOQ), np.log10(LLOQ / 2))
        trial[f"antibody_d{day}"] = recorded.round(3).where(returns & (trial["days"] >= day))
    return trial


def booster_study() -> pd.DataFrame:
    """Its titres are twice the trial's."""
    rng = np.random.default_rng(2)
    titres = log_titres(rng, rng.integers(18, 76, 80)) + np.log10(2)
    recorded = np.where(titres < np.log10(LLOQ), np.log10(LLOQ / 2), titres)
    return pd.DataFrame({"id": [f"B{number:02d}" for number in range(1, 81)], "antibody": recorded.round(3)})


if __name__ == "__main__":
    with_later_visits(synthetic_trial()).to_csv(Path(__file__).with_name("synthetic_trial.csv"), index=False)
    booster_study().to_csv(Path(__file__).with_name("booster.csv"), index=False)
