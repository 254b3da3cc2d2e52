"""`Section`, the base class of a scenario's tables, and the error messages for their keys."""

from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import Annotated, Any, get_args

from pydantic import BaseModel, Field, ValidationError

from orchestrator.reading.options import STRICT

LONGEST_RUN = 100_000
"""In seconds."""

Time = Annotated[float, Field(ge=0, le=LONGEST_RUN)]
Duration = Annotated[float, Field(ge=1e-6, le=LONGEST_RUN)]
Probability = Annotated[float, Field(ge=0, le=1)]
NumberPair = Annotated[list[float], Field(min_length=2, max_length=2)]


class Section(BaseModel):
    """A table of a scenario: immutable, strictly typed, and with no unknown keys."""

    model_config = STRICT


def tables_of(section: Section) -> dict[str, Any]:
    """A section as nested dictionaries, as TOML would hold it."""
    return section.model_dump(exclude_none=True)


def empty_table() -> Any:
    """The default for a key that holds a table: an empty one, validated with its parent."""
    return Field(default_factory=dict, validate_default=True)


class BadKeyError(ValueError):
    """A key's value is refused. `key` is the one to change, relative to its table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


_WORDING = {
    "finite_number": "must be a finite number",
    "float_type": "must be a number, with no quotes and no unit",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list",
    "too_short": "needs at least {min_length} values in each list",
    "too_long": "takes at most {max_length} values in each list",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "literal_error": "must be {expected}",
}
_UNION_MEMBERS = ("str", "int", "float")
_SYMBOLS = {"h": "headway", "tau": "actuator_lag", "alpha": "damping", "r": "standstill_gap"}
"""The keys for the paper's symbols, which users may type in their place."""


def first_problem(error: ValidationError, root: type[Section]) -> tuple[str, str]:
    """The dotted key and the message of one error. An unknown key is reported first."""
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    parts = [part for part in problem["loc"] if isinstance(part, str)]
    if problem["type"] == "extra_forbidden":
        key = ".".join(parts)
        return key, f"unknown key. {_hint(key, root)}"
    key = ".".join(part for part in parts if part not in _UNION_MEMBERS)
    context = problem.get("ctx", {})
    if isinstance(cause := context.get("error"), BadKeyError):
        return f"{key}.{cause.key}".strip("."), str(cause)
    if problem["type"] == "missing":
        return key, "is missing"
    if key == "format_version":
        version = problem["input"]
        return key, f"{version!r} is not a format this release knows. Upgrade platoon-cosim"
    wording = _WORDING.get(problem["type"])
    text = wording.format(**context) if wording else problem["msg"]
    return key, f"{text}, and is {problem['input']!r:.60}"


def inner_section(annotation: Any) -> type[Section] | None:
    """The `Section` class in a key's type annotation, if the key holds a table."""
    kinds = (kind for kind in (annotation, *get_args(annotation)) if isinstance(kind, type))
    return next((kind for kind in kinds if issubclass(kind, Section)), None)


def all_keys(section: type[Section], prefix: str = "") -> Iterator[str]:
    """The dotted name of every key and table."""
    for name, field in section.model_fields.items():
        yield prefix + name
        if inner := inner_section(field.annotation):
            yield from all_keys(inner, f"{prefix}{name}.")


def _hint(key: str, root: type[Section]) -> str:
    """Suggest a known key for an unknown one. One in another table must be nearly the same."""
    table, _, name = key.lower().replace("-", "_").rpartition(".")
    name = _SYMBOLS.get(name, name)
    candidates = []
    for known in all_keys(root):
        known_table, _, known_name = known.rpartition(".")
        likeness = SequenceMatcher(None, name, known_name).ratio()
        shares_word = name in known_name.split("_") or known_name in name.split("_")
        starts_alike = name[:2] == known_name[:2] and likeness > 0.55
        is_near = known_table == table and (likeness >= 0.75 or shares_word or starts_alike)
        if is_near or likeness >= 0.85:
            candidates.append((2 * likeness + SequenceMatcher(None, key, known).ratio(), known))
    return f"Did you mean {max(candidates)[1]}?" if candidates else "See docs/reference/scenario.md"
