"""What a new release changes in a reanalysis, so that it is not taken for a change in the data or the study."""

from typing import Any

from txshift.learners.presets import chosen
from txshift.manifest import Manifest, StudySettings
from txshift.study.model import DesignSection

CORRECTED_G = "Since 1.0.0 the default G no longer adds noise, which mainly narrows intervals."
CORRECTED_WEIGHTS = (
    "Since 1.1.0 the marker's law leaves each participant's own row out and pools a factor's levels. That mainly "
    "lowers risks by tertile and threshold, and narrows intervals where there are many sites."
)


def in_todays_terms(before: Manifest, now: Manifest) -> StudySettings:
    """The earlier settings, as this release would have recorded them."""
    study: StudySettings = _with_new_keys(before["study"], now["study"])
    if before["versions"]["txshift"] == "1.0.0" and (study["cross_fit"], now["study"]["cross_fit"]) == (1, "auto"):
        study["cross_fit"] = "auto"  # the default of each
    if "small_sample" not in study:
        study["small_sample"] = study["learners"]["preset"] == "default"  # as it is when left off
    study.setdefault("design", DesignSection().model_dump())
    return study


def _with_new_keys(before: Any, now: Any) -> Any:
    """The settings `before`, with each key that is new and left off, since that is no change."""
    if isinstance(before, dict) and isinstance(now, dict):
        unset = {key: value for key, value in now.items() if key not in before and not value}
        return {key: _with_new_keys(value, now.get(key)) for key, value in before.items()} | unset
    if isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        return [_with_new_keys(*pair) for pair in zip(before, now, strict=True)]
    return before


def upgrade_lines(before: Manifest, now: Manifest, nothing_else_changed: bool) -> list[str]:
    """What to say when estimates have moved."""
    old, new = before["versions"]["txshift"], now["versions"]["txshift"]
    if old == new:
        return []
    # Without files there are no checksums, so equal data cannot be told from data of equal counts.
    if nothing_else_changed and now["inputs"]:
        lines = [f"The data and settings are unchanged: release {new} of txshift moved these numbers, not the data."]
    else:
        lines = [f"Release {new} of txshift may itself have moved these numbers, whatever the data did."]
    learners = now["study"]["learners"]
    if old == "1.0.0" and chosen(learners["preset"], "eif", learners["eif"]) == "shrunk":
        lines.append(CORRECTED_G)
    if old in ("1.0.0", "1.1.0"):
        lines.append(CORRECTED_WEIGHTS)
    return lines
