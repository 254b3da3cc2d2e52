"""The scenario's keys, as its JSON schema gives them, and random values for each."""

import math
from functools import cache

from orchestrator import Scenario

RANGES = {
    "seed": (0, 2**40),
    "run": (0, 1000),
    "tick": (0.005, 0.01),
    "log.interval": (0.05, 0.5),
    "clock.window": (2, 40),
    "clock.timeout": (60, 600),
    "study.runs": (1, 5),
    "platoon.followers": (1, 5),
    "platoon.headway": (0.2, 2),
    "platoon.actuator_lag": (0.04, 0.6),
    "platoon.damping": (0.02, 0.4),
    "platoon.kp": (0.1, 1.5),
    "platoon.kd": (0.4, 2.5),
    "platoon.fallback_after": (0.05, 2),
    "platoon.max_acceleration": (0.3, 4),
    "platoon.max_braking": (0.5, 9),
    "platoon.actuator_delay": (0.01, 0.3),
    "platoon.sensor_delay": (0.01, 0.3),
    "platoon.gap_noise": (0.001, 0.5),
    "platoon.speed_noise": (0.001, 0.3),
    "platoon.initial_gap_error": (0.05, 2),
    "platoon.control.period": (0.02, 0.2),
    "platoon.control.spacing": (3, 20),
    "leader.speed": (3, 33),
    "leader.smoothing": (0.15, 1),
    "leader.sine.amplitude": (0.1, 2),
    "leader.sine.frequency": (0.05, 1),
    "leader.sine.start": (0.1, 4),
    "leader.sine.cycles": (0.5, 3),
    "trigger.mati": (0.03, 1),
    "link.timeout": (0.5, 1.5),
    "link.loss": (0.005, 0.5),
    "link.burst.rate": (0.005, 0.4),
    "link.burst.length": (1, 30),
    "link.burst.duration": (0.02, 3),
    "link.radio.density": (5, 80),
    "link.radio.rate": (2, 20),
    "link.radio.bytes": (50, 900),
    "link.radio.power": (5, 23),
    "link.radio.platoon_rate": (2, 50),
    "link.delay.max": (0.01, 0.5),
    "link.delay.min": (0.001, 0.05),
    "link.delay.value": (0.005, 0.5),
    "link.delay.rate": (2, 100),
    "link.delay.shape": (0.4, 8),
    "link.delay.scale": (0.005, 0.1),
    "link.delay.median": (0.005, 0.2),
    "link.delay.sigma": (0.05, 1.5),
    "link.delay.cutoff": (0.1, 0.5),
}
"""Plausible and affordable values. Any other number varies about its default, or below 1."""


@cache
def fields():
    """The schema of each key that is not a table of known keys, by its dotted name."""
    schema = Scenario.model_json_schema()

    def resolved(node):
        return schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node

    def walk(table, prefix):
        for name, field in table["properties"].items():
            forms = [resolved(form) for form in field.get("anyOf", [field])]
            plain = [it for it in forms if "properties" not in it and it.get("type") != "null"]
            if plain:
                yield prefix + name, plain[0] | {"default": field.get("default")}
            for inner in (form for form in forms if "properties" in form):
                yield from walk(inner, f"{prefix}{name}.")

    return dict(walk(schema, ""))


def choices(key):
    """The values of a key that has a fixed set of them, and otherwise an empty list."""
    field = fields()[key]
    if field.get("type") == "boolean":
        return [False, True]
    return [field["const"]] if "const" in field else field.get("enum", [])


def is_number(key):
    return fields()[key].get("type") in ("number", "integer") and not choices(key)


def draw(key, rng):
    """A value within the key's bounds, often at an edge. None if its type does not say how."""
    if not is_number(key):
        return rng.choice(choices(key) or [None])
    field = fields()[key]
    least = field.get("minimum", field.get("exclusiveMinimum", -math.inf))
    most = field.get("maximum", field.get("exclusiveMaximum", math.inf))
    usual = abs(field["default"] or 0)
    low, high = RANGES.get(key, (usual / 4, usual * 4) if usual else (0.01, 1))
    low, high = (min(max(end, least), most) for end in (low, high))
    if field["type"] == "integer":
        return rng.randint(math.ceil(low), math.ceil(high))
    edges = [low, high]
    if field.get("minimum") == 0:
        edges += [0, 0, low / 1000]
    if rng.random() < 0.5:
        edges += [max(low / 4, least), min(4 * high, most)]
    if field.get("maximum") == 1:
        edges.append(1)
    value = rng.choice(edges) if rng.random() < 0.25 else low * (high / low) ** rng.random()
    return float(f"{value:.3g}") * (rng.choice([1, -1]) if least < 0 else 1)


def shared_name(key):
    """The key of the whole platoon that a key of [vehicle.N] or of mix.others overrides."""
    parts = key.split(".")
    if parts[0] != "vehicle" and parts[:2] != ["mix", "others"]:
        return key
    name = ".".join(parts[2:])
    return name if name.startswith(("trigger.", "link.")) else f"platoon.{name}"


def for_vehicle(number, key):
    """A key of [platoon], [trigger] or [link] as one vehicle's own."""
    return f"vehicle.{number}.{key.removeprefix('platoon.')}"


def nested(keys):
    """Dotted keys as the tables of a TOML file."""
    tables = {}
    for key, value in keys.items():
        *parents, name = key.split(".")
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
        table[name] = value
    return tables


def dotted(tables, prefix=""):
    """The reverse of `nested`."""
    keys = {}
    for name, value in tables.items():
        is_table = isinstance(value, dict)
        keys |= dotted(value, f"{prefix}{name}.") if is_table else {f"{prefix}{name}": value}
    return keys


def within(key, *tables):
    """Whether the key is one of these, or lies in one of them."""
    return any(key == table or key.startswith(f"{table}.") for table in tables)
