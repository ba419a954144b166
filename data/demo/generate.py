"""Write the demo's data: the `efficacy` design with a second marker that has no effect, and a booster study."""

from pathlib import Path

import numpy as np
import pandas as pd

from txshift.simulation.designs import DESIGNS


def synthetic_trial() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    drawn = DESIGNS["efficacy"].draw(rng, 2000)
    return pd.DataFrame(
        {
            "id": [f"S{number:04d}" for number in range(1, len(drawn) + 1)],
            "arm": drawn["arm"].map({1: "vaccine", 0: "placebo"}),
            "age": (45 + 7 * drawn["age"]).round().astype(int),
            "risk": drawn["risk"],
            "region": drawn["group"].map({0: "north", 1: "south"}),
            "infected": drawn["Y"].astype(int),
            "antibody": (2.5 + 0.5 * drawn["A"]).round(3),
            "t_cells": (0 * drawn["A"] + rng.normal(10, 2, len(drawn))).round(2),
            "days": follow_up(drawn["Y"].to_numpy() == 1),
        }
    )


def follow_up(infected: np.ndarray) -> np.ndarray:
    """Entry is staggered, so follow-up ends between days 300 and 600. Infections come at a constant hazard."""
    rng, days = np.random.default_rng(1), np.arange(1, 601)
    still_followed = np.minimum((601 - days) / 301, 1)
    infection = rng.choice(days, len(infected), p=still_followed / still_followed.sum())
    return np.where(infected, infection, rng.integers(300, 601, len(infected)))


def booster_study() -> pd.DataFrame:
    """Its titres are twice the trial's."""
    titres = np.random.default_rng(2).normal(2.5 + np.log10(2), 0.45, 80)
    return pd.DataFrame({"id": [f"B{number:02d}" for number in range(1, 81)], "antibody": titres.round(3)})


if __name__ == "__main__":
    synthetic_trial().to_csv(Path(__file__).with_name("synthetic_trial.csv"), index=False)
    booster_study().to_csv(Path(__file__).with_name("booster.csv"), index=False)
