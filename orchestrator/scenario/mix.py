"""The [mix] table, which gives a share of the followers other keys than those of [platoon]."""

from functools import lru_cache
from hashlib import blake2b
from math import floor
from typing import Any, Literal

from pydantic import Field

from orchestrator.scenario.section import Chance, Section

Order = Literal["random", "spread", "grouped"]
DEFAULT_OTHERS: dict[str, Any] = {"controller": "idm"}


class MixKeys(Section):
    """`share` of the followers are as [platoon] says, and the rest as `others` changes that."""

    share: Chance = 0.5
    order: Order = "random"
    others: dict[str, Any] = Field(default_factory=DEFAULT_OTHERS.copy)

    def is_shuffled(self, followers: int) -> bool:
        """Whether another seed could give another order of cars."""
        return self.order == "random" and 0 < len(self.other_vehicles(followers, 0)) < followers

    def other_vehicles(self, followers: int, seed: int) -> frozenset[int]:
        """The numbers of the rest."""
        return _others(followers, floor(self.share * followers + 0.5), self.order, seed)


@lru_cache(maxsize=64)
def _others(followers: int, kept: int, order: Order, seed: int) -> frozenset[int]:
    vehicles = range(1, followers + 1)
    if order == "spread":
        return frozenset(
            n for n in vehicles if n * kept // followers == (n - 1) * kept // followers
        )
    if order == "grouped":
        return frozenset(vehicles[kept:])
    # One shuffle for every share, so that a greater share only ever adds cars.
    shuffled = sorted(vehicles, key=lambda n: blake2b(f"{seed} {n}".encode()).digest())
    return frozenset(shuffled[kept:])
