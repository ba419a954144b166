"""The study: one model for the YAML file and for the keywords of `txshift.estimate`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from txshift.limits import LIMITS
from txshift.reading.options import DataFile
from txshift.settings import Filter, Names, Numbers, Section, Value, as_list, shorthand

Preset = Literal["default", "paper", "parametric"]
DEFAULT_DELTAS = [-1.0, -0.5, 0.0, 0.5, 1.0]


class Arm(Section):
    column: str
    vaccine: Value = 1
    placebo: Value | None = None


class Outcome(Section):
    column: str
    case: Value | None = None
    type: Literal["binary", "continuous"] | None = None
    time: str | None = None
    horizon: Annotated[float, Field(gt=0)] | None = None
    competing: Annotated[list[Value], BeforeValidator(as_list)] = []

    @model_validator(mode="after")
    def _timed_or_not(self) -> Self:
        if self.time is None and (self.horizon is not None or self.competing):
            raise ValueError("horizon and competing need `time`, the column of follow-up times.")
        if self.time is not None and self.type == "continuous":
            raise ValueError("with `time` the column is an event, and cannot be continuous.")
        return self


class Sampling(Section):
    indicator: str | None = None
    covariates: Names | None = None
    strata: Names | None = None
    probability: str | None = None
    weight: str | None = None
    whole_cohort: bool = False
    min_follow_up: Annotated[float, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.strata, self.probability, self.weight)) > 1:
            raise ValueError("give only one of strata, probability and weight.")
        return self


class ByCovariate(Section):
    """A number for each participant: a covariate's own value, or one given for each of its levels."""

    covariate: str
    values: dict[Value, float] | None = None


def _number_or_covariate(value: Any) -> Any:
    if isinstance(value, dict):
        return ByCovariate.model_validate(value)
    return ByCovariate(covariate=value) if isinstance(value, str) else value


PerParticipant = Annotated[float | ByCovariate, BeforeValidator(_number_or_covariate)]


def _auto_or_list(value: Any) -> Any:
    return value if isinstance(value, str) and value == "auto" else as_list(value)


class Shift(Section):
    deltas: Annotated[list[float] | Literal["auto"], BeforeValidator(_auto_or_list)] = DEFAULT_DELTAS
    scale: Literal["raw", "sd"] = "sd"
    policy: Literal["additive", "bounded", "responders"] = "additive"
    lower: PerParticipant | None = None
    upper: PerParticipant | None = None
    multiplier: PerParticipant = 1.0

    @field_validator("deltas")
    @classmethod
    def _a_grid(cls, deltas: list[float] | str) -> list[float] | str:
        if isinstance(deltas, str):
            return deltas
        if not 1 <= len(deltas) <= LIMITS["shifts"]:
            raise ValueError(f"give between 1 and {LIMITS['shifts']} shifts, not {len(deltas):,}.")
        if len(set(deltas)) < len(deltas):
            raise ValueError("a shift is repeated. List each once.")
        return [delta + 0.0 for delta in deltas]  # -0.0 becomes 0.0

    def resolved(self, override: "Shift | None") -> "Shift":
        """This shift with a marker's own settings laid over it. Listed deltas are raw unless a scale is named."""
        given = {key: getattr(part, key) for part in (self, override) if part for key in part.model_fields_set}
        return Shift(**{"scale": "raw" if isinstance(given.get("deltas"), list) else "sd", **given})


class Marker(Section):
    column: str
    name: str | None = None
    shift: Shift | None = None
    sampling: Sampling | None = None
    floor: float | None = None
    lloq: float | None = None
    uloq: float | None = None
    below: Names = []
    above: Names = []
    transform: Literal["log10"] | None = None

    @model_validator(mode="after")
    def _ordered_limits(self) -> Self:
        if self.lloq is not None and self.uloq is not None and self.lloq >= self.uloq:
            raise ValueError("lloq must be below uloq.")
        if both := set(self.below) & set(self.above):
            raise ValueError(f"{min(both)!r} is under both below and above. Keep it under one.")
        if self.transform and any(limit is not None and limit <= 0 for limit in (self.floor, self.lloq, self.uloq)):
            raise ValueError("floor, lloq and uloq are in the file's units, so with log10 they must be positive.")
        return self


class Learners(Section):
    """A preset, and any stage's own learner. `txshift.learners.catalog` reads the entries."""

    preset: Preset = "default"
    sampling: Any = None
    outcome: Any = None
    density: Any = None
    eif: Any = None
    censoring: Any = None


class Msm(Section):
    model: Literal["linear", "piecewise", "polynomial"] = "linear"
    weights: Annotated[
        Literal["identity", "variance"] | list[Annotated[float, Field(ge=0)]],
        BeforeValidator(lambda value: value if isinstance(value, str) else as_list(value)),
    ] = "identity"
    knots: Numbers = [0.0]
    degree: Annotated[int, Field(ge=1, le=6)] = 2

    @model_validator(mode="after")
    def _no_idle_settings(self) -> Self:
        for key, model in (("knots", "piecewise"), ("degree", "polynomial")):
            if getattr(self, key) != type(self).model_fields[key].default and self.model != model:
                raise ValueError(f"{key} applies only to model: {model}.")
        return self


def _auto_or_folds(value: Any) -> Any:
    if value != "auto" and str(value).removesuffix(".0") not in map(str, range(1, 21)):
        raise ValueError(f"give auto, or a number of folds from 1 to 20, not {value!r}.")
    return value


class Study(Section):
    name: str = "study"
    data: Annotated[list[Annotated[DataFile, shorthand("path")]], BeforeValidator(as_list)] = []
    id: str | None = None
    include: Filter = {}
    arm: Annotated[Arm, shorthand("column")] | None = None
    outcome: Annotated[Outcome, shorthand("column")]
    covariates: Names
    categorical: Names = []
    missing_covariates: Literal["impute", "drop", "error"] = "impute"
    markers: Annotated[list[Annotated[Marker, shorthand("column")]], Field(min_length=1)]
    sampling: Sampling = Field(default_factory=Sampling)
    shift: Shift = Field(default_factory=Shift)
    learners: Annotated[Learners, shorthand("preset")] = Field(default_factory=Learners)
    estimators: Annotated[list[Literal["tmle", "onestep"]], BeforeValidator(as_list), Field(min_length=1)] = [
        "tmle",
        "onestep",
    ]
    correction: Literal["augmented", "reweighted", "naive"] = "augmented"
    fluctuation: Literal["weighted", "covariate"] = "weighted"
    variance: Literal["robust", "empirical"] = "robust"
    cross_fit: Annotated[Literal["auto"] | int, BeforeValidator(_auto_or_folds)] = "auto"
    truncate: bool = True
    msm: Annotated[Msm, shorthand("model")] = Field(default_factory=Msm)
    level: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    seed: Annotated[int, Field(ge=0)] = 1
    synthetic: bool = False

    @field_validator("markers", mode="before")
    @classmethod
    def _markers_as_list(cls, markers: Any) -> Any:
        if not isinstance(markers, dict):
            return as_list(markers)
        entries = {name: entry if isinstance(entry, dict) else {"column": entry} for name, entry in markers.items()}
        return [{**entry, "name": name, "column": entry.get("column") or name} for name, entry in entries.items()]

    @field_validator("estimators")
    @classmethod
    def _each_once(cls, estimators: list[str]) -> list[str]:
        return list(dict.fromkeys(estimators))

    @model_validator(mode="after")
    def _follow_up_is_the_studys(self) -> Self:
        if self.sampling.min_follow_up is not None and self.outcome.time is None:
            raise ValueError("key 'sampling.min_follow_up' needs `outcome.time`, the column of follow-up times.")
        if any(marker.sampling and marker.sampling.min_follow_up is not None for marker in self.markers):
            raise ValueError(
                "key 'markers': `min_follow_up` is one for all markers. Give it in the study's `sampling`."
            )
        return self

    def resolved(self) -> dict[str, Any]:
        """Every setting, defaults included, as plain JSON values."""
        settings = self.model_dump(mode="json", fallback=repr)
        settings["shift"] = self.shift.resolved(None).model_dump(mode="json")
        for marker, entry in zip(self.markers, settings["markers"], strict=True):
            entry["shift"] = marker.shift and self.shift.resolved(marker.shift).model_dump(mode="json")
        return settings
