"""The study: one model for the YAML file and for the keywords of `txshift.estimate`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from txshift.errors import suggestion
from txshift.limits import LIMITS

Value = bool | int | float | str
Preset = Literal["default", "paper", "parametric"]


def _as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _shorthand(key: str) -> BeforeValidator:
    """Lets a bare value stand for a mapping of `key` alone."""
    return BeforeValidator(lambda value: value if isinstance(value, dict | BaseModel) else {key: value})


Names = Annotated[list[str], BeforeValidator(_as_list)]
Numbers = Annotated[list[float], BeforeValidator(_as_list)]
Filter = dict[str, Annotated[list[Value], BeforeValidator(_as_list)]]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """Refuse unknown keys, and let a key with no value mean its default."""
        if not isinstance(given, dict):
            return given
        for key in given:
            if key not in cls.model_fields:
                hint = suggestion(key, cls.model_fields) or f" The keys are {', '.join(cls.model_fields)}."
                raise ValueError(f"unknown key {key!r}.{hint}")
        return {key: value for key, value in given.items() if value is not None}


class LongForm(Section):
    assay: str
    value: str


class DataFile(Section):
    path: str
    id: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    missing: Names | None = None
    where: Filter = {}
    long: LongForm | None = None


class Arm(Section):
    column: str
    vaccine: Value = 1
    placebo: Value | None = None


class Outcome(Section):
    column: str
    case: Value | None = None
    type: Literal["binary", "continuous"] | None = None


class Sampling(Section):
    indicator: str | None = None
    covariates: Names | None = None
    strata: Names | None = None
    probability: str | None = None
    weight: str | None = None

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


class Shift(Section):
    deltas: Numbers = [-1, -0.5, 0, 0.5, 1]
    scale: Literal["raw", "sd"] = "sd"
    policy: Literal["additive", "bounded", "responders"] = "additive"
    lower: PerParticipant | None = None
    upper: PerParticipant | None = None
    multiplier: PerParticipant = 1.0

    @field_validator("deltas")
    @classmethod
    def _a_grid(cls, deltas: list[float]) -> list[float]:
        if not 1 <= len(deltas) <= LIMITS["shifts"]:
            raise ValueError(f"give between 1 and {LIMITS['shifts']} shifts, not {len(deltas):,}.")
        if len(set(deltas)) < len(deltas):
            raise ValueError("a shift is repeated. List each once.")
        return [delta + 0.0 for delta in deltas]  # -0.0 becomes 0.0

    def resolved(self, override: "Shift | None") -> "Shift":
        """This shift with a marker's own settings laid over it. Given deltas are raw unless a scale is named."""
        given = {key: getattr(part, key) for part in (self, override) if part for key in part.model_fields_set}
        return Shift(**{"scale": "raw" if "deltas" in given else "sd", **given})


class Marker(Section):
    column: str
    name: str | None = None
    shift: Shift | None = None
    sampling: Sampling | None = None
    floor: float | None = None
    lloq: float | None = None
    uloq: float | None = None
    transform: Literal["log10"] | None = None

    @model_validator(mode="after")
    def _ordered_limits(self) -> Self:
        if self.lloq is not None and self.uloq is not None and self.lloq >= self.uloq:
            raise ValueError("lloq must be below uloq.")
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
        BeforeValidator(lambda value: value if isinstance(value, str) else _as_list(value)),
    ] = "identity"
    knots: Numbers = [0.0]
    degree: Annotated[int, Field(ge=1, le=6)] = 2

    @model_validator(mode="after")
    def _no_idle_settings(self) -> Self:
        for key, model in (("knots", "piecewise"), ("degree", "polynomial")):
            if getattr(self, key) != type(self).model_fields[key].default and self.model != model:
                raise ValueError(f"{key} applies only to model: {model}.")
        return self


class Study(Section):
    name: str = "study"
    data: Annotated[list[Annotated[DataFile, _shorthand("path")]], BeforeValidator(_as_list)] = []
    id: str | None = None
    include: Filter = {}
    arm: Annotated[Arm, _shorthand("column")] | None = None
    outcome: Annotated[Outcome, _shorthand("column")]
    covariates: Names
    categorical: Names = []
    missing_covariates: Literal["impute", "drop", "error"] = "impute"
    markers: Annotated[list[Annotated[Marker, _shorthand("column")]], Field(min_length=1)]
    sampling: Sampling = Field(default_factory=Sampling)
    shift: Shift = Field(default_factory=Shift)
    learners: Annotated[Learners, _shorthand("preset")] = Field(default_factory=Learners)
    estimators: Annotated[list[Literal["tmle", "onestep"]], BeforeValidator(_as_list), Field(min_length=1)] = [
        "tmle",
        "onestep",
    ]
    correction: Literal["augmented", "reweighted", "naive"] = "augmented"
    fluctuation: Literal["weighted", "covariate"] = "weighted"
    variance: Literal["robust", "empirical"] = "robust"
    cross_fit: Annotated[int, Field(ge=1, le=20)] = 1
    truncate: bool = True
    msm: Annotated[Msm, _shorthand("model")] = Field(default_factory=Msm)
    level: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    seed: Annotated[int, Field(ge=0)] = 1
    synthetic: bool = False

    @field_validator("markers", mode="before")
    @classmethod
    def _markers_as_list(cls, markers: Any) -> Any:
        if not isinstance(markers, dict):
            return _as_list(markers)
        entries = {name: entry if isinstance(entry, dict) else {"column": entry} for name, entry in markers.items()}
        return [{**entry, "name": name, "column": entry.get("column") or name} for name, entry in entries.items()]

    @field_validator("estimators")
    @classmethod
    def _each_once(cls, estimators: list[str]) -> list[str]:
        return list(dict.fromkeys(estimators))

    def resolved(self) -> dict[str, Any]:
        """Every setting, defaults included, as plain JSON values."""
        settings = self.model_dump(mode="json", fallback=repr)
        settings["shift"] = self.shift.resolved(None).model_dump(mode="json")
        for marker, entry in zip(self.markers, settings["markers"], strict=True):
            entry["shift"] = marker.shift and self.shift.resolved(marker.shift).model_dump(mode="json")
        return settings
