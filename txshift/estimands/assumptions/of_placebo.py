"""The verdicts on the placebo arm: that it is like the vaccinees, and that a variant leaves its risk as it is."""

import numpy as np

from txshift.estimands.assumptions.verdict import ALLOWED_FOR, DOUBTFUL, HOLDS, UNTESTABLE, Verdict
from txshift.estimands.estimand import Finished, Weakness
from txshift.stages.natural_titres import NaturalTitres
from txshift.stages.placebo import NO_COUNTERPARTS, PlaceboRisk
from txshift.tuning import DEPENDENCE_LEVEL, FEWEST_PLACEBO_ASSAYS, IN_FULL, MOST_WITH_TITRES, WEAK_OUTSIDE
from txshift.words import and_list, percent, shift

HAS_TITRES = "the placebo arm has titres to lose too"
FALLS_UNSEEN = f"over {WEAK_OUTSIDE:.0%} of the placebo arm would fall below the titres that it shows"
MOVED_IN_PART = "the policy moves the vaccinees less far than the placebo arm"
NAMED_EFFICACY = "delta < 0 and label != '' and quantity == 'efficacy'"


def on_arms(placebo: PlaceboRisk, uncompared: list[str]) -> Verdict:
    """Its own step has flagged every efficacy that lacks counterparts, in subgroups too."""
    unknown = f" They cannot be compared in {and_list(uncompared)}." if uncompared else ""
    if not placebo.p_values:
        return Verdict(UNTESTABLE, f"With no covariate to compare, efficacy rests on the randomisation.{unknown}")
    p_value = min(placebo.p_values.values())
    if not placebo.is_standardised:
        return Verdict(HOLDS, f"The arms do not differ in the covariates by more than chance.{unknown}", p_value)
    differ = f"The arms differ in {and_list(name for name, own in placebo.p_values.items() if own < DEPENDENCE_LEVEL)}"
    if placebo.doubt == NO_COUNTERPARTS:
        return Verdict(DOUBTFUL, f"{differ}, and {NO_COUNTERPARTS}, so every efficacy is flagged.{unknown}", p_value)
    risks = f"{percent(placebo.risk)}%, where the arm's own is {percent(placebo.plain_risk)}%"
    statement = f"{differ}, so efficacy uses the placebo risk of people like the vaccinees: {risks}.{unknown}"
    return Verdict(ALLOWED_FOR, statement, p_value)


def on_natural_titres(done: Finished, marker: str) -> Verdict:
    """Whether the placebo arm has titres that a variant would escape, and whether they could be shifted."""
    titres, step = done.graph.cohort.placebo_titres[marker], done.graph.natural_titres.get(marker)
    if np.count_nonzero(titres.weights) < FEWEST_PLACEBO_ASSAYS:
        return Verdict(
            UNTESTABLE, "Too few placebo recipients were assayed to tell. If many were immune, a range is too low."
        )
    if step and done.read(step).is_shifted:
        return _on_shifting(done, step)
    seen = f"{titres.share():.0%} of the placebo arm's non-cases have a titre"
    if step:
        return Verdict(HOLDS, f"Only {seen}, and its risk is not shown to depend on that.", done.read(step).p_value)
    if titres.share() <= MOST_WITH_TITRES:
        return Verdict(HOLDS, f"Only {seen}.")
    obstacle = titres.obstacle or "the shift differs from person to person"
    statement = f"{seen}, but that arm cannot be shifted ({obstacle}), so efficacy against a variant is given too low."
    rows = {"ranges": "delta < 0", "estimates": NAMED_EFFICACY, "subgroups": NAMED_EFFICACY}
    return Verdict(DOUBTFUL, statement, weaknesses=(Weakness(marker, HAS_TITRES, rows),))


def _on_shifting(done: Finished, step: NaturalTitres) -> Verdict:
    """The verdict where the placebo arm is shifted. Subgroups' placebo arms are not."""
    cohort, read, marker = done.graph.cohort, done.read, step.marker
    titres, p_value = cohort.placebo_titres[marker], read(step).p_value
    drops = {delta: read(eif) for delta, eif in done.graph.markers[marker].eifs.items() if delta < 0}
    in_part = [delta for delta, fits in drops.items() if fits.diagnosis.share_achieved < IN_FULL]
    unseen = [delta for delta, fits in drops.items() if step.share_unseen(delta * fits.unit, read) > WEAK_OUTSIDE]
    immune = [
        label
        for label, group in cohort.subgroups.items()
        if group.placebo and titres.share(group.placebo_members) > MOST_WITH_TITRES
    ]
    weaknesses = (
        Weakness(
            marker,
            FALLS_UNSEEN,
            {"ranges": f"delta in {unseen}", "estimates": f"{NAMED_EFFICACY} and delta in {unseen}"},
        ),
        Weakness(marker, MOVED_IN_PART, {"estimates": f"{NAMED_EFFICACY} and delta in {in_part}"}),
        Weakness(marker, HAS_TITRES, {"subgroups": f"{NAMED_EFFICACY} and group in {immune}"}),
    )
    statement = "The placebo arm has natural titres, so ranges and named drops lower them too"
    if unseen:
        statement += (
            f", but from δ = {shift(max(unseen))} down {FALLS_UNSEEN}, and efficacy may be higher than is given."
        )
        return Verdict(DOUBTFUL, statement, p_value, weaknesses)
    return Verdict(ALLOWED_FOR, f"{statement}{', but not within subgroups' if immune else ''}.", p_value, weaknesses)
