"""Trials that break an assumption, or that only look as if they might, each with the truth of one quantity.

At the default size each has about a hundred cases among its vaccinees.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import txshift

DOUBLING = np.log10(2)
STUDY = {
    "outcome": "ill",
    "covariates": ["age"],
    "markers": {"titre": {"transform": "log10"}},
    "shift": {"fold_changes": [1, 2]},
}
ARMS = {"arm": {"column": "vaccinated", "vaccine": 1, "placebo": 0}}
BY_A_YEAR = {"outcome": {"column": "ill", "time": "days", "horizon": 365}}
SITUATIONS = {}


@dataclass(frozen=True)
class Situation:
    """A trial, and the true efficacy with no shift or the true risk ratio of a doubled titre."""

    trial: pd.DataFrame
    keys: dict
    quantity: str
    truth: float

    def analysed(self, **keys):
        return txshift.estimate(self.trial, **(STUDY | self.keys | keys))

    def row(self, result):
        rows = result.estimates.query("estimator == 'tmle' and quantity == @self.quantity")
        return rows.iloc[-1 if self.quantity == "ratio" else 0]


def situation(make):
    SITUATIONS[make.__name__] = make
    return make


def people(rng, n):
    return pd.DataFrame({"age": rng.integers(18, 80, n), "log": rng.normal(2, 0.5, n)})


def assayed(rng, trial, controls=600):
    """With a titre for every case, and for about that many others."""
    chosen = (trial["ill"] == 1) | (rng.random(len(trial)) < controls / len(trial))
    return trial.assign(titre=(10 ** trial["log"]).where(chosen)).drop(columns="log")


def by_titre(rng, trial, risk, controls=600, **keys):
    """The trial whose outcomes follow a `risk` of the log titre."""
    truth = risk(trial["log"] + DOUBLING).mean() / risk(trial["log"]).mean()
    trial = trial.assign(ill=rng.binomial(1, risk(trial["log"])))
    return Situation(assayed(rng, trial, controls), keys, "ratio", truth)


def protects(log):
    return np.minimum(0.017 * np.exp(-1.2 * (log - 2)), 1)


def no_effect(log):
    return 0.02 + 0 * log


def halved(rng, trial, chance, risk, **keys):
    """The trial in which each is vaccinated with their own `chance`, and the vaccine halves their `risk`."""
    vaccinated = rng.binomial(1, chance, len(trial))
    trial = trial.assign(vaccinated=vaccinated, ill=rng.binomial(1, risk / (1 + vaccinated)))
    return Situation(assayed(rng, trial), ARMS | keys, "efficacy", 0.5)


def followed(rng, trial, event, leaving):
    """With the days of follow-up until an `event` or `leaving`, whichever is first within a year."""
    leaving = np.minimum(leaving, 365)
    return trial.assign(days=np.ceil(np.minimum(event, leaving)), ill=(event <= leaving) * 1)


@situation
def sound(rng, n=10_000):
    """Everything can be tested: two arms, dates, dropout, plates that differ but were filled at random, and more."""
    trial = people(rng, n).assign(vaccinated=rng.integers(0, 2, n), smokes=rng.integers(0, 2, n))
    trial["log"] -= 0.2 * trial["smokes"]
    rate = np.where(trial["vaccinated"], 0.025, 0.05) / 365
    trial = followed(rng, trial, rng.exponential(1 / rate), rng.exponential(1000, n))
    trial["drawn"] = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 150, n), "D")
    trial["last"] = trial["drawn"] + pd.to_timedelta(trial.pop("days"), "D")
    plate = rng.integers(0, 12, n)
    trial["log"] += np.linspace(-0.25, 0.25, 12)[plate]
    trial = assayed(rng, trial, 1200)
    trial["plate"] = pd.Series(plate).where(trial["titre"].notna())
    outcome = {"column": "ill", "time": "last", "start": "drawn", "horizon": 365}
    return Situation(trial, ARMS | {"outcome": outcome}, "ratio", 1.0)


@situation
def more_of_the_old_vaccinated(rng, n=6000):
    """Three to one above 55. The study has their age, and not that stratum."""
    trial = people(rng, n)
    return halved(rng, trial, np.where(trial["age"] > 55, 0.75, 0.5), np.where(trial["age"] > 55, 0.09, 0.03))


@situation
def allocation_by_site(rng, n=8000):
    """The riskier of 20 sites vaccinated more."""
    site = rng.integers(0, 20, n)
    trial = people(rng, n).assign(site=[f"S{number}" for number in site])
    return halved(rng, trial, 0.3 + site / 40, 0.01 + site / 300, covariates=["age", "site"])


@situation
def allocation_with_dropout(rng, n=8000):
    """More of the old were vaccinated, and they leave sooner."""
    trial = people(rng, n).assign(old=rng.integers(0, 2, n))
    trial["vaccinated"] = rng.binomial(1, np.where(trial["old"], 0.75, 0.5))
    risk = np.where(trial["old"], 0.08, 0.02) / (1 + trial["vaccinated"])
    trial = followed(rng, trial, 365 * rng.random(n) / risk, rng.exponential(np.where(trial["old"], 600, 2000)))
    return Situation(assayed(rng, trial), ARMS | BY_A_YEAR | {"covariates": ["old"]}, "efficacy", 0.5)


def in_groups(rng, trial, chance, means=(0.3, 2.4), sds=(0.2, 0.35)):
    responds = rng.binomial(1, chance, len(trial))
    return trial.assign(log=rng.normal(np.take(means, responds), np.take(sds, responds)))


@situation
def noisy_non_responders(rng, n=5000):
    """40% have only a background, and only responding matters."""
    return by_titre(rng, in_groups(rng, people(rng, n), 0.6), lambda log: np.where(log < 1.1, 0.04, 0.01))


@situation
def the_old_respond_less(rng, n=5000):
    """Age decides who responds, and among responders the titre protects."""
    trial = people(rng, n)
    trial = in_groups(rng, trial, 1.1 - trial["age"] / 120, (0.5, 2.2), (0.3, 0.4))
    return by_titre(rng, trial, lambda log: 0.04 * np.exp(-1.2 * np.maximum(log - 1.3, 0)))


@situation
def low_titres_leave(rng, n=5000):
    trial = people(rng, n)
    trial = followed(rng, trial, rng.exponential(14_000, n), rng.exponential(900 * np.exp(1.6 * (trial["log"] - 2))))
    return Situation(assayed(rng, trial), BY_A_YEAR, "ratio", 1.0)


@situation
def cases_on_their_own_plates(rng, n=5000):
    """Plates differ by an SD of 0.15."""
    made = by_titre(rng, people(rng, n), no_effect)
    plate = np.where(made.trial["ill"], rng.integers(0, 3, n), rng.integers(3, 12, n))
    titre = made.trial["titre"] * 10 ** rng.normal(0, 0.15, 12)[plate]
    return replace(made, trial=made.trial.assign(titre=titre, plate=("P" + pd.Series(plate).astype(str))[titre > 0]))


@situation
def a_second_endpoint(rng, n=15_000):
    """Every case was assayed, and the outcome is the third of them who were severe."""
    made = by_titre(rng, people(rng, n), protects)
    trial = made.trial.assign(severe=made.trial["ill"] * (rng.random(n) < 1 / 3))
    return replace(made, trial=trial, keys={"outcome": "severe"})


@situation
def a_wave(rng, n=5000):
    """Those who enter later have lower titres, and more of their follow-up falls in a wave."""
    entry = rng.integers(0, 150, n)
    trial = people(rng, n).assign(log=rng.normal(2.4 - entry / 170, 0.43))
    hazard = np.cumsum(8e-5 * (1 + 8 * np.exp(-0.5 * ((np.arange(300) - 220) / 30) ** 2)))
    end, first = np.searchsorted(hazard, hazard[entry] + rng.exponential(size=n)), pd.Timestamp("2020-08-01")
    drawn, last = (first + pd.to_timedelta(day, "D") for day in (entry, np.minimum(end, entry + 120)))
    trial = trial.assign(ill=(end <= entry + 120) * 1, drawn=drawn, last=last)
    outcome = {"column": "ill", "time": "last", "start": "drawn", "horizon": 120}
    return Situation(assayed(rng, trial), {"outcome": outcome}, "ratio", 1.0)
