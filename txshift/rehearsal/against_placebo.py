"""The part of a rehearsal that rests on the placebo arm: ranges and mediation, beside their truths and in words."""

from collections.abc import Iterator
from functools import cache

import pandas as pd

from txshift.errors import listing
from txshift.estimands.mediation.steps import Mediation
from txshift.estimands.ranges.steps import Ranges
from txshift.rehearsal.summary import span_of
from txshift.rehearsal.world import World
from txshift.stages.base import Read
from txshift.stages.graph import Graph
from txshift.words import percent

DROPS = (3, 10, 30)
AGAINST_PLACEBO = {"range": "under a drop in titre", "mediation": "for mediation"}  # each target, in words


class AgainstPlacebo:
    """A world's true efficacies and natural effects, each found once."""

    def __init__(self, world: World) -> None:
        self.efficacies, self.natural_effects = cache(world.efficacies), cache(world.natural_effects)

    def rows(self, graph: Graph, read: Read) -> Iterator[pd.DataFrame]:
        """One trial's estimates, each with its truth."""
        for step in graph.find(Ranges):
            table = pd.DataFrame(read(step).columns)
            table = table.assign(target="range", value=(1 / table["fold_change"]).round(6))
            for row in table[table["value"].isin(DROPS)].to_dict("records"):
                true = self.efficacies(row["value"])
                yield pd.DataFrame(
                    row | {"quantity": name, "estimate": row.get(name), "truth": value} for name, value in true.items()
                )
        for mediation in graph.find(Mediation):
            table = pd.DataFrame(read(mediation).columns).assign(target="mediation", value=0.0)
            yield table.assign(truth=table["quantity"].map(self.natural_effects())).dropna(subset="truth")


def against_placebo_sentences(rows: pd.DataFrame) -> Iterator[str]:
    if len(ranges := rows[rows["target"] == "range"]):
        whole, ends = ranges[ranges["quantity"] == "efficacy"], ranges[ranges["quantity"] != "efficacy"]
        yield (
            f"With titres {listing(f'{drop:g}' for drop in whole['value'])} times lower, the range's interval held the "
            f"true efficacy in {span_of(whole['coverage'])} of trials, and each end had a bias of at most "
            f"{percent(ends['bias'].abs().max(), 1)} points."
        )
    if len(effects := rows[rows["target"] == "mediation"]):
        bounded = "" if effects["bias"].notna().all() else ", which were only bounded,"
        yield f"Intervals for the direct and indirect effects{bounded} covered {span_of(effects['coverage'])}."
