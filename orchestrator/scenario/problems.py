"""Says in plain words what is wrong with a scenario, and at which key."""

from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import get_args

from pydantic import ValidationError

from orchestrator.scenario.section import BadKeyError, Section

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


def first_problem(error: ValidationError, root: type[Section]) -> tuple[str, str]:
    """The dotted key and what to do about it. An unknown key comes first: it explains others."""
    problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    parts = [part for part in problem["loc"] if isinstance(part, str)]
    if problem["type"] == "extra_forbidden":
        key = ".".join(parts)
        return key, f"unknown key. Did you mean {_nearest(key, root)}?"
    key = ".".join(part for part in parts if part not in _UNION_MEMBERS)
    context = problem.get("ctx", {})
    if isinstance(cause := context.get("error"), BadKeyError):
        return f"{key}.{cause.key}".lstrip("."), str(cause)
    if problem["type"] == "missing":
        return key, "is missing"
    if key == "format_version":
        return (
            key,
            f"{problem['input']!r} is not a format this release knows. Upgrade platoon-cosim",
        )
    wording = _WORDING.get(problem["type"])
    text = wording.format(**context) if wording else problem["msg"]
    return key, f"{text}, and is {problem['input']!r:.60}"


def all_keys(section: type[Section], prefix: str = "") -> Iterator[str]:
    for name, field in section.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                yield from all_keys(kind, f"{prefix}{name}.")


def _nearest(key: str, root: type[Section]) -> str:
    def likeness(known: str) -> float:
        last_parts = SequenceMatcher(None, key.lower().split(".")[-1], known.split(".")[-1])
        return 2 * last_parts.ratio() + SequenceMatcher(None, key.lower(), known).ratio()

    return max(all_keys(root), key=likeness)
