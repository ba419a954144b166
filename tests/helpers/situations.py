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
    """A trial, and the truth of a `quantity`.

    That is the `efficacy` with no shift, the risk `ratio` of a doubled titre, the risk at the `level` of 200 or in the
    top `tertile`, or the efficacy against a `variant`, as a point or as a `range`.
    """

    trial: pd.DataFrame
    keys: dict
    quantity: str
    truth: float

    def analysed(self, **keys):
        return txshift.estimate(self.trial, **(STUDY | self.keys | keys))

    def row(self, result):
        if self.quantity == "level":
            rows = result.levels.query("kind == 'controlled' and quantity == 'mean'")
            return rows[np.isclose(np.log10(rows["value"]), 2.3)].iloc[0]
        if self.quantity == "tertile":
            return result.levels.query("kind == 'tertile' and quantity == 'mean'").iloc[-1]
        if self.quantity == "range":
            return result.ranges.assign(estimate=lambda rows: (rows["worst"] + rows["best"]) / 2).iloc[0]
        if self.quantity == "variant":
            return result.estimates.query("estimator == 'tmle' and quantity == 'efficacy' and label != ''").iloc[0]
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
def a_third_under_the_floor(rng, n=5000):
    """Only the rest are shifted. The risk is a sigmoid, which a straight Q misses."""

    def risk(log):
        return 0.004 + 0.04 / (1 + np.exp(6 * (log - 2.1)))

    trial = people(rng, n)
    marker, shift = {"transform": "log10", "lloq": 10**1.8}, {"fold_changes": [0.5, 1, 2], "policy": "responders"}
    truth = risk(trial["log"] + DOUBLING * (trial["log"] > 1.8)).mean() / risk(trial["log"]).mean()
    return replace(by_titre(rng, trial, risk, markers={"titre": marker}, shift=shift), truth=truth)


@situation
def twelve_cases(rng, n=1200):
    """The quantity is the risk in the top tertile."""
    trial = people(rng, n)
    made = by_titre(rng, trial, lambda log: protects(log) / 2, controls=150)
    return replace(made, quantity="tertile", truth=protects(trial["log"].nlargest(n // 3)).mean() / 2)


@situation
def low_titres_leave(rng, n=5000):
    trial = people(rng, n)
    trial = followed(rng, trial, rng.exponential(14_000, n), rng.exponential(900 * np.exp(1.6 * (trial["log"] - 2))))
    return Situation(assayed(rng, trial), BY_A_YEAR, "ratio", 1.0)


def by_titre_with_dropout(rng, trial, leaving):
    """The trial in which the titre protects, and each stays for their own time of `leaving`."""
    truth = protects(trial["log"] + DOUBLING).mean() / protects(trial["log"]).mean()
    trial = followed(rng, trial, 365 * rng.random(len(trial)) / protects(trial["log"]), leaving)
    return Situation(assayed(rng, trial), BY_A_YEAR, "ratio", truth)


@situation
def the_protected_stay(rng, n=7000):
    """The titre protects, the vaccine halves the risk, and those with low titres leave sooner."""
    trial = people(rng, 2 * n).assign(vaccinated=np.arange(2 * n) % 2)
    risk = np.where(trial["vaccinated"], protects(trial["log"]), 2 * 0.017 * np.exp(0.6**2 / 2))
    leaving = rng.exponential(900 * np.exp(1.2 * trial["vaccinated"] * (trial["log"] - 2)))
    trial = followed(rng, trial, 365 * rng.random(2 * n) / risk, leaving)
    trial = assayed(rng, trial.assign(log=trial["log"].where(trial["vaccinated"] == 1)), 1200)
    return Situation(trial, ARMS | BY_A_YEAR, "efficacy", 0.5)


@situation
def high_titres_leave_on_one_day(rng, n=6000):
    """At six months, most of the top third leave."""
    trial = people(rng, n)
    return by_titre_with_dropout(rng, trial, np.where((trial["log"] > 2.2) & (rng.random(n) < 0.6), 180, 365))


@situation
def both_ends_leave(rng, n=7000):
    trial = people(rng, n)
    return by_titre_with_dropout(rng, trial, rng.exponential(2500 * np.exp(-1.8 * np.abs(trial["log"] - 2))))


def with_error(rng, made, sd, again=0, **marker):
    """The same trial, assayed with an error of that `sd`, and so many samples a second time."""
    true = made.trial["titre"]
    first, second = (true * 10 ** rng.normal(0, sd, len(true)) for _ in range(2))
    trial = made.trial.assign(titre=first, again=second.dropna().sample(again, random_state=rng))
    return replace(made, trial=trial, keys=made.keys | {"markers": {"titre": {"transform": "log10"} | marker}})


@situation
def a_noisy_assay(rng, n=5000):
    """Its reliability is 0.7, and its error is known."""
    return with_error(rng, by_titre(rng, people(rng, n), protects), 0.33, error_sd=0.33)


@situation
def thirty_replicates(rng, n=5000):
    """Age moves the titre and the risk is a sigmoid."""
    trial = people(rng, n)
    trial["log"] -= 0.015 * (trial["age"] - 48)
    made = by_titre(rng, trial, lambda log: 0.004 + 0.05 / (1 + np.exp(4 * (log - 1.7))))
    return with_error(rng, made, 0.3, again=30, replicate="again")


@situation
def a_noisy_skewed_titre(rng, n=5000):
    trial = people(rng, n).assign(log=1 + rng.gamma(4, 0.25, n))
    return with_error(rng, by_titre(rng, trial, protects), 0.3, cv=0.782)


@situation
def a_noisy_assay_with_a_floor(rng, n=5000):
    """A fifth are under the LLOQ. The quantity is the risk at a true titre of 200."""
    made = with_error(rng, by_titre(rng, people(rng, n), protects), 0.3, error_sd=0.3, lloq=32)
    return replace(made, keys=made.keys | {"thresholds": [10**2.3]}, quantity="level", truth=protects(2.3))


def against_a_variant(rng, trial, risk, fold, quantity, **marker):
    """The trial of two arms whose outcomes follow one `risk`, and a variant that lowers every titre by a `fold`."""
    made, vaccinated = by_titre(rng, trial, risk, 1200, **ARMS), trial["vaccinated"] == 1
    escaped = risk(trial["log"] - np.log10(fold))
    keys = {
        "markers": {"titre": {"transform": "log10"} | marker},
        "shift": {"fold_changes": [1], "named": {"variant": 1 / fold}},
    }
    return Situation(
        made.trial, made.keys | keys, quantity, 1 - escaped[vaccinated].mean() / escaped[~vaccinated].mean()
    )


def infected_before(rng, n, share):
    trial = people(rng, n).assign(vaccinated=rng.integers(0, 2, n))
    before, log = rng.random(n) < share, trial["log"]
    return trial.assign(log=np.where(trial["vaccinated"], log + np.where(before, 0.6, -0.1), before * (log - 0.1)))


def from_ten(log):
    return 0.07 * np.exp(-1.4 * np.maximum(log - 1, 0))


@situation
def most_were_infected_before(rng, n=16_000):
    return against_a_variant(rng, infected_before(rng, n, 0.8), from_ten, 10, "range", lloq=10)


@situation
def a_third_were_infected_before(rng, n=10_000):
    return against_a_variant(rng, infected_before(rng, n, 1 / 3), from_ten, 2, "variant", lloq=10)


@situation
def a_booster(rng, n=12_000):
    """Everyone has a titre, the old a lower one, and the booster adds a little. The risk is a sigmoid."""
    trial = people(rng, n).assign(vaccinated=rng.integers(0, 2, n))
    trial["log"] += 0.5 * trial["vaccinated"] - 0.01 * (trial["age"] - 48)
    return against_a_variant(rng, trial, lambda log: 0.005 + 0.06 / (1 + np.exp(4 * (log - 1.8))), 1.5, "variant")


@situation
def a_variant_and_a_noisy_assay(rng, n=10_000):
    trial = people(rng, n).assign(vaccinated=rng.integers(0, 2, n))
    trial["log"] *= trial["vaccinated"]
    made = against_a_variant(rng, trial, from_ten, 3, "range")
    return with_error(rng, made, 0.33, error_sd=0.33, lloq=10)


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
def a_wave(rng, n=5000, drift=-1 / 170, slope=0.0, closes=np.inf):
    """Those who enter later have lower titres, and more of their follow-up falls in a wave.

    The log hazard has that `slope` in the log titre. Follow-up lasts 120 days, or until the trial `closes`.
    """
    entry = rng.integers(0, 150, n)
    trial = people(rng, n).assign(log=rng.normal(2 + drift * (entry - 75), 0.43))
    hazard = np.cumsum(8e-5 * (1 + 8 * np.exp(-0.5 * ((np.arange(300) - min(220, closes - 20)) / 30) ** 2)))
    end = np.searchsorted(hazard, hazard[entry] + rng.exponential(size=n) / np.exp(slope * (trial["log"] - 2)))
    until, first = np.minimum(entry + 120, closes), pd.Timestamp("2020-08-01")
    drawn, last = (first + pd.to_timedelta(day, "D") for day in (entry, np.minimum(end, until)))
    trial = trial.assign(ill=(end <= until) * 1, drawn=drawn, last=last)
    outcome = {"column": "ill", "time": "last", "start": "drawn", "horizon": 120}
    return Situation(assayed(rng, trial), {"outcome": outcome}, "ratio", np.exp(slope * DOUBLING))
