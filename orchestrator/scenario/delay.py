"""The [link.delay] table: the probability distribution (law) of a link's delays."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from orchestrator.reading.options import DelayOptions, DelaySeconds
from orchestrator.scenario.section import BadKeyError, Section

Parameter = Annotated[float, Field(ge=1e-9, le=1e9)]

REQUIRED = object()
LAWS: dict[str, dict[str, Any]] = {
    "uniform": {"max": 0.055, "min": 0.0},
    "constant": {"value": REQUIRED},
    "exponential": {"rate": REQUIRED, "max": REQUIRED},
    "gamma": {"shape": REQUIRED, "scale": REQUIRED, "max": REQUIRED},
    "lognormal": {"median": REQUIRED, "sigma": REQUIRED, "max": REQUIRED},
    "measured": dict.fromkeys(DelayOptions.model_fields)
    | {"file": REQUIRED, "round_trip": False, "replay": False, "losses": True, "trust": False},
    "tabulated": {"file": REQUIRED},
}
"""The keys that each law takes, with their defaults."""
DEFAULT_LAW = "uniform"


class Delay(Section, DelayOptions):
    """The law of a link's delays, in seconds. `LAWS` says which keys each law takes."""

    law: Literal[
        "uniform", "constant", "exponential", "gamma", "lognormal", "measured", "tabulated"
    ]
    max: DelaySeconds | None = None
    min: DelaySeconds | None = None
    value: DelaySeconds | None = None
    rate: Parameter | None = None
    shape: Parameter | None = None
    scale: Parameter | None = None
    median: Parameter | None = None
    sigma: Parameter | None = None
    replay: bool | None = None
    losses: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        law = table.get("law", DEFAULT_LAW)
        defaults = LAWS.get(str(law), {}).items()
        return {"law": law, **{k: v for k, v in defaults if v not in (REQUIRED, None)}, **table}

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = LAWS[self.law]
        takes = f"the {self.law} law takes {', '.join(keys)}"
        for key, value in self:
            if value is not None and key != "law" and key not in keys:
                raise BadKeyError(key, f"does not apply: {takes}. Remove it, or change the law")
            if value is None and keys.get(key) is REQUIRED:
                raise BadKeyError(key, f"is missing: {takes}")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise BadKeyError("min", f"must not be above max = {self.max:g}")
        if self.max == 0 and self.law != "uniform":
            raise BadKeyError("max", 'must be above 0. For no delay, use law = "constant"')
        return self

    @property
    def parameters(self) -> dict[str, Any]:
        """The values of this law's own keys."""
        return {key: getattr(self, key) for key in LAWS[self.law]}
