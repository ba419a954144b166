"""The range of efficacy under each drop in titre, and what any stage that bounds efficacy shares."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from txshift.arrays import Array, stacked
from txshift.estimands.ranges.estimator import efficacy_bounds, efficacy_range
from txshift.estimation.estimate import Confidence
from txshift.stages.base import MarkerStage, Read, Rows, Step
from txshift.stages.choices import confidence
from txshift.stages.fits import ShiftAxis
from txshift.stages.graph import Graph
from txshift.stages.moving import Moved, Mover, Unshifted, lowest_cut
from txshift.stages.natural_titres import NaturalTitres, PlaceboAfter, placebo_after
from txshift.stages.placebo import PlaceboPrognosis
from txshift.tuning import HARM_Z, MOST_OFF_A_PILE, MOST_UNDERSTATED

# The figure's drops. The bounds are made monotone over these and the study's own together, so they bear on both.
DROPS = np.array([1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 50])
HARMED = "vaccinees with the lowest values had a higher risk than placebo recipients like them"
AT_CEILING = f"over {MOST_OFF_A_PILE:.0%} are at the assay's ceiling, and their titres may be far higher"
APART = "non-responders stand apart from the rest, so those who fall to their level may do better than `best`"


class Bounded(Rows):
    """Ranges of efficacy, one to a row."""

    cut: float  # in titres, to two digits, since it may be one participant's value


class Bounding(MarkerStage[Bounded]):
    """A stage that bounds the efficacy of people whose values may lie below the trial's."""

    floor: float | None  # the assay tells no lower values apart
    base: float | None
    confidence: Confidence
    unshifted: Unshifted
    unvaccinated: PlaceboPrognosis
    natural: NaturalTitres | None

    @staticmethod
    def inputs_for(graph: Graph, marker: str) -> dict[str, Any]:
        """The fields above, for one of a graph's markers."""
        return {
            "floor": graph.cohort.markers[marker].assay_floor,
            "base": graph.markers[marker].axis.base,
            "confidence": confidence(graph.study, "ranges"),
            "unshifted": graph.markers[marker].unshifted,
            "unvaccinated": graph.unvaccinated,
            "natural": graph.natural_titres.get(marker),
        }

    def mover(self, read: Read) -> Mover:
        eif = self.unshifted.eif
        weights = eif.fits.sampling.phase_two(read).calibrated_weights
        return Mover(self.unshifted, read, lowest_cut(eif.assayed.a.values, weights, self.floor))

    def if_unvaccinated(self, mover: Mover) -> Array:
        """The placebo risk of each of those assayed."""
        return mover.read(self.unvaccinated).risk[mover.phase_two.measured]

    def placebo(self, read: Read) -> PlaceboAfter:
        """The placebo risk of people like the vaccinees."""
        return placebo_after(self.unvaccinated.placebo.estimate(read), self.natural, read)

    def result(self, mover: Mover, moves: list[Moved], columns: dict[str, Array], doubts: list[str]) -> Bounded:
        """The rows of `moves`, from their `columns` so far and each one's own doubt."""
        doubt = self._doubt(mover)
        reasons = np.array(["; ".join(filter(None, [doubt, own])) for own in doubts], object)
        shares = np.array([moved.mean(moved.is_low) for moved in moves])
        flags = {"support": np.where(reasons == "", "ok", "weak").astype(object), "support_reason": reasons}
        cut = self.base**mover.cut if self.base else mover.cut
        return Bounded(columns=columns | {"share_below": shares} | flags, cut=float(f"{cut:.2g}"))

    def _doubt(self, mover: Mover) -> str:
        """Why all of a marker's ranges are weak, if they are."""
        lowest = mover.shifted(np.full(len(mover.a), mover.cut))
        at_cut = efficacy_bounds(mover, lowest, self.if_unvaccinated(mover), self.placebo(mover.read), -np.inf)
        at_ceiling = np.average(mover.a >= self.unshifted.eif.policy.limits.high, weights=mover.weights)
        # A best efficacy under 0 is a ratio over 1, and z is that of its logarithm.
        if at_cut.values[0] < 0 and at_cut.z[0] > HARM_Z:
            return HARMED
        return mover.read(self.unvaccinated.placebo).doubt or (AT_CEILING if at_ceiling > MOST_OFF_A_PILE else "")


class Ranges(Bounding):
    """Bound the efficacy under each of the study's downward shifts, whatever its policy, and the figure's drops."""

    name = "ranges"
    axis: ShiftAxis

    def run(self, read: Read) -> Bounded:
        assert self.base
        mover, policy, placebo = self.mover(read), self.axis.policy, self.placebo(read)
        a, weights = mover.a, mover.phase_two.weights
        asked = [delta for delta in self.axis.asked if delta < 0]
        unit = policy.unit(a, weights)  # NaN if people move by different amounts, and there is then no figure
        drawn = -np.log(DROPS) / np.log(self.base) / unit
        drawn = drawn[np.isfinite(drawn) & ~np.isclose(drawn[:, None], asked).any(axis=1)]
        deltas = np.unique([*asked, *drawn])[::-1] + 0.0
        moves = [mover.shifted(a + policy.at(delta, a, weights).step) for delta in deltas]
        ends = self._ends(mover, moves, placebo, deltas * unit)
        doubts = [mover.doubt(moved) for moved in moves]
        if mover.lowest_stand_apart:  # the bounds again, had those who cross the cut stopped just above it
            lowest_above = np.where(a > mover.cut, a[a > mover.cut].min(), -np.inf)
            stopped = [mover.shifted(np.maximum(moved.people.a, lowest_above)) for moved in moves]
            surer = self._ends(mover, stopped, placebo, deltas * unit)
            ends["upper"] = np.maximum(ends["upper"], surer["upper"])
            gains = zip(doubts, surer["best"] - ends["best"], strict=True)
            doubts = [doubt or (APART if gain > MOST_UNDERSTATED else "") for doubt, gain in gains]
        shifts = {
            "delta": deltas,
            "label": np.array([self.axis.label(delta) for delta in deltas], object),
            "fold_change": self.axis.fold_changes(deltas * unit),
            "asked": np.isin(deltas, asked),
        }
        return self.result(mover, moves, shifts | ends, doubts)

    def _ends(self, mover: Mover, moves: list[Moved], placebo: PlaceboAfter, sizes: Array) -> dict[str, Array]:
        """The bounds and their interval, after `moves` of those `sizes`."""
        level, if_unvaccinated = self.confidence.level, self.if_unvaccinated(mover)
        bounds = [
            efficacy_bounds(mover, moved, if_unvaccinated, placebo, size)
            for moved, size in zip(moves, sizes, strict=True)
        ]
        if self.natural and mover.read(self.natural).is_shifted:  # a bigger drop may then cost the placebo arm more
            return stacked([efficacy_range([own], level) for own in bounds], "best")
        return efficacy_range(bounds, level)


def range_steps(graph: Graph) -> Iterator[Step]:
    for name, fits in graph.markers.items():
        if graph.unvaccinated and graph.cohort.drops(name):
            yield Ranges(name, axis=fits.axis, **Bounding.inputs_for(graph, name))
