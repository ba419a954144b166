"""What a rehearsal can be asked."""

from pathlib import Path
from typing import Any

from txshift.errors import StudyError
from txshift.simulation.scenario import Options, validated

USUAL_EFFECT = -0.5  # an odds ratio of 0.61 per SD
USUAL_DELTAS = [-1.0, -0.5, 0.5, 1.0]


class RehearsalOptions(Options):
    """`design` is the study file."""

    data_dir: str | None = None

    @property
    def effects(self) -> list[float]:
        return list(dict.fromkeys([0.0, USUAL_EFFECT if self.effect is None else self.effect]))


def is_study_file(design: str) -> bool:
    """A built-in design's name has neither an ending nor a folder."""
    return Path(design).name != design or bool(Path(design).suffix)


def rehearsal_options(settings: dict[str, Any]) -> RehearsalOptions:
    options = validated(RehearsalOptions, settings)
    if options.compare:
        raise StudyError("--compare is for the built-in designs. To compare settings, rehearse a study file for each.")
    return options
