"""The study's `shift` section: the grid, named shifts and the policy."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from txshift.limits import LIMITS
from txshift.roles import Role
from txshift.settings import Section, Value, as_list

DEFAULT_DELTAS = [-1.0, -0.5, 0.0, 0.5, 1.0]


class ByCovariate(Section):
    """A number for each participant: a covariate's own value, or one given for each of its levels."""

    covariate: Annotated[str, Role.BASELINE]
    values: Annotated[dict[Value, float] | None, Role.NOT_A_COLUMN] = None


def _number_or_covariate(value: Any) -> Any:
    if isinstance(value, dict):
        return ByCovariate.model_validate(value)
    return ByCovariate(covariate=value) if isinstance(value, str) else value


PerParticipant = Annotated[float | ByCovariate, BeforeValidator(_number_or_covariate)]


def _auto_or_list(value: Any) -> Any:
    return value if isinstance(value, str) and value == "auto" else as_list(value)


class ShiftSection(Section):
    deltas: Annotated[list[float] | Literal["auto"], BeforeValidator(_auto_or_list)] = DEFAULT_DELTAS
    scale: Literal["raw", "sd"] = "sd"
    policy: Literal["additive", "bounded", "responders", "tapered"] = "additive"
    lower: PerParticipant | None = None
    upper: PerParticipant | None = None
    multiplier: PerParticipant = 1.0
    fold_changes: Annotated[list[float], BeforeValidator(as_list)] | None = None
    named: Annotated[
        dict[Annotated[str, Field(min_length=1)], float], Field(max_length=LIMITS["shifts"]), Role.NOT_A_COLUMN
    ] = {}

    @field_validator("deltas", "fold_changes")
    @classmethod
    def _a_grid(cls, deltas: list[float] | str) -> list[float] | str:
        if isinstance(deltas, str):
            return deltas
        if not 1 <= len(deltas) <= LIMITS["shifts"]:
            raise ValueError(f"give between 1 and {LIMITS['shifts']} shifts, not {len(deltas):,}.")
        if len(set(deltas)) < len(deltas):
            raise ValueError("a shift is repeated. List each once.")
        return [delta + 0.0 for delta in deltas]  # -0.0 becomes 0.0

    @model_validator(mode="after")
    def _one_grid(self) -> Self:
        if self.fold_changes and self._has_deltas:
            raise ValueError("fold_changes take the place of deltas and their scale. Give one or the other.")
        if self.fold_changes and min([*self.fold_changes, *self.named.values()]) <= 0:
            raise ValueError("a fold change is positive: 1 is no change, and 2.5 times less is 0.4.")
        return self

    @property
    def _has_deltas(self) -> bool:
        return "deltas" in self.model_fields_set or ("scale" in self.model_fields_set and self.scale == "sd")

    def resolved(self, override: "ShiftSection | None") -> "ShiftSection":
        """This shift with a marker's own settings laid over it. Listed deltas are raw unless a scale is named."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        if override and self.is_in_another_unit(override):
            given = {key: it for key, it in given.items() if key not in ("deltas", "scale", "fold_changes", "named")}
        given |= {key: getattr(override, key) for key in override.model_fields_set} if override else {}
        is_raw = isinstance(given.get("deltas"), list) or "fold_changes" in given
        # The parts may each be valid and the whole not, so the cohort checks it.
        return ShiftSection.model_construct(**{"scale": "raw" if is_raw else "sd", **given})

    def is_in_another_unit(self, other: "ShiftSection") -> bool:
        return bool((self.fold_changes and other._has_deltas) or (other.fold_changes and self._has_deltas))

    def grid(self, base: float | None) -> list[float] | str:
        """The deltas, for a marker that is a logarithm to `base`."""
        return [self._as_delta(it, base) for it in self.fold_changes] if self.fold_changes else self.deltas

    def named_deltas(self, base: float | None) -> dict[str, float]:
        return {name: self._as_delta(size, base) for name, size in self.named.items()}

    def _as_delta(self, size: float, base: float | None) -> float:
        if not (self.fold_changes and base):
            return size + 0.0
        return math.log10(size) if base == 10 else math.log2(size) / math.log2(base)
