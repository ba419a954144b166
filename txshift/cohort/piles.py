"""Values piled at an assay's floor or ceiling: finding them, and what each policy makes of them."""

import numpy as np

from txshift.arrays import Array
from txshift.estimation.policy import Piles

LEAST_SHARE = 0.05


def find_piles(a: Array, has_floor: bool, has_ceiling: bool) -> Piles:
    """Each pile reaches up to the nearest other value, since nobody was seen in between.

    Where the assay has a known limit any common end value is a pile. Otherwise it must also stand out.
    """
    return Piles(_edge(a, has_floor), -_edge(-a, has_ceiling))


def _edge(a: Array, expected: bool) -> float:
    values, ties = np.unique(a, return_counts=True)
    if ties[0] < max(3, LEAST_SHARE * len(a), 0 if expected else 2 * ties[1]):
        return -np.inf
    return float(values[1] - min(1e-6 * np.ptp(a), (values[1] - values[0]) / 2))


def pile_notes(a: Array, found: Piles, policy: str, floor_given: bool, on_grid: bool) -> list[str]:
    notes = []
    lowest, highest = (f"{np.mean(a == end):.0%} of assayed values pile up at the" for end in (a.min(), a.max()))
    if policy == "responders" and not floor_given:
        notes.append(
            f"{lowest} lowest one, and are taken as non-responders."
            if np.isfinite(found.low)
            else "No floor is given and no values pile up, so everyone counts as a responder."
        )
    if policy != "responders" and np.isfinite(found.low):
        notes.append(
            f"{lowest} lowest one, like an assay floor. A shift of those has no support: consider `policy: responders`."
        )
    if not on_grid and (share := np.unique(a, return_counts=True)[1][1:-1].max(initial=0) / len(a)) > 4 * LEAST_SHARE:
        notes.append(f"{share:.0%} of assayed values are one value inside the range, which no density fits well.")
    if np.isfinite(found.high):
        notes.append(f"{highest} highest one, like an assay ceiling.")
    return notes
