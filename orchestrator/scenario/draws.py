"""A car's numeric key as a distribution, from which each car draws a value in each run."""

from collections.abc import Callable, Iterator, Mapping
from hashlib import blake2b
from math import inf, isfinite
from statistics import NormalDist
from typing import Any, NamedTuple

from pydantic import BaseModel

from nodes.controllers import LAWS
from orchestrator.scenario.section import BadKeyError

TomlTables = dict[str, Any]
EXTREME_QUANTILES = 1e-9, 1 - 1e-9
"""Draws are clipped to these quantiles, and the scenario is validated at both."""
_FORMS = "{ uniform = [a, b] } or { normal = [mean, sd], min = a, max = b }"


class Distribution(NamedTuple):
    """A uniform distribution from `low` to `high`, or a normal one truncated to that range."""

    low: float
    high: float
    normal: NormalDist | None

    def quantile(self, share: float) -> float:
        """The value below which this share of the draws lies."""
        share = min(max(share, EXTREME_QUANTILES[0]), EXTREME_QUANTILES[1])
        if self.normal is None or self.low == self.high:
            return self.low + share * (self.high - self.low)
        up_to_low, up_to_high = self.normal.cdf(self.low), self.normal.cdf(self.high)
        value = self.normal.inv_cdf(
            min(max(up_to_low + share * (up_to_high - up_to_low), 1e-300), 1 - 1e-16)
        )
        return min(max(value, self.low), self.high)


def is_distribution(value: Any) -> bool:
    """Whether a key's value is written as a distribution, and not as a number."""
    return isinstance(value, dict) and bool(value.keys() & {"uniform", "normal"})


def distributions_in(tables: Mapping[str, Any], model: type[BaseModel]) -> dict[str, Distribution]:
    """The distributions in a car's tables, by dotted key. `model` gives each key's limits."""
    return {
        key: _parse(key, table, limits)
        for key, table, limits in _distribution_tables(tables, model)
    }


def with_values(tables: TomlTables, values: Mapping[str, Any]) -> TomlTables:
    """A copy of a car's tables with these values, by dotted key."""
    for key, value in values.items():
        name, _, inner = key.partition(".")
        tables = tables | {name: with_values(tables[name], {inner: value}) if inner else value}
    return tables


def uniform_draw(seed: int, run: int, vehicle: int, key: str) -> float:
    """The uniform number in (0, 1) from which a car draws a key. It depends on no other key."""
    digest = blake2b(f"{seed} {run} {vehicle} {key}".encode(), digest_size=8).digest()
    return (int.from_bytes(digest) + 0.5) / 2**64


def validate_distributions(
    tables: TomlTables, model: type[BaseModel], validate: Callable[[TomlTables], Any]
) -> Any:
    """Validate the tables at both ends of each distribution, and return them at the medians."""
    distributions = distributions_in(tables, model)
    medians = with_values(tables, {key: law.quantile(0.5) for key, law in distributions.items()})
    for key, distribution in distributions.items():
        for share in EXTREME_QUANTILES:
            validate(with_values(medians, {key: distribution.quantile(share)}))
    return validate(medians)


def _distribution_tables(
    tables: Mapping[str, Any], model: type[BaseModel]
) -> Iterator[tuple[str, TomlTables, tuple[float, float]]]:
    """The dotted key, the table and the key's limits for each distribution in a car's tables."""
    for key, value in tables.items():
        if is_distribution(value) and (field := model.model_fields.get(key)):
            lows = [bound.ge for bound in field.metadata if hasattr(bound, "ge")]
            lows += [bound.gt for bound in field.metadata if hasattr(bound, "gt")]
            highs = [bound.le for bound in field.metadata if hasattr(bound, "le")]
            yield key, value, (max(lows, default=0.0), min(highs, default=inf))
    control, law = tables.get("control"), LAWS.get(str(tables.get("controller")))
    params = control.get("params") if isinstance(control, dict) else None
    # In the parameters of users' code, a table is passed on as it is, and never drawn from.
    for name, value in params.items() if law and isinstance(params, dict) else ():
        if law and is_distribution(value) and name in law.params:
            yield f"control.params.{name}", value, law.params[name].limits


def _parse(key: str, table: TomlTables, limits: tuple[float, float]) -> Distribution:
    def is_number(value: Any) -> bool:
        return type(value) in (int, float) and isfinite(value)

    kind = "uniform" if "uniform" in table else "normal"
    pair, bounds = table[kind], {name: value for name, value in table.items() if name != kind}
    is_pair = isinstance(pair, list) and len(pair) == 2 and all(map(is_number, pair))
    allowed = {"min", "max"} if kind == "normal" else set()
    if not (is_pair and bounds.keys() <= allowed and all(map(is_number, bounds.values()))):
        raise BadKeyError(key, f"a distribution is {_FORMS}")
    first, second = map(float, pair)
    low, high = (first, second) if kind == "uniform" else limits
    low, high = float(bounds.get("min", low)), float(bounds.get("max", high))
    if low > high:
        raise BadKeyError(key, f"its lower end, {low:g}, must not be above its upper, {high:g}")
    if kind == "uniform":
        return Distribution(low, high, None)
    if second < 0 or not low - 5 * second <= first <= high + 5 * second:
        raise BadKeyError(
            key, "its sd must not be negative, and its mean not far outside its range"
        )
    if second == 0:
        return Distribution(first, first, None)
    return Distribution(low, high, NormalDist(first, second))
